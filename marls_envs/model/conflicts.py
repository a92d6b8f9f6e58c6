"""When two agents meet, in runs that have happened.

A pair *meets* at a step if the two share a state, are closer than the separation, or have just swapped
states. Two agents with the same depot do not meet while either is on it, nor by swapping with it.
"""

from __future__ import annotations

import numpy as np

from marls_envs.model.mdp import TeamMDP


def least_distance(mdp: TeamMDP) -> float:
    """Places that are nearer than this are too near. Rounding must not make a breach of an exact fit."""
    return (mdp.rules.separation or 0.0) * (1 - 1e-9)


def meetings_at(mdp: TeamMDP, before: np.ndarray, states: np.ndarray) -> np.ndarray:
    """(N, K, K), true above the diagonal: the pairs that meet in N teams that went from `before` to `states`.

    Both are (N, K). At the first step they are the same.
    """
    near = states[:, :, None] == states[:, None]
    if least := least_distance(mdp):
        assert mdp.scene is not None and mdp.scene.place_xy is not None
        x, y = np.moveaxis(mdp.scene.place_xy[states], -1, 0)
        near |= np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None]) < least
    follows = states[:, :, None] == before[:, None]
    docked = states == mdp.depots
    excused = (docked[:, :, None] | docked[:, None]) & (mdp.depots[:, None] == mdp.depots)
    return np.triu((near | (follows & follows.swapaxes(1, 2))) & ~excused, 1)


def conflicts_in(mdp: TeamMDP, states: np.ndarray) -> np.ndarray:
    """A row of (step, agent, later agent) for each meeting in one run, `states` (H, K)."""
    before, batch = np.vstack([states[:1], states[:-1]]), max(4_000_000 // mdp.n_agents**2, 1)
    parts = [
        np.argwhere(meetings_at(mdp, before[at : at + batch], states[at : at + batch])) + np.array([at, 0, 0])
        for at in range(0, len(states), batch)
    ]
    return np.concatenate(parts)
