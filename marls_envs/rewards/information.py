"""Information gain of a Gaussian process: f = log det(I + covariance[X, X] / noise) / 2."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.kernels import kernel
from marls_envs.common.validation import as_floats, check_range
from marls_envs.model.reward import Reward, Sizes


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
        tolerance = 1e-6 * (np.abs(self.covariance).max() or 1.0)
        if (skew := np.abs(self.covariance - self.covariance.T)).max() > tolerance:
            row, column = np.unravel_index(skew.argmax(), shape)
            raise ValueError(f"covariance is not symmetric: [{row}, {column}] differs from [{column}, {row}]")
        try:
            np.linalg.cholesky(self.covariance + tolerance * np.eye(shape[0]))
        except np.linalg.LinAlgError:
            raise ValueError("covariance is not positive semi-definite") from None
        deviation = np.sqrt(np.broadcast_to(self.noise, shape[:1]))
        self._whitened = (self.covariance + self.covariance.T) / 2 / np.outer(deviation, deviation)

    def fit(self, sizes: Sizes) -> None:
        if len(self.covariance) != sizes.n_states:
            raise ValueError(
                f"covariance has shape {self.covariance.shape}, but there are {sizes.n_states} states"
            )
        self.n_choices = 1
        self.scale = float(sizes.n_agents * np.log1p(self._whitened.diagonal().max()) / 2) or 1.0

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        present = rows >= 0
        blocks = self._whitened[rows[:, :, None], rows[:, None, :]] * (
            present[:, :, None] & present[:, None, :]
        )
        return np.linalg.slogdet(blocks + np.eye(rows.shape[1]))[1] / (2 * self.scale)

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        n_states = len(self._whitened)
        variance = np.empty((min(len(rows), 256), n_states))
        factors = np.empty((rows.shape[1], n_states))
        total = np.zeros(n_states)
        for first in range(0, len(rows), len(variance)):
            teams = slice(first, first + len(variance))
            _posterior_variance(self._whitened, rows[teams], factors, variance)
            total += np.einsum("n,ns->s", shares[teams], np.log(1 + variance[: len(shares[teams])]))
        return total / (2 * self.scale)

    def gains_effort(self) -> float:
        n_agents, horizon, n_states, _ = self.sizes
        return horizon * (2e-4 + self.default_samples * n_agents * (2e-7 + 1e-9 * n_states))

    def arguments(self) -> dict[str, Any]:
        return {"covariance": self.covariance, "noise": self.noise}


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
