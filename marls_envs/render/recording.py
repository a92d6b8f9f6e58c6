"""One run of a team, kept so that any moment of it can be drawn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.number_format import figure, percent
from marls_envs.common.validation import as_indices
from marls_envs.model.facility.service import has_service, service_of
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.objective import Objective
from marls_envs.model.reach import weights_in_sight
from marls_envs.model.reward import ItemTable


@dataclass(frozen=True, eq=False)
class Moment:
    """What there is to draw at one step.

    trail: (T, K), the places so far; empty before a one-shot placement.
    weights, seen: (M,), each item's weight now, and the chance that it has been detected so far.
    owner: (M,), the agent that covers each item best now, -1 for none, or K + n for existing site n.
    status: how well the team is doing, in words.
    """

    step: int
    trail: np.ndarray
    weights: np.ndarray
    seen: np.ndarray
    owner: np.ndarray
    status: str


class Recording:
    """The states and actions of a run. Adding to it is cheap: the work is left to `moment`."""

    def __init__(self, mdp: TeamMDP, states: ArrayLike) -> None:
        self._mdp = mdp
        self._states = [self._checked(states, "states", mdp.n_states)]
        self._actions: list[np.ndarray] = []
        self._unseen = np.ones(mdp.reward.n_items or 0)
        self._counted = 0
        self._earned = 0.0

    def add(self, states: ArrayLike, actions: ArrayLike) -> None:
        """The team took `actions` (K,), and is now in `states` (K,)."""
        taken = self._checked(actions, "actions", self._mdp.n_actions)
        self._states.append(self._checked(states, "states", self._mdp.n_states))
        self._actions.append(taken)

    def owner(self) -> np.ndarray:
        """`moment().owner`, at less cost on a long run."""
        mdp, table = self._mdp, self._table
        if table is None or has_service(mdp.scene, mdp.reward) or (mdp.scene and mdp.scene.one_shot):
            return self.moment().owner
        return self._view(table, len(self._actions))[1]

    def moment(self) -> Moment:
        mdp, scene, reward, step = self._mdp, self._mdp.scene, self._mdp.reward, len(self._actions)
        places = self._actions[-1:] if scene is not None and scene.one_shot else self._states
        trail = np.array(places, np.int64).reshape(-1, mdp.n_agents)
        by_step = reward.item_weights()
        if by_step is None:
            return Moment(step, trail, np.zeros(0), np.zeros(0), np.zeros(0, np.int64), "")
        weights = by_step[min(step, mdp.horizon - 1)]
        if has_service(scene, reward):
            return self._service(step, trail, weights)
        table = self._table
        if table is None or not len(trail):
            return Moment(step, trail, weights, np.zeros(len(weights)), np.full(len(weights), -1), "")
        for earlier in range(self._counted, step):
            for _, in_view, chance in self._sensed(table, earlier):
                self._earned += by_step[earlier, in_view] @ (self._unseen[in_view] * chance)
                self._unseen[in_view] *= 1 - chance
        self._counted = step
        missed, owner = self._view(table, 0 if scene is not None and scene.one_shot else step)
        found = self._unseen * (1 - missed)
        if step >= mdp.horizon:  # the last state earns nothing
            found[:] = 0
        status = ""
        if self._objective.once:
            share = (self._earned + weights @ found) / self._total
            status = f"{percent(share, decimals=0)} {mdp.wording.found}"
        elif table.independent:
            in_sight = self._in_sight[min(step, mdp.horizon - 1)].sum()
            status = _covered(weights @ (1 - missed) / (in_sight or 1))
        return Moment(step, trail, weights, 1 - self._unseen + found, owner, status)

    @cached_property
    def _table(self) -> ItemTable | None:
        return self._mdp.reward.item_table()

    @cached_property
    def _objective(self) -> Objective:
        return self._mdp.objective

    @cached_property
    def _total(self) -> float:
        return float(self._in_sight.max(axis=0).sum()) or 1.0

    @cached_property
    def _in_sight(self) -> np.ndarray:
        weights = weights_in_sight(self._mdp)
        assert weights is not None
        return weights

    def _view(self, table: ItemTable, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The chance (M,) that every agent misses each item at a step, and who sees it best (M,)."""
        count = len(self._unseen)
        missed, best, owner = np.ones(count), np.zeros(count), np.full(count, -1)
        for agent, in_view, chance in self._sensed(table, step):
            missed[in_view] *= 1 - chance
            owner[in_view[chance > best[in_view]]] = agent
            best[in_view] = np.maximum(best[in_view], chance)
        return missed, owner

    def _sensed(self, table: ItemTable, step: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        states = self._states[step]
        actions = self._actions[step] if step < len(self._actions) else np.zeros_like(states)
        return sensed(table, self._mdp.rows(min(step, self._mdp.horizon - 1), states, actions))

    def _service(self, step: int, trail: np.ndarray, weights: np.ndarray) -> Moment:
        scene, objective = self._mdp.scene, self._objective
        assert scene is not None
        _, facility, distance = service_of(scene, trail[-1:].ravel())
        served = facility >= 0
        if not len(trail):
            owner = np.where(served, facility + self._mdp.n_agents, -1)
            return Moment(step, trail, weights, served.astype(float), owner, "")
        levels = objective.levels(distance) if objective.serving else np.where(served, distance, 0)
        level = weights @ levels / (weights.sum() or 1)
        if objective.serving and not objective.minimise:
            status = _covered(level)
        elif weights[~served].any():
            status = "some unserved"
        else:
            status = f"mean distance {figure(level)}{scene.distance_suffix}"
        return Moment(step, trail, weights, served.astype(float), facility, status)

    def _checked(self, values: ArrayLike, name: str, size: int) -> np.ndarray:
        if np.shape(values) != (self._mdp.n_agents,):
            raise ValueError(
                f"{name} has shape {np.shape(values)}, but there are {self._mdp.n_agents} agents"
            )
        return as_indices(values, name, size).astype(np.int64)


def replay(mdp: TeamMDP, states: np.ndarray, actions: np.ndarray) -> Iterator[Recording]:
    """One recording of `states` and `actions` (H, K), as it stands at each step."""
    recording = Recording(mdp, states[0])
    if mdp.scene is not None and mdp.scene.one_shot:
        recording.add(states[0], actions[0])
    yield recording
    for reached, taken in zip(states[1:], actions, strict=False):
        recording.add(reached, taken)
        yield recording


def sensed(table: ItemTable, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each agent that is present in the reward's `rows` (K,): the items in view, and their chances."""
    indptr, items, chances = table.levels
    for agent, row in enumerate(rows.tolist()):
        if row >= 0:
            first, last = indptr[table.first_row[agent] + row :][:2]
            yield agent, items[first:last], chances[first:last]


def _covered(share: float) -> str:
    return f"{percent(share, decimals=0)} covered"
