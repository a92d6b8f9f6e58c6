"""What agents and controllers observe, and the spaces that hold it."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import ENCODINGS, Encoding
from marls_envs.api.masks import ActionMasks
from marls_envs.model.mdp import TeamMDP

OBSERVATIONS = "index", *ENCODINGS


class Observer:
    """Builds fresh observations: states then the step, as indices or encoded, and with masks if asked."""

    def __init__(self, mdp: TeamMDP, observations: str, masks: bool) -> None:
        if observations not in OBSERVATIONS:
            raise ValueError(f"observations must be one of {', '.join(OBSERVATIONS)}; not {observations!r}")
        self._sizes = mdp.sizes
        self._encoding = None if observations == "index" else Encoding.of(mdp, observations)
        self._masked = bool(masks)
        self.masks = ActionMasks(mdp)

    def space(self, n_agents: int, masks: bool = True) -> spaces.Space:
        """The space of one who sees, and acts for, `n_agents` agents."""
        _, horizon, n_states, n_actions = self._sizes
        seen: spaces.Space
        if self._encoding is None:
            seen = spaces.MultiDiscrete([n_states] * n_agents + [horizon + 1])
        else:
            seen = spaces.Box(-1.0, 1.0, (self._encoding.width(n_agents),), np.float32)
        if not (masks and self._masked):
            return seen
        return spaces.Dict(observation=seen, action_mask=spaces.Box(0, 1, (n_agents * n_actions,), np.int8))

    def each(self, states: np.ndarray, step: int) -> list[Any]:
        """Every agent's own observation, for `states` (K,)."""
        seen: list[Any]
        if self._encoding is None:
            seen = [np.array((state, step), np.int64) for state in states.tolist()]
        else:
            seen = list(self._encoding.each(states, step))
        if not self._masked:
            return seen
        masks = self.masks(states, step)
        return [{"action_mask": mask, "observation": own} for mask, own in zip(masks, seen, strict=True)]

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> Any:
        """A controller's observation of teams in `states` (..., K) at `steps` (...)."""
        seen = self.state(states, steps)
        if not self._masked:
            return seen
        return {"action_mask": self.masks(states, steps).reshape(*states.shape[:-1], -1), "observation": seen}

    def state(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """`joint`, never with masks."""
        if self._encoding is not None:
            return self._encoding.joint(states, steps)
        seen = np.empty((*states.shape[:-1], states.shape[-1] + 1), np.int64)
        seen[..., :-1] = states
        seen[..., -1] = steps
        return seen
