"""A `TeamMDP` as a Gymnasium env, with one controller for the whole team."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from marls_envs.api.episode import RENDERING, Episode, checked_actions
from marls_envs.api.observations import Observer
from marls_envs.model.mdp import TeamMDP


class CentralEnv(gymnasium.Env):
    """The controller observes every agent's state, then the step, and chooses K actions.

    `observations`, `masks` and `penalty` are as in `TeamEnv`; the K masks lie end to end.
    """

    metadata = RENDERING

    def __init__(
        self,
        mdp: TeamMDP,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        penalty: float = 0.0,
    ) -> None:
        self._episode = Episode(mdp, render_mode, penalty)
        self._observer = Observer(mdp, observations, masks)
        self.mdp = mdp
        self.render_mode = render_mode
        self.observation_space = self._observer.space(mdp.n_agents)
        self.action_space = spaces.MultiDiscrete([mdp.n_actions] * mdp.n_agents)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self._episode.reset()
        return self._observer.joint(self._episode.states[0], 0), self._episode.info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        episode = self._episode
        episode.check_running()
        chosen = checked_actions(action, (self.mdp.n_agents,), self.mdp.n_actions)
        reward = episode.advance(chosen[None], self.np_random)
        seen = self._observer.joint(episode.states[0], episode.step)
        return seen, reward, not episode.running, False, episode.info()

    def action_masks(self) -> np.ndarray:
        """bool (K*A,): the actions that are worth trying now."""
        return self._observer.masks(self._episode.states[0], self._episode.step).ravel().astype(bool)

    def render(self) -> Any:
        return self._episode.render()

    def close(self) -> None:
        self._episode.close()
