"""Single runs of a plan. Where moves can slip the plan is the policy table, and a run is one outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.result import Plan
from marls_envs import TeamMDP
from marls_envs.model.simulation import trajectories


class Run(NamedTuple):
    """All (H, K). `places` are the states, or in one-shot placement the actions."""

    states: np.ndarray
    actions: np.ndarray
    places: np.ndarray


def problem_of(plan: Plan) -> TeamMDP:
    if plan.mdp is None:
        raise ValueError(
            "this plan was saved without its problem, because its reward is Python code: "
            "load it in Python and set plan.mdp"
        )
    return plan.mdp


def likeliest_run(plan: Plan) -> Run:
    """The run in which every move has its likeliest outcome."""
    mdp = problem_of(plan)
    table = plan.policy.compact(mdp)
    indptr, ends, chances = mdp.dynamics.rows
    states = np.tile(mdp.starts, (mdp.horizon, 1))
    for agent in range(mdp.n_agents):
        for step in range(mdp.horizon - 1):
            state = int(states[step, agent])
            pair = int(mdp.dynamics.which[agent, step]) * mdp.n_states + state
            row = pair * mdp.n_actions + int(table[agent, step, state])
            outcomes = slice(indptr[row], indptr[row + 1])
            states[step + 1, agent] = ends[outcomes][chances[outcomes].argmax()]
    return _run(mdp, table, states)


def random_run(plan: Plan, seed: int) -> Run:
    mdp = problem_of(plan)
    table = plan.policy.compact(mdp)
    return _run(mdp, table, random_states(mdp, table, 1, seed)[:, :, 0])


def random_states(mdp: TeamMDP, table: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(H, K, N): the states along N runs of the policy `table` (K, H, S)."""
    rng = np.random.default_rng(seed)
    each = [
        trajectories(mdp.dynamics, agent, int(start), table[agent], count, rng)
        for agent, start in enumerate(mdp.starts)
    ]
    return np.stack(each, axis=1)


def can_slip(mdp: TeamMDP) -> bool:
    chances = mdp.dynamics.rows.data
    return mdp.horizon > 1 and bool(((chances > 0) & (chances < 1)).any())


def _run(mdp: TeamMDP, table: np.ndarray, states: np.ndarray) -> Run:
    actions = table[np.arange(mdp.n_agents), np.arange(mdp.horizon)[:, None], states].astype(np.int64)
    return Run(states, actions, actions if mdp.scene is not None and mdp.scene.one_shot else states)
