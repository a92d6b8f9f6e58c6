"""Numbers as spreadsheets write them: with either decimal mark, and with digits in groups."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, place, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# 1,234 and 1.234 are each a thousand in one country and a fraction in another.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, '\u2019]\d{2,3})*[, '\u2019]\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. '\u2019]\d{3})+(?:,\d*)?"),
}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "inf", "infinity", "\u221e"}


class StoredNumber(str):
    """The text of a value that a workbook or JSON holds as a number, so its point is a decimal point."""

    __slots__ = ()


class StoredNumbers(Sequence[str]):
    """An array of numbers as a column of cells, which become text only if they are asked for."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        found = self.array[index]
        return StoredNumbers(found) if isinstance(found, np.ndarray) else as_cell(found.item())

    def __iter__(self) -> Iterator[str]:
        return map(as_cell if self.array.dtype.kind == "f" else str, self.array.tolist())

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The different cells in the order that they appear, and the place (N,) of each row among them."""
        _, first, group = np.unique(self.array, return_index=True, return_inverse=True)
        return list(self[np.sort(first)]), np.argsort(np.argsort(first))[group]


def as_cell(value: object) -> str:
    """A value from a workbook, JSON or a frame, as text that loses nothing. Durations are minutes."""
    if isinstance(value, timedelta):
        value = value.total_seconds() / 60
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        return "" if math.isnan(number) else StoredNumber(repr(number).removesuffix(".0"))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


@dataclass(frozen=True)
class NumberColumn:
    """The text of one column. Degrees never reach a thousand, so they have no `groups` of digits."""

    name: str
    cells: Sequence[str]
    groups: bool = True
    may_be_missing: bool = False


def looks_numeric(cell: str) -> bool:
    text = _tidy(cell)
    return any(_value(text, mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def missing_cells(cells: Sequence[str]) -> np.ndarray:
    if isinstance(cells, StoredNumbers):
        return np.isnan(cells.array)
    return np.fromiter(map(is_missing, cells), bool, len(cells))


def chosen_cells(cells: Sequence[str], rows: np.ndarray) -> Sequence[str]:
    return cells[rows] if isinstance(cells, StoredNumbers) else [cells[row] for row in rows.tolist()]


def parse_numbers(
    columns: Sequence[NumberColumn], path: PathLike, lines: Sequence[int], separator: str | None
) -> list[np.ndarray]:
    """Each column as finite floats (N,), with NaN for a missing value where that is allowed.

    A column whose own values do not show the decimal mark takes it from the others. `separator` is the
    table's, if it has one: semicolons suggest a country that writes decimal commas.
    """
    plain = [_plain_values(column) for column in columns]
    all_plain = all(values is not None for values in plain)
    if all_plain and separator != ";":
        return [values for values in plain if values is not None]
    marks = [_decimal_mark(column) for column in columns]
    shown = set(filter(None, marks))
    results = []
    for column, values, own_mark in zip(columns, plain, marks, strict=True):
        mark = own_mark or _borrowed_mark(column, shown, path, lines, separator)
        results.append(values if values is not None and mark == "." else _values(column, mark, path, lines))
    return results


def _plain_values(column: NumberColumn) -> np.ndarray | None:
    """The fast way, for a column that is written as Python writes numbers."""
    cells = column.cells
    if isinstance(cells, StoredNumbers):
        values = cells.array.astype(float)
        if column.may_be_missing:
            values[values == np.inf] = np.nan
        return None if (np.isinf(values) if column.may_be_missing else ~np.isfinite(values)).any() else values
    gaps = 0
    if column.may_be_missing and "" in cells:
        gaps, cells = cells.count(""), [cell or "nan" for cell in cells]
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if np.count_nonzero(~np.isfinite(values)) == gaps and "_" not in "".join(cells) else None


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Full-width forms and odd spaces only: NFKC would also turn 10 squared into 102.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    return cell.strip()


def _value(text: str, mark: str, groups: bool = True) -> float | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    if _PLAIN.fullmatch(pointed := text.replace(mark, ".")) and (mark == "." or "." not in text):
        return float(pointed)
    if groups and _GROUPED[mark].fullmatch(text):
        return float(re.sub(f"[^-\\d{mark}]", "", text).replace(mark, "."))
    return None


def _decimal_mark(column: NumberColumn) -> str | None:
    """The mark shown by the first value that can be read only one way."""
    if isinstance(column.cells, StoredNumbers):
        return "."
    for cell in column.cells:
        if "." in cell or "," in cell:
            text = _tidy(cell)
            point, comma = (_value(text, mark, column.groups) is not None for mark in ".,")
            if point and (not comma or isinstance(cell, StoredNumber)):
                return "."
            if comma and not point:
                return ","
    return None


def _borrowed_mark(
    column: NumberColumn, shown: set[str], path: PathLike, lines: Sequence[int], separator: str | None
) -> str:
    if len(shown) == 1:
        return next(iter(shown))
    doubtful = [(line, text) for line, text in zip(lines, map(_tidy, column.cells), strict=True)]
    doubtful = [(line, text) for line, text in doubtful if _AMBIGUOUS.fullmatch(text)]
    for line, text in doubtful:
        if shown or "," in text:
            raise InputError.at(
                path,
                line,
                f"{quoted(text)} in column {quoted(column.name)} could be {_value(text, '.'):g} or "
                f"{_value(text, ','):g}: save the file with decimal points and no thousands separators",
            )
    if doubtful and separator == ";":
        line, text = doubtful[0]
        warn(f"{place(path, line)}: the point in {text} is read as a decimal point, not as marking thousands")
    return "."


def _values(column: NumberColumn, mark: str, path: PathLike, lines: Sequence[int]) -> np.ndarray:
    if mark == "," and "." not in "".join(column.cells):
        pointed = [cell.replace(",", ".") for cell in column.cells]
        fast = _plain_values(NumberColumn(column.name, pointed, may_be_missing=column.may_be_missing))
        if fast is not None:
            return fast
    values = np.empty(len(column.cells))
    for index, cell in enumerate(column.cells):
        value = _value(_tidy(cell), mark, column.groups)
        if value is not None and math.isfinite(value):
            values[index] = value
        elif column.may_be_missing and is_missing(cell):
            values[index] = math.nan
        else:
            raise InputError.at(path, lines[index], _complaint(column, cell, mark))
    return values


def _complaint(column: NumberColumn, cell: str, mark: str) -> str:
    if not cell.strip():
        return f"column {quoted(column.name)} has no value"
    place = f"{quoted(cell.strip())} in column {quoted(column.name)}"
    other, usual = (",", "point") if mark == "." else (".", "comma")
    under_other_mark = _value(_tidy(cell), other, column.groups)
    if under_other_mark is not None and math.isfinite(under_other_mark):
        return f"{place} does not fit the other numbers, which have a decimal {usual}"
    return f"{place} is not a finite number"
