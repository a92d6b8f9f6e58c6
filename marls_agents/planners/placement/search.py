"""The search for sites, run against a clock."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from marls_agents.planners.clock import MOST_EFFORT, Clock
from marls_agents.planners.placement.answer import sites_plan, sites_score
from marls_agents.planners.placement.branching import SiteSearch
from marls_agents.planners.placement.fewest import CoverSearch
from marls_agents.planners.placement.sites import SiteProblem
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.model.objective import Score


class PlacementSearch:
    """The counterpart of `TeamSearch` for a choice of sites."""

    def __init__(self, mdp: TeamMDP, start: Plan, problem: SiteProblem, clock: Clock, seed: int) -> None:
        self._mdp = mdp
        self._problem = problem
        self._clock = clock
        self._seed = seed
        chosen = start.policy.compact()[:, 0, self._mdp.starts[0]].astype(np.int64)
        self._search = SiteSearch(problem, chosen, np.random.default_rng(seed))
        self._impossible = False
        self.out_of_time = False

    @property
    def score(self) -> Score:
        return sites_score(
            self._mdp, self._problem, self._search.chosen, self._search.bound, self._impossible
        )

    def steps(self) -> Iterator[float]:
        clock, budget = self._clock, MOST_EFFORT
        began = clock.elapsed
        for routed in self._work():
            self.out_of_time = not clock.allows(2 * (clock.elapsed - began) * routed)
            began = clock.elapsed
            if self.out_of_time or (clock.limit is None and routed and self._search.effort > budget):
                return
            yield self._search.effort / budget

    def _work(self) -> Iterator[bool]:
        """Give every point a route, and then search. It yields whether the first is behind it."""
        problem, search = self._problem, self._search
        if (distances := problem.distances) is not None and math.isinf(distances.total(search.chosen)):
            routes = SiteProblem(
                np.isfinite(distances.table) * 1.0, problem.weights, problem.candidates, problem.count, 0.0
            )
            cover = CoverSearch(routes, 0.0, self._clock, self._seed, enough=problem.count)
            yield from (False for _ in cover.steps())
            self._impossible = cover.least > problem.count
            if len(cover.chosen) <= problem.count:
                search.offer(problem.greedy(cover.chosen.tolist()))
            yield False
        yield from (True for _ in search.steps())

    def finish(self) -> Plan:
        chosen = self._problem.by_usefulness(self._search.chosen)
        return sites_plan(self._mdp, self._problem, chosen, self._search.bound, self._impossible)
