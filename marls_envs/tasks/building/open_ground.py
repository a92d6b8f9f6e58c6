"""An open grid among no-fly zones, with room to fly round them."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.limits import MAX_STATES
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import extent_of
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.site import read_zones
from marls_envs.worlds.obstacles import Obstacles

_RIMS = 0.1, 0.25, 0.5, 1.0
"""The room that is tried around a grid, as shares of its longer side."""


def open_ground(setup: Setup, grid: GridMap, work: Any, name: str) -> tuple[GridMap, Obstacles]:
    """An open grid over the shape `work`, widened if zones cut it in two and there is a way round them."""
    zones = read_zones(setup, grid.frame, work, name)
    if zones is None:
        setup.refuse_unused("robot_radius", f"without {option('map')} or {option('no_fly')}")
        return grid, Obstacles()
    obstacles = Obstacles(None, zones, setup.get("robot_radius", 0.0))
    if not zones.dwithin(extent_of(grid).boundary, obstacles.radius + 2 * grid.cell_size):
        return grid, obstacles
    best, fewest = grid, _count_regions(grid, 0, obstacles)
    for rim in sorted({2 + int(share * max(grid.free.shape)) for share in _RIMS}):
        if fewest == 1 or np.prod(np.array(grid.free.shape) + 2 * rim) > MAX_STATES / 4:
            break
        wider = _widened(grid, rim)
        if (count := _count_regions(wider, rim, obstacles)) < fewest:
            best, fewest = wider, count
    return best, obstacles


def _widened(grid: GridMap, rim: int) -> GridMap:
    affine = np.column_stack([grid.affine[:, :2], grid.centres([-rim, -rim])])
    return GridMap(np.pad(grid.free, rim, constant_values=True), affine, grid.frame)


def _count_regions(grid: GridMap, rim: int, obstacles: Obstacles) -> int:
    """How many connected regions the cells inside the `rim` belong to."""
    world = obstacles.world(grid)
    within = ((world.cells >= rim) & (world.cells < np.array(grid.free.shape) - rim)).all(axis=1)
    return len(np.unique(world.regions()[within])) if within.any() else 1
