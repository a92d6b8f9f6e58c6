"""Boustrophedon (lawnmower) walks on a grid: a strip for each agent, swept in lanes a sensor's width apart.

After Choset and Pignon (1997), but lanes that obstacles cut are joined nearest first, with no decomposition.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from marls_agents.planners.routes.graph import Walks
from marls_agents.planners.routes.problem import RoutingProblem
from marls_envs.common.kernels import kernel


def boustrophedon_walks(problem: RoutingProblem) -> Iterator[Walks]:
    """Walks with lanes along the rows and along the columns, for the median and for the widest swath.

    There are none off a grid. The walks may leave gaps, and ignore the agents' ends.
    """
    graph, views, cells = problem.graph, problem.views, problem.cells
    if cells is None:
        return
    _, examples, sensor_of = np.unique(views.first_row, return_index=True, return_inverse=True)
    sensors = [views.matrix(agent, len(cells))[:, views.weights > 0] for agent in examples]
    useful = sum(np.diff(sensor.indptr) for sensor in sensors) > 0
    useful &= graph.distances_from(0, graph.starts) < problem.limits.max()
    if not useful.any():
        return
    for across, along in cells.T, cells.T[::-1]:
        swaths = np.array([_swaths(sensor, across) for sensor in sensors])[sensor_of]
        order = np.lexsort((along, across))
        for widths in np.unique(swaths, axis=1).T:
            yield _sweep(problem, order[useful[order]], across, along, widths)


def _swaths(sensor: sparse.csr_array, across: np.ndarray) -> np.ndarray:
    """The median and the largest number of adjacent lanes from which an item can be seen."""
    by_item = sensor.tocsc()
    firsts, lanes = by_item.indptr[:-1][np.diff(by_item.indptr) > 0], across[by_item.indices]
    if not len(firsts):
        return np.ones(2, np.int64)
    widths = np.maximum.reduceat(lanes, firsts) - np.minimum.reduceat(lanes, firsts) + 1
    return np.array([np.median(widths), widths.max()], np.int64)


def _sweep(
    problem: RoutingProblem, states: np.ndarray, across: np.ndarray, along: np.ndarray, widths: np.ndarray
) -> Walks:
    """Share out `states`, which come lane by lane, in proportion to what each agent can sweep."""
    graph, limits = problem.graph, problem.limits
    walks, agents = graph.empty_walks(), np.argsort(across[graph.starts], kind="stable")
    shares = np.cumsum((widths * limits)[agents])
    for agent, strip in zip(agents, np.split(states, len(states) * shares[:-1] // shares[-1]), strict=True):
        offsets = across[strip] - across[states[0]]
        middle = min((widths[agent] - 1) // 2, offsets.max(initial=0) // 2)
        lanes = strip[offsets % widths[agent] == middle]
        if len(lanes):
            breaks = np.flatnonzero((np.diff(across[lanes]) != 0) | (np.diff(along[lanes]) != 1))
            firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(lanes) - 1)
            segment_at = np.full(graph.n_states, -1)
            segment_at[lanes[firsts]] = segment_at[lanes[lasts]] = np.arange(len(firsts))
            successors, start = graph.successors_of(agent), graph.starts[agent]
            walks[agent] = _join_segments(successors, start, limits[agent], lanes, firsts, lasts, segment_at)
    return walks


# Segment n is lanes[firsts[n] : lasts[n] + 1], and segment_at[s] is the one that ends in state s, or -1.
# Go to the nearest end of a segment that is still to do, and along it.
@kernel
def _join_segments(
    successors: np.ndarray,
    start: int,
    limit: int,
    lanes: np.ndarray,
    firsts: np.ndarray,
    lasts: np.ndarray,
    segment_at: np.ndarray,
) -> np.ndarray:
    walk, length = np.empty(limit + 2 * len(successors), np.int32), 1
    queue, parent, depth = np.zeros((3, len(successors)), np.int32)
    walk[0], mark = start, np.full(len(successors), -1)
    for search in range(len(firsts)):
        queue[0], mark[walk[length - 1]] = walk[length - 1], search
        done, count = 0, 1
        while done < count and segment_at[queue[done]] < 0:
            for state in successors[queue[done]]:
                if mark[state] != search:
                    mark[state], queue[count] = search, state
                    parent[count], depth[count] = done, depth[done] + 1
                    count += 1
            done += 1
        if done == count or length >= limit:
            break
        segment, added = segment_at[queue[done]], depth[done]
        while done > 0:
            walk[length + depth[done] - 1], done = queue[done], parent[done]
        length += added
        first, last = firsts[segment], lasts[segment]
        segment_at[lanes[first]] = segment_at[lanes[last]] = -1
        forwards = walk[length - 1] == lanes[first]
        for step in range(1, last - first + 1):
            state = lanes[first + step if forwards else last - step]
            if not (successors[walk[length - 1]] == state).any():  # a one-way lane
                break
            walk[length] = state
            length += 1
    return walk[: min(length, limit)].copy()
