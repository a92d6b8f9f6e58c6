"""The rows of an `.xlsx` workbook, as text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed, quoted, suggestion
from marls_envs.inputs.tables.cells import as_cell
from marls_envs.inputs.tables.columns import quoted_list
from marls_envs.inputs.tables.table import TableRows, split_sheet
from marls_envs.inputs.tables.text_table import Row, TextTable
from marls_envs.inputs.tables.totals import is_total_label
from marls_envs.inputs.text import check_bytes, read_bytes

# openpyxl's streaming mode gives values alone, so the rest is looked up in the sheet's XML.
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) ([^<>]*\bhidden="(?:1|true)"[^<>]*)>')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d+):\1(\d+)"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"([^<>]*)>\s*'
    rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)


class Sheet(NamedTuple):
    """A sheet's rows, and what they do not show. Columns count from 0, and lines from 1.

    merged: (column, first line, last line). uncalculated: (line, column) of formulas without a value.
    """

    rows: Iterator[Row]
    hidden_lines: set[int]
    hidden_columns: list[range]
    merged: list[tuple[int, int, int]]
    uncalculated: list[tuple[int, int]]


class SheetTable(TextTable):
    """A sheet's table, which also accounts for what its cells do not show."""

    sheet: Sheet

    def records(self, roles: Mapping[str, int]) -> TableRows:
        records = super().records(roles)
        lines, used = records.lines, sorted(set(roles.values()))
        row_of = {line: row for row, line in enumerate(lines)}
        for line, column in self.sheet.uncalculated:
            counts = line in row_of or not is_total_label(self.last_row()[0])
            if column in used and line >= self.header_line and counts:
                cause = (
                    f"column {quoted(self.header[column])} has formulas without stored values: open the "
                    "workbook in a spreadsheet program and save it, so that they are calculated"
                )
                raise InputError.at(self.path, line, cause)
        # A merged cell stands for each of its rows, but a weight that adds up would then count twice.
        shared = {index: role for role, index in roles.items() if role != "weight" or "point" in roles}
        for column, first, last in self.sheet.merged:
            if column in shared and first in row_of:
                cells: Any = records.cells[shared[column]]
                for row in range(row_of[first] + 1, bisect_right(lines, last)):
                    cells[row] = cells[row_of[first]]
        advice = "Delete what should not count, and show the rest"
        if hidden := sorted(self.sheet.hidden_lines.intersection(lines)):
            count = counted(len(hidden), "hidden or filtered row")
            warn(f"{self.path}: read {count} like the others, on line {listed(hidden)}. {advice}")
        if hidden := [at for at in used if any(at in span for span in self.sheet.hidden_columns)]:
            warn(f"{self.path}: read the hidden column {quoted_list(self.headings(hidden))}. {advice}")
        return records


def read_sheets(path: PathLike) -> dict[str, Sheet]:
    """The sheet that the path names, or each visible one. Formulas are never run."""
    import openpyxl

    file, chosen = split_sheet(path)
    content = io.BytesIO(read_bytes(file))
    with _reading(path):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
    check_bytes(path, unpacked, verb="unpacks to")
    with _reading(path), warnings.catch_warnings(action="ignore"):  # of styles and extensions
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    if chosen is not None:
        for sheet in book.worksheets:
            if sheet.title.strip().casefold() == chosen.strip().casefold():
                return {sheet.title: _sheet(sheet, path)}
        choices = suggestion(chosen, book.sheetnames)
        raise InputError.at(file, None, f"there is no sheet {quoted(chosen)}: {choices}")
    return {sheet.title: _sheet(sheet, path) for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _sheet(sheet: Any, path: PathLike) -> Sheet:
    from openpyxl.utils import column_index_from_string

    def column(letters: bytes) -> int:
        return int(column_index_from_string(letters.decode())) - 1

    with _reading(path):
        with sheet._get_source() as stream:
            xml = stream.read()
        found = Sheet(_rows(sheet, path), set(), [], [], [])
        if b"hidden=" in xml:
            for tag, attributes in _HIDDEN.findall(xml):
                at = {key: int(value) for key, value in re.findall(rb'\b(r|min|max)="(\d+)"', attributes)}
                if tag == b"col":
                    found.hidden_columns.append(range(at[b"min"] - 1, at[b"max"]))
                elif b"r" in at:
                    found.hidden_lines.add(at[b"r"])
        if b"mergeCell" in xml:
            for letters, first, last in _MERGED.findall(xml):
                found.merged.append((column(letters), int(first), int(last)))
        formulas = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
        # XlsxWriter stores 0 for every formula, and asks for them all to be calculated on opening.
        on_opening = getattr(sheet.parent.calculation, "fullCalcOnLoad", False)
        placeholders = on_opening and all(value == b"0" for *_, value in formulas)
        for letters, line, attributes, value in formulas:
            if placeholders or not (value or b't="str"' in attributes):
                found.uncalculated.append((int(line), column(letters)))
        return found


def _rows(sheet: Any, path: PathLike) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a size that is too small
    with _reading(path):
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that is stored as 7 and shown as 007
    return as_cell(value)


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        cause = f"not a readable .xlsx workbook ({error}): save it as .xlsx or CSV"
        raise InputError.at(path, None, cause) from None
