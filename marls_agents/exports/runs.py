"""Single runs of a plan. Where moves can slip the plan is the policy table, and a run is one outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.planners import sweeps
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
    """For each agent, the possible run that real runs are on for the most steps.

    The run without any slip would mislead: over a long horizon it is far ahead of every real one.
    """
    mdp = problem_of(plan)
    table = plan.policy.compact(mdp)
    return _run(mdp, table, np.column_stack([_likeliest_states(mdp, *each) for each in enumerate(table)]))


def _likeliest_states(mdp: TeamMDP, agent: int, actions: np.ndarray) -> np.ndarray:
    """(H,): the path that maximises sum_h occupancy[h, s_h], by dynamic programming."""
    where = sweeps.occupancy(mdp.dynamics, agent, [mdp.starts[agent]], actions)
    indptr, ends, _ = mdp.dynamics.rows
    bounds, worth, choices = indptr.view(np.int64), np.zeros(mdp.n_states), []
    for step in reversed(range(mdp.horizon)):
        states, chances = where.at(step)
        rows = (mdp.dynamics.which[agent, step] * mdp.n_states + states.astype(np.int64)) * mdp.n_actions
        first, last = (bounds[rows + actions[step, states] + by, None] for by in (0, 1))
        successors = ends[np.minimum(first + np.arange((last - first).max()), last - 1)]
        best = successors[np.arange(len(states)), worth[successors].argmax(axis=1)]
        choices.append((states, best))
        later, worth = worth[best], np.full(mdp.n_states, -np.inf)
        worth[states] = chances + later
    path = [mdp.starts[agent]]
    for states, best in choices[:0:-1]:
        path.append(best[states == path[-1]][0])
    return np.array(path, np.int64)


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
