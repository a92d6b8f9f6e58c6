"""Walks as policy tables and back, where moves never slip."""

from __future__ import annotations

import numpy as np

from marls_agents.constraints.ends import cannot_end, ending_states
from marls_agents.dp.rollouts import random_states
from marls_agents.planners.routes.graph import MoveGraph, Walks
from marls_agents.policy import blank_actions
from marls_envs import TeamMDP


def table_of(mdp: TeamMDP, graph: MoveGraph, walks: Walks) -> np.ndarray:
    """(K, H, S): each agent follows its walk and then waits, or if it cannot wait, keeps moving."""
    actions = blank_actions(mdp.sizes)
    for agent, walk in enumerate(walks):
        ahead = graph.ahead[graph.kind[agent]]
        states = np.pad(walk, (0, mdp.horizon + 1 - len(walk)), "edge")
        leads = ahead[states[:-1]] == states[1:, None]
        if leads[:-1].any(axis=1).all():
            actions[agent, np.arange(mdp.horizon), states[:-1]] = leads.argmax(axis=1)
        else:
            _keep_moving(ahead, states, ending_states(mdp, agent), actions[agent])
    return actions


def _keep_moving(
    ahead: np.ndarray, states: np.ndarray, can_end: np.ndarray | None, table: np.ndarray
) -> None:
    state = states[0]
    for step in range(len(table) - 1):
        allowed = True if can_end is None else can_end[step + 1, ahead[state]]
        table[step, state] = action = np.argmax(2 * allowed + (ahead[state] == states[step + 1]))
        state = ahead[state, action]


def walks_of(mdp: TeamMDP, actions: np.ndarray) -> Walks:
    return list(np.ascontiguousarray(random_states(mdp, actions, 1, 0)[:, :, 0].T, np.int32))


def check_ends(mdp: TeamMDP, graph: MoveGraph, limits: np.ndarray) -> None:
    """Refuse ends that are too far away for walks of these lengths (K,)."""
    for agent in np.flatnonzero(graph.ends >= 0).tolist():
        if graph.distances_to(agent, [graph.ends[agent]])[graph.starts[agent]] >= limits[agent]:
            raise cannot_end(mdp, agent, int(limits[agent]))
