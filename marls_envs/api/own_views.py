"""Observations of an agent's own state and the step, and of nothing else."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import Code, Encoding, with_waves
from marls_envs.api.packing import PackedTeams


class TeamView(ABC):
    """What N teams see, in `states` (N, K) at `steps` (N,)."""

    @abstractmethod
    def space(self, n_agents: int) -> spaces.Space:
        """Of one who sees for `n_agents` agents."""

    @abstractmethod
    def joint(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(N, ...): what each team's controller sees."""

    @abstractmethod
    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        """(N, K, ...): what each agent sees, out of `joint`."""

    def each(self, states: np.ndarray, steps: np.ndarray) -> list[Any]:
        """What each agent sees, for one team."""
        return list(self.split(self.joint(states, steps), states.shape[1])[0])

    def state_space(self, n_agents: int) -> spaces.Space:
        return self.space(n_agents)

    def state(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(N, D), for a central critic."""
        return self.joint(states, steps)

    def arrive(self, teams: np.ndarray, states: np.ndarray, steps: np.ndarray) -> None:  # noqa: B027
        """The teams marked in `teams` (N,) have just moved, or at step 0 begun."""


class IndexView(TeamView):
    def __init__(self, n_states: int, horizon: int) -> None:
        self._n_states, self._horizon = n_states, horizon

    def space(self, n_agents: int) -> spaces.Space:
        return spaces.MultiDiscrete([self._n_states] * n_agents + [self._horizon + 1])

    def joint(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        seen = np.empty((len(states), states.shape[1] + 1), np.int64)
        seen[:, :-1] = states
        seen[:, -1] = steps
        return seen

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return _with_step(joint, n_agents, 1)

    def each(self, states: np.ndarray, steps: np.ndarray) -> list[Any]:
        step = steps.item()
        return [np.array((state, step), np.int64) for state in states[0].tolist()]


class EncodedView(TeamView):
    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding

    def space(self, n_agents: int) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (self._encoding.width(n_agents),), np.float32)

    def joint(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._encoding.joint(states, steps)

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return _with_step(joint, n_agents, self._encoding.step.width)

    def each(self, states: np.ndarray, steps: np.ndarray) -> list[Any]:
        return list(self._encoding.each(states[0], steps))


class PlaceCode(Code):
    """A code `like` another, for instances that number their states differently: a place has one in all."""

    def __init__(self, packed: PackedTeams, n_places: int, like: Code) -> None:
        super().__init__(n_places)
        self._packed, self._by_position = packed, like.table is not None
        if self._by_position:
            self.width = with_waves(np.zeros((1, 2)), n_places).shape[1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """For the teams' states (N, K)."""
        fields, slots = self._packed.buffer.fields, self._packed.slots[:, None]
        if not self._by_position:
            return super().__call__(fields.places[slots, values])
        positions = fields.positions[slots[..., None], 2 * values[..., None] + [1, 0]]
        return with_waves(positions.reshape(-1, 2), self.n_values).reshape(*values.shape, -1)


def _with_step(joint: np.ndarray, n_agents: int, width: int) -> np.ndarray:
    """Each agent's part of `joint`, followed by its last `width` entries."""
    own = joint[:, :-width].reshape(len(joint), n_agents, -1)
    return np.concatenate([own, np.broadcast_to(joint[:, None, -width:], (*own.shape[:2], width))], axis=2)
