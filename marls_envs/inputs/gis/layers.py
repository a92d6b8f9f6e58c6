"""One layer of any local vector file, or of a GeoDataFrame: its geometries, its columns and its system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.geo.systems import is_wgs84
from marls_envs.inputs.gis import datasets, files
from marls_envs.inputs.gis.crs import converter, fit_degrees, system_of
from marls_envs.inputs.gis.files import FileOfFeatures, format_of
from marls_envs.inputs.gis.geojson import collector_paused, parse_features
from marls_envs.inputs.gis.kml import FileOfPlacemarks, parse_kml, unzipped_kml
from marls_envs.inputs.gis.shapes import as_shapely
from marls_envs.inputs.gis.wkt import geometry_column, open_with_geometry, parse_geometries
from marls_envs.inputs.tables.frames import FrameTable
from marls_envs.inputs.tables.table import Source, Table, clean_id, is_path, split_sheet
from marls_envs.inputs.text import read_text

Kind = Literal["point", "line", "polygon"]


class Layer(NamedTuple):
    """N features. geometries: (N,), from shapely, with None for a feature that has none.

    columns: N values under each header. label: the input's name, for messages.
    system: from pyproj; None where the coordinates are plain x and y, or nobody has said what they are.
    unnamed: what is known where the input names no system. GeoJSON is usually in degrees.
    """

    geometries: np.ndarray
    columns: dict[str, Any]
    system: Any
    label: Label
    unnamed: Literal["usually degrees", "plane", "unknown"] | None = None
    notes: tuple[str, ...] = ()

    @property
    def lonlat(self) -> bool:
        """Whether `in_degrees` gives longitude and latitude."""
        return self.system is not None and not self.system.is_engineering

    def table(self) -> Table:
        columns = self.columns or {"": [""] * len(self.geometries)}
        return FrameTable(self.label, list(map(clean_id, columns)), list(columns.values()))

    def in_degrees(self) -> np.ndarray:
        """The geometries on WGS 84. Without a place on the Earth, they are as they were."""
        if not self.lonlat or is_wgs84(self.system):
            return self.geometries
        xy = shapely.get_coordinates(self.geometries)
        return shapely.transform(self.geometries, converter(self.system, self.system.name, self.label, xy))


def has_geometry(frame: Any) -> bool:
    """Whether this is a GeoDataFrame or a GeoSeries. They are read without importing geopandas."""
    return hasattr(getattr(frame, "geometry", None), "geom_type")


def is_layer(source: Source) -> bool:
    """Whether this is a vector file or a GeoDataFrame. A table with a column of WKT is not counted."""
    return format_of(source) in files.VECTORS if is_path(source) else has_geometry(source)


def read_layer(
    source: Source,
    default_system: Any = None,
    *,
    kind: Kind | None = None,
    name: str = "the layer",
    wanted: Mapping[str, str] | None = None,
) -> Layer:
    """Read a Shapefile, a GeoPackage, GeoJSON, KML, a table with a column of WKT, or a GeoDataFrame.

    `city.gpkg:roads` names a layer. Without a name, it is the only one, or the only one of this `kind`.
    `default_system`, from pyproj, serves an input that names none. `name` is for what is not a file.
    `wanted` holds the user's column roles, for a table.
    """
    form = format_of(source) if is_path(source) else None
    if form == files.GEOJSON:
        layer = geojson_layer(read_text(source), source)
    elif form in (files.KML, files.KMZ):
        layer = _from_kml(source, form)
    elif form in files.VECTORS:
        layer = _from_dataset(source, form, kind)
    elif form is not None:
        raise InputError.at(source, None, "this is a raster, and not a layer of points, lines or polygons")
    else:
        layer = _from_frame(source, name) if has_geometry(source) else _from_table(source, name, wanted or {})
    return settled(layer, default_system)


def settled(layer: Layer, default_system: Any) -> Layer:
    """With finite coordinates, and with the system that it is read in."""
    xy, owners = shapely.get_coordinates(layer.geometries, return_index=True)
    if len(bad := owners[~np.isfinite(xy).all(axis=1)]):
        raise InputError.at(layer.label, int(bad[0]) + 1, "its coordinates are not finite numbers")
    if not len(xy):
        raise InputError.at(layer.label, None, f"no {layer.label.unit} has a geometry")
    if layer.system is not None:
        return layer._replace(unnamed=None)
    if layer.unnamed == "usually degrees" and fit_degrees(xy):
        return layer._replace(system=system_of("4326"))
    return layer if default_system is None else layer._replace(system=default_system, unnamed=None)


@collector_paused()
def geojson_layer(text: str, path: PathLike) -> Layer:
    found = parse_features(text, path, lambda name: True)
    geometries = as_shapely((geometry for geometry, _ in found.features), found.label)
    system = found.system or (system_of("4326") if found.crs else None)
    columns = _columns([properties for _, properties in found.with_properties()])
    return Layer(geometries, columns, system, found.label, "usually degrees" if found.lonlat else "plane")


def _from_kml(path: PathLike, form: str) -> Layer:
    file, folder = split_sheet(path)
    placemarks = parse_kml(unzipped_kml(file) if form == files.KMZ else read_text(file), path, folder)
    label = FileOfPlacemarks(path)
    geometries = as_shapely((geometry for geometry, _ in placemarks), label)
    return Layer(geometries, _columns([data for _, data in placemarks]), system_of("4326"), label)


def _from_dataset(path: PathLike, form: str, kind: Kind | None) -> Layer:
    if form == files.SHAPEFILE:
        found = datasets.read_shapefile(path)
    else:
        found = (datasets.read_zipped if form == files.ZIPPED else datasets.read_geopackage)(path, kind)
    notes = [f"{path}: read {quoted(found.layer)}, its only layer of {kind}s"] * bool(found.layer)
    return Layer(found.geometries, found.columns, found.system, FileOfFeatures(path), "unknown", tuple(notes))


def _from_frame(frame: Any, name: str) -> Layer:
    shapes = frame.geometry
    keys = [key for key in getattr(frame, "columns", ()) if key != shapes.name]
    columns = {str(key): getattr(frame[key], "array", frame[key]) for key in keys}
    return Layer(np.array(shapes.array, dtype=object), columns, shapes.crs, Label(name), "unknown")


def _from_table(source: Source, name: str, wanted: Mapping[str, str]) -> Layer:
    table = open_with_geometry(source, lambda cells: False, name, wanted)
    with table.blaming_header():
        if (index := geometry_column(table, wanted)) is None:
            raise ValueError(
                "this is not a Shapefile, a GeoPackage, GeoJSON, KML or KMZ, nor a table with a column of WKT"
            )
    lines, cells = table.columns(range(len(table.header)))
    geometries, system = parse_geometries(cells[index], table.path, lines)
    columns = {header: cells[at] for at, header in enumerate(table.header) if header and at != index}
    return Layer(geometries, columns, system, Label(table.path), "unknown")


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    headers = dict.fromkeys(header for row in rows for header in row)
    return {header: [row.get(header) for row in rows] for header in headers}
