"""One agent's best walk on a belief, by a beam search over (step, cell).

With a discount g, a walk that is in cell c_t after move t = 1..D earns

    sum_t sum_{v in view(c_t)}  g^t steady[t, v]  +  [it has not seen v yet] once[t, v] max(g^t - g^r(v), 0)

where a team-mate first sees v after r(v) moves. That is its marginal gain, if a cell pays at the first look.
The beam keeps one walk to each cell, with a set of bits for the cells that it has seen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel, subkernel

_TIE, _NUDGE = 1e-6, 1e-200
"""Ties go to a kept walk, and then by the noise, even among walks that have earned nothing."""


class Prospects(NamedTuple):
    """What there is to earn. The last row of `once` and of `steady` stands for all later moves too.

    once, steady: float32 (any, S), from move 1 on. `steady` may have no rows. rivals: float32 (S,), g^r(v).
    """

    once: np.ndarray
    steady: np.ndarray
    rivals: np.ndarray
    discount: float


class Surroundings(NamedTuple):
    """Where one agent can go and what it sees there: a `Ground`'s moves (S, A) and views (S, V).

    latest: (S,), the most moves after which it may be in each cell. noise: (S,) in [0, 1), to break ties.
    columns, sight: the map's width, and the most rows or columns that it sees away.
    """

    moves: np.ndarray
    views: np.ndarray
    latest: np.ndarray
    noise: np.ndarray
    columns: int
    sight: int


@subkernel
def _gain(
    prospects: Prospects, view: np.ndarray, seen: np.ndarray, base: int, step: int, worth: float
) -> float:
    once, rivals, gain = prospects.once[min(step, len(prospects.once) - 1)], prospects.rivals, 0.0
    for cell in view:
        if cell >= 0:
            at = np.uint64(cell - base)
            is_new = 1 - ((seen[at >> np.uint64(6)] >> (at & np.uint64(63))) & np.uint64(1))
            gain += is_new * once[np.uint64(cell)] * max(worth - rivals[np.uint64(cell)], 0.0)
    if len(prospects.steady):
        steady = prospects.steady[min(step, len(prospects.steady) - 1)]
        for cell in view:
            if cell >= 0:
                gain += worth * steady[np.uint64(cell)]
    return gain


@subkernel
def _look(view: np.ndarray, before: np.ndarray, seen: np.ndarray, base: int) -> None:
    for word in range(len(seen)):
        seen[word] = before[word]
    for cell in view:
        if cell >= 0:
            at = np.uint64(cell - base)
            seen[at >> np.uint64(6)] |= np.uint64(1) << (at & np.uint64(63))


@subkernel
def _threshold(scores: np.ndarray, width: int) -> float:
    """The score that `width` exceed, but for ties. This selects as quicksort does, and so shuffles them."""
    low, high = 0, len(scores) - 1
    if high < width:
        return -np.inf
    while low < high:
        pivot, left, right = scores[width], low, high
        while left <= right:
            while scores[left] > pivot:
                left += 1
            while scores[right] < pivot:
                right -= 1
            if left <= right:
                scores[left], scores[right] = scores[right], scores[left]
                left, right = left + 1, right - 1
        low, high = left if right < width else low, right if width < left else high
    return scores[width]


@kernel
def best_walk(
    terrain: Surroundings, prospects: Prospects, start: int, kept: np.ndarray, depth: int, width: int
) -> np.ndarray:
    """The cells after each of at most `depth` moves from `start`.

    kept: (n, depth), walks that stay in the beam as far as they are allowed. Each may end in -1s.
    """
    moves, views, latest, noise, columns, sight = terrain
    span = (depth + sight) * columns + sight  # no cell that a walk sees is farther from `start` in its index
    base, most = max(start - span, 0), width + len(kept) + 1
    size = min(start + span + 1, len(moves)) - base
    seen = np.zeros((2, most, size // 64 + 1), np.uint64)
    cells, parents = np.empty((depth + 1, most), np.int64), np.empty((depth + 1, most), np.int64)
    scores, slots, leads = np.zeros(most), np.full(size, -1), np.zeros(len(kept), np.int64)
    ends, sources, values = np.empty(6 * most, np.int64), np.empty(6 * most, np.int64), np.empty(6 * most)
    cells[0, 0], count, length, worth = start, 1, 0, 1.0
    for step in range(depth):
        worth, now, found = worth * prospects.discount, seen[step % 2], 0
        for walk in range(len(kept)):
            cell = kept[walk, step]
            if leads[walk] < 0 or cell < 0 or latest[cell] <= step:
                leads[walk] = -1
                continue
            gain = _gain(prospects, views[cell], now[leads[walk]], base, step, worth)
            ends[found], sources[found], values[found] = (
                cell,
                leads[walk],
                scores[leads[walk]] + gain * (1 + _TIE) + _NUDGE,
            )
            leads[walk], found = found, found + 1
        forced = found
        for entry in range(count):
            for action in range(moves.shape[1]):
                cell = moves[cells[step, entry], action]
                if latest[cell] <= step or (action and cell == cells[step, entry]):
                    continue
                gain = _gain(prospects, views[cell], now[entry], base, step, worth)
                value = scores[entry] + gain + (_TIE * gain + _NUDGE) * noise[cell]
                if slots[cell - base] < 0:
                    slots[cell - base], values[found], found = found, -1.0, found + 1
                at = slots[cell - base]
                if value > values[at]:
                    ends[at], sources[at], values[at] = cell, entry, value
        if found == forced:
            break
        least, count, length = _threshold(values[forced:found].copy(), width), 0, step + 1
        for at in range(found):
            slots[ends[at] - base] = -1
            if at < forced or (values[at] >= least and count < most):
                cells[length, count], parents[length, count], scores[count] = (
                    ends[at],
                    sources[at],
                    values[at],
                )
                _look(views[ends[at]], now[sources[at]], seen[length % 2, count], base)
                count += 1
    best = 0
    for entry in range(count):
        best = entry if scores[entry] > scores[best] else best
    result = np.empty(length, np.int64)
    for step in range(length, 0, -1):
        result[step - 1], best = cells[step, best], parents[step, best]
    return result


@kernel
def note_arrivals(views: np.ndarray, walk: np.ndarray, arrivals: np.ndarray) -> None:
    """Lower `arrivals` (S,) to the move after which a walk first sees each cell."""
    for step in range(len(walk)):
        for cell in views[walk[step]]:
            if cell >= 0:
                arrivals[cell] = min(arrivals[cell], step + 1)


@kernel
def best_goal(
    terrain: Surroundings, weights: np.ndarray, arrivals: np.ndarray, distances: np.ndarray, discount: float
) -> int:
    """The cell whose view alone is worth most, however far it is; or -1 if none is worth anything.

    weights, arrivals: (S,). It works in logarithms, since g^t of a long way is less than any number.
    """
    goal, most, rate = -1, -np.inf, np.log(discount)
    heaviest = 0.0
    for weight in weights:  # `weights.max()` takes a second to compile
        heaviest = max(heaviest, weight)
    richest = np.log(heaviest * terrain.views.shape[1]) + 1e-6
    for cell in range(len(distances)):
        distance, gain = max(distances[cell], 1), 0.0
        if distance <= terrain.latest[cell] and richest + rate * distance > most:
            for seen in terrain.views[cell]:
                if seen >= 0 and weights[seen] > 0 and arrivals[seen] > distance:
                    lead = arrivals[seen] - distance
                    gain += weights[seen] * (1.0 if lead > 1000 else 1 - discount**lead)
        if gain > 0:
            value = np.log(gain) + rate * distance + 1e-9 * terrain.noise[cell]
            if value > most:
                goal, most = cell, value
    return goal
