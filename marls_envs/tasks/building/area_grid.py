"""The open grid that is laid over an area: cells that suit the sensor, in lanes along the area's sides."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import shapely

from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import Area
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.rules import LEAST_MOVES, MOST_MOVES, longest_journey

_LEAST_CELLS_IN_SWATH = 2
_LEAST_CELLS, _MANY_CELLS = 150, 20_000
"""A small area gets finer cells, but not so fine that the way from a far start takes too many."""
_WORTH_TURNING = 0.98


def survey_cell_size(setup: Setup, area: Area, starts: np.ndarray | None, radius: float) -> float:
    """A whole number of cells to the swath, so that lanes can lie exactly two ranges apart."""
    whole = (
        area.shape if starts is None else shapely.GeometryCollection([area.shape, *shapely.points(starts)])
    )
    wanted = math.sqrt(max(area.shape.envelope.area / _LEAST_CELLS, whole.envelope.area / _MANY_CELLS))
    if journey := longest_journey(setup):
        wanted = float(np.clip(wanted, journey / MOST_MOVES, max(journey / LEAST_MOVES, radius / 4)))
    return 2 * radius / max(_LEAST_CELLS_IN_SWATH, math.ceil(2 * radius / wanted))


def main_direction(shape: Any) -> float:
    """The least turn, in radians, that lines the axes up with the smallest rectangle around a shape."""
    tightest = shapely.oriented_envelope(shape)
    if tightest.area > _WORTH_TURNING * shape.envelope.area:
        return 0.0
    x, y = np.diff(shapely.get_coordinates(tightest)[:2], axis=0)[0]
    return math.remainder(math.atan2(y, x), math.pi / 2)


def survey_grid(
    area: Area, starts: np.ndarray | None, cell_size: float, radius: float, turn: float
) -> GridMap:
    """Around the area and the plane points `starts`. The first of those is the centre of a cell.

    Without any, the lanes are centred on the area.
    """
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
    columns, rows = np.minimum(last - first + 1, 1e9)
    advice = f"raise {option('radius')} or {option('cell_size')}" + ", or start nearer" * (starts is not None)
    checked_count(int(rows * columns), "the number of cells", MAX_STATES, advice)
    affine = np.column_stack([axes, axes @ (anchor + first)])
    return GridMap(np.ones((int(rows), int(columns)), bool), affine, area.frame)
