"""Reading areas and zones: from a layer, a raster, or shapes in memory.

All the polygons of a file are joined, and heights are ignored. An outline that crosses itself counts for all
that it encloses, with a warning. A line that is closed, or nearly so, is a boundary, unless it seems to be a
route beside the file's polygons. Other lines and points are left out of an area, and get a radius as zones.

A column `radius`, `buffer` or `clearance` widens any shape. On the Earth it is in metres, unless its cell,
its header or a column `radius_unit` gives a unit. Other columns, such as `setback` or `diameter`, are not
used, and get a warning.

- ED-269 and ED-318 geozones are closed at every height and at all times, unless they have `NO_RESTRICTION`.
  Delete a zone that does not apply. An ED-269 circle's radius is read in metres.
- A QGroundControl `.plan` gives its surveys and corridor scans as the area, or else its inclusion fences.
  Mission Planner's `.poly` and `.fen` serve too. A fence holds even if its file is given only as the area,
  and agents stay within all its inclusion polygons at once.
- The YAML of a Nav2 keep-out mask gives its occupied pixels as zones. Unknown pixels and costs are allowed.
- A shape that is only named as an obstacle or a fence is taken for what its option says, with a warning.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import Label
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.geo.systems import is_wgs84
from marls_envs.inputs.gis.crs import converter, is_on_earth
from marls_envs.inputs.gis.features import Coordinates, Layer, Purpose, as_shapely, warn_of_left_out
from marls_envs.inputs.gis.files import RASTERS, format_of
from marls_envs.inputs.gis.geojson import geojson_layer
from marls_envs.inputs.gis.layers import checked_layer, has_geometry, read_layer
from marls_envs.inputs.gis.outline_columns import read_radii, texts_of
from marls_envs.inputs.gis.pixels import Pixels, read_pixels
from marls_envs.inputs.maps.image_maps import is_ros_map, read_keepout_mask
from marls_envs.inputs.tables.columns import Headers, is_ignored
from marls_envs.inputs.tables.table import is_path


class Outline(NamedTuple):
    """One point, line or polygon, with its feature's number (from 1), radius, name and purpose."""

    shape: Any
    number: int
    radius: str
    name: str = ""
    purpose: Purpose | None = None


class Outlines(NamedTuple):
    """The shapes of one input.

    label: its name, for messages. notes: what was converted. system: from pyproj, if it was from one.
    layer: what they came from, without the columns to ignore.
    """

    parts: list[Outline]
    coordinates: Coordinates
    label: Label
    layer: Layer
    notes: tuple[str, ...] = ()
    system: Any = None

    @property
    def xy(self) -> np.ndarray:
        """(N, 2): every vertex."""
        return shapely.get_coordinates([part.shape for part in self.parts])

    def which(self, parts: Iterable[Outline]) -> str:
        """For a message: `feature 2 ('Pond'), 5`."""
        names = sorted({part.number: part.name for part in parts}.items())
        shown = [f"{number} ({quoted(name)})" if name else number for number, name in names]
        return f"{self.label.unit} {listed(shown)}"


def read_outlines(
    source: Any, name: str, default_crs: Any = None, wanted: Mapping[str, str] | None = None
) -> Outlines:
    """Read the shapes of a layer, of a raster or in memory, in degrees if they have a place on the Earth.

    `name` is for what is not a file. `default_crs`, from pyproj, serves an input that names none.
    """
    layer = _layer(source, name, default_crs, wanted := wanted or {})
    layer = layer._replace(columns={k: v for k, v in layer.columns.items() if not is_ignored(k, wanted)})
    label, crs = layer.label, layer.crs
    radii = read_radii(layer)
    naming = Headers("identifier", "name").best(list(layer.columns))
    names = texts_of(layer.columns[naming]) if naming else [""] * len(radii)
    parts, empty = [], []
    for row, geometry in enumerate(layer.geometries):
        shapes = _single_parts(geometry)
        purpose = layer.purposes[row] if layer.purposes else None
        parts += [Outline(shape, row + 1, radii[row], names[row], purpose) for shape in shapes]
        if not shapes:
            empty.append(row + 1)
    warn_of_left_out(label, empty)
    coordinates = layer.unnamed or ("degrees" if is_on_earth(crs) else "plane")
    found = Outlines(parts, coordinates, label, layer, layer.notes)
    if coordinates != "degrees" or is_wgs84(crs):
        return found
    convert = converter(crs, crs.name, label, found.xy)
    parts = [part._replace(shape=shapely.transform(_dense(part.shape, crs), convert)) for part in parts]
    notes = (*layer.notes, f"{label}: converted from {quoted(crs.name)}")
    return found._replace(parts=parts, notes=notes, system=crs)


def _single_parts(geometry: Any) -> list[Any]:
    if geometry is None or geometry.is_empty:
        return []
    if not hasattr(geometry, "geoms"):
        return [shapely.force_2d(geometry)]
    return [part for member in geometry.geoms for part in _single_parts(member)]


def _dense(shape: Any, crs: Any) -> Any:
    """The shape with short edges, since a long one that is straight in one system is curved in another."""
    return shapely.segmentize(shape, max(200.0, shape.length / 1e4)) if crs.is_projected else shape


def _layer(source: Any, name: str, default_crs: Any, wanted: Mapping[str, str]) -> Layer:
    if is_path(source) and is_ros_map(source):
        closed, affine = read_keepout_mask(source)
        cells = np.argwhere(closed)[:, ::-1]
        mask = Pixels(cells, np.ones(len(cells)), 1, closed.shape, affine, None, True, str(source)).polygons()
        return Layer(np.array([mask]), {}, None, Label(source, "shape"), "plane", purposes=("exclusion",))
    if is_path(source) and format_of(source) in RASTERS:
        pixels = read_pixels(source, default_crs, {}, weighted=False)
        note = f"{source}: its {counted(len(pixels.values), 'pixel')} above 0 are the ground that counts"
        layer = Layer(np.array([pixels.polygons()]), {}, pixels.crs, Label(source, "shape"), notes=(note,))
        return checked_layer(layer, None)
    if is_path(source) or has_geometry(source) or hasattr(source, "columns"):
        return read_layer(source, default_crs, kind="polygon", name=name, wanted=wanted)
    return checked_layer(_in_memory(source, Label(name, "shape")), default_crs)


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
    return Layer(as_shapely(geometries, label), {}, None, label)
