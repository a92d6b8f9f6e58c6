"""States and steps as vectors that a neural network can use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP

ENCODINGS = "features", "one_hot"


class Code:
    """A vector for each of `n_values` values: a row of `table`, or without one, a one-hot vector."""

    def __init__(self, n_values: int, table: np.ndarray | None = None) -> None:
        self.n_values, self.table = n_values, table
        self.width = n_values if table is None else table.shape[1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """float32 (..., width), for whole numbers (...)."""
        if self.table is not None:
            return self.table.take(values, axis=0)
        return (values[..., None] == np.arange(self.n_values)).astype(np.float32)


class Encoding(NamedTuple):
    """The code of the state, then the code of the step. Every entry lies in [-1, 1]."""

    state: Code
    step: Code

    @classmethod
    def of(cls, mdp: TeamMDP, kind: str) -> Encoding:
        """`features` describes a state by its position, where the problem has coordinates.

        It reads only the sizes and the positions, so it tells a learner nothing of the transitions.
        """
        if kind not in ENCODINGS:
            raise ValueError(f"the encoding must be one of {', '.join(ENCODINGS)}; not {kind!r}")
        state, step = Code(mdp.n_states), Code(mdp.horizon + 1)
        if kind == "features":
            step = _waves(np.arange(mdp.horizon + 1.0)[:, None])
            if isinstance(mdp, HiddenProblem):
                state = _waves(mdp.briefing.place_xy)
            elif mdp.scene is not None and mdp.scene.place_xy is not None and not mdp.scene.one_shot:
                state = _waves(mdp.scene.place_xy)
        return cls(state, step)

    def width(self, n_agents: int = 1) -> int:
        return n_agents * self.state.width + self.step.width

    def each(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """(..., width): one vector for each of `states` (...). `steps` broadcasts against them."""
        return self.joint(states[..., None], steps)

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """(..., width(K)): one vector for each team in `states` (..., K), at `steps` (...)."""
        teams, split = states.shape[:-1], states.shape[-1] * self.state.width
        vectors = np.empty((*teams, split + self.step.width), np.float32)
        vectors[..., :split] = self.state(states).reshape(*teams, split)
        vectors[..., split:] = self.step(np.asarray(steps))
        return vectors


def _waves(points: np.ndarray) -> Code:
    """Points (N, D) scaled to [-1, 1], with sines and cosines of them down to about their spacing.

    From the coordinates alone, a small network is slow to tell neighbours apart.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    scaled = (2 * points - low - high) / ((high - low).max() or 1.0)
    return Code(len(points), with_waves(scaled, len(points)))


def with_waves(scaled: np.ndarray, n_points: int) -> np.ndarray:
    """float32 (N, more), for some of `n_points` points that are `scaled` (N, D) to [-1, 1]."""
    octaves = max(1, round(np.log2(n_points) / scaled.shape[1]))
    pitches = (2.0 ** np.arange(octaves)).astype(scaled.dtype)
    angles = (scaled[:, :, None] * np.pi / 2 * pitches).reshape(len(scaled), -1)
    return np.hstack([scaled, np.sin(angles), np.cos(angles)]).clip(-1, 1).astype(np.float32)
