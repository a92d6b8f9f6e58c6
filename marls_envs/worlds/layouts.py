"""Seeded maps to be explored. Each is (size, size), true where free, and all its floor is connected."""

from __future__ import annotations

import numpy as np
import scipy  # its subpackages load on first use

from marls_envs.inputs.maps.coarsening import main_area
from marls_envs.worlds.generators import rooms

_LEAST_CAVE_SHARE = 0.4


def maze(size: int, rng: np.random.Generator) -> np.ndarray:
    """A maze without loops, from a depth-first search. From a size of 12, its passages are 2 cells wide."""
    count = max((size + 1) // (3 if size >= 12 else 2), 1)
    free = np.zeros((2 * count - 1,) * 2, bool)
    free[0, 0], path = True, [(0, 0)]
    while path:
        row, column = path[-1]
        around = (row - 2, column), (row + 2, column), (row, column - 2), (row, column + 2)
        if fresh := [cell for cell in around if min(cell) >= 0 and max(cell) < len(free) and not free[cell]]:
            path.append(ahead := fresh[rng.integers(len(fresh))])
            free[ahead] = free[(row + ahead[0]) // 2, (column + ahead[1]) // 2] = True
        else:
            path.pop()
    widths = np.ones(len(free), int)
    widths[::2] = np.diff(np.arange(count + 1) * (size - count + 1) // count)
    return free.repeat(widths, axis=0).repeat(widths, axis=1)


def caves(size: int, rng: np.random.Generator) -> np.ndarray:
    """The largest cave of a cellular automaton, in which each cell follows most of its neighbourhood."""
    while True:
        free = rng.random((size, size)) < 0.54
        for _ in range(3):
            free = scipy.ndimage.median_filter(free, 3)
        if free.any() and (cave := main_area(free)).mean() >= _LEAST_CAVE_SHARE:
            return cave


def offices(size: int, rng: np.random.Generator) -> np.ndarray:
    """Corridors with a row of offices on each side, and one corridor across them."""
    free, top = np.ones((size + 16, size + 8), bool), 0
    across = int(rng.integers(size // 4, 3 * size // 4 + 1))
    while top < size:
        corridor = top + int(rng.integers(4, 7))
        bottom = corridor + int(rng.integers(6, 9))
        bottom = bottom if bottom + 8 <= size else max(size, bottom)  # no room for another corridor
        for rows, front in (slice(top, corridor), corridor - 1), (slice(corridor + 2, bottom), corridor + 2):
            free[front] = False
            for left, end in (0, across - 1), (across + 3, size):
                while left < end:
                    right = left + int(rng.integers(3, 6))
                    right = right if right < end - 2 else end
                    free[front, rng.integers(left, right)], free[rows, right] = True, False
                    left = right + 1
            free[rows, across + 2] = False
        free[bottom], top = False, bottom + 1
    free[:, across : across + 2] = True
    return main_area(free[:size, :size])


def open_floor(size: int, rng: np.random.Generator) -> np.ndarray:
    return np.ones((size, size), bool)


LAYOUTS = {"rooms": rooms, "maze": maze, "caves": caves, "offices": offices, "open": open_floor}
