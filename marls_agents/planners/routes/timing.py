"""One agent's walk past its waypoints, in order, through the gaps that other agents leave.

Of two ways to be in a state at a step, the one that has passed more waypoints is never the worse. So a
search forward in time needs to keep only one for each state, and finds the earliest finish.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.planners.routes.graph import VisibilityTable
from marls_envs.common.kernels import kernel

_TURN, _IN_THE_WAY = 1.0, 4.0
"""In moves, the cost of a turn, and of a clash with an agent that may yet change its walk."""

_AWAY = 0.05
"""The same, for a step away from where the agent had best stop, so that it does not linger."""


def waypoints(views: VisibilityTable, agent: int, walk: np.ndarray, exposed: np.ndarray) -> np.ndarray:
    """The states of `walk` without which the team, whose exposures are `exposed` (M,), would find less."""
    sensor = views.indptr[views.first_row[agent] :], views.items, views.exposure
    return walk[_needed(*sensor, len(views.missed) - 1, views.weights, walk, exposed.copy())]


def timed_walk(
    ahead: np.ndarray,
    start: int,
    goals: np.ndarray,
    home: np.ndarray,
    pull: np.ndarray,
    last: int,
    forbidden: sparse.csr_array,
    awkward: sparse.csr_array,
    lag: int,
) -> tuple[np.ndarray | None, int, int]:
    """A walk (H,) that passes the most of `goals` by step `last`, how many that is, and the work done.

    ahead: (S, A).  home: (S,), the moves to the agent's end.  forbidden, awkward: (H, S*A).
    pull: (S,), the cost of stopping in each state, which falls towards where the agent had best stop.
    lag: walks that are this many steps behind the best are dropped. The walk is None if none is left.
    """
    walk = np.empty(forbidden.shape[0], np.int32)
    tables = (part.astype(np.int64) for each in (forbidden, awkward) for part in (each.indptr, each.indices))
    passed, work = _search(
        ahead, start, np.append(goals, -1).astype(np.int32), home, pull, last, *tables, lag, walk
    )
    return walk if passed >= 0 else None, passed, work


@kernel
def _needed(
    indptr: np.ndarray,
    items: np.ndarray,
    exposure: np.ndarray,
    enough: int,
    weights: np.ndarray,
    walk: np.ndarray,
    exposed: np.ndarray,
) -> np.ndarray:
    needed = np.zeros(len(walk), np.bool_)
    for at in range(len(walk) - 1, 0, -1):
        entries = range(indptr[walk[at]], indptr[walk[at] + 1])
        for entry in entries:
            needed[at] |= weights[items[entry]] > 0 and exposed[items[entry]] - exposure[entry] < enough
        if not needed[at]:
            for entry in entries:
                exposed[items[entry]] -= exposure[entry]
    return needed


# A node is a state at a step. `trail` keeps the state and the parent of every node, and the rest of what a
# node knows is kept by state, for two steps.
@kernel
def _search(
    ahead: np.ndarray,
    start: int,
    goals: np.ndarray,
    home: np.ndarray,
    pull: np.ndarray,
    last: int,
    first_shut: np.ndarray,
    shut: np.ndarray,
    first_awkward: np.ndarray,
    awkward: np.ndarray,
    lag: int,
    walk: np.ndarray,
) -> tuple[int, int]:
    n_states, n_actions = ahead.shape
    passed, heading = np.zeros((2, n_states), np.int64), np.full((2, n_states), -1)
    cost, node = np.zeros((2, n_states)), np.full(n_states, -1)
    marks, leading = np.full((2, ahead.size), -1, np.int32), np.zeros(len(walk), np.int64)
    trail, first, count, cheapest = np.zeros((2 * n_states + 1, 2), np.int32), 0, 1, 0.0
    trail[0, 0] = start
    for step in range(len(walk) - 1):
        if count + n_states > len(trail):
            trail = np.concatenate((trail, trail))
        marks[0][shut[first_shut[step] : first_shut[step + 1]]] = step
        marks[1][awkward[first_awkward[step] : first_awkward[step + 1]]] = step
        now, then, end, wanted = step % 2, 1 - step % 2, count, leading[max(step - lag, 0)]
        dearest, cheapest = cheapest + lag if wanted == len(goals) - 1 else np.inf, np.inf
        for parent in range(first, end):
            state = trail[parent, 0]
            if passed[now, state] < wanted or cost[now, state] + pull[state] > dearest:
                continue
            for action, to in enumerate(ahead[state]):
                pair, moving = state * n_actions + action, to != state
                if marks[0, pair] == step or (moving if step >= last else home[to] >= last - step):
                    continue
                got = passed[now, state] + (to == goals[passed[now, state]] and step < last)
                paid = cost[now, state] + moving * (1 + _TURN * (action != heading[now, state]))
                paid += _IN_THE_WAY * (marks[1, pair] == step) + _AWAY * (pull[to] > 0)
                if node[to] < end:
                    node[to], trail[count, 0], count = count, to, count + 1
                elif got < passed[then, to] or (got == passed[then, to] and paid >= cost[then, to]):
                    continue
                trail[node[to], 1], passed[then, to], cost[then, to] = parent, got, paid
                heading[then, to] = action if moving else heading[now, state]
        if (first := end) == count:
            return -1, count
        for state in trail[first:count, 0]:
            leading[step + 1] = max(leading[step + 1], passed[then, state])
        for state in trail[first:count, 0]:
            if passed[then, state] == leading[step + 1] and cost[then, state] + pull[state] < cheapest:
                cheapest, walk[-1] = cost[then, state] + pull[state], state
    at = node[walk[-1]] if len(walk) > 1 else 0
    for step in range(len(walk) - 1, -1, -1):
        walk[step], at = trail[at, 0], trail[at, 1]
    return leading[-1], count
