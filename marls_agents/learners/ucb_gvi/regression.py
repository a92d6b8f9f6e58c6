"""Bayesian linear regression whose coefficients drift over the steps of an episode.

The reward at step h is x . z(h) + noise. z(h) runs straight between its values at J knots, which have a
stationary AR(1) prior. So the posterior's precision is block tridiagonal, and r coefficients take J r^2
numbers and J r^3 operations, however many rewards have been seen. The prior's amplitude is fitted, so
the rewards may be in any unit.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from marls_agents.learners.ucb_gvi.params import WEIGHT_PARAMS


class Prior(NamedTuple):
    """The hyperparameters of the regression.

    duration: in episodes, over which z forgets itself. noise: its variance, over that of x . z.
    """

    duration: float = 0.3
    noise: float = 1e-2


class Moments:
    """Sums over the data of u u', u y and y y, where u holds x at the step's two knots.

    knots: (H, J), the share of each knot in each step.
    """

    def __init__(self, horizon: int, n_knots: int, n_features: int) -> None:
        places = np.linspace(0, n_knots - 1, horizon)
        self.knots = np.maximum(1 - abs(places[:, None] - np.arange(n_knots)), 0)
        self.diagonal = np.zeros((n_knots, n_features, n_features))
        self.beside = np.zeros((n_knots - 1, n_features, n_features))
        self.targets = np.zeros((n_knots, n_features))
        self.count, self.reward_squares, self.feature_squares = 0, 0.0, 0.0

    def add(self, step: int, features: np.ndarray, rewards: np.ndarray) -> None:
        """features (n, r) and rewards (n,), from `step` on."""
        shares = self.knots[step : step + len(rewards)]
        for knot in np.flatnonzero(shares.any(axis=0)):
            near = shares[:, knot] > 0
            own = features[near] * shares[near, knot, None]
            self.diagonal[knot] += own.T @ own.copy()
            self.targets[knot] += rewards[near] @ own
            if shares[near, knot + 1 : knot + 2].any():
                self.beside[knot] += own.T @ (features[near] * shares[near, knot + 1, None])
        self.count += int(features.any(axis=1).sum())
        self.reward_squares += float(rewards @ rewards)
        self.feature_squares += float((features**2).sum())


class Posterior:
    """The block Cholesky factor L of the precision, in units of the prior's variance."""

    def __init__(self, moments: Moments, prior: Prior) -> None:
        n_knots, size = moments.targets.shape
        kept = np.exp(-1 / (prior.duration * max(n_knots - 1, 1)))
        fresh = 1 - kept**2
        noise = prior.noise * (moments.feature_squares / moments.count if moments.count else 1.0)
        self._lower: list[np.ndarray] = []
        self._beside: list[np.ndarray] = []
        self._whitened = np.empty((n_knots, size))
        eye = np.eye(size)
        for knot in range(n_knots):
            own = 1 / fresh if knot else 1.0
            if knot + 1 < n_knots:
                own += kept**2 / fresh
            block, target = moments.diagonal[knot] / noise + own * eye, moments.targets[knot] / noise
            if knot:
                link = self._solve(knot - 1, moments.beside[knot - 1] / noise - kept / fresh * eye)
                self._beside.append(link)
                block -= link.T @ link
                target -= link.T @ self._whitened[knot - 1]
            self._lower.append(cholesky(block, lower=True, check_finite=False))
            self._whitened[knot] = self._solve(knot, target)

        count, total = max(moments.count, 1), moments.reward_squares / noise
        variance = max(total - float((self._whitened**2).sum()), 1e-12 * total) / count
        volume = sum(np.log(lower.diagonal()).sum() for lower in self._lower)
        volume += size * (n_knots - 1) * np.log(fresh) / 2
        self.evidence = float(-count * np.log(variance * noise or 1.0) / 2 - volume)
        """The log of the marginal likelihood, but for a constant."""
        # The likeliest amplitude would shrink with every repeat of an exact reward, and exploring would end.
        seen = moments.reward_squares and moments.feature_squares
        self._amplitude = np.sqrt(moments.reward_squares / moments.feature_squares) if seen else 1.0

    def mean(self) -> np.ndarray:
        """(J, r)."""
        return self._back_substitute(self._whitened)

    def error(self, rng: np.random.Generator) -> np.ndarray:
        """(J, r): a draw from the posterior, less its mean."""
        return self._amplitude * self._back_substitute(rng.standard_normal(self._whitened.shape))

    def _solve(self, knot: int, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        return solve_triangular(self._lower[knot], right, int(transposed), lower=True, check_finite=False)

    def _back_substitute(self, white: np.ndarray) -> np.ndarray:
        """The solution of L' z = white."""
        result = np.empty(white.shape)
        for knot in reversed(range(len(white))):
            later = self._beside[knot] @ result[knot + 1] if knot < len(self._beside) else 0
            result[knot] = self._solve(knot, white[knot] - later, transposed=True)
        return result


def likeliest_prior(moments: Moments) -> Prior:
    """Climb the marginal likelihood, from the default prior to a neighbour at a time."""
    if not moments.reward_squares:
        return Prior()
    durations, noises = WEIGHT_PARAMS.durations, WEIGHT_PARAMS.noises

    @cache
    def evidence(place: tuple[int, int]) -> float:
        if not (0 <= place[0] < len(durations) and 0 <= place[1] < len(noises)):
            return -np.inf
        return Posterior(moments, Prior(durations[place[0]], noises[place[1]])).evidence

    at = durations.index(Prior().duration), noises.index(Prior().noise)
    while True:
        best = max([(at[0] + i, at[1] + j) for i, j in ((-1, 0), (1, 0), (0, -1), (0, 1))], key=evidence)
        if evidence(best) <= evidence(at) + WEIGHT_PARAMS.least_gain:
            return Prior(durations[at[0]], noises[at[1]])
        at = best
