"""The compiled vector env in the form that Stable-Baselines3 expects."""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs import TeamEnv

try:
    from stable_baselines3.common.vec_env import VecEnv
except ImportError as error:
    raise ImportError(
        f"this needs Stable-Baselines3 ({error}): run pip install 'marls[baselines]'"
    ) from error


class TeamVecEnv(VecEnv):
    """Many teams as a `VecEnv`. A *stream*, one env to the trainer, is one agent or a whole team."""

    def __init__(self, env: TeamEnv, n_teams: int, by_agent: bool) -> None:
        self.teams = teams = env.vector(n_teams, autoreset_mode="Disabled")
        self._by_agent, self._horizon = by_agent, env.mdp.horizon
        self._per_team = env.mdp.n_agents if by_agent else 1
        self._returns = np.zeros(n_teams)
        self._actions = np.empty(0)
        super().__init__(
            n_teams * self._per_team,
            teams.agent_observation_space if by_agent else teams.single_observation_space,
            spaces.Discrete(env.mdp.n_actions) if by_agent else teams.single_action_space,
        )

    def reset(self) -> Any:
        asked = [options.get("instance") for options in self._options[:: self._per_team]]
        options = None if asked[0] is None else {"instance": asked}
        seen, _ = self.teams.reset(seed=self._seeds[0], options=options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return self._streams(seen)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = np.reshape(actions, (self.teams.num_envs, -1))

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        seen, rewards, ended, _, found = self.teams.step(self._actions)
        seen, infos = self._streams(seen), self._infos(found)
        self._returns += found.get("team_reward", rewards)
        if ended[0]:  # all teams keep the same time
            for stream, info in enumerate(infos):
                last = _mapped(itemgetter(stream), seen)
                episode = {"r": self._returns[stream // self._per_team], "l": self._horizon, "t": 0.0}
                # The horizon is part of the task, so a trainer must not bootstrap past it.
                info |= {"terminal_observation": last, "TimeLimit.truncated": False, "episode": episode}
            seen = self.reset()
        return seen, rewards.repeat(self._per_team).astype(np.float32), ended.repeat(self._per_team), infos

    def close(self) -> None:
        self.teams.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name) for _ in self._get_indices(indices)]
        if callable(found := getattr(self.teams, attr_name)):
            return [found for _ in self._get_indices(indices)]
        return self._chosen(self.teams.get_attr(attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise ValueError("the teams share one simulator, so none has attributes of its own to set")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            masks = self.teams.action_masks().reshape(self.num_envs, -1)
            return [masks[stream] for stream in self._get_indices(indices)]
        return self._chosen(self.teams.call(method_name, *args, **kwargs), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """It reports episodes as a `Monitor` does."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _chosen(self, by_team: Any, indices: Any) -> list[Any]:
        return [by_team[stream // self._per_team] for stream in self._get_indices(indices)]

    def _streams(self, seen: Any) -> Any:
        if not self._by_agent:
            return seen
        return _mapped(lambda part: part.reshape(-1, *part.shape[2:]), self.teams.agent_views(seen))

    def _infos(self, found: dict[str, np.ndarray]) -> list[dict[str, Any]]:
        """An info for each stream. They are empty without rules."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in found.items():
            if not key.startswith("_"):
                by_agent = self._by_agent and values.ndim > 1
                column = values.ravel() if by_agent else values.repeat(self._per_team, axis=0)
                for info, value in zip(infos, column, strict=True):
                    info[key] = value
        return infos


def _mapped(function: Callable[[np.ndarray], np.ndarray], seen: Any) -> Any:
    """`function` of an array of observations, or of each array in a dict of them."""
    return {key: function(part) for key, part in seen.items()} if isinstance(seen, dict) else function(seen)
