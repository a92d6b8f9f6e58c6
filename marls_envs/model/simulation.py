"""Drawing next states."""

from __future__ import annotations

import numpy as np

from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.dynamics import Dynamics


def next_states(
    dynamics: Dynamics, step: int, states: np.ndarray, actions: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Move N teams one step. All arrays are (N, K): int64 and in range, and `draws` uniform in [0, 1)."""
    rows, shape = tuple(dynamics.rows), (dynamics.n_states, dynamics.n_actions)  # plain tuples pass quickest
    return _move(rows, shape, dynamics.which, step, states, actions, draws)


def trajectories(
    dynamics: Dynamics, agent: int, start: int, actions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The states (H, N) of N runs of one agent that follows `actions` (H, S)."""
    states = np.full((len(actions), count), start, np.int64)
    shape, draws = (dynamics.n_states, dynamics.n_actions), rng.random((len(actions) - 1, count))
    _walk(tuple(dynamics.rows), shape, dynamics.which[agent], actions, draws, states)
    return states


@subkernel
def _draw(rows: tuple, shape: tuple, matrix: int, state: int, action: int, draw: float) -> int:
    """The next state. `rows` are `Dynamics.rows`, and `shape` is (S, A)."""
    (indptr, indices, data), row = rows, (matrix * shape[0] + state) * shape[1] + action
    entry, last = np.int64(indptr[row]), np.int64(indptr[row + 1]) - 1
    chosen = entry
    while entry < last:  # counting, not breaking, leaves no branch to mispredict
        draw -= data[entry]
        chosen += np.int64(draw >= 0)
        entry += 1
    return indices[chosen]


@kernel
def _move(
    rows: tuple, shape: tuple, which: np.ndarray, step: int, at: np.ndarray, by: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    moved = np.empty_like(at)
    for team in range(at.shape[0]):
        for agent in range(at.shape[1]):
            state, action = at[team, agent], by[team, agent]
            moved[team, agent] = _draw(rows, shape, which[agent, step], state, action, draws[team, agent])
    return moved


@kernel
def _walk(
    rows: tuple, shape: tuple, which: np.ndarray, actions: np.ndarray, draws: np.ndarray, states: np.ndarray
) -> None:
    for step in range(draws.shape[0]):
        for run in range(draws.shape[1]):
            state, action = states[step, run], np.int64(actions[step, states[step, run]])
            states[step + 1, run] = _draw(rows, shape, which[step], state, action, draws[step, run])
