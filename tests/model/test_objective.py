"""The user's units, against sums made by hand."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import Plan, Policy, evaluate
from marls_envs import Coverage, Scene, SetFunction, TeamMDP, Wording
from marls_envs.model.objective import Score
from marls_envs.tasks import facility_placement
from tests.effort import examples

STAY = np.eye(2)[:, None]


def plan_at(mdp, sites, bound=None):
    policy = Policy(np.reshape(sites, (-1, 1, 1)))
    worth = evaluate(mdp, policy)
    return Plan(policy, worth.value, worth.value if bound is None else bound, worth.contributions, mdp)


@examples(25)
@given(st.integers(0, 1000), st.sampled_from([20.0, 1e9, 1e20, np.inf]))
def test_a_bound_in_reward_never_becomes_a_false_bound_in_distance(seed, longest):
    rng = np.random.default_rng(seed)
    distances, weights = rng.uniform(1, 10, (5, 7)), rng.uniform(1, 100, 7)
    distances[0, 0] = longest
    mdp = facility_placement(distances=distances, weights=weights, n_agents=2)
    costs = {
        pair: distances[list(pair)].min(axis=0) @ weights for pair in itertools.combinations(range(5), 2)
    }
    bound = max(plan_at(mdp, pair).value for pair in costs)
    for pair, cost in costs.items():
        made = plan_at(mdp, pair, bound)
        assert made.score.value == pytest.approx(cost, rel=1e-12)
        assert made.score.bound <= min(costs.values()) * (1 + 1e-9)
        best = cost <= min(costs.values()) * (1 + 1e-9)
        assert best or not (made.optimal or made.certified >= 1 - 1e-9)
        assert made.optimal == best or longest > 20


def test_a_distance_that_rounding_hides_is_not_called_zero():
    mdp = facility_placement(distances=[[1, 2], [1e20, 1]], n_agents=2, horizon=2, starts=[0])
    assert mdp.objective.score(2.0, 2.0).certified == 0
    on_the_spot = facility_placement(distances=[[0, 2], [3, 0]], n_agents=2, horizon=2, starts=[0, 1])
    assert on_the_spot.objective.score(2 - 1e-15, 2.0) == Score(0, 0, minimise=True)


def test_a_planners_own_score_is_preferred():
    made = plan_at(facility_placement(distances=[[1, 2], [1e20, 1]], n_agents=1), [0])
    assert (made.score.value, made.score.bound, made.optimal) == (3, 0, False)
    made.measured = Score(3, 3, minimise=True)
    assert made.optimal and made.certified == 1


@pytest.mark.parametrize(("value", "bound", "share"), [(1e-20, 2e-20, 0.5), (0, 1e-15, 0), (0, 0, 1)])
def test_no_value_is_too_small_for_its_gap_to_count(value, bound, share):
    made = Plan(Policy([[[0, 0]]]), value, bound, np.array([value]), None)
    assert made.certified == made.score.certified == share


def test_the_total_is_what_an_episode_can_pay():
    weights = [[9, 0], [1, 4]]
    each_step, once = (TeamMDP(STAY, [0], 2, Coverage(np.eye(2), weights, flag)) for flag in (False, True))
    assert (each_step.objective.total, once.objective.total) == (14, 13)
    assert each_step.objective.amount(1.0) == 9 and each_step.objective.reward(9) == 1
    assert TeamMDP(STAY, [0], 2, SetFunction(len)).objective.total is None


def test_a_scene_is_worded_by_its_own_record_or_by_its_tasks():
    def name(scene):
        return (
            TeamMDP(STAY, [0, 1], 2, Coverage(np.eye(2), cumulative=True), scene).subteam([1]).objective.name
        )

    assert name(Scene("exploration")) == "cells seen"
    assert name(Scene("weeding")) == name(None) == "expected reward"
    assert name(Scene("exploration", wording=Wording(value="litres"))) == "litres"
