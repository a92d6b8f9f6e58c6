"""Walks as policy tables and back, where moves never slip; and the rule that each agent has an end."""

from __future__ import annotations

import numpy as np

from marls_agents.dp.rollouts import random_states
from marls_agents.planners.routes.graph import Graph, Walks
from marls_agents.policy import blank_actions
from marls_envs import TeamMDP
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted


def table_of(mdp: TeamMDP, graph: Graph, walks: Walks) -> np.ndarray:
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


def check_ends(mdp: TeamMDP, graph: Graph, horizon: int) -> None:
    """Refuse ends that are too far away."""
    for agent in np.flatnonzero(graph.ends >= 0).tolist():
        _check_sure(mdp, agent)
        if graph.distances_to(agent, [graph.ends[agent]])[graph.starts[agent]] >= horizon:
            raise _cannot_end(mdp, agent, horizon)


def _check_sure(mdp: TeamMDP, agent: int) -> None:
    """An end can be promised only to an agent whose moves never go astray."""
    for index in () if mdp.dynamics.deterministic else np.unique(mdp.dynamics.which[agent, :-1]):
        if mdp.dynamics.stored(index).count_nonzero() > mdp.n_states * mdp.n_actions:
            raise ValueError(
                f"the moves of agent {agent} can slip, so it cannot be sure of where it ends: "
                f"set {option('slip', 0)}"
            )


def _cannot_end(mdp: TeamMDP, agent: int, horizon: int) -> ValueError:
    assert mdp.rules.ends is not None
    return ValueError(
        f"agent {agent} cannot get from state {mdp.starts[agent]} to its end, state {mdp.rules.ends[agent]}, "
        f"in {counted(horizon - 1, 'move')}"
    )


def ending_states(mdp: TeamMDP, agent: int) -> np.ndarray | None:
    """(H, S): whether the agent can still be at its end at the last step. None if it has no end."""
    if mdp.rules.ends is None:
        return None
    _check_sure(mdp, agent)
    can_end = np.zeros((mdp.horizon, mdp.n_states), bool)
    can_end[-1, mdp.rules.ends[agent]] = True
    moves = {index: mdp.dynamics.stored(index) for index in np.unique(mdp.dynamics.which[agent])}
    for step in reversed(range(mdp.horizon - 1)):
        arriving = moves[mdp.dynamics.which[agent, step]] @ can_end[step + 1]
        can_end[step] = arriving.reshape(mdp.n_states, -1).any(axis=1)
    if not can_end[0, mdp.starts[agent]]:
        raise _cannot_end(mdp, agent, mdp.horizon)
    return can_end
