"""Sweeps at vector speed, for any sparse transitions with short rows.

A state's *stencil* is its successors, as offsets from itself, with their chances. On a map, long runs
of consecutive states have the same stencil, so a sweep over a run reads contiguous memory with
constant coefficients. It takes a vector of states at a time. What a vector writes beyond the end of
its run is overwritten by the next run, or else belongs to states that do not matter.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel, subkernel
from marls_envs.common.vectors import WIDTH, any_above, load, load_every, spread, store, where_above
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.reach import Reach
from marls_envs.model.stack import Rows

TIE = 1e-13
"""A later action must be better by this share, so that rounding does not make idle agents wander."""

_MOST_SLOTS = 32
_BANDS = 16
_ROUNDING = 2e-15
"""The share by which the same chances can differ if they are added up in another order."""

_USUAL_SHARE = 0.9
"""A state is irregular if its rows are over twice as long as those of this share of the states."""


class Stencils(NamedTuple):
    """Stencil `of_state[s]` has `shared` slots, then `own` slots for each action.

    The shared slots hold the chance that all actions have in common, such as a slip, which is then
    summed once and not A times.
    The few `irregular` states, such as docks, would widen every stencil. They are swept apart, by
    `irregular_rows`, and so are the last states, from which a vector would pass the end of a table.
    `of_state` is ~i for the i-th of them.

    actions, shared, own: counts, given as the lengths of tuples. A tuple's length is part of its type, so
        the compiler unrolls loops over it.
    """

    of_state: np.ndarray
    offsets: np.ndarray
    chances: np.ndarray
    actions: tuple
    shared: tuple
    own: tuple
    irregular: np.ndarray
    irregular_rows: Rows
    span: int
    """The furthest that a move goes, in the states' numbering."""


class Runs(NamedTuple):
    """Step h sweeps `table[first[h]:last[h]]`, whose rows are (first state of a vector, stencil)."""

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
    own = own.multiply(own > _ROUNDING * matrix).tocsr()
    own.eliminate_zeros()
    widths = np.diff(own.indptr).reshape(n_states, -1).max(axis=1)
    irregular = widths > 2 * max(np.quantile(widths, _USUAL_SHARE), 1)
    own.data[np.repeat(irregular.repeat(n_actions), np.diff(own.indptr))] = 0
    own.eliminate_zeros()
    irregular[1 - WIDTH :] = True
    n_shared, n_own = (max(int(np.diff(part.indptr).max()), 1) for part in (shared, own))
    n_slots = n_shared + n_actions * n_own
    if n_slots > _MOST_SLOTS or n_slots * n_states > 3 * matrix.nnz:
        return None
    slots = np.concatenate([_slots(shared, n_shared), _slots(own, n_own)], axis=2)
    changes = np.append(True, (slots[:, 1:] != slots[:, :-1]).any(axis=(0, 2)))
    of_state = np.cumsum(changes, dtype=np.int32) - 1
    of_state[irregular] = ~np.arange(irregular.sum())
    sources = np.repeat(np.arange(n_states), np.diff(matrix.indptr[::n_actions]))
    return Stencils(
        of_state,
        offsets=slots[0, changes].astype(np.int32),
        chances=slots[1, changes],
        actions=(0,) * n_actions,
        shared=(0,) * n_shared,
        own=(0,) * n_own,
        irregular=np.flatnonzero(irregular),
        irregular_rows=Rows.of(matrix[np.flatnonzero(irregular.repeat(n_actions))]),
        span=int(np.abs(matrix.indices - sources).max()),
    )


def _slots(matrix: sparse.csr_array, width: int) -> np.ndarray:
    """(2, S, slots): the offsets and the chances in each state's rows, which are padded to `width`."""
    n_rows, n_states = matrix.shape
    row = np.repeat(np.arange(n_rows), np.diff(matrix.indptr))
    slot = np.arange(matrix.nnz) - matrix.indptr[row]
    slots = np.zeros((2, n_rows, width))
    slots[0, row, slot] = matrix.indices - row // (n_rows // n_states)
    slots[1, row, slot] = matrix.data
    return slots.reshape(2, n_states, -1)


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
        into_run = np.arange(size) - np.repeat(begins, np.diff(begins, append=size))
        leading = (into_run % WIDTH == 0) & (kinds >= 0)
        tables.append(np.column_stack([states[leading], kinds[leading]]))
    ends = np.cumsum([0, *map(len, tables)])
    return Runs(np.concatenate(tables).astype(np.uint32), ends[band], ends[band + 1])


def sweep_backward(stencils: Stencils, runs: Runs, rewards: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """Backward induction: fill `policy` (H, S), and return the values of step 0."""
    choices = (0,) * (rewards.shape[1] // policy.shape[1])
    values = np.zeros((2, policy.shape[1] + WIDTH))
    _sweep(stencils, runs, choices, np.ascontiguousarray(rewards, float), values, policy)
    return values[0]


@subkernel
def _term(offsets: np.ndarray, chances: np.ndarray, slot: int, later: np.ndarray, state: int) -> Any:
    return spread(chances.flat[slot]) * load(later, state + offsets.flat[slot])


# V[h, s] = sum_shared p V[h + 1, s + offset] + max_a (R[h, s, a] + sum_own p V[h + 1, s + offset])
@kernel
def _sweep(
    stencils: Stencils,
    runs: Runs,
    choices: tuple,
    rewards: np.ndarray,
    values: np.ndarray,
    policy: np.ndarray,
) -> None:
    _, offsets, chances, actions, shared, own, irregular, irregular_rows, _ = stencils
    indptr, successors, irregular_chances = irregular_rows
    table, first, last = runs
    for step in range(len(policy) - 1, -1, -1):
        later, now = values[1 - step % 2], values[step % 2]
        reward, chosen = rewards[step], policy[step]
        for run in range(np.uint64(first[step]), np.uint64(last[step])):
            state, slot = np.int64(table[run, 0]), np.int64(table[run, 1]) * offsets.shape[1]
            common = load(reward, state) if len(choices) == 1 else spread(0.0)
            for extra in range(len(shared)):
                common += _term(offsets, chances, slot + extra, later, state)
            best, choice = spread(-np.inf), spread(0.0)
            for turn in range(2):  # the second finds the first action that is as good; its sums are reused
                enough = best - spread(TIE) * abs(best)
                for action in range(len(actions) - 1, -1, -1):
                    q = spread(-0.0)
                    if len(choices) > 1:
                        q = load_every(reward, state * len(choices) + action, len(choices))
                    first_own = slot + len(shared) + action * len(own)
                    for extra in range(len(own)):
                        q += _term(offsets, chances, first_own + extra, later, state)
                    if turn == 0:
                        best = max(best, q)
                    else:
                        choice = where_above(enough, q, choice, spread(action))
            store(now, state, common + best)
            store(chosen, state, choice)
        for place in range(len(irregular)):
            at, most = irregular[place], -np.inf
            for action in range(len(actions)):
                earned = reward[at * len(choices) + action % len(choices)]
                row = place * len(actions) + action
                for entry in range(indptr[row], indptr[row + 1]):
                    earned += irregular_chances[entry] * later[successors[entry]]
                if earned - TIE * abs(earned) > most:
                    chosen[at] = action
                most = earned if earned > most else most
            now[at] = most


# d[h + 1, s + offset] += d[h, s] p, over the shared slots and those of policy[h, s]
@kernel
def sweep_forward(
    stencils: Stencils, policy: np.ndarray, n_choices: int, floor: float, arriving: np.ndarray, out: Occupancy
) -> None:
    """Fill `out` for agents that follow `policy` (H, S) from `arriving`, which ends in WIDTH zeros."""
    of_state, offsets, chances, actions, shared, own, _, irregular_rows, span = stencils
    indptr, successors, irregular_chances = irregular_rows
    steps, rows, mass = out
    total, low, high = np.uint64(0), 0, len(of_state)
    for step in range(len(policy)):
        first = total
        for block in range(low, high, WIDTH):
            if any_above(load(arriving, block), spread(floor)):
                for lane in range(WIDTH):  # a branch here would be mispredicted at every edge
                    rows[total], mass[total] = block + lane, arriving[np.uint64(block + lane)]
                    total += np.uint64(mass[total] > floor)
            store(arriving, block, spread(0.0))
        steps[step + 1] = total
        if total > first:
            lowest, highest = np.int64(rows[first]), np.int64(rows[total - np.uint64(1)])
            low, high = max(int(lowest) - span, 0), min(int(highest) + span + 1, len(of_state))
        for at in range(first, total):
            state, share = rows[at], mass[at]
            action, kind = np.int64(policy[step, state]), np.int64(of_state[state])
            if n_choices > 1:
                rows[at] = state * n_choices + action
            if kind < 0:
                row = ~kind * len(actions) + action
                for entry in range(indptr[row], indptr[row + 1]):
                    arriving[successors[entry]] += share * irregular_chances[entry]
                continue
            offset, chance = offsets[np.uint64(kind)], chances[np.uint64(kind)]
            for extra in range(len(shared) + len(own)):
                slot = np.uint64(extra if extra < len(shared) else extra + action * len(own))
                arriving[np.uint64(state + offset[slot])] += share * chance[slot]
