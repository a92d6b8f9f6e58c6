"""UCB-GVI in a form that learns in tens of episodes. The paper's regret bound does not cover it."""

from __future__ import annotations

import math

import numpy as np

from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.optimism import Optimism
from marls_agents.learners.ucb_gvi.ruled import ruled_team
from marls_agents.learners.ucb_gvi.scouts import scouts
from marls_agents.learners.ucb_gvi.smoothing import SmoothedModel
from marls_agents.learners.ucb_gvi.team import cumulative_team, one_at_a_time, stepwise_team
from marls_envs import Briefing
from marls_envs.common.validation import checked_number

_HOPEFUL_SHARE, _SPREAD, _SURPRISE = 0.3, 0.3, 0.1
_PATIENCE, _CUMULATIVE_PATIENCE = 0.3, 0.5  # growth in the log of the counts; routes cost more to plan
_PLAYING_FLOOR, _DEPLOYING_FLOOR = 1e-3, 1e-4


class PracticalMode:
    """It pools what the env declares to be shared, and plans again only once the counts have grown."""

    def __init__(self, briefing: Briefing, exploration: float = 1.0) -> None:
        self._exploration = checked_number(exploration, "exploration", 0, 1e6)
        self._briefing, self._reward = briefing, briefing.reward
        self._cumulative = briefing.reward.detection_model() is not None
        # Neither such a reward nor a plan within rules has a value by state that a bonus could be added to.
        self._has_bonus = not (self._cumulative or briefing.rules)
        self.settings = {"exploration": self._exploration}
        self.pooling = briefing.same_for_all_agents, briefing.same_at_all_steps

    def explore(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        scouting = scouts(counts, starts, episode, self._exploration, self._has_bonus, rng)
        if scouting is not None:
            return scouting, 0.0
        if self._has_bonus:
            # With constants this small, a bonus that grew only as the log would let a little bad luck
            # hide the best action for good.
            bonus_scale = self._exploration * (1 + math.log1p(counts.mean_visits) ** 2 / 2)
            optimism = Optimism(_HOPEFUL_SHARE, _SPREAD * math.sqrt(bonus_scale), _SURPRISE * bonus_scale)
            models = one_at_a_time(counts, counts.estimate)
            return stepwise_team(self._reward, starts, models, optimism, 1, _PLAYING_FLOOR, rng), _PATIENCE
        return self._best_guess(counts, starts, 1, rng), _CUMULATIVE_PATIENCE

    def exploit(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._best_guess(counts, starts, 2, rng)

    def _best_guess(
        self, counts: Counts, starts: np.ndarray, rounds: int, rng: np.random.Generator
    ) -> np.ndarray:
        if self._briefing.rules:
            return ruled_team(self._briefing, counts, starts, rounds, _DEPLOYING_FLOOR, rng)
        models = one_at_a_time(counts, SmoothedModel(counts).estimate)
        if self._cumulative:
            return cumulative_team(self._reward, starts, models, rounds, _DEPLOYING_FLOOR, rng)
        return stepwise_team(self._reward, starts, models, None, rounds, _DEPLOYING_FLOOR, rng)
