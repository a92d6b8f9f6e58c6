"""Tables in memory: data frames, dicts of columns and structured arrays."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, Label
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.cells import Durations, StoredNumbers, as_cell
from marls_envs.inputs.tables.table import SAMPLE_ROWS, Source, Table, check_rows, clean_id, is_table


class FrameTable(Table):
    """A table of arrays of any type, which are converted only when asked for. Rows count from 1."""

    def __init__(self, path: Label, header: list[str], arrays: list[Any], index: int | None = None) -> None:
        self.path, self.header, self.index = path, header, index
        self._arrays, self.n_rows = arrays, len(arrays[0]) if arrays else 0

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        return range(1, self.n_rows + 1), [_cells(self._arrays[index]) for index in indices]

    def last_row(self) -> list[str]:
        return [_cells(array[-1:])[0] for array in self._arrays]

    def are_distinct(self, index: int) -> bool:
        """Whether every row has a value of its own in this column."""
        cells = _cells(self._arrays[index])
        return len(set(cells) - {""}) == len(cells)

    @cached_property
    def sample(self) -> list[list[str]]:  # type: ignore[override]
        return [
            list(row) for row in zip(*(_cells(array[:SAMPLE_ROWS]) for array in self._arrays), strict=True)
        ]


def frame_table(frame: Source, name: str) -> Table:
    """A table in memory as a `Table`, which messages call `name`."""
    if isinstance(frame, Table):
        return copy.copy(frame)
    label = Label(name)
    if not is_table(frame):
        kinds = "a path, a data frame, a dict of columns or a structured array"
        raise InputError.at(label, None, f"expected {kinds}, not {type(frame).__name__}")
    levels: list[tuple[Any, Any]] = []
    if isinstance(frame, np.ndarray):
        pairs = [(key, frame[key]) for key in frame.dtype.names or ()]
    else:
        if not isinstance(frame, Mapping):
            frame = frame if hasattr(frame, "columns") else frame.to_frame()
            levels = _index_levels(frame.index) if hasattr(frame, "index") else []
        pairs = frame.items() if hasattr(frame, "items") else [(key, frame[key]) for key in frame.columns]
    named = [(key, getattr(column, "array", column)) for key, column in pairs]
    # The index goes last, so that columns keep their numbers. One that is also a column adds nothing.
    keys = [key for key, _ in named]
    extra = [(key, array) for key, array in levels if key is None or key not in keys]
    index = None
    if len(levels) == 1:
        index = len(keys) if extra else keys.index(levels[0][0])
    named += extra
    _check_shape(named, label)
    return FrameTable(label, [_heading(key) for key, _ in named], [array for _, array in named], index)


def columns_of(
    rows: Sequence[Mapping[Any, Any]], keep: Callable[[str], bool] | None = None
) -> dict[str, Any]:
    """A list for each key of any row, with None where a row lacks it. `keep` chooses among the keys."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {str(key): [row.get(key) for row in rows] for key in keys if keep is None or keep(str(key))}


def _index_levels(index: Any) -> list[tuple[Any, Any]]:
    if index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return []
    return [(key, index.get_level_values(level).array) for level, key in enumerate(index.names)]


def _heading(key: Any) -> str:
    """A pivot with named values has columns such as `("minutes", "p1")`, where the last is the id."""
    if isinstance(key, tuple):
        key = next((part for part in reversed(key) if part != ""), "")
    return clean_id(as_cell(key))


def _check_shape(named: list[tuple[Any, Any]], label: Label) -> None:
    for key, array in named:
        if (
            isinstance(array, str | bytes | Mapping | set)
            or not hasattr(array, "__len__")
            or getattr(array, "ndim", 1) != 1
        ):
            raise InputError.at(label, None, f"column {quoted(key)} must be a list with a value for each row")
        if len(array) != len(named[0][1]):
            first = f"{quoted(named[0][0])} has {len(named[0][1]):,}"
            raise InputError.at(
                label, None, f"column {quoted(key)} has {counted(len(array), 'value')}, but {first}"
            )
    if not named or not len(named[0][1]):
        raise InputError.at(label, None, "the table is empty")
    check_rows(label, len(named[0][1]))


def _cells(array: Any) -> Sequence[str]:
    if np.ma.isMaskedArray(array):
        array = array.tolist()
    elif hasattr(array, "dtype"):
        values = np.asarray(array)
        if values.dtype.kind == "m":
            return Durations(values / np.timedelta64(1, "m"))
        # Whole numbers with gaps arrive as floats, which would round long ids.
        if values.dtype.kind in "iuf" and getattr(array.dtype, "kind", "") in (values.dtype.kind, ""):
            return StoredNumbers(values)
        array = (array.astype(object) if values.dtype.kind in "iuf" else values).tolist()
    return [cell if type(cell) is str else as_cell(cell) for cell in array]
