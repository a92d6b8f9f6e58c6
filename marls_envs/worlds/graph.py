"""Moving and sensing on a network. Action 0 stays, and action n takes a node's n-th edge if it has one."""

from __future__ import annotations

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.model.stack import Rows


def busiest_node(edges: sparse.csr_array) -> int:
    """The node with the most edges, in the largest connected part."""
    parts = connected_components(edges, directed=False)[1]
    return int(np.argmax(np.where(parts == np.bincount(parts).argmax(), np.diff(edges.indptr), 0)))


def edge_moves(edges: sparse.csr_array, slips: list[float]) -> list[sparse.csr_array]:
    """The transitions (S*A, S) of each agent along the `edges` (S, S)."""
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


def nodes_within(edges: sparse.csr_array, radius: float, targets: np.ndarray) -> sparse.csr_array:
    """(S, M): 1 where a path of at most `radius` leads from a node to one of the nodes `targets` (M,)."""
    n_nodes, back, limit = edges.shape[0], Rows.of(sparse.csr_array(edges.T)), radius * (1 + 1e-12)
    probes = targets[:: len(targets) // 16 + 1].copy()
    mean_count = len(_search(*back, probes, limit)[0]) / len(probes)
    check_memory(64.0 * mean_count * len(targets), f"sensing {n_nodes:,} nodes", f"lower {option('radius')}")
    found, indptr = _search(*back, targets, limit)
    return sparse.csc_array((np.ones(len(found)), found, indptr), shape=(n_nodes, len(targets))).tocsr()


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
