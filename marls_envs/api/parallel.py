"""A `TeamMDP` as a PettingZoo `ParallelEnv`."""

from __future__ import annotations

import operator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from marls_envs.model.mdp import TeamMDP
from marls_envs.model.simulation import next_states
from marls_envs.rewards.base import Reward, Sizes


class Briefing(NamedTuple):
    """All that a learner may know in advance: never the transitions themselves."""

    sizes: Sizes
    reward: Reward
    same_for_all_agents: bool
    same_at_all_steps: bool


class TeamEnv(ParallelEnv):
    """Agents `agent_0`... observe (own state, step), and all get the team's reward.

    An episode terminates after H steps. `state()` is every agent's state, then the step.
    `declare_shared=False` keeps from learners that agents or steps share their dynamics.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "marls_team_v0",
        "render_modes": [],
        "is_parallelizable": True,
    }

    def __init__(self, mdp: TeamMDP, render_mode: str | None = None, declare_shared: bool = True) -> None:
        if not isinstance(mdp, TeamMDP):
            raise ValueError(f"TeamEnv needs a TeamMDP, not {mdp!r}")
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise ValueError(
                f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}"
            )
        self.mdp = mdp
        self.render_mode = render_mode
        shared = mdp.dynamics.same_for_all_agents, mdp.dynamics.same_at_all_steps
        self.briefing = Briefing(mdp.sizes, mdp.reward, *(declare_shared and flag for flag in shared))
        self.possible_agents = [f"agent_{agent}" for agent in range(mdp.n_agents)]
        self.agents: list[str] = []
        self.max_cycles = mdp.horizon  # for tools that read it; assigning to it changes nothing
        self.observation_spaces = {
            name: spaces.MultiDiscrete([mdp.n_states, mdp.horizon + 1]) for name in self.possible_agents
        }
        self.action_spaces: dict[str, Any] = {
            name: spaces.Discrete(mdp.n_actions) for name in self.possible_agents
        }
        self.state_space = spaces.MultiDiscrete([mdp.n_states] * mdp.n_agents + [mdp.horizon + 1])
        self.np_random = np.random.default_rng()
        self._states = mdp.starts[None].copy()
        self._step = 0
        self._memory: np.ndarray | None = None

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict]]:
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        self._states = self.mdp.starts[None].copy()
        self._step = 0
        self._memory = self.mdp.reward.new_memory(1)
        return self._observations(), {name: {} for name in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ValueError("the episode is over, or has not begun: call reset()")
        mdp, names = self.mdp, self.possible_agents
        chosen = self._checked(actions)
        reward = mdp.reward.values(self._step, mdp.reward.rows(self._states, chosen), self._memory).item()
        self._states = next_states(
            mdp.dynamics, self._step, self._states, chosen, self.np_random.random(chosen.shape)
        )
        self._step += 1
        over = self._step == mdp.horizon
        if over:
            self.agents = []
        return (
            self._observations(),
            dict.fromkeys(names, reward),
            dict.fromkeys(names, over),
            dict.fromkeys(names, False),
            {name: {} for name in names},
        )

    def state(self) -> np.ndarray:
        return np.append(self._states[0], self._step)

    def _observations(self) -> dict[str, np.ndarray]:
        table = np.empty((len(self.possible_agents), 2), np.int64)
        table[:, 0] = self._states
        table[:, 1] = self._step
        return {name: table[agent] for agent, name in enumerate(self.possible_agents)}

    def _checked(self, actions: dict[str, Any]) -> np.ndarray:
        """(1, K), in range: the kernels do not check."""
        chosen = []
        for name in self.possible_agents:
            try:
                action = operator.index(actions[name])
            except KeyError:
                raise ValueError(f"there is no action for {name}") from None
            except TypeError:
                raise ValueError(
                    f"the action of {name} must be a whole number, not {actions[name]!r}"
                ) from None
            if not 0 <= action < self.mdp.n_actions:
                raise ValueError(
                    f"the action of {name} is {action}; it must lie in 0..{self.mdp.n_actions - 1}"
                )
            chosen.append(action)
        return np.array([chosen], np.int64)
