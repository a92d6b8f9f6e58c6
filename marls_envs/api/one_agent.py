"""A `TeamMDP` as a Gymnasium env for one agent, whose team-mates follow fixed policies."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from marls_envs.api.episode import RENDERING, Episode, checked_actions
from marls_envs.api.observations import Observer
from marls_envs.common.validation import as_indices
from marls_envs.model.mdp import TeamMDP


class OneAgentEnv(gymnasium.Env):
    """`agent` observes (own state, step), and gets the team's reward.

    teammates: a `Plan`, a `Policy` or actions (K, H, S), in which the agent's own table is ignored.
        By default they always take action 0, which in the moving tasks is to stay.
    `observations`, `masks` and `penalty` are as in `TeamEnv`.
    """

    metadata = RENDERING

    def __init__(
        self,
        mdp: TeamMDP,
        agent: int = 0,
        teammates: Any = None,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        penalty: float = 0.0,
    ) -> None:
        self._episode = Episode(mdp, render_mode, penalty)
        self._observer = Observer(mdp, observations, masks)
        if not isinstance(agent, int | np.integer) or not 0 <= agent < mdp.n_agents:
            raise ValueError(f"agent must be a whole number in 0..{mdp.n_agents - 1}, not {agent!r}")
        self.mdp = mdp
        self.agent = int(agent)
        self.render_mode = render_mode
        self.observation_space = self._observer.space(1)
        self.action_space = spaces.Discrete(mdp.n_actions)
        self._tables = None if teammates is None else _tables(teammates, mdp)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self._episode.reset()
        return self._observation(), self._info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        episode = self._episode
        episode.check_running()
        actions = np.zeros_like(episode.states)
        if self._tables is not None:
            actions[0] = self._tables[np.arange(self.mdp.n_agents), episode.step, episode.states[0]]
        actions[0, self.agent] = checked_actions(action, (), self.mdp.n_actions)
        reward = episode.advance(actions, self.np_random)
        return self._observation(), reward, not episode.running, False, self._info()

    def action_masks(self) -> np.ndarray:
        """bool (A,): the actions that are worth trying now."""
        return self._observer.masks(self._episode.states[0], self._episode.step)[self.agent].astype(bool)

    def render(self) -> Any:
        return self._episode.render()

    def close(self) -> None:
        self._episode.close()

    def _info(self) -> dict[str, Any]:
        return self._episode.own_infos()[self.agent] if self._episode.referee else {}

    def _observation(self) -> Any:
        return self._observer.each(self._episode.states[0], self._episode.step)[self.agent]


def _tables(teammates: Any, mdp: TeamMDP) -> np.ndarray:
    """A private copy (K, H, S). Plans and policies live in `marls_agents`, so they are known by attribute."""
    policy = getattr(teammates, "policy", teammates)
    tables = np.asarray(getattr(policy, "actions", policy))
    if tables.shape != (wanted := mdp.sizes[:3]):
        raise ValueError(f"teammates has shape {tables.shape}, but the problem has (K, H, S) = {wanted}")
    return as_indices(tables, "teammates", mdp.n_actions).astype(np.min_scalar_type(mdp.n_actions))
