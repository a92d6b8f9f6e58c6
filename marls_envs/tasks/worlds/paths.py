"""Shortest paths between some of a network's nodes, without ever holding all pairs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

_MOST_HELD = 4_000_000


def path_lengths(lengths: sparse.csr_array, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(sources, targets), infinite where there is no path. It searches from whichever are fewer."""
    from scipy.sparse.csgraph import dijkstra  # slow to import

    backward = len(targets) < len(sources)
    table = np.empty((len(sources), len(targets)))
    rows, roots, ends = (table.T, targets, sources) if backward else (table, sources, targets)
    graph = sparse.csr_array(lengths.T) if backward else lengths
    batch = max(_MOST_HELD // lengths.shape[0], 1)
    for at in range(0, len(roots), batch):
        rows[at : at + batch] = dijkstra(graph, indices=roots[at : at + batch])[:, ends]
    return table


def is_directed(lengths: sparse.csr_array) -> bool:
    one, other = (sparse.csr_array(each).sorted_indices() for each in (lengths, lengths.T))
    alike = np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)
    return not (alike and np.array_equal(one.data, other.data))
