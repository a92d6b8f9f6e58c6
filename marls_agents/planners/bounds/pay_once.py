"""The bound for rewards that pay for each item once.

The first step is settled exactly. After it, an item counts only if some agent can get a view of it in time,
and still reach its end. The bound is the lowest of three.

- Prices with memory. For any mu >= 0, V* <= sum_m mu_m + sum_i DP_i(sum_m (w[h, m] - mu_m)+ fresh_m), with
  `fresh` as in `memory`. The memory starts at one state, and grows while time and a few hundred megabytes
  allow. The relaxed agent is still paid again for a loop that is longer than that.
- Counting moves, as in `counting`. Items that cannot be seen before step r share only the moves from r on,
  less those that are needed to get home. On long missions it is usually the lowest.
- Counting looks. If sensors can miss, n looks find an item with a chance of at most 1 - (1 - p)^n, and the
  team's looks are shared among the items in the best way.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.bounds import counting
from marls_agents.planners.bounds.memory import Memory
from marls_agents.planners.bounds.prices import PriceSearch, raised, step_sizes
from marls_agents.planners.bounds.relaxed_problem import RelaxedProblem
from marls_agents.policy import blank_table
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot


@dataclass(frozen=True)
class MemoryParams:
    """How long the agents' memories get.

    most_numbers: for the edges, or the entries, of all the memories of one depth.
    most_policy_bytes: for the policy on one memory.
    most_periods: weights that change by step count at their most within each of so many periods.
    deepest, first_growth: the most states in a memory, and a guess at how much the second enlarges it.
    stage: iterations on one depth before the next. The steps then go back to their size after this many.
    least_iterations: a deeper memory is built only if the budget has room for this many iterations on it.
    patience, worthwhile: it is done after so many iterations that lower the bound by less than this share.
    """

    most_numbers: int = 16_000_000
    most_policy_bytes: int = 100_000_000
    most_periods: int = 64
    deepest: int = 12
    first_growth: float = 4.0
    stage: int = 40
    least_iterations: int = 120
    patience: int = 300
    worthwhile: float = 1e-5


PARAMS = MemoryParams()

_ITERATION_SECONDS, _PRICE_SECONDS = 1e-4, 1e-8
"""Estimates for the calls of one iteration, and for each item and period in it."""


class PayOnceBound:
    """An upper `bound` on every policy that keeps to `mdp.rules`. It is always valid; `iterate()` lowers it.

    It counts moves at once, and then prices the items for agents with longer and longer memories.
    budget: about how many seconds of iterations there will be, which decides how long those get.
    effort: estimated seconds for the next iteration.  done: whether more of them are of no use.
    """

    def __init__(self, mdp: TeamMDP, budget: float = 2.5) -> None:
        self._mdp = mdp
        self._search = MemorySearch(RelaxedProblem(mdp), mdp.horizon, budget)
        # A memory holds states, so it must take the best of the views that their actions offer.
        self._by_action = None
        if mdp.reward.n_choices > 1:
            self._by_action = PriceSearch(
                mdp, [blank_table(mdp.sizes)] * mdp.n_agents, np.random.default_rng(0)
            )

    @property
    def bound(self) -> float:
        return min(self._search.bound, self._by_action.bound if self._by_action else math.inf)

    @property
    def effort(self) -> float:
        return self._search.effort + (2 * self._mdp.reward.pricing_effort() if self._by_action else 0.0)

    @property
    def done(self) -> bool:
        return self._search.done and self._by_action is None

    def iterate(self) -> None:
        self._search.iterate()
        if self._by_action:
            self._by_action.iterate()


class MemorySearch:
    """A subgradient method on the bound of agents with memories.

    V* <= opening + sum_m mu_m chance_m + sum_i DP_i(sum_m (w[h, m] - mu_m)+ fresh), mu = (1 - t) max_h w.

    The prices t (M,) follow a running average of the agents' usage, as in `PriceSearch`.
    `longest` is the greatest horizon that `extend` may ask for.
    """

    def __init__(
        self, problem: RelaxedProblem, horizon: int, budget: float, longest: int | None = None
    ) -> None:
        self._problem = problem
        self._longest = longest or horizon
        self._budget = budget
        self.spent = 0.0
        """Estimated seconds so far."""
        self._depth, self._growth, self._deepest = 0, PARAMS.first_growth, False
        self._memories: list[Memory] = []
        self._costs = np.zeros(problem.n_items)
        self._iterations = self._idle = self._stage = 0
        self._horizon = horizon
        self._deepen()
        # Counting needs a second state in memory to see what a slip backwards, or a second look, is worth.
        certain = problem.deterministic and problem.perfect_detection
        if not certain and self._size < PARAMS.most_numbers / 10 and (deeper := self._deeper()):
            self._costs = counting.detection_costs(problem, deeper)
        self.extend(horizon)
        self._prices = self._best_prices = np.full(problem.n_items, 0.5)
        self._average = self._chances.copy()
        # Prices of 1 are best where agents never compete for an item, and counting's on long missions.
        self._guesses = [np.ones(problem.n_items), counting.suggested_prices(problem, self._costs, horizon)]

    def extend(self, horizon: int) -> None:
        """Bound another horizon from now on, starting from the present prices."""
        problem = self._problem
        self._horizon, self._idle = horizon, 0
        self._worth, self._chances = problem.worth(horizon), problem.chance(problem.looks(horizon))
        self.bound = self.counted(horizon)
        most = min(horizon - 1, PARAMS.most_periods, PARAMS.most_numbers // self._size)
        count = 1 if problem.stationary else max(most, 1)
        self._period = np.maximum(np.arange(horizon) - 1, 0) * count // max(horizon - 1, 1)
        edges = np.searchsorted(self._period[1:], np.arange(count + 1)) + 1
        self._tops = np.array([problem.worth(horizon, range(*ends)) for ends in itertools.pairwise(edges)])

    def counted(self, horizon: int, wasted: int = 0) -> float:
        """The counting bound for any horizon up to `longest`, if `wasted` moves must reveal nothing."""
        problem = self._problem
        bound = counting.by_moves(problem, self._costs, horizon, wasted)
        if not self._memories or not problem.perfect_detection:
            bound = min(bound, counting.by_looks(problem, horizon))
        return raised(horizon, bound)

    @property
    def effort(self) -> float:
        each = (memory.effort(self._horizon, len(self._tops)) for memory in self._memories)
        return _ITERATION_SECONDS + _PRICE_SECONDS * self._tops.size + sum(each)

    @property
    def done(self) -> bool:
        if not self._memories or not self._worth.any() or not self._fits(1.0):
            return True
        return self._idle > PARAMS.patience and not self._can_deepen

    @property
    def _size(self) -> int:
        return 1 + sum(memory.size for memory in self._memories)

    def _fits(self, growth: float) -> bool:
        nodes = max(len(memory.graph.state) for memory in self._memories)
        return growth * self._horizon * nodes <= PARAMS.most_policy_bytes

    @property
    def _can_deepen(self) -> bool:
        growth = self._growth
        roomy = self._fits(growth) and growth * self._size * len(self._tops) < PARAMS.most_numbers
        affordable = PARAMS.least_iterations * growth * self.effort < self._budget - self.spent
        return roomy and affordable and not self._deepest

    def iterate(self) -> None:
        if self.done:
            return
        if self._guesses:
            self._try(self._guesses.pop())
            return
        if self._stage >= PARAMS.stage and self._can_deepen:
            self._deepen()
            self._iterations, self._stage, self._idle = min(self._iterations, PARAMS.stage), 0, 0
            self.bound = min(self.bound, self.counted(self._horizon))
        before, usage = self.bound, self._try(self._prices)
        self._idle = 0 if self.bound < before * (1 - PARAMS.worthwhile) else self._idle + 1
        self._iterations, self._stage = self._iterations + 1, self._stage + 1
        size, weight = step_sizes(self._iterations)
        self._average += weight * (usage - self._average)
        self._prices = np.clip(self._prices + size * (self._chances - self._average), 0, 1)

    def retry(self) -> float:
        """The bound, after trying the best prices so far on the present horizon."""
        if self._fits(1.0):
            self._try(self._best_prices)
        return self.bound

    def _try(self, prices: np.ndarray) -> np.ndarray:
        """Record the bound at these prices, and return the agents' usage."""
        self.spent += self.effort
        kept = (1 - prices) * self._worth
        pay = np.maximum(self._tops - kept, 0)
        bound, usage = self._problem.opening + dot(kept, self._chances), np.zeros(len(prices))
        for memory in self._memories:
            rewards = np.array([memory.fresh @ each for each in pay])
            flow = np.zeros(rewards.shape)
            bound += memory.best(rewards, self._period, flow).sum()
            for taken, top in zip(flow, self._tops, strict=True):
                usage += np.where(top >= kept, memory.usage(taken), 0)
        if (bound := raised(self._horizon, bound)) < self.bound:
            self.bound, self._best_prices = bound, prices
        return usage

    def _deeper(self) -> list[Memory]:
        """For each kind of agent, a memory of one more state; or none, if there is no room."""
        problem, memories = self._problem, []
        wanted, room = problem.worth(self._longest) > 0, PARAMS.most_numbers // len(problem.kinds)
        for kind in problem.kinds:
            memory = Memory.of(kind, problem.mdp.dynamics, self._depth + 1, self._longest, wanted, room)
            if memory is None:
                return []
            memories.append(memory)
        return memories

    def _deepen(self) -> None:
        before, memories = self._size, self._deeper()
        self._deepest = not memories or self._depth + 1 >= min(PARAMS.deepest, self._longest - 2)
        if memories:
            self._memories, self._depth = memories, self._depth + 1
            self._growth = self._size / before if self._depth > 1 else self._growth
            self._costs = counting.detection_costs(self._problem, memories)
