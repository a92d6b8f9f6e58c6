"""A step of an episode with a hidden state, for pictures. Unlike a `GroupSituation`, it holds the truth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Snapshot(NamedTuple):
    """The truth beside what agent 0 believes.

    cells: (K,). in_contact: bool (K,), the agents of agent 0's group.
    true_weights, weights: (R, C), the unseen cells or the targets that there are, and that it expects.
    map: uint8 (R, C), its map. earned: the cells or the detections so far, this step's included.
    """

    step: int
    cells: np.ndarray
    in_contact: np.ndarray
    true_weights: np.ndarray
    map: np.ndarray
    weights: np.ndarray
    earned: int
