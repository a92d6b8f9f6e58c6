"""Price relaxations of coverage.

Take one item of weight w, and let p be the best chance that any sensor has of detecting it. Write agent i's
chance as d_i = p u_i, and let N count independent coins with the chances u_i.
Then 1 - prod_i (1 - d_i) = E[1 - (1 - p)^N] and E[N] = sum_i u_i. So for any price t in [0, 1],

    w (1 - prod_i (1 - d_i)) <= w max_{n<=K} (1 - (1 - p)^n - t p n) + sum_i t w d_i.

An item that pays w[h] once pays at most mu + (w[h] - mu)+, for any mu >= 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import dot, kernel
from marls_envs.common.vectors import WIDTH, any_above, load, spread, store, total
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.reward import FAINT
from marls_envs.rewards.coverage.marginals import PricedTables, Sensors, accumulate, discount


class CoverageDual:
    """The `Dual` of coverage that pays at every step.

    V* <= sum_{h,m} max_{n<=K} w (1 - (1-p)^n - t n p) + sum_i DP_i(sum_m t w detection).

    p[m] is the best chance that any sensor has of detecting m. The prices t lie in [0, 1]:
    they are shares of an item's weight. They are kept in blocks of steps, as in `marginals.py`.
    """

    def __init__(self, sensors: Sensors, dynamics: Dynamics) -> None:
        self.n_choices = sensors.n_rows // dynamics.n_states
        self._sensors = sensors
        self._weights = sensors.weight_blocks
        self._tables = PricedTables(sensors)
        self._n_agents = len(sensors.first_row)
        self._best = np.zeros(sensors.n_items)
        np.maximum.at(self._best, sensors.detection.indices, sensors.detection.data)

    def start(self, team: Sequence[Occupancy]) -> np.ndarray:
        missed = np.ones(self._weights.shape)
        for agent, occupancy in enumerate(team):
            discount(self._sensors.expected(agent, occupancy), missed)
        if dot(self._weights, 1 - missed) < FAINT * self._sensors.horizon:
            self._tables = PricedTables(self._sensors, plain=True)
        return missed

    def extremes(self) -> list[np.ndarray]:
        return [np.ones(self._weights.shape), np.zeros(self._weights.shape)]

    def constant(self, prices: np.ndarray) -> float:
        return _surplus(prices, self._weights, self._best, self._n_agents)

    def rewards(self, agent: int, prices: np.ndarray) -> np.ndarray:
        table = self._tables[agent]
        rewards = table.update(prices * self._weights, afresh=True)
        rewards[0] += table.shortfall
        return rewards

    def usage(self, agent: int, occupancy: Occupancy, prices: np.ndarray) -> np.ndarray:
        usage = np.zeros(prices.shape)
        accumulate(self._sensors.expected(agent, occupancy, np.inf), usage)
        return usage

    def step(self, prices: np.ndarray, usage: np.ndarray, size: float) -> np.ndarray:
        moved = np.empty_like(prices)
        _proximal_step(prices, usage, self._best, self._n_agents, size, moved)
        return moved


class CumulativeDual:
    """The `Dual` of coverage that pays once, with a memory of one state and action.

    V* <= sum_m mu_m + sum_i DP_i(sum_m (w[h, m] - mu_m)+ fresh[(s, a), m]), mu = (1 - t) max_h w.

    `fresh` is the chance of detecting m on arrival having missed it a step before. It bounds the
    chance of a first detection, and does not pay an agent for what merely stays in view.
    """

    def __init__(self, sensors: Sensors, dynamics: Dynamics) -> None:
        self.n_choices = dynamics.n_actions
        self._sensors = sensors
        self._dynamics = dynamics
        self._top = sensors.weights.max(axis=0)
        self._tables: dict[tuple[int, int], sparse.csr_array] = {}

    def start(self, team: Sequence[Occupancy]) -> np.ndarray:
        return np.full(self._sensors.n_items, 0.5)

    def extremes(self) -> list[np.ndarray]:
        return [np.ones(self._sensors.n_items), np.zeros(self._sensors.n_items)]

    def constant(self, prices: np.ndarray) -> float:
        return dot(1 - prices, self._top)

    def rewards(self, agent: int, prices: np.ndarray) -> np.ndarray:
        pay = self._pay(prices)
        table = np.zeros((len(pay), self._dynamics.n_states * self.n_choices))
        table[0] = self._in_view(agent) @ pay[0]
        which = self._dynamics.which[agent]
        for step in range(len(pay) - 1):
            if step < 2 or which[step] != which[step - 1] or not np.array_equal(pay[step], pay[step + 1]):
                table[step] += self._fresh(agent, step) @ pay[step + 1]
            else:
                table[step] = table[step - 1]
        return table

    def usage(self, agent: int, occupancy: Occupancy, prices: np.ndarray) -> np.ndarray:
        paid = self._sensors.weights >= (1 - prices) * self._top
        mass = occupancy.dense(self._dynamics.n_states * self.n_choices)
        usage = np.where(paid[0], mass[0] @ self._in_view(agent), 0)
        which = self._dynamics.which[agent]
        changes = (which[1:-1] != which[:-2]) | (paid[2:] != paid[1:-1]).any(axis=1)
        for steps in np.split(np.arange(len(mass) - 1), np.flatnonzero(changes) + 1):
            if steps.size:
                usage += np.where(
                    paid[steps[0] + 1], mass[steps].sum(axis=0) @ self._fresh(agent, steps[0]), 0
                )
        return usage

    def step(self, prices: np.ndarray, usage: np.ndarray, size: float) -> np.ndarray:
        return np.clip(prices + size * (1 - usage), 0, 1)

    def _pay(self, prices: np.ndarray) -> np.ndarray:
        return np.maximum(self._sensors.weights - (1 - prices) * self._top, 0)

    def _in_view(self, agent: int) -> sparse.csr_array:
        """detection as (S*A, M)."""
        key = int(self._sensors.first_row[agent]), -1
        if key not in self._tables:
            n_pairs = self._dynamics.n_states * self.n_choices
            rows = np.arange(n_pairs) * self._sensors.n_rows // n_pairs
            self._tables[key] = self._sensors.matrix(agent)[rows]
        return self._tables[key]

    def _fresh(self, agent: int, step: int) -> sparse.csr_array:
        key = int(self._sensors.first_row[agent]), int(self._dynamics.which[agent, step])
        if key not in self._tables:
            table = self._sensors.matrix(agent)
            choices = self._sensors.n_rows // self._dynamics.n_states
            best = table[::choices]  # the next action is unknown, so take the one that sees most
            for choice in range(1, choices):
                best = best.maximum(table[choice::choices])
            arriving = self._dynamics.matrix(agent, step) @ best
            self._tables[key] = arriving - arriving.multiply(self._in_view(agent))
        return self._tables[key]


# sum_{h,m} w max_{n<=K} (1 - (1-p)^n - t n p). The (n+1)-th agent adds p ((1-p)^n - t).
@kernel
def _surplus(prices: np.ndarray, weights: np.ndarray, best: np.ndarray, n_agents: int) -> float:
    zero = spread(0.0)
    result = zero
    for block in range(prices.shape[0]):
        for item in range(prices.shape[1]):
            at = (block * prices.shape[1] + item) * WIDTH
            price, missed, surplus = load(prices, at), 1.0, zero
            for _ in range(n_agents):
                if not any_above(spread(missed), price):
                    break
                surplus += max(spread(missed) - price, zero)
                missed *= 1.0 - best[item]
            result += load(weights, at) * spread(best[item]) * surplus
    return total(result)


# argmin_t surplus(t) + t usage + p (t - old)^2 / (2 size). The surplus falls at the rate n p for
# (1-p)^n <= t <= (1-p)^(n-1), so walk down those pieces until one holds its own minimum.
@kernel
def _proximal_step(
    prices: np.ndarray, usage: np.ndarray, best: np.ndarray, n_agents: int, size: float, moved: np.ndarray
) -> None:
    for block in range(prices.shape[0]):
        for item in range(prices.shape[1]):
            at = (block * prices.shape[1] + item) * WIDTH
            chance = spread(max(best[item], 1e-300))
            price = load(prices, at) - spread(size) * load(usage, at) / chance
            upper, result = 1.0, spread(0.0)
            for _ in range(n_agents):
                price += spread(size)
                result = max(result, min(price, spread(upper)))
                upper *= 1.0 - best[item]
                if not any_above(spread(upper), result):
                    break
            store(moved, at, result)
