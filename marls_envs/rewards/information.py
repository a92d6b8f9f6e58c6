"""Information gain of a Gaussian process: f = log det(I + covariance[X, X] / noise) / 2."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.kernels import kernel
from marls_envs.common.validation import as_floats, check_range
from marls_envs.model.reward import Reward, Sizes

_TEAMS_AT_ONCE = 256
_INPUT_ROUNDING = 1e-6
"""The share of its largest entry by which a covariance may be skew or indefinite."""


class InformationGain(Reward):
    """What noisy readings at the agents' states X tell about a Gaussian field, at each step.

    covariance: (S, S), symmetric and positive semi-definite.
    noise: the variance of one reading; a number or (S,).

    `scale` is K times the most that one reading can tell, in nats, so it is set by the `TeamMDP`.
    """

    default_samples = 500
    varies_by_step = False

    def __init__(self, covariance: ArrayLike, noise: ArrayLike) -> None:
        self.covariance = as_floats(covariance, "covariance").copy()
        shape = self.covariance.shape
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise ValueError(f"covariance has shape {shape}; it must be (S, S)")
        check_range(self.covariance, "covariance")
        self.noise = as_floats(noise, "noise").copy()
        if self.noise.shape not in ((), shape[:1]):
            raise ValueError(f"noise has shape {self.noise.shape}; it must be a number or (S,)")
        check_range(self.noise, "noise", low=0)
        if not self.noise.all():
            raise ValueError("noise must be above 0: an exact reading carries infinite information")
        tolerance = _INPUT_ROUNDING * (np.abs(self.covariance).max() or 1.0)
        skew = np.abs(self.covariance - self.covariance.T)
        if skew.max() > tolerance:
            row, column = np.unravel_index(skew.argmax(), shape)
            raise ValueError(f"covariance is not symmetric: [{row}, {column}] differs from [{column}, {row}]")
        deviation = np.sqrt(np.broadcast_to(self.noise, shape[:1]))
        self._whitened = (self.covariance + self.covariance.T) / 2 / np.outer(deviation, deviation)
        self._error = 4 * shape[0] * np.finfo(float).eps * float(np.abs(self._whitened).max())
        if not _is_definite(self._whitened, self._error or 1.0):
            if not _is_definite(self.covariance, tolerance):
                raise ValueError("covariance is not positive semi-definite")
            # Rounding in the input, which a small noise magnifies until the reward is not submodular.
            values, vectors = np.linalg.eigh(self._whitened)
            repaired = (vectors * np.maximum(values, 0)) @ vectors.T
            self._whitened = (repaired + repaired.T) / 2

    def fit(self, sizes: Sizes) -> None:
        if len(self.covariance) != sizes.n_states:
            raise ValueError(
                f"covariance has shape {self.covariance.shape}, but there are {sizes.n_states} states"
            )
        self.n_choices = 1
        self.scale = float(sizes.n_agents * np.log1p(self._whitened.diagonal().max()) / 2) or 1.0
        self.rounding = sizes.n_agents * self._error / (2 * self.scale)

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        totals = np.zeros(len(rows))
        _information(self._whitened, rows, np.empty((rows.shape[1], rows.shape[1])), totals)
        return totals / (2 * self.scale)

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        n_states = len(self._whitened)
        variance = np.empty((min(len(rows), _TEAMS_AT_ONCE), n_states))
        factors = np.empty((rows.shape[1], n_states))
        total = np.zeros(n_states)
        for first in range(0, len(rows), len(variance)):
            teams = slice(first, first + len(variance))
            _posterior_variance(self._whitened, rows[teams], factors, variance)
            total += np.einsum("n,ns->s", shares[teams], np.log1p(variance[: len(shares[teams])]))
        return total / (2 * self.scale)

    def gains_effort(self) -> float:
        n_agents, horizon, n_states, _ = self.sizes
        return horizon * (2e-4 + self.default_samples * n_agents * (2e-7 + 1e-9 * n_states))

    def arguments(self) -> dict[str, Any]:
        return {"covariance": self.covariance, "noise": self.noise}


def _is_definite(matrix: np.ndarray, shift: float) -> bool:
    try:
        np.linalg.cholesky(matrix + shift * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


# log det(I + covariance[X, X]) = sum_i log(1 + the variance at x_i, given the readings before it)
@kernel
def _information(covariance: np.ndarray, rows: np.ndarray, factors: np.ndarray, totals: np.ndarray) -> None:
    for team in range(len(rows)):
        for agent, place in enumerate(rows[team]):
            if place < 0:
                continue
            variance = covariance[place, place]
            for other in range(agent):
                factors[agent, other] = 0.0
                if rows[team, other] >= 0:
                    shared = covariance[place, rows[team, other]]
                    for earlier in range(other):
                        shared -= factors[agent, earlier] * factors[other, earlier]
                    factors[agent, other] = shared / factors[other, other]
                    variance -= factors[agent, other] ** 2
            variance = max(variance, 0.0)
            factors[agent, agent] = np.sqrt(1 + variance)
            totals[team] += np.log1p(variance)


# A reading at x takes c^2 from the variance, with c = (posterior covariance with x) / sqrt(1 + variance[x]).
@kernel
def _posterior_variance(
    covariance: np.ndarray, rows: np.ndarray, factors: np.ndarray, result: np.ndarray
) -> None:
    n_states = len(covariance)
    for team in range(len(rows)):
        variance = result[team]
        for state in range(n_states):
            variance[state] = covariance[state, state]
        count = 0
        for place in rows[team]:
            if place < 0:
                continue
            factor = factors[count]
            for state in range(n_states):
                factor[state] = covariance[place, state]
            for earlier in range(count):
                overlap = factors[earlier, place]
                for state in range(n_states):
                    factor[state] -= overlap * factors[earlier, state]
            shrink = 1 / np.sqrt(1 + variance[place])
            for state in range(n_states):
                factor[state] *= shrink
                variance[state] = max(variance[state] - factor[state] ** 2, 0.0)
            count += 1
