"""The open grid that is laid over an area: cells that suit the sensor, in lanes along the area's sides.

A cell is as wide as the range, so lanes two cells apart touch. A mixed team uses its shortest range, or up to
twice that if those agents do little of the work. The grid is not turned if there is a wind, which blows along
the input's axes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import shapely

from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import Area
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.rules import LEAST_MOVES, MOST_MOVES, longest_journey
from marls_envs.worlds.grid import open_grid
from marls_envs.worlds.tiles import main_range

_LEAST_CELLS_IN_SWATH = 2
_LEAST_CELLS, _MANY_CELLS = 150, 20_000
"""A small area gets finer cells, but not so fine that the way from a far start takes too many."""
_WORTH_TURNING = 0.98


def grid_over_area(setup: Setup, area: Area, starts: np.ndarray | None, radii: list[float]) -> GridMap:
    """An open grid around the area and the `starts` (N, 2), whose cells are no wider than a swath.

    The first start is the centre of a cell. Without any, the lanes are centred on the area.
    """
    radius = min(main_range(radii), 2 * min(radii))
    starts = None if starts is None else area.frame.to_plane(starts)
    cell_size = setup.get("cell_size") or _cell_size(setup, area, starts, radius)
    turn = 0.0 if "wind" in setup else _main_direction(area.shape)  # a wind blows along the input's axes
    down = 1.0 if area.frame.kind == "cells" else -1.0
    cos, sin = math.cos(turn), math.sin(turn)
    axes = cell_size * np.array([[cos, -sin * down], [sin, cos * down]])
    inverse = np.linalg.inv(axes).T
    points = shapely.get_coordinates(area.shape) @ inverse
    low, high = points.min(axis=0), points.max(axis=0)
    if starts is None:
        swath = 2 * radius / cell_size
        anchor = (low + high) / 2 - swath * (np.ceil((high - low) / swath - 1e-6) - 1) / 2
    else:
        points = np.vstack([points, starts @ inverse])
        anchor, low, high = starts[0] @ inverse, points.min(axis=0), points.max(axis=0)
    first, last = np.floor(low - anchor + 1e-6), np.ceil(high - anchor - 1e-6)
    advice = f"raise {option('radius')} or {option('cell_size')}"
    if starts is not None:
        advice += ", or start nearer"
    return open_grid(last - first + 1, np.column_stack([axes, axes @ (anchor + first)]), area.frame, advice)


def _cell_size(setup: Setup, area: Area, starts: np.ndarray | None, radius: float) -> float:
    """A whole number of cells to the swath, so that lanes can lie exactly two ranges apart."""
    whole = shapely.GeometryCollection([area.shape, *([] if starts is None else shapely.points(starts))])
    wanted = math.sqrt(max(area.shape.envelope.area / _LEAST_CELLS, whole.envelope.area / _MANY_CELLS))
    if journey := longest_journey(setup):
        wanted = float(np.clip(wanted, journey / MOST_MOVES, max(journey / LEAST_MOVES, radius / 4)))
    return 2 * radius / max(_LEAST_CELLS_IN_SWATH, math.ceil(2 * radius / wanted))


def _main_direction(shape: Any) -> float:
    """The least turn, in radians, that lines the axes up with the smallest rectangle around a shape."""
    tightest = shapely.oriented_envelope(shape)
    if tightest.area > _WORTH_TURNING * shape.envelope.area:
        return 0.0
    x, y = np.diff(shapely.get_coordinates(tightest)[:2], axis=0)[0]
    return math.remainder(math.atan2(y, x), math.pi / 2)
