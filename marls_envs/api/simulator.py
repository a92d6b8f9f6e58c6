"""Simulators, which move N teams through their episodes. Every form of the environment plays one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.api.masks import ActionMasks
from marls_envs.api.own_views import TeamView
from marls_envs.api.packing import PackedTeams
from marls_envs.api.sightings import Sensed
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.simulation import next_states
from marls_envs.tasks.instances import Instances

_ALL = slice(None)
THE_TEAM = np.ones(1, bool)
"""The choice of `teams` where there is only one."""


class Simulator(ABC):
    """N teams in `states` (N, K) at `steps` (N,), which they see through `view`.

    A choice of `teams` is a boolean array (N,). The first restart must choose them all.
    """

    def __init__(self, starts: np.ndarray, n_teams: int, view: TeamView) -> None:
        self.states, self.steps = np.tile(starts, (n_teams, 1)), np.zeros(n_teams, np.int64)
        self.view = view
        self._monitor: ConstraintMonitor | None = None

    @abstractmethod
    def restart(self, teams: np.ndarray, numbers: Any) -> None:
        """Begin new episodes, with instances on those that `numbers` gives, one for each chosen team."""

    @abstractmethod
    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Take checked `actions` (N, K). The rewards (N,) are less any penalty, and 0 for the other teams."""

    @abstractmethod
    def masks(self) -> np.ndarray:
        """int8 (N, K, A): the actions that are worth trying now."""

    def sensed(self, actions: np.ndarray) -> Sensed:
        """What the teams' next step will pay for, if they take `actions` (N, K)."""
        raise ValueError("this reward is not a table of weighted items")

    def draw_keys(self, teams: np.ndarray, env: Any) -> None:  # noqa: B027
        """Before a restart, draw from `env.np_random` whatever it needs."""

    def situations(self) -> list[list[GroupSituation]]:
        """For each team, what each group of agents that are in contact knows."""
        raise ValueError("only a task with a hidden state has beliefs: this one's model is in env.mdp")

    def shown(self, team: int) -> Any:
        """What a viewer needs to draw a team's present step."""
        return self.states[team].copy()

    def state_space(self) -> spaces.Space:
        return self.view.state_space(self.states.shape[1])

    def infos(self) -> dict[str, np.ndarray]:
        """Fresh arrays, (N,) for the team and (N, K) by agent."""
        return self._monitor.infos(self.states, self.steps) if self._monitor else {}

    def observations(self) -> np.ndarray:
        return self.view.joint(self.states, self.steps)

    def of_one_team(self) -> Simulator:
        """Where there is one team, the simulator that plays it until the next restart."""
        return self

    def state(self) -> np.ndarray:
        return self.view.state(self.states, self.steps)


class ModelSimulator(Simulator):
    """All the teams play one model, with any reward and any rules."""

    def __init__(self, mdp: TeamMDP, n_teams: int, view: TeamView, penalty: float) -> None:
        super().__init__(mdp.starts, n_teams, view)
        self._mdp, self._masks = mdp, ActionMasks(mdp)
        self._monitor = ConstraintMonitor.of(mdp, n_teams, penalty)
        self._draws = np.empty(self.states.shape)
        self._memory: np.ndarray | None = None
        self._in_step = True  # only a restart of some of the teams puts them out of step

    def restart(self, teams: np.ndarray, numbers: Any) -> None:
        count = int(np.count_nonzero(teams))
        chosen, memory = _ALL if count == len(teams) else teams, self._mdp.reward.new_memory(count)
        self.states[chosen], self.steps[chosen] = self._mdp.starts, 0
        if chosen is _ALL:
            self._memory = memory
        elif self._memory is not None:
            self._memory[chosen] = memory
        if self._monitor:
            self._monitor.restart(teams, self._mdp.homes, self._mdp.depots, self._mdp.last_steps)
            self._monitor.judge(teams, self.steps, self.states, self.states, self._positions())
        self._in_step = chosen is _ALL or not self.steps.any()
        self.view.arrive(teams, self.states, self.steps)

    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        before = self.states.copy() if self._monitor else self.states
        if self._in_step and teams[0]:
            step = self.steps.item(0)
            self.states, rewards = self._move(step, _ALL, self.states, actions, rng.random(out=self._draws))
            self.steps.fill(step + 1)
        else:
            rewards = np.zeros(len(teams))
            for step in np.unique(self.steps[teams]).tolist():
                group = self.steps == step
                states, chosen = self.states[group], actions[group]
                self.states[group], rewards[group] = self._move(
                    step, group, states, chosen, rng.random(states.shape)
                )
            self.steps += teams
        if self._monitor:
            rewards = self._monitor.judge(teams, self.steps, before, self.states, self._positions(), rewards)
        self.view.arrive(teams, self.states, self.steps)
        return rewards

    def masks(self) -> np.ndarray:
        return self._masks(self.states, self.steps)

    def sensed(self, actions: np.ndarray) -> Sensed:
        return Sensed.by_table(self._mdp.reward, self._packed, self.states, self.steps, actions)

    @cached_property
    def _packed(self) -> PackedTeams:
        return PackedTeams.of(self._mdp, len(self.steps))

    def _move(
        self, step: int, teams: slice | np.ndarray, states: np.ndarray, actions: np.ndarray, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next states (n, K) and the rewards (n,) of some teams that are all at `step`."""
        mdp, memory = self._mdp, None if self._memory is None else self._memory[teams]
        rewards = mdp.reward.values(step, mdp.rows(step, states, actions), memory)
        if self._memory is not None and teams is not _ALL:
            self._memory[teams] = memory
        moved = next_states(mdp.dynamics, step, states, actions, draws)
        return np.where(step < mdp.last_steps, moved, states) if self._monitor else moved, rewards

    def _positions(self) -> np.ndarray | None:
        scene = self._mdp.scene
        if not self._mdp.rules.separation or scene is None or scene.place_xy is None:
            return None
        return scene.place_xy[self.states].astype(float, copy=False)


class InstanceSimulator(Simulator):
    """Each team plays an instance of its own, in turn, in the simulator that `build` makes for its model."""

    def __init__(self, instances: Instances, build: Callable[[Any], Simulator], n_teams: int) -> None:
        self._instances, self._build = instances, build
        self._teams = [build(instances[instances.numbers[0]])] * n_teams
        super().__init__(self._teams[0].states, n_teams, self._teams[0].view)

    def restart(self, teams: np.ndarray, numbers: Any) -> None:
        for team, number in zip(teams.nonzero()[0].tolist(), numbers.tolist(), strict=True):
            self._teams[team] = own = self._build(self._instances[number])
            own.restart(THE_TEAM, None)
            self.states[team], self.steps[team] = own.states, 0

    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rewards = np.zeros(len(teams))
        for team in teams.nonzero()[0].tolist():
            own = self._teams[team]
            rewards[team] = own.advance(THE_TEAM, actions[team, None], rng).item()
            self.states[team], self.steps[team] = own.states[0], own.steps.item()
        return rewards

    def masks(self) -> np.ndarray:
        return np.concatenate([each.masks() for each in self._teams])

    def infos(self) -> dict[str, np.ndarray]:
        infos = [each.infos() for each in self._teams]
        return {key: np.concatenate([each[key] for each in infos]) for key in infos[0]}

    def observations(self) -> np.ndarray:
        return np.concatenate([each.observations() for each in self._teams])

    def of_one_team(self) -> Simulator:
        return self._teams[0]

    def state(self) -> np.ndarray:
        return np.concatenate([each.state() for each in self._teams])
