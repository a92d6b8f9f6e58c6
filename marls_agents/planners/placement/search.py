"""The search for sites, run against a clock."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from marls_agents.planners.clock import Clock
from marls_agents.planners.gpo import sites_plan
from marls_agents.planners.placement.branching import SiteSearch
from marls_agents.planners.placement.sites import SiteProblem
from marls_agents.planners.team_search import MOST_EFFORT
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP


class PlacementSearch:
    """The counterpart of `TeamSearch` for a choice of sites."""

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
