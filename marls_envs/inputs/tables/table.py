"""What the readers see of a table: a header, and the cells of the columns that they ask for."""

from __future__ import annotations

import os
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.wording import counted, listed
from marls_envs.inputs.tables.numerals import NumberColumn, StoredNumbers, parse_numbers

MAX_ROWS = 10_000_000
SAMPLE_ROWS = 60

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_SHEET = re.compile(r"(.+\.xls[xm]):([^:/\\]+)", re.IGNORECASE)

Row = tuple[int, list[str]]
# A path, or a table in memory. Frames are known by their members, so that pandas need not be installed.
Source = Any


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def is_table(value: object) -> bool:
    """Whether this is a path, a data frame or series, a dict of columns or a structured array."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return (
        is_path(value)
        or isinstance(value, Mapping)
        or hasattr(value, "columns") & hasattr(value, "shape")
        or hasattr(value, "to_frame")
    )


def source_file(path: PathLike) -> Path:
    """The file behind a path, which may name a sheet, as in `book.xlsx:Sheet`."""
    return Path(split_sheet(path)[0])


def split_sheet(path: PathLike) -> tuple[PathLike, str | None]:
    named = _SHEET.fullmatch(os.fspath(path))
    return (named[1], named[2]) if named and not os.path.exists(path) else (path, None)


class Table(ABC):
    """`sample` holds the first rows. A table that is not `headed` has columns called 1, 2, 3 and so on.

    header_line: 0 unless the header is a line of a file. separator: None unless the table is text.
    index: the column that holds a data frame's index, if that says more than the order of the rows.
    """

    path: PathLike
    header: list[str]
    sample: list[list[str]]
    headed = True
    header_line = 0
    separator: str | None = None
    index: int | None = None

    @abstractmethod
    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        """The line of each row, and the cells of only these columns. A table can be read once."""

    def collect(self, roles: Mapping[str, int]) -> tuple[Sequence[int], dict[str, Sequence[str]]]:
        lines, columns = self.columns(list(roles.values()))
        return lines, dict(zip(roles, columns, strict=True))

    @contextmanager
    def blaming_header(self) -> Iterator[None]:
        """Give a ValueError about the columns its file and line."""
        try:
            yield
        except ValueError as error:
            raise InputError.at(self.path, self.header_line, str(error)) from None

    def numbers(self, columns: Sequence[NumberColumn], lines: Sequence[int]) -> list[np.ndarray]:
        return parse_numbers(columns, self.path, lines, self.separator)

    def indices(self, cells: Sequence[str], ids: dict[str, int], lines: Sequence[int]) -> np.ndarray:
        """The index (N,) of each cell's id in `ids`, which grows by the ids that are new."""
        order: Any = slice(None)
        if isinstance(cells, StoredNumbers):
            cells, order = cells.distinct()
        codes = {cell: ids.setdefault(clean_id(cell), len(ids)) for cell in dict.fromkeys(cells)}
        indices = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))[order]
        if "" in ids:
            raise InputError.at(self.path, lines[int(np.argmax(indices == ids[""]))], "an id is missing")
        return indices


class TextTable(Table):
    """The rows of a text file or a sheet. Only the columns in use are kept, to save memory."""

    def __init__(
        self,
        path: PathLike,
        header: list[str],
        header_line: int,
        sample: list[list[str]],
        rows: Iterator[Row],
        separator: str | None,
    ) -> None:
        self.path, self.header, self.sample, self.separator = path, header, sample, separator
        self.header_line, self.headed = header_line, bool(header_line)
        self.rows = rows

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in indices]
        appends = [(column.append, index) for column, index in zip(columns, indices, strict=True)]
        for line, cells in self.data_rows():
            lines.append(line)
            for append, index in appends:
                append(cells[index])
        return lines, [*columns]

    def data_rows(self) -> Iterator[Row]:
        """The rows, each as wide as the header, without comments and a closing row of totals."""
        width = len(self.header)
        comments: list[int] = []
        held: Row | None = None
        count = 0
        for line, cells in self.rows:
            # `#12` may be an id, so a row that fits the header is a comment only with a space after the sign.
            if cells[0][:1] == "#" and (len(cells) != width or cells[0][:2] in ("#", "# ")):
                comments.append(line)
                continue
            if held:
                yield held
            held = (line, cells if len(cells) == width else self._fitted(line, cells))
            count += 1
            if count > MAX_ROWS:
                raise TooLargeError(f"{self.path} has more than {MAX_ROWS:,} rows, which is the limit")
        if comments:
            warn(f"{self.path}: skipped {counted(len(comments), 'comment')}, on line {listed(comments)}")
        if not held:
            raise InputError.at(self.path, self.header_line, "there are no rows below the header")
        if count > 1 and any(_TOTAL.fullmatch(cell.strip()) for cell in held[1]):
            warn(f"{self.path}, line {held[0]}: left out the last row, which holds totals")
        else:
            yield held

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.header)
        missing, extra = width - len(cells), "".join(cells[width:]).strip()
        if self.separator is None or (missing < 0 and not extra):
            return (cells + [""] * missing)[:width]
        hint = ": put quotes round a value that holds the separator" if extra else ""
        raise InputError.at(
            self.path, line, f"this row has {counted(len(cells), 'value')}, not {width}{hint}"
        )


def clean_id(cell: str) -> str:
    """An id as the file has it, but for stray spaces and the way its accents are stored."""
    text = cell.strip().strip("\x00")
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def check_not_negative(values: np.ndarray, what: str, path: PathLike, lines: Sequence[int]) -> None:
    if len(negative := np.flatnonzero(values < 0)):
        raise InputError.at(path, lines[negative[0]], f"the {what} {values[negative[0]]:g} is negative")
