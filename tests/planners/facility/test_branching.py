import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import Bounds, LinearConstraint, milp

from marls_agents import gpo, plan
from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.site_plan import site_problem
from marls_envs import make_mdp
from tests.effort import examples
from tests.problems import seeds


def placement(seed, n_sites=12):
    """Unstructured distances, which leave the relaxation a gap to branch on."""
    rng = np.random.default_rng(seed)
    distances = rng.integers(1, 100, (n_sites, 25)) if seed % 2 else rng.random((n_sites, 25)) * 100
    options = {"objective": "cover", "radius": 25} if seed % 3 == 0 else {}
    existing, weights = [0] * (seed % 5 == 0), rng.integers(0, 9, 25)
    count = int(rng.integers(1, 6))
    return make_mdp(
        "FacilityPlacement-v0",
        distances=distances,
        weights=weights,
        n_agents=count,
        existing=existing,
        **options,
    )


def least_loss(problem):
    return min(
        problem.loss(list(chosen)) for chosen in itertools.combinations(problem.candidates, problem.count)
    )


@examples(150)
@given(seeds)
def test_the_search_is_valid_at_every_pause_and_ends_at_the_optimum(seed):
    problem = site_problem(placement(seed))
    best, start = least_loss(problem), problem.candidates[: problem.count]
    assert problem.simple_bound(start) <= best
    search = SiteSearch(problem, start, np.random.default_rng(seed))
    for _ in search.steps():
        assert search.bound <= best * (1 + 1e-14)
        assert len(set(search.chosen) & set(problem.candidates)) == problem.count
    assert (search.loss, search.bound) == pytest.approx((best, best), rel=1e-12)


@examples(100)
@given(seeds)
def test_branching_alone_finds_the_optimum(seed):
    problem = site_problem(placement(seed))
    search = SiteSearch(problem, problem.candidates[: problem.count], np.random.default_rng(seed))
    search._descend = lambda trial, sites: iter(())
    search._shaking_effort = np.inf
    list(search.steps())
    assert search.loss == pytest.approx(least_loss(problem), rel=1e-12)


@given(seeds)
def test_swaps_end_where_no_swap_gains(seed):
    problem = site_problem(placement(seed))
    chosen = problem.candidates[: problem.count].copy()
    while problem.swap(chosen, problem.candidates):
        pass
    for slot, site in itertools.product(range(problem.count), problem.candidates):
        assert problem.loss([*np.delete(chosen, slot), site]) >= problem.loss(chosen) * (1 - 1e-11)


@given(seeds)
def test_lazy_greedy_is_greedy(seed):
    mdp = placement(seed)
    problem, chosen = site_problem(mdp), gpo(mdp).policy.actions[:, 0, 0].tolist()
    for count in range(problem.count):
        best = min(problem.loss([*chosen[:count], site]) for site in problem.candidates)
        assert problem.loss(chosen[: count + 1]) == pytest.approx(best)


def test_a_cover_matches_the_integer_program():
    rng = np.random.default_rng(1)
    points, weights = rng.random((150, 2)), rng.integers(1, 50, 150)
    mdp = make_mdp(
        "FacilityPlacement-v0", demand=points, weights=weights, n_agents=9, objective="cover", radius=0.17
    )
    near = np.linalg.norm(points[:, None] - points, axis=-1) <= 0.17
    rules = [
        LinearConstraint(np.hstack([near, -np.eye(150)]), lb=0),
        LinearConstraint([1] * 150 + [0] * 150, ub=9),
    ]
    best = -milp(
        np.append(np.zeros(150), -weights), constraints=rules, integrality=1, bounds=Bounds(0, 1)
    ).fun
    result = plan(mdp)
    assert result.value * mdp.reward.scale == pytest.approx(best)
    assert result.certified == 1
