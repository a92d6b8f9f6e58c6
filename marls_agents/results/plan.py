"""What a planner returns, and its file format."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marls_agents.policy import Policy
from marls_envs import TeamMDP
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.scenarios.stored_problem import problem_from_data, problem_to_data

FORMAT, VERSION = "marls plan", 1
_Z_99 = 2.326


@dataclass(eq=False)
class Plan:
    """A policy with its certificate. Multiply values by `mdp.reward.scale` for the user's units.

    value: the expected return, with `stderr` 0 where it is exact.
    upper_bound: no policy, not even a centrally controlled one, earns more.
    contributions: (K,), what each agent adds to those before it; they sum to `value`.
    mdp: None only in a loaded plan whose reward was Python code.
    details: plain data that is saved with the plan, such as the command that made it.
    """

    policy: Policy
    value: float
    upper_bound: float
    contributions: np.ndarray
    mdp: TeamMDP | None
    stderr: float = 0.0
    method: str = "plan"
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def certified(self) -> float:
        """The share of the optimum that is proved; with 99% confidence if the value was sampled."""
        if self.upper_bound <= max(self.value, 1e-9) and not self.stderr:
            return 1.0
        return max(0.0, (self.value - _Z_99 * self.stderr) / self.upper_bound)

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
