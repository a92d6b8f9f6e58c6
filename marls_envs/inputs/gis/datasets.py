"""Shapefiles and GeoPackages, which pyogrio reads from a private copy.

Their coordinate systems are read here and kept from GDAL, since a definition can name files to open.
"""

from __future__ import annotations

import re
import shutil
import sqlite3
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import listed, printable, quoted, suggestion
from marls_envs.inputs.gis.crs import crs_beside, crs_from_wkt, system_of
from marls_envs.inputs.gis.features import GeometryKind, Layer
from marls_envs.inputs.gis.files import (
    SHAPEFILE_START,
    companion,
    gis_library,
    members_named,
    open_archive,
    private_copies,
)
from marls_envs.inputs.tables.columns import STEP
from marls_envs.inputs.tables.table import check_rows, source_file, split_sheet
from marls_envs.inputs.text import check_bytes, guess_code_page

_PARTS = ".shp", ".shx", ".dbf", ".prj", ".cpg"
_SHAPE_TYPES = {1: "point", 3: "line", 5: "polygon", 8: "point"}
_KINDS = {"point": "point", "line|curve(?!polygon)": "line", "polygon|surface": "polygon"}
_ANSI = 0x57  # in a .dbf's header: the code page of the machine that wrote it
_UNDEFINED = re.compile(r'\s*(undefined\s*$|\w+\["undefined)', re.IGNORECASE)


def read_shapefile(path: PathLike) -> Layer:
    """Read a `.shp` file and the parts beside it."""
    gis_library("pyogrio", path, "reading a Shapefile")
    file = Path(path)
    parts = [(file, "layer.shp"), *((companion(file, part), f"layer{part}") for part in _PARTS[1:])]
    with private_copies(parts) as folder:
        return _from_parts(folder / "layer.shp", path)


def read_zipped(path: PathLike, kind: GeometryKind | None) -> Layer:
    """Read the Shapefile that the path names, or else the only one, or the only one of this `kind`."""
    gis_library("pyogrio", path, "reading a zipped Shapefile")
    with private_copies() as folder:
        with open_archive(source_file(path), path) as archive:
            notes = _unpack(archive, folder, path, kind)
        return _from_parts(folder / "layer.shp", path)._replace(notes=notes)


def read_geopackage(path: PathLike, kind: GeometryKind | None) -> Layer:
    """Read the layer that the path names, or else the only one, or the only one of this `kind`."""
    gis_library("pyogrio", path, "reading a GeoPackage")
    file = Path(split_sheet(path)[0])
    log = companion(file, file.suffix + "-wal")  # the latest edits, while a GIS has the file open
    with private_copies([(file, "layers.gpkg"), (log, "layers.gpkg-wal")]) as folder:
        copy = folder / "layers.gpkg"
        try:
            views = _keep_plain_tables(copy)
            with closing(sqlite3.connect(copy)) as database, database:
                listing = "SELECT table_name, geometry_type_name, srs_id FROM gpkg_geometry_columns"
                rows = database.execute(listing)
                layers = {str(name): (_kind(str(word)), code) for name, word, code in rows}
                name, notes = _choose({name: each[0] for name, each in layers.items()}, kind, path)
                crs = _stored_crs(database, layers[name][1], path)
                database.execute("DELETE FROM gpkg_spatial_ref_sys")
                database.execute("UPDATE gpkg_geometry_columns SET srs_id = -1")
                database.execute("UPDATE gpkg_contents SET srs_id = -1")
        except (sqlite3.Error, UnicodeDecodeError) as error:
            cause = f"this is not a whole GeoPackage with a layer of features ({printable(str(error))})"
            raise InputError.at(path, None, cause) from None
        if name.casefold() in views:
            cause = f"the layer {quoted(name)} is a query, which is never run"
            raise InputError.at(path, None, f"{cause}: export it as a layer of its own")
        return _read_copy(copy, "GPKG", path, layer=name)._replace(crs=crs, notes=notes)


def read_curves(texts: Sequence[str], path: PathLike) -> np.ndarray:
    """(N,): well-known text with circular arcs, which shapely does not read, as lines and polygons."""
    gis_library("pyogrio", path, "reading curves")
    with private_copies() as folder:
        rows = ('"{}",0\n'.format(" ".join(text.replace('"', "?").split())) for text in texts)
        (folder / "curves.csv").write_text("WKT,n\n" + "".join(rows), "utf-8")
        shapes = _read_copy(folder / "curves.csv", "CSV", path).geometries
    wide = (shapely.area(shapes) > 0) & shapely.is_valid(shapes)  # widened to hold what their chords cut off
    shapes[wide] = shapely.buffer(shapes[wide], 1e-6 * shapely.length(shapes[wide]), join_style="mitre")
    return shapes


def _choose(kinds: Mapping[str, str], wanted: str | None, path: PathLike) -> tuple[str, tuple[str, ...]]:
    """The layer to read, with a note if only its kind of geometry chose it."""
    file, named = split_sheet(path)
    if not kinds:
        raise InputError.at(path, None, "it holds no layer of points, lines or polygons")
    if named is not None:
        alike = [name for name in kinds if name.casefold() == named.casefold().removesuffix(".shp")]
        if named in kinds or len(alike) == 1:
            return named if named in kinds else alike[0], ()
        raise InputError.at(file, None, f"there is no layer {quoted(named)}: {suggestion(named, kinds)}")
    if len(kinds) == 1:
        return next(iter(kinds)), ()
    fitting = [name for name, kind in kinds.items() if wanted is None or kind in (wanted, "shape")]
    if len(fitting) == 1:
        return fitting[0], (f"{path}: read {quoted(fitting[0])}, its only layer of {wanted}s",)
    layers = listed([f"{quoted(name)} ({kind}s)" for name, kind in kinds.items()], 30)
    example = printable(f"{file}:{[*fitting, *kinds][0]}")
    raise InputError.at(path, None, f"it has the layers {layers}: name one, as in {example}")


def _kind(type_name: str) -> str:
    return next((kind for words, kind in _KINDS.items() if re.search(words, type_name.lower())), "shape")


def _unpack(
    archive: zipfile.ZipFile, folder: Path, path: PathLike, kind: GeometryKind | None
) -> tuple[str, ...]:
    """Unpack one Shapefile's parts under our own names, and return any note on which it is."""
    members = {each.filename.replace("\\", "/").casefold(): each for each in archive.infolist()}
    stems = list(dict.fromkeys(name[:-4].replace("\\", "/") for name in members_named(archive, ".shp")))
    if not stems:
        raise InputError.at(path, None, "this archive holds no Shapefile and no KML: unpack it first")
    short = {PurePosixPath(stem).name: stem for stem in stems}
    names = short if len(short) == len(stems) else {stem: stem for stem in stems}
    kinds = {}
    for name, stem in names.items():
        with archive.open(members[f"{stem}.shp".casefold()]) as stream:
            kinds[name] = _SHAPE_TYPES.get(int.from_bytes(stream.read(36)[32:], "little") % 10, "shape")
    name, notes = _choose(kinds, kind, path)
    parts = {part: member for part in _PARTS if (member := members.get(f"{names[name]}{part}".casefold()))}
    check_bytes(path, sum(member.file_size for member in parts.values()), verb="unpacks to")
    for part, member in parts.items():
        with archive.open(member) as packed, open(folder / f"layer{part}", "wb") as stream:
            shutil.copyfileobj(packed, stream)
    return notes


def _from_parts(copy: Path, path: PathLike) -> Layer:
    with copy.open("rb") as stream:
        head = stream.read(100)
    if not head.startswith(SHAPEFILE_START) or 2 * int.from_bytes(head[24:28]) > copy.stat().st_size:
        raise InputError.at(path, None, "this is not a whole Shapefile: its .shp is damaged or cut short")
    if not (index := companion(copy, ".shx")):
        raise InputError.at(path, None, "its .shx file is missing: keep a Shapefile's parts together")
    crs = crs_beside(copy, path)
    copy.with_suffix(".prj").unlink(missing_ok=True)
    encoding = None
    if (attributes := companion(copy, ".dbf")) is None:
        warn(f"{path}: its .dbf file is missing, so it has no columns. Keep a Shapefile's parts together")
    else:
        raw = attributes.read_bytes()
        rows, start, width = (int.from_bytes(raw[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
        if rows != (index.stat().st_size - 100) // 8 or len(raw) < start + rows * width:
            raise InputError.at(path, None, "its .dbf file is damaged, or is that of another Shapefile")
        if not companion(copy, ".cpg"):
            encoding = _dbf_encoding(raw, start, path)
    return _read_copy(copy, "ESRI Shapefile", path, encoding=encoding)._replace(crs=crs)


def _dbf_encoding(raw: bytes, start: int, path: PathLike) -> str | None:
    """The encoding of a `.dbf` whose records begin at `start`, unless GDAL can tell it from the header."""
    names = [raw[at : at + 11].partition(b"\0")[0] for at in range(32, start - 31, 32)]
    text = b"  ".join([*names, raw[start:]])
    with suppress(UnicodeDecodeError):
        return None if text.decode().isascii() else "UTF-8"
    if raw[29] not in (0, _ANSI):
        return None
    foreign = [cell for cell in re.split(rb"[ \0]{2,}", text) if not cell.isascii()]
    encoding = guess_code_page(text, foreign, path, None)
    if raw[29] != _ANSI or encoding != "cp1252":
        warn(
            f"{path} has no .cpg file, so its text is read as {encoding}: "
            f"{quoted(foreign[0].decode(encoding, 'replace').strip())}. If that looks wrong, write the name "
            "of its encoding in a .cpg file beside it"
        )
    return encoding


def _keep_plain_tables(copy: Path) -> set[str]:
    """Remove views, triggers and virtual tables, which run code or read other files. Returns their names."""
    active = "type IN ('view', 'trigger') OR rootpage = 0 OR sql NOT LIKE 'CREATE TABLE%' AND type = 'table'"
    with closing(sqlite3.connect(copy)) as database, database:
        names = database.execute(f"SELECT name FROM sqlite_master WHERE {active}").fetchall()
        database.execute("PRAGMA writable_schema = ON")
        database.execute(f"DELETE FROM sqlite_master WHERE {active}")
    return {str(name).casefold() for (name,) in names}


def _stored_crs(database: sqlite3.Connection, code: Any, path: PathLike) -> Any:
    cursor = database.execute("SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?", [code])
    names = [column[0].lower() for column in cursor.description]
    row = dict(zip(names, cursor.fetchone() or (), strict=False))
    if str(row.get("organization")).upper() in ("EPSG", "ESRI"):
        with suppress(ValueError):
            return system_of(f"{row['organization']}:{row.get('organization_coordsys_id')}")
    texts = [str(row[key]) for key in ("definition_12_063", "definition") if row.get(key)]
    defined = [text for text in texts if not _UNDEFINED.match(text)]
    return crs_from_wkt(defined[0], path) if defined else None


def _read_copy(copy: Path, driver: str, path: PathLike, **options: Any) -> Layer:
    """The features that GDAL finds in the private copy of `path`, without their system."""
    import pyogrio

    usual_step = pyogrio.get_gdal_config_option("OGR_ARC_STEPSIZE")
    pyogrio.set_gdal_config_options(
        {"OGR_ARC_STEPSIZE": "0.25"}
    )  # degrees; chords of 4 would cut into a zone
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of heights, windings and the systems that were taken out
            info = pyogrio.read_info(copy, **options)
            if info["driver"] != driver:
                raise RuntimeError(f"it is in the format {info['driver']}")
            are_points = _kind(str(info["geometry_type"])) == "point" and not STEP.candidates(info["fields"])
            check_rows(Label(path, "feature"), info["features"], are_points)
            meta, keys, shapes, arrays = pyogrio.raw.read(
                copy, force_2d=True, return_fids=True, datetime_as_string=True, **options
            )
            geometries = shapely.from_wkb(shapes, on_invalid="fix")
    except (RuntimeError, UnicodeError, LookupError, shapely.errors.ShapelyError) as error:
        cause = printable(str(error).replace(str(copy), Path(path).name))
        raise InputError.at(path, None, f"it cannot be read: {cause}") from None
    finally:
        pyogrio.set_gdal_config_options({"OGR_ARC_STEPSIZE": usual_step})
    columns: dict[str, Sequence[Any]] = dict(zip(meta["fields"].tolist(), arrays, strict=True))
    if info["fid_column"]:
        columns.setdefault(info["fid_column"], keys)
    return Layer(geometries, columns, None, Label(path, "feature"))
