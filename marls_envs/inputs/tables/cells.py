"""Cells, which are text, and the numbers and durations that a workbook or a data frame holds as such."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null", "none", "-", "inf", "infinity", "\u221e"}
_DURATION = re.compile(r"\s*(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*")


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
        return type(self)(found) if isinstance(found, np.ndarray) else as_cell(found.item())

    def __iter__(self) -> Iterator[str]:
        return map(as_cell if self.array.dtype.kind == "f" else str, self.array.tolist())

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The different cells in the order that they appear, and the place (N,) of each row among them."""
        first, codes = factorize(self.array)
        return list(self[first]), codes


class Durations(StoredNumbers):
    """A column of durations, in minutes."""


def factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the different values (N,) in order of appearance: where each first occurs, and the codes."""
    _, first, group = np.unique(values, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[group]


def as_cell(value: object) -> str:
    """A value from a workbook, JSON or a frame, as text that loses nothing."""
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        return "" if math.isnan(number) else StoredNumber(repr(number).removesuffix(".0"))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def missing_cells(cells: Sequence[str]) -> np.ndarray:
    if isinstance(cells, StoredNumbers):
        return np.isnan(cells.array)
    return np.fromiter(map(is_missing, cells), bool, len(cells))


def chosen_cells(cells: Sequence[str], rows: np.ndarray) -> Sequence[str]:
    return cells[rows] if isinstance(cells, StoredNumbers) else [cells[row] for row in rows.tolist()]


def is_duration(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell))


def in_minutes(cells: Sequence[str]) -> Sequence[str]:
    """A column of durations such as `1:05:00` as `Durations`, and any other column as it is."""
    if isinstance(cells, StoredNumbers):
        return cells
    minutes = []
    for cell in cells:
        if found := _DURATION.fullmatch(cell):
            days, hours, whole, seconds = (float(part or 0) for part in found.groups())
            minutes.append((days * 24 + hours) * 60 + whole + seconds / 60)
        elif is_missing(cell):
            minutes.append(math.nan)
        else:
            return cells
    return cells if np.isnan(minutes).all() else Durations(np.array(minutes))
