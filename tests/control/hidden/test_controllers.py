"""`RecedingGPO` and the baselines beside it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import NearestFrontier, RecedingGPO, evaluate_policy
from marls_agents.baselines.hidden.methods import CONTROLLERS
from marls_agents.control.hidden.playing import Player
from marls_agents.experiments.hidden.simulation import Simulation
from marls_agents.planners.hidden.ground import Ground
from marls_agents.planners.hidden.lookahead import NO_WALK, Lookahead
from marls_envs import make, make_mdp
from marls_envs.model.hidden.maps import KNOWN, NO_ROOM, WALL
from marls_envs.model.reach import FAR
from tests.effort import examples

MAPPERS, TRACKERS = (sorted(CONTROLLERS[each]) for each in ("walls", "targets"))
EVERY = [("mapping", name) for name in MAPPERS] + [("tracking", name) for name in TRACKERS]


def walks(problem, method, seed=0):
    """(H, K), and the player at the end of that episode."""
    player = Player(problem, CONTROLLERS[problem.briefing.hides][method](problem), seed)
    return np.array([player.simulator.states[0].copy() for _ in player.steps(0)]), player


@examples(60)
@given(
    st.sampled_from(MAPPERS),
    st.integers(0, 9999),
    st.sampled_from(["team", "none", 2]),
    st.sampled_from([{}, {"return_home": True}, {"separation": 1.5}, {"slip": 0.2, "detection": 0.7}]),
)
def test_walls_that_nobody_has_sensed_change_no_move(method, seed, communication, more):
    free, other = np.random.default_rng(seed).random((2, 11, 13)) < [[[0.75]], [[0.5]]]
    free[2, 2] = free[5, 6] = True
    options = {"starts": [(2, 2), (6, 5)], "horizon": 9, "radius": 2, "communication": communication, **more}
    cells, player = walks(make_mdp("mapping", map=free, **options), method, seed)
    known = (player.simulator.maps[0] & KNOWN).any(axis=0).reshape(free.shape)
    twin = make_mdp("mapping", map=np.where(known, free, other), **options)
    assert np.array_equal(cells, walks(twin, method, seed)[0])


@pytest.mark.parametrize("method", TRACKERS)
def test_targets_that_are_never_in_range_change_no_move(method):
    prior = np.zeros((5, 30))
    prior[:, 20:] = 1
    problem = make_mdp(
        "tracking", map=np.ones((5, 30), bool), prior=prior, n_targets=3, starts=(0, 2), horizon=7
    )
    controller, runs = CONTROLLERS["targets"][method](problem), []
    for key in range(3):
        simulator = Player(problem, controller, 0).simulator
        simulator.keys[0] = key
        simulator.restart(everyone := np.ones(1, bool))
        controller.begin(problem.briefing, 5)
        for _ in range(6):
            simulator.advance(everyone, controller.decide(simulator.situations()[0])[None])
        runs.append((simulator.states.tolist(), simulator.target_states.tolist()))
    assert runs[0][0] == runs[1][0] == runs[2][0] and runs[0][1] != runs[1][1]


@pytest.mark.parametrize(("task", "method"), [each for each in EVERY if each[1] != "gpo"])
def test_an_agent_out_of_contact_moves_as_it_would_whatever_the_other_does(task, method):
    runs = []
    for other in 1, 2:
        env = make(task, agents=2, communication="none", horizon=15, seed=3)
        controller, _ = CONTROLLERS[env.briefing.hides][method](env), env.reset(seed=1)
        for _ in range(14):
            env.step(controller.predict() | {"agent_0": other})
            runs.append(env.situations()[1].cells.item())
    assert runs[:14] == runs[14:]


@pytest.mark.parametrize("method", sorted(set(MAPPERS) - {"random", "greedy"}))
@pytest.mark.parametrize(
    "options",
    [
        {"layout": "maze", "radius": 0},
        {"layout": "caves", "communication": "none"},
        {"layout": "offices", "communication": 3, "detection": 0.5, "slip": 0.2},
        {"layout": "rooms", "radius": [1, 4], "agents": 2, "separation": 1},
        {"layout": "rooms", "robot_radius": 0.6, "radius": 3},
    ],
)
def test_every_mapper_finishes(method, options):
    simulation = Simulation(make_mdp("mapping", size=14, seed=5, **options), method, until=1.0)
    played = simulation.play(1)
    assert played.returns[0] >= simulation._goal and played.steps[0] < 400


@pytest.mark.parametrize("layout", ["rooms", "maze", "caves", "offices"])
def test_a_robot_turns_back_only_when_it_has_learned_something(layout):
    problem = make_mdp("mapping", layout=layout, size=28, agents=1, horizon=150, radius=3)
    player, cells, known = Player(problem, RecedingGPO(problem), 0), [], []
    for _ in player.steps(0):
        cells.append(player.simulator.states.item())
        known.append(player.simulator.maps.sum())
    turns = [now for now in range(1, 149) if cells[now - 1] == cells[now + 1] != cells[now]]
    assert sum(known[now] == known[now - 1] for now in turns) <= 1


@pytest.mark.parametrize(("task", "method"), EVERY)
@pytest.mark.parametrize("separation", [0, 1.5])
def test_agents_get_home_and_keep_apart(task, method, separation):
    options = {"return_home": True, "separation": separation, "horizon": 30, "agents": 3, "layout": "caves"}
    played = Simulation(make_mdp(task, **options), method).play(3)
    assert played.at_home.all() and not played.conflicts.any()


@pytest.mark.parametrize(("task", "method"), EVERY)
def test_members_with_their_own_ranges_and_batteries_get_home_despite_slips(task, method):
    team = ["radius=1 duration=8s", "radius=3 duration=20s slip=0.1"]
    played = Simulation(make_mdp(task, team=team, speed=1, return_home=True), method).play(3)
    assert played.at_home.all()


@pytest.mark.parametrize(
    ("task", "options", "rivals", "factor"),
    [
        (
            "mapping",
            {"size": 24, "horizon": 35, "layout": "caves"},
            ["frontier", "coordinated", "assignment"],
            1.0,
        ),
        ("tracking", {"horizon": 30}, ["chase", "gpo", "greedy", "random"], 1.1),
    ],
)
def test_receding_beats_the_simple_rules(task, options, rivals, factor):
    problem = make_mdp(task, **options)
    means = {name: Simulation(problem, name).play(24).returns.mean() for name in ["receding", *rivals]}
    assert means.pop("receding") > factor * max(means.values())


@examples(40)
@given(st.integers(0, 9999), st.integers(1, 4))
def test_a_wide_beam_finds_the_best_walk_where_each_step_pays(seed, depth):
    rng = np.random.default_rng(seed)
    free = rng.random((5, 6)) < 0.8
    free[2, 2] = True
    ground = Ground(make_mdp("tracking", map=free, starts=(2, 2), radius=1).briefing)
    steady, latest = rng.random((depth, 30), np.float32), np.full(30, FAR, np.int32)
    walk = Lookahead(depth, 100, 0.8).follow(ground.terrain(0, latest, rng.random(30)), 14, steady, NO_WALK)
    gains = [
        [0.8**step * row[ground.view(0, cell)].sum() for cell in range(30)] for step, row in enumerate(steady)
    ]
    values = np.zeros(30)
    for row in gains[::-1]:
        values = (values + row)[ground.moves].max(axis=1)
    assert sum(row[cell] for row, cell in zip(gains, walk, strict=True)) == pytest.approx(values[14], 1e-5)


@examples(30)
@given(st.integers(0, 9999), st.sampled_from([1, 2.5, 4]))
def test_views_that_are_kept_up_equal_views_cast_afresh(seed, radius):
    briefing = make_mdp("mapping", layout="open", size=12, radius=radius).briefing
    ground, flags = Ground(briefing), briefing.map
    ground.views(0)
    for spot in np.random.default_rng(seed).integers(12, size=(8, 2)):
        flags = flags.copy()
        flags[tuple(spot)] ^= WALL | NO_ROOM
        ground.update(flags)
        assert np.array_equal(ground.views(0), briefing.stencil.table(flags, 0))


def test_a_controller_plays_its_env_and_unseen_instances():
    env = make("mapping", size=10, horizon=12, instances=range(3))
    controller, total = RecedingGPO(env), 0.0
    seen, _ = env.reset(seed=0, options={"instance": 2})
    while env.agents:
        seen, rewards, *_ = env.step(controller.predict(seen))
        total += rewards["agent_0"]
    scored = evaluate_policy(env, controller, episodes=2)
    assert total == pytest.approx(scored.values[2], rel=0.15)
    assert 0.7 < scored.share <= 1


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: RecedingGPO(make("coverage")), "hidden state"),
        (lambda: NearestFrontier(make("tracking")), "for hidden walls"),
        (lambda: RecedingGPO(make("mapping"), discount=1), "discount"),
        (lambda: evaluate_policy(make("coverage"), RecedingGPO(make("mapping"))), "hidden state"),
    ],
)
def test_misuse_is_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


def test_agents_that_cannot_talk_still_go_different_ways():
    alone, team = (make_mdp("mapping", size=24, agents=count, communication="none") for count in (1, 4))
    seen = [Simulation(each, "receding").play(2).returns.mean() for each in (alone, team)]
    assert seen[1] > 2 * seen[0]
