"""Facility location: f = sum_m w_m max_i utility[s_i, m]."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.common.validation import checked_number
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import Dual, Marginals, Sites
from marls_envs.model.stack import Rows
from marls_envs.rewards.facility.dual import FacilityDual
from marls_envs.rewards.facility.marginals import FacilityMarginals
from marls_envs.rewards.facility.utilities import Utilities
from marls_envs.rewards.items import ItemReward


class FacilityLocation(ItemReward):
    """Each item is served by the agent that suits it best.

    utility: in [0, 1]; (S, M) dense or sparse, (S, A, M), or a list of one per agent.
    weights: (M,) or (H, M); all 1 by default.
    resolution: if any two totals (times `scale`) differ by a multiple of it, a bound closer than
        that to a plan proves the plan optimal.
    """

    table_name = "utility"

    def __init__(self, utility: Any, weights: ArrayLike | None = None, resolution: float = 0.0) -> None:
        super().__init__(utility, weights)
        self.resolution = checked_number(resolution, "resolution", low=0)

    @cached_property
    def utilities(self) -> Utilities:
        weights = np.broadcast_to(self.weights / self.scale, (self.sizes.horizon, self.n_items))
        return Utilities(*self.stacked, weights, self.n_rows, self.n_choices)

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        table, first_row = self.stacked[0], self.first_rows(rows)
        totals = np.zeros(len(rows))
        _serve(table, first_row, self.weights_at(step), rows, np.zeros(self.n_items), totals)
        return totals / self.scale

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return self.utilities.mean_gains(step, agent, rows, shares)

    def gains_effort(self) -> float:
        return 6 * self.pricing_effort() + 2e-6 * self.sizes.horizon * self.sizes.n_agents

    def pricing_effort(self) -> float:
        return 1.2e-9 * self.sizes.horizon * self.table().nnz

    def marginals(self, slack: float = 0.0) -> Marginals:
        return FacilityMarginals(self.utilities)

    def dual(self, dynamics: Dynamics) -> Dual:
        return FacilityDual(self.utilities)

    def sites(self) -> Sites | None:
        if any(self.kind(agent) for agent in range(self.sizes.n_agents)):
            return None
        table = self._tables[0]
        utility = table.reshape(-1, self.n_items) if not sparse.issparse(table) else table
        if utility.shape[0] != self.n_rows:
            utility = self.table()
        return Sites(utility, self.weights_at(0) / self.scale, self.resolution / self.scale)

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "resolution": self.resolution}


# totals[n] = sum_m w_m max_i utility[rows[n, i], m]
@kernel
def _serve(
    table: Rows,
    first_row: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    best: np.ndarray,
    totals: np.ndarray,
) -> None:
    indptr, items, utilities = table
    for team in range(rows.shape[0]):
        for agent in range(rows.shape[1]):
            if rows[team, agent] >= 0:
                row = first_row[agent] + rows[team, agent]
                for entry in range(indptr[row], indptr[row + 1]):
                    best[items[entry]] = max(best[items[entry]], utilities[entry])
        total = 0.0
        for item in range(len(best)):
            total += weights[item] * best[item]
            best[item] = 0.0
        totals[team] = total
