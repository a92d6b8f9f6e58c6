"""How a policy keeps the rules in an environment, in three figures for tables and curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from marls_agents.constraints.compliance import Compliance, compliance
from marls_envs import TeamMDP
from marls_envs.common.validation import checked_number

_FALSE_ALARMS = 1e-3


class ComplianceSummary(NamedTuple):
    """How well a team keeps the rules, in plain numbers.

    home_chance: the least chance of any agent to be at its end in time; None without ends.
    meetings: the expected number of conflicts, which `conflicts` also gives.
    """

    home_chance: float | None
    meetings: float
    kept: bool

    @property
    def conflicts(self) -> float:
        return self.meetings

    @classmethod
    def of(cls, found: Compliance) -> ComplianceSummary:
        chance = None if found.home_chance is None else float(found.home_chance.min())
        return cls(chance, float(found.conflicts), bool(found.kept))

    @classmethod
    def of_table(cls, mdp: TeamMDP, actions: np.ndarray) -> ComplianceSummary:
        """Exact, for `actions` (K, H, S) in the kernels' type."""
        return cls.of(compliance(mdp, actions))

    @classmethod
    def read(cls, home_chance: Any, meetings: Any, kept: Any) -> ComplianceSummary:
        """From a file."""
        chance = None if home_chance is None else checked_number(home_chance, "home_chance", 0, 1)
        return cls(chance, checked_number(meetings, "meetings", 0), kept is True)


def pooled_compliance(mdp: TeamMDP, found: Sequence[Compliance], episodes: np.ndarray) -> ComplianceSummary:
    """The summary of I instances like `mdp`, whose figures are from `episodes` (I,), or exact where it is 0.

    The rules must be kept on each. But in the few episodes of one instance, a single late return would look
    like too great a risk. So sampled chances are pooled, and one instance counts by itself only if luck
    cannot explain its late returns.
    """
    chances = np.array([[1.0] if each.home_chance is None else each.home_chance for each in found])
    kept = all(each.kept for each, count in zip(found, episodes, strict=True) if count == 0)
    pooled = chances.min(axis=0)
    if episodes.any():
        pooled, late = chances.mean(axis=0), np.rint((1 - chances) * episodes[:, None]).astype(int)
        by_luck = bdtrc(late - 1, episodes[:, None], mdp.rules.risk).min() > _FALSE_ALARMS / late.size
        kept = kept and bool(by_luck)
    overall = Compliance.of(mdp, pooled, float(np.mean([each.conflicts for each in found])))
    return ComplianceSummary.of(overall._replace(kept=kept and overall.kept))
