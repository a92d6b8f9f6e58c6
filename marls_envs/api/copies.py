"""The N teams of a vector env, and three ways to move them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.api.episode import Episode
from marls_envs.api.instance_cache import InstanceCache
from marls_envs.api.observations import Observer, first_model
from marls_envs.common.kernels import kernel, prefetch
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.simulation import next_states
from marls_envs.tasks.instances import Instances


class Copies(ABC):
    """Teams in `states` (N, K) at `steps` (N,). A choice of `teams` is a boolean array (N,)."""

    def __init__(self, like: TeamMDP, n_teams: int, observer: Observer) -> None:
        self.states = np.tile(like.starts, (n_teams, 1))
        self.steps = np.zeros(n_teams, np.int64)
        self.observer = observer

    def restart(self, teams: np.ndarray, numbers: np.ndarray) -> None:
        """`numbers` has an instance for each of the chosen teams, where there are instances."""
        self.steps[teams] = 0
        self._restart(teams, numbers)
        self._arrive(teams)

    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The rewards (N,), which are 0 for teams that were not chosen."""
        rewards = self._advance(teams, actions, rng)
        self.steps += teams
        self._arrive(teams)
        return rewards

    def observations(self) -> Any:
        return self.observer.joint(self.states, self.steps)

    def state(self) -> np.ndarray:
        return self.observer.view.state(self.states, self.steps)

    def masks(self) -> np.ndarray:
        return self.observer.masks(self.states, self.steps)

    def infos(self) -> dict[str, np.ndarray]:
        return {}

    def _arrive(self, teams: np.ndarray) -> None:
        if self.observer.view.remembers:
            self.observer.view.arrive(teams, self.states, self.steps)

    @abstractmethod
    def _restart(self, teams: np.ndarray, numbers: np.ndarray) -> None: ...

    @abstractmethod
    def _advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...


class SameProblem(Copies):
    """All play one model, with any reward and any rules."""

    def __init__(self, mdp: TeamMDP, n_teams: int, observer: Observer, penalty: float) -> None:
        super().__init__(mdp, n_teams, observer)
        self._mdp = mdp
        self._referee = ConstraintMonitor.of(mdp, n_teams, penalty)
        self._draws = np.empty(self.states.shape)
        self._memory: np.ndarray | None = None
        self._in_step = True  # only a reset of some of the copies puts them out of step

    def infos(self) -> dict[str, np.ndarray]:
        return self._referee.infos(self.states, self.steps) if self._referee else {}

    def _restart(self, teams: np.ndarray, numbers: np.ndarray) -> None:
        if teams.all():
            self.states = np.tile(self._mdp.starts, (len(teams), 1))
            self._memory = self._mdp.reward.new_memory(len(teams))
        else:
            self.states[teams] = self._mdp.starts
            if self._memory is not None:
                self._memory[teams] = self._mdp.reward.new_memory(int(teams.sum()))
        if self._referee:
            self._referee.restart(teams)
        self._in_step = bool((self.steps == self.steps[0]).all())

    def _advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._in_step and teams[0]:
            return self._move(int(self.steps[0]), slice(None), actions, rng)
        rewards = np.zeros(len(teams))
        for step in np.unique(self.steps[teams]).tolist():
            group = self.steps == step
            rewards[group] = self._move(step, group, actions, rng)
        return rewards

    def _move(
        self, step: int, teams: slice | np.ndarray, actions: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Move some teams that are all at `step`, and return their rewards."""
        mdp, states, actions = self._mdp, self.states[teams], actions[teams]
        memory = None if self._memory is None else self._memory[teams]
        rewards = mdp.reward.values(step, mdp.rows(step, states, actions), memory)
        if self._memory is not None and not isinstance(teams, slice):
            self._memory[teams] = memory
        moved = next_states(mdp.dynamics, step, states, actions, rng.random(out=self._draws[: len(states)]))
        if self._referee:
            moved, rewards = self._referee.settle(step, teams, states, moved, rewards)
        self.states[teams] = moved
        return rewards


class PackedInstances(Copies):
    """Each plays an instance of its own, and one kernel moves them all."""

    def __init__(self, instances: Instances, n_teams: int, observer: Observer) -> None:
        super().__init__(like := first_model(instances), n_teams, observer)
        table = like.reward.item_table()
        assert table is not None
        self._horizon, self._n_actions = like.horizon, like.n_actions
        self._form = like.reward.n_choices, table.independent, like.reward.is_cumulative
        self._bank = InstanceCache(instances, n_teams)
        self._bank.prepare()
        self._bank.assign(np.arange(n_teams), np.full(n_teams, instances.numbers[0]))
        self._missed = np.ones((n_teams if like.reward.is_cumulative else 1, 0))
        observer.watch_bank(self._bank, self._masks)

    @staticmethod
    def can_play(mdp: TeamMDP) -> bool:
        reward = mdp.reward
        by_items = reward.item_table() is not None and reward.item_weights() is not None
        return by_items and reward.is_cumulative == (reward.new_memory(1) is not None)

    def _restart(self, teams: np.ndarray, numbers: np.ndarray) -> None:
        self._bank.assign(np.flatnonzero(teams), numbers)
        of, slots = self._bank.shelf.fields, self._bank.slots[teams]
        self.states[teams] = of.starts[slots, : self.states.shape[1]]
        if (more := of.sizes[slots, 1].max(initial=0) - self._missed.shape[1]) > 0:
            self._missed = np.pad(self._missed, ((0, 0), (0, more)), constant_values=1.0)
        if len(self._missed) == len(teams):
            self._missed[teams] = 1.0

    def _advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        of, now = self._bank.shelf.fields, (teams, self._bank.slots, self.steps, self.states, actions)
        levels = of.first_row, of.level_first, of.level_item, of.level
        rewards = _pay(*now, *self._form, of.sizes, *levels, of.weights, self._missed)
        moves = of.which, of.move_first, of.move_to, of.move_chance
        _move(*now, self._horizon, self._n_actions, of.sizes, *moves, rng.random(actions.shape))
        return rewards

    def _masks(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        horizon, n_actions = self._horizon, self._n_actions
        of, slots = self._bank.shelf.fields, self._bank.slots[:, None]
        which = of.which[
            slots, np.arange(states.shape[1]) * horizon + np.minimum(steps, horizon - 1)[:, None]
        ]
        first = (which * of.sizes[slots, 0] + states) * n_actions
        return of.masks[slots[..., None], first[..., None] + np.arange(n_actions)]


class OneByOne(Copies):
    """Each plays an instance of its own, in turn: for rules, and for rewards that are not tables of items."""

    def __init__(self, episodes: list[Episode]) -> None:
        super().__init__(episodes[0].mdp, len(episodes), episodes[0].observer)
        self._episodes = episodes

    def observations(self) -> Any:
        seen = [each.observer.joint(each.states, each.step) for each in self._episodes]
        if isinstance(seen[0], dict):
            return {key: np.concatenate([each[key] for each in seen]) for key in seen[0]}
        return np.concatenate(seen)

    def state(self) -> np.ndarray:
        return np.stack([each.state() for each in self._episodes])

    def masks(self) -> np.ndarray:
        return np.stack([each.masks() for each in self._episodes])

    def infos(self) -> dict[str, np.ndarray]:
        infos = [each.info() for each in self._episodes]
        return {key: np.array([each[key] for each in infos]) for key in infos[0]}

    def _arrive(self, teams: np.ndarray) -> None:
        self.states = np.concatenate([each.states for each in self._episodes])

    def _restart(self, teams: np.ndarray, numbers: np.ndarray) -> None:
        for team, number in zip(np.flatnonzero(teams), numbers, strict=True):
            self._episodes[team].reset(None, options={"instance": number})

    def _advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rewards = np.zeros(len(teams))
        for team in np.flatnonzero(teams):
            rewards[team] = self._episodes[team].advance(actions[team, None], rng)
        return rewards


# Each team's arrays lie far from the next one's. Looking up all the rows first lets the memory fetch many at
# once, which doubles the speed.
@kernel
def _look_up(slots: np.ndarray, rows: np.ndarray, first: np.ndarray) -> np.ndarray:
    """(N, K, 2): where each of `rows` (N, K) begins and ends in its slot."""
    spans = np.empty((*rows.shape, 2), np.uint64)
    for team, slot in enumerate(slots):
        for agent in range(rows.shape[1]):
            row = np.uint64(rows[team, agent])
            spans[team, agent, 0], spans[team, agent, 1] = first[slot, row], first[slot, row + np.uint64(1)]
    return spans


# Each agent in turn adds to an item: missed * level if the levels are chances, and otherwise whatever its
# level has over the best so far, which is 1 - missed.
@kernel
def _pay(
    teams: np.ndarray,
    slots: np.ndarray,
    steps: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    n_choices: int,
    independent: bool,
    once: bool,
    sizes: np.ndarray,
    first_row: np.ndarray,
    first: np.ndarray,
    items: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    missed: np.ndarray,
) -> np.ndarray:
    rows, rewards = np.empty_like(states), np.zeros(len(teams))
    for team, slot in enumerate(slots):
        for agent in range(states.shape[1]):
            choice = actions[team, agent] if n_choices > 1 else 0
            rows[team, agent] = first_row[slot, agent] + states[team, agent] * n_choices + choice
    spans = _look_up(slots, rows, first)
    for team, slot in enumerate(slots):
        later = min(team + 3, len(slots) - 1)
        soon, n_items = slots[later], sizes[slots[later], 1]
        prefetch(weights[soon], min(steps[later], sizes[soon, 2] - 1) * n_items, min(n_items, 128))
        for agent in range(states.shape[1]):
            begin, end = spans[later, agent, 0], spans[later, agent, 1]
            prefetch(items[soon], begin, end - begin)
            prefetch(levels[soon], begin, end - begin)
        if teams[team]:
            own, n_items, total = team if once else 0, sizes[slot, 1], 0.0
            now = np.uint64(min(steps[team], sizes[slot, 2] - 1) * n_items)
            for agent in range(states.shape[1]):
                for entry in range(spans[team, agent, 0], spans[team, agent, 1]):
                    item, level = items[slot, entry], levels[slot, entry]
                    left = missed[own, item]
                    added = left * level if independent else max(level - 1 + left, 0.0)
                    total += weights[slot, now + item] * added
                    missed[own, item] = left - added
            rewards[team] = total
            for item in range(0 if once else n_items):
                missed[0, item] = 1.0
    return rewards


@kernel
def _move(
    teams: np.ndarray,
    slots: np.ndarray,
    steps: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    horizon: int,
    n_actions: int,
    sizes: np.ndarray,
    which: np.ndarray,
    first: np.ndarray,
    to: np.ndarray,
    chances: np.ndarray,
    draws: np.ndarray,
) -> None:
    rows = np.empty_like(states)
    for team, slot in enumerate(slots):
        for agent in range(states.shape[1]):
            matrix = which[slot, agent * horizon + min(steps[team], horizon - 1)]
            rows[team, agent] = (matrix * sizes[slot, 0] + states[team, agent]) * n_actions + actions[
                team, agent
            ]
    spans = _look_up(slots, rows, first)
    for team, slot in enumerate(slots):
        for agent in range(states.shape[1] if team + 6 < len(slots) else 0):
            prefetch(chances[slots[team + 6]], spans[team + 6, agent, 0], 2)
            prefetch(to[slots[team + 6]], spans[team + 6, agent, 0], 2)
        for agent in range(states.shape[1] if teams[team] else 0):
            chosen, draw = spans[team, agent, 0], draws[team, agent]
            for entry in range(chosen, spans[team, agent, 1] - np.uint64(1)):
                draw -= chances[slot, entry]
                chosen += np.uint64(draw >= 0)
            states[team, agent] = to[slot, chosen]
