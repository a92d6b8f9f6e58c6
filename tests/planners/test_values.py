"""`exact` and `evaluate` against plain recursion."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given

from marls_agents import Policy, evaluate, exact
from marls_agents.dp import first_detection
from marls_agents.planners import evaluation
from marls_envs import TooLargeError, make_mdp
from tests.problems import FAMILIES, half_trap, random_problem, seeds


@pytest.mark.parametrize("family", FAMILIES)
@given(seeds)
def test_exact_is_the_joint_optimum(family, seed):
    problem = random_problem(seed, family)
    assert exact(problem.mdp).value == pytest.approx(problem.brute_force(), abs=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
@given(seeds)
def test_evaluation_is_exact(family, seed):
    problem = random_problem(seed, family)
    actions = problem.random_policy(seed)
    result = evaluate(problem.mdp, Policy(actions))
    assert result.stderr == 0
    assert result.value == pytest.approx(problem.brute_force(actions), abs=1e-10)
    assert result.contributions.sum() == pytest.approx(result.value)
    assert result.contributions[0] == pytest.approx(
        evaluate(problem.mdp.subteam([0]), Policy(actions[:1])).value
    )


def test_sampled_evaluation_has_an_honest_standard_error(monkeypatch):
    problem = random_problem(3, "information", n_agents=3, horizon=4, n_states=4)
    actions = problem.random_policy(0)
    monkeypatch.setattr(evaluation, "_MOST_LISTED_TEAMS", 0)
    results = [evaluate(problem.mdp, Policy(actions), samples=200, seed=seed) for seed in range(150)]
    truth = problem.brute_force(actions)
    scores = np.array([(result.value - truth) / result.stderr for result in results])
    assert abs(scores.mean()) < 0.3
    assert 0.8 < scores.std() < 1.2


def test_cumulative_values_hold_on_a_map_and_in_batches(monkeypatch):
    mdp = make_mdp("MapExploration-v0", size=14, detection=0.7, slip=0.3, horizon=25, radius=2)
    actions = np.random.default_rng(0).integers(5, size=(4, 25, mdp.n_states)).astype(np.uint8)
    value = evaluate(mdp, Policy(actions)).value
    simulated = evaluation.simulate(mdp, actions, 3000, np.random.default_rng(0))
    assert abs(value - simulated.value) < 4 * simulated.stderr
    monkeypatch.setattr(first_detection, "_MOST_LAYER_NUMBERS", 900)
    assert evaluate(mdp, Policy(actions)).value == pytest.approx(value, abs=1e-12)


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


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        (np.zeros((2, 6, 4), int), r"shape \(2, 6, 4\)"),
        (np.full((2, 6, 5), 2), "is 2, out of range"),
        ([1], "shape"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(actions, message):
    with pytest.raises(ValueError, match=message):
        evaluate(half_trap(), Policy(actions))


def test_actions_are_wide_enough_for_index_arithmetic():
    policy = Policy(np.full((1, 2, 3), 4, np.uint8))
    assert 1000 * 5 + policy.actions[0, 0, 0] == 5004
    assert policy.act(0, 1, 2) == 4
    with pytest.raises(ValueError, match=r"state must be a whole number in 0\.\.2"):
        policy.act(0, 0, -1)
