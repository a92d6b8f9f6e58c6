"""One form for every siting problem, with A sites and M points.

Open the sites y, assign shares x, and miss shares z of the points, for the least

    fixed @ y  +  sum(cost * x)  +  miss @ z.

An infinite `cost` or `miss` forbids. Without capacities, each point goes to its cheapest open site.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import dot
from marls_envs.model.siting import SLACK, Openings

_SHARE_ERROR = 1e-8
"""How far a solver's shares of a split point, and so the loads, may be out."""


class Selection(NamedTuple):
    """is_open: (A,). shares: (M, A), what each site takes of each point, with capacities. missed: (M,)."""

    is_open: np.ndarray
    shares: sparse.csr_array | None
    missed: np.ndarray
    value: float


@dataclass(frozen=True, eq=False)
class Model:
    """fixed: (A,). miss, weights, load: (M,). cost: (M, A), or None for free trips without capacities.

    covers: (M, A). If it is given, a point is missed unless `backup` of its sites are open. Without
        capacities it then makes its trip all the same.
    allowance: the most weight that may be missed.
    """

    openings: Openings
    fixed: np.ndarray
    miss: np.ndarray
    weights: np.ndarray
    cost: np.ndarray | None = None
    covers: sparse.csr_array | None = None
    backup: int = 1
    allowance: float = np.inf
    capacity: np.ndarray | None = None
    load: np.ndarray | None = None
    split: bool = False

    @cached_property
    def order(self) -> np.ndarray:
        """int32 (M, A): each point's sites, the cheapest first."""
        assert self.cost is not None
        return np.concatenate(
            [part.argsort(axis=1).astype(np.int32) for part in np.array_split(self.cost, 16)]
        )

    @cached_property
    def resolution(self) -> float:
        """1 if every value is a whole number, and else 0."""
        parts = self.fixed, self.miss, *(() if self.cost is None else np.array_split(self.cost, 16))
        return float(not self.split and all((part == np.floor(part)).all() for part in parts))

    @property
    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The capacities (A,) and the loads (M,), for kernels. No capacity is above all the load."""
        if self.capacity is None or self.load is None:
            return np.zeros(len(self.fixed)), np.zeros(len(self.miss))
        return np.minimum(self.capacity, self.load.sum()) * (1 + SLACK), self.load

    def lacks_sites(self) -> bool:
        """True only if more points than there are new sites each need one that no other of them can use."""
        if self.covers is None or self.openings.count is None:
            return False
        covers, taken, count = self.covers, self.openings.existing.copy(), 0
        needy = np.flatnonzero(np.isinf(self.miss))
        needy = needy[(covers @ taken.astype(np.int32))[needy] == 0]
        for point in needy[np.argsort(np.diff(covers.indptr)[needy], kind="stable")]:
            if not taken[sites := covers.indices[covers.indptr[point] : covers.indptr[point + 1]]].any():
                taken[sites], count = True, count + 1
        return count > self.openings.count

    def judge(self, is_open: np.ndarray, shares: sparse.csr_array | None = None) -> Selection | None:
        """The choice with its value, or None if it breaks a rule. Nothing else decides either."""
        if not self.openings.allow(is_open):
            return None
        missed, trips = np.zeros(len(self.miss)), 0.0
        if self.covers is not None:
            missed = 1.0 * (self.covers @ is_open.astype(np.int32) < self.backup)
        if self.capacity is not None:
            assert shares is not None and self.cost is not None and self.load is not None
            shares = sparse.csr_array(shares.multiply(1 - missed[:, None]).multiply(is_open))
            shares.eliminate_zeros()
            error = _SHARE_ERROR if self.split else SLACK
            if (self.load @ shares > self.capacity * (1 + error)).any():
                return None
            missed = 1 - shares.sum(axis=1)
            missed[missed < error] = 0
            trips = dot(self.cost[shares.tocoo().coords], shares.data)
        elif self.cost is not None:
            nearest, shares = self.cost[:, is_open].min(axis=1, initial=np.inf), None
            if self.covers is None:
                missed = 1.0 * (nearest > self.miss)
                nearest = nearest[missed == 0]
            trips = float(nearest.sum())
        value = float(self.fixed[is_open].sum()) + trips + dot(self.miss[missed > 0], missed[missed > 0])
        fits = np.isfinite(value) and dot(self.weights, missed - _SHARE_ERROR * self.split) <= self.allowance
        return Selection(is_open, shares, missed, value) if fits else None

    def shares_of(self, sites: np.ndarray) -> sparse.csr_array:
        """(M, A), from each point's site (M,), which is A if it is missed."""
        points = np.flatnonzero(sites < len(self.fixed))
        return sparse.csr_array(
            (np.ones(len(points)), (points, sites[points])), (len(sites), len(self.fixed))
        )
