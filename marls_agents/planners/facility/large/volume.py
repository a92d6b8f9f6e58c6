"""The Lagrangian bound, raised by the volume algorithm of Barahona and Anbil (2000).

For any thresholds t <= cap, loss >= sum_m w_m t_m - the K largest of sum_m w_m (t_m - cost[s, m])+.
A pair that costs more than its threshold adds nothing, so the bound never needs the far pairs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.facility.near import kernels
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.near.swaps import Assignment
from marls_agents.planners.facility.near.tree import spatial_order
from marls_envs.common.kernels import dot

_PAIRS_PER_STEP, _PAIRS_PER_POINT = 60_000, 25
"""The work of a step, beside its kernels."""


@dataclass(frozen=True)
class VolumeParams:
    """The tuning of `VolumeAscent`. A step's length is a share of the way to the target."""

    steps_per_round: int = 30
    first_step: float = 0.1
    restart_step: float = 0.03
    least_step: float = 1e-4
    most_step: float = 2.0
    step_growth: float = 1.3
    step_decay: float = 0.66
    patience: tuple[int, int] = (6, 46)  # the steps without a gain before a decay, at first and at most
    steps_per_patience: int = 150
    mixing: tuple[float, int, float] = (0.6, 700, 5e-4)  # subgradient n weighs max(n^-a / (1 + n / b), c)
    least_scale: float = 0.1  # of the mean cost, added to a threshold to give the scale of its moves
    least_working_share: float = 2e-3  # the working set has the sites with this share,
    working_sites_each: int = 3  # and this many times K of the largest excess


class VolumeAscent:
    """The state of the volume algorithm. `climb` looks at a working set of sites, and `price` at all.

    excess: each site's sum at `thresholds`, where `bound` was found.
    share: how often each site has lately been among the K largest, which nears the linear relaxation.
    """

    params = VolumeParams()

    def __init__(self, problem: NearProblem, start: Assignment) -> None:
        self._problem = problem
        self.sites = _in_spatial_order(problem)
        self.share, self.excess = np.zeros((2, len(self.sites)))
        self.working = np.ones(len(self.sites), bool)
        self._centre = self.thresholds = _first_thresholds(problem, start)
        self._height = self.bound = -np.inf
        self._direction = np.zeros(len(self._centre))
        self._step, self._failures, self.steps = self.params.first_step, 0, 0
        self._pricing = 0.0
        self._least_scale = self.params.least_scale * start.loss / (problem.weights.sum() or 1)

    @property
    def stalled(self) -> bool:
        return self._step < self.params.least_step

    def restart(self) -> None:
        self._step = self.params.restart_step

    def keep(self, kept: np.ndarray) -> None:
        """Forget the other sites. The bound then holds for choices among those that are kept."""
        self.sites, self.share, self.excess = self.sites[kept], self.share[kept], self.excess[kept]
        self.working = self.working[kept]

    def price(self) -> Iterator[None]:
        """Find the true bound at the present thresholds, and the next working set."""
        problem = self._problem
        before, excess = problem.work, np.empty(len(self.sites))
        yield from problem.excess(self.sites, self._centre, excess)
        self._pricing = problem.work - before
        self._height = self._value(self._centre, excess)[0]
        if self._height > self.bound:
            self.bound, self.thresholds, self.excess = self._height, self._centre, excess
        # The best site of each neighbourhood keeps the thresholds from rising where no site is looking.
        size = 8 << int(np.clip(np.log2(len(excess) / problem.count / 64), 0, 8))
        groups = np.append(excess, np.full(-len(excess) % size, -1.0)).reshape(-1, size)
        self.working = self.share > self.params.least_working_share
        self.working[groups.argmax(axis=1) + size * np.arange(len(groups))] = True
        count = max(self.params.working_sites_each * problem.count, len(groups) // 2)
        self.working[np.argsort(-excess, kind="stable")[:count]] = True

    def climb(self, target: float) -> Iterator[None]:
        """Step along the mean of the latest subgradients, for at least as long as pricing takes."""
        problem, params, working = self._problem, self.params, np.flatnonzero(self.working)
        if len(working) < problem.count:
            working = np.arange(len(self.sites))
        sites, weights, excess = self.sites[working], problem.weights, np.empty(len(working))
        # Where trips are long, so are the steps.
        scale = self._centre + self._least_scale if problem.trips.radius is None else 1.0
        last, end = self.steps + params.steps_per_round, problem.work + self._pricing
        power, halving, least_mixing = params.mixing
        while self.steps < last or (problem.work < end and not self.stalled):
            move = scale * self._feasible(self._centre, self._direction)
            norm = dot(weights * move, self._direction)
            length = self._step * max(target - self._height, 0) / norm if norm > 1e-200 else 0.0
            trial = np.clip(self._centre + length * move, problem.floors, problem.caps)
            yield from problem.excess(sites, trial, excess)
            value, top = self._value(trial, excess)
            slope = np.ones(len(trial))
            kernels.subtract_usage(problem.tree, trial, problem.sites[sites[top]], slope)
            self.steps += 1
            mixing = max(self.steps**-power / (1 + self.steps / halving), least_mixing)
            self._direction += mixing * (self._feasible(trial, slope) - self._direction)
            self.share *= 1 - mixing
            self.share[working[top]] += mixing
            self._failures += 1
            patience = min(params.patience[0] + self.steps // params.steps_per_patience, params.patience[1])
            if value > self._height:
                self._centre, self._height, self._failures = trial, value, 0
                if dot(weights * move, slope) >= 0:
                    self._step = min(self._step * params.step_growth, params.most_step)
            elif self._failures >= patience:
                self._step, self._failures = self._step * params.step_decay, 0
            problem.charge(_PAIRS_PER_STEP + _PAIRS_PER_POINT * len(trial))
            yield

    def _feasible(self, thresholds: np.ndarray, direction: np.ndarray) -> np.ndarray:
        problem = self._problem
        can_move = np.where(direction > 0, thresholds < problem.caps, thresholds > problem.floors)
        return np.where(can_move, direction, 0.0)

    def _value(self, thresholds: np.ndarray, excess: np.ndarray) -> tuple[float, np.ndarray]:
        """The bound, less the most that rounding can have added, and the K sites that it opens."""
        problem = self._problem
        top = np.flatnonzero(excess >= np.partition(excess, -problem.count)[-problem.count])
        if len(top) > problem.count:  # break ties alike on every machine
            top = top[np.argsort(-excess[top], kind="stable")[: problem.count]]
        paid, regained = dot(problem.weights, thresholds), float(excess[top].sum())
        return paid - regained - problem.rounding * (paid + regained), top


def _in_spatial_order(problem: NearProblem) -> np.ndarray:
    """The candidates, with neighbours together. Of those that share a position, K are enough."""
    sites = problem.candidates
    _, firsts = np.unique(problem.trips.lines.sites[sites] @ np.array([1, 1j]), return_index=True)
    if len(firsts) >= problem.count:
        sites = sites[np.sort(firsts)]
    return sites[spatial_order(problem.sites[sites], 2)]


def _first_thresholds(problem: NearProblem, start: Assignment) -> np.ndarray:
    """Nearly level over each site's points, and so high that every site has the same excess.

    In a plane the loss falls as 1 / sqrt(K), so that excess, a site's worth, is about loss / 2K.
    """
    first, second, owner = start.ranking.first, start.ranking.second, start.ranking.owner
    served = np.bincount(owner, problem.weights)[owner] + 1e-200
    mean = np.bincount(owner, first * problem.weights)[owner] / served
    guess = 0.2 * first + 0.8 * mean + start.loss / (2 * problem.count) / served
    return np.clip(np.minimum(guess, second), problem.floors, problem.caps)
