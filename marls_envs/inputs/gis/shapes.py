"""GeoJSON geometries as shapely's, and as points: lines and polygons then by their centroids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.wording import counted, listed, quoted

_GEOMETRIES = {"point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon"}


@dataclass(frozen=True)
class Located:
    """N points. A geometry of several points gives a row for each.

    xy: (N, 2). owners: (N,), the geometry of each, from 0. lines, polygons: how many became a centroid.
    """

    xy: np.ndarray
    owners: np.ndarray
    lonlat: bool = False
    lines: int = 0
    polygons: int = 0
    notes: tuple[str, ...] = ()


def locate(geometries: Iterable[Any], path: Label, in_degrees: bool) -> Located:
    """Each geometry is a GeoJSON mapping, a tuple (x, y) or None."""
    places: list[tuple[float, float]] = []
    owners: list[int] = []
    kinds: list[str] = []
    empty = []
    for index, geometry in enumerate(geometries):
        if type(geometry) is tuple:  # a plain point, as nearly all are in a large file
            places.append(geometry)
            owners.append(index)
            continue
        with _blaming(path, index + 1):
            found = _places(geometry, in_degrees, kinds)
        if not found:
            empty.append(index + 1)
        places += found
        owners += [index] * len(found)
    if not places:
        raise InputError.at(path, None, f"no {path.unit} has a geometry")
    if empty:
        warn(f"{path}: left out {counted(len(empty), path.unit)} without a geometry: number {listed(empty)}")
    polygons = sum(kind.endswith("polygon") for kind in kinds)
    return Located(np.array(places), np.array(owners), in_degrees, len(kinds) - polygons, polygons)


def kind_of(item: dict[str, Any]) -> str:
    return str(item.get("type", "")).strip().lower()


def parts_of(geometry: Any, path: Label, number: int) -> list[Any]:
    """The single points, lines and polygons of a geometry that `locate` would take."""
    if type(geometry) is tuple:
        geometry = {"type": "Point", "coordinates": geometry}
    with _blaming(path, number):
        return [_shape(kind, part) for kind, parts in _members(geometry) for part in parts]


def as_shapely(geometries: Iterable[Any], path: Label) -> np.ndarray:
    """(N,): each geometry that `locate` would take as one of shapely's, or None."""
    import shapely

    multi = {
        "point": shapely.MultiPoint,
        "linestring": shapely.MultiLineString,
        "polygon": shapely.MultiPolygon,
    }
    shapes = []
    for number, geometry in enumerate(geometries, 1):
        if type(geometry) is tuple:
            shapes.append(shapely.Point(geometry))
            continue
        with _blaming(path, number):
            members = [
                _shape(kind, parts[0]) if len(parts) == 1 else multi[kind]([_shape(kind, x) for x in parts])
                for kind, parts in _members(geometry)
            ]
        shapes.append(shapely.GeometryCollection(members) if len(members) > 1 else next(iter(members), None))
    return np.array(shapes, dtype=object)


@contextmanager
def _blaming(path: Label, number: int) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, TypeError, IndexError, KeyError, OverflowError, RecursionError) as error:
        cause = str(error) if isinstance(error, InputError) else "its coordinates are not valid"
        raise InputError.at(path, number, cause) from None


def _members(geometry: Any) -> Iterator[tuple[str, Any]]:
    """The kind of each geometry within this one, without its "multi", and the coordinates of its parts."""
    if geometry is None:
        return
    if not isinstance(geometry, dict):
        raise InputError("this is not a feature or a geometry")
    kind = kind_of(geometry)
    if kind == "geometrycollection":
        for member in geometry["geometries"]:
            yield from _members(member)
    elif kind not in _GEOMETRIES:
        raise InputError(f"{quoted(geometry.get('type'))} is not a type of geometry")
    elif (coordinates := geometry["coordinates"]) not in ([], ()):
        yield kind.removeprefix("multi"), coordinates if kind.startswith("multi") else [coordinates]


def _shape(kind: str, coordinates: Any) -> Any:
    """Rings are closed, and too few positions are repeated, so that shapely takes them."""
    import shapely  # plain points never need it

    if kind == "point":
        return shapely.Point(_position(coordinates))
    lines = [list(map(_position, line)) for line in (coordinates if kind == "polygon" else [coordinates])]
    if not all(np.isfinite(line).all() for line in lines):
        raise InputError("its coordinates are not finite numbers")
    outline, *holes = (line + [line[-1]] * ((4 if kind == "polygon" else 2) - len(line)) for line in lines)
    return shapely.Polygon(outline, holes) if kind == "polygon" else shapely.LineString(outline)


def _places(geometry: Any, wraps: bool, reduced: list[str]) -> list[tuple[float, float]]:
    """`reduced` gains the kind of each shape that is taken at its centroid."""
    places: list[tuple[float, float]] = []
    for kind, parts in _members(geometry):
        if kind == "point":
            places += map(_position, parts)
        else:
            reduced.append(kind)
            places.append(_centroid([_shape(kind, part) for part in parts], wraps))
    return places


def _position(position: Any) -> tuple[float, float]:
    if not isinstance(position, list | tuple) or bool in map(type, position):
        raise TypeError
    return float(position[0]), float(position[1])


def _centroid(parts: list[Any], wraps: bool) -> tuple[float, float]:
    import shapely

    whole = parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)
    west, _, east, _ = whole.bounds
    if wraps and east - west > 180:  # longitudes count from the first, so the date line is no edge
        first = shapely.get_coordinates(whole)[0]
        whole = shapely.transform(whole, lambda xy: xy - [360, 0] * np.round((xy - first) / 360))
    ((x, y),) = shapely.get_coordinates(whole.centroid).tolist()
    return x - 360 * round(x / 360) if wraps and abs(west) <= 360 else x, y
