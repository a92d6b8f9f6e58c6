"""`exact` against plain recursion."""

import tracemalloc

import pytest
from hypothesis import given

from marls_agents import exact
from marls_envs import TooLargeError, make_mdp
from tests.problems import FAMILIES, half_trap, random_problem, seeds


@pytest.mark.parametrize("family", FAMILIES)
@given(seeds)
def test_exact_is_the_joint_optimum(family, seed):
    problem = random_problem(seed, family)
    assert exact(problem.mdp).value == pytest.approx(problem.brute_force(), abs=1e-10)


@pytest.mark.parametrize("task", ["DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"])
def test_exact_refuses_before_allocating(task):
    mdp = make_mdp(task, preset="medium")
    exact(half_trap())  # so that compiling is not measured
    tracemalloc.start()
    with pytest.raises(TooLargeError, match="too large for exact"):
        exact(mdp)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
