"""Pure exploration: episodes that are played to try little-known pairs (s, a), and not to earn.

A *broad* episode is optimistic in a few random places, so it tries many pairs, but may miss the last ones.
A *targeted* one is optimistic everywhere, as in R-max, so it misses none, but may try only one. Those wait
until the `effort`, the episodes played for each pair that an agent has tried, has reached 1.
"""

from __future__ import annotations

import math

import numpy as np

from marls_agents.learners.ucb_gvi.counts import Counts, PlanningInput
from marls_agents.learners.ucb_gvi.optimism import Optimism, optimistic_policy
from marls_agents.learners.ucb_gvi.params import PARAMS
from marls_agents.learners.ucb_gvi.team import one_at_a_time
from marls_agents.policy import blank_actions


def exploring_actions(given: PlanningInput, exploration: float, has_bonus: bool) -> np.ndarray | None:
    """Actions (K, H, S) that head for little-tried pairs, or None if hardly any are within reach."""
    counts = given.counts
    effort = exploration * given.episode / max(counts.n_tried / counts.shape[0], 1)
    actions = _targeted(given, 1, effort) if effort >= 1 else None
    if actions is None and not has_bonus:
        # What all have seen together comes first: the smoothed model leans on it.
        actions = _broad(given._replace(counts=counts.pooled()), exploration)
        if actions is None and counts.shape != (1, 1):
            actions = _broad(given, exploration)
    if actions is not None or effort < 2:
        return actions
    known = 1.0 + math.floor(math.log2(effort))
    if not has_bonus:  # then all exploring is blind to the reward, for which T^(2/3) is the rate
        known = max(known, min(2 * effort ** (2 / 3), effort / 2))
    return _targeted(given, known, effort)


def _broad(given: PlanningInput, exploration: float) -> np.ndarray | None:
    known = max(1.0, exploration * math.sqrt(given.counts.mean_visits) / 2)
    actions, values = _plan(given, Optimism(PARAMS.broad_share, known=known), _time_left(given.counts))
    return actions if np.mean(values) > PARAMS.least_promise / known else None


def _targeted(given: PlanningInput, known: float, effort: float) -> np.ndarray | None:
    # A pair is worth about 1 at any step but the last, so a value is about the chance of reaching one.
    left = _time_left(given.counts)
    actions, values = _plan(given, Optimism(1.0, known=known), np.where(left > 0, 1 + left / PARAMS.haste, 0))
    return actions if max(values) > PARAMS.least_promise / math.sqrt(effort) else None


def _plan(given: PlanningInput, optimism: Optimism, worth: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Actions and each agent's value, if agent i's taking a little-tried pair at step h is `worth[i, h]`."""
    _, counts, starts, _, rng = given
    models, actions = one_at_a_time(counts, counts.estimate), blank_actions(counts.sizes)
    no_rewards = np.zeros(actions.shape[1:])
    return actions, [
        optimistic_policy(models(agent), start, no_rewards, worth[agent], optimism, rng, actions[agent])
        for agent, start in enumerate(starts)
    ]


def _time_left(counts: Counts) -> np.ndarray:
    """(K, H): the share of an episode for which each agent still moves after each step."""
    n_agents, horizon = counts.sizes[:2]
    last_steps = np.full(n_agents, horizon - 1) if counts.last_steps is None else counts.last_steps
    return np.maximum(last_steps[:, None] - np.arange(horizon), 0) / horizon
