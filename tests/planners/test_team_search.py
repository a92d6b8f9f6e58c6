import itertools

import numpy as np
import pytest

from marls_agents import evaluate, exact, gpo, plan, plan_by_team_size
from marls_agents.planners import team_size
from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.best_response.local_search import LocalSearch
from marls_envs import Coverage, InformationGain, SetFunction, TeamMDP, make_mdp
from tests.problems import half_trap


@pytest.fixture(scope="module")
def drones():
    return make_mdp("DroneCoverage-v0", horizon=12, n_agents=5)


def interrupt_at(call):
    calls = itertools.count()

    def progress(stage, share, status):
        if stage != "greedy" and next(calls) == call:
            raise KeyboardInterrupt

    return progress


def test_a_seed_gives_one_plan_that_beats_gpo(drones):
    first, second, greedy = plan(drones, seed=3), plan(drones, seed=3), gpo(drones)
    assert (first.value, first.upper_bound) == (second.value, second.upper_bound)
    assert (first.policy.actions == second.policy.actions).all()
    assert first.value > greedy.value and first.certified > 0.93 > greedy.certified


def test_work_ends_when_the_clock_says_so(drones, simulated_time):
    simulated_time.tick = 0.01
    result = plan(drones, time_limit=5)
    assert result.details["stopped"] == "time limit"
    assert 4.5 < simulated_time.seconds < 5.05
    assert result.value > gpo(drones).value


def test_no_time_still_gives_gpo(drones):
    assert plan(drones, time_limit=0).value == gpo(drones).value
    with pytest.raises(ValueError, match="time_limit is -1"):
        plan(drones, time_limit=-1)


@pytest.mark.parametrize("call", [0, 60])
def test_ctrl_c_returns_the_best_so_far(drones, call):
    result = plan(drones, progress=interrupt_at(call))
    assert result.details["stopped"] == "interrupted"
    assert result.upper_bound >= plan(drones).value >= result.value >= gpo(drones).value
    assert result.value == pytest.approx(evaluate(drones, result.policy).value)


def test_small_grids_come_near_the_joint_optimum():
    shares = []
    for seed in range(6):
        mdp = make_mdp("DroneCoverage-v0", size=4, n_agents=2, horizon=6, n_targets=10, seed=seed)
        shares.append(plan(mdp).value / exact(mdp).value)
    assert min(shares) > 0.97


def test_a_perturbation_escapes_the_trap_that_best_responses_cannot():
    # Both can reach the best post. The first takes it, and neither gains by moving alone.
    moves = np.eye(5)[[[2, 3], [2, 4], [2, 2], [3, 3], [4, 4]]]
    mdp, rng = (
        TeamMDP(moves, [0, 1], 2, Coverage(np.eye(5)[:, 2:], [0.5, 0.4, 0.1])),
        np.random.default_rng(0),
    )
    responder = default_responder(mdp, rng)
    team = [responder.member(*each) for each in enumerate(gpo(mdp).policy.compact(mdp))]
    search = LocalSearch(responder, team, rng)
    values = [search.value for _ in itertools.islice(search.steps(), 30)]
    assert values[mdp.n_agents - 1] == pytest.approx(0.5 + 0.1)
    assert values[-1] == pytest.approx(0.4 + 0.5)


def test_a_set_function_is_refined():
    trap = half_trap()
    f = SetFunction(
        lambda pairs: sum({2: 0.51, 3: 0.49}.get(state, 0) for state in {state for state, _ in pairs})
    )
    mdp = TeamMDP(trap.dynamics, trap.starts, trap.horizon, f)
    assert gpo(mdp).value == pytest.approx(5 * 0.51)
    assert plan(mdp).value == pytest.approx(5)


def test_a_sampled_value_has_an_error_and_a_cautious_certificate():
    grid = make_mdp("DroneCoverage-v0", size=6, n_agents=5, horizon=8, no_fly=0, slip=0.3)
    apart = np.linalg.norm(grid.scene.place_xy[:, None] - grid.scene.place_xy, axis=-1)
    mdp = TeamMDP(grid.dynamics, grid.starts, 8, InformationGain(np.exp(-(apart**2) / 8), 0.1))
    result = plan(mdp, progress=interrupt_at(150))
    assert result.stderr > 0
    assert 0.75 < result.certified < result.value / result.upper_bound
    assert result.value == pytest.approx(
        evaluate(mdp, result.policy, samples=5000, seed=9).value, abs=5 * result.stderr
    )


@pytest.mark.parametrize("options", [{"horizon": 1, "n_sites": 12}, {"horizon": 3, "n_sites": 9}])
def test_values_and_bounds_by_team_size(options):
    mdp = make_mdp("FacilityPlacement-v0", n_agents=3, n_points=15, **options)
    plans = plan_by_team_size(mdp)
    for count, result in plans.items():
        best = exact(mdp.subteam(range(count))).value
        assert 0.97 * best <= result.value <= best + 1e-12 <= result.upper_bound + 2e-12
    assert [row["value"] for row in plans[3].details["team_sizes"]] == sorted(
        each.value for each in plans.values()
    )


@pytest.mark.parametrize("options", [{"horizon": 1}, {"horizon": 4}])
def test_a_larger_team_can_be_grown_from_a_smaller_ones_plan(options):
    mdp = make_mdp("FacilityPlacement-v0", n_agents=4, **options)
    smaller = plan(mdp.subteam([0, 1]))
    grown = team_size._extended(smaller, gpo(mdp), seed=0)
    assert grown.value > smaller.value == pytest.approx(grown.contributions[:2].sum())


def test_ctrl_c_keeps_the_sizes_that_were_reached(drones):
    plans = plan_by_team_size(drones, [1, 2, 3], progress=interrupt_at(30))
    assert list(plans) == [1, 2]
