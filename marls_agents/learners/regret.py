"""Regret, measured from outside the learner with the true model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.exact import exact
from marls_agents.planners.plan import plan
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP, TooLargeError
from marls_envs.common.validation import checked_number
from marls_envs.model.objective import TOLERANCE

if TYPE_CHECKING:
    from marls_agents.learners.ucb_gvi.learner import UCBGVI


class Interval(NamedTuple):
    """A range for an unknown number. The ends are equal where the joint optimum is known."""

    low: float
    high: float


def optimum_interval(mdp: TeamMDP, best: Plan | None = None) -> Interval:
    """V*, if `exact` can find it; else the value and upper bound of `best`, by default `plan(mdp)`."""
    try:
        value = exact(mdp).value
    except TooLargeError:
        best = best or plan(mdp)
        return Interval(best.value, best.upper_bound)
    return Interval(value, value)


class RegretLog:
    """A callback for `learn` that records the true value of the policy that was played in each episode.

    The values are exact wherever `evaluate` is. `optimum` defaults to `optimum_interval(mdp)`.
    """

    def __init__(self, mdp: TeamMDP, optimum: tuple[float, float] | None = None) -> None:
        if mdp.rules.can_be_broken:
            raise ValueError(
                "regret has no meaning with homes or a separation: an episode that breaks them, as those "
                "that explore do, can earn more than the best that keeps them"
            )
        self.mdp = mdp
        self.values: list[float] = []
        self._optimum = None if optimum is None else Interval(*optimum)
        self._last_policy: Policy | None = None
        self._last_table = np.empty(0)
        self._last_value = 0.0
        self._best_lower_bound = 0.0

    def __call__(self, learner: UCBGVI) -> None:
        played = learner.played
        if played is None:
            raise ValueError("the learner has not played an episode yet")
        if played is not self._last_policy:
            table = played.compact(self.mdp)
            if not np.array_equal(table, self._last_table):
                evaluation = evaluate(self.mdp, played)
                self._last_value = evaluation.value
                self._best_lower_bound = max(self._best_lower_bound, evaluation.at_least(self.mdp.horizon))
            self._last_policy, self._last_table = played, table
        self.values.append(self._last_value)

    @property
    def optimum(self) -> Interval:
        if self._optimum is None:
            self._optimum = optimum_interval(self.mdp)
        low, high = self._optimum
        if self._best_lower_bound > high * (1 + TOLERANCE):
            raise ValueError(
                f"a policy that was played earns {self._best_lower_bound:.9g}, so the optimum is not at most "
                f"{high:.9g}: correct `optimum`, or check the reward with check_submodular"
            )
        # A policy that was played is a plan too. Only rounding or a lucky sample can put it above `high`.
        return Interval(min(max([low, *self.values]), high), high)

    @optimum.setter
    def optimum(self, ends: Interval) -> None:
        self._optimum = ends

    def curves(self, alpha: float = 1.0) -> np.ndarray:
        """(2, T): sum_{k <= t} (alpha V* - V_k), at the low and the high end of `optimum`."""
        if checked_number(alpha, "alpha", 0, 1) == 0:
            raise ValueError("alpha must be above 0")
        return np.cumsum(alpha * np.array(self.optimum)[:, None] - self.values, axis=1)

    def regret(self, alpha: float = 1.0) -> Interval:
        """The alpha-regret of all the episodes so far."""
        curves = self.curves(alpha)
        return Interval(*curves[:, -1].tolist()) if self.values else Interval(0.0, 0.0)
