"""What solvers ask of a problem's `Rules`, and the variants of a problem that they need.

No module outside this package reads the fields of `mdp.rules`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from marls_envs import Briefing, HiddenBriefing, Rules, TeamMDP
from marls_envs.common.limits import MAX_HORIZON


def has_ends(problem: TeamMDP | Briefing | HiddenBriefing) -> bool:
    return problem.rules.ends is not None


def has_deadlines(mdp: TeamMDP) -> bool:
    return mdp.rules.deadlines is not None


def is_chance_constrained(mdp: TeamMDP) -> bool:
    """Whether agents have ends and moves can slip, so that the ends are kept only up to the risk."""
    return has_ends(mdp) and not mdp.dynamics.deterministic


def end_states(mdp: TeamMDP) -> np.ndarray:
    """(K,): where each agent must be at its last step, or -1 if it may end anywhere."""
    return np.full(mdp.n_agents, -1) if mdp.rules.ends is None else mdp.rules.ends.copy()


def step_limits(mdp: TeamMDP) -> np.ndarray:
    """(K,): the most steps that each agent's deadline allows, whatever the horizon."""
    return np.full(mdp.n_agents, MAX_HORIZON) if mdp.rules.deadlines is None else mdp.rules.deadlines + 1


def allowed_risk(mdp: TeamMDP) -> float:
    """The greatest chance that an agent may miss its end."""
    return mdp.rules.risk


def required_separation(mdp: TeamMDP) -> float | None:
    """The distance to keep, on the scene's plane. None if conflicts are allowed."""
    return mdp.rules.separation


def with_risk(mdp: TeamMDP, risk: float) -> TeamMDP:
    return mdp.replace(rules=replace(mdp.rules, risk=risk))


def with_step_limit(mdp: TeamMDP, steps: int) -> TeamMDP:
    """The problem in which no agent has more than these steps, whatever the horizon."""
    return mdp.replace(rules=replace(mdp.rules, deadlines=np.minimum(step_limits(mdp), max(steps, 1)) - 1))


def without_ends(mdp: TeamMDP) -> TeamMDP:
    return mdp.replace(rules=replace(mdp.rules, ends=None))


def without_separation(mdp: TeamMDP) -> TeamMDP:
    return mdp.replace(rules=replace(mdp.rules, separation=None)) if mdp.keeps_apart else mdp


def with_deadlines_only(mdp: TeamMDP) -> TeamMDP:
    """The problem without the rules that a policy can break."""
    return mdp.replace(rules=Rules(deadlines=mdp.rules.deadlines))


def remaining_rules(mdp: TeamMDP, step: int, states: np.ndarray) -> Rules:
    """The rules for the rest of a mission whose agents are in `states` (K,) at `step`.

    An agent whose time is up stays where it is, and is still in the way.
    """
    rules = replace(mdp.rules, depots=mdp.depots)
    if rules.deadlines is None:
        return rules
    ends = None if rules.ends is None else np.where(rules.deadlines < step, states, rules.ends)
    return replace(rules, ends=ends, deadlines=np.maximum(rules.deadlines - step, 0))
