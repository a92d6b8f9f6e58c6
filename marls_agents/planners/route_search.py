"""`plan` for rewards that pay for each item once: how the effort is shared out.

docs/exploration.md describes the method.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from marls_agents.constraints.compliance import Meetings
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError, give_way
from marls_agents.planners.best_response.cumulative import CumulativeResponder
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate
from marls_agents.planners.gpo import greedy_members, greedy_plan
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.planners.routes.explorers import Explorers
from marls_agents.planners.routes.following import check_ends, table_of, walks_of
from marls_agents.planners.routes.graph import MoveGraph, VisibilityTable, Walks, steady
from marls_agents.planners.routes.separating import PARTING, PrioritizedPlanner
from marls_agents.planners.routes.slipping import SlipSearch
from marls_agents.planners.routes.walk_search import SAME, BackgroundJob, Solution, WalkSearch
from marls_agents.planners.sampling import value_under_slip
from marls_agents.planners.team_search import TeamSearch
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP, TooLargeError
from marls_envs.model.objective import Score

Stage = Callable[[float], Iterator[None]]
"""Works until a deadline, in the clock's `spent`, and pauses often."""

SHORT_HORIZON = 100
"""Up to here a beam search over a whole walk can beat annealing."""

_MOST_DENSE_NUMBERS = 10_000_000
"""The beam keeps tables of (H, M) and (H, S), and is left out where they would be larger."""

_LEAST_ITERATIONS, _IDLE_ITERATIONS = 100, 150


def usual_effort(steps: int) -> float:
    """Estimated seconds for a search without a time limit, from the steps of the whole team."""
    return float(np.clip(0.8 * (steps / 200) ** 0.75, 0.15, 30))


class RouteSearch(PlanSearch):
    """It has a plan as soon as it is built. `score` is an estimate until `finish`, but its bound is valid.

    `start` is for walks that need no more than tidying. Walks take weights that change by step at their mean.
    `known` holds actions (K, H, S) to search from as well.
    """

    def __init__(
        self,
        mdp: TeamMDP,
        clock: Clock,
        seed: int,
        start: Walks | None = None,
        known: np.ndarray | None = None,
    ) -> None:
        detections = mdp.reward.detection_model()
        assert detections is not None
        self._mdp, self._detections, self._clock, self._seed = mdp, detections, clock, seed
        self._objective = mdp.objective
        self._rng = rng = np.random.default_rng(seed)
        self._graph, self._views = graph, views = MoveGraph.of(mdp), VisibilityTable.of(detections)
        self._limits, self._steady = mdp.last_steps + 1, steady(mdp)
        check_ends(mdp, graph, self._limits)
        self._slips = None if mdp.dynamics.deterministic else SlipSearch(mdp, graph, views, clock, rng)
        self._walks = (
            self._slips.first
            if self._slips
            else WalkSearch(graph, views, self._limits, clock, rng, start=start)
        )
        self._effort = usual_effort(mdp.n_agents * mdp.horizon) if clock.limit is None else clock.limit
        self._patience = 1 if clock.limit is None else 4
        self._evaluating = 2.0 if clock.limit is None else max(0.05 * clock.limit, 0.05)
        self._bounds = PayOnceBound(mdp, 0.3 * self._effort if start is None else 0.0)
        self._proved = self._bounds.bound
        """The same when no thread was last at work on it."""
        self._team: TeamSearch | None = None
        self._responded: Plan | None = None
        self._meeting_price = 0.0
        self._known = known
        self._separator = (
            PrioritizedPlanner(mdp, graph, views, clock, rng) if mdp.keeps_apart and not self._slips else None
        )

    @property
    def score(self) -> Score:
        values = [self._team.value if self._team else 0.0, self._value * self._steady]
        return self._objective.score(max(values), self._bound)

    @property
    def finishing(self) -> float:
        """Seconds to keep back for `finish`."""
        mdp = self._mdp
        tables = mdp.horizon * (3e-5 + 1e-9 * mdp.n_agents * (mdp.n_states + 100 * mdp.n_agents))
        if self._slips and mdp.keeps_apart:
            tables += mdp.n_agents * mdp.horizon * (4e-4 + 8e-8 * mdp.n_states)
        return 0.0 if self._clock.limit is None else tables + (1.5 * self._evaluating if self._slips else 0)

    def steps(self) -> Generator[float, None, None]:
        clock, last = self._clock, 0.98 * self._effort - self.finishing
        end = last * (1 - PARTING * bool(self._separator))
        tidying = 0.0 if self._slips else min(0.1 * end, 6 * self._walks.quick_run)
        for stage, share in self._stages():
            for _ in () if self._closed() else stage(clock.spent + share * (end - tidying - clock.spent)):
                yield clock.spent / (self._effort or 1)
                if self._closed():
                    break
        self.out_of_time |= clock.limit is not None and not (self._slips or self._walks).settled
        for _ in () if self._slips else self.tidy(end):
            yield clock.spent / (self._effort or 1)
        with contextlib.suppress(UnresolvedConflictError):  # best responses may have found room
            for _ in self._separator.steps(self._walks.best, last) if self._separator else ():
                yield clock.spent / (self._effort or 1)

    def tidy(self, deadline: float) -> Iterator[None]:
        """Once there is nothing more to find, find it sooner. Then take out needless steps and turns."""
        clock, walks = self._clock, self._walks
        if walks.exhausted() and clock.spent < deadline:
            goal = walks.best.value * (1 - SAME)
            walks = WalkSearch(
                self._graph, self._views, self._limits, clock, self._rng, goal, walks.best.walks
            )
            yield from walks.run(walks.best.walks, min((deadline - clock.spent) / 2, 6 * walks.quick_run))
        yield from walks.tidy(min(deadline - clock.spent, 6 * walks.quick_run))
        self._walks.best = walks.best

    def lawnmower(self) -> Plan:
        """In place of a search: the best of the lawnmower's walks."""
        mown = self._walks.mown(self._mdp.scene)
        self._walks.best = max(mown, key=lambda found: found.value, default=self._walks.best)
        return replace(self.finish(), method="lawnmower")

    def alone(self) -> np.ndarray:
        """In place of a search: the actions (K, H, S) of agents that each plan as if there were no others."""
        walks = []
        for agent, limit in enumerate(self._walks.limits):
            graph, views = self._graph.only([agent]), self._views.only([agent])
            search = WalkSearch(graph, views, np.array([limit]), self._clock, self._rng)
            for _ in search.run(search.best.walks, min(2 * search.quick_run, 5 / self._mdp.n_agents)):
                pass
            walks += search.best.walks
        self._walks.best = Solution(walks, self._views.value(walks))
        return self._actions()

    def finish(self, walks: Walks | None = None) -> Plan:
        """`walks` that keep every rule take the place of the search's own."""
        mdp, rival = self._mdp, self._responded or (self._team.finish() if self._team else None)
        try:
            actions = self._actions() if walks is None else table_of(mdp, self._graph, walks)
        except UnresolvedConflictError:
            if rival is None:
                raise
            actions = rival.policy.compact(mdp)
        if self._slips and self._steady and rival is None:
            worth = value_under_slip(mdp, self._detections, actions, self._evaluating, self._seed + 1)
        else:
            worth = evaluate(mdp, Policy(actions))
        if rival and rival.value - self._dearer(rival, actions) > worth.value * (1 + 10 * SAME):
            actions, worth = (
                rival.policy.compact(mdp),
                Evaluation(rival.value, rival.stderr, rival.contributions),
            )
        return certified_plan(mdp, actions, worth, self._bound, "plan", {})

    def _dearer(self, rival: Plan, actions: np.ndarray) -> float:
        """The price of the meetings that `rival` has beyond those of `actions`."""
        if not (self._slips and self._mdp.keeps_apart):
            return 0.0
        meetings = Meetings(self._mdp)
        return self._meeting_price * (
            meetings.expected(rival.policy.compact(self._mdp)) - meetings.expected(actions)
        )

    def _stages(self) -> list[tuple[Stage, float]]:
        """Each with its share of the effort that is left when it begins."""
        mdp, limit, greedy = self._mdp, self._clock.limit, self._greedy_effort()
        if not self._steady:
            return [(self._copy_baselines, 0.05), (self._search, 0.1), (self._respond, 1.0)]
        if mdp.horizon <= SHORT_HORIZON and greedy < (2.5 if limit is None else max(limit / 8, 0.02)):
            first = self._search, 0.5 if limit is None else 0.1
            return [(self._copy_baselines, 0.3), first, (self._respond, 0.85), (self._search, 1.0)]
        stages: list[tuple[Stage, float]] = [(self._copy_baselines, 0.3)]
        errands = [(self._copy_gpo, 0.2)]
        if _LEAST_ITERATIONS * self._bounds.effort < 0.2 * self._effort:
            errands.append((self._lower_bound, 0.3))
        for (errand, share), searching in zip(errands, [0.1, 1.0][-len(errands) :], strict=True):
            stages.append((partial(self._search_beside, errand, share, searching), 1.0))
        return stages

    @property
    def _value(self) -> float:
        tracked = self._slips and self._slips.best
        return tracked.value if tracked else self._walks.best.value

    @property
    def _bound(self) -> float:
        proved = self._proved if self._clock.limit is None else self._bounds.bound
        return min(proved, self._team.bound if self._team else np.inf)

    def _closed(self) -> bool:
        """Under slip, a walk that is not yet tracked has no value to go by."""
        return (self._slips is None or self._slips.best is not None) and self.score.optimal

    def _actions(self) -> np.ndarray:
        mdp, found = self._mdp, self._walks.best
        if self._slips:
            actions = self._slips.actions()
            return give_way(mdp, actions, self._clock) if mdp.keeps_apart else actions
        if self._separator:
            found = self._separator.best or self._separator.first(found.walks)
        return table_of(mdp, self._graph, found.walks)

    def _offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]:
        if self._slips:
            yield from self._slips.offer(actions.copy(), deadline)
        else:
            self._walks.offer(walks_of(self._mdp, actions))

    def _search(self, deadline: float) -> Iterator[None]:
        if self._slips:
            return self._slips.search(deadline, self._patience)
        return self._walks.anneal(deadline, self._patience)

    def _search_beside(
        self, errand_until: Callable[[float], BackgroundJob], share: float, searching: float, deadline: float
    ) -> Iterator[None]:
        """An errand may take `share` of what is left, and the search `searching` of it."""
        clock = self._clock
        errand = errand_until(share * (deadline - clock.spent))
        if self._slips:  # its walks are searched too briefly to run an errand beside them
            yield from errand.work(clock)
            yield from errand.deliver()
        end = clock.spent + searching * (deadline - clock.spent)
        yield from self._search(end) if self._slips else self._walks.anneal(end, self._patience, errand)

    def _copy_baselines(self, deadline: float) -> Iterator[None]:
        """Start from the baselines' own walks where those are better, so as never to end below them."""
        if self._known is not None:
            yield from self._offer(self._known, deadline)
        yield
        for _ in self._walks.mown(self._mdp.scene, deadline):
            yield
        for claims in () if self._slips else (True, False):
            yield from self._explore(claims, deadline)

    def _explore(self, claims: bool, deadline: float) -> Iterator[None]:
        clock = self._clock
        if clock.spent >= deadline:
            return
        explorers = Explorers(self._mdp, self._detections, claims, self._rng)
        states = [explorers.states]
        while len(states) < self._mdp.horizon and clock.spent < deadline:
            searched = explorers.searched
            explorers.step(len(states) - 1)
            states.append(explorers.states)
            clock.charge(2e-5 + 2e-8 * (explorers.searched - searched))
        self._walks.offer(list(np.array(states, np.int32).T))
        yield

    def _greedy_effort(self) -> float:
        """Estimated seconds for GPO."""
        mdp = self._mdp
        if max(self._detections.weights.size, mdp.horizon * mdp.n_states) > _MOST_DENSE_NUMBERS:
            return np.inf
        try:
            return mdp.n_agents * CumulativeResponder(mdp, self._detections).effort
        except TooLargeError:
            return np.inf

    def _copy_gpo(self, seconds: float) -> BackgroundJob:
        """On a long mission GPO seldom wins, so it runs only where it costs little."""
        mdp, effort, found = self._mdp, self._greedy_effort(), list[np.ndarray]()
        deadline = self._clock.spent + seconds

        def work(clock: Clock) -> Iterator[None]:
            if 2 * effort <= seconds:
                actions = blank_actions(mdp.sizes)
                for _ in greedy_members(CumulativeResponder(mdp, self._detections), actions):
                    yield
                clock.charge(effort)
                found.append(actions)

        return BackgroundJob(work, lambda: self._offer(found.pop(), deadline) if found else iter(()))

    def _respond(self, deadline: float) -> Iterator[None]:
        """GPO, and then the search that other rewards have. Without a limit, it has an effort of its own."""
        mdp, clock = self._mdp, self._clock
        part = clock.until(deadline)
        try:
            start, conflict_price = greedy_plan(mdp, seed=self._seed)
        except UnresolvedConflictError:  # timing the walks may yet find room
            return
        self._team = TeamSearch(mdp, start, conflict_price, part, self._seed)
        self._meeting_price = conflict_price or 0.0
        for _ in self._team.steps():
            if self._closed():
                break
            yield
        self._responded, self.out_of_time = self._team.finish(), self._team.out_of_time
        if self._steady:
            yield from self._offer(
                self._responded.policy.compact(mdp), np.inf if clock.limit is None else deadline
            )

    def _lower_bound(self, seconds: float) -> BackgroundJob:
        """It gives up once the gap has stopped closing, as it soon does on long missions."""
        bounds, value = self._bounds, self._value

        def work(clock: Clock) -> Iterator[None]:
            idle, mark, deadline = 0, bounds.bound, clock.spent + seconds
            while not bounds.done and clock.spent + bounds.effort < deadline and idle < _IDLE_ITERATIONS:
                clock.charge(bounds.effort)
                bounds.iterate()
                closing = mark - bounds.bound > 0.01 * (mark - value)
                idle, mark = (0, bounds.bound) if closing else (idle + 1, mark)
                yield
                if self._objective.score(value, bounds.bound).optimal:
                    return

        def deliver() -> Iterator[None]:
            self._proved = bounds.bound
            yield

        return BackgroundJob(work, deliver)
