"""A table's column of geometries: well-known text, or the hexadecimal that PostGIS writes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.gis.crs import named_crs, system_of
from marls_envs.inputs.gis.datasets import read_curves
from marls_envs.inputs.tables.cells import is_missing
from marls_envs.inputs.tables.columns import Headers
from marls_envs.inputs.tables.layout import HeaderTest, is_workbook, open_table
from marls_envs.inputs.tables.table import SAMPLE_ROWS, Source, Table, is_path
from marls_envs.inputs.tables.text_table import TextTable
from marls_envs.inputs.text import read_text

_USUAL = Headers("wkt ewkt geometry geom thegeom wkbgeometry geomwkt wktgeom geometrywkt")
_SRID = re.compile(r"\s*SRID=(\d+)\s*;", re.IGNORECASE)
_CURVED = re.compile("CIRCULARSTRING|COMPOUNDCURVE|CURVEPOLYGON|MULTICURVE|MULTISURFACE", re.IGNORECASE)
_TEXT = re.compile(
    rf"\s*(SRID=\d+\s*;\s*)?((MULTI)?(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION|{_CURVED.pattern})"
    r"\s*(Z?M?)\s*(\(|EMPTY)",
    re.IGNORECASE,
)
_HEX = re.compile(r"(010[1-9A-C]0000|00[02468A]000000[1-9A-C])[0-9A-F]{30,}$", re.IGNORECASE)
_CELL_LIMITS = 254, 255, 32767
_LONE = re.compile(r'\s*(?:"?([A-Za-z_]\w{0,40})"? *\n\s*)?(.+)')


def names_geometry(cells: Sequence[str], wanted: Mapping[str, str]) -> bool:
    """Whether a row could be the header of a table with such a column."""
    named = wanted.get("geometry", "").casefold()
    return bool(_USUAL.candidates(cells)) or any(cell.casefold() == named for cell in cells if cell)


def open_with_geometry(
    source: Source, is_header: HeaderTest, name: str, settings: Mapping[str, str]
) -> Table:
    """Open a table that may have geometries, which have separators within and are never a header."""
    text = read_text(source) if is_path(source) and not is_workbook(source) else None
    if text is not None and (table := _lone_column(text, source)):
        table.settings = settings
        return table
    table = open_table(
        source, lambda cells: is_header(cells) or names_geometry(cells, settings), name, settings, text
    )
    if isinstance(table, TextTable) and table.headed and any(map(_is_geometry, table.header)):
        table.demote_header()
    if not table.sample and names_geometry(table.header, settings):
        raise table.error("there are no rows below the header")
    return table


def _lone_column(text: str, path: PathLike) -> Table | None:
    """A file of nothing but geometries, perhaps under a header. One may run over several lines."""
    start = _LONE.match(text)
    if start is None or not _is_geometry(first := start[2].strip('" ')):
        return None
    if 0 < first.count("(") == first.count(")") and not first.endswith(")"):  # other columns follow
        return None
    above = text.count("\n", 0, start.start(2))
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text[start.start(2) :].split("\n"), above + 1):
        if not (cell := line.strip('" \t')):
            continue
        if rows and not (_is_geometry(cell) or (rows[-1][1][-1].endswith(")") and cell[0] not in ",)")):
            rows[-1][1].append(cell)
        else:
            rows.append((number, [cell]))
    rows = [(number, [" ".join(pieces)]) for number, pieces in rows]
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    return TextTable(path, [start[1] or "geometry"], 0, sample, iter(rows), None)


def _is_geometry(cell: str) -> bool:
    return bool(_TEXT.match(cell) or _HEX.match(cell))


def geometry_column(table: Table) -> int | None:
    """The column that the user named, if this table has it, or else the only one that holds geometries."""
    if named := table.named(["geometry"], optional=["geometry"]):
        return named["geometry"]
    kept = (index for index in range(len(table.header)) if index not in table.ignored)
    found = [index for index in kept if any(map(_is_geometry, table.first_cells(index)))]
    return table.only_column(found, "geometry") if found else None


def parse_geometries(cells: Sequence[str], path: PathLike, lines: Sequence[int]) -> tuple[np.ndarray, Any]:
    """(N,) from shapely, with None for an empty cell; and the pyproj system of their SRID, if any."""
    texts = np.array([None if is_missing(cell) else cell.strip() for cell in cells], dtype=object)
    filled = texts != None  # noqa: E711
    binary = np.array([bool(text and _HEX.match(text)) for text in texts], dtype=bool)
    codes = set()
    for row, text in enumerate(texts):
        if text and (srid := _SRID.match(text)):
            texts[row] = text[srid.end() :]
            codes.add(int(srid[1]))
        if text and _is_nested(text):
            raise InputError.at(path, lines[row], "its geometry is nested too deeply")
    shapes = np.full(len(texts), None, dtype=object)
    if (curved := np.array([bool(text and _CURVED.search(text)) for text in texts], dtype=bool)).any():
        texts[curved] = shapely.to_wkt(read_curves(texts[curved], path), rounding_precision=-1)
    try:
        with np.errstate(all="ignore"):
            shapes[~binary] = shapely.from_wkt(texts[~binary], on_invalid="fix")
            shapes[binary] = shapely.from_wkb(texts[binary], on_invalid="fix")
    except NotImplementedError:
        raise InputError.at(path, None, "it holds curves: save them as WKT, lines or polygons") from None
    if (bad := filled & shapely.is_missing(shapes)).any():
        cell = cells[int(bad.argmax())]
        cut = ": a spreadsheet has cut it short" if len(cell) in _CELL_LIMITS else ""
        raise InputError.at(path, lines[int(bad.argmax())], f"{quoted(cell)} is not a geometry in WKT{cut}")
    codes = (codes | set(shapely.get_srid(shapes[binary]).tolist())) - {0}
    if len(codes) > 1:
        raise InputError.at(path, None, f"its rows have the SRIDs {listed(sorted(codes))}: export it in one")
    return shapes, (named_crs(f"EPSG:{codes.pop()}", path) or system_of("4326")) if codes else None


def _is_nested(text: str) -> bool:
    """Whether collections may nest so deeply that GEOS, which has no limit, would overflow its stack."""
    return len(text) > 1000 and max(text.upper().count("COLLECTION"), text.count("0107000000")) > 100
