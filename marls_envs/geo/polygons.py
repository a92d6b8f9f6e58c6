"""Polygons on a problem's plane, as shapely geometries and as the rings that a `Scene` stores."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import shapely

from marls_envs.geo.geometry import Frame, GridMap

Rings = tuple[tuple[np.ndarray, ...], ...]


class Area(NamedTuple):
    shape: Any
    frame: Frame


def extent_of(grid: GridMap) -> Any:
    """The polygon that the cells fill."""
    rows, columns = grid.free.shape
    return shapely.Polygon(grid.centres(np.array([(0, 0), (0, columns), (rows, columns), (rows, 0)]) - 0.5))


def outline_of(grid: GridMap) -> Any:
    """The polygons that the free cells fill."""
    free = np.pad(grid.free, 1)
    tops, lefts = (np.argwhere(np.diff(free, axis=axis)) - 1.5 for axis in (0, 1))
    edges = np.vstack([tops[:, None] + [(1, 0), (1, 1)], lefts[:, None] + [(0, 1), (1, 1)]])
    faces = shapely.simplify(shapely.get_parts(shapely.polygonize(shapely.linestrings(edges))), 0)
    inside = np.floor(shapely.get_coordinates(shapely.point_on_surface(faces)) + 0.5).astype(np.int64)
    return shapely.transform(shapely.multipolygons(faces[grid.free[tuple(inside.T)]]), grid.centres)


def rings_of(shape: Any, near: GridMap | None = None) -> Rings:
    """Polygons as a `Scene` holds them; with `near`, only those that touch that grid."""
    polygons = shapely.get_parts(shape)
    polygons = polygons[~shapely.is_empty(polygons)]
    if near is not None:
        polygons = polygons[shapely.intersects(polygons, extent_of(near))]
    return tuple(tuple(map(shapely.get_coordinates, shapely.get_rings(each))) for each in polygons)
