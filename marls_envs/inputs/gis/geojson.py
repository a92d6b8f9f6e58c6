"""GeoJSON features: as they are, or as points with their properties as a table."""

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
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.gis.crs import crs_name, fit_degrees, named_system
from marls_envs.inputs.gis.files import FileOfFeatures
from marls_envs.inputs.gis.locating import Located, locate, to_degrees
from marls_envs.inputs.gis.shapes import as_shapely, kind_of
from marls_envs.inputs.tables.cells import StoredNumber
from marls_envs.inputs.tables.table import SAMPLE_ROWS, Table

_NOT_BLANK = re.compile(r"\S")


class _Feature(NamedTuple):
    geometry: Any
    values: tuple[Any, ...]
    """One for each kept property that had been met when this feature was read."""


class _Collector:
    """What is kept of the features while they are parsed, besides their own values."""

    def __init__(self, keep: Callable[[str], bool]) -> None:
        self._keep = keep
        self.names: dict[str, None] = {}
        self.kept: list[str] = []
        self.first: list[dict[str, Any]] = []
        self.systems: dict[str, None] = {}

    def meet_system(self, item: dict[str, Any]) -> None:
        if item.get("crs"):
            self.systems[crs_name(item["crs"])] = None

    def values(self, properties: dict[str, Any]) -> tuple[Any, ...]:
        if not properties.keys() <= self.names.keys():
            self.kept += [name for name in properties if name not in self.names and self._keep(name)]
            self.names.update(dict.fromkeys(properties))
        if len(self.first) < SAMPLE_ROWS:
            self.first.append(properties)
        return tuple(map(properties.get, self.kept))


class _Properties(Table):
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
    return StoredNumber(value) if type(value) is float else "" if value is None else str(value)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Millions of new containers set off the cycle collector again and again, and JSON has no cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Features(NamedTuple):
    """crs: the name of the system, if there is one. system: from pyproj, unless it is WGS 84 or unnamed."""

    features: list[_Feature]
    known: _Collector
    label: Label
    crs: str
    system: Any
    lonlat: bool

    def with_properties(self) -> list[tuple[Any, dict[str, Any]]]:
        kept = self.known.kept
        return [(geometry, dict(zip(kept, values, strict=False))) for geometry, values in self.features]


def parse_geojson(
    text: str, path: PathLike, keep: Callable[[str], bool], default_system: Any = None
) -> tuple[Located, Table]:
    """The places of the features, and the properties whose names pass `keep`.

    `default_system` serves a file that names none, and cannot be in degrees.
    """
    features, known, label, crs, system, lonlat = parse_features(text, path, keep)
    geometries = [geometry for geometry, _ in features]
    if geometries and all(type(each) is tuple for each in geometries):  # as in nearly every large file
        located = Located(np.array(geometries), np.arange(len(geometries)), lonlat)
    else:
        located = locate(as_shapely(geometries, label), label, lonlat, by_centroid=True)
    if not crs and default_system is not None and not (lonlat and fit_degrees(located.xy)):
        system, crs = default_system, default_system.name
    if system is None and lonlat and not crs and 1000 < abs(located.xy).max() < np.inf:
        cause = f"its coordinates are not in degrees, and it has no crs: name its system with {option('crs')}"
        raise InputError.at(label, int(located.owners[abs(located.xy).max(axis=1).argmax()]) + 1, cause)
    if system is not None:
        located = to_degrees(located, system, label, crs)
    return located, _Properties(label, known, features)


def parse_features(text: str, path: PathLike, keep: Callable[[str], bool]) -> Features:
    known = _Collector(keep)
    root = _load(text, path, known)
    crs = root.get("crs", "") if isinstance(root, dict) else ""
    if isinstance(root, dict) and kind_of(root) == "featurecollection":
        root = root.get("features")
    elif isinstance(root, tuple) or (isinstance(root, dict) and kind_of(root)):
        root = [root]
    if not isinstance(root, list):
        raise InputError.at(path, None, "not GeoJSON: expected a FeatureCollection, a Feature or a geometry")
    for item in root:
        if isinstance(item, dict):
            known.meet_system(item)
    features = [item if isinstance(item, _Feature) else _as_feature(item, known) for item in root]
    # PostGIS names the system in each geometry.
    names = list(dict.fromkeys([*([crs_name(crs)] if crs else []), *known.systems]))
    systems = [named_system(name, path) for name in names] or [None]
    if any(system != systems[0] for system in systems):
        mixed = listed([quoted(name) for name in names], 3)
        raise InputError.at(path, None, f"its features are in several systems, {mixed}: export it in one")
    label, system = FileOfFeatures(path), systems[0]
    # `"crs": null` declares a bare plane.
    in_degrees = (crs is not None or bool(names)) if system is None else system.is_geographic
    return Features(features, known, label, names[0] if names else "", system, in_degrees)


def _load(text: str, path: PathLike, known: _Collector) -> Any:
    def shrink(item: dict[str, Any]) -> Any:
        """Features are cut down as they are parsed: a million whole ones would not fit in memory."""
        if item.get("type") == "Feature" and "geometry" in item and "crs" not in item:
            return _as_feature(item, known)
        return item

    try:
        return _decode(text.replace("\x1e", " "), json.JSONDecoder(object_hook=shrink))
    except json.JSONDecodeError as error:
        raise InputError.at(
            path, error.lineno, f"not valid JSON: {error.msg}, column {error.colno}"
        ) from None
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
        known.meet_system(geometry)
    elif isinstance(geometry, dict) and geometry.get("type") == "Point":
        position = geometry.get("coordinates")
        if type(position) is list and len(position) > 1 and type(position[0]) is type(position[1]) is float:
            geometry = (position[0], position[1])
    return _Feature(geometry, known.values(properties))
