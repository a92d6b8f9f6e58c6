"""Bounds that count moves, at a cost that does not grow with the horizon.

Give each item a cost such that no move reveals more than 1 in all. The team then buys items with its
moves, and the best purchase is a knapsack problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.bounds.memory import Memory
from marls_agents.planners.bounds.relaxed_problem import ALMOST_ONE, RelaxedProblem
from marls_envs.common.kernels import dot


@dataclass(frozen=True)
class CountingParams:
    """How hard the counting bounds try. Any values give a valid bound.

    rounds: of raising the items' costs.  rings: the steps tried as the start of the far items.
    bisections, log_range: the search for the price of a look, and how far below 1 its logarithm may go.
    """

    rounds: int = 3
    rings: int = 24
    bisections: int = 24
    log_range: float = 40.0


PARAMS = CountingParams()


def detection_costs(problem: RelaxedProblem, memories: Sequence[Memory]) -> np.ndarray:
    """(M,): costs of a first detection, of which no move is expected to reveal more than 1."""
    costs = np.ones(problem.n_items)
    for _ in range(PARAMS.rounds):  # any round's costs hold, and the later ones take up the slack
        loads = np.max([memory.loads(costs) for memory in memories], axis=0)
        costs = np.divide(costs, loads, out=np.zeros(len(costs)), where=loads > 1e-150)
    return costs


def by_moves(problem: RelaxedProblem, costs: np.ndarray, horizon: int, wasted: int = 0) -> float:
    """A bound on the plans in which at least `wasted` moves reveal nothing.

    Items that cannot be seen before some step share only the moves from then on, and before the way home.
    """
    chances, worth = problem.chance(problem.looks(horizon)), problem.worth(horizon)
    items = np.flatnonzero(worth * chances)
    rates = worth[items] / np.maximum(costs[items], 1e-200)
    order = np.argsort(-rates, kind="stable")
    items, rates = items[order], rates[order]
    gains, prices = (worth * chances)[items], (costs * chances)[items]
    first, back = problem.first[items], problem.back[items]
    bound = _knapsack(gains, prices, rates, problem.moves(horizon) - wasted)
    if not items.size:
        return problem.opening
    for step in np.unique(np.linspace(1, first.max(), PARAMS.rings).astype(int)):
        far = first >= step
        moves = problem.n_agents * (horizon - step - back[far].min())
        bound = min(bound, gains[~far].sum() + _knapsack(gains[far], prices[far], rates[far], moves))
    return problem.opening + float(bound)


def suggested_prices(problem: RelaxedProblem, costs: np.ndarray, horizon: int) -> np.ndarray:
    """(M,): the shares of their worth at which no item pays more for its cost than the last one bought."""
    worth = problem.worth(horizon)
    rates = worth / np.maximum(costs, 1e-200)
    order = np.argsort(-rates, kind="stable")[: np.count_nonzero(worth)]
    bought = int(np.searchsorted(np.cumsum(costs[order]), problem.moves(horizon)))
    last = rates[order[min(bought, len(order) - 1)]] if order.size else 0.0
    return np.divide(last, rates, out=np.ones(len(rates)), where=rates > last)


def _knapsack(gains: np.ndarray, prices: np.ndarray, rates: np.ndarray, moves: float) -> float:
    """The fractional knapsack, for items in falling order of their rates."""
    spent = np.append(0.0, np.cumsum(prices))
    moves = max(moves, 0.0) * (1 + len(prices) * 2.0**-52)
    whole = int(np.searchsorted(spent, moves, side="right")) - 1
    rate = float(rates[whole]) if whole < len(rates) else 0.0
    return float(gains[:whole].sum() + rate * (moves - spent[whole]))


def by_looks(problem: RelaxedProblem, horizon: int) -> float:
    """A bound for sensors that can miss: n looks find an item with at most 1 - (1 - p)^n, and a step
    has only so many looks to give. For any rate r, V <= r moves + sum_m max_n (w (1 - (1 - p)^n) - r cost n).
    """
    worth, best, most = problem.worth(horizon), problem.best, problem.looks(horizon)
    loads = np.zeros(len(worth))
    for kind in problem.kinds:  # a chance of d counts as d / p of a look
        by_state = kind.most @ np.divide(1.0, best, out=np.zeros(len(best)), where=worth * best > 0)
        np.maximum.at(loads, kind.most.indices, np.repeat(by_state, np.diff(kind.most.indptr)))
    costs = np.divide(1.0, loads, out=np.zeros(len(best)), where=worth * best * loads > 0)
    paying = costs > 0
    first_rates = np.log(np.divide(worth * best, costs, out=np.ones(len(best)), where=paying))
    decay = -np.log1p(-np.clip(best, 1e-300, ALMOST_ONE))
    moves, bound = problem.moves(horizon), dot(worth, problem.chance(most))
    most = np.where(paying, most, 0)
    low, high = first_rates[paying].min(initial=0.0) - PARAMS.log_range, first_rates[paying].max(initial=0.0)
    for _ in range(PARAMS.bisections):
        level = (low + high) / 2
        looks = np.ceil(np.clip(first_rates - level, 0, most * decay) / decay).clip(0, most)
        earned, spent = dot(worth, problem.chance(looks)), dot(costs, looks)
        # The slack covers the rounding in `spent`, and a count of looks that it puts off by one.
        bound = min(bound, earned + np.exp(level) * (moves - spent * (1 - 1e-11)))
        low, high = (level, high) if spent > moves else (low, level)
    return problem.opening + float(bound)
