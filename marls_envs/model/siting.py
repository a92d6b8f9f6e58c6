"""Placement beyond a team of alike facilities: capacities, costs, closures, backups and the longest trip.

There are A sites and M demand points. The reward of these is not submodular, so they are no `TeamMDP`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import dot
from marls_envs.model.facility.service import service_of
from marls_envs.model.objective import TOLERANCE, Score
from marls_envs.model.scene import Scene

SLACK = 1e-12
"""A sum may pass a capacity or a budget by this share, so that 0.1 + 0.2 fits in 0.3."""


class InfeasibleError(ValueError):
    """No choice of sites was found that serves the demand within the rules."""


@dataclass(frozen=True, eq=False)
class Openings:
    """Which sites may be open together.

    existing: bool (A,). price: (A,), of opening each; 0 for those that exist.
    count: how many new sites open, or None for any number. close: how many existing ones shut.
    """

    existing: np.ndarray
    price: np.ndarray
    count: int | None = None
    close: int = 0
    budget: float | None = None

    @property
    def only_count(self) -> bool:
        return self.count is not None and not self.close and self.budget is None

    def quotas(self) -> Iterator[tuple[np.ndarray, int]]:
        """Groups of sites, and how many of each are open."""
        yield np.flatnonzero(self.existing), int(self.existing.sum()) - self.close
        if self.count is not None:
            yield np.flatnonzero(~self.existing), self.count

    def rows(self) -> Iterator[tuple[np.ndarray, float, float]]:
        """The rules as bounds on sums over the open sites."""
        for members, count in self.quotas():
            yield np.bincount(members, minlength=len(self.price)), count, count
        if self.budget is not None:
            yield (
                np.minimum(self.price / self.budget, 2) if self.budget else 2.0 * (self.price > 0),
                -np.inf,
                1 + SLACK,
            )

    def allow(self, is_open: np.ndarray) -> bool:
        return all(low <= row[is_open].sum() <= high for row, low, high in self.rows())

    def affordable(self, is_open: np.ndarray, left: int | None) -> np.ndarray:
        """(A,): the new sites that can be added, if `left` are still to be, this one among them."""
        shut = ~is_open & ~self.existing
        if self.budget is None:
            return shut
        cheapest = np.sort(self.price[shut])[: (left or 1) - 1]
        spare = self.budget * (1 + SLACK) - self.price[is_open].sum() - cheapest.sum()
        return shut & (self.price <= spare)


class Allocation(NamedTuple):
    """Who serves whom.

    is_open: bool (A,). points, sites, shares, trips: for each share of a point that a site serves.
    nearest: (M,), each point's mean trip; or for one that is not served, its distance to the nearest open
        site.
    """

    is_open: np.ndarray
    points: np.ndarray
    sites: np.ndarray
    shares: np.ndarray
    trips: np.ndarray
    nearest: np.ndarray

    @classmethod
    def by_distance(cls, scene: Scene, new: np.ndarray) -> Allocation:
        """Each point goes to the nearest of the scene's existing sites and the `new`, if that is in range."""
        service = service_of(scene, new)
        points, is_open = np.flatnonzero(service.facility >= 0), np.zeros(len(scene.distance), bool)
        is_open[service.sites] = True
        sites = service.sites[service.facility[points]]
        return cls(is_open, points, sites, np.ones(len(points)), service.distance[points], service.distance)

    @property
    def served(self) -> np.ndarray:
        """(M,): the share of each point."""
        return np.bincount(self.points, self.shares, len(self.nearest))

    def by_site(self, amounts: np.ndarray) -> np.ndarray:
        """(A,): what each takes of the points' `amounts` (M,)."""
        return np.bincount(self.sites, self.shares * amounts[self.points], len(self.is_open))


@dataclass(eq=False, repr=False)
class SitingProblem:
    """Open sites to serve points of `weights` (M,), at the scene's distances.

    objective: `median` is the least weighted distance, plus the prices if there is no budget. `cover` is the
        most weight within `radius`; or with a `share` of that to reach, the least price or number of sites.
        `center` is the least longest trip: of all the weight, or of that share.
    radius: no trip is longer. far: in the median, no trip counts as longer.
    backup: a point counts as covered only with this many sites in range, and then wholly or not at all.
    capacity, load: (A,) or None, and (M,). split: a point may be shared among sites.
    origin: as in `TeamMDP`.
    """

    scene: Scene
    weights: np.ndarray
    load: np.ndarray
    openings: Openings
    objective: Literal["median", "cover", "center"] = "median"
    radius: float | None = None
    far: float | None = None
    share: float | None = None
    backup: int = 1
    capacity: np.ndarray | None = None
    split: bool = False
    has_costs: bool = False
    origin: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def table(self) -> np.ndarray:
        """(A, M)."""
        return np.asarray(self.scene.distance)

    @property
    def wanted(self) -> np.ndarray:
        """(M,): the points that have to be served. The others have neither weight nor load."""
        return (self.weights > 0) | ((self.load > 0) & (self.capacity is not None))

    @property
    def adds_costs(self) -> bool:
        return self.objective == "median" and self.has_costs and self.openings.budget is None

    @property
    def unit_costs(self) -> np.ndarray:
        """(A,): what a cover with a `share` is the cheapest in."""
        return self.openings.price if self.has_costs else 1.0 * ~self.openings.existing

    @cached_property
    def beyond_reach(self) -> np.ndarray:
        """(M,): the points that no choice of sites covers. A `share` is of the others."""
        in_range = np.isfinite(self.table) if self.radius is None else self.table <= self.radius
        return in_range.sum(axis=0) < self.backup

    @property
    def name(self) -> str:
        """Of the objective's amount."""
        if self.objective == "center":
            return "longest trip"
        if self.objective == "median":
            return "total cost" if self.adds_costs else "weighted distance"
        if self.share is None:
            return "weight covered"
        return "opening cost" if self.has_costs else "new sites"

    def allocation(self, is_open: np.ndarray, shares: sparse.csr_array | None) -> Allocation:
        """Without `shares` (M, A), each point goes to its nearest open site: on a tie, an existing one."""
        opened = np.flatnonzero(is_open)[np.argsort(~self.openings.existing[is_open], kind="stable")]
        rows = self.table[opened]
        nearest = rows.min(axis=0, initial=np.inf)
        if shares is None:
            in_range = rows <= (self.radius if self.objective == "cover" else np.finfo(float).max)
            points = np.flatnonzero(in_range.sum(axis=0) >= (self.backup if self.objective == "cover" else 1))
            sites = opened[rows[:, points].argmin(axis=0)] if len(points) else points
            return Allocation(is_open, points, sites, np.ones(len(points)), nearest[points], nearest)
        entries, idle = shares.tocoo(), np.flatnonzero(~self.wanted & np.isfinite(nearest))
        if self.objective == "cover":
            idle = idle[nearest[idle] <= self.radius]
        points = np.append(entries.row, idle).astype(np.int64)
        sites = np.append(entries.col, opened[rows[:, idle].argmin(axis=0)] if len(idle) else idle)
        parts, trips = np.append(entries.data, np.ones(len(idle))), self.table[sites, points]
        served = np.bincount(points, parts, len(nearest))
        np.divide(np.bincount(points, parts * trips, len(nearest)), served, out=nearest, where=served > 0)
        order = np.argsort(points, kind="stable")
        return Allocation(is_open, points[order], sites[order], parts[order], trips[order], nearest)

    def longest_trip(self, allocation: Allocation) -> float:
        """Within which the points, or their `share`, have their own sites and their backups."""
        rows, trips = self.table[allocation.is_open], np.zeros(len(self.weights))
        np.maximum.at(trips, allocation.points, allocation.trips)
        if self.backup > 1:
            backups = np.sort(rows, axis=0)[self.backup - 1] if len(rows) >= self.backup else np.inf
            trips = np.maximum(trips, backups)
        served = allocation.served
        if self.share is None:
            return float(np.where(served > 1 - 1e-6, trips, np.inf)[self.wanted].max())
        order = np.argsort(trips, kind="stable")
        needed = self.share * dot(self.weights, ~self.beyond_reach) * (1 - 1e-11)
        return float(
            np.append(trips[order], np.inf)[np.searchsorted((self.weights * served)[order].cumsum(), needed)]
        )

    def amount(self, allocation: Allocation) -> float:
        """The objective. It is infinite if a point lacks the service that it must have."""
        weights, served = self.weights[allocation.points] * allocation.shares, allocation.served
        if self.objective == "center":
            return self.longest_trip(allocation)
        if self.objective == "cover":
            return float(weights.sum() if self.share is None else self.unit_costs[allocation.is_open].sum())
        lacking = self.wanted & (served < 1 - 1e-6)
        if lacking.any() and (self.far is None or self.capacity is not None):
            return np.inf
        trips = allocation.trips if self.far is None else np.minimum(allocation.trips, self.far)
        total = dot(weights, trips) + (self.far or 0.0) * dot(self.weights, lacking)
        return total + float(self.openings.price[allocation.is_open].sum()) * self.adds_costs

    def score(self, allocation: Allocation, bound: float) -> Score:
        """A bound that differs from the amount only by rounding is equal to it."""
        amount = self.amount(allocation)
        is_met = abs(amount - bound) <= TOLERANCE * amount
        return Score(
            amount, amount if is_met else bound, minimise=self.objective != "cover" or bool(self.share)
        )
