"""Reading a raster of probabilities: a GeoTIFF, an ASCII grid, `.npy`, a matrix in text, or an array.

A `.npy` file is never unpickled. In text, a title and the row and column numbers that pandas writes are left
out.

`--targets` takes both points and rasters. An array of shape (M, 2) is points, and so is text with a header.
Other text of up to twelve columns that looks like ids and coordinates is an error until its columns are
named; save such a raster as `.npy`.
"""

from __future__ import annotations

import csv
import os
import re
import tokenize
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_ITEMS, TooLargeError
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.gis.crs import is_on_earth
from marls_envs.inputs.gis.pixels import read_pixels
from marls_envs.inputs.nodata import NoDataScan, pixel_value
from marls_envs.inputs.tables.point_columns import could_be_header
from marls_envs.inputs.tables.table import SAMPLE_ROWS, source_file
from marls_envs.inputs.text import check_file, peek_text, read_bytes, read_text

MAX_PIXELS = 5 * MAX_ITEMS

_HEAD_BYTES = 500_000
_WIDEST_TABLE = 12
"""A table of points without a header has no more columns."""


class Raster(NamedTuple):
    """A grid of probabilities.

    values: (rows, columns), with row 0 at the top, and 0 where there was no data.
    affine: (2, 3), from a pixel's (column, row, 1) to its centre, if the file says where it lies.
    system: that of those coordinates, from pyproj, if they have a place on the Earth.
    """

    values: np.ndarray
    name: str
    affine: np.ndarray | None = None
    system: Any = None


class _MatrixFormat(NamedTuple):
    """How a matrix is written.

    first: the index of its first line of values. numbered, indexed: its columns, and its rows, are numbered.
    """

    separator: str
    first: int
    numbered: bool
    indexed: bool


def is_npy(path: PathLike) -> bool:
    return read_bytes(source_file(path), 6) == b"\x93NUMPY" or str(path).lower().endswith((".npy", ".npz"))


def read_npy(path: PathLike) -> np.ndarray:
    """Read an array of plain numbers. Nothing is ever unpickled."""
    check_file(path)
    try:
        array = np.lib.format.open_memmap(os.fspath(path), mode="r")
    except (ValueError, OSError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError):
        cause = "this is not a whole array of numbers: save one with numpy.save"
        raise InputError.at(path, None, cause) from None
    if array.dtype.kind not in "biuf":
        raise InputError.at(path, None, f"it holds {array.dtype}, and not plain numbers")
    _check_size(array.size, path)
    return np.array(array, dtype=float)


def read_georaster(path: PathLike, default_crs: Any, wanted: Mapping[str, str]) -> Raster:
    """Read a GeoTIFF or an ESRI ASCII grid. `default_crs` serves a file that names none."""
    pixels = read_pixels(path, default_crs, wanted)
    values, affine, side = pixels.as_grid(MAX_PIXELS)
    if side > 1:
        warn(f"{path} has too many pixels to take one by one, so they are merged {side} by {side}")
    crs = pixels.crs if is_on_earth(pixels.crs) else None
    return Raster(values, str(path), affine if pixels.is_placed else None, crs)


def raster_of(array: Any, name: str) -> Raster | None:
    """The array as a raster; or None if it is not a matrix, or is (M, 2) and so holds points."""
    if np.ndim(array) != 2 or np.shape(array)[1] == 2:
        return None
    rows, columns = np.shape(array)
    _check_size(rows * columns, name)
    try:
        values = np.ma.filled(np.ma.asarray(array).astype(float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers") from None
    if columns in (3, 4) and rows > 4 * columns and not _sums_to_one(values):
        raise ValueError(
            f"{name} has shape {values.shape}, which could be points or a raster. Give points as (x, y) "
            "pairs with their weights apart, and a raster this narrow as probabilities that sum to 1"
        )
    return _probabilities(values, name)


def read_matrix(path: PathLike) -> Raster | None:
    """Read a matrix in text; or None unless it is all numbers, in a shape that points would not have."""
    head = peek_text(read_bytes(source_file(path), _HEAD_BYTES))
    if _find_layout(head.split("\n")[:SAMPLE_ROWS]) is None:
        return None
    lines = read_text(path).split("\n")
    if (layout := _find_layout(lines[:SAMPLE_ROWS])) is None:
        return None
    numbered = [(at, line) for at, line in enumerate(lines, 1) if at > layout.first and line.strip(" ")]
    width = len(_cells(numbered[0][1], layout.separator))
    _check_size(width * len(numbered), path)
    try:
        values = np.array([_row(line, at, layout, width, path) for at, line in numbered])
    except InputError:
        if width <= _WIDEST_TABLE and not _is_raster(_readable(numbered, layout, width)):
            return None
        raise
    # Gaps are often written as nothing, so only a border that is empty on one side alone is taken for a slip.
    is_empty = np.isnan(values).all(axis=0)
    ends_open = all(line.rstrip(" ")[-1:] in ",;\t" for _, line in numbered)
    stray = ends_open and is_empty[-1] and not (is_empty[0] or layout.numbered)
    if stray:
        values = values[:, :-1]
    if not _is_raster(values):
        return None
    if any(line.casefold().startswith("cellsize") for line in lines[: layout.first]):
        warn(f"{path}: the position, cell size and no-data value in its header are not used")
    if stray:
        advice = "For a column without data, write nan"
        warn(f"{path}: every line ends in a separator, which is ignored. {advice}")
    if not layout.numbered and (blank := [at for at, line in numbered if not line.strip(',;\t "')]):
        warn(f"{path}, line {listed(blank)}: only separators, so read as a row of the raster without data")
    return _probabilities(values, str(path))


def _check_size(pixels: int, name: PathLike) -> None:
    if pixels > MAX_PIXELS:
        raise TooLargeError(f"{name} has {pixels:,} values, and the limit is {MAX_PIXELS:,}: scale it down")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return next(csv.reader([line], delimiter=separator)) if '"' in line else line.split(separator)


def _are_numbers(cells: Iterable[str]) -> bool:
    try:
        list(map(pixel_value, cells))
    except ValueError:
        return False
    return True


def _counts(cells: Sequence[str]) -> bool:
    """Whether these number the columns, as pandas and R do."""
    names = [cell.strip().lstrip("VX") for cell in cells]
    return any(names == [str(first + at) for at in range(len(names))] for first in (0, 1))


def _find_layout(lines: Sequence[str]) -> _MatrixFormat | None:
    """How these lines hold a matrix, if they do. Above it may be a title, but no header of names."""
    for first, line in enumerate(lines):
        if re.search(r"[{<\x01-\x08]", line[:100]):
            return None
        for separator in ";\t, ":
            cells = _cells(line[:20_000].rpartition(separator)[0] if len(line) > 20_000 else line, separator)
            if len(cells) < 3:
                continue
            indexed = not cells[0].strip() and _counts(cells[1:])
            if indexed or (_counts(cells) and (cells[0].strip() != "1")):
                return _MatrixFormat(separator, first + 1, True, indexed) if any(lines[first + 1 :]) else None
            if not "".join(cells).strip() and "".join(lines[:first]).strip(',;\t "'):
                break  # the empty row under a title
            # A stray word must get its own error, and not pass for a header.
            words = sum(not _are_numbers([cell]) for cell in cells)
            if not words or (words == 1 and sum(map(bool, cells)) > 4 and not could_be_header(cells, {})):
                above = [_cells(each.lstrip("# "), separator) for each in lines[:first] if each.strip()]
                named = any(
                    could_be_header(each, {}) or sum(map(bool, each)) >= len(cells) - 1 for each in above
                )
                return None if named else _MatrixFormat(separator, first, False, False)
    return None


def _row(line: str, at: int, layout: _MatrixFormat, width: int, path: PathLike) -> np.ndarray:
    cells = _cells(line, layout.separator)
    if len(cells) != width:
        cause = f"this row of the raster has {counted(len(cells), 'value')}, not {width}"
        raise InputError.at(path, at, cause)
    if layout.indexed:
        del cells[0]
    try:
        return np.array(list(map(pixel_value, cells)))
    except ValueError:
        word = next(cell for cell in cells if not _are_numbers([cell]))
        raise InputError.at(path, at, f"{quoted(word)} in the raster is not a number") from None


def _readable(numbered: Sequence[tuple[int, str]], layout: _MatrixFormat, width: int) -> np.ndarray:
    """The rows that are whole and hold only numbers."""
    rows = (_cells(line, layout.separator) for _, line in numbered[:100])
    whole = [list(map(pixel_value, cells)) for cells in rows if len(cells) == width and _are_numbers(cells)]
    values = np.array(whole).reshape(-1, width)
    return values[:, 1:] if layout.indexed else values


def _sums_to_one(values: np.ndarray) -> bool:
    return bool(abs(values[values > 0].sum() - 1) < 0.01)


def _is_raster(values: np.ndarray) -> bool:
    """Whether a matrix is a raster. Rows of x, y and a few more numbers are never taken for one."""
    rows, columns = values.shape
    if rows < 2 or columns < 3 or (rows > 2 and (np.diff(values[:, 0]) == 1).all()):  # the last: ids
        return False
    if columns > _WIDEST_TABLE:
        return True
    if len(np.unique(values[values < 0])) > 1:
        return False
    are_chances = not (values > 1).any()
    if columns > 4:
        return are_chances or (rows <= 4 * columns and not _has_scales(values))
    return are_chances and (rows == columns or _sums_to_one(values))


def _has_scales(values: np.ndarray) -> bool:
    """Whether one column lies wholly apart from its neighbour, as a coordinate does from a count."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    gaps = np.maximum(low[1:] - high[:-1], low[:-1] - high[1:])
    return bool((gaps > np.minimum((high - low)[1:], (high - low)[:-1])).any())


def _probabilities(values: np.ndarray, name: str) -> Raster:
    """The matrix as a raster, with 0 where there is no data."""
    if len(infinite := np.argwhere(values == np.inf)):
        row, column = infinite[0] + 1
        raise InputError.at(name, None, f"row {row}, column {column} is inf, which is no probability")
    scan = NoDataScan(name, "no probability")
    values = np.where(scan.amounts(values), values, 0.0)
    if scan.high_marker is not None:
        values[values == scan.high_marker] = 0
    scan.warn()
    if not values.any():
        raise InputError.at(name, None, "no value in the raster is above 0, so there is nothing to find")
    return Raster(values, name)
