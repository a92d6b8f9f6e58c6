"""The `Layer` that every reader of vector files returns, and GeoJSON's geometries as shapely's."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.geozones import horizontal_shape
from marls_envs.inputs.tables.frames import FrameTable
from marls_envs.inputs.tables.table import Table, clean_id

_MULTI = {"point": shapely.MultiPoint, "linestring": shapely.MultiLineString, "polygon": shapely.MultiPolygon}

GeometryKind = Literal["point", "line", "polygon"]
Purpose = Literal["survey", "inclusion", "exclusion"]
"""What a format says that a shape is for: to cover, to stay within, or to keep out of."""
Coordinates = Literal["degrees", "usually degrees", "plane", "unknown"]
"""What an input says of itself. GeoJSON without a `crs` is usually in degrees, but may be drawn on a map."""


class Layer(NamedTuple):
    """N features. geometries: (N,), from shapely, with None for a feature that has none.

    columns: N values under each header. label: the input's name, for messages.
    crs: from pyproj; None where the coordinates are plain x and y, or nobody has said what they are.
    unnamed: what is known of the coordinates. `read_layer` clears it if the input or the user names a system.
    purposes: N, or none if the format does not say.
    """

    geometries: np.ndarray
    columns: dict[str, Any]
    crs: Any
    label: Label
    unnamed: Coordinates | None = "unknown"
    notes: tuple[str, ...] = ()
    purposes: tuple[Purpose | None, ...] = ()

    def table(self) -> Table:
        columns = self.columns or {"": [""] * len(self.geometries)}
        return FrameTable(self.label, list(map(clean_id, columns)), list(columns.values()))


def warn_of_left_out(path: PathLike, numbers: Sequence[int], lacking: str = "geometry") -> None:
    """Say that the features with these numbers, if any, are left out."""
    if numbers:
        count = counted(len(numbers), unit_of(path))
        warn(f"{path}: left out {count} without a {lacking}: number {listed(numbers)}")


def kind_of(item: dict[str, Any]) -> str:
    return str(item.get("type", "")).strip().lower()


def as_shapely(geometries: Iterable[Any], path: Label) -> np.ndarray:
    """(N,): each GeoJSON mapping or tuple (x, y) as one of shapely's geometries; None stays None.

    Unlike shapely's own readers, this mends what people get wrong by hand.
    """
    shapes = []
    with np.errstate(all="ignore"):
        for number, geometry in enumerate(geometries, 1):
            try:
                shapes.append(shapely.Point(geometry) if type(geometry) is tuple else _collection(geometry))
            except (ValueError, TypeError, IndexError, KeyError, OverflowError, RecursionError) as error:
                cause = str(error) if isinstance(error, InputError) else "its coordinates are not valid"
                raise InputError.at(path, number, cause) from None
    return np.array(shapes, dtype=object)


def _collection(geometry: Any) -> Any:
    """The simplest of shapely's geometries that holds every part of this one."""
    members = []
    for kind, parts in _members(geometry):
        shapes = [_shape(kind, part) for part in parts]
        members.append(shapes[0] if len(shapes) == 1 else _MULTI[kind](shapes))
    return shapely.GeometryCollection(members) if len(members) > 1 else next(iter(members), None)


def _members(geometry: Any) -> Iterator[tuple[str, Any]]:
    """The kind of each geometry within this one, without its "multi", and the coordinates of its parts."""
    if geometry is None:
        return
    if not isinstance(geometry, dict):
        raise InputError("this is not a feature or a geometry")
    kind = kind_of(geometry := horizontal_shape(geometry))
    if kind == "geometrycollection":
        for member in geometry["geometries"]:
            yield from _members(member)
    elif kind.removeprefix("multi") not in _MULTI:
        raise InputError(f"{quoted(geometry.get('type'))} is not a type of geometry")
    elif (coordinates := geometry["coordinates"]) not in ([], ()):
        yield kind.removeprefix("multi"), coordinates if kind.startswith("multi") else [coordinates]


def _shape(kind: str, coordinates: Any) -> Any:
    """One point, line or polygon. Too few positions are repeated, so that shapely takes them."""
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
