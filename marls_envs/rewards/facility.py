"""Facility location: f = sum_m w_m max_i utility[s_i, m].

Expectations use E[(u - best)+] = the integral from 0 to u of P(best <= t), where the distribution
of the others' best is the product of theirs. It is a step function on each item's distinct
utilities, called levels.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.compiled import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.validation import checked_number
from marls_envs.rewards.base import Dual, Marginals, Sites
from marls_envs.rewards.facility_dual import FacilityDual
from marls_envs.rewards.facility_marginals import FacilityMarginals
from marls_envs.rewards.items import ItemReward


class Levels(NamedTuple):
    """Item m owns levels `first[m]:first[m + 1]`, rising by `rise`. Table entry e is at level `rank[e]`."""

    first: np.ndarray
    rise: np.ndarray
    rank: np.ndarray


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

    def scaled_weights(self, step: int) -> np.ndarray:
        return self.weights_at(step) / self.scale

    @cached_property
    def levels(self) -> Levels:
        table = self.stacked[0]
        order = np.lexsort((table.data, table.indices))
        items, utilities = table.indices[order], table.data[order]
        new_item = np.diff(items.astype(np.int64), prepend=-1) != 0
        rise = np.where(new_item, utilities, np.diff(utilities, prepend=0))
        new_level = rise > 0
        rank = np.empty(len(order), np.uint32)
        rank[order] = np.cumsum(new_level) - 1
        return Levels(np.searchsorted(items[new_level], np.arange(self.n_items + 1)), rise[new_level], rank)

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        table, first_row = self.stacked
        totals = np.zeros(len(rows))
        _serve(*table, first_row, self.weights_at(step), rows, np.zeros(self.n_items), totals)
        return totals / self.scale

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        (indptr, items, _), first_row = self.stacked
        chance = np.zeros(len(self.levels.rise))
        _best_levels(
            indptr, items, self.levels.rank, first_row, rows, shares, np.full(self.n_items, -1), chance
        )
        total, ratios = float(shares.sum()), np.ones(len(chance))
        ranks, drops = self.drops(chance / total)
        ratios[ranks] = drops
        return total * self.gains_over(step, agent, ratios)

    def drops(self, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the chance of each level: those that have one, and P(below it) / P(at it or below)."""
        ranks = np.flatnonzero(chance > 0)
        drops = np.empty(len(ranks))
        _drops(self.levels.first, ranks, chance, drops)
        return ranks.astype(np.uint32), drops

    def gains_over(self, step: int, agent: int, ratios: np.ndarray) -> np.ndarray:
        """(S*C,), given the product of the others' `drops` at each level, which it overwrites."""
        (indptr, _, _), first_row = self.stacked
        gains = np.empty(self.n_rows)
        _integrate(*self.levels, indptr[first_row[agent] :], self.scaled_weights(step), ratios, gains)
        return gains

    def gains_effort(self) -> float:
        return 6 * self.pricing_effort() + 2e-6 * self.sizes.horizon * self.sizes.n_agents

    def pricing_effort(self) -> float:
        return 1.2e-9 * self.sizes.horizon * self.table().nnz

    def marginals(self, slack: float = 0.0) -> Marginals:
        return FacilityMarginals(self)

    def dual(self, dynamics: Dynamics) -> Dual:
        return FacilityDual(self)

    def sites(self) -> Sites | None:
        if any(self.kind(agent) for agent in range(self.sizes.n_agents)):
            return None
        table = self._tables[0]
        utility = table.reshape(-1, self.n_items) if not sparse.issparse(table) else table
        if utility.shape[0] != self.n_rows:
            utility = self.table()
        return Sites(utility, self.scaled_weights(0), self.resolution / self.scale)

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "resolution": self.resolution}


@kernel
def _serve(
    indptr: np.ndarray, items: np.ndarray, utilities: np.ndarray, first_row: np.ndarray, weights: np.ndarray,
    rows: np.ndarray, best: np.ndarray, totals: np.ndarray,
) -> None:  # fmt: skip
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


# chance[level] += the share of the teams whose best utility for the item is that level
@kernel
def _best_levels(
    indptr: np.ndarray, items: np.ndarray, rank: np.ndarray, first_row: np.ndarray, rows: np.ndarray,
    shares: np.ndarray, best: np.ndarray, chance: np.ndarray,
) -> None:  # fmt: skip
    for team in range(rows.shape[0]):
        for agent in range(rows.shape[1]):
            if rows[team, agent] >= 0:
                row = first_row[agent] + rows[team, agent]
                for entry in range(indptr[row], indptr[row + 1]):
                    best[items[entry]] = max(best[items[entry]], np.int64(rank[entry]))
        for item in range(len(best)):
            if best[item] >= 0:
                chance[best[item]] += shares[team]
                best[item] = -1


@kernel
def _drops(first: np.ndarray, ranks: np.ndarray, chance: np.ndarray, drops: np.ndarray) -> None:
    item, left = len(first) - 1, 1.0
    for at in range(len(ranks) - 1, -1, -1):
        while ranks[at] < first[item]:
            item, left = item - 1, 1.0
        below = max(left - chance[ranks[at]], 0.0)
        drops[at] = below / left if left > 0 else 0.0
        left = below


# gains[r] = sum_m w_m sum_{levels up to utility[r, m]} rise below
@kernel
def _integrate(
    first: np.ndarray, rise: np.ndarray, rank: np.ndarray, indptr: np.ndarray, weights: np.ndarray,
    ratios: np.ndarray, gains: np.ndarray,
) -> None:  # fmt: skip
    for item in range(len(weights)):
        below, area = weights[item], 0.0
        for down in range(first[item + 1] - first[item]):
            level = np.uint64(first[item + 1] - 1 - down)
            below *= ratios[level]
            ratios[level] = below
        for up in range(first[item + 1] - first[item]):
            level = np.uint64(first[item] + up)
            area += rise[level] * ratios[level]
            ratios[level] = area
    for row in range(len(gains)):
        total = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            total += ratios[rank[entry]]
        gains[row] = total
