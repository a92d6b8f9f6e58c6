"""Reading areas and zones: from a layer, a raster, or shapes in memory."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.geo.systems import is_wgs84
from marls_envs.inputs.gis.crs import converter
from marls_envs.inputs.gis.files import RASTERS, format_of
from marls_envs.inputs.gis.layers import Layer, geojson_layer, has_geometry, read_layer, settled
from marls_envs.inputs.gis.pixels import read_pixels
from marls_envs.inputs.gis.shapes import as_shapely
from marls_envs.inputs.tables.table import is_path

_RADIUS = re.compile(r"\s*(?:radius|buffer|clearance)(?:[ _(\[]+([a-z]+)[)\]]?)?\s*", re.IGNORECASE)

Coordinates = Literal["degrees", "usually degrees", "plane", "unknown"]
"""What an input says of itself. GeoJSON without a `crs` is usually in degrees, but may be drawn on a map."""


class Outline(NamedTuple):
    """One point, line or polygon. number: its feature's, from 1. radius: as text, with its unit."""

    shape: Any
    number: int
    radius: str


class Outlines(NamedTuple):
    """label: the input's name, for messages. notes: what was converted. system: from pyproj, if from one."""

    parts: list[Outline]
    coordinates: Coordinates
    label: Label
    notes: tuple[str, ...] = ()
    system: Any = None

    @property
    def xy(self) -> np.ndarray:
        """(N, 2): every vertex."""
        return shapely.get_coordinates([part.shape for part in self.parts])


class _Shapes(Label):
    unit = "shape"


def read_outlines(
    source: Any, name: str, default_system: Any = None, wanted: Mapping[str, str] | None = None
) -> Outlines:
    """`name` is for what is not a file. `default_system`, from pyproj, serves an input that names none."""
    layer = _layer(source, name, default_system, wanted or {})
    label, system = layer.label, layer.system
    radii = {header: list(cells) for header, cells in layer.columns.items() if _RADIUS.fullmatch(header)}
    parts, empty = [], []
    for row, geometry in enumerate(layer.geometries):
        shapes = _single_parts(geometry)
        radius = _radius({header: cells[row] for header, cells in radii.items()}, label, row + 1)
        parts += [Outline(shape, row + 1, radius) for shape in shapes]
        empty += [row + 1] * (not shapes)
    if empty:
        warn(
            f"{label}: left out {counted(len(empty), label.unit)} without a geometry: number {listed(empty)}"
        )
    if layer.unnamed is not None:
        return Outlines(parts, layer.unnamed, label, layer.notes)
    found = Outlines(parts, "degrees" if layer.lonlat else "plane", label, layer.notes)
    if not layer.lonlat or is_wgs84(system):
        return found
    convert = converter(system, system.name, label, found.xy)
    parts = [part._replace(shape=shapely.transform(_dense(part.shape, system), convert)) for part in parts]
    notes = (*layer.notes, f"{label}: converted from {quoted(system.name)}")
    return Outlines(parts, "degrees", label, notes, system)


def _single_parts(geometry: Any) -> list[Any]:
    if geometry is None or geometry.is_empty:
        return []
    if not hasattr(geometry, "geoms"):
        return [shapely.force_2d(geometry)]
    return [part for member in geometry.geoms for part in _single_parts(member)]


def _dense(shape: Any, system: Any) -> Any:
    """A long edge that is straight in one system is curved in another."""
    return shapely.segmentize(shape, max(200.0, shape.length / 1e4)) if system.is_projected else shape


def _layer(source: Any, name: str, default_system: Any, wanted: Mapping[str, str]) -> Layer:
    if is_path(source) and format_of(source) in RASTERS:
        pixels = read_pixels(source, default_system, {}, weighted=False)
        note = f"{source}: its {counted(len(pixels.values), 'pixel')} above 0 are the ground that counts"
        return settled(
            Layer(np.array([pixels.polygons()]), {}, pixels.system, _Shapes(source), "unknown", (note,)), None
        )
    if is_path(source) or has_geometry(source) or hasattr(source, "columns"):
        return read_layer(source, default_system, kind="polygon", name=name, wanted=wanted)
    return settled(_in_memory(source, _Shapes(name)), default_system)


def _in_memory(source: Any, label: Label) -> Layer:
    if isinstance(source, Mapping):
        return geojson_layer(json.dumps(source, default=lambda array: np.asarray(array).tolist()), label)
    each = list(source) if isinstance(source, list | tuple | np.ndarray) else [source]
    if each and all(hasattr(shape, "__geo_interface__") for shape in each):
        geometries = [shape.__geo_interface__ for shape in each]
    elif len(each) > 2 and all(np.shape(corner) == (2,) for corner in each):
        geometries = [{"type": "Polygon", "coordinates": [[list(corner) for corner in each]]}]
    else:
        raise ValueError(
            f"{label} must be a file of polygons, shapely geometries, a GeoDataFrame, "
            "or the three or more (x, y) corners of a polygon"
        )
    return Layer(as_shapely(geometries, label), {}, None, label, "unknown")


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
