"""Cells for a robot that has a size: large ones, but none that shut a door through which it really fits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from marls_envs.inputs.maps.coarsening import KEPT_SHARE, MOST_FREE_CELLS, halved, scaled
from marls_envs.model.geometry import GridMap
from marls_envs.tasks.worlds.grid import GridWorld
from marls_envs.tasks.worlds.obstacles import Obstacles

_MOST_SHIFTS = 3
_DEPTH = 2.0
"""A passage is shut if it leads this many cells, and widths of the robot, beyond the grid's reach."""


class Loss(NamedTuple):
    """share: of the places that the robot can get to. place: the deepest of them, in input coordinates."""

    share: float
    place: np.ndarray

    def __str__(self) -> str:
        x, y = np.round(self.place, 3)
        share = f"{self.share:.0%}" if self.share >= 0.01 else "under 1%"
        return f"shut a passage that the robot fits through, to {x:.7g},{y:.7g} and {share} of its floor"


class Passages:
    """Where the robot can get to from the `starts` (N, 2), on the finest grid that is worth planning on."""

    def __init__(self, fine: GridMap, obstacles: Obstacles, starts: np.ndarray | None) -> None:
        self._fine, self._obstacles = fine, obstacles
        self._starts = None if starts is None else fine.frame.to_plane(np.unique(starts, axis=0))
        # The middle of a corridor that is an even number of pixels wide is the centre of no pixel.
        halve = obstacles.radius > fine.cell_size / 2 and 4 * fine.free.sum() <= MOST_FREE_CELLS
        self._finest = obstacles.world(halved(fine) if halve else fine)
        self._reached = self._reach(self._finest)

    def loss(self, grid: GridMap) -> Loss | None:
        finest, world = self._finest, self._obstacles.world(grid)
        if not self._reached.any():
            return None
        points = grid.centres(world.cells[self._reach(world)])
        corners = np.floor(finest.grid.positions(points)[:, None] + [(0, 0), (0, 1), (1, 0), (1, 1)] + 1e-6)
        corners = corners.astype(np.int64).reshape(-1, 2).clip(0, np.array(finest.state_of.shape) - 1)
        states = finest.state_of[tuple(corners.T)]
        depths = np.full(finest.n_states, np.inf)
        if (states >= 0).any():
            depths = finest.hops_from(states[states >= 0]) * finest.grid.cell_size
        lost = self._reached & (depths > _DEPTH * max(grid.cell_size, 2 * self._obstacles.radius))
        share = lost.sum() / self._reached.sum()
        # An agent without width fits through every crack, and few of those matter.
        if share <= (0 if self._obstacles.radius else 1 - KEPT_SHARE):
            return None
        deepest = finest.cells[np.where(lost, depths, 0).argmax()]
        return Loss(float(share), grid.frame.to_input(finest.grid.centres(deepest)))

    def best_grid(self, factor: int, accept: Callable[[GridMap], bool]) -> tuple[GridMap, Loss | None]:
        """Cells of `factor` pixels or fewer that lose nothing; failing that, those that lose least."""
        tried: list[tuple[float, int, GridMap, Loss]] = []
        for grid in self._candidates(max(factor, 1)):
            if (loss := self.loss(grid)) is not None:
                tried.append((loss.share, len(tried), grid, loss))
            elif accept(grid):
                return grid, None
        return min(tried)[2:] if tried else (self._fine, None)

    def _candidates(self, factor: int) -> Iterator[GridMap]:
        """From coarse to fine. Whether a row of centres runs through a door depends on their shift too."""
        fine, first = self._fine, factor
        while factor >= 1 and (factor == first or fine.free.sum() / factor**2 <= MOST_FREE_CELLS):
            shifts = np.unique(np.arange(_MOST_SHIFTS) * factor // _MOST_SHIFTS).tolist()
            yield from (scaled(fine, factor, (down, right)) for down in shifts for right in shifts)
            factor = min(factor - 1, round(factor * 0.85))
        if self._finest.grid is not fine:
            yield self._finest.grid

    def _reach(self, world: GridWorld) -> np.ndarray:
        """(S,): the regions of the starts, or else the largest."""
        if not world.n_states:
            return np.zeros(0, bool)
        regions = world.regions()
        if self._starts is None:
            return regions == np.bincount(regions).argmax()
        states = [self._obstacles.state_near(world, start, regions) for start in self._starts]
        return np.isin(regions, regions[[state for state in states if state is not None]])
