"""The best plan that we can find, with its certificate."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from marls_agents.planners.clock import Clock
from marls_agents.planners.gpo import Progress, gpo, sites_plan
from marls_agents.planners.placement.branching import SiteSearch
from marls_agents.planners.placement.sites import SiteProblem
from marls_agents.planners.team_search import CLOSED, MOST_EFFORT, TeamSearch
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
    sites = SiteProblem.of(mdp)
    search = (
        TeamSearch(mdp, start, clock, seed) if sites is None else _Placement(mdp, start, sites, clock, seed)
    )
    stopped = "progress ended"
    try:
        for done in search.steps():
            if progress:
                share = done if clock.limit is None else clock.elapsed / (clock.limit or 1)
                progress(
                    "refining",
                    min(share, 1.0),
                    f"certified {_share(mdp, search.value, search.bound):.2%}",
                )
    except KeyboardInterrupt:
        stopped = "interrupted"
    result = start
    with contextlib.suppress(KeyboardInterrupt):
        result = search.finish()
    if stopped != "interrupted" and result.certified >= CLOSED:
        stopped = "optimal"
    elif stopped != "interrupted" and search.out_of_time:
        stopped = "time limit"
    return replace(result, method="plan", details={"stopped": stopped})


class _Placement:
    def __init__(self, mdp: TeamMDP, start: Plan, problem: SiteProblem, clock: Clock, seed: int) -> None:
        self._mdp = mdp
        self._problem = problem
        self._clock = clock
        chosen = start.policy.compact()[:, 0, self._mdp.starts[0]].astype(np.int64)
        self._search = SiteSearch(problem, chosen, start.upper_bound, np.random.default_rng(seed))
        self.out_of_time = False

    @property
    def value(self) -> float:
        return self._search.value

    @property
    def bound(self) -> float:
        return self._search.bound

    def steps(self) -> Iterator[float]:
        clock, budget = self._clock, MOST_EFFORT
        began = clock.elapsed
        for _ in self._search.steps():
            self.out_of_time = not clock.allows(2 * (clock.elapsed - began))
            began = clock.elapsed
            if self.out_of_time or (clock.limit is None and self._search.effort > budget):
                return
            yield self._search.effort / budget

    def finish(self) -> Plan:
        most_useful_first = replace(self._problem, candidates=self._search.chosen).greedy()
        return sites_plan(self._mdp, self._problem, most_useful_first, self.bound)


def _share(mdp: TeamMDP, value: float, bound: float) -> float:
    """What is certified so far. For the median objective it is in distance: utility would flatter it."""
    reward: Any = mdp.reward
    if mdp.scene is not None and mdp.scene.far is not None:
        demand = sum(reward.weights_at(step).sum() for step in range(mdp.horizon)) / reward.scale
        value, bound = max(demand - bound, 0.0), demand - value
    return min(value / bound, 1.0) if bound > 0 else 1.0
