"""A team's policy: one table for each agent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.validation import as_indices

if TYPE_CHECKING:
    from marls_envs import TeamMDP
    from marls_envs.model.reward import Sizes

_WIDE_ENTRIES = 50_000_000


def action_dtype(n_actions: int) -> np.dtype:
    """The type in which kernels read and write actions."""
    return np.dtype(np.uint8 if n_actions <= 256 else np.int32)


class Policy:
    """Agent i, in state s at step h, takes `actions[i, h, s]`.

    The entries for states that an agent cannot be in at that step mean nothing.
    """

    def __init__(self, actions: ArrayLike) -> None:
        table = np.asarray(actions)
        if table.ndim != 3 or not table.size:
            raise ValueError(f"a policy's actions have shape (K, H, S), not {table.shape}")
        self._table = table if table.dtype == np.uint8 else as_indices(table, "actions", 2**31)

    @property
    def actions(self) -> np.ndarray:
        """(K, H, S). Bytes would overflow in `s * A + a`, so only huge tables stay as bytes."""
        if self._table.dtype != np.int64 and self._table.size <= _WIDE_ENTRIES:
            self._table = self._table.astype(np.int64)
        return self._table

    @property
    def shape(self) -> tuple[int, ...]:
        return self._table.shape

    def act(self, agent: int, step: int, state: int) -> int:
        """The action to take. `mdp.scene.state_at(position)` gives the state."""
        given = {"agent": agent, "step": step, "state": state}
        for (name, index), size in zip(given.items(), self.shape, strict=True):
            if not isinstance(index, int | np.integer) or not 0 <= index < size:
                raise ValueError(f"{name} must be a whole number in 0..{size - 1}, not {index!r}")
        return int(self._table[agent, step, state])

    def compact(self, mdp: TeamMDP | None = None) -> np.ndarray:
        """The table in the kernels' type, checked against `mdp` if one is given."""
        if mdp is None:
            return np.ascontiguousarray(self._table, action_dtype(int(self._table.max()) + 1))
        wanted = mdp.n_agents, mdp.horizon, mdp.n_states
        if self.shape != wanted:
            raise ValueError(f"the policy has shape {self.shape}, but the problem has (K, H, S) = {wanted}")
        return np.ascontiguousarray(
            as_indices(self._table, "actions", mdp.n_actions), action_dtype(mdp.n_actions)
        )


def blank_actions(sizes: Sizes) -> np.ndarray:
    """(K, H, S) zeros in the kernels' type."""
    return np.zeros(sizes[:3], action_dtype(sizes.n_actions))


def blank_table(sizes: Sizes) -> np.ndarray:
    """(H, S) zeros in the kernels' type, for one agent."""
    return np.zeros(sizes[1:3], action_dtype(sizes.n_actions))
