"""Which actions are worth trying."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from marls_envs.model.mdp import TeamMDP


class ActionMasks:
    """An action is masked where it does just what an earlier one does, as a move into a wall does.

    So masking never hides the optimum, action 0 is always allowed, and a masked action may still be taken.
    """

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp

    def __call__(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """int8 (..., K, A), 1 where allowed, for `states` (..., K) at `steps` (...)."""
        mdp = self._mdp
        if mdp.reward.n_choices > 1:  # the reward may tell apart actions that move alike
            return np.ones((*states.shape, mdp.n_actions), np.int8)
        return self._table[mdp.dynamics.which.T[np.minimum(steps, mdp.horizon - 1)], states]

    @cached_property
    def _table(self) -> np.ndarray:
        """(distinct transition matrices, S, A)."""
        dynamics = self._mdp.dynamics
        table = np.ones((dynamics.which.max() + 1, dynamics.n_states, dynamics.n_actions), np.int8)
        # Equal rows have equal random projections, and unequal ones almost surely do not.
        probe = np.random.default_rng(0).random((dynamics.n_states, 2)) @ [1, 1j]
        for index in np.unique(dynamics.which):
            signature = (dynamics.stored(index) @ probe).reshape(table.shape[1:])
            for action in range(1, dynamics.n_actions):
                gaps = np.abs(signature[:, :action] - signature[:, action, None])
                table[index, :, action] = gaps.min(axis=1) > 1e-12
        return table
