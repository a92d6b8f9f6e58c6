"""The team MDP.

K agents share S states and A actions for H steps, numbered from 0. Agent i moves by its own
P[i, h], whatever the others do. At every step, the first included, the team earns
f({(s_i, a_i)}) in [0, 1], with f monotone and submodular. M counts the items of a reward.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.limits import check_problem_size, check_working_tables
from marls_envs.common.spelling import option
from marls_envs.common.validation import as_indices
from marls_envs.common.wording import agent_numbers
from marls_envs.model.dynamics import count_states, read_dynamics
from marls_envs.model.objective import Objective
from marls_envs.model.reward import Reward, Sizes
from marls_envs.model.rules import Rules
from marls_envs.model.scene import Scene
from marls_envs.model.wording import Wording, wording_for


class TeamMDP:
    """A finite-horizon problem for a team. Treat it as immutable: planners cache work on it.

    transitions: dense (S,A,S), (K,S,A,S) or (K,H,S,A,S); or scipy.sparse (S*A, S), row s*A+a,
        alone or in lists by agent, then step.
    starts: (K,), each agent's first state.
    scene: the geometry of a built-in task, for drawing and export.
    rules: what every plan must keep to.
    """

    origin: Mapping[str, Any] = {}
    """No part of the model: `details` for its plans to take over, such as the warnings from building it."""

    def __init__(
        self,
        transitions: Any,
        starts: ArrayLike,
        horizon: int,
        reward: Reward,
        scene: Scene | None = None,
        rules: Rules | None = None,
    ) -> None:
        if not isinstance(reward, Reward):
            raise ValueError(f"reward must be a Reward, not {reward!r}; wrap a function in SetFunction(f)")
        if np.ndim(starts) != 1:
            raise ValueError(f"starts must list one state for each agent, not have shape {np.shape(starts)}")
        if np.size(starts) == 0:
            raise ValueError("starts is empty: a team needs at least one agent")
        self.n_agents = int(np.size(starts))
        self.n_states = count_states(transitions)
        check_problem_size(self.n_agents, horizon, self.n_states, reward.n_items or 1, once=True)
        self.horizon = int(horizon)
        self.starts = as_indices(starts, "starts", self.n_states).astype(np.int64)
        self.dynamics = read_dynamics(transitions, self.n_agents, self.horizon)
        self.n_actions = self.dynamics.n_actions
        self.reward = reward.fitted(self.sizes)
        if self.reward.varies_by_step or not self.reward.is_cumulative:
            check_working_tables(self.n_agents, self.horizon, self.n_states, reward.n_items or 1)
        self.scene = scene
        self.rules = (Rules() if rules is None else rules).fitted(self.sizes)
        if self.rules.separation and (scene is None or scene.place_xy is None):
            raise ValueError(
                f"these places have no coordinates to keep apart by: {option('separation', 0)} keeps agents "
                "from sharing or swapping places"
            )
        self.last_steps = self.rules.last_steps(self.sizes)
        """(K,): the last step at which each agent earns."""
        self.depots = self.starts if self.rules.depots is None else self.rules.depots

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.n_agents, self.horizon, self.n_states, self.n_actions)

    @property
    def wording(self) -> Wording:
        scene = self.scene
        return Wording() if scene is None else scene.wording or wording_for(scene.task)

    @property
    def objective(self) -> Objective:
        """The value in the user's units. It sums the weights, so a loop should keep it."""
        return Objective.of(self.reward, self.scene, self.wording)

    @property
    def homes(self) -> np.ndarray:
        """(K,): each agent's end, or without ends its depot."""
        return self.depots if self.rules.ends is None else self.rules.ends

    @property
    def agent_numbers(self) -> list[int]:
        """What users call the agents. A number is an agent's index, until others are lost."""
        return agent_numbers(self.n_agents, self.origin.get("lost", ()))

    @property
    def keeps_apart(self) -> bool:
        """Whether there is a separation, and more than one agent to keep it."""
        return self.rules.separation is not None and self.n_agents > 1

    def rows(self, step: int, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The reward's rows (..., K) for a team. An agent that is past its deadline is absent."""
        rows = self.reward.rows(states, actions)
        return rows if self.rules.deadlines is None else np.where(step <= self.last_steps, rows, -1)

    def alike_agents(self) -> list[list[int]]:
        """Groups that differ only in where they start. One sweep serves a whole group."""
        groups: dict[tuple[int, bytes, Any], list[int]] = {}
        for agent in range(self.n_agents):
            traits = self.reward.kind(agent), self.dynamics.which[agent].tobytes(), self.rules.kind(agent)
            groups.setdefault(traits, []).append(agent)
        return list(groups.values())

    def replace(self, **changes: Any) -> TeamMDP:
        """A copy with other arguments of the constructor. Every copy is made here, so none drops a field."""
        if "horizon" in changes and "transitions" not in changes:
            check_problem_size(self.n_agents, changes["horizon"], self.n_states, once=True)
            changes["transitions"] = self.dynamics.lasting(changes["horizon"])
        kept = {name: getattr(self, name) for name in _ARGUMENTS if name != "transitions"}
        copy = TeamMDP(**{"transitions": self.dynamics, **kept, **changes})
        copy.origin = self.origin
        return copy

    def subteam(self, agents: Sequence[int]) -> TeamMDP:
        """The same problem, on the same scale, for some of the agents."""
        chosen = as_indices(list(agents), "agents", self.n_agents)
        scene = self.scene
        if scene is not None and scene.radius is not None:
            scene = replace(scene, radius=scene.radius[chosen])
        dynamics = replace(self.dynamics, which=self.dynamics.which[chosen])
        return self.replace(
            transitions=dynamics,
            starts=self.starts[chosen],
            reward=self.reward.subteam(chosen),
            scene=scene,
            rules=self.rules.subteam(chosen),
        )

    def __repr__(self) -> str:
        return "TeamMDP(K={}, H={}, S={}, A={}, reward={})".format(*self.sizes, type(self.reward).__name__)


_ARGUMENTS = tuple(inspect.signature(TeamMDP).parameters)
