"""Geometries as points: a line or a polygon by one point that stands for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError, unit_of
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, quoted
from marls_envs.geo.systems import is_wgs84
from marls_envs.inputs.gis.crs import converter, warn_if_degrees
from marls_envs.inputs.gis.features import warn_of_left_out


@dataclass(frozen=True)
class Located:
    """N points. A geometry of several points gives a row for each.

    xy: (N, 2). owners: (N,), the geometry of each, from 0. polygons: how many became a point.
    crs: from pyproj, if they were converted from one.
    """

    xy: np.ndarray
    owners: np.ndarray
    lonlat: bool = False
    polygons: int = 0
    notes: tuple[str, ...] = ()
    crs: Any = None


def locate(
    geometries: np.ndarray,
    path: PathLike,
    in_degrees: bool,
    numbers: Sequence[int] | None = None,
    by_centroid: bool = False,
) -> Located:
    """The points of shapely's geometries or None (N,), which messages know by their `numbers`.

    A polygon is taken at its centroid, unless that lies outside it, and a line at its midpoint. With
    `by_centroid`, which is the rule for GeoJSON, each shape or member of a collection is at its centroid.
    """
    empty = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    if empty.all():
        raise InputError.at(path, None, f"no {unit_of(path)} has a geometry")
    numbers = numbers or range(1, len(geometries) + 1)
    warn_of_left_out(path, [numbers[row] for row in np.flatnonzero(empty).tolist()])
    owners = np.flatnonzero(~empty)
    shapes = geometries[owners]
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    if by_centroid and is_collection.any():
        members, within = shapely.get_parts(shapes[is_collection], return_index=True)
        owners = np.append(owners[~is_collection], owners[is_collection][within])
        order = np.argsort(owners, kind="stable")
        shapes, owners = np.append(shapes[~is_collection], members)[order], owners[order]
    dimensions, notes = shapely.get_dimensions(shapes), ()
    if (wide := dimensions > 0).any():
        with np.errstate(all="ignore"):
            shapes[wide], notes = _representatives(shapes[wide], in_degrees, by_centroid)
    xy, within = shapely.get_coordinates(shapes, return_index=True)
    return Located(xy, owners[within], in_degrees, int((dimensions == 2).sum()), notes)


def to_degrees(located: Located, crs: Any, path: PathLike, name: str = "") -> Located:
    """Convert from a pyproj system. One that is not tied to the Earth stays a plane."""
    if crs.is_engineering or is_wgs84(crs):
        return replace(located, lonlat=not crs.is_engineering)
    name = name or crs.name
    xy = converter(crs, name, path, located.xy)(located.xy)
    notes = (*located.notes, f"converted from {quoted(name)}")
    return replace(located, xy=xy, lonlat=True, notes=notes, crs=crs)


def placed(located: Located, crs: Any, path: PathLike) -> Located:
    """Convert to degrees; or without a system, warn if the points look like degrees already."""
    if crs is not None:
        return to_degrees(located, crs, path)
    warn_if_degrees(located.xy, path)
    return located


def _representatives(shapes: np.ndarray, wraps: bool, by_centroid: bool) -> tuple[np.ndarray, Any]:
    """A point (N,) for each line or polygon (N,), and the notes that say which."""
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero(wraps & (east - west > 180)):
        # Longitudes count from the first, so the date line is no edge.
        first = shapely.get_coordinates(shapes[row])[0]
        shapes[row] = shapely.transform(
            shapes[row], lambda xy, at=first: xy - [360, 0] * np.round((xy - at) / 360)
        )
    points = shapely.centroid(shapes)
    is_polygon = shapely.get_dimensions(shapes) == 2
    outside = is_polygon & ~shapely.intersects_xy(shapes, shapely.get_x(points), shapely.get_y(points))
    polygons, lines, strays = int(is_polygon.sum()), int((~is_polygon).sum()), int(outside.sum())
    notes = []
    if by_centroid:
        aside = f", which for {strays:,} lies outside the polygon" if strays else ""
        notes.append(f"{counted(len(shapes), 'shape')} taken at the centroid{aside}")
    else:
        is_line = ~is_polygon & (shapely.get_type_id(shapes) != shapely.GeometryType.GEOMETRYCOLLECTION)
        points[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
        moved = outside | ~(is_polygon | is_line)
        points[moved] = shapely.point_on_surface(shapes[moved])
        if polygons:
            aside = f", or a point within for the {strays:,} that it lies outside" if strays else ""
            count = counted(polygons, "polygon")
            notes.append(f"{count} taken at a representative point: the centroid{aside}")
        if lines:
            notes.append(f"{counted(lines, 'line')} taken at the midpoint")
    x, y = shapely.get_x(points), shapely.get_y(points)
    if wraps:
        x = np.where(abs(west) <= 360, x - 360 * np.round(x / 360), x)
    return shapely.points(x, y), tuple(notes)
