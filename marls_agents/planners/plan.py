"""The best plan that we can find, with its certificate."""

from __future__ import annotations

from dataclasses import replace

from marls_agents.planners.gpo import greedy_plan
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.planners.relocation import relocation_search
from marls_agents.planners.route_search import route_search
from marls_agents.planners.routes.graph import walkable
from marls_agents.planners.site_plan import first_plan, site_problem
from marls_agents.planners.site_search import PlacementSearch
from marls_agents.planners.team_search import TeamSearch
from marls_agents.results.plan import Plan
from marls_agents.search import Progress, run
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP


def plan(
    mdp: TeamMDP,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    workers: int | None = None,
) -> Plan:
    """Find a first plan, then raise its value and lower its bound.

    It stops when they meet, when progress ends, at `time_limit` seconds, or at Ctrl-C, and returns
    the best so far; `details["stopped"]` says which. Without a time limit, one seed always gives one plan,
    however many `workers` there are. Those are threads, and by default there is one for each core.

    The first plan is GPO's or, where each item pays once, greedy walks, which take a moment on any mission.
    The time limit never cuts the first plan short. Ctrl-C does: there is nothing to return yet, so it raises
    KeyboardInterrupt.
    """
    with using(workers):
        return plan_from(None, mdp, Clock(time_limit), seed, progress)


def plan_from(known: Plan | None, mdp: TeamMDP, clock: Clock, seed: int, progress: Progress | None) -> Plan:
    """`plan`, which also builds on a `known` plan that keeps the rules."""
    result, stopped = run(_search_for(known, mdp, clock, seed, progress), clock, progress)
    return replace(result, method="plan", details={"stopped": stopped})


def _search_for(
    known: Plan | None, mdp: TeamMDP, clock: Clock, seed: int, progress: Progress | None
) -> PlanSearch:
    if walkable(mdp):
        return route_search(mdp, clock, seed, None if known is None else known.policy.compact(mdp))
    if (sites := site_problem(mdp)) is not None:
        return PlacementSearch(mdp, first_plan(mdp, sites), sites, clock, seed)
    start, conflict_price = greedy_plan(mdp, seed=seed, progress=progress)
    if known is not None and known.value > start.value:
        start = replace(known, upper_bound=start.upper_bound, measured=None)
    return relocation_search(mdp, start, clock, seed) or TeamSearch(
        mdp, start, conflict_price, clock, seed, in_place=known is None
    )
