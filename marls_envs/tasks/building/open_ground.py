"""An open grid among no-fly zones, with room to fly round them."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.limits import MAX_STATES
from marls_envs.common.spelling import flag, option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import extent_of
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.maps import describe_grid
from marls_envs.tasks.building.site import read_zones
from marls_envs.worlds.obstacles import Obstacles

_RIMS = 0.1, 0.25, 0.5, 1.0
"""The room that is tried around a grid, as shares of its longer side."""


def open_ground(setup: Setup, grid: GridMap, name: str, area: Any = None) -> tuple[GridMap, Obstacles]:
    """An open grid over `name` with room round its zones, and those. `area`: the shape to cover, if any."""
    zones = read_zones(setup, grid.frame, extent_of(grid) if area is None else area, name)
    if zones is None:
        setup.refuse_unused("robot_radius", f"without {option('map')} or {option('no_fly')}")
    obstacles = Obstacles(None, zones, setup.get("robot_radius", 0.0))
    if zones is not None and zones.dwithin(extent_of(grid).boundary, obstacles.radius + 2 * grid.cell_size):
        grid = _with_way_round(grid, obstacles)
    why = f"no {flag('map')}, so " if area is None else ""
    degrees = np.degrees(np.arctan2(grid.affine[1, 0], grid.affine[0, 0]))
    turn = f", turned by {abs(degrees):.3g}° to follow its sides" if degrees else ""
    setup.note(f"{why}an open grid lies over {name}: {describe_grid(grid)}{turn}")
    return grid, obstacles


def _with_way_round(grid: GridMap, obstacles: Obstacles) -> GridMap:
    """The grid, widened if zones cut it in two and there is a way round them."""
    best, fewest = grid, _count_regions(grid, 0, obstacles)
    for rim in sorted({2 + int(share * max(grid.free.shape)) for share in _RIMS}):
        if fewest == 1 or np.prod(np.array(grid.free.shape) + 2 * rim) > MAX_STATES / 4:
            break
        affine = np.column_stack([grid.affine[:, :2], grid.centres([-rim, -rim])])
        wider = GridMap(np.pad(grid.free, rim, constant_values=True), affine, grid.frame)
        if (count := _count_regions(wider, rim, obstacles)) < fewest:
            best, fewest = wider, count
    return best


def _count_regions(grid: GridMap, rim: int, obstacles: Obstacles) -> int:
    """How many connected regions the cells inside the `rim` belong to."""
    world = obstacles.world(grid)
    within = ((world.cells >= rim) & (world.cells < np.array(grid.free.shape) - rim)).all(axis=1)
    return len(np.unique(world.regions[within])) if within.any() else 1
