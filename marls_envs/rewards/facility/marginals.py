"""Exact expectations for facility location, from the product of the agents' distributions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import dot, kernel
from marls_envs.model.occupancy import Occupancy
from marls_envs.rewards.facility.utilities import Utilities


class LevelChances(NamedTuple):
    """An agent's occupancy, and its `Utilities.drops` at each step."""

    agent: int
    occupancy: Occupancy
    drops: list[tuple[np.ndarray, np.ndarray]]


class FacilityMarginals:
    """Exact `Marginals` for facility location."""

    def __init__(self, utilities: Utilities) -> None:
        self._utilities = utilities
        self._steps = range(utilities.horizon)
        self._by_level = np.empty(len(utilities.levels.rise))

    def effect(self, agent: int, occupancy: Occupancy) -> LevelChances:
        indptr = self._utilities.of_agent(agent).indptr
        drops = []
        for step in self._steps:
            self._by_level.fill(0)
            _spread(indptr, self._utilities.levels.rank, *occupancy.at(step), self._by_level)
            drops.append(self._utilities.drops(self._by_level))
        return LevelChances(agent, occupancy, drops)

    footprint = effect  # its released name

    def blend(self, effects: Sequence[LevelChances], shares: Sequence[float]) -> LevelChances:
        return self.effect(effects[0].agent, Occupancy.blend([part.occupancy for part in effects], shares))

    def gains(self, agent: int, others: Sequence[LevelChances]) -> np.ndarray:
        return np.array(
            [self._utilities.gains_over(step, agent, self._ratios(step, others)) for step in self._steps]
        )

    def value(self, team: Sequence[LevelChances]) -> float:
        return sum(dot(self._utilities.scaled_weights(step), self.served(step, team)) for step in self._steps)

    def served(self, step: int, team: Sequence[LevelChances]) -> np.ndarray:
        """E[max_i utility] for each item, (M,)."""
        served, levels = np.empty(self._utilities.n_items), self._utilities.levels
        _expect_best(levels.first, levels.rise, self._ratios(step, team), served)
        return served

    def _ratios(self, step: int, team: Sequence[LevelChances]) -> np.ndarray:
        self._by_level.fill(0)
        for member in team:
            _combine(*member.drops[step], self._by_level)
        return self._by_level


# chance[level] += the mass of the rows that have a utility at that level
@kernel
def _spread(
    indptr: np.ndarray, rank: np.ndarray, rows: np.ndarray, mass: np.ndarray, chance: np.ndarray
) -> None:
    for at in range(len(rows)):
        for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
            chance[rank[entry]] += mass[at]


# 1 - (1 - ratio) (1 - drop), in a form that keeps tiny chances
@kernel
def _combine(ranks: np.ndarray, drops: np.ndarray, ratios: np.ndarray) -> None:
    for at in range(len(ranks)):
        ratios[ranks[at]] += drops[at] * (1 - ratios[ranks[at]])


# served_m = sum_levels rise P(the best is at this level or above)
@kernel
def _expect_best(first: np.ndarray, rise: np.ndarray, ratios: np.ndarray, served: np.ndarray) -> None:
    for item in range(len(served)):
        above, total = 0.0, 0.0
        for down in range(first[item + 1] - first[item]):
            level = np.uint64(first[item + 1] - 1 - down)
            above += ratios[level] * (1 - above)
            total += rise[level] * above
        served[item] = total
