"""Greedy walks: the agent that has walked least goes on to the view that pays most for its distance."""

from __future__ import annotations

import numpy as np

from marls_agents.planners.routes.graph import FAR, MoveGraph, VisibilityTable, Walks
from marls_envs.common.kernels import kernel


def extend(
    graph: MoveGraph,
    views: VisibilityTable,
    homes: np.ndarray,
    walks: Walks,
    limits: np.ndarray,
    rng: np.random.Generator,
    patience: float = 1.0,
    goal: float = np.inf,
) -> Walks:
    """Carry on until nothing that pays is in reach, or the team has found `goal`; then go to the ends.

    homes: (K, S), from `MoveGraph.ways_home`.  limits: (K,), the longest walks allowed.
    A walk that leaves too few steps to get to its end is first cut back. The next view is the one with
    the most gain / distance^(1 / patience).
    """
    walks = [_within(walk, home, limit) for walk, home, limit in zip(walks, homes, limits, strict=True)]
    table, lengths = np.zeros((len(walks), limits.max()), np.int32), np.array([len(walk) for walk in walks])
    for row, walk in zip(table, walks, strict=True):
        row[: len(walk)] = walk
    exposed = views.exposed(walks)
    wanted = goal - (views.weights - views.left(exposed)).sum()
    noise = 1 + 1e-6 * rng.random(graph.ahead.shape[1])
    _grow(
        graph.ahead, graph.kind, *views, homes, limits, 1 / patience, wanted, noise, exposed, table, lengths
    )
    return brought_home(
        graph, homes, [row[:length] for row, length in zip(table, lengths, strict=True)], limits
    )


def brought_home(graph: MoveGraph, homes: np.ndarray, walks: Walks, limits: np.ndarray) -> Walks:
    """Each walk for as long as its end stays in reach, and then the way there."""
    walks = [_within(walk, home, limit) for walk, home, limit in zip(walks, homes, limits, strict=True)]
    return [np.append(walk, graph.descend(agent, walk[-1], homes[agent])) for agent, walk in enumerate(walks)]


def scattered(
    graph: MoveGraph,
    views: VisibilityTable,
    homes: np.ndarray,
    walks: Walks,
    agents: np.ndarray,
    limits: np.ndarray,
    rng: np.random.Generator,
) -> Walks:
    """The walks, with each of `agents` cut short and sent on a long leg, drawn by what lies on the way."""
    walks = list(walks)
    for agent in agents:
        walks[agent] = walks[agent][: 1 + int(max(rng.uniform(-0.8, 0.8), 0) * len(walks[agent]))]
    for agent in np.tile(agents, rng.integers(1, 4)):
        ahead, walk = graph.ahead[graph.kind[agent]], walks[agent]
        gains = views.matrix(agent, len(ahead)) @ views.left(views.exposed(walks))
        away, gathered, parent = _richest_ways(ahead, int(walk[-1]), gains)
        spare = limits[agent] - len(walk)
        # A long way at a good rate is better than a short one, after which there may be nothing.
        rates = gathered / (away + 0.3 * spare + 1e-9) * (away + homes[agent] <= spare)
        if rates.max() > 0:
            appeal = (rates / rates.max()) ** rng.uniform(2, 12)
            way = [rng.choice(len(ahead), p=appeal / appeal.sum())]
            while parent[way[-1]] != walk[-1]:
                way.append(parent[way[-1]])
            walks[agent] = np.append(walk, way[::-1]).astype(np.int32)
    return walks


@kernel
def _richest_ways(
    ahead: np.ndarray, start: int, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's distance; and over its shortest ways, the greatest sum of gains and the state before."""
    away, gathered = np.full(len(ahead), FAR), np.zeros(len(ahead))
    queue, parent = np.empty(len(ahead), np.int32), np.empty(len(ahead), np.int32)
    away[start], queue[0], done, count = 0, start, 0, 1
    while done < count:
        state = queue[done]
        done += 1
        for to in ahead[state]:
            if away[to] == FAR:
                away[to], queue[count] = away[state] + 1, to
                count += 1
            if away[to] > away[state] and gathered[state] + gains[to] >= gathered[to]:
                gathered[to], parent[to] = gathered[state] + gains[to], state
    return away, gathered, parent


def _within(walk: np.ndarray, home: np.ndarray, limit: int) -> np.ndarray:
    return walk[: np.count_nonzero(np.arange(len(walk)) + home[walk] < limit)].astype(np.int32)


# gain(s) = sum_m w_m (missed[e_m] - missed[e_m + exposure[s, m]]). Gains only fall, so `ceiling` keeps the
# last one of each state, and most states of a search need no sum.
@kernel
def _grow(
    ahead: np.ndarray,
    kind: np.ndarray,
    indptr: np.ndarray,
    items: np.ndarray,
    exposure: np.ndarray,
    first_row: np.ndarray,
    missed: np.ndarray,
    weights: np.ndarray,
    homes: np.ndarray,
    limits: np.ndarray,
    power: float,
    wanted: float,
    noise: np.ndarray,
    exposed: np.ndarray,
    walks: np.ndarray,
    lengths: np.ndarray,
) -> None:
    n_states, top = ahead.shape[1], len(missed) - 1
    ceiling, stuck = np.full(len(indptr) - 1, np.inf), np.zeros(len(walks), np.int64)
    queue, parent = np.empty(n_states + 1, np.int32), np.empty(n_states + 1, np.int32)
    depth, mark, search = np.zeros(n_states + 1, np.int32), np.zeros(n_states, np.int64), 0
    while wanted > 0:
        agent = -1
        for other in range(len(walks)):
            if not stuck[other] and (agent < 0 or lengths[other] < lengths[agent]):
                agent = other
        if agent < 0:
            return
        spare, search = limits[agent] - lengths[agent], search + 1
        queue[0], done, count = walks[agent, lengths[agent] - 1], 0, 1
        best, chosen, deepest = 0.0, 0, spare
        while done < count and depth[done] < deepest:
            for state in ahead[kind[agent], queue[done]]:
                if mark[state] == search or depth[done] + 1 + homes[agent, state] > spare:
                    continue
                mark[state], queue[count], parent[count], depth[count] = search, state, done, depth[done] + 1
                row = first_row[agent] + state
                if ceiling[row] > 0:
                    ceiling[row] = 0.0
                    for entry in range(indptr[row], indptr[row + 1]):
                        had = exposed[items[entry]]
                        found = missed[min(had, top)] - missed[min(had + exposure[entry], top)]
                        ceiling[row] += weights[items[entry]] * found
                    score = ceiling[row] * noise[state] / depth[count] ** power
                    if score > best:
                        best, chosen, deepest = score, count, min(spare, 3 * depth[count] + 4)
                count += 1
            done += 1
        stuck[agent] = chosen == 0
        added = depth[chosen]
        while chosen > 0:
            walks[agent, lengths[agent] + depth[chosen] - 1] = queue[chosen]
            row = first_row[agent] + queue[chosen]
            for entry in range(indptr[row], indptr[row + 1]):
                had = exposed[items[entry]]
                exposed[items[entry]] += exposure[entry]
                found = missed[min(had, top)] - missed[min(had + exposure[entry], top)]
                wanted -= weights[items[entry]] * found
            chosen = parent[chosen]
        lengths[agent] += added
