"""Drawing next states."""

from __future__ import annotations

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics


def next_states(
    dynamics: Dynamics, step: int, states: np.ndarray, actions: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Move N teams one step. All arrays are (N, K): int64 and in range, and `draws` uniform in [0, 1)."""
    moved = np.empty_like(states)
    sizes = dynamics.n_states, dynamics.n_actions
    _move(*dynamics.rows, dynamics.which, step, *sizes, states, actions, draws, moved)
    return moved


def trajectories(
    dynamics: Dynamics, agent: int, start: int, actions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The states (H, N) of N runs of one agent that follows `actions` (H, S)."""
    states = np.full((len(actions), count), start, np.int64)
    sizes = dynamics.n_states, dynamics.n_actions
    _walk(
        *dynamics.rows, dynamics.which[agent], *sizes, actions, rng.random((len(actions) - 1, count)), states
    )
    return states


@kernel
def _draw(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, row: int, draw: float) -> int:
    entry, last = np.int64(indptr[row]), np.int64(indptr[row + 1]) - 1
    chosen = entry
    while entry < last:  # counting, not breaking, leaves no branch to mispredict
        draw -= data[entry]
        chosen += draw >= 0
        entry += 1
    return indices[chosen]


@kernel
def _move(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    which: np.ndarray,
    step: int,
    n_states: int,
    n_actions: int,
    states: np.ndarray,
    actions: np.ndarray,
    draws: np.ndarray,
    moved: np.ndarray,
) -> None:
    for team in range(states.shape[0]):
        for agent in range(states.shape[1]):
            row = (which[agent, step] * n_states + states[team, agent]) * n_actions + actions[team, agent]
            moved[team, agent] = _draw(indptr, indices, data, row, draws[team, agent])


@kernel
def _walk(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    which: np.ndarray,
    n_states: int,
    n_actions: int,
    actions: np.ndarray,
    draws: np.ndarray,
    states: np.ndarray,
) -> None:
    for step in range(draws.shape[0]):
        for run in range(draws.shape[1]):
            state = states[step, run]
            row = (which[step] * n_states + state) * n_actions + np.int64(actions[step, state])
            states[step + 1, run] = _draw(indptr, indices, data, row, draws[step, run])
