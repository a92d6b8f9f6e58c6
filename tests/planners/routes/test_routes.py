"""`plan` where each item pays once, from a few steps to thousands."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from marls_agents import EachAlone, evaluate, exact, gpo, lawnmower, likeliest_run, plan
from marls_agents.baselines.frontier import nearest_frontier
from marls_agents.planners import route_search as search
from marls_agents.planners.routes.annealer import Annealer
from marls_agents.planners.routes.graph import MoveGraph
from marls_agents.planners.routes.problem import RoutingProblem
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.search import clock
from marls_envs import Coverage, TeamEnv, TeamMDP, TooLargeError, make_mdp
from marls_envs.model.rules import Rules
from tests.effort import examples
from tests.problems import drawn_mission, homeward, open_ground, random_network, random_problem, seeds


@pytest.fixture(autouse=True)
def _little_effort(monkeypatch):
    monkeypatch.setattr(search, "usual_effort", lambda steps: 0.1 + steps / 8000)
    monkeypatch.setattr("marls_agents.planners.team_search.MOST_EFFORT", 0.1)


def plain_value(mdp, walks):
    missed = np.ones(mdp.reward.n_items)
    for agent, walk in enumerate(walks):
        missed *= (1 - mdp.reward.table(agent).toarray()[walk]).prod(axis=0)
    return mdp.reward.weights @ (1 - missed) / mdp.reward.scale


@given(seeds)
def test_every_move_keeps_the_walks_possible_and_their_value_true(seed):
    rng = np.random.default_rng(seed)
    mdp = random_network(seed, horizon=30) if seed % 2 else drawn_mission(seed, 30)
    mdp = homeward(mdp) if rng.random() < 0.5 else mdp
    problem = RoutingProblem.of(mdp)
    annealer = Annealer(problem, WalkSearch(problem, clock.Clock(None), rng).best.walks, 45, rng)
    for _ in annealer.maximise(3.0, [(0.0, 100_000)] * 4):
        for walks, value in annealer.current, annealer.best:
            assert value == pytest.approx(problem.views.value(walks), abs=1e-12)
            assert value == pytest.approx(plain_value(mdp, walks), abs=2e-3)  # exposures are rounded
            for agent, walk in enumerate(walks):
                moves = mdp.dynamics.matrix(agent, 0).toarray().reshape(mdp.n_states, -1, mdp.n_states)
                assert walk[0] == mdp.starts[agent] and moves.any(axis=1)[walk[:-1], walk[1:]].all()
                assert mdp.rules.ends is None or walk[-1] == mdp.starts[agent]
        assert max(map(len, annealer.best.walks)) <= 30


@pytest.mark.parametrize("horizon", [10, 40, 150, 600, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_never_below_a_baseline_and_nobody_idles(horizon, seed):
    mdp = drawn_mission(seed + horizon, horizon)
    result = plan(mdp, seed=seed)
    rivals = [lawnmower(mdp), nearest_frontier(mdp, 3), nearest_frontier(mdp, 3, claims=False)]
    assert result.value >= max(each.value for each in rivals + [gpo(mdp)] * (horizon <= 150)) - 1e-6
    states = likeliest_run(result).states
    assert result.value == pytest.approx(plain_value(mdp, states.T), abs=1e-12)
    assert result.value <= result.upper_bound
    graph, tables = MoveGraph.of(mdp), [mdp.reward.table(agent) for agent in range(mdp.n_agents)]
    looks = sum(table[walk].sum(axis=0) for table, walk in zip(tables, states.T, strict=True))
    for agent, (table, walk) in enumerate(zip(tables, states.T, strict=True)):
        waited = np.argmax(np.append(walk[::-1], -1) != walk[-1]) - 1
        in_reach = graph.distances_from(agent, [walk[-1]]) <= waited
        if table.data.min() == 1:  # a sensor that can miss gains by waiting
            assert not (table @ (mdp.reward.weights * (looks == 0)))[in_reach].any()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_more_steps_or_agents_are_never_clearly_worse(seed, monkeypatch):
    monkeypatch.setattr(search, "usual_effort", lambda steps: 0.5)  # any less is too noisy to tell
    mdp = drawn_mission(seed, 400, n_agents=3)
    by_steps = [plan(mdp.replace(horizon=horizon)).value for horizon in (95, 105, 130, 400, 3000)]
    by_agents = [plan(mdp.subteam(range(count))).value for count in (1, 2)] + by_steps[3:4]
    for values in by_steps, by_agents:
        assert all(more >= 0.99 * less for less, more in itertools.pairwise(values))


@examples(12)
@given(seeds)
def test_small_networks_are_solved_and_keep_their_ends(seed):
    mdp = homeward(random_network(seed, n_states=6, n_agents=2, horizon=5))
    ahead = [mdp.dynamics.matrix(agent, 0).indices.reshape(6, -1) for agent in range(2)]
    tours = [
        [
            (start, *middle, start)
            for middle in itertools.product(range(6), repeat=3)
            if all(to in moves[state] for state, to in itertools.pairwise((start, *middle, start)))
        ]
        for start, moves in zip(mdp.starts, ahead, strict=True)
    ]
    best = max(plain_value(mdp, np.array(team)) for team in itertools.product(*tours))
    result = plan(mdp)
    assert result.value == pytest.approx(best, abs=1e-3) and result.upper_bound >= best
    for each in result, gpo(mdp):
        assert (likeliest_run(each).states[-1] == mdp.starts).all()


@examples(15)
@given(seeds)
def test_any_pay_once_problem_gets_gpos_value_or_more(seed):
    problem = random_problem(seed, "cumulative")
    result = plan(problem.mdp)
    assert result.value == pytest.approx(problem.brute_force(result.policy.actions))
    assert gpo(problem.mdp).value - 1e-9 <= result.value <= exact(problem.mdp).value + 1e-9


def test_an_agent_that_cannot_wait_gets_to_its_end_at_the_last_step():
    # Two loops from state 0, of 2 moves and of 3. Only the shorter passes anything.
    moves = np.eye(4)[[(1, 2), (0, 0), (3, 3), (0, 0)]]
    mdp = TeamMDP(moves, [0], 106, Coverage(np.eye(4)[:, [1]], cumulative=True), rules=Rules(np.array([0])))
    result = plan(mdp)
    assert result.value == 1 and likeliest_run(result).states[-1] == 0
    with pytest.raises(ValueError, match="cannot get from state 0 to its end, state 0, in 1 move"):
        plan(mdp.replace(horizon=2))


def test_an_end_out_of_reach_is_refused():
    with pytest.raises(ValueError, match="in 8 moves"):
        plan(open_ground(6, 9).replace(rules=Rules(np.array([35]))))


def one_far_target(**options):
    places = {"map": np.ones((50, 50), bool), "targets": [(35, 35)], "starts": (5, 5), "radius": 0.1}
    return make_mdp(
        "DroneCoverage-v0", n_agents=1, horizon=120, detection=1, cumulative=True, **places, **options
    )


def test_it_goes_straight_to_a_far_target_and_stops():
    mdp = one_far_target(slip=0)
    summary = plan(mdp).summary()
    assert (summary.value, summary.stopped, summary.length, summary.turns) == (1, "optimal", 60, 1)
    assert gpo(mdp).value == evaluate(mdp, EachAlone(TeamEnv(mdp)).policy).value == 1
    assert plan(one_far_target(slip=0.2)).value > 0.999


def test_weights_that_change_by_step_are_heeded_on_a_long_mission():
    # The nearer item is worth more on average, but only until step 3, when it is still out of reach.
    line = open_ground((1, 150), 110, starts=(10, 0))
    weights = np.zeros((110, 150))
    weights[:3, 0], weights[:, 115] = 100, 1
    mdp = line.replace(reward=Coverage(np.eye(150), weights, cumulative=True), scene=None)
    assert plan(mdp).value * mdp.reward.scale == pytest.approx(1)


def test_a_seed_gives_one_plan_however_fast_the_clock_runs(monkeypatch):
    mdps = [drawn_mission(1, 200), drawn_mission(1, 120, slip=0.1)]
    first = [plan(mdp, seed=4) for mdp in mdps]
    ticks = itertools.count()
    monkeypatch.setattr(clock.Clock, "elapsed", property(lambda self: next(ticks)))
    for mdp, before in zip(mdps, first, strict=True):
        assert (plan(mdp, seed=4).policy.actions == before.policy.actions).all()


@pytest.mark.parametrize(
    ("horizon", "slip"), [(40, 0), pytest.param(900, 0, marks=pytest.mark.slow), (300, 0.1)]
)
def test_a_time_limit_ends_the_work_and_no_time_still_gives_a_plan(horizon, slip, simulated_time):
    mdp = drawn_mission(2, horizon, slip=slip)
    first = plan(mdp, time_limit=0)
    simulated_time.seconds, simulated_time.tick = 0.0, 0.005
    result = plan(mdp, time_limit=5)
    assert simulated_time.seconds < 5.1
    assert first.details["stopped"] == result.details["stopped"] == "time limit"
    assert result.value > first.value > 0.6 * result.value


@pytest.mark.parametrize(("horizon", "slip"), [(40, 0), (300, 0), (150, 0.1)])
def test_ctrl_c_gives_the_best_so_far_at_any_time(horizon, slip):
    mdp, pauses = drawn_mission(2, horizon, slip=slip), []
    plan(mdp, progress=lambda *_: pauses.append(None), workers=1)  # with more, the count of pauses varies
    for stop in 0, len(pauses) // 2, len(pauses) - 1:
        calls = iter(range(stop))

        def interrupt(*_, calls=calls):
            if next(calls, None) is None:
                raise KeyboardInterrupt

        result = plan(mdp, progress=interrupt, workers=1)
        assert result.details["stopped"] == "interrupted"
        assert (
            0
            < result.value
            == pytest.approx(evaluate(mdp, result.policy).value, abs=5 * result.stderr + 1e-9)
        )


def test_a_mission_too_large_for_gpo_is_still_planned(monkeypatch):
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.02")
    mdp = open_ground(30, 900)
    assert plan(mdp).value > 0.99
    with pytest.raises(TooLargeError):
        gpo(mdp)


def test_costly_fresh_starts_leave_the_long_run_its_time(monkeypatch):
    mdp, watch, long_runs = drawn_mission(0, 30), clock.Clock(None), []
    search = WalkSearch(RoutingProblem.of(mdp), watch, np.random.default_rng(0))
    monkeypatch.setattr(WalkSearch, "perturbed", lambda self, agents: self._clock.charge(0.02) or self.best)
    monkeypatch.setattr(WalkSearch, "_long_run", lambda self, seconds: long_runs.append(seconds) or ())
    for _ in search.improve(0.5):
        pass
    assert long_runs[0] > 0.2
