"""Trajectory tracking: a policy that keeps to a walk when moves can slip.

A policy knows only the step and the state, so on a walk that crosses itself it cannot tell one pass from
another by place alone. It goes by a timetable: at each step the agent is due at one position of the walk,
and never runs ahead of it. On the stretch just behind that, it carries on. Anywhere else it heads for the
stretch. The timetable is slower than a run without slips, so an agent that falls behind catches up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.planners.routes.graph import IntendedMoves, MoveGraph
from marls_envs.common.kernels import kernel, subkernel


class TrackingParams(NamedTuple):
    """The timetable, and how far from the walk the policy is kept up to date."""

    lead: int = 4
    """How far ahead of the agent the timetable starts, so that good luck at the start is not wasted."""
    reserve: float = 0.3
    """The share of any spare time that is kept for the end."""
    least_lag: float = 5
    lag_deviations: float = 1.3
    """The stretch is `least_lag` moves long, and as many more as this many standard deviations of delay."""
    nearby_states: int = 400
    refresh_steps: int = 24
    """The `nearby_states` get their path to the stretch anew at every step, and the rest this often."""


TRACKING = TrackingParams()


def track(graph: MoveGraph, moves: IntendedMoves, agent: int, walk: np.ndarray, actions: np.ndarray) -> None:
    """Fill `actions` (H, S) so that the agent follows `walk`, spread over the horizon."""
    horizon, pace, params = len(actions), moves.pace, TRACKING
    lag = int(params.least_lag / pace**2 + params.lag_deviations * np.sqrt(horizon * max(1 - pace, 0)))
    steps = max(horizon - 1 - params.reserve * max(horizon - len(walk) / pace, 0), 1)
    due = np.interp(np.arange(horizon), (0, steps), (min(params.lead, len(walk) - 1), len(walk) - 1))
    _track(moves, *graph.predecessors_of(agent), walk, due.round().astype(np.int64), lag, actions)


@subkernel
def _action(moves: IntendedMoves, state: int, to: int) -> int:
    """The action that is likeliest to lead there, or -1."""
    best, chances = -1, moves.chances[state]
    for action in range(len(chances)):
        if moves.successors[state, action] == to and (best < 0 or chances[action] > chances[best]):
            best = action
    return best


@kernel
def _track(
    moves: IntendedMoves,
    first_predecessor: np.ndarray,
    predecessors: np.ndarray,
    walk: np.ndarray,
    due: np.ndarray,
    lag: int,
    actions: np.ndarray,
) -> None:
    n_states = actions.shape[1]
    mark, queue = np.full(n_states, -1), np.empty(n_states, np.int32)
    for step in range(len(due)):
        row, latest, count = actions[step], due[min(step + 1, len(due) - 1)], 0
        if step:
            for state in range(n_states):
                row[state] = actions[step - 1, state]
        front = min(latest, step + 1)
        for at in range(front, max(front - lag, 0) - 1, -1):
            state = walk[at]
            if mark[state] != step:
                mark[state], queue[count] = step, state
                count += 1
                action = _action(moves, state, walk[min(at + 1, latest)])
                if action < 0:  # it cannot wait here
                    action = _action(moves, state, walk[min(at + 1, len(walk) - 1)])
                row[state] = max(action, 0)
        done, most = 0, TRACKING.nearby_states if step % TRACKING.refresh_steps else n_states
        while done < count < most:
            for state in predecessors[first_predecessor[queue[done]] : first_predecessor[queue[done] + 1]]:
                if mark[state] != step:
                    mark[state], queue[count] = step, state
                    count += 1
                    row[state] = _action(moves, state, queue[done])
            done += 1
