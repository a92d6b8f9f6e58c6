"""The tables of facility location, as its kernels use them.

Expectations use E[(u - best)+] = the integral from 0 to u of P(best <= t), where the distribution
of the others' best is the product of theirs. It is a step function on each item's distinct
utilities, called levels.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.model.stack import Rows


class Levels(NamedTuple):
    """Item m owns levels `first[m]:first[m + 1]`, rising by `rise`. Table entry e is at level `rank[e]`."""

    first: np.ndarray
    rise: np.ndarray
    rank: np.ndarray


class Utilities:
    """Agent i in row r has the utilities in row `first_row[i] + r` of `table`. weights: (H, M), scaled."""

    def __init__(
        self, table: Rows, first_row: np.ndarray, weights: np.ndarray, n_rows: int, n_choices: int
    ) -> None:
        self.table = table
        self.first_row = first_row
        self.weights = weights
        self.n_rows = n_rows
        self.n_choices = n_choices
        self.horizon, self.n_items = weights.shape

    def of_agent(self, agent: int) -> Rows:
        """The table from the agent's first row on."""
        return self.table._replace(indptr=self.table.indptr[self.first_row[agent] :])

    def scaled_weights(self, step: int) -> np.ndarray:
        return self.weights[step].copy()  # kernels would compile again for a read-only array

    @cached_property
    def levels(self) -> Levels:
        table = self.table
        order = np.lexsort((table.data, table.indices))
        items, utilities = table.indices[order], table.data[order]
        new_item = np.diff(items.astype(np.int64), prepend=-1) != 0
        rise = np.where(new_item, utilities, np.diff(utilities, prepend=0))
        new_level = rise > 0
        rank = np.empty(len(order), np.uint32)
        rank[order] = np.cumsum(new_level) - 1
        return Levels(np.searchsorted(items[new_level], np.arange(self.n_items + 1)), rise[new_level], rank)

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(S*C,): what the agent adds to the teams `rows` (N, K), weighted by their `shares` (N,)."""
        chance = np.zeros(len(self.levels.rise))
        ranked = self.table._replace(data=self.levels.rank)
        _best_levels(ranked, self.first_row, rows, shares, np.full(self.n_items, -1), chance)
        total, ratios = float(shares.sum()), np.zeros(len(chance))
        ranks, drops = self.drops(chance / total)
        ratios[ranks] = drops
        return total * self.gains_over(step, agent, ratios)

    def drops(self, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the chance of each level: those that have one, and P(at it) / P(at it or below)."""
        ranks = np.flatnonzero(chance > 0)
        drops = np.empty(len(ranks))
        _drops(self.levels.first, ranks, chance, drops)
        return ranks.astype(np.uint32), drops

    def gains_over(self, step: int, agent: int, ratios: np.ndarray) -> np.ndarray:
        """(S*C,), given the others' `drops` combined at each level, which it overwrites."""
        gains = np.empty(self.n_rows)
        _integrate(self.levels, self.of_agent(agent).indptr, self.scaled_weights(step), ratios, gains)
        return gains


# chance[level] += the share of the teams whose best utility for the item is that level
@kernel
def _best_levels(
    ranked: Rows,
    first_row: np.ndarray,
    rows: np.ndarray,
    shares: np.ndarray,
    best: np.ndarray,
    chance: np.ndarray,
) -> None:
    indptr, items, rank = ranked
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
        drops[at] = chance[ranks[at]] / left if left > chance[ranks[at]] else 1.0
        left -= chance[ranks[at]]


# gains[r] = sum_m w_m sum_{levels up to utility[r, m]} rise below
@kernel
def _integrate(
    levels: Levels, indptr: np.ndarray, weights: np.ndarray, ratios: np.ndarray, gains: np.ndarray
) -> None:
    first, rise, rank = levels
    for item in range(len(weights)):
        below, area = weights[item], 0.0
        for down in range(first[item + 1] - first[item]):
            level = np.uint64(first[item + 1] - 1 - down)
            below *= 1 - ratios[level]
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
