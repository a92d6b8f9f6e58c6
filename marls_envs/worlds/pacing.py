"""The places of agents on a network: its nodes, and if edges take time by their length, points along them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.spelling import option
from marls_envs.inputs.networks.snapping import Spots, positions_at
from marls_envs.inputs.networks.streets import Streets
from marls_envs.inputs.tables.graphs import Graph, shortest_arcs


class NetworkPlaces(NamedTuple):
    """The S places that agents can be at on a network, of which the first are its nodes.

    xy: (S, 2) in the plane, or None.
    lengths: sparse (S, S), of each move.
    chain: the places along each edge from end to end, those of edge n from `first[n]` to `first[n + 1] - 1`.
    delay: how much longer the edges take in whole steps than they should, as a share.
    """

    ids: tuple[str, ...]
    lengths: sparse.csr_array
    xy: np.ndarray | None = None
    chain: np.ndarray | None = None
    first: np.ndarray | None = None
    delay: float = 0.0

    def nearest(self, spots: Spots) -> np.ndarray:
        """(N,): the place nearest to each spot, along its street."""
        assert self.chain is not None and self.first is not None
        moves = np.diff(self.first)[spots.street] - 1
        return self.chain[self.first[spots.street] + np.round(spots.share * moves).astype(np.int64)]


def places_on(graph: Graph, step: float | None) -> NetworkPlaces:
    """With a `step`, each edge is cut into the fewest equal moves that are no longer than it."""
    streets = graph if isinstance(graph, Streets) else None
    if step is None:
        if streets is None:
            return NetworkPlaces(graph.nodes, graph.lengths)
        first = 2 * np.arange(len(streets.ends) + 1)
        return NetworkPlaces(graph.nodes, graph.lengths, streets.xy, streets.ends.ravel(), first)
    ends, costs = _edges(graph.lengths) if streets is None else (streets.ends, streets.costs)
    street, is_open = np.arange(len(ends)), np.isfinite(costs)
    moves = np.where(is_open, np.ceil(costs / step * (1 - 1e-9)).clip(1, 1e12), 0)
    delay = float(moves.sum() * step / (costs[is_open].sum() or np.inf)) - 1
    # Ways that take different numbers of steps cannot share their places.
    uneven = np.flatnonzero(is_open.all(axis=1) & (moves[:, 0] != moves[:, 1]))
    street, back_only = np.append(street, uneven), len(street) + np.arange(len(uneven))
    ends, costs, moves = ends[street], costs[street], moves[street]
    costs[uneven, 1] = costs[back_only, 0] = np.inf
    moves = np.where(np.isfinite(costs), moves, 0).max(axis=1)
    n_nodes, advice = len(graph.nodes), f"raise {option('step_length')}"
    count = checked_count(
        n_nodes + int((moves - 1).sum()), "the number of places on the edges", MAX_STATES, advice
    )

    moves = moves.astype(np.int64)
    first = np.append(0, np.cumsum(moves + 1))
    edge = np.repeat(np.arange(len(ends)), moves + 1)
    along = np.arange(first[-1]) - first[edge]
    inner = (along > 0) & (along < moves[edge])
    chain = ends[edge, np.sign(along)]
    chain[inner] = np.arange(n_nodes, count)
    hops = np.flatnonzero(along < moves[edge])
    pieces = (costs / moves[:, None])[edge[hops]]
    lengths = shortest_arcs(np.column_stack([chain[hops], chain[hops + 1]]), pieces, count)[0]
    edge, along, xy = edge[inner], along[inner], None
    if streets is not None:
        xy = np.vstack([streets.xy, positions_at(streets, street[edge], along / moves[edge])])
    ids = _named(graph.nodes, np.column_stack([ends[edge], along, moves[edge]]))
    return NetworkPlaces(ids, lengths, xy, chain, first, max(delay, 0.0))


def _edges(lengths: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of nodes (E, 2) that are joined, and their lengths (E, 2) forward and backward."""
    arcs, count = lengths.tocoo(), lengths.shape[0]
    tails, heads = (part.astype(np.int64) for part in arcs.coords)
    keys, edge = np.unique(np.minimum(tails, heads) * count + np.maximum(tails, heads), return_inverse=True)
    costs = np.full((len(keys), 2), np.inf)
    costs[edge, np.where(tails > heads, 1, 0)] = arcs.data
    return np.column_stack(np.divmod(keys, count)), costs


def _named(nodes: tuple[str, ...], inner: np.ndarray) -> tuple[str, ...]:
    """The ids of the nodes, and of the `inner` places (N, 4). Parallel edges are told apart by primes."""
    ids = dict.fromkeys(nodes)
    for tail, head, part, whole in inner.tolist():  # `A-B 2/5` is two fifths of the way from A to B
        name = f"{nodes[tail]}-{nodes[head]} {part}/{whole}"
        while name in ids:
            name += "'"
        ids[name] = None
    return tuple(ids)
