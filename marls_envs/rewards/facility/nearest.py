"""Facility location from coordinates alone, for more pairs than a table should hold."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.kernels import dot
from marls_envs.common.validation import as_indices, checked_number
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.trips import Trips
from marls_envs.model.reward import Reward, Sites, Sizes
from marls_envs.rewards.items import checked_weights

_ENTRIES_AT_ONCE = 2_000_000


class NearestSite(Reward):
    """Facility location in one step: action a opens site a, and each point goes to its nearest open site."""

    varies_by_step = False
    n_items: int

    def __init__(
        self,
        sites: np.ndarray,
        points: np.ndarray,
        far: float,
        weights: ArrayLike | None = None,
        radius: float | None = None,
        existing: ArrayLike = (),
        geodesic: bool = False,
        rounded_down: bool = False,
    ) -> None:
        lines = StraightLines(sites, points, bool(geodesic), bool(rounded_down))
        if not 0 < checked_number(far, "far") < np.inf:
            raise ValueError(f"far must be a positive number, not {far}")
        radius = None if radius is None else float(checked_number(radius, "radius", low=0))
        fixed = as_indices(existing, "existing", len(lines)).tolist() if np.size(existing) else []
        self.trips = Trips(lines, float(far), radius, tuple(fixed))
        self.n_items = lines.shape[1]
        weights, self.scale = checked_weights(weights, self.n_items)
        if weights.size != self.n_items:
            raise ValueError(f"weights has {len(weights)} steps, but the horizon is 1")
        self.weights = weights.ravel()

    def fit(self, sizes: Sizes) -> None:
        if sizes[1:] != (1, 1, len(self.trips.lines)):
            raise ValueError("this reward needs one step, one state, and an action for each site")
        self.n_choices = sizes.n_actions

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        return np.array([dot(self._served(team), self.weights) for team in rows]) / self.scale

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        gains, size = np.zeros(self.n_rows), max(_ENTRIES_AT_ONCE // self.n_items, 1)
        for team, share in zip(rows, shares, strict=True):
            served = self._served(team)
            for first in range(0, self.n_rows, size):
                above = np.maximum(self.trips.utilities(slice(first, first + size)) - served, 0)
                gains[first : first + size] += share * np.einsum("sm,m->s", above, self.weights)
        return gains / self.scale

    def _served(self, team: np.ndarray) -> np.ndarray:
        """(M,). As in a table's rows, the existing sites count once any agent is present."""
        if not (team >= 0).any():
            return np.zeros(self.n_items)
        return 1 - self.trips.costs(team[team >= 0]) / self.trips.far

    def sites(self) -> Sites:
        return Sites(self.trips, self.weights / self.scale, 0.0)

    def item_weights(self) -> np.ndarray:
        return self.weights[None]

    def arguments(self) -> dict[str, Any]:
        trips, lines = self.trips, self.trips.lines
        return {
            **{name: getattr(lines, name) for name in ("sites", "points", "geodesic", "rounded_down")},
            **{"far": trips.far, "radius": trips.radius, "existing": list(trips.existing)},
            "weights": self.weights,
        }
