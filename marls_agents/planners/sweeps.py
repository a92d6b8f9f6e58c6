"""Single-agent dynamic programming: backward for the best policy, forward for where it leads."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.compiled import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.reach import Reach, reach

TIE = 1e-13
"""A later action must be better by this much, so that rounding does not make idle agents wander."""

NEGLIGIBLE = 1e-14
"""A chance of being somewhere that exact evaluation may drop."""

# Packing compiles once for each shape, which only large problems repay.
_PACK_FROM_UPDATES = 20_000
_MOST_PACKED_SLOTS = 64
_BANDS = 16


class Packed(NamedTuple):
    """Transitions at a fixed width: each state's moves are `shared` slots, then `own` for each action.

    The shared slots hold the chance that every action has in common, such as a slip, which is then
    summed once and not A times. States with equal chances share one `pattern` of them. The three
    tuples carry only their lengths: these are part of their types, so the compiler unrolls the loops.
    """

    successors: np.ndarray
    pattern: np.ndarray
    chances: np.ndarray
    actions: tuple[int, ...]
    shared: tuple[int, ...]
    own: tuple[int, ...]


class Bands(NamedTuple):
    """Step h sweeps `states[first[h]:last[h]]`: what is reachable a few steps later, in memory order.

    The extra states get meaningless values, but no state that can be occupied leads to them in time.
    """

    states: np.ndarray
    first: np.ndarray
    last: np.ndarray


class _Cache:
    def __init__(self) -> None:
        self.reach: dict[tuple[bytes, bytes], Reach] = {}
        self.bands: dict[int, Bands] = {}
        self.packed: dict[int, Packed | None] = {}


_CACHES: weakref.WeakKeyDictionary[Dynamics, _Cache] = weakref.WeakKeyDictionary()


def reachable(dynamics: Dynamics, agent: int, starts: Sequence[int]) -> Reach:
    cache = _CACHES.setdefault(dynamics, _Cache()).reach
    key = dynamics.which[agent].tobytes(), np.asarray(starts, np.int64).tobytes()
    if key not in cache:
        cache[key] = reach(dynamics, agent, starts)
    return cache[key]


def best_policy(
    dynamics: Dynamics, agent: int, starts: Sequence[int], rewards: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    """Backward induction over the states reachable from `starts`, for rewards (H, S) or (H, S*A).

    Fills `actions` (H, S) in those states, and returns the value of each start.
    """
    order, count = reachable(dynamics, agent, starts)
    values = np.zeros((2, dynamics.n_states))
    which = dynamics.which[agent]
    packed = _packed(dynamics, int(which[0])) if count.sum() >= _PACK_FROM_UPDATES else None
    if packed is None or (which != which[0]).any():
        _backward(*dynamics.rows, which, dynamics.n_actions, order, count, rewards, values, actions)
    else:
        bands = _in_bands(dynamics, reachable(dynamics, agent, starts))
        by_action = packed.actions if rewards.shape[1] > dynamics.n_states else (0,)
        _backward_packed(*packed, by_action, *bands, rewards, values, actions)
    return values[0, starts]


def occupancy(
    dynamics: Dynamics,
    agent: int,
    starts: Sequence[int],
    actions: np.ndarray,
    n_choices: int = 1,
    floor: float = NEGLIGIBLE,
    fringe: bool = False,
) -> Occupancy:
    """Where agents that begin at `starts` and follow `actions` (H, S) will be, summed over them.

    States with a chance below `floor` are dropped. With `fringe` they are listed, as is every other
    state that some action would have led to, but lead nowhere themselves.
    """
    capacity = int(reachable(dynamics, agent, starts).counts.sum()) + 1
    indptr, rows, mass = (
        np.zeros(len(actions) + 1, np.uint64),
        np.empty(capacity, np.uint32),
        np.empty(capacity),
    )
    scratch = np.full(dynamics.n_states, -1.0), np.empty(dynamics.n_states + 1, np.uint32)
    first = np.asarray(starts, np.int64)
    options = dynamics.n_actions, n_choices, floor, fringe
    _forward(*dynamics.rows, dynamics.which[agent], *options, first, actions, *scratch, indptr, rows, mass)
    return Occupancy(indptr, rows[: indptr[-1]].copy(), mass[: indptr[-1]].copy())


def _in_bands(dynamics: Dynamics, exact: Reach) -> Bands:
    cache = _CACHES[dynamics].bands
    if id(exact) not in cache:
        steps = np.arange(len(exact.counts))
        width = -(-len(steps) // _BANDS)
        sizes, band = np.unique(
            exact.counts[np.minimum(steps // width * width + width - 1, steps[-1])], return_inverse=True
        )
        ends = np.cumsum(sizes)
        states = np.concatenate([np.sort(exact.order[:size]) for size in sizes])
        cache[id(exact)] = Bands(states, (ends - sizes)[band], ends[band])
    return cache[id(exact)]


def _packed(dynamics: Dynamics, index: int) -> Packed | None:
    cache = _CACHES.setdefault(dynamics, _Cache()).packed
    if index not in cache:
        cache[index] = pack(dynamics.stored(index), dynamics.n_actions)
    return cache[index]


def pack(matrix: sparse.csr_array, n_actions: int) -> Packed | None:
    """The fixed-width form of (S*A, S), or None where the rows are too long or too uneven for it."""
    n_states = matrix.shape[1]
    if n_actions > _MOST_PACKED_SLOTS or np.diff(matrix.indptr).max() > _MOST_PACKED_SLOTS:
        return None
    shared = matrix[::n_actions]
    for action in range(1, n_actions):
        shared = shared.minimum(matrix[action::n_actions])
    own = matrix - shared[np.arange(matrix.shape[0]) // n_actions]
    own.data[own.data < 1e-15] = 0  # the same slips, added up in another order
    own.eliminate_zeros()
    widths = [max(int(np.diff(part.indptr).max()), 1) for part in (shared, own)]
    n_slots = widths[0] + n_actions * widths[1]
    if n_slots > _MOST_PACKED_SLOTS or n_slots * n_states > 3 * matrix.nnz:
        return None
    successors, chances = np.zeros((n_states, n_slots), np.uint32), np.zeros((n_states, n_slots))
    for part, offset, per_state, width in (shared, 0, 1, widths[0]), (own, widths[0], n_actions, widths[1]):
        row = np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
        place = row // per_state, offset + row % per_state * width + np.arange(part.nnz) - part.indptr[row]
        successors[place], chances[place] = part.indices, part.data
    _, first, pattern = np.unique(
        chances.view(f"V{8 * n_slots}").ravel(), return_index=True, return_inverse=True
    )
    lengths = (0,) * n_actions, (0,) * widths[0], (0,) * widths[1]
    return Packed(successors.ravel(), pattern.astype(np.uint32), chances[first].ravel(), *lengths)


# V[h, s] = max_a R[h, s, a] + sum_s' P[h](s' | s, a) V[h + 1, s']; V[h] is values[h % 2]
@kernel
def _backward(
    indptr: np.ndarray, successors: np.ndarray, chances: np.ndarray, which: np.ndarray, n_actions: int,
    order: np.ndarray, count: np.ndarray, rewards: np.ndarray, values: np.ndarray, policy: np.ndarray,
) -> None:  # fmt: skip
    n_states = values.shape[1]
    by_action = rewards.shape[1] > n_states
    for step in range(len(count) - 1, -1, -1):
        later = values[1 - step % 2]
        for state in order[: count[step]]:
            best, choice = -np.inf, 0
            for action in range(n_actions):
                q = rewards[step, state * n_actions + action if by_action else state]
                row = (which[step] * n_states + state) * n_actions + action
                for entry in range(indptr[row], indptr[row + 1]):
                    q += chances[entry] * later[successors[entry]]
                choice = action if q > best + TIE else choice
                best = max(best, q)
            values[step % 2, state], policy[step, state] = best, choice


# The same, over `Packed` transitions.
@kernel
def _backward_packed(
    successors: np.ndarray, pattern: np.ndarray, chances: np.ndarray, actions: tuple, shared: tuple,
    own: tuple, choices: tuple, states: np.ndarray, first: np.ndarray, last: np.ndarray, rewards: np.ndarray,
    values: np.ndarray, policy: np.ndarray,
) -> None:  # fmt: skip
    n_slots = len(shared) + len(actions) * len(own)
    for step in range(len(policy) - 1, -1, -1):
        later, now, reward, chosen = values[1 - step % 2], values[step % 2], rewards[step], policy[step]
        for at in range(np.uint64(first[step]), np.uint64(last[step])):
            state = states[at]
            to, by = state * n_slots, pattern[state] * n_slots
            common = reward[state] if len(choices) == 1 else 0.0
            for slot in range(len(shared)):
                common += chances[by + slot] * later[successors[to + slot]]
            best, choice = 0.0, 0
            for action in range(len(actions)):
                q = reward[state * len(choices) + action] if len(choices) > 1 else 0.0
                for extra in range(len(own)):
                    slot = len(shared) + action * len(own) + extra
                    q += chances[by + slot] * later[successors[to + slot]]
                choice += (action - choice) * (q > best + TIE)
                best = max(best, q) if action else q
            now[state], chosen[state] = common + best, choice


# d[h + 1, s'] = sum_s d[h, s] P[h](s' | s, policy[h, s]). `arriving` is -1 where nothing has.
@kernel
def _forward(
    indptr: np.ndarray, successors: np.ndarray, chances: np.ndarray, which: np.ndarray, n_actions: int,
    n_choices: int, floor: float, fringe: bool, starts: np.ndarray, policy: np.ndarray, arriving: np.ndarray,
    touched: np.ndarray, steps: np.ndarray, rows: np.ndarray, mass: np.ndarray,
) -> None:  # fmt: skip
    n_touched, total = 0, 0
    for state in starts:
        touched[n_touched] = state
        n_touched += arriving[state] < 0
        arriving[state] = max(arriving[state], 0.0) + 1.0
    for step in range(len(policy)):
        first = total
        for state in touched[:n_touched]:
            rows[total], mass[total] = state, arriving[state]
            total += fringe or arriving[state] >= floor
            arriving[state] = -1.0
        steps[step + 1], n_touched = total, 0
        for at in range(first, total):
            action = np.int64(policy[step, rows[at]])
            row = (which[step] * len(arriving) + rows[at]) * n_actions
            if n_choices > 1:
                rows[at] = rows[at] * n_choices + action
            share = mass[at]
            if share < floor:
                continue
            for entry in range(indptr[row + action], indptr[row + action + 1]):
                successor = successors[entry]
                if arriving[successor] < 0:
                    touched[n_touched], arriving[successor] = successor, 0.0
                    n_touched += 1
                arriving[successor] += share * chances[entry]
            if fringe:
                for successor in successors[indptr[row] : indptr[row + n_actions]]:
                    if arriving[successor] < 0:
                        touched[n_touched], arriving[successor] = successor, 0.0
                        n_touched += 1
