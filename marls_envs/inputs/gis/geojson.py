"""Reading GeoJSON: as a layer, or as points, which holds less in memory."""

from __future__ import annotations

import gc
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, Label
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.inputs.gis.crs import fit_degrees, named_crs, system_of
from marls_envs.inputs.gis.features import FileOfFeatures, Layer, as_shapely, kind_of
from marls_envs.inputs.gis.locating import Located, locate, to_degrees
from marls_envs.inputs.tables.cells import StoredNumber
from marls_envs.inputs.tables.columns import quoted_list
from marls_envs.inputs.tables.frames import columns_of
from marls_envs.inputs.tables.table import SAMPLE_ROWS, Table

_NOT_BLANK = re.compile(r"\S")


class _Feature(NamedTuple):
    """A feature, with a value for each kept property that had been met when it was read."""

    geometry: Any
    values: tuple[Any, ...]


class _Collector:
    """What is kept of the features while they are parsed, besides their own values."""

    def __init__(self, keep: Callable[[str], bool]) -> None:
        self._keep = keep
        self.names: dict[str, None] = {}
        self.kept: list[str] = []
        self.first: list[dict[str, Any]] = []
        self.crs_names: dict[str, None] = {}

    def note_crs(self, item: dict[str, Any]) -> None:
        if item.get("crs"):
            self.crs_names[_crs_name(item["crs"])] = None

    def values(self, properties: dict[str, Any]) -> tuple[Any, ...]:
        if not properties.keys() <= self.names.keys():
            self.kept += [name for name in properties if name not in self.names and self._keep(name)]
            self.names.update(dict.fromkeys(properties))
        if len(self.first) < SAMPLE_ROWS:
            self.first.append(properties)
        return tuple(map(properties.get, self.kept))


class _Properties(Table):
    """The properties of the features as a table."""

    def __init__(self, path: Label, known: _Collector, features: list[_Feature]) -> None:
        self.path, self.header = path, list(known.names)
        self.sample = [[_text(row.get(name)) for name in self.header] for row in known.first]
        self._kept, self._features = known.kept, features

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        if any(self.header[index] not in self._kept for index in indices):
            raise InputError.at(self.path, None, "name a GeoJSON property by its name, not by a number")
        places = [self._kept.index(self.header[index]) for index in indices]
        return range(1, len(self._features) + 1), [
            [_text(values[at]) if at < len(values) else "" for _, values in self._features] for at in places
        ]


def _text(value: Any) -> str:
    if value is None:
        return ""
    return StoredNumber(value) if type(value) is float else str(value)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the cycle collector, which millions of new containers would set off again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Document(NamedTuple):
    """A parsed file. crs_name: empty if it names none. crs: from pyproj, unless it is WGS 84 or unnamed."""

    features: list[_Feature]
    known: _Collector
    label: Label
    crs_name: str
    crs: Any
    lonlat: bool


@collector_paused()
def geojson_layer(text: str, path: PathLike) -> Layer:
    """The features with all their properties."""
    features, known, label, crs_name, crs, lonlat = _parse(text, path, lambda name: True)
    geometries = as_shapely((geometry for geometry, _ in features), label)
    columns = columns_of([dict(zip(known.kept, values, strict=False)) for _, values in features])
    if crs is None and crs_name:
        crs = system_of("4326")
    return Layer(geometries, columns, crs, label, "usually degrees" if lonlat else "plane")


def geojson_points(
    text: str, path: PathLike, keep: Callable[[str], bool], default_crs: Any = None
) -> tuple[Located, Table]:
    """The places of the features, and the properties whose names pass `keep`.

    `default_crs` serves a file that names none, and cannot be in degrees.
    """
    features, known, label, crs_name, crs, lonlat = _parse(text, path, keep)
    geometries = [geometry for geometry, _ in features]
    if geometries and all(type(each) is tuple for each in geometries):  # as in nearly every large file
        located = Located(np.array(geometries), np.arange(len(geometries)), lonlat)
    else:
        located = locate(as_shapely(geometries, label), label, lonlat, by_centroid=True)
    if not crs_name and default_crs is not None and not (lonlat and fit_degrees(located.xy)):
        crs = default_crs
    if crs is None and lonlat and not crs_name and 1000 < abs(located.xy).max() < np.inf:
        cause = f"its coordinates are not in degrees, and it has no crs: name its system with {option('crs')}"
        raise InputError.at(label, int(located.owners[abs(located.xy).max(axis=1).argmax()]) + 1, cause)
    if crs is not None:
        located = to_degrees(located, crs, label, crs_name)
    return located, _Properties(label, known, features)


def _parse(text: str, path: PathLike, keep: Callable[[str], bool]) -> _Document:
    known = _Collector(keep)
    root = _load(text, path, known)
    member = root.get("crs", "") if isinstance(root, dict) else ""
    if isinstance(root, dict) and kind_of(root) == "featurecollection":
        root = root.get("features")
    elif isinstance(root, tuple) or (isinstance(root, dict) and kind_of(root)):
        root = [root]
    if not isinstance(root, list):
        raise InputError.at(path, None, "not GeoJSON: expected a FeatureCollection, a Feature or a geometry")
    for item in root:
        if isinstance(item, dict):
            known.note_crs(item)
    features = [item if isinstance(item, _Feature) else _as_feature(item, known) for item in root]
    # PostGIS names the system in each geometry.
    names = list(dict.fromkeys([*([_crs_name(member)] if member else []), *known.crs_names]))
    systems = [named_crs(name, path) for name in names] or [None]
    if any(system != systems[0] for system in systems):
        mixed = quoted_list(names, 3)
        raise InputError.at(path, None, f"its features are in several systems, {mixed}: export it in one")
    crs = systems[0]
    # `"crs": null` declares a bare plane.
    lonlat = (member is not None or bool(names)) if crs is None else crs.is_geographic
    return _Document(features, known, FileOfFeatures(path), names[0] if names else "", crs, lonlat)


def _crs_name(member: Any) -> str:
    """The name in the legacy `crs` member."""
    properties = member.get("properties") if isinstance(member, dict) else None
    if not isinstance(properties, dict):
        return str(member)
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name", properties.get("href", properties)))


def _load(text: str, path: PathLike, known: _Collector) -> Any:
    def shrink(item: dict[str, Any]) -> Any:
        """Features are cut down as they are parsed: a million whole ones would not fit in memory."""
        if item.get("type") == "Feature" and "geometry" in item and "crs" not in item:
            return _as_feature(item, known)
        return item

    try:
        return _decode(text.replace("\x1e", " "), json.JSONDecoder(object_hook=shrink))
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}, column {error.colno}"
        raise InputError.at(path, error.lineno, cause) from None
    except (RecursionError, ValueError):
        raise InputError.at(path, None, "the JSON is nested too deeply, or a number is too long") from None


def _decode(text: str, decoder: json.JSONDecoder) -> Any:
    """One value, or a list of those that follow each other, as in newline-delimited GeoJSON."""
    values, end = [], 0
    while start := _NOT_BLANK.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        values.append(value)
    return values[0] if len(values) == 1 else values


def _as_feature(item: Any, known: _Collector) -> _Feature:
    if not isinstance(item, dict) or not ("geometry" in item or kind_of(item) == "feature"):
        return _Feature(item, ())
    properties = item.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    if "id" in item:
        properties = {"id": item["id"]} | properties
    geometry = item.get("geometry")
    if isinstance(geometry, dict) and "crs" in geometry:
        known.note_crs(geometry)
    elif isinstance(geometry, dict) and geometry.get("type") == "Point":
        position = geometry.get("coordinates")
        if type(position) is list and len(position) > 1 and type(position[0]) is type(position[1]) is float:
            geometry = (position[0], position[1])
    return _Feature(geometry, known.values(properties))
