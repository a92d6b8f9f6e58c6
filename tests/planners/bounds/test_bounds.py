"""A bound below the optimum is the worst fault that marls can have."""

import numpy as np
import pytest
from hypothesis import given

from marls_agents import exact, gpo, plan
from marls_agents.dp import sweeps
from marls_agents.planners.best_response.choice import exact_responder
from marls_agents.planners.bounds.cuts import CutDual
from marls_agents.planners.bounds.prices import PriceSearch, best_alone, marginal_bound
from marls_envs import Coverage, SetFunction, TeamMDP, make_mdp
from tests.effort import examples
from tests.problems import FAMILIES, STEPWISE, random_problem, seeds


def lowest_bound(mdp, actions, iterations):
    search = PriceSearch(mdp, list(actions.astype(np.uint8)), np.random.default_rng(0))
    for _ in range(iterations):
        search.iterate()
    return search.bound


@pytest.mark.parametrize("family", FAMILIES)
@examples(80)
@given(seeds)
def test_every_iterate_bounds_the_joint_optimum(family, seed):
    problem = random_problem(seed, family)
    assert lowest_bound(problem.mdp, problem.random_policy(seed), 100) >= exact(problem.mdp).value - 1e-13


@pytest.mark.parametrize("family", ["coverage", "facility", "cumulative"])
@examples(80)
@given(seeds)
def test_any_prices_bound_the_joint_optimum(family, seed):
    mdp, rng = random_problem(seed, family).mdp, np.random.default_rng(seed)
    dual, best = mdp.reward.dual(mdp.dynamics), exact(mdp).value
    for _ in range(10):
        prices = rng.choice([0, 0.3, 1, rng.random()], dual.extremes()[0].shape)
        bound = dual.constant(prices) + best_alone(mdp, lambda agent, at=prices: dual.rewards(agent, at))
        assert bound >= best - 1e-12


@pytest.mark.parametrize("family", ["coverage", "facility"])
@given(seeds)
def test_the_marginal_bound_holds_around_any_team(family, seed):
    problem = random_problem(seed, family)
    responder = exact_responder(problem.mdp)
    team = [
        responder.member(*each).effect for each in enumerate(problem.random_policy(seed).astype(np.uint8))
    ]
    assert marginal_bound(problem.mdp, responder.marginals, team) >= exact(problem.mdp).value - 1e-13


@pytest.mark.parametrize("family", STEPWISE)
@given(seeds)
def test_cuts_hold_even_from_a_single_sample(family, seed):
    problem, rng = random_problem(seed, family), np.random.default_rng(seed)
    mdp, actions = problem.mdp, problem.random_policy(seed).astype(np.uint8)
    mdp.reward.default_samples = 1
    dual = CutDual(mdp.reward, rng)
    team = [
        sweeps.occupancy(mdp.dynamics, agent, [0], own, dual.n_choices) for agent, own in enumerate(actions)
    ]
    steps, cuts = dual.start(team).shape
    prices = rng.dirichlet(np.full(cuts, 0.2), steps)
    assert (
        dual.constant(prices) + best_alone(mdp, lambda agent: dual.rewards(agent, prices))
        >= exact(mdp).value - 1e-12
    )


@pytest.mark.parametrize("family", FAMILIES)
@examples(15)
@given(seeds)
def test_plans_lie_between_gpo_and_the_optimum_and_their_bounds_above(family, seed):
    problem = random_problem(seed, family)
    greedy, refined, best = gpo(problem.mdp, seed=0), plan(problem.mdp), exact(problem.mdp).value
    assert refined.value == pytest.approx(problem.brute_force(refined.policy.actions), abs=1e-10)
    assert greedy.value <= refined.value <= best + 1e-10
    assert best - 1e-12 <= refined.upper_bound <= greedy.upper_bound + 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_bounds_are_valid_and_close_on_grids_with_slip(seed):
    mdp = make_mdp(
        "DroneCoverage-v0", size=5, n_agents=2, horizon=8, n_targets=25, slip=0.1 * seed, seed=seed
    )
    best = exact(mdp).value
    assert best - 1e-12 <= lowest_bound(mdp, gpo(mdp).policy.actions, 400) <= 1.1 * best


def test_the_bound_covers_a_central_controller_that_no_table_can_match():
    # Agent 0 is blown left or right. Only a controller that sees which can send agent 1 the other way.
    moves = np.zeros((6, 2, 6))
    moves[0, :, 1:3] = 0.5
    moves[3, :, 4] = 1
    moves[[1, 2, 5], :, [1, 2, 5]] = 1
    moves[4, [0, 1], [1, 2]] = 1
    mdp = TeamMDP(moves, [0, 3], 3, Coverage(np.eye(6)[:, 1:3]))
    result = plan(mdp)
    assert result.value == pytest.approx(0.5 + 0.75)
    assert exact(mdp).value == pytest.approx(0.5 + 1)
    assert 1.5 <= result.upper_bound < 1.51


def test_a_plan_that_disproves_its_bound_blames_the_function():
    stay = np.ones((2, 1, 2)) * np.eye(2)[:, None]
    with pytest.raises(ValueError, match="not monotone and submodular"):
        gpo(TeamMDP(stay, [0, 1], 2, SetFunction(lambda pairs: len(pairs) ** 2 / 4)))
