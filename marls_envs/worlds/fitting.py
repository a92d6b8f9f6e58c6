"""Grids fitted to the walls, so that routes can follow them though the cells are as large as a brush."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from marls_envs.geo.geometry import GridMap
from marls_envs.worlds.grid import Clear, GridWorld

_LONGEST_MOVE = 1.06
"""In cells. A move along a slanting wall is longer than one, and every step is timed by the longest."""


class FreeSpace:
    """Where a round robot of this `radius` can be on a `floor`, which is a shape on the plane."""

    def __init__(self, floor: Any, radius: float) -> None:
        self._floor, self._walls, self._radius = floor, floor.boundary, radius * (1 - 1e-7)
        self._room = floor.buffer(-1.004 * radius)  # its arcs are polygons, whose sides cut inside them
        shapely.prepare([self._floor, self._walls, self._room])

    def world(self, grid: GridMap) -> GridWorld:
        """Where the robot cannot stand at a cell's centre, it stands at the nearest place that it can."""
        places = grid.centres(np.moveaxis(np.indices(grid.free.shape), 0, -1))
        centres = shapely.points(places)
        on_floor, clear = shapely.contains(self._floor, centres), np.zeros((3, *grid.free.shape), bool)
        clear[0][on_floor] = ~shapely.dwithin(self._walls, centres[on_floor], self._radius)
        moved = ~clear[0] & shapely.dwithin(self._room, centres, 0.97 * grid.cell_size)
        places[moved] = shapely.get_coordinates(shapely.shortest_line(self._room, centres[moved]))[::2]
        clear[0] |= moved
        for axis, may_move in enumerate(clear[1:]):
            legs = np.stack([places, np.roll(places, -1, axis)], axis=2)
            short = np.linalg.norm(legs[:, :, 0] - legs[:, :, 1], axis=-1) <= _LONGEST_MOVE * grid.cell_size
            short &= clear[0] & np.roll(clear[0], -1, axis)
            may_move[short] = ~shapely.dwithin(self._walls, shapely.linestrings(legs[short]), self._radius)
        return GridWorld(GridMap(on_floor | moved, grid.affine, grid.frame), Clear(*clear), places[clear[0]])
