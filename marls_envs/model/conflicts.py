"""Conflicts between agents, in runs that have happened.

A pair has a *conflict* at a step if the two share a state, are closer than the separation, or have just
swapped states. Two agents with the same depot have none while either is on it, nor by swapping with it.
Printed text and stored keys call a conflict a meeting.
"""

from __future__ import annotations

import numpy as np

from marls_envs.model.mdp import TeamMDP
from marls_envs.model.rules import Rules

_PAIRS_AT_ONCE = 1_000_000
_EXACT_FIT = 1 - 1e-9  # rounding must not make a breach of it


def least_distance(mdp: TeamMDP) -> float:
    """Places that are nearer than this are too near."""
    return (mdp.rules.separation or 0.0) * _EXACT_FIT


def conflicts_at(mdp: TeamMDP, before: np.ndarray, states: np.ndarray) -> np.ndarray:
    """(N, K, K), true above the diagonal: the conflicts of N teams that went from `before` to `states`.

    Both are (N, K). At the first step they are the same.
    """
    return conflicts_among(mdp.rules, mdp.scene.place_xy if mdp.scene else None, mdp.depots, before, states)


def conflicts_among(
    rules: Rules, place_xy: np.ndarray | None, depots: np.ndarray, before: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """`conflicts_at` without a model, for any K agents that have these `depots` (K,)."""
    near = states[:, :, None] == states[:, None]
    if least := (rules.separation or 0.0) * _EXACT_FIT:
        assert place_xy is not None
        x, y = np.moveaxis(place_xy[states], -1, 0)
        near |= np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None]) < least
    follows = states[:, :, None] == before[:, None]
    docked = states == depots
    excused = (docked[:, :, None] | docked[:, None]) & (depots[:, None] == depots)
    return np.triu((near | (follows & follows.swapaxes(1, 2))) & ~excused, 1)


def batches(mdp: TeamMDP, n_teams: int) -> list[slice]:
    """Groups of teams that are small enough for `conflicts_at`."""
    size = max(_PAIRS_AT_ONCE // mdp.n_agents**2, 1)
    return [slice(first, first + size) for first in range(0, n_teams, size)]


def conflicts_in(mdp: TeamMDP, states: np.ndarray) -> np.ndarray:
    """A row of (step, agent, later agent) for each conflict in one run, `states` (H, K)."""
    before = np.vstack([states[:1], states[:-1]])
    parts = [
        np.argwhere(conflicts_at(mdp, before[steps], states[steps])) + np.array([steps.start, 0, 0])
        for steps in batches(mdp, len(states))
    ]
    return np.concatenate(parts)
