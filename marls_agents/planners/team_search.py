"""Sharing effort between raising a plan's value and lowering its bound."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.planners.best_response.choice import default_responder, exact_responder
from marls_agents.planners.best_response.conflict_penalty import ConflictPenaltyResponder
from marls_agents.planners.best_response.local_search import LocalSearch, Team
from marls_agents.planners.best_response.packing import Packed, PackingResponder, worth_packing
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.bounds.prices import PriceSearch
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate, fineness
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_agents.search import cores
from marls_agents.search.clock import MOST_EFFORT, Clock
from marls_agents.search.schedule import Side, against_the_clock, in_epochs
from marls_envs import TeamMDP
from marls_envs.common.limits import memory_budget
from marls_envs.model.objective import Score
from marls_envs.rewards.registry import is_thread_safe

_LEAST_EFFORT = 0.6

_SEARCH_FLOOR = 1e-6
"""The search drops smaller chances. The plan that it ends with is evaluated exactly."""

_THREADS_FROM = 3e-4
"""Estimated seconds for a response, below which threads would mostly wait for the interpreter."""

_MOST_RESTARTS, _RESTARTS_FROM = 7, 100
"""A restart pays only if each agent can be planned about this many times in it."""


class _Climb:
    """A local search from the first plan. Its responder is its own, so it can have a thread."""

    def __init__(
        self, mdp: TeamMDP, start: Plan, conflict_price: float | None, rng: np.random.Generator
    ) -> None:
        self._mdp, self._start, self._rng = mdp, start, rng
        exact = exact_responder(mdp, _SEARCH_FLOOR * fineness(mdp, start.upper_bound))
        self.exact, self.responder = exact is not None, exact or default_responder(mdp, rng)
        self._apart = None
        if conflict_price is not None:
            self.responder = self._apart = ConflictPenaltyResponder(mdp, self.responder, conflict_price)
        if worth_packing(mdp):
            self.responder = PackingResponder(self.responder, mdp.n_actions)
        self.best: Team = []
        self.gain, self.value = 0.0, start.value
        """What `best` gains on the first plan, and its value before the price of its meetings."""

    def steps(self, actions: np.ndarray, affordable: float) -> Iterator[None]:
        """Its first step only finds what the first plan's `actions` do."""
        team = [self.responder.member(*each) for each in enumerate(actions)]
        refinement = LocalSearch(self.responder, team, self._rng, affordable)
        first, self.best = refinement.value, team
        del team  # so that members are freed as they are replaced
        yield
        for _ in refinement.steps():
            if refinement.best is not self.best:
                self.best, self.gain = refinement.best, refinement.value - first
                effects = [member.effect for member in self.best]
                self.value = self._apart.reward(effects) if self._apart else self._start.value + self.gain
            yield


class TeamSearch(PlanSearch):
    """`value` is an estimate until `finish`; `bound` is always valid.

    Without a time limit they change only while no thread is at work, so that whoever stops the search on
    seeing them stops it at the same point on any number of cores.
    """

    def __init__(
        self,
        mdp: TeamMDP,
        start: Plan,
        conflict_price: float | None,
        clock: Clock,
        seed: int,
        greedy_seconds: float | None = None,
        in_place: bool = False,
    ) -> None:
        """`greedy_seconds` is what `start` took; by default, all the time so far.

        conflict_price: what a conflict costs, in reward; None if agents need not keep apart.
        in_place: `start` is nobody else's, so `finish` may write over its table to save memory.
        """
        self._mdp = mdp
        self._greedy_seconds = clock.elapsed if greedy_seconds is None else greedy_seconds
        self._objective = mdp.objective
        self._start, self._actions = start, start.policy.compact(mdp)
        self._in_place = in_place and worth_packing(mdp)
        self._displaced: dict[int, Packed] = {}
        self._conflict_price = conflict_price
        self._clock = clock
        self._seed = seed
        self._climbs: list[_Climb] = []
        self._prices: PriceSearch | PayOnceBound | None = None
        self.value, self.bound = start.value, start.upper_bound

    @property
    def score(self) -> Score:
        return self._objective.score(self.value, self.bound)

    def steps(self) -> Generator[float, None, None]:
        clock = self._clock
        self.out_of_time = not clock.allows(self._greedy_seconds)
        if self.out_of_time or self._start.optimal:
            return
        raising, lowering, work = self._set_up()
        yield 0.0
        with closing(work):
            for settled in work:
                if settled:
                    self._take_stock()
                yield (raising.done + lowering.done) / 2
                if settled and self.score.optimal:
                    break
        self._take_stock()
        self.out_of_time = raising.out_of_time or lowering.out_of_time

    def _take_stock(self) -> None:
        if self._climbs:
            self.value = max(self._climbs, key=lambda climb: climb.gain).value
        self.bound = min(self.bound, self._prices.bound if self._prices else np.inf)

    def _worthwhile(self) -> float:
        score = self.score
        at_stake = max(score.value, score.bound) / abs(self._objective.slope)
        return at_stake * (1e-4 if self._clock.limit is None else 2e-6)

    def _set_up(self) -> tuple[Side, Side, Generator[bool, None, None]]:
        """Both sides, and their work. What GPO took is the first guess at what each piece of it will."""
        mdp, clock, began, greedy_seconds = self._mdp, self._clock, self._clock.elapsed, self._greedy_seconds
        search_rng, bound_rng, restart_rng = np.random.default_rng(self._seed).spawn(3)
        self._climbs = [climb := _Climb(mdp, self._start, self._conflict_price, search_rng)]
        response = climb.responder.effort + _sweep_effort(mdp, [0])
        effort, threaded = (
            _usual_effort(mdp, response),
            response >= _THREADS_FROM and is_thread_safe(mdp.reward),
        )
        lanes = cores.threads() if threaded else 1
        seconds = effort / 2 if clock.limit is None else clock.limit * min(lanes / 2, 1)
        responses = max(seconds / response, mdp.n_agents)
        next(steps := climb.steps(self._actions, responses))
        evaluating = min(greedy_seconds, 8 * (clock.elapsed - began)) if climb.exact else greedy_seconds
        clock.reserve = evaluating + 0.01 * (clock.limit or 0)

        def side_of(climb: _Climb, steps: Iterator[None]) -> Side:
            return Side(steps, lambda: climb.gain, responses, 100 + 60 * mdp.n_agents)

        iteration = sum(mdp.reward.pricing_effort() + _sweep_effort(mdp, each) for each in mdp.alike_agents())
        raising = side_of(climb, steps)
        lowering = Side(
            self._lower_bound(bound_rng, effort / 2),
            lambda: -min(self._start.upper_bound, self._prices.bound if self._prices else np.inf),
            max(effort / 2 / iteration, 20),
            100,
        )
        raising.last_seconds = greedy_seconds / mdp.n_agents
        lowering.last_seconds = raising.last_seconds * (3 if climb.exact else 10)
        if clock.limit is None:
            return raising, lowering, in_epochs([raising, lowering], clock, self._worthwhile, threaded)
        room = int(memory_budget()) // (4 * (3 * mdp.n_agents + 40) * mdp.horizon * mdp.n_states)
        count = min(lanes - 1, _MOST_RESTARTS, room) * (responses >= _RESTARTS_FROM * mdp.n_agents)
        self._climbs += [
            _Climb(mdp, self._start, self._conflict_price, rng) for rng in restart_rng.spawn(count)
        ]
        restarts = [side_of(each, each.steps(self._actions, responses)) for each in self._climbs[1:]]
        for side in raising, lowering, *restarts:
            side.budget, side.patience = np.inf, 50 * side.patience
        return (
            raising,
            lowering,
            against_the_clock(raising, lowering, restarts, lanes, clock, self._worthwhile),
        )

    def _lower_bound(self, rng: np.random.Generator, budget: float) -> Iterator[None]:
        mdp, clock = self._mdp, self._clock
        if mdp.reward.is_cumulative:
            self._prices = PayOnceBound(mdp, budget if clock.limit is None else clock.limit / 4)
        else:
            self._prices = PriceSearch(mdp, list(self._actions), rng)
        while True:
            yield
            if clock.limit is None and isinstance(self._prices, PayOnceBound):
                budget -= self._prices.effort  # its iterations get dearer as its memory grows
            if budget > 0:
                self._prices.iterate()

    def finish(self) -> Plan:
        """If Ctrl-C cuts it short, calling it again gives the first plan at once."""
        self._take_stock()
        mdp, start, actions = self._mdp, self._start, self._actions
        if team := self._best_team():
            found = self._written_over(team) if self._in_place else np.stack([each.actions for each in team])
            worth = evaluate(mdp, Policy(found), seed=self._seed + 1)
            if worth.value > start.value or self._conflict_price is not None:  # it may have fewer conflicts
                return certified_plan(mdp, found, worth, self.bound, "plan", {})
        for agent, packed in self._displaced.items():
            actions[agent] = packed.table()
        worth = Evaluation(start.value, start.stderr, start.contributions)
        return certified_plan(mdp, actions, worth, self.bound, "plan", {})

    def _best_team(self) -> Team:
        """Nobody, if none beats the first plan. The rest of the search is let go."""
        climbs, self._climbs, self._prices = self._climbs, [], None
        best = max(climbs, key=lambda climb: climb.gain, default=None)
        return best.best if best and best.gain > 0 else []

    def _written_over(self, team: Team) -> np.ndarray:
        while team:
            agent = len(team) - 1
            self._displaced[agent] = Packed.of(self._actions[agent], self._mdp.n_actions)
            self._actions[agent] = team.pop().actions
        return self._actions


def _usual_effort(mdp: TeamMDP, response: float) -> float:
    """Small problems are answered at once, but get ten responses an agent where that is affordable."""
    entries = mdp.n_agents * mdp.horizon * mdp.n_states
    wanted = max(_LEAST_EFFORT * (entries / 8000) ** 0.6, 20 * mdp.n_agents * response)
    return min(max(wanted, _LEAST_EFFORT), MOST_EFFORT)


def _sweep_effort(mdp: TeamMDP, agents: list[int]) -> float:
    """Estimated seconds for a backward and a forward sweep, with the calls around them."""
    updates = sweeps.reachable(mdp.dynamics, agents[0], mdp.starts[agents].tolist()).counts.sum()
    return 2e-4 + 5e-10 * float(updates) * mdp.dynamics.matrix(agents[0], 0).nnz / mdp.n_states
