"""What a moving agent must keep clear of: the map's walls at their own resolution, and no-fly zones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from marls_envs.common.kernels import kernel
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import extent_of
from marls_envs.worlds.grid import Clear, GridWorld, values_at

_LEGS = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])
"""In the order of `Clear`: standing, down and right."""
_CELLS_SEARCHED = 4
_ROUNDING = 1e-9
_EXPORT_METRES = 0.1
"""Mission files round their degrees."""


@dataclass(frozen=True, eq=False)
class Obstacles:
    """What a robot of this `radius` keeps clear of: `walls`, their map's edge, and the shapely `zones`."""

    walls: GridMap | None = None
    zones: Any = None
    radius: float = 0.0

    def __bool__(self) -> bool:
        return self.zones is not None or (self.walls is not None and self.radius > 0)

    def world(self, grid: GridMap) -> GridWorld:
        """The grid, whose axes must be those of `walls`, with only the cells and moves that keep clear."""
        if not self:
            return GridWorld(grid)
        cells, clear = np.argwhere(grid.free), Clear(*np.zeros((3, *grid.free.shape), bool))
        kept = np.ones((len(_LEGS), len(cells)), bool)
        if self.walls is not None and self.radius > 0:
            scale = grid.cell_size / self.walls.cell_size
            pixels = self.walls.positions(grid.centres([0, 0])) + scale * cells
            for leg, each in zip(_LEGS, kept, strict=True):
                self._drop_near_walls(pixels, scale * leg, each)
        if self.zones is not None:
            self._drop_near_zones(grid, cells, kept)
        for table, each in zip(clear, kept, strict=True):
            table[grid.free] = each
        return GridWorld(grid, clear)

    def in_zone(self, point: np.ndarray) -> bool:
        return self.zones is not None and bool(shapely.contains_xy(self.zones, *point))

    def fits_at(self, point: np.ndarray) -> bool:
        """Whether the robot, at a plane point, is its radius from every wall and zone."""
        kept = np.array([self.zones is None or self.zones.distance(shapely.Point(point)) >= self.radius])
        if self.walls is not None and self.radius > 0:
            self._drop_near_walls(self.walls.positions(point[None]), _LEGS[0], kept)
        return bool(kept[0])

    def state_near(self, world: GridWorld, point: np.ndarray) -> int | None:
        """The nearest state in plain view of a plane point, unless that is shut in and another is as near."""
        size, regions, centres = world.grid.cell_size, world.regions, world.places
        distances = np.linalg.norm(centres - point, axis=1)
        near = np.flatnonzero(distances <= _CELLS_SEARCHED * size + 2 * self.radius)
        near = near[self._nothing_between(point, centres[near])]
        if not len(near):
            return None
        near = near[distances[near] <= distances[near].min() + size]
        return int(near[np.lexsort((distances[near], -np.bincount(regions)[regions[near]]))[0]])

    def _nothing_between(self, point: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(N,): whether the line from a plane point to each of `ends` (N, 2) meets no wall and no zone."""
        kept = np.ones(len(ends), bool)
        if self.zones is not None:
            lines = shapely.linestrings(np.stack(np.broadcast_arrays(point, ends), axis=1))
            kept &= ~shapely.crosses(lines, self.zones)
        if (walls := self.walls) is not None:
            count = 2 + int(4 * np.linalg.norm(ends - point, axis=1).max(initial=0) / walls.cell_size)
            kept &= values_at(walls.free, walls, np.linspace(point, ends, count)).all(axis=0)
        return kept

    @cached_property
    def _walls_before(self) -> np.ndarray:
        assert self.walls is not None
        return np.pad(np.cumsum(~self.walls.free, axis=1, dtype=np.int32), ((0, 0), (1, 0)))

    def _drop_near_walls(self, pixels: np.ndarray, leg: np.ndarray, kept: np.ndarray) -> None:
        """`kept` (N,) is for legs from `pixels` (N, 2), down or to the right by `leg` (2,)."""
        assert self.walls is not None
        radius = max(self.radius / self.walls.cell_size - 1e-7, _ROUNDING)
        _keep_off_walls(self._walls_before, np.ascontiguousarray(pixels), leg, radius, kept)

    def _drop_near_zones(self, grid: GridMap, cells: np.ndarray, kept: np.ndarray) -> None:
        """`kept` (3, N) is for each of the legs from `cells` (N, 2)."""
        gap, rounding = self.radius + zone_margin(grid), _ROUNDING * grid.cell_size
        zones = self.zones.intersection(extent_of(grid).buffer(gap + 2 * grid.cell_size))
        shapely.prepare(zones)
        near = shapely.contains_xy(zones.buffer(1.1 * (gap + grid.cell_size)), *grid.centres(cells).T)
        for leg, each in zip(_LEGS, kept, strict=True):
            doubtful = np.flatnonzero(near & kept[0] & each)
            ends = grid.centres(cells[doubtful, None] + [_LEGS[0], leg])
            shapes = shapely.linestrings(ends) if leg.any() else shapely.points(ends[:, 0])
            each[doubtful] = ~shapely.dwithin(zones, shapes, max(gap - rounding, rounding))


def zone_margin(grid: GridMap) -> float:
    """What routes keep from zones, for a long leg's bow and the rounding of degrees."""
    if grid.frame.kind != "lonlat":
        return 0.0
    return _EXPORT_METRES + min(grid.frame.bow(max(grid.free.shape) * grid.cell_size), grid.cell_size)


# A wall in a row that is `gap` away from a leg is too near if it is within sqrt(radius^2 - gap^2) along that
# row. before[r, c] counts the walls in row r before column c.
@kernel
def _keep_off_walls(
    before: np.ndarray, starts: np.ndarray, move: np.ndarray, radius: float, kept: np.ndarray
) -> None:
    rows, columns = before.shape[0], before.shape[1] - 1
    for leg in range(len(kept)):
        top, left = starts[leg, 0], starts[leg, 1]
        bottom, right = top + move[0], left + move[1]
        if min(top, left, rows - 1 - bottom, columns - 1 - right) + 0.5 < radius:
            kept[leg] = False
            continue
        for row in range(max(int(top - radius), 0), min(int(bottom + radius) + 2, rows)):
            gap = max(top - row - 0.5, row - 0.5 - bottom, 0.0)
            if gap < radius:
                reach = math.sqrt(radius**2 - gap**2) + 0.5
                first, end = max(math.floor(left - reach) + 1, 0), min(math.ceil(right + reach), columns)
                if before[row, end] > before[row, first]:
                    kept[leg] = False
                    break
