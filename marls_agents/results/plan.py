"""What a planner returns, and its file format."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marls_agents.policy import Policy
from marls_envs import TeamMDP
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.model.objective import TOLERANCE, Z_99, Objective, Score
from marls_envs.scenarios.stored_problem import problem_from_data, problem_to_data

FORMAT, VERSION = "marls plan", 1


@dataclass(eq=False)
class Plan:
    """A policy with its certificate. Its figures are in reward; `score` has them in the user's units.

    value: the expected return, with `stderr` 0 where it is exact.
    upper_bound: no policy, not even a centrally controlled one, earns more.
    contributions: (K,), what each agent adds to those before it; they sum to `value`.
    mdp: None only in a loaded plan whose reward was Python code.
    details: plain data that is saved with the plan, such as the command that made it.
    measured: the score, from a planner that worked in the user's units. It is preferred to a conversion,
        so whoever changes the policy or the bound must change it too.
    """

    policy: Policy
    value: float
    upper_bound: float
    contributions: np.ndarray
    mdp: TeamMDP | None
    stderr: float = 0.0
    method: str = "plan"
    details: dict[str, Any] = field(default_factory=dict)
    measured: Score | None = None

    @property
    def objective(self) -> Objective:
        return Objective() if self.mdp is None else self.mdp.objective

    @property
    def score(self) -> Score:
        """The value and the bound in the user's units."""
        if self.measured is not None:
            return self.measured
        mdp, sites = self.mdp, None
        if mdp is not None and mdp.scene is not None and mdp.scene.one_shot:
            sites = self.policy.compact(mdp)[np.arange(mdp.n_agents), 0, mdp.starts]
        return self.objective.score(self.value, self.upper_bound, self.stderr, sites)

    @property
    def optimal(self) -> bool:
        """Whether the gap is closed in the user's units."""
        return self.score.optimal

    @property
    def certified(self) -> float:
        """Value over bound, in reward; with 99% confidence if the value was sampled. 1 only if `optimal`."""
        if self.optimal:
            return 1.0
        low = self.value - Z_99 * self.stderr
        # Rewards can agree to the last digit while the distances that they stand for do not.
        return min(low / max(self.upper_bound, low), 1 - 2 * TOLERANCE) if low > 0 else 0.0

    def save(self, path: PathLike) -> None:
        """Write the plan with its problem, atomically."""
        content = {
            "actions": self.policy.compact(),
            "problem": self.mdp and problem_to_data(self.mdp),
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
        }
        write_archive(path, FORMAT, VERSION, content)

    def __repr__(self) -> str:
        figures = f"value={self.value:.6g}, upper_bound={self.upper_bound:.6g}"
        return f"Plan({figures}, certified={self.certified:.1%})"


_PLAIN_FIELDS = "value", "upper_bound", "contributions", "stderr", "method", "details"


def load(path: PathLike) -> Plan:
    """Read what `Plan.save` wrote."""
    return read_archive(path, FORMAT, VERSION, _build)


def _build(content: dict[str, Any], version: int) -> Plan:
    mdp = content["problem"] and problem_from_data(content["problem"])
    policy = Policy(Policy(content["actions"]).compact(mdp))
    plain = {name: content[name] for name in _PLAIN_FIELDS}
    plain |= {name: float(plain[name]) for name in ("value", "upper_bound", "stderr")}
    return Plan(policy=policy, mdp=mdp, **plain)
