"""Opening a table: finding its separator or sheet, and its header."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_ITEMS
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.tables.cells import is_missing
from marls_envs.inputs.tables.frames import frame_table
from marls_envs.inputs.tables.numerals import looks_numeric
from marls_envs.inputs.tables.spreadsheets import SheetTable, read_sheets
from marls_envs.inputs.tables.table import SAMPLE_ROWS, Source, Table, clean_id, is_path, source_file
from marls_envs.inputs.tables.text_table import Row, TextTable
from marls_envs.inputs.text import read_bytes, read_text

# Rarest in ordinary text first. A space stands for any run of white space.
_SEPARATORS = "\t;|, "

_TableType = TypeVar("_TableType", bound=TextTable)

HeaderTest = Callable[[list[str]], bool]


def is_workbook(path: PathLike) -> bool:
    """Whether the file starts as an `.xlsx` does. An older workbook is an error."""
    start = read_bytes(source_file(path), 4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError.at(path, None, "this is an old or encrypted Excel file: save it as .xlsx or CSV")
    return start == b"PK\x03\x04"


def open_table(
    path: Source, is_header: HeaderTest, name: str, settings: Mapping[str, str], text: str | None = None
) -> Table:
    """Find the separator or sheet, and the header: by `is_header`, or else by the shape of the rows.

    `name` is what messages call a table in memory. `text` is the file's text, if the caller has read it.
    """
    if not is_path(path):
        return frame_table(path, name).follow(settings)
    if text is None and is_workbook(path):
        return _open_workbook(path, is_header).follow(settings)
    lines = (read_text(path) if text is None else text).split("\n")
    _refuse_json(lines, path)
    separators = _SEPARATORS
    if declared := re.fullmatch(r'"?sep=([^"])"?', lines[0].strip(" "), re.IGNORECASE):
        lines[0], separators = "", declared[1]
    samples = {mark: _sample(_split(lines, mark, path)) for mark in separators}
    if " " in samples and _regularity(samples[" "]) < max(map(_regularity, samples.values())):
        del samples[" "]  # the words of a title or an id can pass for a header
    mark, start, headed = _find_layout(samples, is_header)
    rows = _split(lines, mark, path)
    if start >= len(samples[mark]):
        list(islice(rows, SAMPLE_ROWS))  # raises what cut the sample short
        raise InputError.at(path, None, "there is no table in this file")
    table = _table(TextTable, path, samples[mark], start, headed, islice(rows, start, None), mark)
    table.n_rows = _least_rows(lines, table.header_line)
    return table.follow(settings)


def _least_rows(lines: list[str], header_line: int) -> int:
    """The rows of a file that may pass a limit. It is 0 for others, and if a value runs over lines."""
    if len(lines) <= MAX_ITEMS or any(line.count('"') % 2 for line in lines if '"' in line):
        return 0
    return sum(1 for line in islice(lines, header_line, None) if line.strip(_SEPARATORS) and line[0] != "#")


def _refuse_json(lines: list[str], path: PathLike) -> None:
    if not re.match(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "\n".join(line[:200] for line in lines[:20])):
        return
    cause = "this is JSON, and not a table: save it as CSV"
    if any('"durations"' in line or '"distances"' in line for line in lines):
        cause = (
            "this is the JSON answer of a routing service such as OSRM, and not a table. Save its "
            "durations or its distances as a CSV matrix, with a row for each source"
        )
    raise InputError.at(path, None, cause)


def _open_workbook(path: PathLike, is_header: HeaderTest) -> Table:
    book = read_sheets(path)
    sheets = {name: _filled(sheet.rows) for name, sheet in book.items()}
    samples = {name: sample for name, rows in sheets.items() if (sample := _padded(rows))}
    if not samples:
        raise InputError.at(path, None, "the workbook is empty")
    name, start, headed = _find_layout(samples, is_header)
    if len(samples) > 1:
        others = listed([quoted(other) for other in samples if other != name])
        warn(
            f"{path}: read the sheet {quoted(name)}, and not {others}. "
            f"Name the one to read, as in {quoted(f'{Path(path).name}:{name}')}"
        )
    rows = chain(samples[name][start:], sheets[name])
    table = _table(SheetTable, path, samples[name], start, headed, rows, None)
    table.sheet = book[name]
    return table


def _padded(rows: Iterator[Row]) -> list[Row]:
    """A sheet's first rows at one width, since a workbook does not store empty cells."""
    sample = list(islice(rows, SAMPLE_ROWS))
    width = max((len(_trimmed(cells)) for _, cells in sample), default=0)
    return [(line, (cells + [""] * width)[:width]) for line, cells in sample]


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row[1])))


def _split(lines: list[str], separator: str, path: PathLike) -> Iterator[Row]:
    """The rows that hold anything, with the line on which each starts."""
    csv.field_size_limit(max(csv.field_size_limit(), 2**27))  # GIS exports hold whole shapes in one cell

    def reader(source: Iterable[str], strict: bool) -> Iterator[list[str]]:
        if separator == " ":
            source = (line.replace("\t", " ").strip() for line in source)
        ended = (line + "\n" for line in source)
        return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)

    rows = reader(chain(lines, [""]), strict=False)
    done = 0
    try:
        for cells in rows:
            end = rows.line_num  # type: ignore[attr-defined]
            if end > done + 1:  # a line break in a value, or a stray quote that swallows rows
                list(reader(lines[done:end], strict=True))
            if cells and (cells[0].strip() or any(map(str.strip, cells))):
                yield done + 1, cells
            done = end
    except csv.Error:
        raise InputError.at(path, done + 1, "a quote opens here and is not closed") from None


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample: list[Row] = []
    with suppress(InputError):  # perhaps just the wrong separator; if not, reading the rows reports it
        sample.extend(islice(rows, SAMPLE_ROWS))
    return sample


def _trimmed(cells: list[str]) -> list[str]:
    filled = [index for index, cell in enumerate(cells) if cell.strip()]
    return cells[: filled[-1] + 1] if filled else []


def _names(cells: list[str]) -> list[str]:
    """A row as a header. NumPy and gnuplot put `#` before theirs."""
    names = [clean_id(cell) for cell in cells]
    if names[0] == "#":
        return names
    return [names[0].removeprefix("#").strip(), *names[1:]]


def _find_layout(samples: Mapping[str, list[Row]], is_header: HeaderTest) -> tuple[str, int, bool]:
    """Which sample to use, the index of its first row of the table, and whether that is a header."""
    known = [
        (key, index)
        for key, sample in samples.items()
        for index, (_, cells) in enumerate(sample)
        if len(cells) > 1
        and is_header(_names(cells))
        and not (index and _continues(sample[index - 1][1], cells))
    ]
    for key, index in known:
        header, *below = (cells for _, cells in samples[key][index : index + 2])
        if not below or len(header) != len(below[0]):
            continue
        # Under `from,to`, the row `a,b` is an edge, although it could be a header too.
        lettered = all(map(str.isidentifier, _names(header))) and sum(len(cell) == 1 for cell in below[0]) > 1
        if lettered or not is_header(_names(below[0])):
            return key, index, True
    if known:
        return *known[0], True
    key = max(samples, key=lambda key: _regularity(samples[key]))
    return key, *_first_row_by_shape(samples[key])


def _continues(above: list[str], cells: list[str]) -> bool:
    """Whether these are numbers below a full row, and so data, even if their id is a word such as Depot."""
    full = len(above) == len(cells) and all(cell.strip() for cell in above[1:])
    varied = len(set(above[1:])) >= min(2, len(above) - 1)
    return full and varied and all(looks_numeric(cell) or is_missing(cell) for cell in cells[1:50])


def _regularity(sample: list[Row]) -> float:
    """How much a sample looks like a table: the share of rows that hold a number and are of one width."""
    widths = [len(cells) for _, cells in sample if len(cells) > 1 and any(map(looks_numeric, cells[:50]))]
    if not widths:
        return 0.1 if sample and all(len(cells) == len(sample[0][1]) > 1 for _, cells in sample) else 0.0
    # Rounded, so that the order of the separators decides between near ties.
    return 1 + round(max(map(widths.count, widths)) / len(sample), 1)


def _first_row_by_shape(sample: list[Row]) -> tuple[int, bool]:
    """The table starts at the first row that is as wide as most, and is not a lone title."""
    widths = [len(cells) for _, cells in sample]
    usual = max(reversed(widths), key=widths.count, default=0)
    for index, (_, cells) in enumerate(sample):
        filled = [cell for cell in cells if cell.strip()]
        numeric = [looks_numeric(cell) for cell in filled]
        all_numbers = looks_numeric(cells[0]) and all(looks_numeric(c) or is_missing(c) for c in filled)
        if all_numbers or (len(cells) >= usual - 1 and len(filled) >= max(min(2, usual), usual // 2)):
            below = sample[index + 1][1] if index + 1 < len(sample) else []
            # Data if it has numbers just where the next row has them, unless a blank corner marks a matrix.
            alike = any(numeric) and [*map(looks_numeric, cells)] == [*map(looks_numeric, below)]
            return index, not (all_numbers or (alike and bool(cells[0].strip())))
    return 0, True


def _table(
    kind: type[_TableType],
    path: PathLike,
    sample: list[Row],
    start: int,
    headed: bool,
    rows: Iterator[Row],
    separator: str | None,
) -> _TableType:
    """The table that begins at `sample[start]`, which is also the first of `rows`."""
    for line, cells in sample[:start]:
        if sum(map(looks_numeric, cells)) > 1 and len(cells) == len(sample[start][1]):
            warn(f"{path}, line {line}: left out this row, which lies above the header")
    line, cells = sample[start]
    below = [cells for _, cells in sample[start:]]
    if not headed:
        width = max(len(_trimmed(row)) for row in below if len(row) == len(cells))
        return kind(path, [str(number + 1) for number in range(width)], 0, below, rows, separator)
    header, below, rows = _names(cells), below[1:], islice(rows, 1, None)
    if separator == " " and header[0] == "#" and below and len(below[0]) < len(header):
        del header[0]
    width = len(header) + 1
    numbered = (len(row) == width and row[0] == str(at) and row[-1] for at, row in enumerate(below, 1))
    if below and separator in (" ", "\t") and all(numbered):
        header.insert(0, "")  # R's write.table gives the column of row numbers no header
    if below and any("!!" in cell for cell in below[0]):
        below, rows = below[1:], islice(rows, 1, None)  # the US Census explains its codes in a second header
    while not header[-1] and len(header) > 1 and below and len(below[0]) < len(header):
        del header[-1]
    return kind(path, header, line, below, rows, separator)
