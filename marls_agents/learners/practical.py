"""UCB-GVI in a form that learns in tens of episodes. The paper's regret bound does not cover it."""

from __future__ import annotations

import math

import numpy as np

from marls_agents.learners.counts import Counts
from marls_agents.learners.optimism import NO_BONUS, Bonus, optimistic_policy
from marls_agents.learners.smoothing import SmoothedModel
from marls_agents.learners.team import blank_team, cumulative_team, one_at_a_time, stepwise_team
from marls_envs import Briefing

T = dict(spread=0.3, surprise=0.15, news=0.1, rounds=2, known=2, cnews=0.3, crounds=1)


class Practical:
    def __init__(self, briefing: Briefing, exploration: float = 1.0) -> None:
        self.settings = {"exploration": exploration}
        self._reward = briefing.reward
        self._cumulative = briefing.reward.new_memory(1) is not None
        self.pooling = briefing.same_for_all_agents, briefing.same_at_all_steps

    def explore(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        n_agents, horizon = counts.sizes[:2]
        models = one_at_a_time(counts, counts.estimate)
        if not self._cumulative:
            bonus = Bonus(T["spread"], T["surprise"])
            return stepwise_team(self._reward, starts, models, bonus, 1, 1e-3, rng), T[
                "news"
            ] * n_agents * horizon
        actions = blank_team(counts.sizes)
        worth = 0.0
        for agent, start in enumerate(starts):
            estimate = models(agent)
            novel = (estimate.visits < T["known"]).reshape(counts.shape[1], -1)[counts.which[0]].astype(float)
            worth += optimistic_policy(
                estimate, novel, Bonus(0.0, 0.0, float(T["known"])), rng, actions[agent]
            )[start]
        if worth / n_agents > 2:
            return actions, T["news"] * n_agents * horizon
        return self.exploit(counts, starts, episode, rng), T["cnews"] * n_agents * horizon

    def exploit(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> np.ndarray:
        models = one_at_a_time(counts, SmoothedModel(counts).estimate)
        if self._cumulative:
            return cumulative_team(self._reward, starts, models, T["crounds"], 1e-4, rng)
        return stepwise_team(self._reward, starts, models, NO_BONUS, T["rounds"], 1e-4, rng)
