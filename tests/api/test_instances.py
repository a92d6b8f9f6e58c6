"""Sets of instances, and the envs that draw from them."""

import copy
import hashlib
import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import evaluate, gpo
from marls_envs import CentralEnv, Instances, OneAgentEnv, TeamEnv, TeamVectorEnv, TooLargeError, make
from marls_envs.api.instance_cache import Shuffle
from marls_envs.api.observations import OBSERVATIONS
from marls_envs.tasks import TASKS
from tests.effort import examples
from tests.problems import KNOWN_TASKS

pytestmark = pytest.mark.filterwarnings("ignore:index observations")
every_task = pytest.mark.parametrize("task", KNOWN_TASKS)
ROOM = ["......", "..##..", "......", "......"]


def map_of(mdp):
    return (mdp.scene.place_xy if mdp.scene.grid is None else mdp.scene.grid.free).tobytes()


@pytest.mark.parametrize("task", TASKS)
def test_no_test_map_is_a_training_map(task):
    train = Instances(task, range(100))
    seen, unseen = [map_of(mdp) for mdp in train], [map_of(train.of("test")[n]) for n in range(40)]
    assert not set(seen) & set(unseen)
    assert len(set(seen)) > 80 and len(set(unseen)) > 30


@pytest.mark.parametrize(
    ("task", "digest"),
    [
        ("DroneCoverage-v0", "f7c39e046b21"),
        ("MapExploration-v0", "bd899030f451"),
        ("FacilityPlacement-v0", "b29dbd84669a"),
    ],
)
def test_version_1_of_the_sets_never_changes(task, digest):
    found = hashlib.sha256()
    for which in "train", "test":
        instances = Instances(task, which)
        for mdp in instances[0], instances[99]:
            parts = mdp.starts, mdp.reward.item_weights(), mdp.reward.table().data, *mdp.dynamics.rows
            found.update(b"".join(np.asarray(part, "<f4").tobytes() for part in parts))
    assert (instances.version, found.hexdigest()[:12]) == (1, digest)


def test_a_range_names_training_instances_and_a_seed_other_sets():
    train = Instances("coverage")
    assert map_of(train.of(range(5, 50, 5))[10]) == map_of(train[10]) != map_of(train.of("test")[10])
    assert map_of(Instances("coverage", seed=1)[10]) != map_of(train[10])
    assert train == Instances("coverage") == pickle.loads(pickle.dumps(train))
    assert len({train, train.of("test"), Instances("coverage", seed=1), Instances("coverage", slip=0)}) == 4


def test_a_set_follows_its_file(tmp_path):
    (path := tmp_path / "map.txt").write_text("\n".join(ROOM))
    before = make("exploration", map=path, instances=range(3)).vector(2)
    path.write_text("\n".join(ROOM).replace("##", ".#"))
    after = make("exploration", map=path, instances=range(3)).vector(2)
    assert (before.mdp.n_states, after.mdp.n_states) == (22, 23)


@pytest.mark.parametrize("options", [{}, {"targets": "generated"}], ids=str)
def test_on_ones_own_map_the_rest_is_drawn(options):
    train = Instances("coverage", range(30), map=ROOM, n_agents=2, horizon=5, **options)
    drawn = [
        {(mdp.starts.tobytes(), mdp.reward.item_weights().tobytes()) for mdp in each}
        for each in (train, train.of("test"))
    ]
    assert {mdp.n_states for mdp in train} == {22}
    assert len(drawn[0]) > 20 and not drawn[0] & drawn[1]


def test_starts_are_connected_apart_and_home():
    island = ["....#.", "....##", "......"]
    for mdp in Instances("exploration", range(30), map=island, n_agents=3, separation=2, return_home=True):
        cells = mdp.scene.cells[mdp.starts]
        assert [0, 5] not in cells.tolist()
        assert min(np.hypot(*(cells[one] - cells[one - 1])) for one in range(3)) >= 2
        assert mdp.rules.ends.tolist() == mdp.starts.tolist()


def test_a_facility_s_actions_point_the_same_way_in_every_town():
    for mdp in Instances("placement", range(5), slip=0):
        ahead = mdp.dynamics.matrix(0, 0).argmax(axis=1).reshape(100, 5)
        moves = mdp.scene.place_xy[ahead[44]] - mdp.scene.place_xy[44]
        assert np.round(moves / 10).tolist() == [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]


@examples(30)
@given(st.integers(1, 40), st.integers(1, 5), st.lists(st.integers(1, 40), min_size=1, max_size=9))
def test_every_instance_comes_once_before_any_comes_twice(size, step, counts):
    numbers = range(7, 7 + size * step, step)
    shuffle, rng = Shuffle(Instances("exploration", numbers)), np.random.default_rng(size)
    drawn = np.concatenate([shuffle.take(count, rng) for count in counts]).tolist()
    assert len(drawn) == sum(counts) and set(drawn) <= set(numbers)
    for first in range(0, len(drawn), size):
        assert len(set(part := drawn[first : first + size])) == len(part)


@every_task
def test_the_model_follows_the_episode(task):
    """A plan for `env.mdp`, played on the env's own observations, earns what it was planned to."""
    env = make(task, instances="test", slip=0, horizon=8)
    numbers = set()
    for seed in range(4):
        seen, _ = env.reset(seed=seed)
        numbers.add(env.instance)
        assert env.mdp is env.instances[env.instance] and env.briefing.reward is env.mdp.reward
        planned, total = gpo(env.mdp), 0.0
        while env.agents:
            chosen = [planned.policy.act(agent, own[1], own[0]) for agent, own in enumerate(seen.values())]
            seen, rewards, *_ = env.step(dict(zip(env.agents, chosen, strict=True)))
            total += rewards["agent_0"]
        assert total == pytest.approx(planned.value)
    assert len(numbers) > 2


FAMILIES = [
    *[(task, {"slip": 0}) for task in KNOWN_TASKS],
    ("coverage", {"slip": 0, "cumulative": True, "team": [{"radius": 2}, {"detection": 0.5}]}),
    ("mapping", {"communication": 3, "return_home": True}),
    ("placement", {"horizon": 1, "n_sites": 9}),
    ("placement", {"slip": 0, "objective": "cover"}),
    ("exploration", {"slip": 0, "return_home": True, "separation": 1.5, "penalty": 0.5}),
]


@pytest.mark.parametrize("observations", OBSERVATIONS)
@pytest.mark.parametrize(("task", "options"), FAMILIES, ids=str)
def test_the_vector_env_plays_as_the_single_ones(task, options, observations):
    options = {"horizon": 4, "instances": range(12), "observations": observations, "masks": True} | options
    singles = [make(task, **options) for _ in range(3)]
    envs, rng = singles[0].vector(3), np.random.default_rng(0)
    seen, _ = envs.reset(seed=0)
    own = [env.reset(options={"instance": n})[0] for env, n in zip(singles, envs.instance, strict=True)]
    for turn in range(14):
        assert seen in envs.observation_space
        for index, env in enumerate(singles):
            for key, views in envs.agent_views(seen).items():
                np.testing.assert_allclose(
                    views[index], [each[key] for each in own[index].values()], atol=1e-6
                )
            np.testing.assert_allclose(envs.state()[index], env.state(), atol=1e-6)
            assert env.state() in envs.state_space and envs.call("mdp")[index] is env.mdp
        if turn == 2:  # from here on the copies are out of step
            seen, _ = envs.reset(options={"reset_mask": np.array([False, True, False]), "instance": 5})
            own[1] = singles[1].reset(options={"instance": 5})[0]
            continue
        actions = rng.integers(envs.mdp.n_actions, size=(3, envs.mdp.n_agents))
        seen, rewards, *_ = envs.step(actions)
        for index, env in enumerate(singles):
            if env.agents:
                own[index], paid, *_ = env.step(dict(zip(env.agents, actions[index], strict=True)))
                assert rewards[index] == pytest.approx(paid["agent_0"], abs=1e-12)
            else:
                own[index] = env.reset(options={"instance": envs.instance[index]})[0]


@every_task
def test_under_slip_the_vector_env_earns_the_exact_value(task):
    envs = make(task, instances=range(2), horizon=8, slip=0.3).vector(4000)
    numbers = np.arange(4000) % 2
    seen, total = envs.reset(seed=0, options={"instance": numbers})[0], np.zeros(4000)
    tables = [gpo(mdp).policy for mdp in envs.instances]
    for step in range(8):
        actions = np.empty((4000, 4), int)
        for number, table in enumerate(tables):
            actions[number::2] = table.actions[np.arange(4), step, seen[number::2, :-1]]
        seen, rewards, *_ = envs.step(actions)
        total += rewards
    for number, table in enumerate(tables):
        exact, own = evaluate(envs.instances[number], table), total[number::2]
        assert abs(own.mean() - exact.value) < 4 * np.hypot(own.std() / 2000**0.5, exact.stderr)


def run(envs, steps):
    actions = np.random.default_rng(0).integers(5, size=(steps, envs.num_envs, 4))
    return [np.column_stack([*envs.step(each)[:2], envs.instance]) for each in actions]


def test_a_seed_repeats_and_a_copy_carries_on():
    envs = make("exploration", instances=range(20), observations="local", horizon=3).vector(4)
    envs.reset(seed=1)
    first = run(envs, 10)
    copies = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    rest = run(envs, 10)
    for each in copies:
        np.testing.assert_array_equal(run(each, 10), rest)
    envs.reset(seed=1)
    np.testing.assert_array_equal(run(envs, 10), first)
    assert len({each[0, -1] for each in first}) == 3


def test_a_set_too_large_to_keep_plays_alike(monkeypatch):
    def play():
        envs = make("coverage", instances=range(10**4), observations="local", horizon=3).vector(3)
        envs.reset(seed=0)
        return run(envs, 12)

    kept = play()
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.01")
    np.testing.assert_array_equal(play(), kept)
    with pytest.raises(TooLargeError, match="lower num_envs"):
        make("coverage", instances=range(10**4)).vector(1000)


def test_team_mates_may_act_on_observations():
    instances = Instances("exploration", range(4), slip=0, horizon=3)
    one = OneAgentEnv(instances, 1, lambda seen: 1 + (seen[..., 23] > 0.5) * 3, observations="local")
    team = CentralEnv(instances, observations="local")
    seen = team.reset(options={"instance": 2})[0].reshape(4, -1)
    one.reset(options={"instance": 2})
    for _ in range(3):
        actions = 1 + (seen[:, 23] > 0.5) * 3
        actions[1] = 2
        seen = team.step(actions)[0].reshape(4, -1)
        np.testing.assert_array_equal(one.step(2)[0], seen[1])


def test_the_picture_follows_the_instance():
    envs = gymnasium.make_vec("marls/MapExploration-v0", 2, instances="test", render_mode="ansi")
    envs.reset(options={"instance": [3, 4]})
    for number, frame in zip([3, 4], envs.render(), strict=True):
        fixed = TeamEnv(envs.instances[number], render_mode="ansi")
        fixed.reset()
        assert frame == fixed.render()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: make("coverage", instances="valid"), "'train', 'test' or a range"),
        (lambda: make("coverage", instances=range(0)), "at least one"),
        (lambda: make("coverage", instances=range(-1, 4)), "all in 0"),
        (lambda: make("coverage", instance="train"), "did you mean 'instances'"),
        (lambda: make("coverage", instances="test").reset(options={"instance": 100}), r"range\(0, 100\)"),
        (lambda: make("coverage", instances="test").reset(options={"instance": 1.5}), "not 1.5"),
        (lambda: make("coverage").reset(options={"instance": 0}), "one fixed problem"),
        (lambda: make("coverage", instances="test").encoding(), "numbered anew"),
        (lambda: make("exploration", instances="test", map=ROOM, starts=[(0, 0)]), "is the same"),
        (lambda: make("exploration", instances="test", separation=20), "no room"),
        (lambda: OneAgentEnv(Instances("coverage"), teammates=np.zeros((4, 20, 93))), "one problem"),
        (lambda: TeamVectorEnv(Instances("coverage"), 3).reset(options={"instance": [1, 2]}), "a list of 3"),
    ],
)
def test_what_is_refused(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
