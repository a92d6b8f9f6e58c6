"""How far a route goes, and how often it turns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

STRAIGHT = 0.75
"""A move goes straight on if the squared cosine of its change of heading is this or more: 30 degrees."""


class Travel(NamedTuple):
    """A route's moves between places, its length in straight lines, and its turns.

    Without coordinates, `length` is `moves` and `turns` is None.
    """

    moves: int
    length: float
    turns: int | None


def travel_of(states: np.ndarray, xy: np.ndarray | None) -> Travel:
    """For one agent's `states` (H,), at the places `xy` (S, 2)."""
    passed = states[np.append(True, np.diff(states) != 0)]
    if xy is None:
        return Travel(len(passed) - 1, float(len(passed) - 1), None)
    legs = np.diff(xy[passed], axis=0)
    squares, along = (legs**2).sum(axis=1), (legs[1:] * legs[:-1]).sum(axis=1)
    turns = np.count_nonzero(along * np.abs(along) < STRAIGHT * squares[1:] * squares[:-1])
    return Travel(len(legs), float(np.sqrt(squares).sum()), int(turns))
