"""The best plan that we can find, with its certificate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.clock import Clock
from marls_agents.planners.evaluation import Evaluation
from marls_agents.planners.gpo import Progress, gpo
from marls_agents.planners.placement.search import placement_search
from marls_agents.planners.routes.graph import steady, walkable
from marls_agents.planners.routes.search import RouteSearch
from marls_agents.planners.team_search import TeamSearch
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.model.objective import Score

_HEAD_START = 0.2
"""The share of the effort that walks get where they only approximate the problem."""


class Search(Protocol):
    out_of_time: bool

    @property
    def score(self) -> Score: ...

    def steps(self) -> Iterator[float]:
        """Work in small steps, yielding the share of the effort that is used up."""

    def finish(self) -> Plan: ...


def plan(
    mdp: TeamMDP, time_limit: float | None = None, seed: int = 0, progress: Progress | None = None
) -> Plan:
    """Find a first plan, then raise its value and lower its bound.

    It stops when they meet, when progress ends, at `time_limit` seconds, or at Ctrl-C, and returns
    the best so far; `details["stopped"]` says which. Without a time limit, one seed always gives one plan.

    The first plan is GPO's or, where each item pays once, greedy walks, which take a moment on any mission.
    The time limit never cuts the first plan short. Ctrl-C does: there is nothing to return yet, so it raises
    KeyboardInterrupt.
    """
    clock = Clock(time_limit)
    with clock.running():
        if walkable(mdp) and steady(mdp):
            return _run(RouteSearch(mdp, clock, seed), None, clock, progress)
        walked = (
            _run(RouteSearch(mdp, clock, seed, _HEAD_START), None, clock, progress) if walkable(mdp) else None
        )
        if walked and walked.details["stopped"] in ("interrupted", "optimal"):
            return walked
        began = clock.elapsed
        try:
            start = gpo(mdp, seed=seed, progress=progress)
        except KeyboardInterrupt:
            if walked is None:
                raise
            return replace(walked, details={"stopped": "interrupted"})
        start = _best_of(mdp, start, walked) if walked else start
        search = placement_search(mdp, start, clock, seed)
        return _run(
            search or TeamSearch(mdp, start, clock, seed, clock.elapsed - began), start, clock, progress
        )


def _best_of(mdp: TeamMDP, *plans: Plan) -> Plan:
    best, bound = max(plans, key=lambda each: each.value), min(each.upper_bound for each in plans)
    worth = Evaluation(best.value, best.stderr, best.contributions)
    return certified_plan(mdp, best.policy.compact(mdp), worth, bound, "plan", {})


def _run(search: Search, start: Plan | None, clock: Clock, progress: Progress | None) -> Plan:
    stopped = "progress ended"
    try:
        for done in search.steps():
            if progress:
                share = done if clock.limit is None else clock.elapsed / (clock.limit or 1)
                progress("refining", min(share, 1.0), f"certified {search.score.certified:.2%}")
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
