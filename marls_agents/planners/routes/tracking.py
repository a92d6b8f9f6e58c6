"""A policy that keeps to a walk when moves can slip.

A policy knows only the step and the state, so on a walk that crosses itself it cannot tell one pass from
another by place alone. It goes by a timetable: at each step the agent is due at one position of the walk,
and never runs ahead of it. On the stretch just behind that, it carries on. Anywhere else it heads for the
stretch. The timetable is slower than a run without slips, so an agent that falls behind catches up.
"""

from __future__ import annotations

import numpy as np

from marls_agents.planners.routes.graph import MoveGraph, Moves
from marls_envs.common.kernels import kernel, subkernel

_NEAR = 400
"""How many states around the stretch get a way of their own at each step. The rest share one for a while."""

_SHARED_STEPS = 24

_LEAD = 4
"""How far ahead of the agent the timetable starts, so that good luck at the start is not wasted."""


def track(graph: MoveGraph, moves: Moves, agent: int, walk: np.ndarray, actions: np.ndarray) -> None:
    """Fill `actions` (H, S) to spread the walk over the horizon, keeping back a part of any spare time."""
    horizon, n_states = actions.shape
    lead = min(_LEAD, len(walk) - 1)
    # As far as the agent may fall behind.
    lag = int(5 / moves.pace**2 + 1.3 * np.sqrt(horizon * max(1 - moves.pace, 0)))
    steps = max(horizon - 1 - 0.3 * max(horizon - len(walk) / moves.pace, 0), 1)
    due = np.interp(np.arange(horizon), (0, steps), (lead, len(walk) - 1)).round().astype(np.int64)
    rows = graph.first_behind[graph.kind[agent] * n_states :]
    _track(moves.ahead, moves.sureness, rows, graph.behind, walk, due, lag, actions)


@subkernel
def _action(ahead: np.ndarray, sureness: np.ndarray, state: int, to: int) -> int:
    """The surest action that leads there, or -1."""
    best = -1
    for action in range(ahead.shape[1]):
        if ahead[state, action] == to and (best < 0 or sureness[state, action] > sureness[state, best]):
            best = action
    return best


@kernel
def _track(
    ahead: np.ndarray,
    sureness: np.ndarray,
    first_behind: np.ndarray,
    behind: np.ndarray,
    walk: np.ndarray,
    due: np.ndarray,
    lag: int,
    actions: np.ndarray,
) -> None:
    mark, queue = np.full(len(ahead), -1), np.empty(len(ahead), np.int32)
    for step in range(len(due)):
        row, latest, count = actions[step], due[min(step + 1, len(due) - 1)], 0
        if step:
            for state in range(len(row)):
                row[state] = actions[step - 1, state]
        for at in range(min(latest, step + 1), max(min(latest, step + 1) - lag, 0) - 1, -1):
            state = walk[at]
            if mark[state] != step:
                mark[state], queue[count] = step, state
                count += 1
                action = _action(ahead, sureness, state, walk[min(at + 1, latest)])
                if action < 0:  # it cannot wait here
                    action = _action(ahead, sureness, state, walk[min(at + 1, len(walk) - 1)])
                row[state] = max(action, 0)
        done, most = 0, _NEAR if step % _SHARED_STEPS else len(ahead)
        while done < count < most:
            for state in behind[first_behind[queue[done]] : first_behind[queue[done] + 1]]:
                if mark[state] != step:
                    mark[state], queue[count] = step, state
                    count += 1
                    row[state] = _action(ahead, sureness, state, queue[done])
            done += 1
