"""`evaluate` against plain recursion."""

import numpy as np
import pytest
from hypothesis import given

from marls_agents import Policy, evaluate
from marls_agents.dp import first_detection
from marls_agents.planners import evaluation
from marls_envs import make_mdp
from tests.problems import FAMILIES, random_problem, seeds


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
