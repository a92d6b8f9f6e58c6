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
from marls_envs.inputs.gis.kml import read_kml, read_kmz
from marls_envs.inputs.gis.wkt import geometry_column, open_with_geometry, parse_geometries
from marls_envs.inputs.tables.table import Source, is_path
from marls_envs.inputs.text import read_text

# Each takes the path, and the kind of geometry that is wanted in case the file has several layers.
_READERS: dict[str, Callable[[PathLike, GeometryKind | None], Layer]] = {
    files.SHAPEFILE: lambda path, _: read_shapefile(path),
    files.ZIPPED: read_zipped,
    files.GEOPACKAGE: read_geopackage,
    files.GEOJSON: lambda path, _: geojson_layer(read_text(path), path),
    files.KML: lambda path, _: read_kml(path),
    files.KMZ: lambda path, _: read_kmz(path),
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
    """Read a Shapefile, a GeoPackage, GeoJSON, KML, a table with a column of WKT, or a GeoDataFrame.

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
        layer = _from_table(source, name, wanted or {})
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


def _from_table(source: Source, name: str, wanted: Mapping[str, str]) -> Layer:
    table = open_with_geometry(source, lambda cells: False, name, wanted)
    if (index := geometry_column(table)) is None:
        formats = "a Shapefile, a GeoPackage, GeoJSON, KML or KMZ"
        raise table.error(f"this is not {formats}, nor a table with a column of WKT")
    lines, cells = table.columns(range(len(table.header)))
    geometries, crs = parse_geometries(cells[index], table.path, lines)
    columns = {header: cells[at] for at, header in enumerate(table.header) if header and at != index}
    return Layer(geometries, columns, crs, Label(table.path))
