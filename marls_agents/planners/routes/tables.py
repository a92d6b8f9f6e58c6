"""Walks as policy tables and back, where moves never slip."""

from __future__ import annotations

import numpy as np

from marls_agents.constraints.ends import cannot_end, ending_states
from marls_agents.dp.rollouts import random_states
from marls_agents.planners.routes.graph import MoveGraph, Walks
from marls_agents.policy import blank_actions
from marls_envs import TeamMDP


def table_of(mdp: TeamMDP, graph: MoveGraph, walks: Walks) -> np.ndarray:
    """Actions (K, H, S) by which each agent follows its walk and then waits, or else keeps moving."""
    actions = blank_actions(mdp.sizes)
    for agent, walk in enumerate(walks):
        successors = graph.successors_of(agent)
        states = np.pad(walk, (0, mdp.horizon + 1 - len(walk)), "edge")
        leads = successors[states[:-1]] == states[1:, None]
        if leads[:-1].any(axis=1).all():
            actions[agent, np.arange(mdp.horizon), states[:-1]] = leads.argmax(axis=1)
        else:
            _keep_moving(successors, states, ending_states(mdp, agent), actions[agent])
    return actions


def _keep_moving(
    successors: np.ndarray, states: np.ndarray, can_end: np.ndarray | None, table: np.ndarray
) -> None:
    """Follow `states` wherever that leaves the end in reach."""
    state = states[0]
    for step in range(len(table) - 1):
        following = successors[state] == states[step + 1]
        if can_end is not None:
            allowed = can_end[step + 1, successors[state]]
            following = following & allowed if (following & allowed).any() else allowed
        table[step, state] = action = following.argmax()
        state = successors[state, action]


def walks_of(mdp: TeamMDP, actions: np.ndarray) -> Walks:
    """The walks that `actions` (K, H, S) lead to."""
    return list(np.ascontiguousarray(random_states(mdp, actions, 1, 0)[:, :, 0].T, np.int32))


def check_ends(mdp: TeamMDP, least_moves: np.ndarray, limits: np.ndarray) -> None:
    """Refuse ends that are `least_moves` (K,) away, if that is too far for walks within `limits` (K,)."""
    for agent in np.flatnonzero(least_moves >= limits).tolist():
        raise cannot_end(mdp, agent, int(limits[agent]))
