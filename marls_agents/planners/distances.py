"""Relocation in distances. Its reward, 1 - distance / cap, rounds them away when the cap is large."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from marls_agents.constraints.rules import has_deadlines
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.model.facility.problem import FacilityProblem


class RelocationProblem(FacilityProblem):
    """The median objective for facilities that move by the dynamics of a `TeamMDP`."""

    @classmethod
    def of(cls, mdp: TeamMDP) -> RelocationProblem | None:
        """None unless the reward is the median objective over the scene's distances, at every step."""
        return cls.median(mdp.reward, mdp.scene) if not has_deadlines(mdp) else None

    def at_least(self, upper_bound: float, scale: float) -> float:
        """The weighted distance that a bound in reward proves, less what rounding may have added."""
        return self.cap * (scale * max(float(self.weights.sum()) / scale * (1 - 1e-13) - upper_bound, 0.0))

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
            distances = np.minimum(self.table[places], self.cap)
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
        least, most = np.full(self.table.shape[1], self.cap), np.zeros((len(reaches), self.table.shape[1]))
        for step in range(mdp.horizon):
            for (order, counts), own in zip(reaches, most, strict=True):
                added = self.table[order[counts[step - 1] if step else 0 : counts[step]]]
                least = np.minimum(least, added.min(axis=0, initial=np.inf))
                np.maximum(own, added.max(axis=0, initial=0.0), out=own)
            yield least, np.minimum(most.min(axis=0), self.cap)
