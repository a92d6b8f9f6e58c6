"""Minimise sum_m w_m min(cap_m, min_{s in X} cost[s, m]) over sets X of K sites, without a table of costs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from marls_agents.planners.facility.near import kernels
from marls_agents.planners.facility.near.tree import Metric, Tree, spatial_order
from marls_agents.planners.facility.problem import EPSILON, Assessment, GainQueue, SiteProblem, weight_unit
from marls_envs.common.kernels import dot
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.problem import FacilityProblem
from marls_envs.model.facility.trips import Trips

PAIRS_PER_PAUSE = 1e7
_SECONDS_PER_CALL, _SECONDS_PER_PAIR = 2e-5, 1e-9

_DRAWS = 12
"""Sites that the greedy start tries for each that it opens."""


class NearProblem(SiteProblem):
    """A choice of sites by coordinates. Its points are those of some weight that a new site can help.

    points: (M,), their numbers among the user's, in the order of `tree`. Weightless copies pad it.
    caps, floors: (M,), the cost with no new site, and the least with any.
    """

    def __init__(self, facility: FacilityProblem, lines: StraightLines) -> None:
        self.trips = trips = Trips(lines, facility.cap, facility.radius, facility.existing)
        self.count, self.candidates = facility.count, facility.candidates
        self.sites, points = lines.in_space
        self._demand = demand = facility.demand
        self._worth = facility.cap * facility.scale  # the weighted cost that a reward of 1 saves
        metric = Metric.of(trips)
        caps = trips.costs([])
        if trips.radius is None:
            caps = np.minimum(caps, lines.span)
        chords, nearest = self._nearest_candidates()
        floors = np.maximum(chords * (1 - 1e-14) - metric.slack, 0)
        floors = trips.cost(np.floor(floors) if lines.rounded_down else floors)
        helped = (demand > 0) & (floors < caps)
        self._constant, self._unit = dot(demand[~helped], caps[~helped]), weight_unit(demand[helped])

        kept = np.flatnonzero(helped)
        leaf = 16 << int(np.clip(math.log2(len(kept) / self.count / 64 + 1e-9), 0, 4))
        padded = np.append(kept, np.full(-len(kept) % leaf, kept[-1]) if len(kept) else [0] * leaf)
        order = spatial_order(points[padded], leaf)
        self.points, real = padded[order], order < len(kept)
        self.weights = np.where(real, demand[self.points], 0) / self._unit
        self.tree = Tree.over(points[self.points], self.weights, leaf, metric)
        self.caps, self.floors = np.where(real, [caps[self.points], floors[self.points]], 0.0)
        self._nearest = np.searchsorted(self.candidates, nearest[self.points])

        whole_costs = (trips.radius is not None or lines.rounded_down) and not (self.caps % 1).any()
        self.resolution = 1 / self._unit if whole_costs and not (demand[kept] % 1).any() else 0.0
        self.rounding = (len(self.points) + self.count + 8) * EPSILON / 2
        self.best_value = 0.0 if trips.radius is None else dot(self.weights, self.caps)
        self.work = 0.0
        """Estimated seconds that the present search has spent."""

    def _nearest_candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of the user's points, the shortest chord to a candidate, and which that is."""
        points = self.trips.lines.in_space[1]
        if not self.trips.existing and np.array_equal(self.sites, points):
            return np.zeros(len(points)), self.candidates
        from scipy.spatial import KDTree  # slow to import

        chords, nearest = KDTree(self.sites[self.candidates]).query(points)
        return chords, self.candidates[nearest]

    def charge(self, pairs: float) -> None:
        """Count work that takes as long as looking at this many pairs."""
        self.work += _SECONDS_PER_CALL + _SECONDS_PER_PAIR * pairs

    def costs(self, chosen: np.ndarray) -> np.ndarray:
        """(M,), by the true distances."""
        lines = self.trips.lines
        self.charge(len(self._demand) * (2 * min(len(chosen), 300) + (1500 if lines.geodesic else 80)))
        return np.minimum(self.trips.cost(lines.nearest(chosen)[1][self.points]), self.caps)

    def loss(self, chosen: np.ndarray) -> float:
        return dot(self.costs(chosen), self.weights)

    def excess(self, sites: np.ndarray, thresholds: np.ndarray, out: np.ndarray) -> Iterator[None]:
        """Fill `out` with at least sum_m w_m (t_m - cost[s, m])+ for each of the sites. It pauses often."""
        while True:
            done, work = kernels.excess_of_each(
                self.tree, thresholds, self.sites, sites, PAIRS_PER_PAUSE, out
            )
            self.charge(work + len(thresholds))
            if done == len(sites):
                return
            sites, out = sites[done:], out[done:]
            yield

    def _gains(self, sites: np.ndarray, costs: np.ndarray) -> np.ndarray:
        gains = np.empty(len(sites))
        list(self.excess(sites, costs, gains))  # in pieces, so that Ctrl-C is heard
        return gains

    def greedy_with_bound(self) -> tuple[np.ndarray, float]:
        costs, chosen = self.caps.copy(), np.empty(self.count, np.int64)
        queue = GainQueue(self.candidates, self._gains(self.candidates, costs))
        for slot in range(self.count):
            chosen[slot], _ = queue.pop(lambda site: self._gains(np.array([site]), costs)[0])
            np.minimum(costs, self.costs(chosen[[slot]]), out=costs)
        bound = self.bound_by_gains(self.loss(chosen), self._gains(self.candidates, costs))
        return chosen, max(bound, self.simple_bound(chosen))

    def greedy(self, given: Sequence[int] = ()) -> np.ndarray:
        """Add sites until there are K, each the best of a few that are drawn where the cost is."""
        chosen = np.zeros(self.count, np.int64)
        chosen[: len(given)] = np.searchsorted(self.candidates, given)
        draws = np.sort(np.random.default_rng(0).random((self.count, _DRAWS)))
        sites = self.sites[self.candidates]
        kernels.add_sampled(self.tree, self.caps.copy(), sites, self._nearest, draws, len(given), chosen)
        return self.candidates[chosen]

    def by_usefulness(self, chosen: np.ndarray) -> np.ndarray:
        order = np.empty(len(chosen), np.int64)
        kernels.order_greedily(self.tree, self.caps.copy(), self.sites[chosen], order)
        return chosen[order]

    def simple_bound(self, chosen: np.ndarray) -> float:
        """Every point at its nearest candidate. Better bounds take too long for a first plan."""
        return dot(self.floors, self.weights) * (1 - self.rounding)

    def reward(self, loss: float) -> float:
        return 1 - (loss * self._unit + self._constant) / self._worth

    def assess(self, chosen: np.ndarray, least_loss: float) -> Assessment:
        saved, costs = self.trips.savings(chosen, self._demand)
        loss = dot(np.minimum(costs[self.points], self.caps), self.weights)
        gap = (loss - least_loss) * self._unit / self._worth
        return Assessment((saved.cumsum()[1:] / self._worth).tolist(), gap, loss)

    def distances(self, chosen: np.ndarray, loss: float, least_loss: float) -> tuple[float, float]:
        return loss * self._unit + self._constant, least_loss * self._unit + self._constant
