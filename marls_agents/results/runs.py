"""Single runs of a plan. Where moves can slip the plan is the policy table, and a run is one outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.dp.rollouts import likeliest_states, random_states
from marls_agents.results.base import BasePlan
from marls_envs import TeamMDP

_SLIP_NOTE = (
    "moves can slip, so each route is only the likeliest path: the policy table is the plan, "
    "and policy.act(agent, step, state) follows it"
)


class Run(NamedTuple):
    """One run of a team. All are (H, K); `places` are the states, or in one-shot placement the actions."""

    states: np.ndarray
    actions: np.ndarray
    places: np.ndarray


def problem_of(plan: BasePlan) -> TeamMDP:
    """The plan's problem, or a `ValueError` if it was saved without one."""
    if plan.problem is None:
        raise ValueError(
            "this plan was saved without its problem, because its reward is Python code: "
            "load it in Python and set plan.mdp"
        )
    return plan.problem


def likeliest_run(plan: BasePlan) -> Run:
    """For each agent, the possible run that real runs are on for the most steps.

    The run without any slip would mislead: over a long horizon it is far ahead of every real one.
    """
    mdp = problem_of(plan)
    table = plan.policy.compact(mdp)
    return _run(mdp, table, np.column_stack([likeliest_states(mdp, *each) for each in enumerate(table)]))


def random_run(plan: BasePlan, seed: int) -> Run:
    """One run in which moves slip at random."""
    mdp = problem_of(plan)
    table = plan.policy.compact(mdp)
    return _run(mdp, table, random_states(mdp, table, 1, seed)[:, :, 0])


def can_slip(mdp: TeamMDP) -> bool:
    return mdp.horizon > 1 and not mdp.dynamics.deterministic


def slip_notes(mdp: TeamMDP) -> list[str]:
    """The warning that goes with exported routes, if it applies."""
    return [_SLIP_NOTE] if can_slip(mdp) else []


def _run(mdp: TeamMDP, table: np.ndarray, states: np.ndarray) -> Run:
    actions = table[np.arange(mdp.n_agents), np.arange(mdp.horizon)[:, None], states].astype(np.int64)
    return Run(states, actions, actions if mdp.scene is not None and mdp.scene.one_shot else states)
