"""Sharing effort between raising a plan's value and lowering its bound."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.planners.apart.responder import ApartResponder
from marls_agents.planners.best_response.choice import default_responder, exact_responder
from marls_agents.planners.best_response.refinement import Refinement
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.bounds.prices import PriceSearch
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.clock import MOST_EFFORT, Clock
from marls_agents.planners.evaluation import Evaluation, evaluate, fineness
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.model.objective import Score

_LEAST_EFFORT = 0.6

_SEARCH_FLOOR = 1e-6
"""The search drops smaller chances. The plan that it ends with is evaluated exactly."""

_SETTLED_ITERATIONS = 1500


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
    def done(self) -> float:
        """The share of its budget that it has used; 1 once it has stopped making progress."""
        return 1.0 if self.count >= self.budget or self.idle >= self.patience else self.count / self.budget

    def step(self, clock: Clock, worthwhile: float) -> None:
        began = clock.elapsed
        next(self._steps)
        self.last_seconds = clock.elapsed - began
        self.seconds += self.last_seconds
        self.count += 1
        self.idle += 1
        if self._score() > self._mark + worthwhile:
            self._mark, self.idle = self._score(), 0


class TeamSearch:
    """`value` is an estimate until `finish`; `bound` is always valid."""

    def __init__(
        self, mdp: TeamMDP, start: Plan, clock: Clock, seed: int, greedy_seconds: float | None = None
    ) -> None:
        """`greedy_seconds` is what `start` took; by default, all the time so far."""
        self._mdp = mdp
        self._greedy_seconds = clock.elapsed if greedy_seconds is None else greedy_seconds
        self._objective = mdp.objective
        self._start = start
        self._clock = clock
        self._seed = seed
        self._refinement: Refinement | None = None
        self._prices: PriceSearch | PayOnceBound | None = None
        self._first_value = 0.0
        self._apart: ApartResponder | None = None
        self._earned: tuple[object, float] = None, 0.0
        """The best team when last asked, and its value before the price of its meetings."""
        self.out_of_time = False

    @property
    def value(self) -> float:
        if self._refinement is None:
            return self._start.value
        if self._apart is None:
            return self._start.value + self._refinement.value - self._first_value
        if self._earned[0] is not (best := self._refinement.best):
            self._earned = best, self._apart.reward([member.effect for member in best])
        return self._earned[1]

    @property
    def bound(self) -> float:
        return min(self._start.upper_bound, self._prices.bound if self._prices else np.inf)

    @property
    def score(self) -> Score:
        return self._objective.score(self.value, self.bound)

    def steps(self) -> Iterator[float]:
        """Work in small steps, yielding the share of the effort that is used up."""
        clock, greedy_seconds = self._clock, self._greedy_seconds
        self.out_of_time = not clock.allows(greedy_seconds)
        if self.out_of_time or self._start.optimal:
            return
        sides = raising, lowering = self._set_up(greedy_seconds)

        def turn(side: _Activity) -> float:
            if clock.limit is None:
                return side.done
            return side.seconds * (1 + side.count / _SETTLED_ITERATIONS if side is lowering else 1)

        while not (score := self.score).optimal and min(raising.done, lowering.done) < 1:
            side = min((side for side in sides if side.done < 1), key=turn)
            if not clock.allows(side.last_seconds):
                self.out_of_time, side.budget = True, 0
                continue
            at_stake = max(score.value, score.bound) / abs(self._objective.slope)
            side.step(clock, at_stake * (1e-4 if clock.limit is None else 2e-6))
            yield (raising.done + lowering.done) / 2

    def _set_up(self, greedy_seconds: float) -> tuple[_Activity, _Activity]:
        """The two sides of the search. What GPO took is the first guess at what each piece of work will."""
        mdp, clock, began = self._mdp, self._clock, self._clock.elapsed
        search_rng, bound_rng = np.random.default_rng(self._seed).spawn(2)
        exact = exact_responder(mdp, _SEARCH_FLOOR * fineness(mdp, self._start.upper_bound))
        responder = exact or default_responder(mdp, search_rng)
        if (price := self._start.details.get("meeting_price")) is not None:
            responder = self._apart = ApartResponder(mdp, responder, price)
        team = [responder.member(*each) for each in enumerate(self._start.policy.compact(mdp))]
        evaluating = min(greedy_seconds, 8 * (clock.elapsed - began)) if exact else greedy_seconds
        clock.reserve = evaluating + 0.01 * (clock.limit or 0)

        response = responder.effort + _sweep_effort(mdp, [0])
        iteration = sum(mdp.reward.pricing_effort() + _sweep_effort(mdp, each) for each in mdp.alike_agents())
        responses = max((clock.limit or _usual_effort(mdp, response)) / 2 / response, mdp.n_agents)
        refinement = Refinement(responder, team, search_rng, responses)
        self._first_value = refinement.value
        self._refinement = refinement
        raising = _Activity(refinement.steps(), lambda: refinement.value, responses, 100 + 60 * mdp.n_agents)
        iterations = max(_usual_effort(mdp, response) / 2 / iteration, 20)
        lowering = _Activity(
            self._lower_bound(bound_rng, _usual_effort(mdp, response) / 2),
            lambda: -self.bound,
            iterations,
            100,
        )
        raising.last_seconds = greedy_seconds / mdp.n_agents
        lowering.last_seconds = raising.last_seconds * (3 if exact else 10)
        if clock.limit is not None:
            for side in raising, lowering:
                side.budget, side.patience = np.inf, 50 * side.patience
        return raising, lowering

    def _lower_bound(self, rng: np.random.Generator, budget: float) -> Iterator[None]:
        mdp, clock = self._mdp, self._clock
        assert self._refinement is not None
        if mdp.reward.pays_once:
            self._prices = PayOnceBound(mdp, budget if clock.limit is None else clock.limit / 4)
        else:
            self._prices = PriceSearch(mdp, [member.actions for member in self._refinement.best], rng)
        while True:
            yield
            if clock.limit is None and isinstance(self._prices, PayOnceBound):
                budget -= self._prices.effort  # its iterations get dearer as its memory grows
            if budget > 0:
                self._prices.iterate()

    def finish(self) -> Plan:
        mdp, start, bound = self._mdp, self._start, self.bound
        if self._refinement is not None and self._refinement.value > self._first_value:
            actions = np.stack([member.actions for member in self._refinement.best])
            self._refinement = None
            worth = evaluate(mdp, Policy(actions), seed=self._seed + 1)
            if worth.value > start.value or self._apart:  # fewer meetings may be what it gained
                return certified_plan(mdp, actions, worth, bound, "plan", {})
        worth = Evaluation(start.value, start.stderr, start.contributions)
        return certified_plan(mdp, start.policy.compact(mdp), worth, bound, "plan", {})


def _usual_effort(mdp: TeamMDP, response: float) -> float:
    """Small problems are answered at once, but get ten responses an agent where that is affordable."""
    entries = mdp.n_agents * mdp.horizon * mdp.n_states
    wanted = max(_LEAST_EFFORT * (entries / 8000) ** 0.6, 20 * mdp.n_agents * response)
    return min(max(wanted, _LEAST_EFFORT), MOST_EFFORT)


def _sweep_effort(mdp: TeamMDP, agents: list[int]) -> float:
    """Estimated seconds for a backward and a forward sweep, with the calls around them."""
    updates = sweeps.reachable(mdp.dynamics, agents[0], mdp.starts[agents].tolist()).counts.sum()
    return 2e-4 + 5e-10 * float(updates) * mdp.dynamics.matrix(agents[0], 0).nnz / mdp.n_states
