"""Backward induction at vector speed, for any sparse transitions with short rows.

A state's *stencil* is its successors, as offsets from itself, with their chances. On a map, long runs
of consecutive states have the same stencil, so a sweep over a run reads contiguous memory with
constant coefficients.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.np.unsafe import ndarray as unsafe
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.model.reach import Reach
from marls_envs.model.stack import Rows

TIE = 1e-13
"""A later action must be better by this share, so that rounding does not make idle agents wander."""

_MOST_SLOTS = 32
_BANDS = 16
to_fixed_tuple: Any = unsafe.to_fixed_tuple


class Stencils(NamedTuple):
    """Stencil `of_state[s]` has `shared` slots, then `own` slots for each action.

    The shared slots hold the chance that all actions have in common, such as a slip, which is then
    summed once and not A times. Offsets are unsigned, and wrap around to go back.
    The few `odd` states, such as docks, would widen every stencil. They are swept apart, by `odd_rows`.
    """

    of_state: np.ndarray
    offsets: np.ndarray
    chances: np.ndarray
    n_actions: int
    shared: int
    own: int
    odd: np.ndarray
    odd_rows: Rows


class Runs(NamedTuple):
    """Step h sweeps `table[first[h]:last[h]]`, whose rows are (first state, end, stencil)."""

    table: np.ndarray
    first: np.ndarray
    last: np.ndarray


def find_stencils(matrix: sparse.csr_array, n_actions: int) -> Stencils | None:
    """From (S*A, S); None where the rows are too long or too uneven for a fixed width."""
    n_states = matrix.shape[1]
    if n_actions > _MOST_SLOTS or np.diff(matrix.indptr).max() > _MOST_SLOTS:
        return None
    shared = matrix[::n_actions]
    for action in range(1, n_actions):
        shared = shared.minimum(matrix[action::n_actions])
    own = matrix - shared[np.arange(matrix.shape[0]) // n_actions]
    own = own.multiply(own > 2e-15 * matrix).tocsr()  # the rest is the same slips, added up in another order
    own.eliminate_zeros()
    by_state = np.diff(own.indptr).reshape(n_states, -1).max(axis=1)
    is_odd = by_state > 2 * max(np.quantile(by_state, 0.9), 1)
    own.data *= np.repeat(~is_odd.repeat(n_actions), np.diff(own.indptr))
    own.eliminate_zeros()
    odd = np.flatnonzero(is_odd), Rows.of(matrix[np.flatnonzero(is_odd.repeat(n_actions))])
    widths = [max(int(np.diff(part.indptr).max()), 1) for part in (shared, own)]
    n_slots = widths[0] + n_actions * widths[1]
    if n_slots > _MOST_SLOTS or n_slots * n_states > 3 * matrix.nnz:
        return None
    slots = np.zeros((n_states, 2, n_slots))
    for part, skipped, per_state, width in (shared, 0, 1, widths[0]), (own, widths[0], n_actions, widths[1]):
        row = np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
        state, slot = (
            row // per_state,
            skipped + row % per_state * width + np.arange(part.nnz) - part.indptr[row],
        )
        slots[state, 0, slot], slots[state, 1, slot] = part.indices - state, part.data
    changes = np.append(True, (slots[1:] != slots[:-1]).any(axis=(1, 2)))
    offsets, chances = slots[changes, 0].astype(np.int64).view(np.uint64), slots[changes, 1]
    return Stencils(np.cumsum(changes) - 1, offsets, chances, n_actions, widths[0], widths[1], *odd)


def find_runs(stencils: Stencils, reach: Reach) -> Runs:
    """Runs over what is reachable up to a few steps later, so that bands of steps can share them.

    The extra states get meaningless values, but no state that can be occupied leads to them in time.
    """
    steps = np.arange(len(reach.counts))
    width = -(-len(steps) // _BANDS)
    band_ends = np.minimum(steps // width * width + width - 1, steps[-1])
    sizes, band = np.unique(reach.counts[band_ends], return_inverse=True)
    tables = []
    for size in sizes:
        states = np.sort(reach.order[:size]).astype(np.int64)
        kinds = stencils.of_state[states]
        begins = np.flatnonzero((np.diff(states, prepend=-2) != 1) | (np.diff(kinds, prepend=-1) != 0))
        tables.append(
            np.column_stack([states[begins], states[begins] + np.diff(begins, append=size), kinds[begins]])
        )
    ends = np.cumsum([0, *map(len, tables)])
    return Runs(np.concatenate(tables).astype(np.uint32), ends[band], ends[band + 1])


def sweep(
    stencils: Stencils, runs: Runs, rewards: np.ndarray, values: np.ndarray, policy: np.ndarray
) -> None:
    """Fill `policy` (H, S), and leave the values of step 0 in `values[0]`."""
    # A tuple's length is part of its type, so the compiler knows these sizes and unrolls the loops.
    sizes = (
        stencils.offsets.shape[1],
        stencils.n_actions,
        stencils.shared,
        stencils.own,
        rewards.shape[1] // policy.shape[1],
    )
    tables = stencils.offsets, stencils.chances, stencils.odd, *stencils.odd_rows
    _sweep(*tables, *((0,) * size for size in sizes), *runs, rewards, values, policy)


# V[h, s] = sum_shared p V[h + 1, s + offset] + max_a (R[h, s, a] + sum_own p V[h + 1, s + offset])
@kernel
def _sweep(
    offsets: np.ndarray, chances: np.ndarray, odd: np.ndarray, indptr: np.ndarray, successors: np.ndarray,
    odd_chances: np.ndarray, slots: tuple, actions: tuple, shared: tuple, own: tuple, choices: tuple,
    runs: np.ndarray, first: np.ndarray, last: np.ndarray, rewards: np.ndarray, values: np.ndarray,
    policy: np.ndarray,
) -> None:  # fmt: skip
    for step in range(len(policy) - 1, -1, -1):
        later, now, reward, chosen = values[1 - step % 2], values[step % 2], rewards[step], policy[step]
        for run in range(first[step], last[step]):
            offset = to_fixed_tuple(offsets[runs[run, 2]], len(slots))
            chance = to_fixed_tuple(chances[runs[run, 2]], len(slots))
            for state in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
                common = reward[state] if len(choices) == 1 else 0.0
                for slot in range(len(shared)):
                    common += chance[slot] * later[state + offset[slot]]
                best, choice = 0.0, 0
                for action in range(len(actions)):
                    q = reward[np.int64(state) * len(choices) + action] if len(choices) > 1 else 0.0
                    for extra in range(len(own)):
                        slot = len(shared) + action * len(own) + extra
                        q += chance[slot] * later[state + offset[slot]]
                    choice = action if q > best + TIE * abs(best) else choice
                    best = max(best, q) if action else q
                now[state], chosen[state] = common + best, choice
        for place, at in enumerate(odd):
            now[at] = -np.inf
            for action in range(len(actions)):
                q, row = reward[at * len(choices) + action % len(choices)], place * len(actions) + action
                for entry in range(indptr[row], indptr[row + 1]):
                    q += odd_chances[entry] * later[successors[entry]]
                chosen[at] = action if q - TIE * abs(q) > now[at] else chosen[at]
                now[at] = max(now[at], q)
