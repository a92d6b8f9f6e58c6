"""Which actions are worth trying."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from marls_envs.api.return_mask import PackedMask, ReturnMask
from marls_envs.model.mdp import TeamMDP


class ActionMasks:
    """An action is masked where it does just what an earlier one does, as a move into a wall does.

    Where agents have ends, so is one that puts the end at risk. Some action is always allowed, and a masked
    action may still be taken.
    """

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp

    def __call__(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """int8 (..., K, A), 1 where allowed, for `states` (..., K) at `steps` (...)."""
        mdp, at = self._mdp, np.minimum(steps, self._mdp.horizon - 1)
        masks = self._table[mdp.dynamics.which.T[at], states]
        if mdp.rules:
            masks *= self.homeward(states, at)
            rest(masks, steps, mdp.last_steps, mdp.reward.n_choices)
        return masks

    def homeward(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """bool (..., K, A): the actions that keep each agent able to get to its end. `steps` are below H."""
        if self._mdp.rules.ends is None:
            return np.ones((*states.shape, self._mdp.n_actions), bool)
        return self._return_mask(states, steps).view(bool)

    @cached_property
    def _return_mask(self) -> ReturnMask:
        return ReturnMask(self._mdp, self._table)

    @cached_property
    def _table(self) -> np.ndarray:
        return distinct_actions(self._mdp)


def rest(masks: np.ndarray, steps: np.ndarray | int, last_steps: np.ndarray, n_choices: int) -> None:
    """Leave only the first action to the agents that have nothing more to choose."""
    last_choice = last_steps if n_choices > 1 else last_steps - 1
    resting = np.broadcast_to(np.asarray(steps)[..., None] > last_choice, masks.shape[:-1])
    masks[resting] = np.arange(masks.shape[-1]) == 0


def pack_return_mask(mdp: TeamMDP) -> PackedMask:
    return ReturnMask(mdp, distinct_actions(mdp)).packed()


def distinct_actions(mdp: TeamMDP) -> np.ndarray:
    """int8 (distinct transition matrices, S, A): 0 where an action does just what an earlier one does."""
    dynamics = mdp.dynamics
    table = np.ones((dynamics.which.max() + 1, dynamics.n_states, dynamics.n_actions), np.int8)
    if mdp.reward.n_choices > 1:  # the reward may tell apart actions that move alike
        return table
    # Equal rows have equal random projections, and unequal ones almost surely do not.
    probe = np.random.default_rng(0).random((dynamics.n_states, 2)) @ [1, 1j]
    for index in np.unique(dynamics.which):
        signature = (dynamics.stored(index) @ probe).reshape(table.shape[1:])
        for action in range(1, dynamics.n_actions):
            gaps = np.abs(signature[:, :action] - signature[:, action, None])
            table[index, :, action] = gaps.min(axis=1) > 1e-12
    return table
