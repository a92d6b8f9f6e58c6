"""What the readers see of a table: a header, and the cells of the columns that they ask for."""

from __future__ import annotations

import os
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeGuard

import numpy as np

from marls_envs.common.errors import InputError, place, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_ITEMS, TooLargeError
from marls_envs.common.wording import listed, quoted, suggestion
from marls_envs.inputs.tables.cells import Durations, chosen_cells, in_minutes
from marls_envs.inputs.tables.columns import (
    COORDINATES,
    ROLES,
    Headers,
    choose,
    is_declined,
    is_ignored,
    same_header,
)
from marls_envs.inputs.tables.notations import in_degrees, without_no_data, without_withheld
from marls_envs.inputs.tables.numerals import NumberColumn, NumberParser
from marls_envs.inputs.tables.totals import are_totals, is_total_label

MAX_ROWS = 10_000_000
SAMPLE_ROWS = 60

_IDS = ("id", "site", "point")
_NO_AMOUNTS = ("oneway", "step", "kind", "geometry", "existing")
_NO_DURATIONS = (*COORDINATES, "weight", "step")
_PART = re.compile(r"(.+\.(?:xls[xm]|gpkg|zip|km[lz]|tiff?)(?:\.gz)?):(.+)", re.IGNORECASE)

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
        or (hasattr(value, "columns") and hasattr(value, "shape"))
        or hasattr(value, "to_frame")
    )


def source_file(path: PathLike) -> Path:
    """The file behind a path, which may name a sheet, a layer or a band, as in `book.xlsx:Sheet`."""
    return Path(split_sheet(path)[0])


def split_sheet(path: PathLike) -> tuple[PathLike, str | None]:
    """The file, and the sheet, layer or band that the path names after a colon."""
    named = _PART.fullmatch(os.fspath(path))
    return (named[1], named[2]) if named and not os.path.exists(path) else (path, None)


def check_rows(path: PathLike, count: int, are_points: bool = False) -> None:
    """Refuse too long a table. Rows that are each a point, and not one at a step, are a problem's items."""
    most, what = (
        (MAX_ITEMS, "points") if are_points else (MAX_ROWS, f"{unit_of(path)}s".replace("line", "row"))
    )
    if count > most:
        advice = ": merge nearby points" if are_points else ""
        raise TooLargeError(f"{path} has more than {most:,} {what}, which is the limit{advice}")


class Table(ABC):
    """A header and rows of cells, from any source.

    sample: the first rows. headed: if false, the columns are called 1, 2, 3 and so on.
    header_line: 0 unless the header is a line of a file. separator: None unless the table is text.
    settings: what the user said of its columns, by role.
    index: the column that holds a data frame's index, if that says more than the order of the rows.
    in_minutes: whether the amounts that were read are durations.
    n_rows: how many rows there are at least, as far as is known before they are read.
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
    n_rows = 0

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
        if "ignore" in settings:
            self.ignored = [at for at, name in enumerate(self.header) if is_ignored(name, settings)]
            self.header = ["" if at in self.ignored else name for at, name in enumerate(self.header)]
        return self

    def headings(self, indices: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.header[index] for index in indices)

    def error(self, cause: str) -> InputError:
        """An error at the header."""
        return InputError.at(self.path, self.header_line, cause)

    def called(self, name: str) -> list[int]:
        """The columns with just this header, or else with it in another case or spacing."""
        exact = [index for index, cell in enumerate(self.header) if cell == name]
        return exact or [index for index, cell in enumerate(self.header) if same_header(cell, name)]

    def named(self, roles: Container[str], optional: Container[str] = ()) -> dict[str, int]:
        """The columns that the user gave these roles, by header or number. `optional` ones may be absent."""
        header, found = self.header, {}
        for role, name in self.settings.items():
            if role not in roles or is_declined(role, self.settings):
                continue
            matches = self.called(name)
            if not matches and re.fullmatch(r"[1-9]\d{0,5}", name) and int(name) <= len(header):
                matches = [int(name) - 1]
            if len(matches) > 1:
                cause = f"columns {listed([index + 1 for index in matches])} are all called {quoted(name)}"
                raise self.error(f"{cause}: choose by number, as in {choose(f'{role}={matches[0] + 1}')}")
            if matches:
                found[role] = matches[0]
            elif role not in optional:
                raise self.error(f"there is no column {quoted(name)} for {role}: {suggestion(name, header)}")
        return found

    def find(self, found: Mapping[str, int], usual: Mapping[str, Headers]) -> dict[str, int]:
        """`found`, and each other role that has one column with a usual header. Two are an error."""
        roles = dict(found)
        for role, names in usual.items():
            is_open = role not in roles and not is_declined(role, self.settings)
            if is_open and (matches := names.candidates(self.header, roles.values())):
                roles[role] = self.only_column(matches, role)
        return roles

    def only_column(self, matches: Sequence[int], role: str) -> int:
        """The one column that could play this role. Several are an error."""
        if len(matches) > 1:
            both = " and ".join(map(quoted, self.headings(matches[:6])))
            raise self.error(f"{both} could each be the {role}: choose one with {choose(f'{role}=HEADER')}")
        return matches[0]

    def describe(self, roles: Mapping[str, int]) -> str:
        """For a note: `lon = 'long', lat = 'lat'`."""
        return ", ".join(f"{role} = {quoted(self.header[roles[role]])}" for role in ROLES if role in roles)

    def all_records(self, roles: Mapping[str, int]) -> TableRows:
        """Read the columns that play these roles."""
        are_points = bool(roles.keys() & {"x", "lon"}) and "step" not in roles
        check_rows(self.path, self.n_rows, are_points)
        lines, columns = self.columns(list(roles.values()))
        return TableRows(self, roles, lines, dict(zip(roles, columns, strict=True)))

    def records(self, roles: Mapping[str, int]) -> TableRows:
        """Read the columns that play these roles, without a first or last row of totals."""
        records = self.all_records(roles)
        if last := self.last_row():
            if len(records.lines) > 1:
                records = _without_totals(records, "last", last)
            if len(records.lines) > 2:
                records = _without_totals(records, "first", self.sample[0])
        return records


class TableRows(NamedTuple):
    """N rows of a table. roles: the column of each. lines: what messages call the rows. cells: by role."""

    table: Table
    roles: Mapping[str, int]
    lines: Sequence[int]
    cells: dict[str, Sequence[str]]

    def heading(self, role: str) -> str:
        return self.table.header[self.roles[role]]

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return InputError.at(self.table.path, self.lines[int(row)], cause)

    def only(self, rows: np.ndarray) -> TableRows:
        """The rows with these indices."""
        cells = {role: chosen_cells(column, rows) for role, column in self.cells.items()}
        return self._replace(lines=[self.lines[row] for row in rows.tolist()], cells=cells)

    def numbers(self, numeric: Container[str], may_be_missing: Container[str] = ()) -> dict[str, np.ndarray]:
        """The values (N,) of those roles that are `numeric`."""
        table, columns = self.table, {}
        for role in (role for role in self.roles if role in numeric):
            cells = self.cells[role] if role in _NO_DURATIONS else in_minutes(self.cells[role])
            if role in ("lon", "lat"):
                cells = in_degrees(cells, role, table.path, self.lines)
            elif role == "weight":
                cells = without_withheld(cells, table.path, self.lines)
            table.in_minutes |= isinstance(cells, Durations)
            columns[role] = NumberColumn(
                self.heading(role),
                cells,
                groups=role not in ("lon", "lat"),
                may_be_missing=role in may_be_missing,
                amount=role in ("weight", "distance"),
            )
        parser = NumberParser(table.path, self.lines, table.separator, table.settings.get("thousands"))
        values = dict(zip(columns, parser.parse(list(columns.values())), strict=True))
        if "weight" in values:
            values["weight"] = without_no_data(values["weight"], table.path, self.lines)
        return values


def _without_totals(records: TableRows, which: Literal["first", "last"], row: list[str]) -> TableRows:
    """Leave out the first or last row, whose cells in every column are `row`, if it sums up the others."""
    if (label := next(filter(is_total_label, row), None)) is None:
        return records
    table, _, lines, cells = records
    at, rest = (0, slice(1, None)) if which == "first" else (-1, slice(-1))
    amounts = [column for role, column in cells.items() if role not in (*_IDS, *_NO_AMOUNTS)]
    ids = [cells[role][at].strip() for role in _IDS if role in cells]
    # A row that names two places is a pair, and a row of ids alone shows no sums.
    is_place = all(ids) and (not amounts or (len(ids) > 1 and not all(map(is_total_label, ids))))
    if is_place or not are_totals(label, ((column[at], column[rest]) for column in amounts[:50])):
        return records
    warn(f"{place(table.path, lines[at])}: left out the {which} row, which holds totals")
    return records._replace(lines=lines[rest], cells={role: column[rest] for role, column in cells.items()})


def clean_id(cell: str) -> str:
    """An id as the file has it, but for stray spaces and the way its accents are stored."""
    text = cell.strip().strip("\x00")
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")
