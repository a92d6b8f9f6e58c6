"""Reading starts from a MovingAI `.scen` file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.inputs.text import read_bytes, read_text

_ROW = re.compile(r"[0-9]+\s+(?P<map>\S.{0,300}?)" + r"\s+([0-9]{1,9})" * 6 + r"\s+[0-9.,eE+-]+")


@dataclass(frozen=True, eq=False)
class Scen:
    """A MovingAI scenario. starts, goals: (N, 2) as (x, y), the column and the row from the top."""

    starts: np.ndarray
    goals: np.ndarray
    map_name: str
    width: int
    height: int


def is_scen(path: PathLike) -> bool:
    """Whether this is a `.scen` file, by its name or by its first line."""
    if Path(path).suffix.lower() == ".scen":
        return True
    start = read_bytes(path, 200).replace(b"\0", b"") if Path(path).is_file() else b""
    return bool(re.match(rb'\W*version\s+[0-9.]+"?[ \t]*[\r\n]', start, re.IGNORECASE))


def read_scen(path: PathLike) -> Scen:
    """Read the rows `bucket map width height start_x start_y goal_x goal_y length`."""
    lines = [(number, " ".join(line.split())) for number, line in enumerate(read_text(path).split("\n"), 1)]
    rows = [(number, line) for number, line in lines if line]
    if rows[0][1].lower().startswith("version"):
        del rows[0]
    if not rows:
        raise InputError.at(path, None, "there are no starts in it")
    places, maps = [], []
    for number, line in rows:
        match = _ROW.fullmatch(line)
        if not match:
            cause = "expected: bucket, map, width, height, start x, start y, goal x, goal y, length"
            raise InputError.at(path, number, cause)
        width, height, *place = map(int, match.groups()[1:])
        maps.append((match["map"], width, height))
        if maps[-1] != maps[0]:
            raise InputError.at(path, number, "this row is for another map than the first row")
        if max(place[0::2]) >= width or max(place[1::2]) >= height:
            raise InputError.at(path, number, f"the start or goal lies off the {width} by {height} map")
        places.append(place)
    table = np.array(places, np.int64)
    return Scen(table[:, :2], table[:, 2:], *maps[0])
