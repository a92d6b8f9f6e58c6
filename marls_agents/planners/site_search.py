"""The search for sites, run against a clock."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator, Iterator

import numpy as np

from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.facility.fewest import CoverSearch
from marls_agents.planners.facility.large.search import LargeSearch
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.sites import SiteProblem
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.planners.site_plan import near_score, sites_plan, sites_score
from marls_agents.results.plan import Plan
from marls_agents.search.clock import MOST_EFFORT, Clock
from marls_envs import TeamMDP
from marls_envs.model.objective import Score

_POINTS_PER_BUDGET = 4000
"""Without a time limit, more points than this get more effort, up to twelve times as much."""


class PlacementSearch(PlanSearch):
    """The counterpart of `TeamSearch` for a choice of sites."""

    def __init__(
        self, mdp: TeamMDP, start: Plan, problem: SiteProblem | NearProblem, clock: Clock, seed: int
    ) -> None:
        self._mdp, self._start = mdp, start
        self._problem = problem
        self._clock = clock
        self._seed = seed
        chosen = start.policy.compact()[:, 0, self._mdp.starts[0]].astype(np.int64)
        self._finishing = 0.0
        self._search: SiteSearch | LargeSearch
        self._budget, rng = MOST_EFFORT, np.random.default_rng(seed)
        if isinstance(problem, NearProblem):
            self._search = LargeSearch(problem, chosen, clock, rng)
            self._budget *= float(np.clip(len(problem.points) / _POINTS_PER_BUDGET, 1, 12))
            self._finishing = clock.elapsed  # it scores a plan, as the start has just done
        else:
            self._search = SiteSearch(problem, chosen, rng)
        self._impossible = False

    @property
    def score(self) -> Score:
        if isinstance(self._problem, NearProblem):
            return near_score(self._mdp, self._problem, self._search.loss, self._search.bound)
        return sites_score(
            self._mdp, self._problem, self._search.chosen, self._search.bound, self._impossible
        )

    def steps(self) -> Generator[float, None, None]:
        clock, budget = self._clock, self._budget
        began = clock.elapsed
        with contextlib.closing(self._work()) as work:  # which stops a solver that is still running
            for routed in work:
                self.out_of_time = not clock.allows((2 * (clock.elapsed - began) + self._finishing) * routed)
                began = clock.elapsed
                if self.out_of_time or (clock.limit is None and routed and self._search.effort > budget):
                    return
                yield self._search.effort / budget

    def _work(self) -> Generator[bool, None, None]:
        """Give every point a route, and then search. It yields whether the first is behind it."""
        if isinstance(self._problem, SiteProblem):
            yield from self._find_routes(self._problem)
        with contextlib.closing(self._search.steps()) as steps:
            yield from (True for _ in steps)

    def _find_routes(self, problem: SiteProblem) -> Iterator[bool]:
        if (distances := problem.distances) is None or math.isfinite(distances.total(self._search.chosen)):
            return
        routes = SiteProblem(
            np.isfinite(distances.table) * 1.0, problem.weights, problem.candidates, problem.count, 0.0
        )
        cover = CoverSearch(routes, 0.0, self._clock, self._seed, enough=problem.count)
        yield from (False for _ in cover.steps())
        self._impossible = cover.least > problem.count
        if len(cover.chosen) <= problem.count:
            self._search.offer(problem.greedy(cover.chosen.tolist()))
        yield False

    def finish(self) -> Plan:
        chosen = self._problem.by_usefulness(self._search.chosen)
        return sites_plan(self._mdp, self._problem, chosen, self._search.bound, self._impossible)

    def fallback(self) -> Plan:
        return self._start
