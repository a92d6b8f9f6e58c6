"""Observations of any kind as the flat vectors that a network takes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import Encoding
from marls_envs.common.validation import as_floats, as_indices, check_range


class Shape(NamedTuple):
    """A network's sizes. `view` (D) and `state` (E) are the widths of an agent's input and of the state."""

    n_agents: int
    n_actions: int
    view: int
    state: int

    @property
    def team(self) -> int:
        return self.n_agents * self.view + self.state


class Inputs(NamedTuple):
    """Turns observations in one agent's `space` into vectors. Indices, (state, step), need an `encoding`."""

    space: spaces.Space
    encoding: Encoding | None

    def views(self, seen: np.ndarray) -> np.ndarray:
        """(..., D), for agents' observations."""
        if self.encoding is not None:
            return self.encoding.each(seen[..., 0], seen[..., 1])
        own = self.space.shape or ()
        return seen.reshape(*seen.shape[: -len(own)], math.prod(own))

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
