"""What the two Gymnasium envs of one team have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import gymnasium
import numpy as np

from marls_envs.api.episode import Episode
from marls_envs.api.observations import EnvOptions, Problem
from marls_envs.api.screen import RENDERING


class SingleEnv(gymnasium.Env, ABC):
    metadata = RENDERING

    def __init__(self, problem: Problem, options: EnvOptions, render_mode: str | None) -> None:
        self._episode = episode = Episode(problem, options, render_mode)
        self.mdp, self.instances, self.instance = episode.like, episode.instances, episode.instance
        self.observations, self.masks, self.penalty, self.window = options
        self.render_mode, self.state_space = render_mode, episode.state_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self._episode.reset(self, seed is not None, options)
        self.mdp, self.instance = self._episode.model(0), self._episode.instance
        return self._observation(), self._info()

    def state(self) -> np.ndarray:
        """As `TeamEnv.state`, for a central critic."""
        return self._episode.simulator.state()[0]

    def render(self) -> Any:
        return self._episode.render()

    def close(self) -> None:
        self._episode.close()

    def _advance(self, actions: np.ndarray) -> tuple[Any, float, bool, bool, dict]:
        reward = self._episode.step(actions, self.np_random)
        return self._observation(), reward, not self._episode.running, False, self._info()

    @abstractmethod
    def _observation(self) -> Any: ...

    @abstractmethod
    def _info(self) -> dict[str, Any]: ...
