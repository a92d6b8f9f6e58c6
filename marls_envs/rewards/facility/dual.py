"""The price relaxation of facility location.

For any threshold t >= 0, max_i u_i <= t + sum_i (u_i - t)+. There is one threshold for each item and step. In
one step with alike agents, a second facility on a site is useless, so the sum may be over the K best distinct
sites. That is the Lagrangian relaxation of the p-median problem.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from marls_envs.common.kernels import dot, kernel
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.stack import Rows
from marls_envs.rewards.facility.marginals import FacilityMarginals
from marls_envs.rewards.facility.utilities import Utilities


class FacilityDual:
    """The `Dual` of facility location.

    V* <= sum_{h,m} w t + sum_i DP_i(sum_m w (utility - t)+), for thresholds t (H, M) in [0, 1].
    """

    def __init__(self, utilities: Utilities) -> None:
        self.n_choices = utilities.n_choices
        self._utilities = utilities
        self._weights = np.array(utilities.weights, order="C")
        table = utilities.table
        top, bottom = np.zeros(utilities.n_items), np.ones(utilities.n_items)
        np.maximum.at(top, table.indices, table.data)
        np.minimum.at(bottom, table.indices, table.data)
        self._range = np.where(top > bottom, top - bottom, top)

    def start(self, team: Sequence[Occupancy]) -> np.ndarray:
        marginals = FacilityMarginals(self._utilities)
        present = [marginals.effect(*member) for member in enumerate(team)]
        return np.array([marginals.served(step, present) for step in range(len(self._weights))])

    def extremes(self) -> list[np.ndarray]:
        return [np.zeros(self._weights.shape)]

    def constant(self, prices: np.ndarray) -> float:
        return dot(prices, self._weights)

    def rewards(self, agent: int, prices: np.ndarray) -> np.ndarray:
        table = np.empty((len(prices), self._utilities.n_rows))
        _excess(self._utilities.of_agent(agent), self._weights, prices, table)
        return table

    def usage(self, agent: int, occupancy: Occupancy, prices: np.ndarray) -> np.ndarray:
        usage = np.zeros(prices.shape)
        _count_above(self._utilities.of_agent(agent), occupancy, prices, usage)
        return usage

    def step(self, prices: np.ndarray, usage: np.ndarray, size: float) -> np.ndarray:
        return np.clip(prices - size * self._range / 2 * (1 + usage), 0, 1)


# table[h, r] = sum_m w[h, m] (utility[r, m] - t[h, m])+
@kernel
def _excess(utility: Rows, weights: np.ndarray, prices: np.ndarray, table: np.ndarray) -> None:
    indptr, items, utilities = utility
    for step in range(table.shape[0]):
        for row in range(table.shape[1]):
            total = 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                total += weights[step, items[entry]] * max(utilities[entry] - prices[step, items[entry]], 0.0)
            table[step, row] = total


# usage[h, m] = -(the mass whose utility for m is above t[h, m])
@kernel
def _count_above(utility: Rows, occupancy: Occupancy, prices: np.ndarray, usage: np.ndarray) -> None:
    indptr, items, utilities = utility
    steps, rows, mass = occupancy
    for step in range(len(prices)):
        for at in range(steps[step], steps[step + 1]):
            for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
                item = items[entry]
                usage[step, item] -= mass[at] if utilities[entry] > prices[step, item] else 0.0
