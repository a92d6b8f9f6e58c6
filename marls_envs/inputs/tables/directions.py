"""Which ways the edges of a list run."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.cells import is_missing
from marls_envs.inputs.tables.columns import Headers, choose

YES, NO = ("yes", "true"), ("no", "false", "none")
ONEWAY = Headers("oneway", "isoneway directed")
_OF_TRAFFIC = Headers(
    "~oneway one(way|dir)\\w+ (traf|traffic|travel|flow)(dir|direction|flow) dir(of)?travel directionality "
    "fahrtrichtung rijrichtng sens sentido",
    unless="bicycle bus psv foot conditional",
)
DIRECTIONS = Headers("~dir ~direction ~richtung")

_FORWARD, _BACKWARD, _BOTH, _CLOSED = (True, False), (False, True), (True, True), (False, False)
# As OpenStreetMap, OSMnx, osm2pgrouting, ArcGIS and PostgreSQL write them.
_WAYS = (
    dict.fromkeys((*YES, "y", "t", "1", "1.0", "ft", "forward"), _FORWARD)
    | dict.fromkeys(("-1", "-1.0", "tf", "reverse", "reversed", "backward"), _BACKWARD)
    | dict.fromkeys(
        (*NO, "n", "f", "0", "0.0", "2", "b", "both", "unknown", "reversible", "alternating"), _BOTH
    )
)


def is_mark(cell: str) -> bool:
    return is_missing(cell) or cell.strip().casefold() in _WAYS


def open_ways(cells: Sequence[str], name: str, path: PathLike, lines: Sequence[int]) -> np.ndarray:
    """(E, 2): whether each edge runs forward, and whether backward, by its cell in a one-way column."""
    words = {cell: cell.strip().casefold() for cell in set(cells)}
    ways = dict(_WAYS)
    if "b" in words.values():  # Geofabrik's letters: both, from the first node, and to it
        ways |= {"f": _FORWARD, "t": _BACKWARD}
    if {"ft", "tf"} & set(words.values()):  # beside ArcGIS's codes, N is neither way
        ways["n"] = _CLOSED
    meanings = {cell: _BOTH if is_missing(cell) else ways.get(word) for cell, word in words.items()}
    if None in meanings.values():
        row = [meanings[cell] for cell in cells].index(None)
        cause = f"{quoted(cells[row])} in column {quoted(name)} is not yes, no or -1"
        advice = f"correct it, or let every edge run both ways with {choose('oneway=no')}"
        raise InputError.at(path, lines[row], f"{cause}: {advice}")
    return np.array([meanings[cell] for cell in cells], bool)


def warn_of_directions(path: PathLike, header: Sequence[str], cells: Callable[[int], Sequence[str]]) -> None:
    """Warn of a column that seems to mark one-way edges, by its header or by the `cells` at its index."""
    for index, name in enumerate(header):
        is_plain = _OF_TRAFFIC.fits(name)
        if not name or not (is_plain or DIRECTIONS.fits(name) or _are_codes(cells(index))):
            continue
        words = {cell.strip().casefold() for cell in cells(index) if not is_missing(cell)}
        is_read = all(map(is_mark, words))
        if words - {"n"} and (is_plain or is_read):  # N alone is the north in a street's name
            advice = "Use it" if is_read else "Change its values to yes, no and -1, and use it"
            warn(
                f"{path}: {quoted(name)} seems to mark one-way streets, and is not used. {advice} with "
                f"{choose(f'oneway={name}')}, or confirm with {choose('oneway=no')}"
            )
            return


def _are_codes(cells: Sequence[str]) -> bool:
    return "TF" in cells or ("FT" in cells and "B" in cells)


def least_by_key(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different keys in order, and the least value of each."""
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[starts]], np.minimum.reduceat(values[order], starts)


def warn_if_directed(ends: np.ndarray, lengths: np.ndarray, n_nodes: int, path: PathLike) -> None:
    """Warn of lone edges and unequal lengths, if most edges (E, 2) are listed once each way."""
    arcs, shortest = least_by_key(ends @ [n_nodes, 1], lengths)
    back = arcs % n_nodes * n_nodes + arcs // n_nodes
    partner = np.searchsorted(arcs, back).clip(max=len(arcs) - 1)
    loops = arcs == back
    paired = (arcs[partner] == back) & ~loops
    unequal = ~np.isclose(shortest, shortest[partner], rtol=1e-6, atol=0) & paired
    lone = ~paired & ~loops
    if paired.sum() > max(2, lone.sum()) and (lone.any() or unequal.any()):
        warn(
            f"{path} lists most edges once each way, but {lone.sum():,} one way only and "
            f"{unequal.sum() // 2:,} with two lengths. Every edge is read as running both ways, at its "
            f"shorter length: confirm that with {choose('oneway=no')}, or let each row run one way with "
            f"{choose('oneway=yes')}"
        )
