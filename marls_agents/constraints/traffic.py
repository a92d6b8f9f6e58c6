"""What planners need to know about meetings, whether or not moves can slip."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

Presence = Any
"""Where one agent goes, in a form private to the `Traffic` that made it."""


class Traffic(Protocol):
    def presence(self, agent: int, actions: np.ndarray) -> Presence:
        """Of an agent that follows `actions` (H, S)."""

    def hazards(self, agent: int, others: Sequence[Presence]) -> sparse.csr_array:
        """(H, S*A): the meetings with `others` that taking an action in a state is expected to lead to."""

    def meetings(self, team: Sequence[Presence]) -> float:
        """Of the whole team, in the order of its agents."""
