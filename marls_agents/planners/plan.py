"""The best plan that we can find, with its certificate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from marls_agents.planners.facility.sites import SiteProblem
from marls_agents.planners.gpo import Progress, gpo
from marls_agents.planners.relocation import relocation_search
from marls_agents.planners.route_search import RouteSearch
from marls_agents.planners.routes.graph import walkable
from marls_agents.planners.site_plan import first_plan
from marls_agents.planners.site_search import PlacementSearch
from marls_agents.planners.team_search import TeamSearch
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP
from marls_envs.common.number_format import percent
from marls_envs.model.objective import Score


class Search(Protocol):
    out_of_time: bool

    @property
    def score(self) -> Score: ...

    def steps(self) -> Iterator[float]:
        """Work in small steps, yielding the share of the effort that is used up."""

    def finish(self) -> Plan: ...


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
    with clock.running():
        if walkable(mdp):
            actions = None if known is None else known.policy.compact(mdp)
            return _run(RouteSearch(mdp, clock, seed, known=actions), None, clock, progress)
        if (sites := SiteProblem.of(mdp)) is not None:
            start = first_plan(mdp, sites)
            return _run(PlacementSearch(mdp, start, sites, clock, seed), start, clock, progress)
        start = gpo(mdp, seed=seed, progress=progress)
        if known is not None and known.value > start.value:
            start = replace(known, upper_bound=start.upper_bound, details=start.details, measured=None)
        if search := relocation_search(mdp, start, clock, seed):
            return _run(search, start, clock, progress)
        return _run(TeamSearch(mdp, start, clock, seed, in_place=known is None), None, clock, progress)


def _run(search: Search, start: Plan | None, clock: Clock, progress: Progress | None) -> Plan:
    stopped = "progress ended"
    try:
        for done in search.steps():
            if progress:
                share = done if clock.limit is None else clock.elapsed / (clock.limit or 1)
                progress(
                    "refining", min(share, 1.0), f"certified {percent(search.score.certified, math.floor, 2)}"
                )
    except KeyboardInterrupt:
        stopped = "interrupted"
    try:
        result = search.finish()
    except KeyboardInterrupt:
        result, stopped = start or search.finish(), "interrupted"
    if stopped != "interrupted" and result.optimal:
        stopped = "optimal"
    elif stopped != "interrupted" and search.out_of_time:
        stopped = "time limit"
    return replace(result, method="plan", details={"stopped": stopped})
