"""The best plan that we can find, with its certificate."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from marls_agents.planners.clock import Clock
from marls_agents.planners.gpo import Progress, gpo
from marls_agents.planners.placement.search import placement_search
from marls_agents.planners.team_search import TeamSearch
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP


def plan(
    mdp: TeamMDP, time_limit: float | None = None, seed: int = 0, progress: Progress | None = None
) -> Plan:
    """Start from GPO, then raise the plan's value and lower its bound in turns.

    It stops when they meet, when progress ends, at `time_limit` seconds, or at Ctrl-C, and returns
    the best so far; `details["stopped"]` says which. GPO itself always runs to its end. Without a
    time limit, one seed always gives one plan.
    """
    clock = Clock(time_limit)
    with clock.running():
        return _improve(mdp, gpo(mdp, seed=seed, progress=progress), clock, seed, progress)


def _improve(mdp: TeamMDP, start: Plan, clock: Clock, seed: int, progress: Progress | None) -> Plan:
    search = placement_search(mdp, start, clock, seed) or TeamSearch(mdp, start, clock, seed)
    stopped = "progress ended"
    try:
        for done in search.steps():
            if progress:
                share = done if clock.limit is None else clock.elapsed / (clock.limit or 1)
                progress(
                    "refining",
                    min(share, 1.0),
                    f"certified {search.score.certified:.2%}",
                )
    except KeyboardInterrupt:
        stopped = "interrupted"
    result = start
    with contextlib.suppress(KeyboardInterrupt):
        result = search.finish()
    if stopped != "interrupted" and result.optimal:
        stopped = "optimal"
    elif stopped != "interrupted" and search.out_of_time:
        stopped = "time limit"
    return replace(result, method="plan", details={"stopped": stopped})
