"""Transition probabilities P[i, h](s' | s, a), sparse, with equal matrices stored once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.validation import as_csr, as_floats, check_entries
from marls_envs.model.stack import Rows, stack_distinct

_SHAPES = "dense (S,A,S), (K,S,A,S) or (K,H,S,A,S), or sparse (S*A, S), alone or in lists by agent, then step"


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Agent i's move from s by a at step h is row `(which[i, h] * S + s) * A + a` of `rows`."""

    rows: Rows
    which: np.ndarray
    n_states: int
    n_actions: int

    def matrix(self, agent: int, step: int) -> sparse.csr_array:
        """P[agent, step] as (S*A, S), row s*A+a."""
        return self.stored(int(self.which[agent, step]))

    def stored(self, index: int) -> sparse.csr_array:
        n_pairs = self.n_states * self.n_actions
        return self.rows.matrix(index * n_pairs, n_pairs, self.n_states)

    def lasting(self, horizon: int) -> Dynamics:
        """The same moves for fewer steps, or for more if they never change."""
        known = self.which.shape[1]
        if horizon > known and not self.same_at_all_steps:
            raise ValueError(f"the moves change by step, and are known for {known} steps, not {horizon}")
        return replace(self, which=self.which.take(np.arange(horizon) % known, axis=1))

    @property
    def deterministic(self) -> bool:
        """Whether every action has one outcome."""
        return len(self.rows.indices) == len(self.rows.indptr) - 1

    @property
    def same_for_all_agents(self) -> bool:
        return bool((self.which == self.which[:1]).all())

    @property
    def same_at_all_steps(self) -> bool:
        return bool((self.which == self.which[:, :1]).all())


def count_states(transitions: Any) -> int:
    """S, read from the shape alone, so that size limits can be checked before any copy."""
    if isinstance(transitions, Dynamics):
        return transitions.n_states
    while _holds_arrays(transitions):
        transitions = transitions[0]
    shape = (
        transitions.shape if hasattr(transitions, "shape") else as_floats(transitions, "transitions").shape
    )
    if not shape or 0 in shape:
        raise ValueError(f"transitions has shape {shape}; it must be {_SHAPES}")
    return int(shape[-1])


def read_dynamics(transitions: Any, n_agents: int, horizon: int) -> Dynamics:
    """Validate any of the accepted forms."""
    if isinstance(transitions, Dynamics):
        if transitions.which.shape != (n_agents, horizon):
            raise ValueError(
                f"the dynamics are for (K, H) = {transitions.which.shape}, not {n_agents, horizon}"
            )
        return transitions
    matrices: list[sparse.csr_array] = []
    seen: dict[Hashable, tuple[int, Any]] = {}
    which = np.empty((n_agents, horizon), np.int64)

    def visit(part: Any, place: tuple[int, ...]) -> None:
        name = "transitions" + "".join(
            f" {word} {at}" for word, at in zip(("of agent", "at step"), place, strict=False)
        )
        if not sparse.issparse(part) and not _holds_arrays(part):
            part = as_floats(part, name)
        depth = _depth(part)
        if not 0 <= depth <= 2 - len(place):
            raise ValueError(
                f"{name} has shape {getattr(part, 'shape', 'of a deeper list')}; it must be {_SHAPES}"
            )
        if depth:
            wanted, what = ((n_agents, "agents (starts)"), (horizon, "steps (horizon)"))[len(place)]
            if len(part) != wanted:
                raise ValueError(f"{name} has {len(part)} entries, but there are {wanted} {what}")
            for index, inner in enumerate(part):
                visit(inner, (*place, index))
            return
        key = id(part) if sparse.issparse(part) else (part.ctypes.data, part.shape, part.strides)
        if key not in seen:
            seen[key] = len(matrices), part  # holding the part keeps its address from being reused
            matrices.append(_checked_matrix(part, name))
            if matrices[-1].shape != matrices[0].shape:
                raise ValueError(
                    f"{name} has shape {matrices[-1].shape}, unlike the first, {matrices[0].shape}"
                )
        which[place] = seen[key][0]

    visit(transitions, ())
    rows, places = stack_distinct(matrices)
    n_pairs, n_states = matrices[0].shape
    return Dynamics(rows, places[which], n_states, n_pairs // n_states)


def _holds_arrays(part: Any) -> bool:
    return isinstance(part, list | tuple) and any(
        sparse.issparse(inner) or getattr(inner, "ndim", 0) >= 3 or _holds_arrays(inner) for inner in part
    )


def _depth(part: Any) -> int:
    """How many axes (agent, step) lie above one transition matrix."""
    if sparse.issparse(part):
        return 0 if part.ndim == 2 else -1
    return 1 if isinstance(part, list | tuple) else part.ndim - 3


def _checked_matrix(part: Any, name: str) -> sparse.csr_array:
    n_states = part.shape[-1]
    fits = n_states and (
        part.shape[0] % n_states == 0 if sparse.issparse(part) else part.shape[0] == n_states
    )
    if not fits or 0 in part.shape:
        raise ValueError(f"{name} has shape {part.shape}; it must be {_SHAPES}")
    matrix = as_csr(part if sparse.issparse(part) else part.reshape(-1, n_states), name)
    n_actions = matrix.shape[0] // n_states

    def pair(row: int) -> str:
        return f"state {row // n_actions}, action {row % n_actions}"

    check_entries(matrix, lambda row, column: f"{name}: the chance that {pair(row)} leads to state {column}")
    totals = matrix.sum(axis=1)
    if (wrong := np.flatnonzero(np.abs(totals - 1) > 1e-6)).size:
        raise ValueError(f"{name}: the row of {pair(int(wrong[0]))} sums to {totals[wrong[0]]:.9g}, not 1")
    # Single-precision input would otherwise leak probability at every step.
    matrix.data /= np.repeat(np.where(np.abs(totals - 1) > 1e-13, totals, 1.0), np.diff(matrix.indptr))
    return matrix
