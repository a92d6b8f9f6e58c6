"""Reading one layer of any local vector file, or of a GeoDataFrame.

A new format needs its signature in `files.format_of`, a function that returns a `Layer`, and a row in
`_READERS`. It then serves as points, areas, zones and streets.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label
from marls_envs.common.files import PathLike
from marls_envs.inputs.gis import files
from marls_envs.inputs.gis.crs import fit_degrees, system_of
from marls_envs.inputs.gis.datasets import read_geopackage, read_shapefile, read_zipped
from marls_envs.inputs.gis.features import GeometryKind, Layer
from marls_envs.inputs.gis.geojson import geojson_layer
from marls_envs.inputs.gis.gpx import read_gpx
from marls_envs.inputs.gis.ground_stations import read_mission_planner, read_qgc_plan
from marls_envs.inputs.gis.kml import read_kml, read_kmz
from marls_envs.inputs.gis.wkt import geometry_column, open_with_geometry, parse_geometries
from marls_envs.inputs.positions import check_positions
from marls_envs.inputs.tables.columns import COORDINATES
from marls_envs.inputs.tables.point_columns import coordinate_columns, could_be_header
from marls_envs.inputs.tables.table import Source, Table, is_path
from marls_envs.inputs.text import read_text

# Each takes the path, and the kind of geometry that is wanted in case the file has several layers.
_READERS: dict[str, Callable[[PathLike, GeometryKind | None], Layer]] = {
    files.SHAPEFILE: lambda path, _: read_shapefile(path),
    files.ZIPPED: read_zipped,
    files.GEOPACKAGE: read_geopackage,
    files.GEOJSON: lambda path, _: geojson_layer(read_text(path), path),
    files.KML: lambda path, _: read_kml(path),
    files.GPX: read_gpx,
    files.KMZ: lambda path, _: read_kmz(path),
    files.QGC_PLAN: lambda path, _: read_qgc_plan(path),
    files.MISSION_PLANNER: lambda path, _: read_mission_planner(path),
}


def has_geometry(frame: Any) -> bool:
    """Whether this is a GeoDataFrame or a GeoSeries. They are read without importing geopandas."""
    return hasattr(getattr(frame, "geometry", None), "geom_type")


def is_layer(source: Source) -> bool:
    """Whether this is a vector file or a GeoDataFrame. A table with a column of WKT is not counted."""
    return files.format_of(source) in _READERS if is_path(source) else has_geometry(source)


def read_layer(
    source: Source,
    default_crs: Any = None,
    *,
    kind: GeometryKind | None = None,
    name: str = "the layer",
    wanted: Mapping[str, str] | None = None,
) -> Layer:
    """Read a vector file, a table with a column of WKT or with coordinates, or a GeoDataFrame.

    `city.gpkg:roads` names a layer. Without a name, it is the only one, or the only one of this `kind`.
    `default_crs`, from pyproj, serves an input that names none. `name` is for what is not a file.
    `wanted` holds the user's column roles, for a table.
    """
    form = files.format_of(source) if is_path(source) else None
    if form in files.RASTERS:
        raise InputError.at(source, None, "this is a raster, and not a layer of points, lines or polygons")
    if form is not None:
        layer = _READERS[form](source, kind)
    elif has_geometry(source):
        layer = _from_frame(source, name)
    else:
        layer = _from_table(source, name, wanted or {}, default_crs)
    return checked_layer(layer, default_crs)


def checked_layer(layer: Layer, default_crs: Any) -> Layer:
    """The layer with the system that it is read in, if it has geometries and they are finite."""
    xy, owners = shapely.get_coordinates(layer.geometries, return_index=True)
    if len(bad := owners[~np.isfinite(xy).all(axis=1)]):
        raise InputError.at(layer.label, int(bad[0]) + 1, "its coordinates are not finite numbers")
    if not len(xy):
        raise InputError.at(layer.label, None, f"no {layer.label.unit} has a geometry")
    if layer.crs is not None:
        return layer._replace(unnamed=None)
    if layer.unnamed == "usually degrees" and fit_degrees(xy):
        return layer._replace(crs=system_of("4326"))
    return layer if default_crs is None else layer._replace(crs=default_crs, unnamed=None)


def _from_frame(frame: Any, name: str) -> Layer:
    shapes = frame.geometry
    keys = [key for key in getattr(frame, "columns", ()) if key != shapes.name]
    columns = {str(key): getattr(frame[key], "array", frame[key]) for key in keys}
    return Layer(np.array(shapes.array, dtype=object), columns, shapes.crs, Label(name))


def _from_table(source: Source, name: str, wanted: Mapping[str, str], default_crs: Any) -> Layer:
    table = open_with_geometry(source, lambda cells: could_be_header(cells, wanted), name, wanted)
    if (index := geometry_column(table)) is None:
        if (named := table.named(COORDINATES, COORDINATES)) or could_be_header(table.header, {}):
            return _from_coordinates(table, coordinate_columns(table, named), default_crs)
        formats = "a Shapefile, a GeoPackage, GeoJSON, KML or KMZ, nor a table with coordinates or WKT"
        raise table.error(f"this is not {formats}: save it as GeoJSON, with a GIS or with ogr2ogr")
    lines, cells = table.columns(range(len(table.header)))
    geometries, crs = parse_geometries(cells[index], table.path, lines)
    columns = {header: cells[at] for at, header in enumerate(table.header) if header and at != index}
    return Layer(geometries, columns, crs, Label(table.path))


def _from_coordinates(table: Table, axes: Mapping[str, int], default_crs: Any) -> Layer:
    """A point for each row, from the columns of the `axes`."""
    others = {f"column {at}": at for at, header in enumerate(table.header) if header}
    records, lonlat = table.all_records({**axes, **others}), "lon" in axes
    pair = ("lon", "lat") if lonlat else ("x", "y")
    xy = np.column_stack(list(map(records.numbers(pair, may_be_missing=pair).__getitem__, pair)))
    known = np.flatnonzero(~np.isnan(xy).any(axis=1))
    points = np.full(len(xy), None, dtype=object)
    if len(known):
        check_positions(xy[known], lonlat, table.path, records.only(known).lines)
        points[known] = shapely.points(xy[known])
    columns = {table.header[at]: records.cells[key] for key, at in others.items() if at not in axes.values()}
    is_wgs84 = lonlat and not (default_crs is not None and default_crs.is_geographic)
    return Layer(points, columns, system_of("4326") if is_wgs84 else None, Label(table.path))
