"""One-step choices of sites: maximise sum_m w_m max_{s in X} utility[s, m] over sets X of K sites.

A utility may be a negated distance. Sets are compared by their *loss*, sum_m w_m (top_m - what X gives m),
where top_m is the best that any site gives. Its terms are not negative, so it is accurate at any scale.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from marls_agents.planners.distances import Distances
from marls_agents.planners.facility.incumbent import EPSILON, weight_unit
from marls_agents.planners.facility.near.problem import NearProblem
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot, kernel
from marls_envs.common.limits import memory_budget
from marls_envs.model.facility.trips import Trips

_LONGEST = 1e250
"""Longer distances count as this, so that no sum overflows. That can only lower a bound on distance."""


@dataclass(frozen=True, eq=False)
class SiteProblem:
    """utility: (A, M), a row for each action. candidates: the actions that are worth considering.

    resolution: any two losses differ by a multiple of it, if it is not 0.
    unserved: the utility of having no site. distances: what the utilities stand for, if they do.
    """

    utility: np.ndarray
    weights: np.ndarray
    candidates: np.ndarray
    count: int
    resolution: float
    unserved: float = 0.0
    distances: Distances | None = None

    @classmethod
    def of(cls, mdp: TeamMDP) -> SiteProblem | NearProblem | None:
        """The problem in this form, if it has one step and interchangeable agents."""
        if mdp.horizon > 1 or np.ptp(mdp.starts) or mdp.reward.n_choices < max(mdp.n_agents, 2):
            return None
        if (sites := mdp.reward.sites()) is None:
            return None
        if isinstance(sites.utility, Trips):
            return NearProblem.of(mdp, sites.utility)
        candidates = np.setdiff1d(np.arange(mdp.n_actions), mdp.scene.existing if mdp.scene else ())
        if mdp.n_states == 1 and (distances := Distances.of(mdp)) is not None:
            return cls._in_distance(distances, candidates, mdp.n_agents)
        first = int(mdp.starts[0]) * mdp.n_actions
        utility = sites.utility[first : first + mdp.n_actions]
        if sparse.issparse(utility):
            if 8 * utility.shape[0] * utility.shape[1] > memory_budget() / 4:
                return None
            utility = utility.toarray()
        return cls(utility, sites.weights, candidates, mdp.n_agents, sites.resolution)

    @classmethod
    def _in_distance(cls, distances: Distances, candidates: np.ndarray, count: int) -> SiteProblem:
        demand, far = distances.weights[0], distances.far
        unit = weight_unit(demand)
        if distances.needs_routes:  # one point without a route then costs more than any plan that has none
            far = max(far, 4 * dot(demand / unit, distances.longest) * unit / float(demand[demand > 0].min()))
        far = min(far, _LONGEST)
        table = np.minimum(distances.table, far)
        whole = (demand == np.round(demand)).all() and (table == np.round(table)).all()
        return cls(
            np.negative(table, out=table), demand / unit, candidates, count, whole / unit, -far, distances
        )

    @cached_property
    def top(self) -> np.ndarray:
        """(M,): the best utility of any site."""
        return self.utility.max(axis=0)

    @cached_property
    def best_value(self) -> float:
        return dot(self.top, self.weights)

    @property
    def rounding(self) -> float:
        """The most that a sum over the items and K sites can be off, as a share of its terms."""
        return (len(self.weights) + self.count + 4) * EPSILON / 2

    def served(self, chosen: np.ndarray) -> np.ndarray:
        """(M,): the best utility among the chosen sites."""
        return self.utility[chosen].max(axis=0, initial=self.unserved)

    def loss(self, chosen: np.ndarray) -> float:
        return dot(self.top - self.served(chosen), self.weights)

    def floor(self, loss: float) -> np.ndarray:
        """(M,): utilities so low that one alone loses twice `loss`. Lower ones may count as these."""
        with np.errstate(over="ignore"):
            lowest = self.top - 2 * loss / np.maximum(self.weights, 1e-300)
        return np.maximum(np.nextafter(lowest, -np.inf), self.unserved)

    def by_usefulness(self, chosen: np.ndarray) -> np.ndarray:
        return replace(self, candidates=chosen).greedy()

    def gains(self, sites: np.ndarray, served: np.ndarray) -> np.ndarray:
        """sum_m w_m (utility[s, m] - served_m)+ for each of the sites."""
        gains = np.empty(len(sites))
        _excess_of_each(self.utility, self.weights, served, sites, gains)
        return gains

    def greedy(self, given: Sequence[int] = ()) -> np.ndarray:
        """Add the best site until there are K. Gains only fall, so one is recomputed only when it leads."""
        chosen, sites = list(given), np.setdiff1d(self.candidates, np.array(given, np.int64))
        served = self.served(np.array(chosen, np.int64))
        queue = self._queue(sites, served)
        while len(chosen) < self.count:
            _, site = heapq.heappop(queue)
            while (
                best := heapq.heappushpop(queue, (-_excess(self.utility, site, self.weights, served), site))
            )[1] != site:
                site = best[1]
            if self.distances is not None and -best[0] > 1e6 * self._left(site, served) > 0:
                # Gains this large have rounded away the differences in what they leave.
                sites = np.setdiff1d(sites, chosen)
                site = min(sites.tolist(), key=lambda each: self._left(each, served))
                queue = self._queue(sites[sites != site], np.maximum(served, self.utility[site]))
            chosen.append(site)
            np.maximum(served, self.utility[site], out=served)
        return np.array(chosen)

    def _queue(self, sites: np.ndarray, served: np.ndarray) -> list[tuple[float, int]]:
        return sorted(zip((-self.gains(sites, served)).tolist(), sites.tolist(), strict=True))

    def _left(self, site: int, served: np.ndarray) -> float:
        return dot(self.top - np.maximum(served, self.utility[site]), self.weights)

    def simple_bound(self, chosen: np.ndarray) -> float:
        """No K sites lose less than these do, less the K largest gains over them."""
        loss, gains = self.loss(chosen), np.sort(self.gains(self.candidates, self.served(chosen)))
        gain = float(gains[-self.count :].sum())
        return max(loss - gain - self.rounding * (loss + gain), 0.0)

    def swap(self, chosen: np.ndarray, sites: np.ndarray) -> int:
        """Try each of `sites` in place of a chosen one, keeping every gain. Returns the number of swaps."""
        ranking = np.empty((2, len(self.weights)))
        return _swap(
            self.utility,
            self.weights,
            self.unserved,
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
        """Raise the bound on the loss of `count` of `sites`, where `floor` (M,) is served already."""
        tables = self.utility, self.weights, self.top, self.rounding
        _relax(*tables, sites, count, floor, target, iterations, *state.arrays, state.numbers)


class Relaxation:
    """For any t, loss >= sum_m w_m (top - t)_m - the K largest sum_m w_m (utility[s, m] - t_m)+."""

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
        self.numbers = np.array([-np.inf, step, 0.0])

    @property
    def bound(self) -> float:
        """The best so far, lowered by the most that rounding can have added."""
        return float(self.numbers[0])

    @property
    def step(self) -> float:
        return float(self.numbers[1])


@kernel
def _excess(utility: np.ndarray, site: int, weights: np.ndarray, served: np.ndarray) -> float:
    row, total = utility[site], 0.0
    for item in range(len(row)):
        above = row[item] - served[item]
        total += weights[item] * (above if above > 0 else 0.0)
    return total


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
    utility: np.ndarray,
    weights: np.ndarray,
    unserved: float,
    chosen: np.ndarray,
    sites: np.ndarray,
    ranking: np.ndarray,
    owner: np.ndarray,
    loss: np.ndarray,
) -> int:
    first, second = ranking[0], ranking[1]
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
        gain = _excess(utility, site, weights, first)
        if gain <= 0:
            continue
        row = utility[site]
        loss[:] = 0.0
        for item in range(len(weights)):
            loss[owner[item]] += weights[item] * (max(first[item], row[item]) - max(second[item], row[item]))
        cheapest = 0
        for slot in range(len(chosen)):
            cheapest = slot if loss[slot] < loss[cheapest] else cheapest
        if gain - loss[cheapest] > 1e-12 * gain:
            chosen[cheapest], stale = site, True
            swaps += 1
    return swaps


# Subgradient steps t -= step (target - bound) g / |g|^2, with g = 1 - (how many of the K largest are
# above t), smoothed over iterations. `numbers` is the best bound, the step, and iterations since the best.
@kernel
def _relax(
    utility: np.ndarray,
    weights: np.ndarray,
    ceiling: np.ndarray,
    rounding: float,
    sites: np.ndarray,
    count: int,
    floor: np.ndarray,
    target: float,
    iterations: int,
    best: np.ndarray,
    best_excess: np.ndarray,
    share: np.ndarray,
    excess: np.ndarray,
    scratch: np.ndarray,
    top: np.ndarray,
    numbers: np.ndarray,
) -> None:
    thresholds, direction, slope = scratch[0], scratch[1], scratch[2]
    for _ in range(iterations):
        paid, regained = 0.0, 0.0
        for item in range(len(weights)):
            thresholds[item], slope[item] = min(max(thresholds[item], floor[item]), ceiling[item]), 1.0
            paid += weights[item] * (ceiling[item] - thresholds[item])
        _excess_of_each(utility, weights, thresholds, sites, excess)
        for at in range(len(sites)):  # insertion keeps the `count` largest in `top`
            share[at] *= 0.9
            place = min(at, count)
            while place > 0 and excess[top[place - 1]] < excess[at]:
                top[place] = top[place - 1]
                place -= 1
            top[place] = at
        for at in top[:count]:
            regained += excess[at]
            share[at] += 0.1
            row = utility[sites[at]]
            for item in range(len(weights)):
                slope[item] -= row[item] > thresholds[item]
        numbers[2] += 1
        bound = paid - regained - rounding * (paid + regained)
        if bound > numbers[0]:
            numbers[2] *= bound - numbers[0] < 1e-3 * (target - bound)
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
        if norm <= 1e-300 or numbers[0] >= target:
            numbers[1] = 0.0
            return
        for item in range(len(weights)):
            thresholds[item] -= numbers[1] * min((target - bound) / norm, 1e300) * direction[item]
