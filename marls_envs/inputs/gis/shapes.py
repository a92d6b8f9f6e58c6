"""GeoJSON geometries as shapely's. Unlike shapely's own readers, these mend what people get wrong by hand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label
from marls_envs.common.wording import quoted

_GEOMETRIES = {"point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon"}


def kind_of(item: dict[str, Any]) -> str:
    return str(item.get("type", "")).strip().lower()


def as_shapely(geometries: Iterable[Any], path: Label) -> np.ndarray:
    """(N,): each GeoJSON mapping or tuple (x, y) as one of shapely's geometries; None stays None."""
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
    if kind == "point":
        return shapely.Point(_position(coordinates))
    lines = [list(map(_position, line)) for line in (coordinates if kind == "polygon" else [coordinates])]
    if not all(np.isfinite(line).all() for line in lines):
        raise InputError("its coordinates are not finite numbers")
    outline, *holes = (line + [line[-1]] * ((4 if kind == "polygon" else 2) - len(line)) for line in lines)
    return shapely.Polygon(outline, holes) if kind == "polygon" else shapely.LineString(outline)


def _position(position: Any) -> tuple[float, float]:
    if not isinstance(position, list | tuple) or bool in map(type, position):
        raise TypeError
    return float(position[0]), float(position[1])
