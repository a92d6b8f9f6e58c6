"""Reading areas and zones: from GeoJSON, KML or KMZ, shapely's geometries, or a GeoDataFrame."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.crs import converter, fit_degrees
from marls_envs.inputs.gis.geoframes import has_geometry
from marls_envs.inputs.gis.geojson import parse_features
from marls_envs.inputs.gis.kml import FileOfPlacemarks, is_kmz, parse_kml, unzipped_kml
from marls_envs.inputs.gis.shapes import parts_of
from marls_envs.inputs.tables.table import is_path
from marls_envs.inputs.text import read_text

_RADIUS = re.compile(r"\s*(?:radius|buffer|clearance)(?:[ _(\[]+([a-z]+)[)\]]?)?\s*", re.IGNORECASE)

Coordinates = Literal["degrees", "usually degrees", "plane", "unknown"]
"""What an input says of itself. GeoJSON without a `crs` is usually in degrees, but may be drawn on a map."""


class Outline(NamedTuple):
    """One point, line or polygon. number: its feature's, from 1. radius: as text, with its unit."""

    shape: Any
    number: int
    radius: str


class Outlines(NamedTuple):
    """label: the input's name, for messages. notes: what was converted."""

    parts: list[Outline]
    coordinates: Coordinates
    label: Label
    notes: tuple[str, ...] = ()

    @property
    def xy(self) -> np.ndarray:
        """(N, 2): every vertex."""
        return shapely.get_coordinates([part.shape for part in self.parts])


class _Shapes(Label):
    unit = "shape"


class _Source(NamedTuple):
    """features: each one's GeoJSON geometry and properties. system: from pyproj, if one is named."""

    features: Sequence[tuple[Any, Mapping[Any, Any]]]
    coordinates: Coordinates
    label: Label
    system: Any = None


def read_outlines(source: Any, name: str, default_system: Any = None) -> Outlines:
    """`name` is for what is not a file. `default_system`, from pyproj, serves an input that names none."""
    features, coordinates, label, system = _from_file(source) if is_path(source) else _in_memory(source, name)
    parts, empty = [], []
    for number, (geometry, properties) in enumerate(features, 1):
        shapes = parts_of(geometry, label, number)
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise InputError.at(label, number, "its coordinates are not finite numbers")
        parts += [Outline(shape, number, _radius(properties, label, number)) for shape in shapes]
        empty += [number] * (not shapes)
    if not parts:
        raise InputError.at(label, None, f"no {label.unit} has a geometry")
    if empty:
        warn(
            f"{label}: left out {counted(len(empty), label.unit)} without a geometry: number {listed(empty)}"
        )
    found = Outlines(parts, coordinates, label)
    if system is None and coordinates != "degrees":
        system = None if coordinates == "usually degrees" and fit_degrees(found.xy) else default_system
    if system is None:
        return found
    if system.is_engineering:
        return found._replace(coordinates="plane")
    if system.equals("EPSG:4326", ignore_axis_order=True):
        return found._replace(coordinates="degrees")
    convert = converter(system, system.name, label, found.xy)
    parts = [part._replace(shape=shapely.transform(_dense(part.shape, system), convert)) for part in parts]
    return Outlines(parts, "degrees", label, (f"{label}: converted from {quoted(system.name)}",))


def _dense(shape: Any, system: Any) -> Any:
    """A long edge that is straight in one system is curved in another."""
    return shapely.segmentize(shape, max(200.0, shape.length / 1e4)) if system.is_projected else shape


def _from_file(path: Any) -> _Source:
    if str(path).lower().endswith((".shp", ".gpkg")):
        raise InputError.at(path, None, "export it as GeoJSON or KML, or in Python give its GeoDataFrame")
    text = unzipped_kml(path) if is_kmz(path) else read_text(path)
    if text.lstrip().startswith("<"):
        return _Source(parse_kml(text, path), "degrees", FileOfPlacemarks(path))
    if not text.lstrip().startswith(("{", "[", "//")):
        raise InputError.at(path, None, "this is not GeoJSON, KML or KMZ")
    return _from_geojson(text, path)


def _from_geojson(text: str, path: Any) -> _Source:
    found = parse_features(text, path, lambda name: bool(_RADIUS.fullmatch(name)))
    coordinates: Coordinates = "degrees" if found.crs else "usually degrees" if found.lonlat else "plane"
    return _Source(found.with_properties(), coordinates, found.label, found.system)


def _in_memory(source: Any, name: str) -> _Source:
    if has_geometry(source):
        shapes = [getattr(shape, "__geo_interface__", None) for shape in source.geometry]
        named = [column for column in getattr(source, "columns", ()) if _RADIUS.fullmatch(str(column))]
        rows = source[named].to_dict("records") if named else [{}] * len(shapes)
        return _Source(list(zip(shapes, rows, strict=True)), "unknown", Label(name), source.geometry.crs)
    if isinstance(source, Mapping):
        return _from_geojson(json.dumps(source, default=lambda array: np.asarray(array).tolist()), name)
    each = list(source) if isinstance(source, list | tuple | np.ndarray) else [source]
    if each and all(hasattr(shape, "__geo_interface__") for shape in each):
        return _Source([(shape.__geo_interface__, {}) for shape in each], "unknown", _Shapes(name))
    if len(each) > 2 and all(np.shape(corner) == (2,) for corner in each):
        polygon = {"type": "Polygon", "coordinates": [[list(corner) for corner in each]]}
        return _Source([(polygon, {})], "unknown", _Shapes(name))
    raise ValueError(
        f"{name} must be a GeoJSON, KML or KMZ file, shapely geometries, a GeoDataFrame, "
        "or the three or more (x, y) corners of a polygon"
    )


def _radius(properties: Mapping[Any, Any], label: Label, number: int) -> str:
    """A unit may follow the name, as in `radius_ft`."""
    texts = {
        f"{str(value).strip()} {match[1] or ''}".strip()
        for name, value in properties.items()
        if (match := _RADIUS.fullmatch(str(name))) and str(value).strip() not in ("", "None", "nan", "<NA>")
    }
    if len(texts) > 1:
        raise InputError.at(label, number, f"it has more than one radius: {listed(sorted(texts))}")
    return texts.pop() if texts else ""
