"""The p-median files of OR-Library (Beasley, 1990)."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.inputs.tables.amounts import check_not_negative
from marls_envs.inputs.tables.table import TableRows


class OrLibraryInstance(NamedTuple):
    """A p-median instance. ends: (E, 2), numbered from 0, with each edge once. lengths: (E,)."""

    n_nodes: int
    ends: np.ndarray
    lengths: np.ndarray
    p: int
    note: str


def as_or_library(records: TableRows, lengths: np.ndarray) -> OrLibraryInstance | None:
    """The graph, if the first row reads `vertices edges p` and the others number their ends from 1."""
    path, lines = records.table.path, records.lines
    texts = [[cell.strip() for cell in column] for column in records.cells.values()]
    whole = re.compile(r"[0-9]{1,18}").fullmatch
    if not all(map(whole, [*texts[0], *texts[1], texts[2][0]])):
        return None
    n_nodes, n_edges, p = (int(column[0]) for column in texts)
    ends = np.array([list(map(int, texts[0][1:])), list(map(int, texts[1][1:]))], np.int64).T
    outside = ((ends < 1) | (ends > n_nodes)).any(axis=1)
    if n_edges != len(ends):
        if outside.any() or n_nodes < 3:
            return None
        advice = "If the file is an edge list and not an OR-Library file, give it the header `from to length`"
        raise records.error(0, f"this line promises {n_edges:,} edges, but {len(ends):,} follow. {advice}")
    if not 1 <= p <= n_nodes:
        if outside.any():
            return None
        raise records.error(0, f"p is {p:,}, but there are {n_nodes:,} vertices")
    checked_count(n_nodes, f"the number of vertices in {path}", MAX_STATES)
    if outside.any():
        raise records.error(1 + outside.argmax(), f"this edge names a vertex outside 1 to {n_nodes:,}")
    check_not_negative(lengths, "length", path, lines)
    _, last = np.unique(np.sort(ends, axis=1)[::-1] @ [n_nodes + 1, 1], return_index=True)
    kept = n_edges - 1 - last
    note = f"{path}: an OR-Library graph of {n_nodes:,} vertices and {n_edges:,} edges, with p = {p}"
    if len(kept) < n_edges:
        note += "; of repeated edges the last counts"
    return OrLibraryInstance(n_nodes, ends[kept] - 1, lengths[1:][kept], p, note)
