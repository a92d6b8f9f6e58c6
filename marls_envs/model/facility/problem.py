"""The data of a placement problem, for solvers that need no states or actions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import dot
from marls_envs.common.limits import memory_budget
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.trips import Trips
from marls_envs.model.reward import Reward, Sites
from marls_envs.model.scene import Scene

MOST_CAP_RATIO = 1e6
"""The largest multiple of the longest distance that the placement task takes for its cap."""

_CHECKED_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class FacilityProblem:
    """Open `count` of A sites, beside the `existing` ones, to serve M points.

    objective: `median` minimises the weighted distance, and `cover` maximises the weight within `radius`.
        `utility` maximises the weighted best of `utilities`, which need not come from distances.
    distance: (A, M), infinite where there is no route.
    weights: (H, M), in the user's units. H is 1 unless the facilities relocate.
    cap: no trip costs more. scale: the weight that a reward of 1 stands for.
    utilities: a reward's own table (A, M). If it is given, solvers go by it and not by `distance`.
    """

    objective: Literal["median", "cover", "utility"]
    distance: np.ndarray | StraightLines | None
    weights: np.ndarray
    count: int
    existing: tuple[int, ...] = ()
    cap: float = 1.0
    radius: float | None = None
    scale: float = 1.0
    utilities: Sites | None = None

    @classmethod
    def one_shot(cls, reward: Reward, scene: Scene | None, starts: np.ndarray) -> Self | None:
        """From the parts of a `TeamMDP`, if it has one step in which alike agents each choose a site."""
        count, horizon, n_states, n_sites = reward.sizes
        if horizon > 1 or np.ptp(starts) or reward.n_choices < n_sites or (sites := reward.sites()) is None:
            return None
        utility, weights, scale = sites.utility, reward.item_weights(), reward.scale
        if weights is None:
            weights = sites.weights[None] * scale
        if isinstance(trips := utility, Trips):
            data = trips.lines, weights, count, trips.existing, trips.far, trips.radius, scale
            return cls("median" if trips.radius is None else "cover", *data)
        if n_states == 1 and (median := cls.median(reward, scene)) is not None:
            return median
        utility = utility[starts[0] * n_sites : (starts[0] + 1) * n_sites]
        if sparse.issparse(utility):
            if 8 * utility.shape[0] * utility.shape[1] > memory_budget() / 4:
                return None
            utility = utility.toarray()
        sites, existing = sites._replace(utility=utility), scene.existing if scene else ()
        if scene and scene.objective == "cover" and scene.radius is not None:
            radius = float(scene.radius.max())
            return cls("cover", scene.distance, weights, count, existing, 1.0, radius, scale, sites)
        return cls("utility", None, weights, count, existing, scale=scale, utilities=sites)

    @classmethod
    def median(cls, reward: Reward, scene: Scene | None) -> Self | None:
        """For any horizon, if the reward is 1 - distance / cap over the scene's table of distances."""
        if scene is None or scene.distance_cap is None or not isinstance(scene.distance, np.ndarray):
            return None
        sites, weights, cap = reward.sites(), reward.item_weights(), float(scene.distance_cap)
        if sites is None or weights is None or sites.utility.shape != scene.distance.shape:
            return None
        count = reward.sizes.n_agents
        problem = cls("median", scene.distance, weights, count, scene.existing, cap, scale=reward.scale)
        size = max(_CHECKED_AT_ONCE // weights.shape[1], 1)
        for first in range(0, len(scene.distance), size):  # a hand-built scene need not describe its reward
            utility = sites.utility[first : first + size]
            total = np.minimum(problem.table[first : first + size], cap) / cap
            total += utility.toarray() if sparse.issparse(utility) else utility
            if np.abs(total - 1).max() > 1e-15:
                return None
        return problem

    @property
    def demand(self) -> np.ndarray:
        """(M,): the weights of the first step."""
        return self.weights[0]

    @cached_property
    def candidates(self) -> np.ndarray:
        """The sites that are not open already."""
        rows = self.distance if self.utilities is None else self.utilities.utility
        assert rows is not None
        return np.setdiff1d(np.arange(len(rows)), self.existing)

    @cached_property
    def table(self) -> np.ndarray:
        """(A, M): the distance to the nearer of each site and the existing ones."""
        table = np.asarray(self.distance)
        return np.minimum(table, table[list(self.existing)].min(axis=0)) if self.existing else table

    @cached_property
    def longest(self) -> np.ndarray:
        """(M,): each point's longest finite distance."""
        return self.table.max(axis=0, where=np.isfinite(self.table), initial=0.0)

    @cached_property
    def needs_routes(self) -> bool:
        """Whether `cap` stands for "no route", which is a constraint. A smaller one is the user's own."""
        demand = self.weights[self.weights > 0]
        routes = np.isfinite(self.table)[:, self.weights.any(axis=0)]
        if routes.all() or not routes.any(axis=0).all():
            return False
        return self.cap >= float(self.longest.max()) * min(demand.sum() / demand.min(), MOST_CAP_RATIO)

    def total_distance(self, sites: np.ndarray) -> float:
        """The weighted distance to `sites` in one step; infinite if a point lacks a route that it needs."""
        wanted = self.demand > 0
        nearest = self.table[sites].min(axis=0)[wanted]
        return dot(nearest if self.needs_routes else np.minimum(nearest, self.cap), self.demand[wanted])
