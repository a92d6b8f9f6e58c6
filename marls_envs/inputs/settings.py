"""Settings that have a short spelling of their own, the same on the command line and in a scenario file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

from marls_envs.common.wording import quoted
from marls_envs.scenarios.scenario import Place


def parse_agents(text: str) -> int | range:
    """`8`, or `1..12` for every team size between."""
    match = re.fullmatch(r"\s*(-?[0-9]{1,18})\s*(?:\.\.\s*([0-9]{1,18})\s*)?", text)
    if not match:
        raise ValueError(f"agents must be a whole number or a range such as 1..12, not {quoted(text)}")
    return int(match[1]) if match[2] is None else range(int(match[1]), int(match[2]) + 1)


def parse_positions(text: str, name: str) -> tuple[tuple[float, float], ...]:
    """`x,y` pairs, with spaces or semicolons between them."""
    pairs = re.sub(r"\s*,\s*", ",", re.sub(r"[;()\[\]]", " ", text)).split()
    try:
        positions = tuple((float(x), float(y)) for x, y in (pair.strip(",").split(",") for pair in pairs))
    except ValueError:
        positions = ()
    if not positions or not all(math.isfinite(value) for position in positions for value in position):
        raise ValueError(f"{name} must be x,y pairs such as '3,4;10,2', not {quoted(text)}")
    return positions


def parse_places(texts: Sequence[str], name: str, on_grid: bool, folder: Path) -> Path | tuple[Place, ...]:
    """One file that exists, or else positions on a grid and ids elsewhere."""
    if len(texts) == 1 and os.path.isfile(path := resolve(texts[0], folder)):
        return path
    if not on_grid:
        return tuple(texts)
    if len(texts) == 1 and re.search(r"\.[A-Za-z]{3,}$", texts[0]):
        raise ValueError(f"the file of {name}, {path}, does not exist")
    return parse_positions(" ".join(texts), name)


def resolve(text: str, folder: Path) -> Path:
    return folder / os.path.expanduser(text)
