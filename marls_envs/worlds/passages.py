"""Cells for a robot that has a size: large ones, but none that shut a door through which it really fits.

A passage counts if it leads more than two cells and two robot widths beyond where the agents can otherwise
get, or if the way round is longer than thirty cells and thirty robot widths.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from marls_envs.common.kernels import kernel
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs.maps.coarsening import KEPT_SHARE, MOST_FREE_CELLS, halved, scaled
from marls_envs.worlds.grid import GridWorld
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import without_hidden

_MOST_SHIFTS = 3
_MOST_FINE_CELLS = 1_000_000
_DEPTH = 2.0
"""A passage is shut if it leads this many cells, and widths of the robot, beyond the grid's reach."""
_DETOUR = 30.0
"""It is also shut if both sides are in reach, but the way round is this many cells and widths long."""


class ShutDoor(NamedTuple):
    """A door that cells shut: the `share` of floor lost, and a `place` there, in input coordinates."""

    share: float
    place: np.ndarray

    def __str__(self) -> str:
        x, y = np.round(self.place, 3)
        if not self.share:
            return f"shut a door at {x:.7g},{y:.7g} that the robot fits through, so it goes a long way round"
        share = f"{self.share:.0%}" if self.share >= 0.01 else "under 1%"
        return f"shut a passage that the robot fits through, to {x:.7g},{y:.7g} and {share} of its floor"


class Passages:
    """Where the robot can get to from the `starts` (N, 2), on the finest grid that is worth planning on."""

    def __init__(self, fine: GridMap, obstacles: Obstacles, starts: np.ndarray | None) -> None:
        self._fine, self._obstacles = fine, obstacles
        self._starts = None if starts is None else fine.frame.to_plane(np.unique(starts, axis=0))
        # The middle of a corridor that is an even number of pixels wide is the centre of no pixel.
        halve = obstacles.radius > fine.cell_size / 2 and 4 * fine.free.sum() <= _MOST_FINE_CELLS
        factor = math.ceil(math.sqrt(fine.free.sum() / _MOST_FINE_CELLS))
        self._halved = halved(fine) if halve else None
        self._finest = obstacles.world(self._halved or (fine if factor == 1 else scaled(fine, factor)))
        self._reached = self.reach(self._finest)

    def in_reach(self, points: np.ndarray, radius: float, walls: GridMap) -> np.ndarray:
        """The plane `points` (N, 2) that the robot senses from the nearest place to which it can drive."""
        places = self._finest.places[self._reached]
        gaps, nearest = scipy.spatial.KDTree(places, balanced_tree=False).query(points)
        near = np.flatnonzero(gaps <= radius)
        pairs = scipy.sparse.csr_array(
            (np.ones(len(near)), (nearest[near], near)), (len(places), len(points))
        )
        return points[without_hidden(pairs, walls, places, points).indices]

    def loss(self, world: GridWorld) -> ShutDoor | None:
        finest, grid = self._finest, world.grid
        if not self._reached.any():
            return None
        # Each place of the finest grid belongs to the nearest state that agents reach on this one.
        reached = np.flatnonzero(self.reach(world))
        positions = finest.grid.positions(world.places[reached])
        corners = np.floor(positions[:, None] + [(0, 0), (0, 1), (1, 0), (1, 1)] + 1e-6).astype(np.int64)
        seeds = finest.state_of[tuple(corners.reshape(-1, 2).clip(0, np.array(finest.state_of.shape) - 1).T)]
        owners, hops = np.full((2, finest.n_states), -1, np.int32)
        owners[seeds[seeds >= 0]] = reached.repeat(4)[seeds >= 0]
        _spread(finest.moves, owners, hops)
        width = max(grid.cell_size, 2 * self._obstacles.radius)
        depths = np.where(hops < 0, np.inf, hops * finest.grid.cell_size)
        lost = self._reached & (depths > _DEPTH * width)
        share = lost.sum() / self._reached.sum()
        # An agent without width fits through every crack, and few of those matter.
        if share > (0 if self._obstacles.radius else 1 - KEPT_SHARE):
            place = int(np.where(lost, depths, 0).argmax())
        elif self._obstacles.radius:
            place = _shortcut(finest.moves, owners, world.moves, int(_DETOUR * width / grid.cell_size))
        else:
            return None
        where = grid.frame.to_input(finest.places[place])
        return None if place < 0 else ShutDoor(float(share), where)

    def best_grid(self, factor: int, accept: Callable[[GridMap], bool]) -> tuple[GridMap, ShutDoor | None]:
        """Cells of `factor` pixels or fewer that lose nothing; failing that, those that lose least."""
        tried: list[tuple[float, int, GridMap, ShutDoor]] = []
        for grid in self._candidates(max(factor, 1)):
            if (loss := self.loss(self._obstacles.world(grid))) is not None:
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
        if self._halved is not None and self._halved.free.sum() <= MOST_FREE_CELLS:
            yield self._halved

    def reach(self, world: GridWorld) -> np.ndarray:
        """(S,): the regions of the starts, or else the largest."""
        if not world.n_states:
            return np.zeros(0, bool)
        regions = world.regions
        if self._starts is None:
            return regions == np.bincount(regions).argmax()
        states = [self._obstacles.state_near(world, start) for start in self._starts]
        return np.isin(regions, regions[[state for state in states if state is not None]])


# A breadth-first search from the states that have an owner, which hands it on.
@kernel
def _spread(moves: np.ndarray, owners: np.ndarray, hops: np.ndarray) -> None:
    queue, done, count = np.empty(len(moves), np.int32), 0, 0
    for state in range(len(moves)):
        if owners[state] >= 0:
            queue[count], hops[state] = state, 0
            count += 1
    while done < count:
        state = queue[done]
        for ahead in moves[state]:
            if owners[ahead] < 0:
                owners[ahead], hops[ahead], queue[count] = owners[state], hops[state] + 1, ahead
                count += 1
        done += 1


# A fine state whose owner is over `most` coarse moves from that of its neighbour, or -1.
@kernel
def _shortcut(fine: np.ndarray, owners: np.ndarray, coarse: np.ndarray, most: int) -> int:
    queue, hops = np.empty((2, len(coarse)), np.int32)
    marks, search = np.zeros(len(coarse), np.int64), 0
    for state in range(len(fine)):
        for neighbour in fine[state]:
            source, goal = owners[state], owners[neighbour]
            if not 0 <= source < goal:
                continue
            search += 1
            queue[0], hops[0], marks[source], done, count = source, 0, search, 0, 1
            while done < count and marks[goal] != search and hops[done] < most:
                for ahead in coarse[queue[done]]:
                    if marks[ahead] != search:
                        marks[ahead], queue[count], hops[count] = search, ahead, hops[done] + 1
                        count += 1
                done += 1
            if marks[goal] != search:
                return state
    return -1
