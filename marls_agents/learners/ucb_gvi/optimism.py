"""Backward induction in an estimated model, optimistic or pessimistic about what is little known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.learners.ucb_gvi.counts import EstimatedModel
from marls_envs.common.kernels import kernel
from marls_envs.model.reach import Reach
from marls_envs.model.stack import Rows

_TIE = 1e-12


class Optimism(NamedTuple):
    """The parameters of the exploration bonus.

    share: of the (step, state) places, drawn at random, in which the rest applies. If it applied in
        all, an agent that tried a move into a wall would try it again until the episode ended.
    spread, surprise: the weights of the two terms of a Bernstein bonus.
    known: a pair with fewer visits counts as untried.
    """

    share: float
    spread: float = 0.0
    surprise: float = 0.0
    known: float = 1.0


def most_to_come(rewards: np.ndarray) -> np.ndarray:
    """(H,): what the steps after each could pay an agent that could be anywhere."""
    best = rewards.max(axis=1)
    return best.sum() - np.cumsum(best)


def optimistic_policy(
    estimate: EstimatedModel,
    start: int,
    rewards: np.ndarray,
    ceilings: np.ndarray,
    optimism: Optimism,
    rng: np.random.Generator,
    actions: np.ndarray,
) -> float:
    """Fill `actions` (H, S) for rewards (H, S) or (H, S*A), and return the optimistic value of `start`.

    ceilings (H,): what an untried pair is taken to lead to. Where the model cannot get to, it acts at random.
    """
    reach = sweeps.reachable(estimate.dynamics, 0, [start])
    optimism = Optimism(*map(float, optimism))  # or the kernel would be compiled again for whole numbers
    values = _backward(
        _arrays(estimate), reach, rewards, ceilings, optimism, int(rng.integers(2**63)), actions
    )
    return float(values[start])


def cautious_policy(
    estimate: EstimatedModel, rewards: np.ndarray, rng: np.random.Generator, actions: np.ndarray
) -> None:
    """Fill `actions` (H, S) without a bonus. An untried pair leads to nothing, unless its state has no other.

    It covers every state, since the true dynamics may lead where the model does not.
    """
    horizon, n_states = actions.shape
    everywhere = Reach(np.arange(n_states, dtype=np.uint32), np.full(horizon, n_states))
    tried = estimate.visits.reshape(-1, estimate.dynamics.n_actions) >= 1
    trusted = (tried | ~tried.any(axis=1, keepdims=True)).ravel().astype(float)
    model = _arrays(estimate._replace(visits=trusted))
    _backward(model, everywhere, rewards, np.zeros(horizon), Optimism(1.0), int(rng.integers(2**63)), actions)


def _arrays(estimate: EstimatedModel) -> tuple[Rows, np.ndarray, np.ndarray, int]:
    """The rows of the transitions, their visits, the table of each step (H,), and A."""
    return estimate.dynamics.rows, estimate.visits, estimate.dynamics.which[0], estimate.dynamics.n_actions


# With the mean and variance of V[h + 1] over a pair's n visits, Q is
#   R + mean                     in most places; but in the optimistic share of them
#   R + ceiling                  if n < known, and else
#   R + mean + spread sqrt(variance / n) + surprise (ceiling - mean) / n, never raised past the ceiling.
# `draw` is a linear congruential generator. It also picks the action to look at first, which wins ties.
@kernel
def _backward(
    model: tuple[Rows, np.ndarray, np.ndarray, int],
    reach: Reach,
    rewards: np.ndarray,
    ceilings: np.ndarray,
    optimism: Optimism,
    draw: int,
    policy: np.ndarray,
) -> np.ndarray:
    (indptr, successors, chances), visits, which, n_actions = model
    order, count = reach
    share, spread, surprise, known = optimism
    n_states = policy.shape[1]
    values = np.zeros((2, n_states))
    by_action = rewards.shape[1] > n_states
    for step in range(len(policy) - 1, -1, -1):
        later, now, reward, ceiling = values[1 - step % 2], values[step % 2], rewards[step], ceilings[step]
        for state in range(n_states):
            draw = draw * 6364136223846793005 + 1442695040888963407
            policy[step, state] = ((draw >> 32) & 0xFFFFFFFF) * n_actions >> 32
        for state in order[: count[step]]:
            draw = draw * 6364136223846793005 + 1442695040888963407
            optimistic = (draw >> 32) & 0xFFFFFFFF < share * 2.0**32
            first_row = (which[step] * n_states + state) * n_actions
            best, choice = -np.inf, 0
            action: int = np.int64(policy[step, state])  # type: ignore[assignment]
            for _ in range(n_actions):
                row = np.uint64(first_row + action)
                q, square = 0.0, 0.0
                entry, end = indptr[row], indptr[row + np.uint64(1)]
                while entry < end:  # rows are short, and a `for` would be unrolled for long ones
                    value = later[successors[entry]]
                    q += chances[entry] * value
                    square += chances[entry] * value * value
                    entry += np.uint64(1)
                if optimistic and visits[row] < known:
                    q = ceiling
                elif optimistic and q < ceiling:
                    deviation = np.sqrt(max(square - q * q, 0.0) / visits[row])
                    q = min(ceiling, q + spread * deviation + surprise * (ceiling - q) / visits[row])
                q += reward[np.uint64(state * n_actions + action if by_action else state)]
                choice = action if q > best + _TIE else choice
                best = max(best, q)
                action = action + 1 if action + 1 < n_actions else 0
            now[state], policy[step, state] = best, choice
    return values[0]
