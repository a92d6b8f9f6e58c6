"""Mapping and tracking against the environments of known models, and in every form."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import Policy, evaluate, gpo
from marls_envs import TeamEnv, TooLargeError, make, make_mdp
from marls_envs.api.hidden.mapping import MappingSimulator
from marls_envs.api.hidden.tracking import TrackingSimulator
from marls_envs.model.hidden.maps import KNOWN, SEEN, WALL
from tests.effort import examples

both_tasks = pytest.mark.parametrize("task", ["mapping", "tracking"])
RULES = {"team": [{"duration": 3}, {}], "speed": 1, "duration": 6, "return_home": True, "separation": 1.5}


@pytest.mark.filterwarnings("ignore:cells of size")
@examples(60)
@given(st.integers(0, 9999), st.booleans(), st.sampled_from([0, 0.6]), st.sampled_from(["team", "none", 2]))
def test_actions_earn_what_they_earn_on_the_known_map(seed, has_rules, robot_radius, communication):
    rng = np.random.default_rng(seed)
    free = rng.random((9, 12)) < (0.93 if robot_radius else 0.7)
    free[3:6, 3:6] = True
    options = {"map": free, "starts": (4, 4), "radius": rng.uniform(0, 7, 2), "robot_radius": robot_radius}
    options |= {"slip": 0, "agents": 2, "cell_size": 1} | (RULES if has_rules else {"horizon": 12})
    hidden = make("mapping", communication=communication, observations="index", **options)
    known = make("exploration", **options)
    assert hidden.reset(seed=0)[1] == known.reset(seed=0)[1]
    while known.agents:
        actions = dict(zip(known.agents, rng.integers(5, size=2), strict=True))
        (cells, ours, *_, our_infos), (states, theirs, *_, infos) = hidden.step(actions), known.step(actions)
        assert ours["agent_0"] * free.size == pytest.approx(theirs["agent_0"] * free.sum())
        for name in actions:
            assert divmod(cells[name][0], 12) == tuple(known.mdp.scene.cells[states[name][0]])
            assert our_infos[name] | {"team_reward": 0} == infos[name] | {"team_reward": 0}
    assert not hidden.agents


def test_a_move_between_cells_with_room_can_be_closed():
    pixels = np.ones((9, 18), bool)
    pixels[:4, 9] = pixels[5:, 9] = False
    options = {"map": pixels, "cell_size": 1, "robot_radius": 0.4, "agents": 1, "radius": 2}
    zone = pytest.importorskip("shapely").box(3.45, -1, 3.55, 3.5)
    env = make("mapping", no_fly=zone, starts=(3, 2), observations="index", **options)
    env.reset()
    assert env.action_masks()["agent_0"].tolist() == [1, 1, 1, 1, 0]
    assert env.step({"agent_0": 4})[0]["agent_0"][0] == 2 * 18 + 3


@pytest.mark.parametrize(
    "options", [{"slip": 0.3}, {"slip": 0.3, "wind": "up", "return_home": True}], ids=str
)
def test_with_slips_and_misses_the_mean_is_that_of_the_revealed_model(options):
    problem = make_mdp("mapping", size=9, agents=2, horizon=8, detection=[0.5, 0.8], **options)
    table = np.random.default_rng(0).integers(5, size=problem.mdp.sizes[:3])
    table[:, :2] = 0
    simulator, teams = MappingSimulator(problem, 4000), np.ones(4000, bool)
    simulator.keys[:] = np.arange(4000)
    simulator.restart(teams)
    total = sum(
        simulator.advance(teams, table[[0, 1], step, problem.state_of[simulator.states]]) for step in range(8)
    )
    exact = evaluate(problem.mdp, Policy(table))
    cells = total * problem.scale / problem.mdp.reward.scale
    assert abs(cells.mean() - exact.value) < 4 * np.hypot(cells.std() / 4000**0.5, exact.stderr)


@pytest.mark.parametrize("cumulative", [False, True])
def test_still_targets_pay_what_their_prior_promises(cumulative):
    options = {"size": 9, "agents": 2, "horizon": 8, "target_speed": 0, "line_of_sight": True, "radius": 2}
    problem = make_mdp("tracking", cumulative=cumulative, detection=0.5, **options)
    table = gpo(problem.mdp).policy
    envs, total = TeamEnv(problem).vector(4000), np.zeros(4000)
    seen = envs.reset(seed=0)[0]
    for step in range(8):
        seen, rewards, *_ = envs.step(table.actions[[0, 1], step, problem.state_of[seen[:, :2]]])
        total += rewards
    assert abs(total.mean() - evaluate(problem.mdp, table).value) < 4 * total.std() / 4000**0.5


def test_a_key_gives_the_same_targets_whatever_the_team_does():
    paths = []
    for agents, keys in (1, [5, 6]), (3, [7, 5]):
        simulator = TrackingSimulator(make_mdp("tracking", agents=agents, slip=0.2, inertia=0.5), 2)
        simulator.keys[:], teams = keys, np.ones(2, bool)
        simulator.restart(teams)
        paths.append([])
        for _ in range(20):
            simulator.advance(teams, np.full((2, agents), agents))
            paths[-1].append(simulator.target_cells)
    one, other = np.array(paths)
    assert np.array_equal(one[:, 0], other[:, 1]) and not np.array_equal(one[:, 1], other[:, 0])


def test_a_blind_robot_learns_of_a_wall_by_bumping():
    env = make("mapping", map=["..#."], starts=(1, 0), radius=0)
    env.reset()
    assert env.action_masks()["agent_0"].tolist() == [1, 0, 0, 1, 1]
    env.step({"agent_0": 4})
    assert env.action_masks()["agent_0"].tolist() == [1, 0, 0, 1, 0]
    assert (env.situations()[0].map & (KNOWN | WALL | SEEN)).tolist() == [[0, KNOWN | SEEN, KNOWN | WALL, 0]]


def test_maps_pass_along_a_chain_and_are_carried_on():
    env = make("mapping", map=["." * 9], starts=[(0, 0), (4, 0), (2, 0), (7, 0)], radius=0, communication=2)

    def groups():
        return {tuple(each.agents): np.flatnonzero(each.map).tolist() for each in env.situations()}

    env.reset()
    assert groups() == {(0, 1, 2): [0, 2, 4], (3,): [7]}
    env.step({"agent_0": 0, "agent_1": 4, "agent_2": 0, "agent_3": 0})
    assert groups() == {(0, 2): [0, 2, 4], (1, 3): [0, 2, 4, 5, 7]}


@both_tasks
@pytest.mark.parametrize("slip", [0, 0.1])
def test_the_masks_bring_even_a_runaway_home(task, slip):
    envs = make(task, horizon=30, agents=1, radius=0, return_home=True, slip=slip, layout="caves").vector(600)
    envs.reset(seed=0)
    rng, farthest = np.random.default_rng(0), 0
    liking = rng.random((600, 5)) * [0.01, 1, 1, 1, 1]
    for _ in range(29):
        seen, *_, infos = envs.step((envs.action_masks() * liking).argmax(axis=1)[:, None])
        farthest = max(farthest, abs(seen[:, -2:]).sum(axis=1).max() * 16)
    assert infos["at_home"].mean() >= (0.99 if slip else 1) and farthest > 6


@pytest.mark.parametrize("observations", ["local", "local_channels"])
def test_once_all_walls_are_known_the_view_is_that_of_exploration(observations):
    """But for the scale of the blocks' weight, and the walls, which count as weight until they are seen."""
    options = {"map": make_mdp("mapping", size=19).grid.free, "agents": 3, "radius": 2, "slip": 0}
    options["observations"], free = observations, options["map"]
    known, rng = make("exploration", **options), np.random.default_rng(0)
    problem = make_mdp("mapping", **{key: options[key] for key in options.keys() - {"observations"}})
    hidden = TeamEnv(type(problem)(**vars(problem) | {"known": ~free}), observations=observations)
    ours, theirs = hidden.reset()[0], known.reset()[0]
    while known.agents:
        for name in ours:
            scale = np.ones(ours[name].size)
            scale[4 * 49 : 5 * 49] = (free.size / free.sum()) ** 0.5
            np.testing.assert_allclose(ours[name].ravel() * scale, theirs[name].ravel(), atol=1e-5)
        assert hidden.state_space == known.state_space
        np.testing.assert_allclose(hidden.state()[:144], known.state()[:144], atol=1e-6)
        np.testing.assert_allclose(hidden.state()[288:-1], known.state()[288:-1], atol=1e-6)
        actions = dict(zip(known.agents, rng.integers(5, size=3), strict=True))
        ours, theirs = hidden.step(actions)[0], known.step(actions)[0]


@both_tasks
@pytest.mark.parametrize("options", [{"communication": 3, "slip": 0.2, "horizon": 7}, RULES], ids=str)
@pytest.mark.parametrize("instances", [None, range(5)])
def test_teams_that_are_out_of_step_play_as_they_would_alone(task, options, instances):
    env, rng = make(task, instances=instances, **options), np.random.default_rng(0)
    kind, problem = type(env._episode.simulator), env.instances or env.mdp
    many, alone, one = (
        kind(problem, 3, "local"),
        [kind(problem, 1, "local") for _ in range(3)],
        np.ones(1, bool),
    )
    for turn in range(20):
        restart = (many.steps == 7) | [turn == 0, turn in (0, 2), turn in (0, 5)]
        many.keys[restart], numbers = rng.integers(99, size=restart.sum()), rng.integers(5, size=3)
        actions = rng.integers(5, size=many.states.shape)
        rewards = many.advance(~restart, actions)
        many.restart(restart, numbers[restart])
        for team, own in enumerate(alone):
            if restart[team]:
                own.keys[:] = many.keys[team]
                own.restart(one, numbers[[team]])
            else:
                assert own.advance(one, actions[[team]]) == rewards[team]
            for part in "observations", "masks", "state", "situations":
                assert data_equivalence(getattr(own, part)()[0], getattr(many, part)()[team], exact=True)
            assert all((values == many.infos()[key][team]).all() for key, values in own.infos().items())


@both_tasks
def test_an_instance_plays_as_its_own_problem(task):
    env = make(task, instances="test", layout="caves", masks=True, observations="belief")
    for number in 3, 4:
        fixed = TeamEnv(env.instances[number], masks=True, observations="belief")
        assert data_equivalence(env.reset(1, {"instance": number}), fixed.reset(1), exact=True)
        assert env.briefing is fixed.briefing
        for step in range(20):
            actions = dict.fromkeys(env.agents, step // 4)
            assert data_equivalence(env.step(actions), fixed.step(actions), exact=True)


def test_a_penalty_is_taken_for_each_breach():
    env = make("mapping", map=["....."], starts=[(0, 0), (2, 0)], radius=0, separation=0, penalty=2)
    env.reset()
    _, rewards, *_, infos = env.step({"agent_0": 4, "agent_1": 3})
    assert (rewards["agent_0"], infos["agent_0"]["team_reward"]) == (2 / 5 - 2, 2 / 5)


def test_the_belief_is_drawn_beside_the_truth():
    env = make("mapping", map=["..#.", "...."], starts=(0, 0), radius=2, render_mode="ansi")
    env.reset()
    assert env.render().splitlines()[1:3] == ["0   # . | 0   # ?", "    . . |     ? ?"]
    frames = []
    for corner in "#.":
        env = make("mapping", map=["....", "..." + corner], starts=(0, 0), radius=1, render_mode="rgb_array")
        env.reset()
        frames.append(np.hsplit(env.render(), 2))
    assert [np.array_equal(*halves) for halves in zip(*frames, strict=True)] == [False, True]


@both_tasks
def test_beliefs_past_the_memory_limit_are_refused(task):
    with pytest.raises(TooLargeError, match=r"the beliefs would need .* lower num_envs"):
        gymnasium.make_vec(f"marls/{'UnknownMapping' if task == 'mapping' else 'TargetTracking'}-v0", 10**8)
