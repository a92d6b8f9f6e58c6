"""How a policy keeps the rules in an environment, in three figures for tables and curves."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_agents.constraints.compliance import Compliance, compliance
from marls_envs import TeamMDP
from marls_envs.common.validation import checked_number


class ComplianceSummary(NamedTuple):
    """As a `Compliance`, but `home_chance` is the least of any agent."""

    home_chance: float | None
    meetings: float
    kept: bool

    @classmethod
    def of(cls, found: Compliance) -> ComplianceSummary:
        chance = None if found.home_chance is None else float(found.home_chance.min())
        return cls(chance, float(found.meetings), bool(found.kept))

    @classmethod
    def of_table(cls, mdp: TeamMDP, actions: np.ndarray) -> ComplianceSummary:
        """Exact, for `actions` (K, H, S) in the kernels' type."""
        return cls.of(compliance(mdp, actions))

    @classmethod
    def read(cls, home_chance: Any, meetings: Any, kept: Any) -> ComplianceSummary:
        """From a file."""
        chance = None if home_chance is None else checked_number(home_chance, "home_chance", 0, 1)
        return cls(chance, checked_number(meetings, "meetings", 0), kept is True)
