"""Observations of any kind as the flat vectors that a network takes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import Encoding
from marls_envs.common.validation import as_floats, as_indices, check_range


class Shape(NamedTuple):
    """A network's sizes. `view` (D) and `state` (E) are the widths of an agent's input and of the state.

    masked: an input ends with the agent's mask of actions.
    """

    n_agents: int
    n_actions: int
    view: int
    state: int
    masked: bool

    @property
    def team(self) -> int:
        return self.n_agents * self.view + self.state


def with_masks(inputs: np.ndarray, masks: np.ndarray) -> np.ndarray:
    return np.concatenate([inputs, masks], axis=-1, dtype=np.float32) if masks.shape[-1] else inputs


def unmasked(seen: Any) -> tuple[np.ndarray, np.ndarray]:
    """The agents' observations (N, K, ...), and their masks (N, K, A), or (N, K, 0) if `seen` has none."""
    if isinstance(seen, Mapping):
        return np.asarray(seen["observation"]), np.asarray(seen["action_mask"])
    return np.asarray(seen), np.zeros((*np.shape(seen)[:2], 0), np.int8)


class Inputs(NamedTuple):
    """Turns observations in one agent's `space` into vectors. Indices, (state, step), need an `encoding`."""

    space: spaces.Space
    encoding: Encoding | None

    def views(self, seen: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """(..., D), for agents' observations and their `masks` (..., A), or (..., 0) if there are none."""
        if self.encoding is not None:
            return with_masks(self.encoding.each(seen[..., 0], seen[..., 1]), masks)
        own = self.space.shape or ()
        return with_masks(seen.reshape(*seen.shape[: -len(own)], math.prod(own)), masks)

    def state(self, state: np.ndarray) -> np.ndarray:
        """(..., E), for what `state()` gives. A hidden state is never made of indices."""
        if self.encoding is None or state.dtype.kind == "f":
            return state
        return self.encoding.joint(state[..., :-1], state[..., -1])

    def checked(self, seen: np.ndarray) -> np.ndarray:
        """A user's observations, which already have the right shape, in the space's own type."""
        if self.encoding is None:
            check_range(as_floats(seen, "observations"), "observations")
            return seen.astype(np.float32)
        states = as_indices(seen[..., 0], "states", self.encoding.state.n_values)
        return np.stack([states, as_indices(seen[..., 1], "steps", self.encoding.step.n_values)], axis=-1)
