"""Which geographic format a file is in, and how GDAL is kept to that file.

GDAL chooses a driver by a file's name and content, and some drivers follow URLs or open other files. So it
never sees a user's path or folder: only a copy, under a fixed name in an empty folder, of a file whose first
bytes are those of a Shapefile, a GeoPackage or a TIFF, or a table of curves that is written here.

Only the local file that is named is opened, with the parts that its format keeps beside it. URLs, VRTs, KML's
network links, a GeoPackage's views and triggers, and coordinate systems that name files are never followed.
"""

from __future__ import annotations

import importlib
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.inputs.maps.image_maps import is_ros_map, ros_image_path
from marls_envs.inputs.tables.table import source_file
from marls_envs.inputs.text import peek_text, read_bytes, read_chunks, without_gz

SHAPEFILE, ZIPPED, GEOPACKAGE = "Shapefile", "zipped Shapefile", "GeoPackage"
GEOJSON, KML, KMZ, GPX = "GeoJSON", "KML", "KMZ", "GPX"
QGC_PLAN, MISSION_PLANNER = "QGroundControl plan", "Mission Planner file"
GEOTIFF, ASCII_GRID = "GeoTIFF", "ASCII grid"
RASTERS = GEOTIFF, ASCII_GRID

SHAPEFILE_START = b"\0\0\x27\x0a"
_STARTS = {
    SHAPEFILE: (SHAPEFILE_START,),
    GEOPACKAGE: (b"SQLite format 3\0",),
    GEOTIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_TEXTS = {
    QGC_PLAN: re.compile(r'\s*\{.*"(fileType"\s*:\s*"Plan"|geoFence"\s*:\s*\{)', re.DOTALL),
    MISSION_PLANNER: re.compile(r"\s*(#saved by (Mission|APM) Planner|QGC WPL)"),
    GEOJSON: re.compile(r"[\s\x1e]*(\{|\[\s*[{\]])|\s*//.*\n\s*\{"),
    GPX: re.compile(r"\s*(<[?!][^>]*>\s*)*<gpx\b"),
    KML: re.compile(r"\s*<([?!]|[\w:]+\s+[\w:]+\s*=|[\w:]+>(\n\s*)?<|kml>)", re.IGNORECASE),
    ASCII_GRID: re.compile(r"\s*(ncols|nrows)[ \t]+\d+\s+(ncols|nrows)\s", re.IGNORECASE),
}
_BY_SUFFIX = {".shp": SHAPEFILE, ".gpkg": GEOPACKAGE, ".tif": GEOTIFF, ".tiff": GEOTIFF}
_COMPANIONS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".asc": (".prj",),
    ".tif": (".tfw", ".prj"),
    ".tiff": (".tfw", ".prj"),
}
_OSM = re.compile(rb"\W*?(<[?!][^>]*>\s*)*<osm\b|.{6}OSMHeader", re.DOTALL)
_NOT_READ = ".fgb", ".gdb", ".geoparquet", ".gml", ".img", ".mif", ".nc", ".parquet", ".pbf", ".vrt"


def format_of(path: PathLike) -> str | None:
    """The geographic format that the file's content shows. None for anything else, such as a table."""
    file = source_file(path)
    suffix = without_gz(file).suffix.lower()
    if os.path.isfile(file) and _OSM.match(read_bytes(file, 1000, sys.maxsize)):
        advice = f"convert its streets with: ogr2ogr streets.gpkg {file.name} lines"
        raise InputError.at(path, None, f"OpenStreetMap's own format is not read: {advice}")
    if suffix in _NOT_READ and file.exists():
        raise InputError.at(path, None, f"{suffix} is not read: save it as a GeoPackage or a GeoTIFF")
    head = read_bytes(file if file != Path(path) else path, 4096)
    if suffix in (".shx", ".dbf", ".prj", ".cpg") and companion(file, ".shp"):
        raise InputError.at(path, None, f"this is one part of a Shapefile: give {companion(file, '.shp')}")
    if found := next((name for name, starts in _STARTS.items() if head.startswith(starts)), None):
        return found
    if suffix in _BY_SUFFIX:
        raise InputError.at(path, None, f"this is not a {_BY_SUFFIX[suffix]}, whatever its name says")
    if head.startswith(b"PK\x03\x04"):
        return _archive_format(file)
    text = re.sub(r"\A\s*```[\w-]*", "", peek_text(head))
    found = next((name for name, start in _TEXTS.items() if start.match(text)), None)
    if suffix == ".plan" and found == GEOJSON:  # its first keys may be long
        return QGC_PLAN
    return MISSION_PLANNER if suffix in (".poly", ".fen") and found is None else found


def _archive_format(file: Path) -> str | None:
    """None for a workbook. The reader of a damaged archive says what is wrong with it."""
    with suppress(zipfile.BadZipFile, NotImplementedError, ValueError), zipfile.ZipFile(file) as archive:
        names = [name.lower() for name in archive.namelist()]
        if any(name.startswith("xl/") for name in names):
            return None
        if any(name.endswith(".shp") for name in names):
            return ZIPPED
        if any(name.endswith(".kml") for name in names):
            return KMZ
    suffix = file.suffix.lower()
    if suffix.startswith((".xls", ".ods")):
        return None
    return ZIPPED if suffix == ".zip" else KMZ


@contextmanager
def open_archive(file: PathLike, path: PathLike) -> Iterator[zipfile.ZipFile]:
    """Open a zip file that the user knows as `path`, and report any damage that reading it meets."""
    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise InputError.at(path, None, f"the archive is damaged or locked ({error})") from None


def members_named(archive: zipfile.ZipFile, suffix: str) -> list[str]:
    """The members with this suffix, without the hidden twins that macOS adds."""
    pattern = re.compile(rf"(^|/)[^./][^/]*{re.escape(suffix)}$", re.IGNORECASE)
    return [name for name in archive.namelist() if pattern.search(name.replace("\\", "/"))]


def companion(file: Path, suffix: str) -> Path | None:
    """The file of the same name that the format keeps beside this one, such as its `.prj`."""
    names = (without_gz(file).with_suffix(each) for each in (suffix, suffix.upper()))
    return next((name for name in names if name.is_file() and name.stat().st_size), None)


def files_of(path: PathLike) -> list[Path]:
    """Every file that reading this path may open."""
    file = source_file(path)
    if is_ros_map(file):
        return [file, ros_image_path(file)]
    suffixes = _COMPANIONS.get(without_gz(file).suffix.lower(), ())
    return [file, *filter(None, (companion(file, each) for each in suffixes))]


def gis_library(name: str, path: PathLike, what: str) -> Any:
    """Import pyogrio or rasterio. `what` is the work that needs it, as in "reading a GeoTIFF"."""
    try:
        return importlib.import_module(name)
    except ImportError:
        advice = "in marls's own folder, run pip install '.[gis]'"
        raise InputError.at(path, None, f"{what} needs {name}, from the extra gis: {advice}") from None


@contextmanager
def private_copies(files: Iterable[tuple[Path | None, str]] = ()) -> Iterator[Path]:
    """A temporary folder that holds each file, if there is one, under the name beside it."""
    with tempfile.TemporaryDirectory(prefix="marls-") as folder:
        for file, name in files:
            if file is not None:
                try:
                    with Path(folder, name).open("wb") as copy:
                        copy.writelines(read_chunks(file))
                except OSError as error:
                    cause = f"cannot copy it to a temporary folder: {error.strerror}"
                    raise InputError.at(file, None, cause) from None
        yield Path(folder)
