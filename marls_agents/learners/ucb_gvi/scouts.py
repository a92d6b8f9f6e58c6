"""Episodes that are played to try little-known pairs, and not to earn."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.optimism import Optimism, optimistic_policy
from marls_agents.learners.ucb_gvi.team import one_at_a_time
from marls_agents.policy import blank_actions

_ROAMING_SHARE = 0.15
_WORTH_SCOUTING = 0.2


class ScoutingGoal(NamedTuple):
    """Head for the pairs that `optimism` counts as untried, if `judge` of the agents' prizes exceeds `least`.

    prizes (H,): what it is worth to take such a pair at each step.
    """

    optimism: Optimism
    prizes: np.ndarray
    least: float
    judge: Callable[[list[float]], Any]


def scouts(
    counts: Counts, starts: np.ndarray, episode: int, exploration: float, has_bonus: bool,
    rng: np.random.Generator,
) -> np.ndarray | None:  # fmt: skip
    """Actions (K, H, S) that head for little-tried pairs, or None if hardly any are within reach."""
    effort = exploration * episode / max(counts.n_tried / counts.shape[0], 1)
    if has_bonus and effort < 1:
        return None
    # What all have seen together comes first: the smoothed model leans on it.
    for level in [counts] if has_bonus or counts.shape == (1, 1) else [counts.pooled(), counts]:
        models = one_at_a_time(level, level.estimate)
        roaming = None if has_bonus else max(1.0, exploration * math.sqrt(level.mean_visits) / 2)
        for optimism, prizes, least, judge in _goals(counts.sizes.horizon, effort, roaming):
            actions = blank_actions(counts.sizes)
            nothing = np.zeros(actions.shape[1:])
            finds = [
                optimistic_policy(models(agent), start, nothing, prizes, optimism, rng, actions[agent])
                for agent, start in enumerate(starts)
            ]
            if judge(finds) > least:
                return actions
    return None


def _goals(horizon: int, effort: float, roaming: float | None) -> Iterator[ScoutingGoal]:
    """In order of urgency. `effort` is the episodes played for each pair that an agent has tried.

    A roaming scout, for pairs with fewer than `roaming` visits, hopes in a few random places. So it tries
    many pairs in an episode, but may miss the last ones. A thorough scout misses none, but may try only
    one, so it waits until other play has found less than one pair an episode.
    """
    time_left = np.arange(horizon)[::-1] / horizon

    def thorough(known: float) -> ScoutingGoal:
        sooner_is_better = (time_left > 0) * (1 + time_left / 10)
        return ScoutingGoal(
            Optimism(1.0, known=known), sooner_is_better, _WORTH_SCOUTING / math.sqrt(effort), max
        )

    if effort >= 1:
        yield thorough(1)
    if roaming is not None:
        yield ScoutingGoal(
            Optimism(_ROAMING_SHARE, known=roaming), time_left, _WORTH_SCOUTING / roaming, np.mean
        )
    if effort >= 2:
        known = 1.0 + math.floor(math.log2(effort))
        # With no bonus, scouts do all the exploring, blind to the reward. The best rate for that is T^(2/3).
        yield thorough(known if roaming is None else max(known, min(2 * effort ** (2 / 3), effort / 2)))
