"""A `TeamMDP` as a Gymnasium env, with one controller for the whole team."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.episode import checked_actions
from marls_envs.api.observations import EnvOptions
from marls_envs.api.single import SingleEnv
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances


class CentralEnv(SingleEnv):
    """The controller observes every agent's state, then the step, and chooses K actions.

    The arguments are as in `TeamEnv`. The K masks lie end to end, and so do local views.
    """

    def __init__(
        self,
        mdp: TeamMDP | Instances,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        penalty: float = 0.0,
        window: int | None = None,
    ) -> None:
        super().__init__(mdp, EnvOptions(observations, masks, penalty, window), render_mode)
        self.observation_space = self._episode.space(self.mdp.n_agents)
        self.action_space = spaces.MultiDiscrete([self.mdp.n_actions] * self.mdp.n_agents)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        self._episode.check_running()
        return self._advance(checked_actions(action, (self.mdp.n_agents,), self.mdp.n_actions)[None])

    def action_masks(self) -> np.ndarray:
        """bool (K*A,): the actions that are worth trying now."""
        return self._episode.simulator.masks().ravel().astype(bool)

    def _observation(self) -> Any:
        seen = self._episode.joint()
        return {key: part[0] for key, part in seen.items()} if isinstance(seen, dict) else seen[0]

    def _info(self) -> dict[str, Any]:
        infos = self._episode.simulator.infos()
        return {key: values[0] if values.ndim > 1 else values.item() for key, values in infos.items()}
