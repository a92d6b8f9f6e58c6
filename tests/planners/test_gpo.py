import math

import numpy as np
import pytest
from hypothesis import given

from marls_agents import evaluate, exact, gpo, plan
from marls_agents.planners.best_response.sampled import Sample, SampledMarginals
from marls_envs import make_mdp
from tests.problems import FAMILIES, STEPWISE, half_trap, random_problem, seeds


@pytest.mark.parametrize("family", STEPWISE)
@given(seeds)
def test_gpo_earns_half_the_optimum(family, seed):
    problem = random_problem(seed, family)
    mdp, best = problem.mdp, exact(problem.mdp).value
    for epsilon in None, 0.05:
        result = gpo(mdp, epsilon=epsilon, seed=seed)
        assert result.value == pytest.approx(problem.brute_force(result.policy.actions), abs=1e-10)
        assert best / 2 - (epsilon or 0) * mdp.n_agents * mdp.horizon - 1e-10 <= result.value <= best + 1e-10


@pytest.mark.parametrize("family", STEPWISE)
@given(seeds)
def test_each_agent_is_a_best_response_to_those_before_it(family, seed):
    problem = random_problem(seed, family, n_agents=2, horizon=2, n_states=2, n_actions=2)
    result = gpo(problem.mdp)
    actions, values = result.policy.actions.copy(), []
    for choice in np.ndindex(2, 2, 2, 2):
        actions[1] = np.reshape(choice, (2, 2))
        values.append(problem.brute_force(actions))
    assert result.value == pytest.approx(max(values))
    assert result.contributions[0] == pytest.approx(exact(problem.mdp.subteam([0])).value)


def test_the_half_is_tight_and_refinement_escapes_it():
    mdp = half_trap()
    assert exact(mdp).value == pytest.approx(5)
    assert gpo(mdp).value == pytest.approx(5 * 1.01 / 2.01)
    refined = plan(mdp)
    assert refined.value == pytest.approx(5)
    assert refined.details["stopped"] == "optimal"


@pytest.mark.parametrize("family", STEPWISE)
@given(seeds)
def test_one_step_is_greedy_under_a_partition_matroid(family, seed):
    problem = random_problem(seed, family, n_agents=3, horizon=1, n_actions=4)
    for result in gpo(problem.mdp), gpo(problem.mdp, samples=3, seed=0):
        team = {}
        for agent, start in enumerate(problem.mdp.starts.tolist()):
            options = [
                problem.pay(0, {**team, agent: (start, action)}, problem.unseen)[0] for action in range(4)
            ]
            team[agent] = start, result.policy.act(agent, 0, start)
            assert options[team[agent][1]] == pytest.approx(max(options))


def test_the_number_of_trajectories_is_the_papers():
    result = gpo(half_trap(), epsilon=0.1, delta=0.01, seed=0)
    assert result.details["samples"] == math.ceil(math.log(2 * 2 * 5 * 2 * 6 / 0.01) / 0.02) == 505


@pytest.mark.parametrize("task", ["DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"])
def test_sampling_approaches_exact_marginals_and_repeats_by_seed(task):
    mdp = make_mdp(task, horizon=10, slip=0.3)
    few, many = gpo(mdp, samples=1, seed=0), gpo(mdp, samples=2000, seed=0)
    assert many.value == pytest.approx(gpo(mdp).value, rel=0.015)
    assert many.value == pytest.approx(evaluate(mdp, many.policy).value)
    assert (few.policy.actions == gpo(mdp, samples=1, seed=0).policy.actions).all()
    assert (few.policy.actions != gpo(mdp, samples=1, seed=1).policy.actions).any()


@given(seeds)
def test_equal_samples_are_merged_without_changing_the_mean(seed):
    reward, rng = random_problem(seed, "coverage", n_agents=3).mdp.reward, np.random.default_rng(seed)
    draws = rng.integers(-1, reward.n_rows, (3, reward.sizes.horizon, 50)).astype(np.int32)
    rows, shares = SampledMarginals(reward, 50, rng).teams(0, [Sample(*each) for each in enumerate(draws)])
    distinct, counts = np.unique(draws[:, 0].T, axis=0, return_counts=True)
    assert dict(zip(map(tuple, rows), shares, strict=True)) == dict(
        zip(map(tuple, distinct), counts / 50, strict=True)
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_sampled_gpo_runs_for_every_reward(family):
    problem = random_problem(5, family, n_agents=2, horizon=3, n_states=4, n_actions=2)
    result = gpo(problem.mdp, samples=30, seed=0)
    assert result.value == pytest.approx(problem.brute_force(result.policy.actions))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"epsilon": -1}, "epsilon is -1"),
        ({"epsilon": float("nan")}, "epsilon is NaN"),
        ({"epsilon": 1e-9}, "raise epsilon"),
        ({"delta": 1}, "delta must lie"),
        ({"samples": 0}, "samples must be at least 1"),
        ({"samples": 5, "epsilon": 0.1}, "not both"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gpo(half_trap(), **arguments)
