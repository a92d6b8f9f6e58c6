"""Patrols on a network, such as a road map."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory, check_problem_size
from marls_envs.common.validation import as_indices, check_range
from marls_envs.model.geometry import Frame
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.model.stack import Rows
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.tasks.drone_coverage import check_targets_in_reach
from marls_envs.tasks.options import PerAgent, one_each, per_agent, team_size


def graph_coverage(
    lengths: Any,
    *,
    n_agents: int | None = None,
    horizon: int = 20,
    starts: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    node_ids: Sequence[str] | None = None,
    radius: PerAgent | None = None,
    detection: PerAgent = 0.9,
    slip: PerAgent = 0.1,
    cumulative: bool = False,
) -> TeamMDP:
    """Agents cross one edge a step, and detect the nodes within a path length of their own.

    The states and the items are the nodes. Action 0 stays, and action n takes a node's n-th edge, or
    stays if it has fewer.

    | argument | meaning |
    |---|---|
    | `lengths` | sparse (S, S): each stored entry is an edge from its row to its column |
    | `starts` | node indices, one for all or one each; by default the busiest node of the largest part |
    | `weights`, `node_ids` | (S,) or (H, S), and names for messages and reports |
    | `radius` | sensor range along the edges; by default the median edge length |
    | `detection`, `slip` | the chances of detecting a node in range, and that a move fails |
    | `cumulative` | pay for each node once an episode |

    `radius`, `detection` and `slip` take one number, or one for each agent.
    """
    edges = _checked_edges(lengths)
    n_nodes = edges.shape[0]
    if node_ids is not None and len(node_ids) != n_nodes:
        raise ValueError(f"there are {len(node_ids)} node_ids for {n_nodes} nodes")
    n_agents = team_size(n_agents, 0 if starts is None else int(np.size(starts)), 4)
    check_problem_size(n_agents, horizon, n_nodes, n_nodes)
    first = np.atleast_1d(as_indices(_hub(edges) if starts is None else starts, "starts", n_nodes))
    radii = per_agent(float(np.median(edges.data)) if radius is None else radius, "radius", n_agents)
    sensors = list(zip(radii, per_agent(detection, "detection", n_agents, 1), strict=True))
    views = {each: _nodes_within(edges, each) for each in set(radii)}
    tables = {sensor: sensor[1] * views[sensor[0]] for sensor in set(sensors)}
    reward = Coverage(
        tables[sensors[0]] if len(tables) == 1 else [tables[key] for key in sensors], weights, cumulative
    )

    ids = None if node_ids is None else tuple(map(str, node_ids))
    pairs = np.unique(np.sort(np.column_stack(edges.tocoo().coords), axis=1), axis=0).astype(np.int64)
    scene = Scene(
        "coverage", Frame("plane"), place_ids=ids, item_ids=ids, edges=pairs, radius=np.array(radii)
    )
    transitions = _moves(edges, per_agent(slip, "slip", n_agents, 1))
    mdp = TeamMDP(transitions, one_each(first, n_agents), horizon, reward, scene)
    check_targets_in_reach(mdp, reward)
    return mdp


def _checked_edges(lengths: Any) -> sparse.csr_array:
    if not sparse.issparse(lengths) or lengths.ndim != 2 or lengths.shape[0] != lengths.shape[1]:
        raise ValueError("lengths must be a square scipy.sparse matrix, with an entry for each edge")
    edges = sparse.csr_array(lengths, dtype=float, copy=True)
    edges.check_format()  # the kernel does not check its indices
    if not edges.nnz:
        raise ValueError("the graph has no edges")
    check_range(edges.data, "the edge lengths", low=0)
    return edges


def _hub(edges: sparse.csr_array) -> int:
    from scipy.sparse.csgraph import connected_components  # slow to import

    parts = connected_components(edges, directed=False)[1]
    return int(np.argmax(np.diff(edges.indptr) * (parts == np.bincount(parts).argmax())))


def _moves(edges: sparse.csr_array, slips: list[float]) -> list[sparse.csr_array]:
    """For each agent, (S*A, S)."""
    nodes, degrees = np.arange(edges.shape[0]), np.diff(edges.indptr)
    n_actions = 1 + int(degrees.max())
    what = f"the moves among {len(nodes):,} nodes of up to {n_actions - 1:,} edges"
    check_memory(100.0 * len(nodes) * n_actions * len(set(slips)), what, "split the busiest nodes")
    here = np.repeat(nodes, n_actions)
    ahead = here.copy()
    sources = np.repeat(nodes, degrees)
    ahead[sources * n_actions + 1 + np.arange(edges.nnz) - edges.indptr[sources]] = edges.indices
    moves, stays = (sparse.eye_array(len(nodes), format="csr")[to] for to in (ahead, here))
    matrices = {slip: (1 - slip) * moves + slip * stays for slip in set(slips)}
    return [matrices[slip] for slip in slips]


def _nodes_within(edges: sparse.csr_array, radius: float) -> sparse.csr_array:
    """(S, S): 1 where a path of at most `radius` leads from the row's node to the column's."""
    n_nodes, rows, limit = edges.shape[0], Rows.of(edges), radius * (1 + 1e-12)
    probes = np.arange(0, n_nodes, n_nodes // 16 + 1)
    mean_count = len(_search(*rows, probes, limit)[0]) / len(probes)
    check_memory(64.0 * mean_count * n_nodes, f"sensing {n_nodes:,} nodes", "lower --radius")
    found, indptr = _search(*rows, np.arange(n_nodes), limit)
    return sparse.csr_array((np.ones(len(found)), found, indptr), shape=edges.shape)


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
            if settled_from[node] != source:
                settled_from[node] = source
                found.append(node)
                for entry in range(indptr[node], indptr[node + 1]):
                    if distance + lengths[entry] <= limit and settled_from[ends[entry]] != source:
                        heapq.heappush(heap, (distance + lengths[entry], np.int64(ends[entry])))
        first[index + 1] = len(found)
    return np.array(found), first
