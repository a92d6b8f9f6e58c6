"""GeoJSON features as points: points as they are, and lines and polygons by their centroids."""

from __future__ import annotations

import gc
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.tables.numerals import StoredNumber

_GEOMETRIES = {"point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon"}


class _Feature(NamedTuple):
    geometry: Any
    values: tuple[Any, ...]
    """One for each kept property that had been met when this feature was read."""


class _Properties:
    """The names of the properties met so far, and those of them that are kept."""

    def __init__(self, keep: Callable[[str], bool]) -> None:
        self._keep = keep
        self.names: dict[str, None] = {}
        self.kept: list[str] = []

    def values(self, properties: dict[str, Any]) -> tuple[Any, ...]:
        if not properties.keys() <= self.names.keys():
            self.kept += [name for name in properties if name not in self.names and self._keep(name)]
            self.names.update(dict.fromkeys(properties))
        return tuple(map(properties.get, self.kept))

    def columns(self, features: list[_Feature]) -> dict[str, list[str]]:
        return {
            name: [_text(values[index]) if index < len(values) else "" for _, values in features]
            for index, name in enumerate(self.kept)
        }


def _text(value: Any) -> str:
    return StoredNumber(value) if type(value) is float else "" if value is None else str(value)


@dataclass(frozen=True)
class Features:
    """N points. A feature with several points has a row for each, and each holds a `share` of it.

    xy: (N, 2). numbers: (N,), the place of each row's feature in the file, from 1.
    properties: the kept properties as text, N values each. names: the names of all the properties.
    """

    xy: np.ndarray
    lonlat: bool
    numbers: list[int]
    shares: np.ndarray
    properties: dict[str, list[str]]
    names: list[str]
    notes: list[str]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Millions of new containers set off the cycle collector again and again, and JSON has no cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def parse_geojson(text: str, path: PathLike, keep: Callable[[str], bool]) -> Features:
    """Read the features, with the properties whose names pass `keep`."""
    known = _Properties(keep)
    root = _load(text, path, known)
    crs = root.get("crs", "") if isinstance(root, dict) else ""
    if isinstance(root, dict) and _kind(root) == "featurecollection":
        root = root.get("features")
    elif isinstance(root, tuple) or (isinstance(root, dict) and _kind(root)):
        root = [root]
    if not isinstance(root, list):
        raise InputError.at(path, None, "not GeoJSON: expected a FeatureCollection, a Feature or a geometry")
    notes: list[str] = []
    transformer = None if crs is None else _transformer(crs, path)  # `"crs": null` declares a bare plane
    in_degrees = crs is not None and transformer is None
    places: list[tuple[float, float]] = []
    numbers: list[int] = []
    shares: list[float] = []
    owners: list[_Feature] = []
    empty = []
    shapes = 0
    for number, item in enumerate(root, 1):
        feature = item if isinstance(item, _Feature) else _as_feature(item, known)
        if type(feature.geometry) is tuple:  # a plain point, as nearly all are in a large file
            places.append(feature.geometry)
            numbers.append(number)
            shares.append(1.0)
            owners.append(feature)
            continue
        try:
            found = _places(feature.geometry, wraps=in_degrees)
        except (ValueError, TypeError, IndexError, KeyError, OverflowError) as error:
            cause = str(error) if isinstance(error, InputError) else "its coordinates are not valid"
            raise InputError(f"{path}, feature {number}: {cause}") from None
        shapes += isinstance(feature.geometry, dict) and "point" not in _kind(feature.geometry)
        if not found:
            empty.append(number)
        for place in found:
            places.append(place)
            numbers.append(number)
            shares.append(1 / len(found))
            owners.append(feature)
    if not places:
        raise InputError.at(path, None, "no feature has a geometry")
    if empty:
        warn(f"{path}: left out {counted(len(empty), 'feature')} without a geometry: number {listed(empty)}")
    if shapes:
        notes.append(f"{counted(shapes, 'shape')} taken at the centroid")
    xy = np.array(places)
    if transformer is not None:
        xy = np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
        notes.append(f"converted from {quoted(_crs_name(crs))}")
    if len(bad := np.flatnonzero(~np.isfinite(xy).all(axis=1))):
        raise InputError(f"{path}, feature {numbers[bad[0]]}: its coordinates are not finite numbers")
    return Features(
        xy, crs is not None, numbers, np.array(shares), known.columns(owners), list(known.names), notes
    )


def _load(text: str, path: PathLike, known: _Properties) -> Any:
    def shrink(item: dict[str, Any]) -> Any:
        """Features are cut down as they are parsed: a million whole ones would not fit in memory."""
        if item.get("type") == "Feature" and "geometry" in item and "crs" not in item:
            return _as_feature(item, known)
        return item

    try:
        return json.loads(text, object_hook=shrink)
    except json.JSONDecodeError as error:
        raise InputError.at(
            path, error.lineno, f"not valid JSON: {error.msg}, column {error.colno}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError.at(path, None, "the JSON is nested too deeply, or a number is too long") from None


def _kind(item: dict[str, Any]) -> str:
    return str(item.get("type", "")).strip().lower()


def _as_feature(item: Any, known: _Properties) -> _Feature:
    if not isinstance(item, dict) or not ("geometry" in item or _kind(item) == "feature"):
        return _Feature(item, ())
    properties = item.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    if "id" in item:
        properties = {"id": item["id"]} | properties
    geometry = item.get("geometry")
    if isinstance(geometry, dict) and geometry.get("type") == "Point":
        position = geometry.get("coordinates")
        if type(position) is list and len(position) > 1 and type(position[0]) is type(position[1]) is float:
            geometry = (position[0], position[1])
    return _Feature(geometry, known.values(properties))


def _places(geometry: Any, wraps: bool) -> list[tuple[float, float]]:
    if geometry is None:
        return []
    if not isinstance(geometry, dict):
        raise InputError("this is not a feature or a geometry")
    kind = _kind(geometry)
    if kind == "geometrycollection":
        return [place for part in geometry["geometries"] for place in _places(part, wraps)]
    if kind not in _GEOMETRIES:
        raise InputError(f"{quoted(geometry.get('type'))} is not a type of geometry")
    if geometry["coordinates"] == []:
        return []
    parts = geometry["coordinates"] if kind.startswith("multi") else [geometry["coordinates"]]
    if kind.endswith("point"):
        return [_position(part) for part in parts]
    outlines = [(ring, index > 0) for part in parts for index, ring in enumerate(part)]
    if kind.endswith("linestring"):
        outlines = [(part, False) for part in parts]
    return [_centroid(outlines, kind.endswith("polygon"), wraps)]


def _position(position: Any) -> tuple[float, float]:
    if not isinstance(position, list) or any(isinstance(value, bool) for value in position):
        raise TypeError
    return float(position[0]), float(position[1])


def _centroid(outlines: list[tuple[Any, bool]], closed: bool, wraps: bool) -> tuple[float, float]:
    """The centre of area of (ring, is a hole) pairs; without area, the centre of length."""
    anchor = np.array(_position(outlines[0][0][0]))
    by_area, by_length = np.zeros(3), np.zeros(3)  # moments in x and y, then the mass
    with np.errstate(all="ignore"):
        for outline, is_hole in outlines:
            here = np.array([_position(position) for position in outline]) - anchor
            if wraps:  # longitudes count from the anchor, so the date line is no edge
                here[:, 0] -= 360 * np.round(here[:, 0] / 360)
            here, after = (here, np.roll(here, -1, axis=0)) if closed else (here[:-1], here[1:])
            lengths = np.hypot(*(after - here).T)
            by_length += np.append(lengths @ (here + after) / 2, lengths.sum())
            cross = closed * (here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1])
            sign = np.sign(cross.sum()) * (-1 if is_hole else 1)
            by_area += sign * np.append(cross @ (here + after) / 3, cross.sum())
        moments = by_area if by_area[2] > 1e-12 * by_length[2] ** 2 else by_length
        x, y = anchor + (moments[:2] / moments[2] if moments[2] else 0)
        return float(x - 360 * np.round(x / 360) if wraps and abs(anchor[0]) <= 360 else x), float(y)


def _crs_name(crs: Any) -> str:
    properties = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(properties, dict):
        return str(crs)
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name", properties))


def _transformer(crs: Any, path: PathLike) -> Any:
    """The conversion from a legacy `crs` to longitude and latitude, or None where none is needed."""
    name = _crs_name(crs).strip().upper()
    authority, code = name.removeprefix("URN:OGC:DEF:CRS:").partition(":")[0], name.rpartition(":")[2]
    if code in ("", "CRS84", "4326"):
        return None
    import pyproj

    # By code only: a free-form definition can name files for PROJ to open.
    if authority in ("EPSG", "ESRI") and code.isascii() and code.isdigit():
        with suppress(pyproj.exceptions.ProjError):
            return pyproj.Transformer.from_crs(f"{authority}:{code}", "EPSG:4326", always_xy=True)
    raise InputError.at(path, None, f"the crs {quoted(_crs_name(crs))} is unknown: export it as EPSG:4326")
