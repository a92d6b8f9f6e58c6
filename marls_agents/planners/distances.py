"""The median objective in distances. Its reward, 1 - distance / far, rounds them away when `far` is large."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot

_CHECKED_AT_ONCE = 1_000_000
_FAR_ENOUGH = 1e6
"""The largest multiple of the longest distance that the task takes for `far`."""


@dataclass(frozen=True, eq=False)
class Distances:
    """table: (places, M), to the nearer of a place and the existing facilities. weights: (H, M)."""

    table: np.ndarray
    weights: np.ndarray
    far: float

    @classmethod
    def of(cls, mdp: TeamMDP) -> Distances | None:
        """None unless the reward is the median objective over the scene's distances."""
        scene = mdp.scene
        if scene is None or scene.distance_cap is None or mdp.rules.deadlines is not None:
            return None
        if not isinstance(scene.distance, np.ndarray):
            return None
        sites, weights, table = mdp.reward.sites(), mdp.reward.item_weights(), scene.distance
        if sites is None or weights is None or sites.utility.shape != table.shape:
            return None
        if scene.existing:
            table = np.minimum(table, table[list(scene.existing)].min(axis=0))
        size = max(_CHECKED_AT_ONCE // table.shape[1], 1)
        for first in range(0, len(table), size):  # a hand-built scene need not describe its reward
            utility = sites.utility[first : first + size]
            apart = np.minimum(table[first : first + size], scene.distance_cap) / scene.distance_cap
            apart += utility.toarray() if sparse.issparse(utility) else utility
            if np.abs(apart - 1).max() > 1e-15:
                return None
        return cls(table, weights, float(scene.distance_cap))

    @cached_property
    def longest(self) -> np.ndarray:
        """(M,): each point's longest finite distance."""
        return self.table.max(axis=0, where=np.isfinite(self.table), initial=0.0)

    @cached_property
    def needs_routes(self) -> bool:
        """Whether `far` stands for "no route", which is a constraint. A smaller one is the user's own cap."""
        demand = self.weights[self.weights > 0]
        routes = np.isfinite(self.table)[:, self.weights.any(axis=0)]
        if routes.all() or not routes.any(axis=0).all():
            return False
        return self.far >= float(self.longest.max()) * min(demand.sum() / demand.min(), _FAR_ENOUGH)

    def at_least(self, upper_bound: float, scale: float) -> float:
        """The weighted distance that a bound in reward proves, less what rounding may have added."""
        return self.far * (scale * max(float(self.weights.sum()) / scale * (1 - 1e-13) - upper_bound, 0.0))

    def total(self, sites: np.ndarray) -> float:
        """The weighted distance to `sites` in one step; infinite if they break the constraint."""
        demand = self.weights[0]
        nearest = self.table[sites].min(axis=0)[demand > 0]
        return dot(nearest if self.needs_routes else np.minimum(nearest, self.far), demand[demand > 0])

    def expected(self, mdp: TeamMDP, actions: np.ndarray) -> float:
        """The weighted distance of a relocation policy (K, H, S), as a sum of positive terms.

        E[min_i d_i] = sum_j (d_j - d_{j-1}) prod_i P(d_i >= d_j), over the distances d_j in rising order.
        """
        team = [
            sweeps.occupancy(mdp.dynamics, agent, [start], actions[agent], floor=0.0)
            for agent, start in enumerate(mdp.starts)
        ]
        total = 0.0
        for step, weights in enumerate(self.weights):
            present = [member.at(step) for member in team]
            places = np.unique(np.concatenate([rows for rows, _ in present]))
            distances = np.minimum(self.table[places], self.far)
            order = np.argsort(distances, axis=0)
            terms = np.diff(np.take_along_axis(distances, order, axis=0), axis=0, prepend=0.0)
            for rows, mass in present:
                chances = np.bincount(np.searchsorted(places, rows), mass, len(places))
                terms *= np.cumsum(chances[order[::-1]], axis=0)[::-1]
            total += dot(terms.sum(axis=0), weights)
        return total

    def ranges(self, mdp: TeamMDP) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each step of relocation, the least and the most (M,) that each point's distance can be."""
        reaches = [sweeps.reachable(mdp.dynamics, agent, [start]) for agent, start in enumerate(mdp.starts)]
        least, most = np.full(self.table.shape[1], self.far), np.zeros((len(reaches), self.table.shape[1]))
        for step in range(mdp.horizon):
            for (order, counts), own in zip(reaches, most, strict=True):
                added = self.table[order[counts[step - 1] if step else 0 : counts[step]]]
                least = np.minimum(least, added.min(axis=0, initial=np.inf))
                np.maximum(own, added.max(axis=0, initial=0.0), out=own)
            yield least, np.minimum(most.min(axis=0), self.far)
