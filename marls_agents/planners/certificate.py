"""Putting a value and its bound together."""

from __future__ import annotations

import numpy as np

from marls_agents.planners.distances import RelocationProblem
from marls_agents.planners.evaluation import Evaluation
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.model.objective import SUM_ERROR, Score

_DISPROOF = 1e-7
"""A value above its bound by this share is no rounding, not even in a user's own function."""

_BLURRED = 1e-3
"""A distance below this share of the largest there can be loses digits in a conversion from reward."""


def certified_plan(
    mdp: TeamMDP, actions: np.ndarray, worth: Evaluation, bound: float, method: str, details: dict
) -> Plan:
    """Assemble a plan. A bound is never raised to meet the value, and one that it disproves is refused."""
    if worth.at_least(mdp.horizon) > bound * (1 + _DISPROOF):
        raise ValueError(
            f"the plan's value {worth.value:.9g} exceeds the bound {bound:.9g}, so the reward is not "
            "monotone and submodular: check_submodular finds a counterexample"
        )
    # An estimate can pass the bound by luck, and a sum can pass H by rounding. The true value does neither.
    value = min(worth.value, bound if worth.stderr else mdp.horizon)
    contributions = worth.contributions * (value / worth.value if value < worth.value else 1.0)
    result = Plan(Policy(actions), value, float(bound), contributions, mdp, worth.stderr, method, details)
    distances = RelocationProblem.of(mdp) if mdp.reward.n_choices == 1 else None
    if distances is not None and value > (1 - _BLURRED) * distances.weights.sum() / mdp.reward.scale:
        least = distances.at_least(bound, mdp.reward.scale)
        result.measured = distance_score(distances.expected(mdp, actions), least)
    return result


def distance_score(distance: float, bound: float) -> Score:
    """The score of a distance to minimise. A bound that differs from it only by rounding is equal to it."""
    return Score(distance, distance if abs(distance - bound) <= SUM_ERROR * bound else bound, minimise=True)
