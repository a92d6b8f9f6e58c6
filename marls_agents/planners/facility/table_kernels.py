"""Gains, swaps and a Lagrangian bound over a table of utilities (A, M), for points of weights (M,)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel

_LEAST_SWAP_GAIN = 1e-12
"""Of what the new site adds. Less may be rounding."""

_SHARE_DECAY, _MOMENTUM = 0.9, 0.7
"""How much of the sites' shares, and of the direction, an iteration keeps."""

_PATIENCE, _LEAST_PROGRESS, _STEP_DECAY = 10, 1e-3, 0.6
"""After this many iterations that each close less than this share of the gap, the step shrinks by this."""


class Relaxation(NamedTuple):
    """The state of a subgradient ascent on the least loss of `n_open` of `sites` (N,).

    For any t, loss >= sum_m w_m (top - t)_m - the `n_open` largest sum_m w_m (utility[s, m] - t_m)+.

    thresholds: (M,), the best t so far. excess: (N,), each site's sum there.
    share: (N,), how often each site has lately been among the largest.
    trial, direction: (M,), the latest t, and the smoothed subgradient.
    scalars: the bound, the step, and the number of iterations without progress.
    """

    sites: np.ndarray
    n_open: int
    thresholds: np.ndarray
    excess: np.ndarray
    share: np.ndarray
    trial: np.ndarray
    direction: np.ndarray
    scalars: np.ndarray

    @classmethod
    def start(cls, sites: np.ndarray, n_open: int, thresholds: np.ndarray) -> Relaxation:
        excess, share = np.zeros((2, len(sites)))
        direction, scalars = np.zeros(len(thresholds)), np.array([-np.inf, 1.0, 0.0])
        return cls(sites, n_open, thresholds.copy(), excess, share, thresholds.copy(), direction, scalars)

    @property
    def bound(self) -> float:
        """The best so far, lowered by the most that rounding can have added."""
        return float(self.scalars[0])

    @property
    def step(self) -> float:
        return float(self.scalars[1])


# sum_m w_m (utility[site, m] - served_m)+
@kernel
def excess(utility: np.ndarray, site: int, weights: np.ndarray, served: np.ndarray) -> float:
    row, total = utility[site], 0.0
    for item in range(len(row)):
        above = row[item] - served[item]
        total += weights[item] * (above if above > 0 else 0.0)
    return total


@kernel
def excess_of_each(
    utility: np.ndarray, weights: np.ndarray, served: np.ndarray, sites: np.ndarray, out: np.ndarray
) -> None:
    for at in range(len(sites)):
        out[at] = excess(utility, sites[at], weights, served)


# Adding s and removing r changes the value by excess(s) - loss[r] (Whitaker, 1983), where
# loss[r] = sum over the items that r serves of w (max(first, u_s) - max(second, u_s)).
@kernel
def swap(
    utility: np.ndarray, weights: np.ndarray, unserved: float, chosen: np.ndarray, sites: np.ndarray
) -> int:
    first, second = np.empty(len(weights)), np.empty(len(weights))
    owner, loss = np.empty(len(weights), np.uint32), np.empty(len(chosen))
    swaps, stale = 0, True
    for site in sites:
        if stale:
            stale = False
            for item in range(len(weights)):
                first[item], second[item], owner[item] = unserved, unserved, 0
            for slot in range(len(chosen)):
                row = utility[chosen[slot]]
                for item in range(len(weights)):
                    owner[item] = slot if row[item] > first[item] else owner[item]
                    second[item] = max(second[item], min(first[item], row[item]))
                    first[item] = max(first[item], row[item])
        gain = excess(utility, site, weights, first)
        if gain <= 0:
            continue
        row = utility[site]
        loss[:] = 0.0
        for item in range(len(weights)):
            loss[owner[item]] += weights[item] * (max(first[item], row[item]) - max(second[item], row[item]))
        cheapest = 0
        for slot in range(len(chosen)):
            cheapest = slot if loss[slot] < loss[cheapest] else cheapest
        if gain - loss[cheapest] > _LEAST_SWAP_GAIN * gain:
            chosen[cheapest], stale = site, True
            swaps += 1
    return swaps


# Subgradient steps t -= step (target - bound) g / |g|^2 within [floor, ceiling], with
# g = 1 - (how many of the opened sites are above t), smoothed over iterations.
@kernel
def relax(
    utility: np.ndarray,
    weights: np.ndarray,
    ceiling: np.ndarray,
    rounding: float,
    state: Relaxation,
    floor: np.ndarray,
    target: float,
    iterations: int,
) -> None:
    sites, count, best_thresholds, best_excess, share, thresholds, direction, scalars = state
    best, step, idle = scalars[0], scalars[1], scalars[2]
    slope, latest, top = np.empty(len(weights)), np.empty(len(sites)), np.empty(count + 1, np.int64)
    for _ in range(iterations):
        paid, regained = 0.0, 0.0
        for item in range(len(weights)):
            thresholds[item], slope[item] = min(max(thresholds[item], floor[item]), ceiling[item]), 1.0
            paid += weights[item] * (ceiling[item] - thresholds[item])
        excess_of_each(utility, weights, thresholds, sites, latest)
        for at in range(len(sites)):  # insertion keeps the `count` largest in `top`
            share[at] *= _SHARE_DECAY
            place = min(at, count)
            while place > 0 and latest[top[place - 1]] < latest[at]:
                top[place] = top[place - 1]
                place -= 1
            top[place] = at
        for at in top[: min(count, len(sites))]:
            regained += latest[at]
            share[at] += 1 - _SHARE_DECAY
            row = utility[sites[at]]
            for item in range(len(weights)):
                slope[item] -= 1.0 if row[item] > thresholds[item] else 0.0
        idle += 1
        bound = paid - regained - rounding * (paid + regained)
        if bound > best:
            if bound - best >= _LEAST_PROGRESS * (target - bound):
                idle = 0.0
            best = bound
            for item in range(len(weights)):
                best_thresholds[item] = thresholds[item]
            for at in range(len(sites)):
                best_excess[at] = latest[at]
        if idle >= _PATIENCE:
            step, idle = step * _STEP_DECAY, 0.0
        norm = 0.0
        for item in range(len(weights)):
            at_floor = thresholds[item] <= floor[item] and slope[item] > 0
            direction[item] = _MOMENTUM * direction[item] + (0.0 if at_floor else slope[item])
            norm += weights[item] * direction[item] ** 2
        if norm <= 1e-300 or best >= target:
            step = 0.0
            break
        for item in range(len(weights)):
            thresholds[item] -= step * min((target - bound) / norm, 1e300) * direction[item]
    scalars[0], scalars[1], scalars[2] = best, step, idle
