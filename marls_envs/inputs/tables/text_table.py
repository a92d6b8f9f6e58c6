"""A table whose rows arrive one by one, from delimited text or a sheet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed
from marls_envs.inputs.tables.table import MAX_ROWS, Table, check_rows, clean_id

Row = tuple[int, list[str]]


class TextTable(Table):
    """A table that is read row by row. Only the columns in use are kept, to save memory."""

    def __init__(
        self,
        path: PathLike,
        header: list[str],
        header_line: int,
        sample: list[list[str]],
        rows: Iterator[Row],
        separator: str | None,
    ) -> None:
        self.path, self.header, self.separator = path, header, separator
        uncommented = (row for row in sample if row[0][:2] not in ("#", "# "))
        self.sample = [row for row in uncommented if row != header or not header_line]
        self.header_line, self.headed = header_line, bool(header_line)
        self.rows = rows
        self.ragged = False  # whether short rows end in gaps, as those of a triangle do
        self._last: list[str] = []

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[Sequence[str]]]:
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in indices]
        appends = [(column.append, index) for column, index in zip(columns, indices, strict=True)]
        for line, cells in self.data_rows():
            lines.append(line)
            for append, index in appends:
                append(cells[index])
        return lines, [*columns]

    def last_row(self) -> list[str]:
        return self._last

    def promote_first_row(self) -> None:
        """Take the first row for the header after all."""
        [(self.header_line, cells)] = islice(self.rows, 1)
        self.header, self.sample, self.headed = list(map(clean_id, cells)), self.sample[1:], True

    def demote_header(self) -> None:
        """Take the header for a row of data after all."""
        self.rows = chain([(self.header_line, self.header)], self.rows)
        self.sample = [self.header, *self.sample]
        self.header = [str(number + 1) for number in range(len(self.header))]
        self.header_line, self.headed = 0, False

    def data_rows(self) -> Iterator[Row]:
        """The rows, each as wide as the header, without comments and repeats of the header."""
        width, first_name = len(self.header), self.header[0] if self.headed else None
        comments: list[int] = []
        headers: list[int] = []
        count = 0
        for line, cells in self.rows:
            # `#12` may be an id, so a row that fits the header is a comment only with a space after the sign.
            if cells[0][:1] == "#" and (len(cells) != width or cells[0][:2] in ("#", "# ")):
                comments.append(line)
            elif cells[0] == first_name and cells == self.header and not all(map(str.isdigit, cells)):
                headers.append(line)
            else:
                self._last = cells if len(cells) == width else self._fitted(line, cells)
                yield line, self._last
                count += 1
                if count > MAX_ROWS:
                    check_rows(self.path, count)
        if comments:
            warn(f"{self.path}: skipped {counted(len(comments), 'comment')}, on line {listed(comments)}")
        if headers:
            warn(f"{self.path}: skipped the header where it comes again, on line {listed(headers)}")
        if not count:
            raise self.error("there are no rows below the header")

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.header)
        missing, extra = width - len(cells), "".join(cells[width:]).strip()
        if self.separator is None or (missing < 0 and not extra) or (missing > 0 and self.ragged):
            return (cells + [""] * missing)[:width]
        hint = ": put quotes round a value that holds the separator" if extra else ""
        cause = f"this row has {counted(len(cells), 'value')}, not {width}{hint}"
        raise InputError.at(self.path, line, cause)
