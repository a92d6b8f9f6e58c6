"""The protocol between rewards and planners.

A reward sees an agent as a *row*: its state s, or s*A + a if actions matter. So there are S*C rows,
with C = `n_choices` being 1 or A. Row -1 is an absent agent.

A new reward subclasses `Reward` and writes `values`. Everything else has a default that works from
`values` alone, and is overridden only to be faster, exact or tighter.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from marls_envs.model.dynamics import Dynamics
from marls_envs.model.inheritance import guard_shortcuts
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.stack import Rows

FAINT = 1e-5
"""A value below this share of the most there is needs arithmetic that drops nothing small."""

Effect = Any
"""What one agent's policy does to the others' gains, in a form private to the `Marginals` that made it."""


class Sizes(NamedTuple):
    n_agents: int
    horizon: int
    n_states: int
    n_actions: int


class Marginals(Protocol):
    """Expectations over agents that move independently. It keeps scratch space: one per thread.

    If it has an attribute `shortfall`, the last `gains` are too low by at most that, summed over the steps.
    """

    def effect(self, agent: int, occupancy: Occupancy) -> Effect: ...

    def blend(self, effects: Sequence[Effect], shares: Sequence[float]) -> Effect:
        """One agent that acts out each effect with the given chance, and is otherwise absent."""

    def gains(self, agent: int, others: Sequence[Effect]) -> np.ndarray:
        """R (H, S*C): what `agent` adds to the others in each row. Valid until the next call."""

    def value(self, team: Sequence[Effect]) -> float: ...


def effect_of(marginals: Any, agent: int, occupancy: Occupancy) -> Effect:
    """`marginals.effect`, which users' rewards may still call by its released name."""
    return (getattr(marginals, "effect", None) or marginals.footprint)(agent, occupancy)


class Dual(Protocol):
    """Prices that split the team problem into one problem for each agent.

    For all prices that its methods return, V* <= constant(prices) + sum_i DP_i(rewards(i, prices)).
    """

    n_choices: int

    def start(self, team: Sequence[Occupancy]) -> np.ndarray:
        """Prices suggested by a good plan."""

    def extremes(self) -> list[np.ndarray]:
        """Prices that are best in simple cases, such as agents that never overlap."""

    def constant(self, prices: np.ndarray) -> float: ...

    def rewards(self, agent: int, prices: np.ndarray) -> np.ndarray:
        """(H, S*n_choices), valid until the next call."""

    def usage(self, agent: int, occupancy: Occupancy, prices: np.ndarray) -> np.ndarray:
        """The gradient, in the prices, of what `occupancy` earns from `rewards`."""

    def step(self, prices: np.ndarray, usage: np.ndarray, size: float) -> np.ndarray:
        """New prices: a proximal step that lowers `constant(prices) + usage . prices`."""


class DetectionModel(NamedTuple):
    """A reward that pays `weights[h, m]` when item m is first detected, at step h.

    Agent i in row r detects with the chances in row `first_row[i] + r` of `detection`.
    """

    detection: Rows
    first_row: np.ndarray
    weights: np.ndarray


class Sites(NamedTuple):
    """A reward of sum_m weights[m] max_i utility[row_i, m], for interchangeable agents.

    utility: (S*C, M), dense or sparse; or `Trips`, which stand for a table that is too large to hold.
    Any two values differ by a multiple of `resolution`, if it is not 0.
    """

    utility: Any
    weights: np.ndarray
    resolution: float


class ItemTable(NamedTuple):
    """What agents do for each item, in [0, 1]: agent i in row r has row `first_row[i] + r` of `levels`.

    independent: the levels are chances that combine as 1 - prod(1 - level). Otherwise the best one counts.
    """

    levels: Rows
    first_row: np.ndarray
    independent: bool


Sightings = DetectionModel  # the released name


class Reward(ABC):
    """A monotone submodular team reward. `value * scale` is in the user's units."""

    scale: float = 1.0
    n_items: int | None = None
    varies_by_step = True
    default_samples = 200
    """Trajectories that planners draw where there are no exact marginals."""

    why_missing: str | None = None
    """Set only on what stands in for a reward that could not be loaded, and so has no `values`."""

    rounding = 0.0
    """The most that one of `values` can be off, where that is more than its last digits. Bounds add it."""

    n_choices: int
    sizes: Sizes

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        guard_shortcuts(cls, Reward)

    def fitted(self, sizes: Sizes) -> Self:
        """This reward, checked against a problem; a copy if it already serves one of other sizes."""
        current = getattr(self, "sizes", None)
        if current == sizes:
            return self
        reward = self if current is None else copy.copy(self)
        reward.fit(sizes)
        reward.sizes = sizes
        return reward

    def fit(self, sizes: Sizes) -> None:
        """Check shapes, and set what depends on the sizes, `n_choices` above all."""
        self.n_choices = sizes.n_actions

    def subteam(self, agents: np.ndarray) -> Self:
        reward = copy.copy(self)
        reward.sizes = self.sizes._replace(n_agents=len(agents))
        return reward

    def onward(self, history: np.ndarray) -> Self:
        """The reward of the steps that are left, after a team has been in the rows `history` (steps, K)."""
        if self.varies_by_step or self.new_memory(1) is not None:
            raise ValueError(
                f"{type(self).__name__} may depend on the step or on the past, so it needs an onward() "
                "of its own to be replanned; if it does not, set varies_by_step = False"
            )
        return self

    @property
    def n_rows(self) -> int:
        return self.sizes.n_states * self.n_choices

    def rows(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return states if self.n_choices == 1 else states * self.n_choices + actions

    def kind(self, agent: int) -> int:
        """Agents of one kind are interchangeable to this reward."""
        return 0

    @abstractmethod
    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        """The oracle: the rewards (N,) of N teams, given as int64 `rows` (N, K). It updates `memory`."""

    def new_memory(self, count: int) -> np.ndarray | None:
        """What `values` must remember through N episodes, if the reward depends on the past."""
        return None

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(S*C,): sum_n shares[n] * (what a further agent like `agent` adds to team n of `rows` (N, K))."""
        if (rows[:, agent] >= 0).any():
            rows = np.column_stack([rows, np.full(len(rows), -1)])
            agent = -1
        total = np.zeros(self.n_rows)
        for team, share, before in zip(rows, shares, self.values(step, rows), strict=True):
            joined = np.tile(team, (self.n_rows, 1))
            joined[:, agent] = np.arange(self.n_rows)
            total += share * (self.values(step, joined) - before)
        return total

    def gains_effort(self) -> float:
        """Estimated seconds for one agent's gains. Planners without a time limit budget by it."""
        return self.sizes.horizon * self.default_samples * (1e-5 + 1e-6 * self.n_rows)

    def pricing_effort(self) -> float:
        """The same, for one agent's rewards under the prices of a bound."""
        return 1e-8 * self.sizes.horizon * self.n_rows

    def marginals(self, slack: float = 0.0) -> Marginals | None:
        """Exact expectations, if they factor over the agents. A step's gains may be off by `slack`."""
        return None

    def dual(self, dynamics: Dynamics) -> Dual | None:
        """A relaxation that is tighter than submodularity alone gives."""
        return None

    def detection_model(self) -> DetectionModel | None:
        """The tables of a reward that pays for each item once."""
        return self.sightings()

    def sightings(self) -> DetectionModel | None:
        """The released name of `detection_model`. A subclass may override either."""
        return None

    def sites(self) -> Sites | None:
        """The tables of a reward that, in one step, is a choice of sites."""
        return None

    @property
    def is_cumulative(self) -> bool:
        """Whether an item pays once an episode, and not at every step."""
        return self.pays_once

    @property
    def pays_once(self) -> bool:
        """The released name of `is_cumulative`. A subclass may override either."""
        return self.detection_model() is not None

    def item_weights(self) -> np.ndarray | None:
        """(H, M), in the user's units, if the reward is a weighted sum over items."""
        return None

    def item_table(self) -> ItemTable | None:
        """With `item_weights`, it lets pictures and reports show what is covered, and by whom."""
        return None

    def arguments(self) -> dict[str, Any] | None:
        """Constructor arguments that rebuild this reward, if it is data: see `register_reward`."""
        return None
