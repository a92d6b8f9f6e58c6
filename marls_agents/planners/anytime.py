"""The best plan that we can find, with its certificate."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from marls_agents.planners import sweeps
from marls_agents.planners.bounds import PriceSearch, alike_agents
from marls_agents.planners.branching import SiteSearch
from marls_agents.planners.clock import Clock
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.greedy import Progress, certified_plan, gpo, sites_plan
from marls_agents.planners.refinement import Refinement
from marls_agents.planners.responders import default_responder
from marls_agents.planners.sites import SiteProblem
from marls_agents.policy import Policy
from marls_agents.result import Plan
from marls_envs import TeamMDP

_SEARCH_FLOOR = 1e-6
"""The search drops smaller chances. The plan that it ends with is evaluated exactly."""

_CLOSED = 1e-9

# Without a time limit, effort is counted in estimated seconds: a clock would not be repeatable.
_SEARCH_SECONDS = 3.0
_BOUND_SECONDS = 2.5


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
        return improve(gpo(mdp, seed=seed, progress=progress), clock, seed, progress)


def improve(start: Plan, clock: Clock, seed: int, progress: Progress | None = None) -> Plan:
    """A plan whose value and bound are each at least as good as those of `start`."""
    assert start.mdp is not None
    sites = SiteProblem.of(start.mdp)
    search = _TeamSearch(start, clock, seed) if sites is None else _Placement(start, sites, clock, seed)
    stopped = "progress ended"
    try:
        for done in search.steps():
            if progress:
                share = done if clock.limit is None else clock.elapsed / (clock.limit or 1)
                progress(
                    "refining",
                    min(share, 1.0),
                    f"certified {_share(start.mdp, search.value, search.bound):.2%}",
                )
    except KeyboardInterrupt:
        stopped = "interrupted"
    result = start
    with contextlib.suppress(KeyboardInterrupt):
        result = search.finish()
    if stopped != "interrupted" and result.certified >= 1 - _CLOSED:
        stopped = "optimal"
    elif stopped != "interrupted" and search.out_of_time:
        stopped = "time limit"
    return replace(result, method="plan", details={"stopped": stopped})


class _Activity:
    """One side of the search, with the record that decides whether it is worth more time."""

    def __init__(
        self, steps: Iterator[None], score: Callable[[], float], budget: float, patience: float
    ) -> None:
        self._steps = steps
        self._score = score
        self._mark = score()
        self.budget = budget
        self.patience = patience
        self.count = self.idle = 0
        self.seconds = self.last_seconds = 0.0

    @property
    def spent(self) -> bool:
        return self.count >= self.budget or self.idle >= self.patience

    def step(self, clock: Clock, worthwhile: float) -> None:
        began = clock.elapsed
        next(self._steps)
        self.last_seconds = clock.elapsed - began
        self.seconds += self.last_seconds
        self.count += 1
        self.idle += 1
        if self._score() > self._mark + worthwhile:
            self._mark, self.idle = self._score(), 0


class _TeamSearch:
    def __init__(self, start: Plan, clock: Clock, seed: int) -> None:
        assert start.mdp is not None
        self._mdp = start.mdp
        self._start = start
        self._clock = clock
        self._seed = seed
        self._refinement: Refinement | None = None
        self._prices: PriceSearch | None = None
        self._first_value = 0.0
        self.out_of_time = False

    @property
    def value(self) -> float:
        return self._start.value + (self._refinement.value - self._first_value if self._refinement else 0.0)

    @property
    def bound(self) -> float:
        return min(self._start.upper_bound, self._prices.bound if self._prices else np.inf)

    def steps(self) -> Iterator[float]:
        """Work in small steps, yielding the share of the effort that is used up."""
        mdp, clock = self._mdp, self._clock
        # Setting up, and the final evaluation, each cost a part of what GPO did.
        first_plan = clock.elapsed
        clock.reserve = first_plan / 2
        self.out_of_time = not clock.allows(first_plan / 2)
        if self.out_of_time or self._start.certified >= 1 - _CLOSED:
            return
        search_rng, bound_rng = np.random.default_rng(self._seed).spawn(2)
        responder = default_responder(mdp, search_rng, _SEARCH_FLOOR)
        team = [responder.member(*each) for each in enumerate(self._start.policy.compact(mdp))]
        clock.reserve = min(first_plan, 8 * (clock.elapsed - first_plan)) + 0.01 * (clock.limit or 0)
        response = responder.effort + _sweep_effort(mdp, [0])
        iteration = sum(
            mdp.reward.pricing_effort() + _sweep_effort(mdp, group) for group in alike_agents(mdp)
        )
        affordable = max((clock.limit or 2 * _SEARCH_SECONDS) / 2 / response, mdp.n_agents)
        refinement = Refinement(responder, team, search_rng, affordable)
        self._first_value = refinement.value
        self._refinement = refinement
        patient = 1 if clock.limit is None else 50
        unlimited = 0 if clock.limit is None else np.inf
        iterations = max(_BOUND_SECONDS / iteration, 20)
        raising = _Activity(
            refinement.steps(),
            lambda: refinement.value,
            affordable + unlimited,
            (100 + 60 * mdp.n_agents) * patient,
        )
        lowering = _Activity(
            self._lower_bound(bound_rng), lambda: -self.bound, iterations + unlimited, 100 * patient
        )
        lowering.last_seconds = first_plan / 4
        while self.value < (1 - _CLOSED) * self.bound and (
            live := [side for side in (raising, lowering) if not side.spent]
        ):
            if clock.limit is None:
                side = min(live, key=lambda side: side.count / side.budget)
            else:  # the bound has all but settled after some thousand iterations
                side = min(live, key=lambda side: side.seconds * (1 + side.count / 1500 * (side is lowering)))
            if not clock.allows(side.last_seconds):
                self.out_of_time, side.budget = True, 0
                continue
            side.step(clock, 1e-4 * self.bound / patient)
            yield np.mean(
                [1.0 if side.spent else side.count / side.budget for side in (raising, lowering)]
            ).item()

    def _lower_bound(self, rng: np.random.Generator) -> Iterator[None]:
        assert self._refinement is not None
        self._prices = PriceSearch(self._mdp, [member.actions for member in self._refinement.best], rng)
        while True:
            yield
            self._prices.iterate()

    def finish(self) -> Plan:
        mdp, start, bound = self._mdp, self._start, self.bound
        if self._refinement is not None and self._refinement.value > self._first_value:
            actions = np.stack([member.actions for member in self._refinement.best])
            self._refinement = None
            worth = evaluate(mdp, Policy(actions), seed=self._seed + 1)
            if worth.value > start.value:
                return certified_plan(mdp, actions, worth, bound, "plan", {})
        return replace(start, upper_bound=max(bound, start.value))


class _Placement:
    def __init__(self, start: Plan, problem: SiteProblem, clock: Clock, seed: int) -> None:
        assert start.mdp is not None
        self._mdp = start.mdp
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
        clock, budget = self._clock, _SEARCH_SECONDS + _BOUND_SECONDS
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


def _sweep_effort(mdp: TeamMDP, agents: list[int]) -> float:
    """Estimated seconds for a backward and a forward sweep, with the calls around them."""
    updates = sweeps.reachable(mdp.dynamics, agents[0], mdp.starts[agents].tolist()).counts.sum()
    return 2e-4 + 5e-10 * float(updates) * mdp.dynamics.matrix(agents[0], 0).nnz / mdp.n_states
