"""What the readers see of a table: a header, and the cells of the columns that they ask for."""

from __future__ import annotations

import os
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeGuard

import numpy as np

from marls_envs.common.errors import InputError, place, warn
from marls_envs.common.files import PathLike
from marls_envs.inputs.tables.cells import Minutes, in_minutes
from marls_envs.inputs.tables.columns import HEAD_COUNT, same_header
from marls_envs.inputs.tables.numerals import NumberColumn, parse_numbers
from marls_envs.inputs.tables.totals import are_totals, is_total_label

MAX_ROWS = 10_000_000
SAMPLE_ROWS = 60

_IDS = ("id", "site", "point")
_NO_AMOUNTS = ("oneway", "step", "kind", "geometry", "existing")
_NO_DURATIONS = ("x", "y", "lon", "lat", "weight", "step")
_PART = re.compile(r"(.+\.(?:xls[xm]|gpkg|zip|km[lz]|tiff?)):(.+)", re.IGNORECASE)

# A path, or a table in memory. Frames are known by their members, so that pandas need not be installed.
Source = Any


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def is_table(value: object) -> bool:
    """Whether this is a path, a data frame or series, a dict of columns, a structured array or a `Table`."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return (
        is_path(value)
        or isinstance(value, Mapping | Table)
        or hasattr(value, "columns") & hasattr(value, "shape")
        or hasattr(value, "to_frame")
    )


def source_file(path: PathLike) -> Path:
    """The file behind a path, which may name a sheet, a layer or a band, as in `book.xlsx:Sheet`."""
    return Path(split_sheet(path)[0])


def split_sheet(path: PathLike) -> tuple[PathLike, str | None]:
    named = _PART.fullmatch(os.fspath(path))
    return (named[1], named[2]) if named and not os.path.exists(path) else (path, None)


class Table(ABC):
    """`sample` holds the first rows. A table that is not `headed` has columns called 1, 2, 3 and so on.

    header_line: 0 unless the header is a line of a file. separator: None unless the table is text.
    index: the column that holds a data frame's index, if that says more than the order of the rows.
    in_minutes: whether the amounts that were read are durations.
    """

    path: PathLike
    header: list[str]
    sample: list[list[str]]
    headed = True
    header_line = 0
    separator: str | None = None
    index: int | None = None
    settings: Mapping[str, str] = MappingProxyType({})
    ignored: Sequence[int] = ()
    in_minutes = False

    @abstractmethod
    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        """The line of each row, and the cells of only these columns. A table can be read once."""

    def last_row(self) -> list[str]:
        """Known once the columns have been read, and empty for a table that cannot end in totals."""
        return []

    def first_cells(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if index < len(row)]

    def follow(self, settings: Mapping[str, str]) -> Table:
        """Take the user's settings. A column to `ignore` loses its header, so that no role finds it."""
        self.settings = settings
        if names := settings.get("ignore"):
            unwanted = [names, *names.split("+")]
            self.ignored = [
                at
                for at, name in enumerate(self.header)
                if any(same_header(name, other) for other in unwanted)
            ]
            self.header = ["" if at in self.ignored else name for at, name in enumerate(self.header)]
        return self

    def collect(self, roles: Mapping[str, int]) -> tuple[Sequence[int], dict[str, Sequence[str]]]:
        """The line of each row, and the cells of each role, without a first or last row of totals."""
        lines, columns = self.columns(list(roles.values()))
        cells = dict(zip(roles, columns, strict=True))
        last = self.last_row()
        for which, row, at, rest in (
            ("last", last, -1, slice(-1)),
            ("first", last and self.sample[0], 0, slice(1, None)),
        ):
            label = next(filter(is_total_label, row), None)
            if label is None or len(lines) < (2 if at else 3):
                continue
            amounts = [column for role, column in cells.items() if role not in (*_IDS, *_NO_AMOUNTS)]
            ids = [cells[role][at].strip() for role in _IDS if role in cells]
            # A row that names two places is a pair, and a row of ids alone shows no sums.
            is_place = all(ids) and (not amounts or (len(ids) > 1 and not all(map(is_total_label, ids))))
            if not is_place and are_totals(label, ((column[at], column[rest]) for column in amounts[:50])):
                warn(f"{place(self.path, lines[at])}: left out the {which} row, which holds totals")
                lines, cells = lines[rest], {role: column[rest] for role, column in cells.items()}
        return lines, cells

    @contextmanager
    def blaming_header(self) -> Iterator[None]:
        """Give a ValueError about the columns its file and line."""
        try:
            yield
        except ValueError as error:
            raise InputError.at(self.path, self.header_line, str(error)) from None

    def amounts(
        self,
        roles: Mapping[str, int],
        cells: Mapping[str, Sequence[str]],
        lines: Sequence[int],
        numeric: Collection[str] | None = None,
        may_be_missing: Collection[str] = (),
    ) -> dict[str, np.ndarray]:
        """The numbers (N,) of the roles that are `numeric`, which by default are all but ids."""
        columns = {}
        for role, index in roles.items():
            if role in _IDS if numeric is None else role not in numeric:
                continue
            name = self.header[index]
            texts = cells[role] if role in _NO_DURATIONS else in_minutes(cells[role])
            self.in_minutes |= isinstance(texts, Minutes)
            amount = role in ("weight", "distance")
            columns[role] = NumberColumn(
                name,
                texts,
                role not in ("lon", "lat"),
                role in may_be_missing,
                amount,
                amount and HEAD_COUNT.fits(name),
            )
        values = parse_numbers(
            [*columns.values()], self.path, lines, self.separator, self.settings.get("thousands")
        )
        return dict(zip(columns, values, strict=True))


def clean_id(cell: str) -> str:
    """An id as the file has it, but for stray spaces and the way its accents are stored."""
    text = cell.strip().strip("\x00")
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")
