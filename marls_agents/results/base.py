"""A plan's fields and figures. `Plan` adds the views of them, whose modules build on this one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marls_agents.policy import Policy
from marls_agents.results.details import Detailed
from marls_envs import TeamMDP
from marls_envs.common.wording import agent_numbers
from marls_envs.model.objective import TOLERANCE, Z_99, Objective, Score


@dataclass(eq=False, repr=False)
class BasePlan(Detailed):
    """The data of a `Plan`, which describes the fields."""

    policy: Policy
    value: float
    upper_bound: float
    contributions: np.ndarray
    mdp: TeamMDP | None
    stderr: float = 0.0
    method: str = "plan"
    details: dict[str, Any] = field(default_factory=dict)
    measured: Score | None = None
    outline: TeamMDP | None = None

    def __post_init__(self) -> None:
        if self.problem is not None and self.problem.origin:
            self.details = {**self.problem.origin, **self.details}

    @property
    def problem(self) -> TeamMDP | None:
        """What there is to show: `mdp`, or else the `outline`."""
        return self.mdp or self.outline

    @property
    def open_ended(self) -> bool:
        """Whether the mission may take longer than planned, because its horizon was chosen and not given."""
        return self.minimised == "horizon" or bool(self.details.get("open_ended"))

    @property
    def overruns(self) -> bool:
        """Whether it may outlast the time that the first plan had. Older replans did not record that."""
        if "steps_allowed" not in self.details:
            return bool(self.replanned) and self.open_ended
        return (allowed := self.details["steps_allowed"]) is not None and self.policy.shape[1] > allowed

    @property
    def agent_numbers(self) -> list[int]:
        """What every output calls the agents. Arrays and `policy` go by index, which differs after a loss."""
        return agent_numbers(len(self.contributions), self.lost)

    @property
    def objective(self) -> Objective:
        return Objective() if self.problem is None else self.problem.objective

    @property
    def score(self) -> Score:
        """The value and the bound in the user's units."""
        if self.measured is not None:
            return self.measured
        mdp, sites = self.problem, None
        if mdp is not None and mdp.scene is not None and mdp.scene.one_shot:
            sites = self.policy.compact(mdp)[np.arange(mdp.n_agents), 0, mdp.starts]
        return self.objective.score(self.value, self.upper_bound, self.stderr, sites)

    @property
    def fewest(self) -> Score | None:
        """For a plan that was to reach a goal: its steps or agents, and the least number that could do."""
        if self.least_possible is None:
            return None
        n_agents, horizon, _ = self.policy.shape
        count = horizon if self.minimised == "horizon" else n_agents
        return Score(count, self.least_possible, minimise=True)

    @property
    def optimal(self) -> bool:
        """Whether the gap is closed in what was optimised: the user's units, or else `fewest`.

        To earn all that there is by breaking a rule is not optimal.
        """
        return (self.fewest or self.score).optimal and not self.broke_rules

    @property
    def certified(self) -> float:
        """Value over bound, in reward; with 99% confidence if the value was sampled. 1 only if they meet."""
        if self.score.optimal:
            return 1.0
        low = self.value - Z_99 * self.stderr
        # Rewards can agree to the last digit while the distances that they stand for do not.
        return min(low / max(self.upper_bound, low), 1 - 2 * TOLERANCE) if low > 0 else 0.0
