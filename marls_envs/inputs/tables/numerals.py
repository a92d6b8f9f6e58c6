"""Numbers as spreadsheets write them: with either decimal mark, and with digits in groups."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marls_envs.common.errors import InputError, place, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.cells import StoredNumber, StoredNumbers, is_missing
from marls_envs.inputs.tables.columns import choose

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# 1,234 and 1.234 are each a thousand in one country and a fraction in another.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, '\u2019]\d{2,3})*[, '\u2019]\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. '\u2019]\d{3})+(?:,\d*)?"),
}
_MARKS_BESIDE = {"point": ",", "comma": "."}  # the decimal mark that goes with each mark of thousands


@dataclass(frozen=True)
class NumberColumn:
    """The text of one column. Degrees never reach a thousand, so they have no `groups` of digits.

    An `amount` is a weight or a length, which may be grouped unlike the coordinates. Some are `of_people`.
    """

    name: str
    cells: Sequence[str]
    groups: bool = True
    may_be_missing: bool = False
    amount: bool = False
    of_people: bool = False


def looks_numeric(cell: str) -> bool:
    text = _tidy(cell)
    return any(_value(text, mark) is not None for mark in ".,")


def readings(cells: Sequence[str], mark: str) -> np.ndarray:
    """The numbers (N,) that the cells spell with this decimal mark, and NaN for any other cell."""
    return np.array([_value(_tidy(cell), mark) for cell in cells], float)


def parse_numbers(
    columns: Sequence[NumberColumn],
    path: PathLike,
    lines: Sequence[int],
    separator: str | None,
    thousands: str | None,
) -> list[np.ndarray]:
    """Each column as finite floats (N,), with NaN for a missing value where that is allowed.

    A column whose own values do not show the decimal mark takes it from the others. `separator` is the
    table's, if it has one: semicolons suggest a country that writes decimal commas. `thousands` is the
    user's word on what `1.234` and `1,234` mean.
    """
    plain = [_plain_values(column) for column in columns]
    all_plain = all(values is not None for values in plain)
    grouped = [_grouping_mark(column, path, lines, thousands) for column in columns]
    if all_plain and separator != ";" and not any(grouped) and thousands != "point":
        return [values for values in plain if values is not None]
    marks = [_decimal_mark(column) for column in columns]
    shown = set(filter(None, marks))
    results = []
    for column, values, own_mark, settled in zip(columns, plain, marks, grouped, strict=True):
        mark = own_mark or settled or _borrowed_mark(column, shown, path, lines, separator, thousands)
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


def _grouping_mark(
    column: NumberColumn, path: PathLike, lines: Sequence[int], thousands: str | None
) -> str | None:
    """The decimal mark of amounts such as 12.500 and 950, whose own mark most likely groups thousands."""
    if not column.amount or isinstance(column.cells, StoredNumbers):
        return None
    joined = "".join(column.cells)
    if ("." in joined) == ("," in joined):
        return None
    marked, largest = [], 0
    for line, cell in zip(lines, column.cells, strict=True):
        if len(cell) < 4 and cell.isdecimal():
            largest = max(largest, int(cell))
        elif _AMBIGUOUS.fullmatch(text := _tidy(cell)) and not isinstance(cell, StoredNumber):
            marked.append((line, text))
        elif not is_missing(cell):
            return None
    if not marked:
        return None
    line, text = marked[0]
    word = "point" if text[-4] == "." else "comma"
    if thousands is not None:
        return _MARKS_BESIDE[word] if thousands == word else text[-4]
    # A program that writes 12.500 for twelve and a half would write 950.000 too.
    padded = any(text.endswith("0") for _, text in marked)
    likely = (padded and largest >= 100) or (column.of_people and largest > 0)
    if word == "point" and (likely or column.of_people):
        said = f"{text.replace('.', '')}, with a point for thousands" if likely else "a decimal"
        warn(
            f"{place(path, line)}: {text} in column {quoted(column.name)} is read as {said}. "
            f"Say which is meant with {choose('thousands=point')} or {choose('thousands=none')}"
        )
        return "," if likely else "."
    return None


def _borrowed_mark(
    column: NumberColumn,
    shown: set[str],
    path: PathLike,
    lines: Sequence[int],
    separator: str | None,
    thousands: str | None,
) -> str:
    if len(shown) == 1:
        return next(iter(shown))
    doubtful = [(line, text) for line, text in zip(lines, map(_tidy, column.cells), strict=True)]
    doubtful = [(line, text) for line, text in doubtful if _AMBIGUOUS.fullmatch(text)]
    if doubtful and thousands is not None:
        return _MARKS_BESIDE.get(thousands, doubtful[0][1][-4])
    for line, text in doubtful:
        if shown or "," in text:
            raise InputError.at(
                path,
                line,
                f"{quoted(text)} in column {quoted(column.name)} could be {_value(text, '.'):g} or "
                f"{_value(text, ','):g}: say what marks thousands, as in {choose('thousands=comma')}, point "
                "or none",
            )
    if doubtful and separator == ";":
        line, text = doubtful[0]
        warn(
            f"{place(path, line)}: the point in {text} is read as a decimal point, "
            "not as marking thousands. "
            f"Say which is meant with {choose('thousands=point')} or {choose('thousands=none')}"
        )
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
