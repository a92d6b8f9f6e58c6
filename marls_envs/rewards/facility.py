"""Facility location: f = sum_m w_m max_i utility[s_i, m].

Expectations use E[(u - best)+] = the integral from 0 to u of P(best <= t), where the distribution
of the others' best is the product of theirs. It is a step function on each item's distinct
utilities, called levels.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.compiled import dot, kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.validation import checked_number
from marls_envs.rewards.base import Dual, Marginals, Sites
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


class Presence(NamedTuple):
    """An agent's occupancy, and its `FacilityLocation.drops` at each step."""

    agent: int
    occupancy: Occupancy
    drops: list[tuple[np.ndarray, np.ndarray]]


class FacilityMarginals:
    def __init__(self, reward: FacilityLocation) -> None:
        self._reward = reward
        self._steps = range(reward.sizes.horizon)
        self._by_level = np.empty(len(reward.levels.rise))

    def footprint(self, agent: int, occupancy: Occupancy) -> Presence:
        (indptr, _, _), first_row = self._reward.stacked
        drops = []
        for step in self._steps:
            self._by_level.fill(0)
            _spread(indptr[first_row[agent] :], self._reward.levels.rank, *occupancy.at(step), self._by_level)
            drops.append(self._reward.drops(self._by_level))
        return Presence(agent, occupancy, drops)

    def blend(self, footprints: Sequence[Presence], shares: Sequence[float]) -> Presence:
        return self.footprint(
            footprints[0].agent, Occupancy.blend([part.occupancy for part in footprints], shares)
        )

    def gains(self, agent: int, others: Sequence[Presence]) -> np.ndarray:
        return np.array(
            [self._reward.gains_over(step, agent, self._ratios(step, others)) for step in self._steps]
        )

    def value(self, team: Sequence[Presence]) -> float:
        return sum(dot(self._reward.scaled_weights(step), self.served(step, team)) for step in self._steps)

    def served(self, step: int, team: Sequence[Presence]) -> np.ndarray:
        """E[max_i utility] for each item, (M,)."""
        served = np.empty(self._reward.n_items)
        _expect_best(self._reward.levels.first, self._reward.levels.rise, self._ratios(step, team), served)
        return served

    def _ratios(self, step: int, team: Sequence[Presence]) -> np.ndarray:
        self._by_level.fill(1)
        for presence in team:
            _multiply(*presence.drops[step], self._by_level)
        return self._by_level


class FacilityDual:
    """V* <= sum_{h,m} w t + sum_i DP_i(sum_m w (utility - t)+), for thresholds t (H, M) in [0, 1]."""

    def __init__(self, reward: FacilityLocation) -> None:
        self.n_choices = reward.n_choices
        self._reward = reward
        self._weights = np.array([reward.scaled_weights(step) for step in range(reward.sizes.horizon)])
        table = reward.stacked[0]
        self._range = float(np.ptp(table.data)) if table.data.size else 0.0

    def start(self, team: Sequence[Occupancy]) -> np.ndarray:
        marginals = FacilityMarginals(self._reward)
        present = [marginals.footprint(*member) for member in enumerate(team)]
        return np.array([marginals.served(step, present) for step in range(len(self._weights))])

    def extremes(self) -> list[np.ndarray]:
        return [np.zeros(self._weights.shape)]

    def constant(self, prices: np.ndarray) -> float:
        return dot(prices, self._weights)

    def rewards(self, agent: int, prices: np.ndarray) -> np.ndarray:
        (indptr, items, utilities), first_row = self._reward.stacked
        table = np.empty((len(prices), self._reward.n_rows))
        _excess(indptr[first_row[agent] :], items, utilities, self._weights, prices, table)
        return table

    def usage(self, agent: int, occupancy: Occupancy, prices: np.ndarray) -> np.ndarray:
        (indptr, items, utilities), first_row = self._reward.stacked
        usage = np.zeros(prices.shape)
        _count_above(indptr[first_row[agent] :], items, utilities, *occupancy, prices, usage)
        return usage

    def step(self, prices: np.ndarray, usage: np.ndarray, size: float) -> np.ndarray:
        return np.clip(prices - size * (self._range or 1.0) / 2 * (1 + usage), 0, 1)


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
def _spread(
    indptr: np.ndarray, rank: np.ndarray, rows: np.ndarray, mass: np.ndarray, chance: np.ndarray
) -> None:
    for at in range(len(rows)):
        for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
            chance[rank[entry]] += mass[at]


@kernel
def _drops(first: np.ndarray, ranks: np.ndarray, chance: np.ndarray, drops: np.ndarray) -> None:
    item, left = len(first) - 1, 1.0
    for at in range(len(ranks) - 1, -1, -1):
        while ranks[at] < first[item]:
            item, left = item - 1, 1.0
        below = max(left - chance[ranks[at]], 0.0)
        drops[at] = below / left if left > 0 else 0.0
        left = below


@kernel
def _multiply(ranks: np.ndarray, drops: np.ndarray, ratios: np.ndarray) -> None:
    for at in range(len(ranks)):
        ratios[ranks[at]] *= drops[at]


# served_m = sum_levels rise (1 - below), where below = the product of the ratios from this level up
@kernel
def _expect_best(first: np.ndarray, rise: np.ndarray, ratios: np.ndarray, served: np.ndarray) -> None:
    for item in range(len(served)):
        below, total = 1.0, 0.0
        for down in range(first[item + 1] - first[item]):
            level = np.uint64(first[item + 1] - 1 - down)
            below *= ratios[level]
            total += rise[level] * (1 - below)
        served[item] = total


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


# table[h, r] = sum_m w[h, m] (utility[r, m] - t[h, m])+
@kernel
def _excess(
    indptr: np.ndarray, items: np.ndarray, utilities: np.ndarray, weights: np.ndarray, prices: np.ndarray,
    table: np.ndarray,
) -> None:  # fmt: skip
    for step in range(table.shape[0]):
        for row in range(table.shape[1]):
            total = 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                total += weights[step, items[entry]] * max(utilities[entry] - prices[step, items[entry]], 0.0)
            table[step, row] = total


# usage[h, m] = -(the mass whose utility for m is above t[h, m])
@kernel
def _count_above(
    indptr: np.ndarray, items: np.ndarray, utilities: np.ndarray, steps: np.ndarray, rows: np.ndarray,
    mass: np.ndarray, prices: np.ndarray, usage: np.ndarray,
) -> None:  # fmt: skip
    for step in range(len(prices)):
        for at in range(steps[step], steps[step + 1]):
            for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
                usage[step, items[entry]] -= mass[at] * (utilities[entry] > prices[step, items[entry]])
