"""Minimise sum_m w_m min(cap_m, min_{s in X} cost[s, m]) over sets X of K sites, without a table of costs."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from marls_agents.planners.facility.incumbent import EPSILON, weight_unit
from marls_agents.planners.facility.near import kernels
from marls_agents.planners.facility.near.tree import Metric, Tree, spatial_order
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.model.facility.trips import Trips

SECONDS_PER_PAIR = 1e-9
SLICE = 10_000_000
"""Pairs to look at between two looks at the clock."""

_DRAWS = 12
"""Sites that the greedy start tries for each that it opens."""

_KNOWN: WeakKeyDictionary[TeamMDP, NearProblem] = WeakKeyDictionary()


class NearProblem:
    """The points are those that have weight and that a new site can help, in the order of `tree`.

    points: (M,), their numbers among the user's. Copies of no weight fill the last leaf.
    caps, floors: (M,), the cost with no new site, and the least with any.
    loss: the sum above. Times `unit`, and with the other points' `constant`, it is in the user's units.
    """

    def __init__(self, trips: Trips, demand: np.ndarray, count: int) -> None:
        lines, (self.sites, points) = trips.lines, trips.lines.in_space
        self.trips, self.demand, self.count, self.metric = trips, demand, count, Metric.of(trips)
        self.candidates = np.setdiff1d(np.arange(len(lines)), trips.existing)
        caps = trips.costs([])
        if trips.radius is None:
            caps = np.minimum(caps, lines.span)
        chords, nearest = self._nearest_candidates()
        floors = np.maximum(chords * (1 - 1e-14) - self.metric.slack, 0)
        floors = trips.cost(np.floor(floors) if lines.rounded_down else floors)
        helped = (demand > 0) & (floors < caps)
        self.constant, self.unit = dot(demand[~helped], caps[~helped]), weight_unit(demand[helped])

        kept = np.flatnonzero(helped)
        leaf = 16 << int(np.clip(math.log2(len(kept) / count / 64 + 1e-9), 0, 4))
        padded = np.append(kept, np.full(-len(kept) % leaf, kept[-1]) if len(kept) else [0] * leaf)
        order = spatial_order(points[padded], leaf)
        self.points, real = padded[order], order < len(kept)
        self.tree = Tree.over(points[self.points], leaf)
        self.weights = np.where(real, demand[self.points], 0) / self.unit
        self.caps, self.floors = caps[self.points] * real, floors[self.points] * real
        self._nearest = np.searchsorted(self.candidates, nearest[self.points])

        whole_costs = (trips.radius is not None or lines.rounded_down) and not (self.caps % 1).any()
        self.resolution = (whole_costs and not (demand[kept] % 1).any()) / self.unit
        self.rounding = (len(self.points) + count + 8) * EPSILON / 2
        self.best_value = 0.0 if trips.radius is None else dot(self.weights, self.caps)
        self.work = 0.0
        """Estimated seconds that the present search has spent."""

    @classmethod
    def of(cls, mdp: TeamMDP, trips: Trips) -> NearProblem | None:
        """None if there are more agents than free sites."""
        weights = mdp.reward.item_weights()
        if weights is None or mdp.n_agents > mdp.n_actions - len(set(trips.existing)):
            return None
        if mdp not in _KNOWN:
            _KNOWN[mdp] = cls(trips, weights[0], mdp.n_agents)
        return _KNOWN[mdp]

    def _nearest_candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of the user's points, the shortest chord to a candidate, and which that is."""
        points = self.trips.lines.in_space[1]
        if not self.trips.existing and np.array_equal(self.sites, points):
            return np.zeros(len(points)), self.candidates
        from scipy.spatial import KDTree  # slow to import

        chords, nearest = KDTree(self.sites[self.candidates]).query(points)
        return chords, self.candidates[nearest]

    @property
    def tables(self) -> tuple[Tree, Metric, np.ndarray]:
        return self.tree, self.metric, self.weights

    @cached_property
    def in_spatial_order(self) -> np.ndarray:
        """The candidates, with neighbours together. Of those that share a position, K are enough."""
        sites = self.candidates
        _, firsts = np.unique(self.trips.lines.sites[sites] @ np.array([1, 1j]), return_index=True)
        if len(firsts) >= self.count:
            sites = sites[np.sort(firsts)]
        return sites[spatial_order(self.sites[sites], 2)]

    def charge(self, pairs: float) -> None:
        self.work += 2e-5 + SECONDS_PER_PAIR * pairs

    def costs(self, chosen: np.ndarray) -> np.ndarray:
        """(M,), by the true distances."""
        self.charge(
            len(self.demand) * (2 * min(len(chosen), 300) + (1500 if self.trips.lines.geodesic else 80))
        )
        return np.minimum(self.trips.cost(self.trips.lines.nearest(chosen)[1][self.points]), self.caps)

    def loss(self, chosen: np.ndarray) -> float:
        return dot(self.costs(chosen), self.weights)

    def excess(self, sites: np.ndarray, thresholds: np.ndarray) -> Generator[None, None, np.ndarray]:
        """At least sum_m w_m (t_m - cost[s, m])+ for each of the sites. It pauses often."""
        excess, done = np.empty(len(sites)), 0
        while done < len(sites):
            if done:
                yield
            more, work = kernels.excess_of_each(
                *self.tables, thresholds, self.sites, sites[done:], float(SLICE), excess[done:]
            )
            done += more
            self.charge(work + len(thresholds))
        return excess

    def greedy(self, given: Sequence[int] = ()) -> np.ndarray:
        """Add sites until there are K, each the best of a few that are drawn where the cost is."""
        chosen = np.zeros(self.count, np.int64)
        chosen[: len(given)] = np.searchsorted(self.candidates, given)
        draws = np.sort(np.random.default_rng(0).random((self.count, _DRAWS)))
        sites = self.sites[self.candidates]
        kernels.add_sampled(*self.tables, self.caps.copy(), sites, self._nearest, draws, len(given), chosen)
        return self.candidates[chosen]

    def by_usefulness(self, chosen: np.ndarray) -> np.ndarray:
        order = np.empty(len(chosen), np.int64)
        kernels.order_greedily(*self.tables, self.caps.copy(), self.sites[chosen], order)
        return chosen[order]

    def simple_bound(self, chosen: np.ndarray) -> float:
        """Every point at its nearest candidate. Better bounds take too long for a first plan."""
        return dot(self.floors, self.weights) * (1 - self.rounding)
