"""Backward induction in an estimated model, with the benefit of the doubt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.learners.counts import Estimate
from marls_envs.compiled import kernel


class Bonus(NamedTuple):
    """The weights of the two terms of a Bernstein bonus. A pair tried under `known` times is untried."""

    spread: float
    surprise: float
    known: float = 1.0


NO_BONUS = Bonus(0.0, 0.0, 0.0)


def optimistic_policy(
    estimate: Estimate, rewards: np.ndarray, bonus: Bonus, rng: np.random.Generator, actions: np.ndarray
) -> np.ndarray:
    """Fill `actions` (H, S) for rewards (H, S) or (H, S*A), and return the first step's values (S,)."""
    dynamics = estimate.dynamics
    values = np.zeros((2, dynamics.n_states))
    model = *dynamics.rows, estimate.visits, dynamics.which[0], dynamics.n_actions
    _backward(*model, rewards, *bonus, int(rng.integers(2**62)), values, actions)
    return values[0]


# With top = max V[h + 1], and the mean and variance of V[h + 1] over the n successors seen:
#   Q = R + top if the pair is untried,
#   Q = R + min(top, mean + spread sqrt(variance / n) + surprise (top - mean) / n) otherwise.
# Ties go to the first action in an order that turns at random with the step and the state.
@kernel
def _backward(
    indptr: np.ndarray, successors: np.ndarray, chances: np.ndarray, visits: np.ndarray, which: np.ndarray,
    n_actions: int, rewards: np.ndarray, spread: float, surprise: float, known: float, draw: int,
    values: np.ndarray, policy: np.ndarray,
) -> None:  # fmt: skip
    n_states = values.shape[1]
    by_action = rewards.shape[1] > n_states
    top = 0.0
    for step in range(len(policy) - 1, -1, -1):
        later, now, highest = values[1 - step % 2], values[step % 2], 0.0
        for state in range(n_states):
            draw = draw * 6364136223846793005 + 1442695040888963407
            action = (((draw >> 33) & 0x7FFFFFFF) * n_actions) >> 31
            first_row = (which[step] * n_states + state) * n_actions
            best, choice = -np.inf, 0
            for _ in range(n_actions):
                action = action + 1 if action + 1 < n_actions else 0
                row, q = np.uint64(first_row + action), top
                if visits[row] >= known:
                    mean, square = 0.0, 0.0
                    for entry in range(indptr[row], indptr[row + np.uint64(1)]):
                        value = later[successors[entry]]
                        mean += chances[entry] * value
                        square += chances[entry] * value * value
                    doubt = 1 / max(visits[row], 1.0)
                    deviation = np.sqrt(max(square - mean * mean, 0.0) * doubt)
                    q = min(top, mean + spread * deviation + surprise * (top - mean) * doubt)
                q += rewards[step, state * n_actions + action if by_action else state]
                choice = action if q > best + 1e-12 else choice
                best = max(best, q)
            now[state], policy[step, state] = best, choice
            highest = max(highest, best)
        top = highest
