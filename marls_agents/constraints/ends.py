"""The rule that each agent is in a given state at its last step: who can keep it, and what to say if not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted
from marls_envs.model.reach import away_from_end, miss_chances

ROUNDING = 1e-12
"""How far rounding may move a chance."""


def home_chance(
    mdp: TeamMDP, agents: Sequence[int], actions: np.ndarray, floor: float = sweeps.NEGLIGIBLE
) -> float:
    """The mean chance that `actions` (H, S) get agents that are alike to their end; 1 if they have none."""
    if mdp.rules.ends is None:
        return 1.0
    agent, last, starts = agents[0], int(mdp.last_steps[agents[0]]), mdp.starts[list(agents)].tolist()
    states, mass = sweeps.occupancy(mdp.dynamics, agent, starts, actions[: last + 1], 1, floor).at(last)
    return min(float(mass[states == mdp.rules.ends[agent]].sum()) / len(agents), 1.0)


class TerminalRule(NamedTuple):
    """One agent's `end`, or -1; its `deadline`, whatever the horizon; and the `risk` of missing that end."""

    end: int
    deadline: int
    risk: float


def terminal_rule(mdp: TeamMDP, agent: int) -> TerminalRule:
    ends, deadlines = mdp.rules.ends, mdp.rules.deadlines
    deadline = MAX_HORIZON - 1 if deadlines is None else int(deadlines[agent])
    return TerminalRule(-1 if ends is None else int(ends[agent]), deadline, mdp.rules.risk)


def is_deterministic(mdp: TeamMDP, agent: int) -> bool:
    """Whether each of the agent's moves has one outcome."""
    dynamics, n_pairs = mdp.dynamics, mdp.n_states * mdp.n_actions
    return dynamics.deterministic or all(
        dynamics.rows.indptr[(index + 1) * n_pairs] - dynamics.rows.indptr[index * n_pairs] == n_pairs
        for index in np.unique(dynamics.which[agent])
    )


def cannot_end(mdp: TeamMDP, agent: int, horizon: int) -> ValueError:
    """The error for an end that is out of reach within `horizon` steps."""
    assert mdp.rules.ends is not None
    return ValueError(
        f"agent {mdp.agent_numbers[agent]} cannot get from {name_of_state(mdp, mdp.starts[agent])} "
        f"to its end, {name_of_state(mdp, mdp.rules.ends[agent])}, in {counted(horizon - 1, 'move')}"
    )


def too_risky(mdp: TeamMDP, agent: int, chance: float) -> ValueError:
    """The error for an end that can be reached only with this `chance`."""
    return ValueError(
        f"agent {mdp.agent_numbers[agent]} can be at its end in time with a chance of at most "
        f"{percent(chance, math.ceil, 2)}, since its moves can slip, "
        f"and {option('risk')} asks for {percent(1 - mdp.rules.risk, decimals=2)}"
    )


def name_of_state(mdp: TeamMDP, state: int) -> str:
    """A state as the user knows it: by its id, its position or its number."""
    scene = mdp.scene
    if scene is not None and scene.place_ids is not None:
        return repr(scene.place_ids[state])
    if scene is None or scene.place_xy is None or scene.one_shot:
        return f"state {state}"
    return "({:.8g}, {:.8g})".format(*np.round(scene.position_of(state), 7))


def resting_actions(mdp: TeamMDP, agent: int) -> np.ndarray:
    """(S,): the action that is likeliest to leave the agent where it is, at its last step."""
    moves = mdp.dynamics.matrix(agent, int(mdp.last_steps[agent])).tocoo()
    stays = moves.coords[0] // mdp.n_actions == moves.coords[1]
    chances = np.bincount(moves.coords[0][stays], moves.data[stays], moves.shape[0])
    return chances.reshape(mdp.n_states, -1).argmax(axis=1)


def first_resting_step(mdp: TeamMDP, agent: int) -> int:
    """The step from which the agent must stay put. Its last action is free if the reward depends on it."""
    last = int(mdp.last_steps[agent])
    if last == mdp.horizon - 1 or mdp.reward.n_choices > 1:
        return last + 1
    return last


def rest(mdp: TeamMDP, agent: int, actions: np.ndarray) -> None:
    """Make `actions` (H, S) stay put after the agent's deadline."""
    if (first := first_resting_step(mdp, agent)) < mdp.horizon:
        actions[first:] = resting_actions(mdp, agent)


def ending_states(mdp: TeamMDP, agent: int) -> np.ndarray | None:
    """(H, S): whether the agent can still be at its end in time. None if it has no end, or can slip."""
    if mdp.rules.ends is None or not is_deterministic(mdp, agent):
        return None
    can_end, last = np.ones((mdp.horizon, mdp.n_states), bool), int(mdp.last_steps[agent])
    can_end[last] = away_from_end(mdp, agent) == 0
    for chances in miss_chances(mdp, agent):
        can_end[chances.step] = chances.least == 0
    if not can_end[0, mdp.starts[agent]]:
        raise cannot_end(mdp, agent, last + 1)
    return can_end
