"""All that a controller is shown during an episode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class GroupSituation(NamedTuple):
    """What a group of n agents that are in contact know at a step, after sensing. The arrays are its own.

    agents, cells: (n,), in the order of the team. masks: bool (n, A).
    map: uint8 (R, C), with the flags of `model.hidden.maps`.
    chances: float32 (T, L, R, C), each target's state; all 0 for one that pays once and is known to be found.
    last_cells, last_steps: (T,), each target's latest known detection, or -1. The three are None in mapping.
    """

    step: int
    agents: np.ndarray
    cells: np.ndarray
    masks: np.ndarray
    map: np.ndarray
    chances: np.ndarray | None = None
    last_cells: np.ndarray | None = None
    last_steps: np.ndarray | None = None
