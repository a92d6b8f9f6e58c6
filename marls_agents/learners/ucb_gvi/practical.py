"""UCB-GVI in a form that learns in tens of episodes. The paper's regret bound does not cover it."""

from __future__ import annotations

import math

import numpy as np

from marls_agents.learners.ucb_gvi.constrained import constrained_team
from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.exploration import exploring_actions
from marls_agents.learners.ucb_gvi.optimism import Optimism
from marls_agents.learners.ucb_gvi.smoothing import SmoothedModel
from marls_agents.learners.ucb_gvi.team import cumulative_team, one_at_a_time, stepwise_team
from marls_envs import Briefing
from marls_envs.common.validation import checked_number

_BONUS = Optimism(share=0.3, spread=0.3, surprise=0.1)  # at exploration=1, before any visit
_PATIENCE = 0.3  # the growth in the log of the counts after which it plans again
_CUMULATIVE_PATIENCE = 0.5  # the same for routes, which cost more to plan
_PLAYING_FLOOR, _DEPLOYING_FLOOR = 1e-3, 1e-4  # smaller chances are left out of marginal rewards
_PLAYING_ROUNDS, _DEPLOYING_ROUNDS = 1, 2  # of best responses


class PracticalMode:
    """Pools what the env declares to be shared, and plans again only once the counts have grown."""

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
        actions = exploring_actions(counts, starts, episode, self._exploration, self._has_bonus, rng)
        if actions is not None:
            return actions, 0.0
        if not self._has_bonus:
            return self._best_guess(counts, starts, _PLAYING_ROUNDS, rng), _CUMULATIVE_PATIENCE
        # With constants this small, a bonus that grew only as the log would let a little bad luck
        # hide the best action for good.
        scale = self._exploration * (1 + math.log1p(counts.mean_visits) ** 2 / 2)
        optimism = Optimism(_BONUS.share, _BONUS.spread * math.sqrt(scale), _BONUS.surprise * scale)
        models = one_at_a_time(counts, counts.estimate)
        actions = stepwise_team(self._reward, starts, models, optimism, _PLAYING_ROUNDS, _PLAYING_FLOOR, rng)
        return actions, _PATIENCE

    def exploit(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._best_guess(counts, starts, _DEPLOYING_ROUNDS, rng)

    def _best_guess(
        self, counts: Counts, starts: np.ndarray, rounds: int, rng: np.random.Generator
    ) -> np.ndarray:
        if self._briefing.rules:
            return constrained_team(self._briefing, counts, starts, rounds, _DEPLOYING_FLOOR, rng)
        models = one_at_a_time(counts, SmoothedModel(counts).estimate)
        if self._cumulative:
            return cumulative_team(self._reward, starts, models, rounds, _DEPLOYING_FLOOR, rng)
        return stepwise_team(self._reward, starts, models, None, rounds, _DEPLOYING_FLOOR, rng)
