"""What it costs to serve points from sites, where the table of all pairs is never made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.geo.lines import StraightLines


@dataclass(frozen=True, eq=False)
class Trips:
    """A trip costs its length up to `far`; or with a `radius`, 0 within it and `far` beyond.

    A point makes its cheapest trip, to a chosen or an `existing` site. Its utility is `1 - cost / far`.
    """

    lines: StraightLines
    far: float
    radius: float | None = None
    existing: tuple[int, ...] = ()

    def cost(self, distance: np.ndarray) -> np.ndarray:
        return np.minimum(distance, self.far) if self.radius is None else self.far * (distance > self.radius)

    def costs(self, sites: ArrayLike) -> np.ndarray:
        """(M,): with these sites open."""
        return self.cost(self.lines.nearest(np.append(self.existing, sites))[1])

    def utilities(self, rows: slice = slice(None)) -> np.ndarray:
        """Rows of the table (A, M), each with the existing sites open."""
        return 1 - np.minimum(self.cost(self.lines[rows]), self.costs([])) / self.far

    def savings(self, sites: ArrayLike, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(K + 1,): the weighted cost that the existing sites save, and then each of `sites` (K,) in turn.

        With it comes each point's cost (M,) at the end.
        """
        order = np.append(self.existing, sites)
        ranks, points, lengths = self.lines.approaches(order)
        after, left = self.cost(lengths), np.full(len(weights), self.far)
        before = np.where(np.diff(points, prepend=-1) != 0, self.far, np.roll(after, 1))
        last = np.diff(points, append=-1) != 0
        left[points[last]] = after[last]
        turns = np.maximum(ranks - len(self.existing) + 1, 0)
        saved = np.bincount(turns, weights[points] * (before - after), len(order) - len(self.existing) + 1)
        return saved, left
