"""The height of the ground on a problem's plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass(frozen=True, eq=False)
class Terrain:
    """Elevations in metres on a square lattice, with NaN where they are unknown.

    heights: (rows, columns). The entry [i, j] lies at `origin + step * (j, i)`.
    """

    heights: np.ndarray
    origin: tuple[float, ...]
    step: float

    def at(self, xy: np.ndarray) -> np.ndarray:
        """(N,): at points (N, 2), by bilinear interpolation. NaN beside a gap, and off the lattice."""
        indices = ((xy - self.origin) / self.step).T[::-1]
        return ndimage.map_coordinates(self.heights, indices, output=float, order=1, cval=np.nan)

    def profile(self, start: np.ndarray, end: np.ndarray, tolerance: float) -> np.ndarray:
        """(N, 3): few points from `start` to `end` whose line stays within `tolerance` of the ground.

        It is Douglas and Peucker's method, with vertical distances. Any gap is returned as a NaN height.
        """
        xy = np.linspace(start, end, int(2 * np.hypot(*(end - start)) / self.step) + 2)
        heights, kept = self.at(xy), [0, len(xy) - 1]
        if np.isnan(heights).any():
            return np.column_stack([xy, heights])
        while (errors := abs(np.interp(range(len(xy)), kept, heights[kept]) - heights)).max() > tolerance:
            kept = sorted([*kept, int(errors.argmax())])
        return np.column_stack([xy, heights])[kept]
