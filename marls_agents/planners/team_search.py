"""`plan` for any reward: local search raises the value, while a search over prices lowers the bound.

It starts from GPO's plan, and keeps a change only if it is no worse. Under a time limit, spare threads repeat
the search with other random numbers. It ends when the value and the bound meet in the user's units, or when
neither makes progress.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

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
from marls_agents.search.schedule import Subsearch, in_epochs, until_time_limit
from marls_envs import TeamMDP
from marls_envs.common.limits import memory_budget
from marls_envs.model.objective import Score
from marls_envs.rewards.registry import is_thread_safe


@dataclass(frozen=True)
class TeamSearchParams:
    """How long the search goes on. Efforts are estimated seconds.

    floor: the search drops smaller chances. The plan that it ends with is evaluated exactly.
    least_effort, least_entries, effort_power: without a time limit, the effort is the first up to a policy
        with so many entries, and then grows as that power of them.
    least_responses, least_iterations: it affords so many responses for each agent, and steps of the bound.
    patience, patience_per_agent: the steps after which a search stops, unless it has gained
    worthwhile: this share of the value.
    timed_patience, timed_worthwhile: under a time limit, the factor on the patience, and that share.
    reserve: the share of a time limit that is kept back for finishing.
    threads_from: the effort of a response below which threads would mostly wait for the interpreter.
    most_restarts, restarts_from: spare threads repeat the search, if it can plan each agent so often.
    """

    floor: float = 1e-6
    least_effort: float = 0.6
    least_entries: int = 8000
    effort_power: float = 0.6
    least_responses: int = 10
    least_iterations: int = 20
    patience: int = 100
    patience_per_agent: int = 60
    worthwhile: float = 1e-4
    timed_patience: int = 50
    timed_worthwhile: float = 2e-6
    reserve: float = 0.01
    threads_from: float = 3e-4
    most_restarts: int = 7
    restarts_from: int = 100


PARAMS = TeamSearchParams()

_SWEEP_SECONDS, _UPDATE_SECONDS = 2e-4, 5e-10
"""Estimates for the calls around a backward and a forward sweep, and for each transition in them."""


class _PrimalRun:
    """A local search from the first plan. Its responder is its own, so it can have a thread.

    gain, value: what `best` gains on the first plan, and its value before the price of its conflicts.
    """

    def __init__(
        self, mdp: TeamMDP, start: Plan, conflict_price: float | None, rng: np.random.Generator
    ) -> None:
        self._mdp, self._start, self._rng = mdp, start, rng
        exact = exact_responder(mdp, PARAMS.floor * fineness(mdp, start.upper_bound))
        self.exact, self.responder = exact is not None, exact or default_responder(mdp, rng)
        self._apart = None
        if conflict_price is not None:
            self.responder = self._apart = ConflictPenaltyResponder(mdp, self.responder, conflict_price)
        if worth_packing(mdp):
            self.responder = PackingResponder(self.responder, mdp.n_actions)
        self.best: Team = []
        self.gain, self.value = 0.0, start.value

    def steps(self, actions: np.ndarray) -> Iterator[None]:
        """Its first step only finds what the first plan's `actions` do."""
        team = [self.responder.member(*each) for each in enumerate(actions)]
        search = LocalSearch(self.responder, team, self._rng)
        first, self.best = search.value, team
        del team  # so that members are freed as they are replaced
        yield
        for _ in search.steps():
            if search.value - first > self.gain:
                self.best, self.gain = search.best, search.value - first
                effects = [member.effect for member in self.best]
                self.value = self._apart.reward(effects) if self._apart else self._start.value + self.gain
            yield


class TeamSearch(PlanSearch):
    """Improves the plan `start` and its bound. `value` is an estimate until `finish`; `bound` is valid.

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
        self._runs: list[_PrimalRun] = []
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
        primal, dual, work = self._set_up()
        yield 0.0
        with closing(work):
            for settled in work:
                if settled:
                    self._update_score()
                yield (primal.done + dual.done) / 2
                if settled and self.score.optimal:
                    break
        self._update_score()
        self.out_of_time = primal.out_of_time or dual.out_of_time

    def _update_score(self) -> None:
        if self._runs:
            self.value = max(self._runs, key=lambda run: run.gain).value
        self.bound = self._proved

    @property
    def _proved(self) -> float:
        return min(self.bound, self._prices.bound) if self._prices else self.bound

    def _worthwhile(self) -> float:
        score = self.score
        at_stake = max(score.value, score.bound) / abs(self._objective.slope)
        return at_stake * (PARAMS.worthwhile if self._clock.limit is None else PARAMS.timed_worthwhile)

    def _set_up(self) -> tuple[Subsearch, Subsearch, Generator[bool, None, None]]:
        """Both searches, and their work. What GPO took is the first guess at what each piece of it will."""
        mdp, clock, began, greedy_seconds = self._mdp, self._clock, self._clock.elapsed, self._greedy_seconds
        search_rng, bound_rng, restart_rng = np.random.default_rng(self._seed).spawn(3)
        self._runs = [run := _PrimalRun(mdp, self._start, self._conflict_price, search_rng)]
        response = run.responder.effort + _sweep_effort(mdp, [0])
        threaded = response >= PARAMS.threads_from and is_thread_safe(mdp.reward)
        threads = cores.threads() if threaded else 1
        half = _usual_effort(mdp, response) / 2
        seconds = half if clock.limit is None else clock.limit * min(threads / 2, 1)
        responses = max(seconds / response, mdp.n_agents)
        next(steps := run.steps(self._actions))
        evaluating = min(greedy_seconds, 8 * (clock.elapsed - began)) if run.exact else greedy_seconds
        clock.reserve = evaluating + PARAMS.reserve * (clock.limit or 0)

        patience = PARAMS.patience + PARAMS.patience_per_agent * mdp.n_agents
        primal = Subsearch(steps, lambda: run.gain, responses, patience)
        iteration = sum(mdp.reward.pricing_effort() + _sweep_effort(mdp, each) for each in mdp.alike_agents())
        iterations = max(half / iteration, PARAMS.least_iterations)
        dual = Subsearch(
            self._lower_bound(bound_rng, half), lambda: -self._proved, iterations, PARAMS.patience
        )
        primal.last_seconds = greedy_seconds / mdp.n_agents
        dual.last_seconds = primal.last_seconds * (3 if run.exact else 10)
        if clock.limit is None:
            return primal, dual, in_epochs([primal, dual], clock, self._worthwhile, threaded)

        restarts = []
        if responses >= PARAMS.restarts_from * mdp.n_agents:
            room = int(memory_budget()) // (4 * (3 * mdp.n_agents + 40) * mdp.horizon * mdp.n_states)
            restarts = [
                self._restart(rng, patience)
                for rng in restart_rng.spawn(min(threads - 1, PARAMS.most_restarts, room))
            ]
        for part in primal, dual, *restarts:
            part.budget, part.patience = np.inf, PARAMS.timed_patience * part.patience
        return primal, dual, until_time_limit(primal, dual, restarts, threads, clock, self._worthwhile)

    def _restart(self, rng: np.random.Generator, patience: int) -> Subsearch:
        self._runs.append(run := _PrimalRun(self._mdp, self._start, self._conflict_price, rng))
        return Subsearch(run.steps(self._actions), lambda: run.gain, np.inf, patience)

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
        self._update_score()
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
        """The best team, or none if the first plan is as good. It frees the search's memory."""
        runs, self._runs, self._prices = self._runs, [], None
        best = max(runs, key=lambda run: run.gain, default=None)
        return best.best if best and best.gain > 0 else []

    def _written_over(self, team: Team) -> np.ndarray:
        while team:
            agent = len(team) - 1
            self._displaced[agent] = Packed.of(self._actions[agent], self._mdp.n_actions)
            self._actions[agent] = team.pop().actions
        return self._actions


def _usual_effort(mdp: TeamMDP, response: float) -> float:
    """Estimated seconds for a search without a time limit, half of which go to the bound."""
    entries = mdp.n_agents * mdp.horizon * mdp.n_states
    by_size = PARAMS.least_effort * max(entries / PARAMS.least_entries, 1) ** PARAMS.effort_power
    return min(max(by_size, 2 * PARAMS.least_responses * mdp.n_agents * response), MOST_EFFORT)


def _sweep_effort(mdp: TeamMDP, agents: list[int]) -> float:
    """Estimated seconds for a backward and a forward sweep, with the calls around them."""
    updates = sweeps.reachable(mdp.dynamics, agents[0], mdp.starts[agents].tolist()).counts.sum()
    return (
        _SWEEP_SECONDS
        + _UPDATE_SECONDS * float(updates) * mdp.dynamics.matrix(agents[0], 0).nnz / mdp.n_states
    )
