"""Observations of an agent's own state and the step, and of nothing else."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import Code, Encoding, with_waves
from marls_envs.api.instance_cache import Holding, InstanceCache


class View(ABC):
    """What N teams see, in `states` (N, K) at `steps`, which is (N,) or one step for all."""

    @abstractmethod
    def space(self, n_agents: int) -> spaces.Space:
        """Of one who sees for `n_agents` agents."""

    @abstractmethod
    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """(N, ...): what each team's controller sees."""

    @abstractmethod
    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        """(N, K, ...): what each agent sees, out of `joint`."""

    def each(self, states: np.ndarray, step: int) -> list[Any]:
        """What each agent sees, for one team."""
        return list(self.split(self.joint(states, step), states.shape[1])[0])

    def state_space(self, n_agents: int) -> spaces.Space:
        return self.space(n_agents)

    def state(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """(N, D), for a central critic."""
        return self.joint(states, steps)

    remembers = False
    """Whether it needs to be told of every arrival."""

    def arrive(self, teams: np.ndarray, states: np.ndarray, steps: np.ndarray | int) -> None:  # noqa: B027
        """The teams marked in `teams` (N,) have just moved, or at step 0 begun."""


class IndexView(View):
    def __init__(self, n_states: int, horizon: int) -> None:
        self._n_states, self._horizon = n_states, horizon

    def space(self, n_agents: int) -> spaces.Space:
        return spaces.MultiDiscrete([self._n_states] * n_agents + [self._horizon + 1])

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        seen = np.empty((len(states), states.shape[1] + 1), np.int64)
        seen[:, :-1] = states
        seen[:, -1] = steps
        return seen

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return _with_step(joint, n_agents, 1)

    def each(self, states: np.ndarray, step: int) -> list[Any]:
        return [np.array((state, step), np.int64) for state in states[0].tolist()]


class EncodedView(View):
    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding

    def space(self, n_agents: int) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (self._encoding.width(n_agents),), np.float32)

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return self._encoding.joint(states, steps)

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return _with_step(joint, n_agents, self._encoding.step.width)

    def each(self, states: np.ndarray, step: int) -> list[Any]:
        return list(self._encoding.each(states[0], step))


class PlaceView(View):
    """An encoding for instances, whose states are numbered differently: a place has one code in them all."""

    def __init__(self, packed: InstanceCache | Holding, n_places: int, like: Encoding) -> None:
        self._packed, self._n_places, self._like = packed, n_places, like
        self._width = self._codes(np.zeros((1, 1), np.int64)).shape[1] + like.step.width

    def space(self, n_agents: int) -> spaces.Space:
        width = n_agents * self._width - (n_agents - 1) * self._like.step.width
        return spaces.Box(-1.0, 1.0, (width,), np.float32)

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        return np.hstack([self._codes(states), self._like.step(np.broadcast_to(steps, len(states)))])

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return _with_step(joint, n_agents, self._like.step.width)

    def _codes(self, states: np.ndarray) -> np.ndarray:
        fields, slots = self._packed.shelf.fields, self._packed.slots[: len(states), None]
        if self._like.state.table is None:
            return Code(self._n_places)(fields.places[slots, states]).reshape(len(states), -1)
        positions = fields.positions[slots[..., None], 2 * states[..., None] + [1, 0]]
        return with_waves(positions.reshape(-1, 2), self._n_places).reshape(len(states), -1)


def _with_step(joint: np.ndarray, n_agents: int, width: int) -> np.ndarray:
    """Each agent's part of `joint`, followed by its last `width` entries."""
    own = joint[:, :-width].reshape(len(joint), n_agents, -1)
    return np.concatenate([own, np.broadcast_to(joint[:, None, -width:], (*own.shape[:2], width))], axis=2)
