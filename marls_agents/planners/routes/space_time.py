"""Space-time search: one agent's walk past its waypoints, in order, through the gaps that others leave.

Of two ways to be in a state at a step, the one that has passed more waypoints is never the worse. So a
search forward in time needs to keep only one for each state, and finds the earliest finish.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.routes.visibility import VisibilityTable
from marls_envs.common.kernels import kernel

# Costs, in moves: of a turn; of a conflict with an agent that may yet change its walk; and of a step away
# from where the agent had best stop, so that it does not linger.
_TURN_COST, _SOFT_CONFLICT_COST, _LINGERING_COST = 1.0, 4.0, 0.05


class Itinerary(NamedTuple):
    """What one agent has to do: pass `waypoints` in order, and be at its end from `last_step` on.

    successors: (S, A).  to_end: (S,), the fewest moves to its end.
    stopping_cost: (S,), which falls to 0 where the agent had best stop.
    """

    successors: np.ndarray
    start: int
    waypoints: np.ndarray
    last_step: int
    to_end: np.ndarray
    stopping_cost: np.ndarray


class TimedWalk(NamedTuple):
    """A walk's `states` (H,), or None; how many waypoints it `passed`; and how many `nodes` it took."""

    states: np.ndarray | None
    passed: int
    nodes: int


def waypoints_of(views: VisibilityTable, agent: int, walk: np.ndarray, exposed: np.ndarray) -> np.ndarray:
    """The states of `walk` without which the team, whose exposures are `exposed` (M,), would find less."""
    return walk[_needed(views, views.first_row[agent], walk, exposed.copy())]


def timed_walk(
    itinerary: Itinerary, forbidden: sparse.csr_array, penalised: sparse.csr_array, lag: int
) -> TimedWalk:
    """The cheapest walk that passes the most waypoints. Walks `lag` steps behind the best are dropped.

    forbidden, penalised: (H, S*A), the moves that the agent must not make, and had better not.
    """
    states = np.empty(forbidden.shape[0], np.int32)
    hard, soft = ((each.indptr.astype(int), each.indices.astype(int)) for each in (forbidden, penalised))
    ended = itinerary._replace(waypoints=np.append(itinerary.waypoints, -1).astype(np.int32))
    passed, nodes = _search(ended, hard, soft, lag, states)
    return TimedWalk(states if passed >= 0 else None, passed, nodes)


@kernel
def _needed(views: VisibilityTable, first_row: int, walk: np.ndarray, exposed: np.ndarray) -> np.ndarray:
    needed, certain = np.zeros(len(walk), np.bool_), len(views.missed) - 1
    for at in range(len(walk) - 1, 0, -1):
        entries = range(views.indptr[first_row + walk[at]], views.indptr[first_row + walk[at] + 1])
        for entry in entries:
            item = views.items[entry]
            needed[at] |= views.weights[item] > 0 and exposed[item] - views.exposure[entry] < certain
        if not needed[at]:
            for entry in entries:
                exposed[views.items[entry]] -= views.exposure[entry]
    return needed


# A node is a state at a step. `trail` keeps the state and the parent of every node. The rest of what a node
# knows is kept by state, for this step and the next. most_passed[h] is the best of any node at step h.
@kernel
def _search(
    itinerary: Itinerary,
    hard: tuple[np.ndarray, np.ndarray],
    soft: tuple[np.ndarray, np.ndarray],
    lag: int,
    walk: np.ndarray,
) -> tuple[int, int]:
    successors, start, waypoints, last, to_end, stopping = itinerary
    n_states, n_actions = successors.shape
    passed, heading = np.zeros((2, n_states), np.int64), np.full((2, n_states), -1)
    cost, node = np.zeros((2, n_states)), np.full(n_states, -1)
    forbidden_at, penalised_at = np.full((2, successors.size), -1, np.int32)
    most_passed, trail = np.zeros(len(walk), np.int64), np.zeros((2 * n_states + 1, 2), np.int32)
    trail[0, 0] = start
    first, count, cheapest = 0, 1, 0.0
    for step in range(len(walk) - 1):
        if count + n_states > len(trail):
            trail = np.concatenate((trail, trail))
        for pair in hard[1][hard[0][step] : hard[0][step + 1]]:
            forbidden_at[pair] = step
        for pair in soft[1][soft[0][step] : soft[0][step + 1]]:
            penalised_at[pair] = step
        now, then, end = step % 2, 1 - step % 2, count
        least_passed = most_passed[max(step - lag, 0)]
        most_cost = cheapest + lag if least_passed == len(waypoints) - 1 else np.inf
        for parent in range(first, end):
            state = trail[parent, 0]
            # Near the end, a walk that gave up its waypoints may be the only one that gets home.
            behind = passed[now, state] < least_passed and to_end[state] + lag < last - step
            if behind or cost[now, state] + stopping[state] > most_cost:
                continue
            for action, to in enumerate(successors[state]):
                pair, moving = state * n_actions + action, to != state
                if forbidden_at[pair] == step or (moving if step >= last else to_end[to] >= last - step):
                    continue
                got, paid = passed[now, state], cost[now, state]
                if to == waypoints[got] and step < last:
                    got += 1
                if moving:
                    paid += 1 if action == heading[now, state] else 1 + _TURN_COST
                if penalised_at[pair] == step:
                    paid += _SOFT_CONFLICT_COST
                if stopping[to] > 0:
                    paid += _LINGERING_COST
                if node[to] < end:
                    node[to], trail[count, 0] = count, to
                    count += 1
                elif got < passed[then, to] or (got == passed[then, to] and paid >= cost[then, to]):
                    continue
                trail[node[to], 1], passed[then, to], cost[then, to] = parent, got, paid
                heading[then, to] = action if moving else heading[now, state]
        first, cheapest = end, np.inf
        if first == count:
            return -1, count
        for state in trail[first:count, 0]:
            most_passed[step + 1] = max(most_passed[step + 1], passed[then, state])
        for state in trail[first:count, 0]:
            total = cost[then, state] + stopping[state]
            if passed[then, state] == most_passed[step + 1] and total < cheapest:
                cheapest, walk[-1] = total, state
    at = node[walk[-1]] if len(walk) > 1 else 0
    for step in range(len(walk) - 1, -1, -1):
        walk[step], at = trail[at, 0], trail[at, 1]
    return most_passed[-1], count
