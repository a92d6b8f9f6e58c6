"""Numbers as spreadsheets write them: with either decimal mark, and with digits in groups."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from marls_envs.common.errors import InputError, place, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.cells import StoredNumber, StoredNumbers, is_missing
from marls_envs.inputs.tables.columns import HEAD_COUNT, choose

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

    An `amount` is a weight or a length, which may be grouped unlike the coordinates.
    """

    name: str
    cells: Sequence[str]
    groups: bool = True
    may_be_missing: bool = False
    amount: bool = False


def looks_numeric(cell: str) -> bool:
    text = _tidy(cell)
    return any(_value(text, mark) is not None for mark in ".,")


def readings(cells: Sequence[str], mark: str) -> np.ndarray:
    """The numbers (N,) that the cells spell with this decimal mark, and NaN for any other cell."""
    return np.array([_value(_tidy(cell), mark) for cell in cells], float)


@dataclass(frozen=True)
class NumberParser:
    """Reads the columns of numbers of one table, whose rows messages know by their `lines`.

    separator: the table's, if it has one. Semicolons suggest a country that writes decimal commas.
    thousands: the user's word on what `1.234` and `1,234` mean.
    """

    path: PathLike
    lines: Sequence[int]
    separator: str | None = None
    thousands: str | None = None

    def parse(self, columns: Sequence[NumberColumn]) -> list[np.ndarray]:
        """Each column as finite floats (N,), with NaN for a missing value where that is allowed.

        A column whose own values do not show the decimal mark takes it from the others.
        """
        plain = [_plain_values(column) for column in columns]
        all_plain = all(values is not None for values in plain)
        grouped = [self._mark_of_grouped(column) for column in columns]
        if all_plain and self.separator != ";" and not any(grouped) and self.thousands != "point":
            return [values for values in plain if values is not None]
        marks = [_decimal_mark(column) for column in columns]
        shown = set(filter(None, marks))
        results = []
        for column, values, own_mark, settled in zip(columns, plain, marks, grouped, strict=True):
            mark = own_mark or settled or self._borrowed_mark(column, shown)
            results.append(values if values is not None and mark == "." else self._values(column, mark))
        return results

    def _mark_of_grouped(self, column: NumberColumn) -> str | None:
        """The decimal mark of amounts such as 12.500 and 950, whose own mark most likely groups thousands."""
        if not column.amount or isinstance(column.cells, StoredNumbers):
            return None
        joined = "".join(column.cells)
        if ("." in joined) == ("," in joined):
            return None
        marked, largest = [], 0
        for line, cell in zip(self.lines, column.cells, strict=True):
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
        if self.thousands is not None:
            return _MARKS_BESIDE[word] if self.thousands == word else text[-4]
        # A program that writes 12.500 for twelve and a half would write 950.000 too.
        padded = any(text.endswith("0") for _, text in marked)
        of_people = HEAD_COUNT.fits(column.name)
        likely = (padded and largest >= 100) or (of_people and largest > 0)
        if word == "comma" or not (likely or of_people):
            return None
        meaning = f"{text.replace('.', '')}, with a point for thousands" if likely else "a decimal"
        self._warn_of_guess(line, f"{text} in column {quoted(column.name)} is read as {meaning}")
        return "," if likely else "."

    def _borrowed_mark(self, column: NumberColumn, shown: set[str]) -> str:
        """The decimal mark of a column that shows none, given those that the others show."""
        if len(shown) == 1:
            return next(iter(shown))
        texts = zip(self.lines, map(_tidy, column.cells), strict=True)
        ambiguous = [(line, text) for line, text in texts if _AMBIGUOUS.fullmatch(text)]
        if ambiguous and self.thousands is not None:
            return _MARKS_BESIDE.get(self.thousands, ambiguous[0][1][-4])
        for line, text in ambiguous:
            if shown or "," in text:
                cause = (
                    f"{quoted(text)} in column {quoted(column.name)} could be {_value(text, '.'):g} or "
                    f"{_value(text, ','):g}: say what marks thousands, as in {choose('thousands=comma')}, "
                    "point or none"
                )
                raise InputError.at(self.path, line, cause)
        if ambiguous and self.separator == ";":
            line, text = ambiguous[0]
            guess = f"the point in {text} is read as a decimal point, not as marking thousands"
            self._warn_of_guess(line, guess)
        return "."

    def _warn_of_guess(self, line: int, guess: str) -> None:
        choices = f"{choose('thousands=point')} or {choose('thousands=none')}"
        warn(f"{place(self.path, line)}: {guess}. Say which is meant with {choices}")

    def _values(self, column: NumberColumn, mark: str) -> np.ndarray:
        if mark == "," and "." not in "".join(column.cells):
            pointed = replace(column, cells=[cell.replace(",", ".") for cell in column.cells])
            if (fast := _plain_values(pointed)) is not None:
                return fast
        values = np.empty(len(column.cells))
        for index, cell in enumerate(column.cells):
            value = _value(_tidy(cell), mark, column.groups)
            if value is not None and math.isfinite(value):
                values[index] = value
            elif column.may_be_missing and is_missing(cell):
                values[index] = math.nan
            else:
                raise InputError.at(self.path, self.lines[index], _complaint(column, cell, mark))
        return values


def _plain_values(column: NumberColumn) -> np.ndarray | None:
    """The values (N,) of a column that is written as Python writes numbers, and otherwise None."""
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


def _complaint(column: NumberColumn, cell: str, mark: str) -> str:
    if not cell.strip():
        return f"column {quoted(column.name)} has no value"
    place = f"{quoted(cell.strip())} in column {quoted(column.name)}"
    other, usual = (",", "point") if mark == "." else (".", "comma")
    under_other_mark = _value(_tidy(cell), other, column.groups)
    if under_other_mark is not None and math.isfinite(under_other_mark):
        return f"{place} does not fit the other numbers, which have a decimal {usual}"
    return f"{place} is not a finite number"
