"""Episodes that are played to try little-known pairs, and not to earn.

Roaming scouts hope in a few random places. So they try many pairs in an episode, but may miss the last ones.
Thorough scouts miss none, but may try only one. So they wait until the `effort`, the episodes played for
each pair that an agent has tried, has reached 1.
"""

from __future__ import annotations

import math

import numpy as np

from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.optimism import Optimism, optimistic_policy
from marls_agents.learners.ucb_gvi.team import one_at_a_time
from marls_agents.policy import blank_actions

_ROAMING_SHARE = 0.15
_WORTH_SCOUTING = 0.2  # the least prize at first; it falls as the learning goes on


def scouts(
    counts: Counts,
    starts: np.ndarray,
    episode: int,
    exploration: float,
    has_bonus: bool,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Actions (K, H, S) that head for little-tried pairs, or None if hardly any are within reach."""
    effort = exploration * episode / max(counts.n_tried / counts.shape[0], 1)
    if effort >= 1 and (actions := _thorough(counts, starts, 1, effort, rng)) is not None:
        return actions
    if not has_bonus:
        # What all have seen together comes first: the smoothed model leans on it.
        for level in [counts] if counts.shape == (1, 1) else [counts.pooled(), counts]:
            if (actions := _roaming(level, starts, exploration, rng)) is not None:
                return actions
    if effort < 2:
        return None
    known = 1.0 + math.floor(math.log2(effort))
    if not has_bonus:  # then scouts do all the exploring, blind to the reward, for which T^(2/3) is the rate
        known = max(known, min(2 * effort ** (2 / 3), effort / 2))
    return _thorough(counts, starts, known, effort, rng)


def _roaming(
    counts: Counts, starts: np.ndarray, exploration: float, rng: np.random.Generator
) -> np.ndarray | None:
    known = max(1.0, exploration * math.sqrt(counts.mean_visits) / 2)
    actions, prizes = _head_out(
        counts, starts, Optimism(_ROAMING_SHARE, known=known), _time_left(counts), rng
    )
    return actions if np.mean(prizes) > _WORTH_SCOUTING / known else None


def _thorough(
    counts: Counts, starts: np.ndarray, known: float, effort: float, rng: np.random.Generator
) -> np.ndarray | None:
    """A pair is worth about 1 at any step but the last, so a prize is about the chance of reaching one."""
    left = _time_left(counts)
    actions, prizes = _head_out(counts, starts, Optimism(1.0, known=known), (left > 0) * (1 + left / 10), rng)
    return actions if max(prizes) > _WORTH_SCOUTING / math.sqrt(effort) else None


def _head_out(
    counts: Counts, starts: np.ndarray, optimism: Optimism, worth: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[float]]:
    """Actions, and each agent's expected prize, if i's taking a little-tried pair at h is `worth[i, h]`."""
    models, actions = one_at_a_time(counts, counts.estimate), blank_actions(counts.sizes)
    nothing = np.zeros(actions.shape[1:])
    return actions, [
        optimistic_policy(models(agent), start, nothing, worth[agent], optimism, rng, actions[agent])
        for agent, start in enumerate(starts)
    ]


def _time_left(counts: Counts) -> np.ndarray:
    """(K, H): the share of an episode for which each agent still moves after each step."""
    n_agents, horizon = counts.sizes[:2]
    last_steps = np.full(n_agents, horizon - 1) if counts.last_steps is None else counts.last_steps
    return np.maximum(last_steps[:, None] - np.arange(horizon), 0) / horizon
