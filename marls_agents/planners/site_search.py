"""The search for sites, run against a clock."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from marls_agents.planners.facility.fewest import CoverSearch
from marls_agents.planners.facility.problem import SiteProblem
from marls_agents.planners.facility.solvers import search_for
from marls_agents.planners.facility.table import TableProblem
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.planners.site_plan import score_in_distance, sites_plan
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.model.objective import Score

_NO_ROUTES = Score(math.inf, math.inf, minimise=True)


class PlacementSearch(PlanSearch):
    """Improves a one-shot placement: it first gives every point a route, and then closes the gap."""

    def __init__(self, mdp: TeamMDP, start: Plan, problem: SiteProblem, clock: Clock, seed: int) -> None:
        self._mdp, self._start = mdp, start
        self._problem = problem
        self._clock = clock
        self._seed = seed
        chosen = start.policy.compact()[:, 0, mdp.starts[0]].astype(np.int64)
        self._search = search_for(problem, chosen, clock, np.random.default_rng(seed))
        self._impossible = False
        """Whether it is proved that no K sites give every point a route."""

    @property
    def score(self) -> Score:
        if self._impossible:
            return _NO_ROUTES
        problem, search = self._problem, self._search
        measured = score_in_distance(self._mdp, problem, search.chosen, search.loss, search.bound)
        return measured or self._mdp.objective.score(
            problem.reward(search.loss), problem.reward(search.bound)
        )

    def steps(self) -> Generator[float, None, None]:
        clock, search = self._clock, self._search
        if (routes := self._problem.routes_needed(search.chosen)) is not None:
            yield from self._find_routes(routes)
            self.out_of_time = not clock.allows()
            if self.out_of_time:
                return
        began = clock.elapsed
        with closing(search.steps()) as steps:  # which stops a solver that is still running
            for _ in steps:
                self.out_of_time = not clock.allows(2 * (clock.elapsed - began) + search.finishing_seconds)
                began = clock.elapsed
                if self.out_of_time or (clock.limit is None and search.effort > search.most_effort):
                    return
                yield search.effort / search.most_effort

    def _find_routes(self, routes: np.ndarray) -> Generator[float, None, None]:
        """Look for K sites that between them have `routes` (A, M) to every point."""
        problem = self._problem
        covering = TableProblem(routes.astype(float), np.ones(routes.shape[1]), problem.candidates, 1)
        cover = CoverSearch(covering, 0.0, self._clock, self._seed, enough=problem.count)
        yield from cover.steps()
        self._impossible = cover.least > problem.count
        if len(cover.chosen) <= problem.count:
            self._search.offer(problem.greedy(cover.chosen.tolist()))

    def finish(self) -> Plan:
        chosen = self._problem.by_usefulness(self._search.chosen)
        result = sites_plan(self._mdp, self._problem, chosen, self._search.bound)
        if self._impossible:
            result.measured = _NO_ROUTES
        return result

    def fallback(self) -> Plan:
        return self._start
