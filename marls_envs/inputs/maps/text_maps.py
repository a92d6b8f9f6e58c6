"""Maps drawn in text: the MovingAI format, and bare ASCII grids."""

from __future__ import annotations

import re
import textwrap

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.wording import counted, quoted
from marls_envs.geo.geometry import GridMap

MAX_MAP_CELLS = 100_000_000

# MovingAI: . G ground, S swamp; @ O out of bounds, T trees, W water, which cannot be entered from land.
_MOVINGAI_FREE, _MOVINGAI_BLOCKED = ".GS", "@OTW"
_ASCII_FREE, _ASCII_BLOCKED = ".GS0 ", "#@OTWXx*1+-|█"
_SEPARATED = re.compile(r"\s*[^\s,;](?:[\s,;]+[^\s,;])*[,;]?")

Rows = list[tuple[int, str]]


def check_map_size(source: PathLike, height: int, width: int) -> None:
    if height * width > MAX_MAP_CELLS:
        raise TooLargeError(
            f"{source} is {width:,} by {height:,}, and the limit is {MAX_MAP_CELLS:,} cells or pixels: "
            "crop it or scale it down"
        )


def parse_ascii_map(text: str, source: PathLike = "the map") -> GridMap:
    """A MovingAI map, or a bare grid with `.` or `0` for free cells and `#`, `@` or `1` for walls.

    `source` names the text in messages.
    """
    lines = textwrap.dedent(text.replace("\r\n", "\n").replace("\r", "\n")).split("\n")
    rows = [(number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip()]
    if not rows:
        raise InputError.at(source, None, "it has no rows")
    if rows[0][1].split()[0].lower() in ("type", "height", "width"):
        free = _movingai_cells(rows, source)
    else:
        free = _bare_cells(rows, source)
    if not free.any():
        raise InputError.at(source, None, "no cell is free")
    return GridMap(free)


def _movingai_cells(rows: Rows, source: PathLike) -> np.ndarray:
    end = next((index for index, (_, row) in enumerate(rows[:5]) if row.strip().lower() == "map"), None)
    if end is None:
        raise InputError.at(source, rows[0][0], "the header must end with a line that says `map`")
    size = {}
    for line, row in rows[:end]:
        if match := re.fullmatch(r"\s*(height|width)\s+0*([1-9]\d{0,17})", row.lower()):
            size[match[1]] = int(match[2])
        elif row.split()[0].lower() != "type":
            raise InputError.at(source, line, f"expected `height N` or `width N`, not {quoted(row)}")
    if len(size) < 2:
        raise InputError.at(source, rows[end][0], "the header needs both a height and a width")
    check_map_size(source, size["height"], size["width"])
    body = [(line, row.strip()) for line, row in rows[end + 1 :]]
    if len(body) != size["height"]:
        cause = f"the header says height {size['height']:,}, but {len(body):,} rows follow"
        raise InputError.at(source, rows[-1][0], cause)
    return _cells(body, size["width"], _MOVINGAI_FREE, _MOVINGAI_BLOCKED, source)


def _bare_cells(rows: Rows, source: PathLike) -> np.ndarray:
    if any("." in row or "0" in row for _, row in rows):
        if all(_SEPARATED.fullmatch(row) for _, row in rows):
            rows = [(line, re.sub(r"[\s,;]", "", row)) for line, row in rows]
        rows = [(line, row.strip()) for line, row in rows]
        return _cells(rows, len(rows[0][1]), _ASCII_FREE.strip(), _ASCII_BLOCKED, source)
    # The floor is drawn with spaces, which editors trim from the ends of lines.
    width = max(len(row) for _, row in rows)
    by_line = dict(rows)
    lines = range(rows[0][0], rows[-1][0] + 1)
    check_map_size(source, len(lines), width)
    padded = [(line, by_line.get(line, "").ljust(width)) for line in lines]
    return _cells(padded, width, _ASCII_FREE, _ASCII_BLOCKED, source)


def _cells(rows: Rows, width: int, free: str, blocked: str, source: PathLike) -> np.ndarray:
    """Which cells are free, (rows, width)."""
    check_map_size(source, len(rows), width)
    unknown = re.compile(f"[^{re.escape(free + blocked)}]")
    for line, row in rows:
        if match := unknown.search(row):
            cause = f"{quoted(match[0])} in column {match.start() + 1} is not a map cell"
            known = f"free cells are {' '.join(free.strip())} and walls are {' '.join(blocked)}"
            raise InputError.at(source, line, f"{cause}: {known}")
        if len(row) != width:
            raise InputError.at(source, line, f"this row has {counted(len(row), 'cell')}, not {width:,}")
    codes = np.frombuffer("".join(row for _, row in rows).encode("ascii", "replace"), np.uint8)
    is_free = np.zeros(256, bool)
    is_free[list(free.encode())] = True
    return is_free[codes].reshape(len(rows), width)
