"""Cells that are not plain numbers: angles in degrees and minutes, and the counts that a census withholds."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from marls_envs.common.errors import InputError, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.tables.cells import StoredNumber, StoredNumbers

_MARKS = "°º˚'\u2019\u2032\"\u201d\u2033:"
_PART, _GAP = r"(\d+(?:[.,]\d+)?)", rf"[\s{_MARKS}dms-]"
_ANGLE = re.compile(
    rf"([-+NSEW]?)\s*{_PART}(?:{_GAP}+{_PART})?(?:{_GAP}+{_PART})?[dms]?[\s{_MARKS}]*([NSEW]?)"
)
_NOT_DECIMAL = re.compile(f"[{_MARKS}NSEWnsewd ]")
# Each axis: its letters, and a pilot's or a receiver's packed form, as in 483600N or 4836.5N.
_AXES = {
    "lat": ("NS", re.compile(r"(\d\d)(\d\d)(\d\d)?(\.\d+)?")),
    "lon": ("EW", re.compile(r"(\d\d\d)(\d\d)(\d\d)?(\.\d+)?")),
}

_WITHHELD = frozenset(
    ["*", "**", "-", "\u2013", "\u2014", ".", "..", "...", ":", "x", "X", "(X)", "(D)", "(S)"]
)
_NO_DATA = re.compile(r"-(1|(\d)\2{2,}\d?|9+|200|3276[78]|214748364[78]|[\d.]+e\+\d+)")


def in_degrees(cells: Sequence[str], axis: str, path: PathLike, lines: Sequence[int]) -> Sequence[str]:
    """A column of `lon` or `lat`, with angles such as `0°30'00"S` and `0.5 S` as decimal degrees."""
    if isinstance(cells, StoredNumbers) or not _NOT_DECIMAL.search("".join(cells)):
        return cells
    letters, packed = _AXES[axis]
    converted = list(cells)
    for row, cell in enumerate(cells):
        text = cell.strip().replace("\u2212", "-")
        found = _ANGLE.fullmatch(text if "d" in text else text.upper())  # beside a d, s is for seconds
        if found is None or not _NOT_DECIMAL.search(text):
            continue
        before, *texts, after = found.groups()
        if (letter := before.strip("+-") + after) and not texts[1] and (run := packed.fullmatch(texts[0])):
            texts = [part for part in run.groups()[:3] if part]
            texts[-1] += run[4] or ""
        parts = [float(part.replace(",", ".")) for part in texts if part]
        is_sound = max(parts[1:], default=0) <= 60 and all(map(float.is_integer, parts[:-1]))
        if letter not in ("", *letters) or not is_sound:
            kind = "latitude" if axis == "lat" else "longitude"
            raise InputError.at(path, lines[row], f"{quoted(text)} is not a {kind}")
        size = sum(part / 60**place for place, part in enumerate(parts))
        converted[row] = StoredNumber(-size if before == "-" or letter == letters[1] else size)
    return converted


def without_withheld(cells: Sequence[str], path: PathLike, lines: Sequence[int]) -> Sequence[str]:
    """A column of weights, with 0 for the signs that statistical offices print in place of a count."""
    if isinstance(cells, StoredNumbers) or _WITHHELD.isdisjoint(cells) or _WITHHELD.issuperset(cells):
        return cells
    rows = [row for row, cell in enumerate(cells) if cell in _WITHHELD]
    _warn_of_no_data(sorted({quoted(cells[row]) for row in rows}), rows, path, lines)
    return ["0" if cell in _WITHHELD else cell for cell in cells]


def without_no_data(weights: np.ndarray, path: PathLike, lines: Sequence[int]) -> np.ndarray:
    """Weights (N,), with 0 for codes such as -1 and -9999. Other negative ones stay, to be refused."""
    is_code = weights < 0
    codes = [f"{code:.17g}" for code in np.unique(weights[is_code])[::-1]]
    if not codes or is_code.all() or not all(map(_NO_DATA.fullmatch, codes)):
        return weights
    _warn_of_no_data(codes, np.flatnonzero(is_code).tolist(), path, lines)
    return np.where(is_code, 0.0, weights)


def _warn_of_no_data(codes: list[str], rows: list[int], path: PathLike, lines: Sequence[int]) -> None:
    where = f"{counted(len(rows), 'row')}: {unit_of(path)} {listed([lines[row] for row in rows])}"
    warn(f"{path}: a weight of {listed(codes)} is taken to mean no data, and counts as 0, in {where}")
