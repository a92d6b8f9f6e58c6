"""The control for UCB-GVI's exploration: its model and its planner, fed with random episodes."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from marls_agents.learners.arguments import checked_episodes
from marls_agents.learners.ucb_gvi.episodes import briefing_of, play, read_states
from marls_agents.learners.ucb_gvi.learner import UCBGVI
from marls_agents.policy import Policy
from marls_envs import Briefing


class RandomLogs:
    """Plays uniformly random actions, and gives each episode to the `observe` of `planner`, a `UCBGVI`.

    It is given what `UCBGVI(env, reward=reward)` is, so the two differ only in how they explore.
    """

    def __init__(self, env: Any, seed: int | None = 0, *, reward: str = "known", **settings: Any) -> None:
        if isinstance(env, Briefing):
            raise ValueError("random episodes need an env to act in, and not only a briefing")
        self.env, self.planner = env, UCBGVI(env, seed, reward=reward, **settings)
        self.given, self.episodes = self.planner.given, 0

    @property
    def policy(self) -> Policy:
        return self.planner.policy

    def learn(self, episodes: int) -> Self:
        """Play that many more episodes."""
        env, sizes = self.env, briefing_of(self.env).sizes
        for _ in range(checked_episodes(episodes)):
            rng = np.random.default_rng([self.episodes, self.planner.seed])
            observations, _ = env.reset(seed=int(rng.integers(2**32)))
            starts = read_states(observations, env.possible_agents, 0, sizes)
            table = np.broadcast_to(rng.integers(sizes.n_actions, size=(*sizes[:2], 1)), sizes[:3])
            states, actions, rewards, _ = play(env, starts, table, sizes)
            self.planner.observe(states, actions, rewards=rewards)
            self.episodes += 1
        return self
