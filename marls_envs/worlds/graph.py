"""Moving and sensing on a network. Action 0 stays, and action n takes a node's n-th edge if it has one."""

from __future__ import annotations

import heapq

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.model.stack import Rows


def busiest_node(edges: sparse.csr_array) -> int:
    from scipy.sparse.csgraph import connected_components  # slow to import

    parts = connected_components(edges, directed=False)[1]
    return int(np.argmax(np.diff(edges.indptr) * (parts == np.bincount(parts).argmax())))


def edge_moves(edges: sparse.csr_array, slips: list[float]) -> list[sparse.csr_array]:
    """For each agent, (S*A, S)."""
    nodes, degrees = np.arange(edges.shape[0]), np.diff(edges.indptr)
    n_actions = 1 + int(degrees.max())
    what = f"the moves among {len(nodes):,} nodes of up to {n_actions - 1:,} edges"
    check_memory(100.0 * len(nodes) * n_actions * len(set(slips)), what, "split the busiest nodes")
    ahead = np.repeat(nodes, n_actions)
    sources = np.repeat(nodes, degrees)
    ahead[sources * n_actions + 1 + np.arange(edges.nnz) - edges.indptr[sources]] = edges.indices
    return failing_moves(ahead.reshape(-1, n_actions), slips)


def failing_moves(ahead: np.ndarray, slips: list[float]) -> list[sparse.csr_array]:
    """For each agent, (S*A, S): action a leads from s to `ahead[s, a]`, unless it slips and stays."""
    here = np.repeat(np.arange(len(ahead)), ahead.shape[1])
    moves, stays = (sparse.eye_array(len(ahead), format="csr")[to] for to in (ahead.ravel(), here))
    matrices = {slip: (1 - slip) * moves + slip * stays for slip in set(slips)}
    return [matrices[slip] for slip in slips]


def nodes_within(
    edges: sparse.csr_array, radius: float, sources: np.ndarray | None = None
) -> sparse.csr_array:
    """(sources, S), by default from every node: 1 where a path of at most `radius` leads to the column's."""
    n_nodes, rows, limit = edges.shape[0], Rows.of(edges), radius * (1 + 1e-12)
    sources = np.arange(n_nodes) if sources is None else sources
    probes = sources[:: len(sources) // 16 + 1].copy()
    mean_count = len(_search(*rows, probes, limit)[0]) / len(probes)
    check_memory(64.0 * mean_count * len(sources), f"sensing {n_nodes:,} nodes", f"lower {option('radius')}")
    found, indptr = _search(*rows, sources, limit)
    return sparse.csr_array((np.ones(len(found)), found, indptr), shape=(len(sources), n_nodes))


# Dijkstra's search from each source, cut off at the limit. SciPy's would return a dense (S, S) table.
@kernel
def _search(
    indptr: np.ndarray, ends: np.ndarray, lengths: np.ndarray, sources: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    settled_from = np.full(len(indptr) - 1, -1)
    found = [0][:0]
    first = np.zeros(len(sources) + 1, np.int64)
    for index, source in enumerate(sources):
        heap = [(0.0, source)]
        while heap:
            distance, node = heapq.heappop(heap)
            if settled_from[node] != index:
                settled_from[node] = index
                found.append(node)
                for entry in range(indptr[node], indptr[node + 1]):
                    if distance + lengths[entry] <= limit and settled_from[ends[entry]] != index:
                        heapq.heappush(heap, (distance + lengths[entry], np.int64(ends[entry])))
        first[index + 1] = len(found)
    return np.array(found), first
