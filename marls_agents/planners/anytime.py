"""The best plan that we can find, with its certificate."""

from __future__ import annotations

from marls_agents.planners.greedy import Progress, gpo
from marls_agents.result import Plan
from marls_envs import TeamMDP


def plan(
    mdp: TeamMDP, time_limit: float | None = None, seed: int = 0, progress: Progress | None = None
) -> Plan:
    """For now, GPO alone."""
    return gpo(mdp, seed=seed, progress=progress)
