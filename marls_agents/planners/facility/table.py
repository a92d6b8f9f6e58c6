"""Choosing sites from a table: maximise sum_m w_m max_{s in X} utility[s, m] over sets X of K sites.

A utility may be a negated distance. The loss of X is sum_m w_m (top_m - what X gives m), where top_m is the
best that any site gives. Its terms are not negative, so it is accurate at any scale.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from marls_agents.planners.facility import table_kernels as kernels
from marls_agents.planners.facility.problem import EPSILON, Assessment, GainQueue, SiteProblem, weight_unit
from marls_envs.common.kernels import dot
from marls_envs.model.facility.problem import FacilityProblem

_LONGEST = 1e250
"""Longer distances count as this, so that no sum overflows. That can only lower a bound on distance."""

_SWAMPING = 1e6
"""A gain of this many times the loss that it leaves has rounded away the differences in that loss."""


@dataclass(eq=False)
class TableProblem(SiteProblem):
    """A choice of sites by `utility` (A, M) and `weights` (M,). unserved: the utility of having no site."""

    utility: np.ndarray
    weights: np.ndarray
    candidates: np.ndarray
    count: int
    resolution: float = 0.0
    unserved: float = 0.0

    def __post_init__(self) -> None:
        self.rounding = (len(self.weights) + self.count + 4) * EPSILON / 2

    @classmethod
    def of(cls, facility: FacilityProblem) -> TableProblem:
        """For a problem with `utilities` or a `radius`."""
        if facility.utilities is not None:
            utility, weights, resolution = facility.utilities
            return cls(utility, weights, facility.candidates, facility.count, resolution)
        covers = np.less_equal(facility.table, np.float64(facility.radius)).astype(float)
        return cls(covers, facility.demand / facility.scale, facility.candidates, facility.count)

    @cached_property
    def top(self) -> np.ndarray:
        """(M,): the best utility of any site."""
        return self.utility.max(axis=0)

    @cached_property
    def best_value(self) -> float:  # type: ignore[override]
        return dot(self.top, self.weights)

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

    def gains(self, sites: np.ndarray, served: np.ndarray) -> np.ndarray:
        """sum_m w_m (utility[s, m] - served_m)+ for each of the sites."""
        gains = np.empty(len(sites))
        kernels.excess_of_each(self.utility, self.weights, served, sites, gains)
        return gains

    def greedy(self, given: Sequence[int] = ()) -> np.ndarray:
        return self.extended(given, self.candidates, self.count)

    def simple_bound(self, chosen: np.ndarray) -> float:
        return self.bound_by_gains(self.loss(chosen), self.gains(self.candidates, self.served(chosen)))

    def greedy_with_bound(self) -> tuple[np.ndarray, float]:
        chosen = self.greedy()
        return chosen, self.simple_bound(chosen)

    def by_usefulness(self, chosen: np.ndarray) -> np.ndarray:
        return self.extended((), chosen, len(chosen))

    def extended(self, given: Sequence[int], among: np.ndarray, count: int) -> np.ndarray:
        """`given`, and then the best site of `among`, again and again until there are `count`."""
        chosen, sites = list(given), np.setdiff1d(among, np.array(given, np.int64))
        served = self.served(np.array(chosen, np.int64))

        def loss_with(site: int) -> float:
            return dot(self.top - np.maximum(served, self.utility[site]), self.weights)

        queue = GainQueue(sites, self.gains(sites, served))
        while len(chosen) < count:
            site, gain = queue.pop(lambda each: kernels.excess(self.utility, each, self.weights, served))
            if self.unserved < 0 and gain > _SWAMPING * loss_with(site) > 0:  # only distances vary so much
                sites = np.setdiff1d(sites, chosen)
                site = min(sites.tolist(), key=loss_with)
                rest = sites[sites != site]
                queue = GainQueue(rest, self.gains(rest, np.maximum(served, self.utility[site])))
            chosen.append(site)
            np.maximum(served, self.utility[site], out=served)
        return np.array(chosen, np.int64)

    def reward(self, loss: float) -> float:
        return self.best_value - loss

    def assess(self, chosen: np.ndarray, least_loss: float) -> Assessment:
        loss, served = self.loss(chosen), np.maximum.accumulate(self.utility[chosen])
        return Assessment([dot(each, self.weights) for each in served], loss - least_loss, loss)

    def swap(self, chosen: np.ndarray, sites: np.ndarray) -> int:
        """Try each of `sites` in place of a chosen one, keeping every gain. Returns the number of swaps."""
        return kernels.swap(self.utility, self.weights, self.unserved, chosen, sites)

    def relax(self, state: kernels.Relaxation, floor: np.ndarray, target: float, iterations: int) -> None:
        """Raise the bound towards the loss `target`, where utilities of `floor` (M,) are served already."""
        kernels.relax(self.utility, self.weights, self.top, self.rounding, state, floor, target, iterations)


@dataclass(eq=False)
class DistanceTable(TableProblem):
    """The median objective, with negated distances for utilities. Rewards would round small ones away."""

    facility: FacilityProblem = field(kw_only=True)

    @classmethod
    def of(cls, facility: FacilityProblem) -> DistanceTable:
        demand, cap = facility.demand, facility.cap
        unit = weight_unit(demand)
        if facility.needs_routes:  # one point without a route then costs more than any plan that has none
            cap = max(cap, 4 * dot(demand / unit, facility.longest) * unit / float(demand[demand > 0].min()))
        cap = min(cap, _LONGEST)
        table = np.minimum(facility.table, cap)
        is_whole = (demand == np.round(demand)).all() and (table == np.round(table)).all()
        utility, resolution = np.negative(table, out=table), 1 / unit if is_whole else 0.0
        return cls(
            utility, demand / unit, facility.candidates, facility.count, resolution, -cap, facility=facility
        )

    def _distance(self, loss: float) -> float:
        """A loss in the user's units."""
        return (loss - self.best_value) * weight_unit(self.facility.demand)

    def reward(self, loss: float) -> float:
        return 1 - self._distance(loss) / (self.facility.cap * self.facility.scale)

    def assess(self, chosen: np.ndarray, least_loss: float) -> Assessment:
        facility, cap = self.facility, self.facility.cap
        shares = facility.demand / facility.scale
        nearest = np.minimum(np.minimum.accumulate(facility.table[chosen]), cap)
        least = self._distance(least_loss) / facility.scale
        if cap < -self.unserved:  # the reward charges less for a point without a route than the search did
            stranded = (least - dot(facility.longest, shares)) / -self.unserved
            least = min(least, cap * max(float(shares[shares > 0].min()), stranded))
        gap = max(dot(nearest[-1], shares) - least, 0.0) / cap
        return Assessment([dot(1 - each / cap, shares) for each in nearest], gap, self.loss(chosen))

    def distances(self, chosen: np.ndarray, loss: float, least_loss: float) -> tuple[float, float]:
        total, least = self.facility.total_distance(chosen), self._distance(least_loss)
        if math.isinf(total) and least > 2 * dot(self.facility.longest, self.facility.demand):
            least = math.inf  # no plan that gives every point a route is that long
        return total, least

    def routes_needed(self, chosen: np.ndarray) -> np.ndarray | None:
        if math.isfinite(self.facility.total_distance(chosen)):
            return None
        return np.isfinite(self.facility.table).compress(self.facility.demand > 0, axis=1)
