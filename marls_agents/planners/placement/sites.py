"""One-step choices of sites: maximise sum_m w_m max_{s in X} utility[s, m] over sets X of K sites."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marls_envs import TeamMDP
from marls_envs.common.kernels import dot, kernel
from marls_envs.common.limits import memory_budget

_LEAST_GAIN = 1e-15


@dataclass(frozen=True, eq=False)
class SiteProblem:
    """utility: (A, M), a row for each action. candidates: the actions that are worth considering."""

    utility: np.ndarray
    weights: np.ndarray
    candidates: np.ndarray
    count: int
    resolution: float

    @classmethod
    def of(cls, mdp: TeamMDP) -> SiteProblem | None:
        """The problem in this form, if it has one step and interchangeable agents."""
        if mdp.horizon > 1 or np.ptp(mdp.starts) or mdp.reward.n_choices < max(mdp.n_agents, 2):
            return None
        if (sites := mdp.reward.sites()) is None:
            return None
        first = int(mdp.starts[0]) * mdp.n_actions
        utility = sites.utility[first : first + mdp.n_actions]
        if sparse.issparse(utility):
            if 8 * utility.shape[0] * utility.shape[1] > memory_budget() / 4:
                return None
            utility = utility.toarray()
        candidates = np.setdiff1d(np.arange(mdp.n_actions), mdp.scene.existing if mdp.scene else ())
        # A finer resolution would be lost in the rounding of a bound.
        resolution = sites.resolution if sites.resolution > 1e-11 else 0.0
        return cls(utility, sites.weights, candidates, mdp.n_agents, resolution)

    def served(self, chosen: np.ndarray) -> np.ndarray:
        """(M,): the best utility among the chosen sites."""
        return self.utility[chosen].max(axis=0, initial=0.0)

    def value(self, chosen: np.ndarray) -> float:
        return dot(self.served(chosen), self.weights)

    def prefix_values(self, chosen: np.ndarray) -> np.ndarray:
        return np.array([dot(served, self.weights) for served in np.maximum.accumulate(self.utility[chosen])])

    def gains(self, sites: np.ndarray, served: np.ndarray) -> np.ndarray:
        """sum_m w_m (utility[s, m] - served_m)+ for each of the sites."""
        gains = np.empty(len(sites))
        _excess_of_each(self.utility, self.weights, served, sites, gains)
        return gains

    def greedy(self, given: Sequence[int] = ()) -> np.ndarray:
        """Add the best site until there are K. Gains only fall, so one is recomputed only when it leads."""
        chosen, sites = list(given), np.setdiff1d(self.candidates, np.array(given, np.int64))
        served = self.served(np.array(chosen, np.int64))
        queue = list(zip((-self.gains(sites, served)).tolist(), sites.tolist(), strict=True))
        heapq.heapify(queue)
        while len(chosen) < self.count:
            _, site = heapq.heappop(queue)
            while (
                best := heapq.heappushpop(queue, (-_excess(self.utility, site, self.weights, served), site))
            )[1] != site:
                site = best[1]
            chosen.append(site)
            np.maximum(served, self.utility[site], out=served)
        return np.array(chosen)

    def simple_bound(self, chosen: np.ndarray) -> float:
        """The value plus the K largest gains over it, or else the whole weight."""
        gains = np.sort(self.gains(self.candidates, self.served(chosen)))
        return float(min(self.value(chosen) + gains[-self.count :].sum(), self.weights.sum()))

    def swap(self, chosen: np.ndarray, sites: np.ndarray) -> int:
        """Try each of `sites` in place of a chosen one, keeping every gain. Returns the number of swaps."""
        ranking = np.empty((3, len(self.weights)))
        return _swap(
            self.utility,
            self.weights,
            chosen,
            sites,
            ranking,
            np.empty(len(self.weights), np.uint32),
            np.empty(len(chosen)),
        )

    def relax(
        self,
        sites: np.ndarray,
        count: int,
        floor: np.ndarray,
        target: float,
        iterations: int,
        state: Relaxation,
    ) -> None:
        """Lower the Lagrangian bound on choosing `count` of `sites`, where `floor` (M,) is served already."""
        _relax(
            self.utility, self.weights, sites, count, floor, target, iterations, *state.arrays, state.numbers
        )


class Relaxation:
    """For any thresholds t, V* <= sum_m w_m t_m + the K largest sum_m w_m (utility[s, m] - t_m)+."""

    def __init__(self, thresholds: np.ndarray, n_sites: int, step: float) -> None:
        self.thresholds = thresholds.copy()
        """The best so far; `excess` (sites,) belongs to them."""
        self.excess = np.zeros(n_sites)
        self.share = np.zeros(n_sites)
        """How often each site has lately been among the K largest."""
        self.latest = np.zeros(n_sites)
        scratch = np.zeros((3, len(thresholds)))
        scratch[0] = thresholds
        self.arrays = (
            self.thresholds,
            self.excess,
            self.share,
            self.latest,
            scratch,
            np.zeros(n_sites, np.int64),
        )
        self.numbers = np.array([np.inf, step, 0.0])

    @property
    def bound(self) -> float:
        return float(self.numbers[0])

    @property
    def step(self) -> float:
        return float(self.numbers[1])


@kernel
def _excess(utility: np.ndarray, site: int, weights: np.ndarray, served: np.ndarray) -> float:
    row, total = utility[site], 0.0
    for item in range(len(row)):
        above = row[item] - served[item]
        total += weights[item] * (above + abs(above))
    return total / 2


@kernel
def _excess_of_each(
    utility: np.ndarray, weights: np.ndarray, served: np.ndarray, sites: np.ndarray, out: np.ndarray
) -> None:
    for at in range(len(sites)):
        out[at] = _excess(utility, sites[at], weights, served)


# Adding s and removing r changes the value by excess(s) - loss[r], where
# loss[r] = sum over the items that r serves of w (max(first, u_s) - max(second, u_s)).
@kernel
def _swap(
    utility: np.ndarray, weights: np.ndarray, chosen: np.ndarray, sites: np.ndarray, ranking: np.ndarray,
    owner: np.ndarray, loss: np.ndarray,
) -> int:  # fmt: skip
    first, second = ranking[0], ranking[1]
    swaps, stale = 0, True
    for site in sites:
        if stale:
            stale = False
            for item in range(len(weights)):
                first[item], second[item], owner[item] = 0.0, 0.0, 0
            for slot in range(len(chosen)):
                row = utility[chosen[slot]]
                for item in range(len(weights)):
                    owner[item] = slot if row[item] > first[item] else owner[item]
                    second[item] = max(second[item], min(first[item], row[item]))
                    first[item] = max(first[item], row[item])
        gain = _excess(utility, site, weights, first)
        if gain <= _LEAST_GAIN:
            continue
        row = utility[site]
        loss[:] = 0.0
        for item in range(len(weights)):
            loss[owner[item]] += weights[item] * (max(first[item], row[item]) - max(second[item], row[item]))
        cheapest = 0
        for slot in range(len(chosen)):
            cheapest = slot if loss[slot] < loss[cheapest] else cheapest
        if gain - loss[cheapest] > _LEAST_GAIN + 1e-12 * gain:
            chosen[cheapest], stale = site, True
            swaps += 1
    return swaps


# Subgradient steps t -= step (bound - target) g / |g|^2, with g = 1 - (how many of the K largest are
# above t), smoothed over iterations. `numbers` is the best bound, the step, and iterations since the best.
@kernel
def _relax(
    utility: np.ndarray, weights: np.ndarray, sites: np.ndarray, count: int, floor: np.ndarray, target: float,
    iterations: int, best: np.ndarray, best_excess: np.ndarray, share: np.ndarray, excess: np.ndarray,
    scratch: np.ndarray, top: np.ndarray, numbers: np.ndarray,
) -> None:  # fmt: skip
    thresholds, direction, slope = scratch[0], scratch[1], scratch[2]
    for _ in range(iterations):
        bound = 0.0
        for item in range(len(weights)):
            thresholds[item], slope[item] = max(thresholds[item], floor[item]), 1.0
            bound += weights[item] * thresholds[item]
        _excess_of_each(utility, weights, thresholds, sites, excess)
        for at in range(len(sites)):  # insertion keeps the `count` largest in `top`
            share[at] *= 0.9
            place = min(at, count)
            while place > 0 and excess[top[place - 1]] < excess[at]:
                top[place] = top[place - 1]
                place -= 1
            top[place] = at
        for at in top[:count]:
            bound += excess[at]
            share[at] += 0.1
            row = utility[sites[at]]
            for item in range(len(weights)):
                slope[item] -= row[item] > thresholds[item]
        numbers[2] += 1
        if bound < numbers[0]:
            numbers[2] *= numbers[0] - bound < 1e-3 * (bound - target)
            numbers[0] = bound
            for item in range(len(weights)):
                best[item] = thresholds[item]
            for at in range(len(sites)):
                best_excess[at] = excess[at]
        if numbers[2] >= 10:
            numbers[1], numbers[2] = numbers[1] * 0.6, 0.0
        norm = 0.0
        for item in range(len(weights)):
            pinned = thresholds[item] <= floor[item] and slope[item] > 0
            direction[item] = 0.7 * direction[item] + (0.0 if pinned else slope[item])
            norm += weights[item] * direction[item] ** 2
        if norm <= 1e-30 or numbers[0] <= target:
            numbers[1] = 0.0
            return
        for item in range(len(weights)):
            thresholds[item] -= numbers[1] * (bound - target) / norm * direction[item]
