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
from marls_envs.api.episode import Episode, own_info
from marls_envs.api.local_views import LOCAL
from marls_envs.api.observations import EnvOptions
from marls_envs.api.screen import RENDERING
from marls_envs.api.vector import TeamVectorEnv
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances


class TeamEnv(ParallelEnv):
    """Agents `agent_0`... observe (own state, step), and all get the team's reward.

    An episode terminates after H steps. `state()` is every agent's state, then the step.

    mdp: a model, or `Instances`, of which every reset takes another. `env.mdp` and `env.briefing` are
        then the present episode's, and `env.instance` its number. `reset(options={"instance": n})` picks one.
    declare_shared: if false, keep from learners that agents or steps share their dynamics.
    observations: `index`; a float32 vector of the same, `features` or `one_hot`; or a view of the agent's
        surroundings, `local` or `local_channels`, with which `state()` is a map of the whole. Where the
        state is hidden these show a belief, and so does `belief`, over the whole map.
    masks: observe a dict of `observation` and `action_mask`.
    penalty: taken from the reward for each breach of the rules. `info["team_reward"]` is without it.
    window: the side of a local view. By default it is at least 7, and reaches a cell past the sensors.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "marls_team_v0", "is_parallelizable": True, **RENDERING}

    def __init__(
        self,
        mdp: TeamMDP | Instances,
        render_mode: str | None = None,
        declare_shared: bool = True,
        observations: str = "index",
        masks: bool = False,
        penalty: float = 0.0,
        window: int | None = None,
    ) -> None:
        self._options = EnvOptions(observations, masks, penalty, window)
        self._episode = episode = Episode(mdp, self._options, render_mode)
        self._declare_shared = declare_shared
        self.observations, self.masks, self.penalty, self.window = self._options
        self.instances, self.render_mode = episode.instances, render_mode
        self._follow_episode()
        mdp = episode.like
        self.possible_agents = [f"agent_{agent}" for agent in range(mdp.n_agents)]
        self.agents: list[str] = []
        self.max_cycles = mdp.horizon  # for tools that read it; assigning to it changes nothing
        self.observation_spaces = {name: episode.space(1) for name in self.possible_agents}
        self.action_spaces: dict[str, Any] = {
            name: spaces.Discrete(mdp.n_actions) for name in self.possible_agents
        }
        self.state_space = episode.state_space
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
        self._episode.reset(self, seed is not None, options)
        if self.instances:
            self._follow_episode()
        self.agents = list(self.possible_agents)
        found = self._episode.simulator.infos()
        infos = {name: own_info(found, agent) for agent, name in enumerate(self.agents)}
        return dict(zip(self.agents, self._episode.each(), strict=True)), infos

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        episode = self._episode
        episode.check_running()
        reward = episode.step(self._checked(actions), self.np_random)
        over = not episode.running
        if over:
            self.agents = []
        seen, found = episode.each(), episode.simulator.infos()
        observations, rewards, terminations, truncations, infos = {}, {}, {}, {}, {}
        for agent, name in enumerate(self.possible_agents):
            observations[name], infos[name] = seen[agent], own_info(found, agent) if found else {}
            rewards[name], terminations[name], truncations[name] = reward, over, False
        return observations, rewards, terminations, truncations, infos

    def state(self) -> np.ndarray:
        return self._episode.simulator.state()[0]

    def action_masks(self) -> dict[str, np.ndarray]:
        """For each agent, int8 (A,): the actions that are worth trying now."""
        return dict(zip(self.possible_agents, self._episode.simulator.masks()[0], strict=True))

    def situations(self) -> list[GroupSituation]:
        """Where the state is hidden, what each group of agents that are in contact now knows."""
        return self._episode.simulator.situations()[0]

    def render(self) -> Any:
        return self._episode.render()

    def close(self) -> None:
        self._episode.close()

    def aec(self) -> AECEnv:
        """This env in PettingZoo's turn-taking form. The team moves once every agent has chosen."""
        return parallel_to_aec(self)

    def vector(self, num_envs: int, **options: Any) -> TeamVectorEnv:
        """`num_envs` copies, observed and paid as here. It takes `TeamVectorEnv`'s options."""
        kept = self._options._asdict()
        if options.get("observations", self.observations) not in LOCAL:
            del kept["window"]
        return TeamVectorEnv(self.instances or self.mdp, num_envs, **kept | options)

    def encoding(self, kind: str = "features") -> Encoding:
        """The vector that `observations=kind` shows for any state and step."""
        if self.instances:
            raise ValueError("states are numbered anew in every instance, so no one table encodes them")
        return Encoding.of(self.mdp, kind)

    def _follow_episode(self) -> None:
        self.mdp, self.instance = self._episode.model(0), self._episode.instance
        mdp = self.mdp
        self.briefing = (
            mdp.briefing if isinstance(mdp, HiddenProblem) else Briefing.of(mdp, self._declare_shared)
        )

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
