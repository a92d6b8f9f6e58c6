"""Shortest paths between some of a network's nodes, without ever holding all pairs."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee

from marls_envs.common.kernels import kernel

_LITTLE_WORK = 5_000_000
"""Below this many searches times nodes, SciPy is done before our kernel is loaded."""


def path_lengths(lengths: sparse.csr_array, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(sources, targets), infinite where there is no path. It searches from whichever are fewer."""
    backward = len(targets) < len(sources)
    table = np.empty((len(sources), len(targets)))
    rows, roots, ends = (table.T, targets, sources) if backward else (table, sources, targets)
    graph = sparse.csr_array(lengths.T) if backward else lengths
    if len(roots) * graph.shape[0] < _LITTLE_WORK:
        rows[:] = dijkstra(graph, indices=roots)[:, ends]
        return table
    order = reverse_cuthill_mckee(graph)  # neighbours then lie close in memory
    graph, number = graph[order][:, order], np.argsort(order)
    arcs = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32), graph.data
    width, ends = float(np.median(graph.data)) if graph.nnz else 0.0, number[ends]
    for row, root in zip(rows, number[roots].tolist(), strict=True):
        row[:] = _threshold_search(*arcs, root, width)[ends]
    return table


# The threshold method (Glover, Glover and Klingman, 1984): each pass scans the waiting nodes within `width`
# of the nearest. A node that improves waits again, so the answer is Dijkstra's, but comes sooner on streets.
@kernel
def _threshold_search(
    indptr: np.ndarray, heads: np.ndarray, lengths: np.ndarray, source: int, width: float
) -> np.ndarray:
    n_nodes = len(indptr) - 1
    distance, waits = np.full(n_nodes, np.inf), np.zeros(n_nodes, np.bool_)
    waiting, due = np.empty(n_nodes + 1, np.uint32), np.empty(n_nodes + 1, np.uint32)
    distance[source], waiting[0], n_waiting, nearest = 0.0, source, 1, 0.0
    while n_waiting:
        threshold, nearest, n_due, n_kept = nearest + width, np.inf, 0, 0
        # Always writing, and counting only what is kept, spares branches that a processor cannot predict.
        for index in range(n_waiting):
            node = waiting[index]
            is_due = distance[node] <= threshold
            due[n_due] = waiting[n_kept] = node
            n_due += 1 if is_due else 0
            n_kept += 0 if is_due else 1
            nearest = min(nearest, np.inf if is_due else distance[node])
        for index in range(n_due):
            node = due[index]
            waits[node], here = False, distance[node]
            for arc in range(indptr[node], indptr[node + 1]):
                head, there = heads[arc], here + lengths[arc]
                better = there < distance[head]
                distance[head] = min(there, distance[head])
                nearest = min(nearest, there if better else np.inf)
                waiting[n_kept] = head
                n_kept += 1 if better & ~waits[head] else 0
                waits[head] |= better
        n_waiting = n_kept
    return distance


def is_directed(lengths: sparse.csr_array) -> bool:
    one, other = (sparse.csr_array(each).sorted_indices() for each in (lengths, lengths.T))
    alike = np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)
    return not (alike and np.array_equal(one.data, other.data))
