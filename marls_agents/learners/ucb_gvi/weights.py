"""Learning the items' weights from the team's rewards, which are linear in them.

The belief is a Gaussian process of low rank over steps and items, in which those that are near are alike. Its
noise and the speed of its drift are fitted to the data. Episodes are planned for weights that are drawn from
a widened posterior, and the deployed policy for the mean.
"""

from __future__ import annotations

import copy
import math
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from marls_agents.learners.ucb_gvi.basis import item_basis
from marls_agents.learners.ucb_gvi.params import WEIGHT_PARAMS
from marls_agents.learners.ucb_gvi.regression import Moments, Posterior, Prior, likeliest_prior
from marls_envs.api.sensing import Sensing
from marls_envs.common.limits import check_memory, checked_count

_TINY = 1e-300


class RewardTrace(NamedTuple):
    """A team's rows (n, K) from `step` on, with -1 for an agent past its deadline, and its rewards (n,)."""

    step: int
    rows: np.ndarray
    rewards: np.ndarray


class WeightModel:
    """A Gaussian process over (step, item). All that it believes follows from `sensing` and `runs`.

    rank: how many patterns over the items it can tell apart.
    """

    def __init__(self, sensing: Sensing, rank: int) -> None:
        self.sensing, self.rank = sensing, checked_count(rank, "rank", 10**5)
        horizon, n_items = sensing.sizes.horizon, sensing.n_items
        size = min(self.rank, n_items) + 1
        n_knots = min(horizon, max(WEIGHT_PARAMS.least_knots, WEIGHT_PARAMS.coefficients // size))
        needed = 8.0 * (8 * n_knots * size**2 + n_items * (2 * size + 6 * horizon))
        check_memory(needed, f"learning the weights of {n_items:,} items", "lower rank, or use fewer items")
        with _one_thread():
            self._basis = item_basis(sensing, self.rank)
        self._moments = Moments(horizon, n_knots, size)
        self._prior: Prior | Moments = Prior()
        self.runs: list[RewardTrace] = []

    def add(self, run: RewardTrace) -> float:
        """Learn from a run, and return how much the data grew, on the scale of `Counts.add_keys`."""
        with _one_thread():
            self._moments.add(run.step, self.sensing.levels(run.rows) @ self._basis, run.rewards)
        self.runs.append(run)
        if len(self.runs).bit_count() == 1:
            # The prior is fitted to the data as of the last doubling, once it is needed.
            self._prior = copy.deepcopy(self._moments)
        return WEIGHT_PARAMS.replanning / len(self.runs)

    def restore(self, runs: list[RewardTrace]) -> None:
        """Add stored runs, which may be of other sensors."""
        for run in runs:
            if run.rows.max() >= self.sensing.tables[0].shape[0] or (run.step and self.sensing.pays_once):
                raise ValueError("its rewards were not earned with these sensors")
            self.add(run)

    def mean(self) -> np.ndarray:
        """(H, M): the best guess."""
        with _one_thread():
            return self._by_step(self._posterior().mean() @ self._basis.T)

    def draw(self, exploration: float, rng: np.random.Generator) -> np.ndarray:
        """(H, M): weights that might be the true ones, drawn from a widened posterior.

        The mean plus a deviation would not do: a team that stays put never learns its items' weights
        apart, so their bonus never falls, and it stays put for good.
        """
        # It grows, since weights come in peaks that a Gaussian prior would think too rare to look for.
        spread = math.sqrt(exploration * (1 + WEIGHT_PARAMS.growth * math.log1p(len(self.runs))))
        with _one_thread():
            posterior = self._posterior()
            drawn = posterior.mean() + spread * posterior.error(rng)
            return self._by_step(drawn @ self._basis.T)

    def _posterior(self) -> Posterior:
        if isinstance(self._prior, Moments):
            self._prior = likeliest_prior(self._prior)
        return Posterior(self._moments, self._prior)

    def _by_step(self, at_knots: np.ndarray) -> np.ndarray:
        return self._moments.knots @ without_negatives(at_knots.T, self.sensing.views).T


def without_negatives(weights: np.ndarray, views: sparse.csr_array) -> np.ndarray:
    """Weights (M, J) of at least 0, of which each of the `views` holds about as much as it did.

    A peak is fitted with ripples around it, so cutting off the troughs alone would add weight just where
    the team has been, and keep it there. Richardson-Lucy steps take that weight out again.
    """
    kept, wanted = np.maximum(weights, 0), np.maximum(views @ weights, 0)
    by_item = views.T
    seen = np.maximum(by_item.sum(axis=1), _TINY)[:, None]
    for _ in range(WEIGHT_PARAMS.corrections):
        kept *= by_item @ (wanted / np.maximum(views @ kept, _TINY)) / seen
    return kept


_libraries = cache(ThreadpoolController)


def _one_thread() -> AbstractContextManager[Any]:
    """BLAS rounds by its number of threads, on which no result may depend."""
    return _libraries().limit(limits=1, user_api="blas")
