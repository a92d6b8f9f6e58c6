"""A price relaxation that needs nothing but monotonicity and submodularity.

For any set A and any team X, f(X) <= f(A) + sum_{x in X} (f(A + x) - f(A)). An average of such
inequalities is a *cut*, and holds whichever sets went into it: sampling them costs tightness, never
validity. The prices (H, J) mix J cuts at each step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.best_response.sampled import SampledMarginals
from marls_envs import Reward
from marls_envs.common.kernels import dot
from marls_envs.model.occupancy import Occupancy


@dataclass(frozen=True)
class CutParams:
    """The further cuts of a thorough bound.

    most_left_out: how many are at the team without one of its agents.
    thinning: for each, one is at the team whose agents are present with this chance.
    step: the factor on the steps of `PriceSearch`.
    """

    most_left_out: int = 6
    thinning: tuple[float, ...] = 0.3, 0.6
    step: float = 4.0


PARAMS = CutParams()


class CutDual:
    """The `Dual` of any monotone submodular reward."""

    def __init__(self, reward: Reward, rng: np.random.Generator, thorough: bool = True) -> None:
        self.n_choices = reward.n_choices
        self._reward = reward
        self._marginals = SampledMarginals(reward, reward.default_samples, rng)
        self._rng = rng
        self._thorough = thorough
        self._offsets = np.empty(0)
        self._tables: dict[int, np.ndarray] = {}

    def start(self, team: Sequence[Occupancy]) -> np.ndarray:
        """Cut at the whole team, at nobody, and at parts of the team; the last cut is f <= 1."""
        samples = [self._marginals.effect(*member) for member in enumerate(team)]
        subteams = [samples, []]
        if self._thorough and len(team) > 1:
            for agent in self._rng.permutation(len(team))[: PARAMS.most_left_out]:
                subteams.append(samples[:agent] + samples[agent + 1 :])
            subteams.extend(
                [self._marginals.blend([sample], [share]) for sample in samples] for share in PARAMS.thinning
            )
        offsets = [self._marginals.step_values(subteam) for subteam in subteams]
        self._offsets = np.column_stack([*offsets, np.ones_like(offsets[0])])
        for kind, agent in {self._reward.kind(agent): agent for agent in range(len(team))}.items():
            # A gain below 0 can only be rounding, and raising it keeps the cut valid.
            tables = [np.maximum(self._marginals.gains(agent, subteam), 0) for subteam in subteams]
            self._tables[kind] = np.stack([*tables, np.zeros_like(tables[0])], axis=1)
        return self._pure(0)

    def extremes(self) -> list[np.ndarray]:
        return [self._pure(1), self._pure(-1)]

    def _pure(self, cut: int) -> np.ndarray:
        prices = np.zeros(self._offsets.shape)
        prices[:, cut] = 1
        return prices

    def constant(self, prices: np.ndarray) -> float:
        # A cut has one value and K differences of values, and a plan's own value is off as well.
        n_agents, horizon = self._reward.sizes[:2]
        return dot(prices, self._offsets) + (2 * n_agents + 2) * horizon * self._reward.rounding

    def rewards(self, agent: int, prices: np.ndarray) -> np.ndarray:
        return np.einsum("hj,hjr->hr", prices, self._tables[self._reward.kind(agent)])

    def usage(self, agent: int, occupancy: Occupancy, prices: np.ndarray) -> np.ndarray:
        usage, steps, table = np.zeros(prices.shape), occupancy.steps, self._tables[self._reward.kind(agent)]
        np.add.at(usage, steps, occupancy.mass[:, None] * table[steps, :, occupancy.rows])
        return usage

    def step(self, prices: np.ndarray, usage: np.ndarray, size: float) -> np.ndarray:
        slopes = self._offsets + usage
        least = slopes.min(axis=1, keepdims=True)
        return _onto_simplex(prices - PARAMS.step * size * slopes / (least + 1e-9 * least.max() + 1e-200))


def _onto_simplex(points: np.ndarray) -> np.ndarray:
    """The nearest probability vector to each row."""
    points = points - points.max(axis=1, keepdims=True)
    thresholds = (np.cumsum(-np.sort(-points, axis=1), axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    return np.maximum(points - thresholds.max(axis=1, keepdims=True), 0)
