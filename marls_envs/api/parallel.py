"""A `TeamMDP` as a PettingZoo `ParallelEnv`."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import parallel_to_aec

from marls_envs.api.briefing import Briefing
from marls_envs.api.encoding import Encoding
from marls_envs.api.episode import RENDERING, Episode
from marls_envs.api.observations import Observer
from marls_envs.api.vector import TeamVectorEnv
from marls_envs.model.mdp import TeamMDP


class TeamEnv(ParallelEnv):
    """Agents `agent_0`... observe (own state, step), and all get the team's reward.

    An episode terminates after H steps. `state()` is every agent's state, then the step.

    declare_shared: if false, keep from learners that agents or steps share their dynamics.
    observations: `index`, or a float32 vector: `features` or `one_hot`.
    masks: observe a dict of `observation` and `action_mask`.
    penalty: taken from the reward for each breach of the rules. `info["team_reward"]` is without it.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "marls_team_v0", "is_parallelizable": True, **RENDERING}

    def __init__(
        self,
        mdp: TeamMDP,
        render_mode: str | None = None,
        declare_shared: bool = True,
        observations: str = "index",
        masks: bool = False,
        penalty: float = 0.0,
    ) -> None:
        self._episode = Episode(mdp, render_mode, penalty)
        self._observer = Observer(mdp, observations, masks)
        self._options: dict[str, Any] = {"observations": observations, "masks": masks, "penalty": penalty}
        self.penalty = penalty
        self.mdp = mdp
        self.render_mode = render_mode
        shared = mdp.dynamics.same_for_all_agents, mdp.dynamics.same_at_all_steps
        by_agents, by_steps = (declare_shared and flag for flag in shared)
        places = mdp.scene.place_xy if mdp.scene else None
        self.briefing = Briefing(mdp.sizes, mdp.reward, by_agents, by_steps, mdp.rules, places)
        self.possible_agents = [f"agent_{agent}" for agent in range(mdp.n_agents)]
        self.agents: list[str] = []
        self.max_cycles = mdp.horizon  # for tools that read it; assigning to it changes nothing
        self.observation_spaces = {name: self._observer.space(1) for name in self.possible_agents}
        self.action_spaces: dict[str, Any] = {
            name: spaces.Discrete(mdp.n_actions) for name in self.possible_agents
        }
        self.state_space = self._observer.space(mdp.n_agents, masks=False)
        self._actions = np.zeros((1, mdp.n_agents), np.int64)

    @cached_property
    def np_random(self) -> np.random.Generator:
        """Made on first use, so that copies of a new, unseeded env do not share one stream."""
        return np.random.default_rng()

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict]]:
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        self._episode.reset()
        seen = self._observer.each(self._episode.states[0], 0)
        infos = self._episode.own_infos()
        return dict(zip(self.agents, seen, strict=True)), dict(zip(self.agents, infos, strict=True))

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        episode = self._episode
        episode.check_running()
        reward = episode.advance(self._checked(actions), self.np_random)
        over = not episode.running
        if over:
            self.agents = []
        seen = self._observer.each(episode.states[0], episode.step)
        observations, rewards, terminations, truncations = {}, {}, {}, {}
        infos: dict[str, dict] = {}
        for agent, name in enumerate(self.possible_agents):
            observations[name] = seen[agent]
            rewards[name] = reward
            terminations[name] = over
            truncations[name] = False
            infos[name] = {}
        if episode.referee:
            infos = dict(zip(self.possible_agents, episode.own_infos(), strict=True))
        return observations, rewards, terminations, truncations, infos

    def state(self) -> np.ndarray:
        return self._observer.state(self._episode.states[0], self._episode.step)

    def action_masks(self) -> dict[str, np.ndarray]:
        """For each agent, int8 (A,): the actions that are worth trying now."""
        masks = self._observer.masks(self._episode.states[0], self._episode.step)
        return dict(zip(self.possible_agents, masks, strict=True))

    def render(self) -> Any:
        return self._episode.render()

    def close(self) -> None:
        self._episode.close()

    def aec(self) -> AECEnv:
        """This env in PettingZoo's turn-taking form. The team moves once every agent has chosen."""
        return parallel_to_aec(self)

    def vector(self, num_envs: int, **options: Any) -> TeamVectorEnv:
        """`num_envs` copies, observed and paid as here. It takes `TeamVectorEnv`'s options."""
        return TeamVectorEnv(self.mdp, num_envs, **self._options | options)

    def encoding(self, kind: str = "features") -> Encoding:
        """The vector that `observations=kind` shows for any state and step."""
        return Encoding.of(self.mdp, kind)

    def _checked(self, actions: dict[str, Any]) -> np.ndarray:
        """(1, K), in range: the kernels do not check."""
        chosen, n_actions = self._actions, self.mdp.n_actions
        for agent, name in enumerate(self.possible_agents):
            try:
                action = operator.index(actions[name])
            except (LookupError, TypeError):
                raise ValueError(_complaint(actions, name)) from None
            if not 0 <= action < n_actions:
                raise ValueError(f"the action of {name} is {action}; it must lie in 0..{n_actions - 1}")
            chosen[0, agent] = action
        return chosen


def _complaint(actions: Any, name: str) -> str:
    if not isinstance(actions, Mapping):
        return f"actions must be a dict with an entry for each agent, not {actions!r}"
    if name not in actions:
        return f"there is no action for {name}"
    return f"the action of {name} must be a whole number, not {actions[name]!r}"
