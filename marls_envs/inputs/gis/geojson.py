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
from marls_envs.common.limits import MAX_ITEMS
from marls_envs.common.spelling import option
from marls_envs.inputs.gis.crs import fit_degrees, named_crs, system_of, warn_if_degrees
from marls_envs.inputs.gis.features import Layer, as_shapely, kind_of
from marls_envs.inputs.gis.geozones import plain_feature
from marls_envs.inputs.gis.locating import Located, locate, to_degrees
from marls_envs.inputs.tables.cells import StoredNumber
from marls_envs.inputs.tables.columns import quoted_list
from marls_envs.inputs.tables.table import SAMPLE_ROWS, Table, check_rows

_NOT_BLANK = re.compile(r"\S")


class _Feature(NamedTuple):
    """A feature, with a value for each kept property that had been met when it was read."""

    geometry: Any
    values: tuple[Any, ...]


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


@collector_paused()
def geojson_layer(text: str, path: PathLike) -> Layer:
    """The features with all their properties."""
    check_rows(Label(path, "feature"), text.count('"Feature"'))
    file = _Document(text, path, lambda name: True)
    geometries = as_shapely((geometry for geometry, _ in file.features), file.path)
    columns = {name: file.column(name) for name in file.header}
    crs = system_of("4326") if file.crs is None and file.crs_name else file.crs
    return Layer(geometries, columns, crs, file.path, "usually degrees" if file.lonlat else "plane")


def geojson_points(
    text: str, path: PathLike, keep: Callable[[str], bool], default_crs: Any = None
) -> tuple[Located, Table]:
    """The places of the features, and the properties whose names pass `keep`.

    `default_crs` serves a file that names none, and cannot be in degrees.
    """
    count = text.count('"Feature"')
    check_rows(Label(path, "feature"), count, count > MAX_ITEMS and not re.search(r'(?i)step"\s*:', text))
    file = _Document(text, path, keep)
    label, crs, lonlat = file.path, file.crs, file.lonlat
    geometries = [geometry for geometry, _ in file.features]
    if geometries and all(type(each) is tuple for each in geometries):  # as in nearly every large file
        located = Located(np.array(geometries), np.arange(len(geometries)), lonlat)
    else:
        located = locate(as_shapely(geometries, label), label, lonlat, by_centroid=True)
    if not file.crs_name and default_crs is not None and not (lonlat and fit_degrees(located.xy)):
        crs = default_crs
    if crs is None and lonlat and not file.crs_name and 1000 < abs(located.xy).max() < np.inf:
        cause = f"its coordinates are not in degrees, and it has no crs: name its system with {option('crs')}"
        raise InputError.at(label, int(located.owners[abs(located.xy).max(axis=1).argmax()]) + 1, cause)
    if crs is None and not lonlat:
        warn_if_degrees(located.xy, path)
    return located if crs is None else to_degrees(located, crs, label, file.crs_name), file


class _Document(Table):
    """A parsed file, and the table of its properties. Only those that pass `keep` are held past the sample.

    crs_name: empty if it names none. crs: from pyproj, unless it is WGS 84 or unnamed.
    """

    path: Label

    def __init__(self, text: str, path: PathLike, keep: Callable[[str], bool]) -> None:
        self.path, self._keep = Label(path, "feature"), keep
        self._names: dict[str, None] = {}
        self._kept: list[str] = []
        self._first: list[dict[str, Any]] = []
        self._crs_names: dict[str, None] = {}
        root = _decode(text, path, self._shrink)
        member = root.get("crs", "") if isinstance(root, dict) else ""
        items = _items(root, path)
        for item in items:
            self._note_crs(item)
        self.features = [item if isinstance(item, _Feature) else self._feature(item) for item in items]
        self.header = list(self._names)
        self.sample = [[_text(row.get(name)) for name in self.header] for row in self._first]
        # PostGIS names the system in each geometry.
        names = list(dict.fromkeys([*([_crs_name(member)] if member else []), *self._crs_names]))
        self.crs, *others = [named_crs(name, path) for name in names] or [None]
        if any(crs != self.crs for crs in others):
            mixed = quoted_list(names, 3)
            raise self.error(f"its features are in several systems, {mixed}: export it in one")
        self.crs_name = names[0] if names else ""
        # `"crs": null` declares a bare plane.
        self.lonlat = (member is not None or bool(names)) if self.crs is None else self.crs.is_geographic

    def column(self, name: str) -> list[Any]:
        """A kept property of each feature, or None."""
        at = self._kept.index(name)
        return [values[at] if at < len(values) else None for _, values in self.features]

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        names = list(self._names)
        return range(1, len(self.features) + 1), [list(map(_text, self.column(names[at]))) for at in indices]

    def _shrink(self, item: dict[str, Any]) -> Any:
        """Features are cut down as they are parsed: a million whole ones would not fit in memory."""
        is_plain = item.get("type") == "Feature" and "geometry" in item and "crs" not in item
        return self._feature(item) if is_plain else item

    def _note_crs(self, item: Any) -> None:
        if isinstance(item, dict) and item.get("crs"):
            self._crs_names[_crs_name(item["crs"])] = None

    def _feature(self, item: Any) -> _Feature:
        if not isinstance(item, dict) or not ("geometry" in item or kind_of(item) == "feature"):
            return _Feature(item, ())
        geometry, properties = plain_feature(item)
        properties = properties if isinstance(properties, dict) else {}
        if "id" in item:
            properties = {"id": item["id"]} | properties
        if not properties.keys() <= self._names.keys():
            self._kept += [name for name in properties if name not in self._names and self._keep(name)]
            self._names.update(dict.fromkeys(properties))
        if len(self._first) < SAMPLE_ROWS:
            self._first.append(properties)
        if isinstance(geometry, dict) and "crs" in geometry:
            self._note_crs(geometry)
        elif isinstance(geometry, dict) and geometry.get("type") == "Point" and "extent" not in geometry:
            xy = geometry.get("coordinates")
            if type(xy) is list and len(xy) > 1 and type(xy[0]) is type(xy[1]) is float:
                geometry = (xy[0], xy[1])
        return _Feature(geometry, tuple(map(properties.get, self._kept)))


def _decode(text: str, path: PathLike, hook: Callable[[dict[str, Any]], Any]) -> Any:
    """One JSON value, or a list of those that follow each other, as in newline-delimited GeoJSON."""
    text, decoder = text.replace("\x1e", " "), json.JSONDecoder(object_hook=hook)
    values, end = [], 0
    try:
        while start := _NOT_BLANK.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}, column {error.colno}"
        raise InputError.at(path, error.lineno, cause) from None
    except (RecursionError, ValueError):
        raise InputError.at(path, None, "the JSON is nested too deeply, or a number is too long") from None
    return values[0] if len(values) == 1 else values


def _items(root: Any, path: PathLike) -> list[Any]:
    """The features or bare geometries of a document."""
    if isinstance(root, dict) and kind_of(root) == "featurecollection":
        root = root.get("features")
    elif isinstance(root, dict) and not kind_of(root):  # ED-269
        root = root.get("features", root.get("UASZoneList", root.get("ZoneList")))
    elif isinstance(root, tuple) or (isinstance(root, dict) and kind_of(root)):
        root = [root]
    if not isinstance(root, list):
        raise InputError.at(path, None, "not GeoJSON: expected a FeatureCollection, a Feature or a geometry")
    return root


def _crs_name(member: Any) -> str:
    """The name in the legacy `crs` member."""
    properties = member.get("properties") if isinstance(member, dict) else None
    if not isinstance(properties, dict):
        return str(member)
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name", properties.get("href", properties)))


def _text(value: Any) -> str:
    if value is None:
        return ""
    return StoredNumber(value) if type(value) is float else str(value)
