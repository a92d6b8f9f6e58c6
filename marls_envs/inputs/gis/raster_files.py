"""Opening a GeoTIFF or an ESRI ASCII grid: where it lies, and its pixels a few rows at a time."""

from __future__ import annotations

import mmap
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError, check_memory
from marls_envs.common.wording import printable, quoted
from marls_envs.inputs.gis.crs import check_self_contained, crs_beside, crs_from_wkt
from marls_envs.inputs.gis.files import GEOTIFF, companion, format_of, gis_library, private_copies
from marls_envs.inputs.nodata import pixel_value
from marls_envs.inputs.tables.table import split_sheet
from marls_envs.inputs.text import read_text

MAX_FILE_PIXELS = 1_000_000_000

_STRIP_PIXELS = 2_000_000
_KEY = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcent(?:er|re)|cellsize|dx|dy|nodata(?:_value)?)[ \t]+(\S+)",
    re.IGNORECASE,
)


class RasterFile(NamedTuple):
    """An open raster.

    shape: (rows, columns). crs: from pyproj, or None. has_legend: each value has a colour of its own.
    affine: (2, 3), from a pixel's (column, row, 1) to its centre; None if the file has no position.
    strips: starts a pass over whole rows (n, columns) from the top, with NaN where there is no data.
    """

    shape: tuple[int, int]
    affine: np.ndarray | None
    crs: Any
    strips: Callable[[], Iterator[np.ndarray]]
    has_legend: bool = False


@contextmanager
def open_raster(path: PathLike) -> Iterator[RasterFile]:
    """Open a GeoTIFF or an ASCII grid. `people.tif:2` names a band."""
    if format_of(path) != GEOTIFF:
        yield _ascii_grid(path)
        return
    rasterio = gis_library("rasterio", path, "reading a GeoTIFF")
    file = Path(split_sheet(path)[0])
    with private_copies([(file, "raster.tif"), (companion(file, ".tfw"), "raster.tfw")]) as folder:
        copy = folder / "raster.tif"
        _check_citations(copy, path)
        try:
            with rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=256 << 20):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # that it has no position
                    source = rasterio.open(copy, driver="GTiff")
                with source:
                    yield _geotiff(source, file, path)
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
            cause = printable(str(error.__cause__ or error).replace(str(copy), file.name))
            raise InputError.at(path, None, f"this GeoTIFF is damaged or cut short: {cause}") from None


def _check_citations(copy: Path, path: PathLike) -> None:
    """Check the definitions of systems that ArcGIS stores as text, before GDAL parses them."""
    with copy.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for citation in re.findall(rb"PE String[^\0]*", content):
            check_self_contained(citation.decode(errors="replace"), path)


def _geotiff(source: Any, file: Path, path: PathLike) -> RasterFile:
    rows, columns = source.shape
    _check_size(rows, columns, path)
    band = _band(source, file, path)
    block = source.count * np.prod(source.block_shapes[band - 1], dtype=float)
    check_memory(8 * block + 64.0 * columns, f"one block of {path}", "save it in tiles")
    if "complex" in source.dtypes[band - 1]:
        raise InputError.at(path, None, "its pixels are complex numbers")
    affine = None
    if not source.transform.is_identity:
        affine = np.reshape(source.transform[:6], (2, 3)) @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]]
    elif source.gcps[0] or source.rpcs:
        raise InputError.at(path, None, "it is placed by control points: warp it to a grid in a GIS")
    crs = crs_from_wkt(source.crs.to_wkt(), path) if source.crs else crs_beside(file, path)

    def strips() -> Iterator[np.ndarray]:
        height = max(_STRIP_PIXELS // columns, 1)
        for top in range(0, rows, height):
            stored = source.read(band, window=((top, min(top + height, rows)), (0, columns)), masked=True)
            yield stored.astype(float).filled(np.nan) * source.scales[band - 1] + source.offsets[band - 1]

    has_legend = source.colorinterp[band - 1].name == "palette"
    return RasterFile((rows, columns), affine, crs, strips, has_legend)


def _band(source: Any, file: Path, path: PathLike) -> int:
    named = split_sheet(path)[1]
    bands = [str(index) for index in source.indexes if source.colorinterp[index - 1].name != "alpha"]
    if named is None and len(bands) == 1:
        return int(bands[0])
    if named in bands:
        return int(str(named))
    if named is not None and named in source.descriptions:
        return int(source.descriptions.index(named)) + 1
    fault = "" if named is None else f"there is no band {quoted(named)}; "
    if source.colorinterp[0].name == "red":
        fault += "it seems to be a picture, and not a grid of amounts; "
    fault += f"its bands run from 1 to {len(bands)}: name one, as in {printable(str(file))}:1"
    raise InputError.at(file, None, fault)


def _check_size(rows: int, columns: int, path: PathLike) -> None:
    if rows * columns > MAX_FILE_PIXELS:
        raise TooLargeError(
            f"{path} has {rows * columns:,} pixels, and the limit is {MAX_FILE_PIXELS:,}: scale it down"
        )


def _ascii_grid(path: PathLike) -> RasterFile:
    text, end = read_text(path), 0
    header: dict[str, float] = {}
    while entry := _KEY.match(text, end):
        end = entry.end()
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        header[key] = _number(entry[2], text.count("\n", 0, end) + 1, path)
    width, height = (header.get(side, header.get("cellsize", np.nan)) for side in ("dx", "dy"))
    left = header.get("xllcenter", header.get("xllcorner", np.nan) + width / 2)
    bottom = header.get("yllcenter", header.get("yllcorner", np.nan) + height / 2)
    sizes = [header.get(key, 0.0) for key in ("nrows", "ncols")]
    is_placed = np.isfinite([left, bottom]).all() and width > 0 and height > 0
    if not (is_placed and all(size > 0 and size.is_integer() for size in sizes)):
        cause = "the header of an ASCII grid needs ncols, nrows, xllcorner, yllcorner and a cellsize above 0"
        raise InputError.at(path, None, cause)
    rows, columns = map(int, sizes)
    _check_size(rows, columns, path)
    affine = np.array([[width, 0, left], [0, -height, bottom + (rows - 1) * height]])
    strips = partial(_ascii_strips, text, end, (rows, columns), header.get("nodata", np.nan), path)
    return RasterFile((rows, columns), affine, crs_beside(Path(path), path), strips)


def _ascii_strips(
    text: str, start: int, shape: tuple[int, int], nodata: float, path: PathLike
) -> Iterator[np.ndarray]:
    """The values after the header. A row may run over several lines, or several rows share one."""
    rows, columns = shape
    first = text.count("\n", 0, start) + 1
    # A header may give a huge no-data value to fewer digits than the rows do.
    tolerance = 1e-6 if abs(nodata) > 1e20 else 0
    held: list[np.ndarray] = []
    widths, count, given = {}, 0, 0
    for number, line in enumerate(text[start:].split("\n"), first):
        if not (cells := line.split()):
            continue
        try:
            held.append(np.array(cells, dtype=float))
        except ValueError:
            held.append(np.array([_number(cell, number, path) for cell in cells]))
        widths[number] = len(cells)
        count += len(cells)
        if count <= rows * columns and (count - given >= _STRIP_PIXELS or count == rows * columns):
            values = np.concatenate(held)
            whole = len(values) // columns * columns
            held, given = [values[whole:]], given + whole
            gaps = np.isclose(values[:whole], nodata, rtol=tolerance, atol=0)
            yield np.where(gaps, np.nan, values[:whole]).reshape(-1, columns)
    odd = next((number for number, width in widths.items() if width != columns), None)
    if count != rows * columns:
        cause = f"it has {count:,} values, and not the {rows:,} rows of {columns:,} that its header promises"
        raise InputError.at(path, odd if len(widths) == rows else None, cause)
    if odd and len(widths) == columns and set(widths.values()) == {rows}:
        warn(
            f"{path}: its lines hold {rows:,} values, and ncols is {columns:,}. Are ncols and nrows swapped?"
        )


def _number(cell: str, line: int, path: PathLike) -> float:
    try:
        return np.nan if cell == "*" else pixel_value(cell)
    except ValueError:
        raise InputError.at(path, line, f"{quoted(cell)} in the grid is not a number") from None
