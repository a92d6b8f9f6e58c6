"""The rule that each agent is in a given state at the last step."""

from __future__ import annotations

import numpy as np

from marls_envs import TeamMDP
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted


def check_sure(mdp: TeamMDP, agent: int) -> None:
    """An end can be promised only to an agent whose moves never go astray."""
    for index in () if mdp.dynamics.deterministic else np.unique(mdp.dynamics.which[agent, :-1]):
        if mdp.dynamics.stored(index).count_nonzero() > mdp.n_states * mdp.n_actions:
            raise ValueError(
                f"the moves of agent {agent} can slip, so it cannot be sure of where it ends: "
                f"set {option('slip', 0)}"
            )


def cannot_end(mdp: TeamMDP, agent: int, horizon: int) -> ValueError:
    assert mdp.rules.ends is not None
    return ValueError(
        f"agent {agent} cannot get from state {mdp.starts[agent]} to its end, state {mdp.rules.ends[agent]}, "
        f"in {counted(horizon - 1, 'move')}"
    )


def ending_states(mdp: TeamMDP, agent: int) -> np.ndarray | None:
    """(H, S): whether the agent can still be at its end at the last step. None if it has no end."""
    if mdp.rules.ends is None:
        return None
    check_sure(mdp, agent)
    can_end = np.zeros((mdp.horizon, mdp.n_states), bool)
    can_end[-1, mdp.rules.ends[agent]] = True
    moves = {index: mdp.dynamics.stored(index) for index in np.unique(mdp.dynamics.which[agent])}
    for step in reversed(range(mdp.horizon - 1)):
        arriving = moves[mdp.dynamics.which[agent, step]] @ can_end[step + 1]
        can_end[step] = arriving.reshape(mdp.n_states, -1).any(axis=1)
    if not can_end[0, mdp.starts[agent]]:
        raise cannot_end(mdp, agent, mdp.horizon)
    return can_end
