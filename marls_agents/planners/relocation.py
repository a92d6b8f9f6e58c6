"""Relocation where `far` dwarfs the distances that matter, so that the reward cannot tell plans apart.

The search then runs on a stand-in, in which each point's distance is capped not far above what a good
plan could afford. Capping only shortens distances, so a bound for the stand-in holds for the problem.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from marls_agents.planners.certificate import certified_plan, distance_score
from marls_agents.planners.distances import RelocationProblem
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.gpo import greedy_plan
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.planners.team_search import TeamSearch
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_envs import FacilityLocation, TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.model.objective import Score


@dataclass(frozen=True)
class RelocationParams:
    """The tuning of `RelocationSearch`. The *avoidable* distance is what a plan has above the least."""

    well_scaled: float = 0.02  # an avoidable share of the largest distance, from which the reward serves
    most_rounds: int = 12
    margin: float = 2.0  # at first, the caps let each point lose this many times the avoidable distance
    margin_growth: float = 100.0
    rescale_below: float = 0.1  # new caps are set if the avoidable distance falls to this share
    most_hidden: float = 0.01  # the caps are raised if they hide this share of it


def relocation_search(mdp: TeamMDP, start: Plan, clock: Clock, seed: int) -> RelocationSearch | None:
    """None unless the problem is relocation whose reward is too coarse to search on."""
    if mdp.reward.n_choices > 1 or (problem := RelocationProblem.of(mdp)) is None:
        return None
    ranges = zip(problem.ranges(mdp), problem.weights, strict=True)
    avoidable = start.score.value - sum(float(least @ weights) for (least, _), weights in ranges)
    if avoidable >= RelocationSearch.params.well_scaled * mdp.objective.offset:
        return None
    return RelocationSearch(mdp, start, problem, clock, seed)


class RelocationSearch(PlanSearch):
    """Plans on ever better stand-ins, and keeps the best plan and the best bound in true distance."""

    params = RelocationParams()

    def __init__(
        self, mdp: TeamMDP, start: Plan, problem: RelocationProblem, clock: Clock, seed: int
    ) -> None:
        self._mdp, self._start = mdp, start
        self._problem = problem
        self._clock = clock
        self._seed = seed
        self._least, self._most = map(np.array, zip(*problem.ranges(mdp), strict=True))
        self._unavoidable = dot(self._least, problem.weights)
        self._actions, self._upper_bound = start.policy.compact(mdp), start.upper_bound
        self._distance = problem.expected(mdp, self._actions)
        self._bound = max(problem.at_least(start.upper_bound, mdp.reward.scale), self._unavoidable)
        self._running: tuple[TeamSearch, float] | None = None

    @property
    def score(self) -> Score:
        if self._running is None:
            return distance_score(self._distance, self._bound)
        search, constant = self._running
        value, bound = search.score.value + constant, search.score.bound + constant
        return distance_score(min(self._distance, value), max(self._bound, bound))

    def steps(self) -> Generator[float, None, None]:
        """Plan greedily until the caps suit the plan, search there, and go on if that changes the scale."""
        clock, params = self._clock, self.params
        margin, seconds = params.margin, clock.elapsed
        searching = False
        for _ in range(params.most_rounds):
            self.out_of_time = not clock.allows(2 * seconds)
            avoidable = self._distance - self._unavoidable
            if self.out_of_time or self.score.optimal:
                return
            if (capped := self._stand_in(margin * avoidable)) is None:
                return
            stand_in, constant = capped
            result, conflict_price = greedy_plan(stand_in, seed=self._seed)
            if searching:
                self._offer(result, constant)
                search = TeamSearch(stand_in, result, conflict_price, clock, self._seed, seconds)
                self._running = search, constant
                yield from search.steps()
                result = search.finish()
                self._running = None
                self.out_of_time = search.out_of_time
            hidden = self._offer(result, constant)
            yield 0.0
            if self._distance - self._unavoidable < params.rescale_below * avoidable:
                continue
            if hidden > params.most_hidden * avoidable:  # it risks a distance that the cap hides
                margin *= params.margin_growth
            elif searching:
                return
            else:
                searching = True

    def _stand_in(self, affordable: float) -> tuple[TeamMDP, float] | None:
        """A problem where no point loses much more than `affordable` a step, and the distance left out."""
        least, demand = self._least, self._problem.weights
        open_to_choice = (demand > 0) & (self._most > least)
        with np.errstate(over="ignore"):
            wanted = np.minimum(least + affordable / np.where(open_to_choice, demand, 1.0), self._most)
        caps = wanted.max(axis=0, where=open_to_choice, initial=0.0)
        nearest = np.minimum(least[-1], caps)
        spans = caps - nearest
        weights = demand * open_to_choice * spans
        if not weights.any():
            return None
        shares = (np.clip(self._problem.table, nearest, caps) - nearest) / np.where(spans > 0, spans, 1.0)
        assert self._mdp.scene is not None
        scene = replace(self._mdp.scene, distance=shares, far=1.0, existing=())
        stand_in = self._mdp.replace(reward=FacilityLocation(1 - shares, weights), scene=scene)
        return stand_in, dot(np.where(open_to_choice, nearest, least), demand)

    def _offer(self, result: Plan, constant: float) -> float:
        """Take what is better in a plan for a stand-in. Returns how much of its distance the caps hid."""
        actions, score = result.policy.compact(self._mdp), result.score
        distance = self._problem.expected(self._mdp, actions)
        if distance < self._distance:
            self._actions, self._distance = actions, distance
        self._bound = max(self._bound, score.bound + constant)
        return distance - score.value - constant

    def finish(self) -> Plan:
        if self._running is not None:
            search, constant = self._running
            self._running = None
            self._offer(search.finish(), constant)
        mdp = self._mdp
        bound = min(self._upper_bound, mdp.objective.reward(self._bound) + 1e-13 * mdp.horizon)
        result = certified_plan(mdp, self._actions, evaluate(mdp, Policy(self._actions)), bound, "plan", {})
        return replace(result, measured=self.score)

    def fallback(self) -> Plan:
        return self._start
