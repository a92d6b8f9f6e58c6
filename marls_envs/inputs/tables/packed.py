"""Fields that are packed into one cell: OpenStreetMap's tags, or a table in a placemark's description."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping, Sequence
from typing import Any

from marls_envs.inputs.tables.columns import HEAD_COUNT, PLAIN_WEIGHT, Headers
from marls_envs.inputs.tables.numerals import looks_numeric
from marls_envs.inputs.tables.table import Table

PACKED = Headers("(other)?tags desc descriptio description popupinfo")

_TAG = re.compile(r"""(["'])([^"']{1,80})\1\s*(?:=>|:)\s*(?:\1((?:\\.|(?!\1)[^\\])*)\1|([-\d.]+))""")
_CELL = r"<t[dh]\b[^<>]*>((?:[^<]|</?(?:b|i|font|span|strong)\b[^<>]*>){0,200})</t[dh]>\s*"
_TABLE_ROW = re.compile(rf"<tr\b[^<>]*>\s*{_CELL}{_CELL}</tr>", re.IGNORECASE)
_LINE = re.compile(r"^ *(\w[\w ]{0,40})[:=] *(.+)$", re.MULTILINE)


def packed_fields(cell: Any) -> Mapping[str, Any]:
    """The fields in a mapping, in hstore or JSON, in the rows of an HTML table, or in `name: value` lines."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, Mapping) else {}
    if cell.startswith(('"', "{")):
        return {name: text or number for _, name, text, number in _TAG.findall(cell)}
    pairs = _TABLE_ROW.findall(cell) or _LINE.findall(_plain(re.sub(r"(?i)<(br|/p|/li)\b", "\n<", cell)))
    return {_plain(name): _plain(value) for name, value in pairs}


def _plain(text: str) -> str:
    return html.unescape(re.sub("<[^<>]*>", "", text)).strip()


def with_packed_amounts(table: Table) -> Table:
    """The table with a column, such as `description.POP`, for each packed field that could be a weight."""
    fields = {
        (at, name): None
        for at, header in enumerate(table.header)
        if PACKED.fits(header)
        for cell in table.first_cells(at)
        for name, value in packed_fields(cell).items()
        if looks_numeric(value) and (HEAD_COUNT.fits(name) or PLAIN_WEIGHT.fits(name) or "</" in cell)
    }
    return _UnpackedTable(table, list(fields)) if fields else table


class _UnpackedTable(Table):
    """A table, and after its own columns one for each of the `fields`, a column's index and a name in it."""

    def __init__(self, table: Table, fields: list[tuple[int, str]]) -> None:
        self._table = table
        self._sources = [*((at, "") for at in range(len(table.header))), *fields]
        self.path, self.index, self.ignored = table.path, table.index, table.ignored
        self.header = [*table.header, *(f"{table.header[at]}.{name}" for at, name in fields)]
        self.sample = [[*row, *(_field(row[at], name) for at, name in fields)] for row in table.sample]
        self.follow(table.settings)

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        sources = [self._sources[index] for index in indices]
        lines, columns = self._table.columns([at for at, _ in sources])
        pairs = zip(sources, columns, strict=True)
        return lines, [
            [_field(cell, name) for cell in cells] if name else cells for (_, name), cells in pairs
        ]


def _field(cell: str, name: str) -> str:
    return str(packed_fields(cell).get(name, ""))
