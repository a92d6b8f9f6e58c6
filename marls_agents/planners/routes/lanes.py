"""Lawnmower walks on a grid: a strip of the map for each agent, swept in lanes a sensor's width apart."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from marls_agents.planners.routes.graph import FAR, MoveGraph, VisibilityTable, Walks
from marls_envs.common.kernels import kernel


def lawnmowers(
    graph: MoveGraph, views: VisibilityTable, cells: np.ndarray, limits: np.ndarray
) -> Iterator[Walks]:
    """Lanes along the rows and along the columns, for the usual and for the widest swath.

    cells: (S, 2), each state's row and column. The walks may leave gaps, and ignore the agents' ends.
    """
    by_sensor = np.unique(views.first_row, return_index=True, return_inverse=True)
    sensors = [views.matrix(agent, len(cells))[:, views.weights > 0] for agent in by_sensor[1]]
    useful = sum(np.diff(sensor.indptr) for sensor in sensors) > 0
    useful &= graph.distances_from(0, graph.starts) < min(limits.max(), FAR)
    if not useful.any():
        return
    for across, along in cells.T, cells.T[::-1]:
        swaths = np.array([_swaths(sensor, across) for sensor in sensors])[by_sensor[2]]
        order = np.lexsort((along, across))
        for widths in np.unique(swaths, axis=1).T:
            yield _sweep(graph, order[useful[order]], across, along, widths, limits)


def _swaths(sensor: sparse.csr_array, across: np.ndarray) -> np.ndarray:
    """The median and the largest number of adjacent lanes from which an item can be seen."""
    by_item = sensor.tocsc()
    firsts, lanes = by_item.indptr[:-1][np.diff(by_item.indptr) > 0], across[by_item.indices]
    if not len(firsts):
        return np.ones(2, np.int64)
    widths = np.maximum.reduceat(lanes, firsts) - np.minimum.reduceat(lanes, firsts) + 1
    return np.array([np.median(widths), widths.max()], np.int64)


def _sweep(
    graph: MoveGraph,
    states: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
    widths: np.ndarray,
    limits: np.ndarray,
) -> Walks:
    """`states` are those worth sweeping, lane by lane. Strips are in proportion to what each agent can do."""
    walks, agents = graph.standing(), np.argsort(across[graph.starts], kind="stable")
    shares = np.cumsum((widths * limits)[agents])
    for agent, strip in zip(agents, np.split(states, len(states) * shares[:-1] // shares[-1]), strict=True):
        offsets = across[strip] - across[states[0]]
        middle = min((widths[agent] - 1) // 2, offsets.max(initial=0) // 2)
        lanes = strip[offsets % widths[agent] == middle]
        if len(lanes):
            breaks = np.flatnonzero((np.diff(across[lanes]) != 0) | (np.diff(along[lanes]) != 1))
            firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(lanes) - 1)
            runs = np.full(len(across), -1)
            runs[lanes[firsts]] = runs[lanes[lasts]] = np.arange(len(firsts))
            ahead = graph.ahead[graph.kind[agent]]
            walks[agent] = _mow(ahead, graph.starts[agent], limits[agent], lanes, firsts, lasts, runs)
    return walks


# Go to the nearest end of a run that is still to do, and along it. runs[s] is the run that ends in s, or -1.
@kernel
def _mow(
    ahead: np.ndarray,
    start: int,
    limit: int,
    lanes: np.ndarray,
    firsts: np.ndarray,
    lasts: np.ndarray,
    runs: np.ndarray,
) -> np.ndarray:
    walk, length = np.empty(limit + 2 * len(ahead), np.int32), 1
    queue, parent, depth = np.zeros((3, len(ahead)), np.int32)
    walk[0], mark = start, np.full(len(ahead), -1)
    for search in range(len(firsts)):
        queue[0], mark[walk[length - 1]], done, count = walk[length - 1], search, 0, 1
        while done < count and runs[queue[done]] < 0:
            for state in ahead[queue[done]]:
                if mark[state] != search:
                    mark[state], queue[count], parent[count], depth[count] = (
                        search,
                        state,
                        done,
                        depth[done] + 1,
                    )
                    count += 1
            done += 1
        if done == count or length >= limit:
            break
        run, added = runs[queue[done]], depth[done]
        while done > 0:
            walk[length + depth[done] - 1], done = queue[done], parent[done]
        length += added
        first, last = firsts[run], lasts[run]
        runs[lanes[first]] = runs[lanes[last]] = -1
        forwards = walk[length - 1] == lanes[first]
        for step in range(1, last - first + 1):
            state = lanes[first + step if forwards else last - step]
            if not (ahead[walk[length - 1]] == state).any():  # a one-way lane
                break
            walk[length] = state
            length += 1
    return walk[: min(length, limit)].copy()
