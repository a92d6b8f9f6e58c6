"""`plan` for rewards that pay for each item once: how the effort is shared out.

docs/exploration.md describes the method.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from marls_agents.planners.best_response.cumulative import CumulativeResponder
from marls_agents.planners.best_response.refinement import Refinement
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.clock import Clock
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.gpo import greedy_team
from marls_agents.planners.routes.explorers import Explorers
from marls_agents.planners.routes.following import check_ends, table_of, walks_of
from marls_agents.planners.routes.graph import Graph, Views, Walks, steady
from marls_agents.planners.routes.slipping import SlipSearch, value_under_slip
from marls_agents.planners.routes.walk_search import SAME, WalkSearch
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.model.objective import Score

_SEARCH_FLOOR = 1e-6
_LEAST_ITERATIONS, _IDLE_ITERATIONS = 30, 200
_MOST_DENSE_NUMBERS = 20_000_000
"""The beam keeps tables of (H, M) and (H, S), and is left out where they would be larger."""


def usual_effort(steps: int) -> float:
    """Estimated seconds for a search without a time limit, from the steps of the whole team."""
    return float(np.clip(1.5 * (steps / 200) ** 0.55, 0.4, 30))


class RouteSearch:
    """It has a plan as soon as it is built. `score` is an estimate until `finish`; `bound` is always valid.

    Weights that change by step are averaged while it searches.
    """

    def __init__(
        self, mdp: TeamMDP, clock: Clock, seed: int, share: float = 1.0, start: Walks | None = None
    ) -> None:
        """`share` is how much of the time limit, or of the usual effort, it may use."""
        sightings = mdp.reward.sightings()
        assert sightings is not None
        self._mdp, self._sightings, self._clock, self._seed = mdp, sightings, clock, seed
        self._rng = np.random.default_rng(seed)
        self._graph, self._views = graph, views = Graph.of(mdp), Views.of(sightings)
        check_ends(mdp, graph, mdp.horizon)
        self._slips = (
            None if mdp.dynamics.deterministic else SlipSearch(mdp, sightings, graph, views, clock, self._rng)
        )
        limits = np.full(mdp.n_agents, mdp.horizon)
        self._walks = (
            self._slips.first
            if self._slips
            else WalkSearch(graph, views, limits, clock, self._rng, start=start)
        )
        self._effort = share * (
            usual_effort(mdp.n_agents * mdp.horizon) if clock.limit is None else clock.limit
        )
        self._patience = 1 if clock.limit is None else 4
        self._evaluating = max(0.08 * self._effort, 0.05 if clock.limit is not None else 0.5)
        self._bounds = PayOnceBound(mdp, 0.3 * self._effort if start is None else 0.0)
        self.out_of_time = False

    @property
    def bound(self) -> float:
        return self._bounds.bound

    @property
    def score(self) -> Score:
        return self._mdp.objective.score(self._value, self.bound)

    @property
    def _value(self) -> float:
        tracked = self._slips and self._slips.best
        return tracked.value if tracked else self._walks.best.value

    @property
    def finishing(self) -> float:
        """Estimated seconds for `finish`."""
        mdp = self._mdp
        tables = mdp.horizon * (3e-5 + 1e-9 * mdp.n_agents * (mdp.n_states + 50 * mdp.n_agents))
        return tables + (1.5 * self._evaluating if self._slips else 0)

    def steps(self) -> Iterator[float]:
        """Work in small steps, yielding the share of the effort that is used up."""
        clock, end = self._clock, 0.98 * self._effort - self.finishing
        tidying = 0.0 if self._slips else min(0.1 * end, 6 * self._walks.quick_run)
        for stage, share in (
            (self._copy_rivals, 0.3),
            (self._search, 0.2),
            (self._lower_bound, 0.5),
            (self._search, 0.75),
            (self._respond, 1.0),
            (self._search, 1.0),
        ):
            left = end - tidying - clock.spent
            for _ in () if self._closed() else stage(clock.spent + share * left):
                yield clock.spent / (self._effort or 1)
                if self._closed():
                    break
        self.out_of_time = clock.limit is not None and not (self._slips or self._walks).settled
        for _ in () if self._slips else self.tidy(end):
            yield clock.spent / (self._effort or 1)

    def lawnmower(self) -> Plan:
        """In place of a search: the best of the lawnmower's walks."""
        mown = self._walks.mown(self._mdp.scene)
        self._walks.best = max(mown, key=lambda found: found.value, default=self._walks.best)
        return replace(self.finish(), method="lawnmower")

    def finish(self) -> Plan:
        mdp, actions = self._mdp, self._actions()
        if self._slips and steady(mdp):
            worth = value_under_slip(mdp, self._sightings, actions, self._evaluating, self._seed + 1)
        else:
            worth = evaluate(mdp, Policy(actions))
        return certified_plan(mdp, actions, worth, self.bound, "plan", {})

    def _closed(self) -> bool:
        return (self._slips is None or self._slips.best is not None) and self.score.optimal

    def _actions(self) -> np.ndarray:
        return (
            self._slips.actions() if self._slips else table_of(self._mdp, self._graph, self._walks.best.walks)
        )

    def _offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]:
        if self._slips:
            yield from self._slips.offer(actions, deadline)
        else:
            self._walks.offer(walks_of(self._mdp, actions))

    def _search(self, deadline: float) -> Iterator[None]:
        if self._slips:
            return self._slips.search(deadline, self._patience)
        return iter(()) if self._walks.settled else self._walks.anneal(deadline, self._patience)

    def _copy_rivals(self, deadline: float) -> Iterator[None]:
        """Start from the baselines' own plans where those are better, so as never to end below them."""
        mdp, clock = self._mdp, self._clock
        for _ in self._walks.mown(mdp.scene, deadline):
            yield
        for claims in () if self._slips else (True, False):
            yield from self._explore(claims, deadline)
        responder = self._responder()
        if responder and mdp.n_agents * responder.effort <= max(deadline - clock.spent, 0.02):
            actions = blank_actions(mdp.sizes)
            greedy_team(responder, actions)
            clock.charge(mdp.n_agents * responder.effort)
            yield from self._offer(actions, deadline)
        yield

    def _explore(self, claims: bool, deadline: float) -> Iterator[None]:
        clock, explorers = self._clock, Explorers(self._mdp, self._sightings, claims, self._rng)
        states = [explorers.states]
        for step in range(self._mdp.horizon - 1):
            if clock.spent >= deadline:
                return
            searched = explorers.searched
            explorers.step(step)
            states.append(explorers.states)
            clock.charge(2e-5 + 2e-8 * (explorers.searched - searched))
        self._walks.offer(list(np.array(states, np.int32).T))
        yield

    def _responder(self) -> CumulativeResponder | None:
        mdp = self._mdp
        if max(self._sightings.weights.size, mdp.horizon * mdp.n_states) > _MOST_DENSE_NUMBERS:
            return None
        return CumulativeResponder(mdp, self._sightings, _SEARCH_FLOOR)

    def _respond(self, deadline: float) -> Iterator[None]:
        """On short missions, re-plan whole agents by beam search."""
        clock, responder, n_agents = self._clock, self._responder(), self._mdp.n_agents
        if (
            responder is None
            or (affordable := (deadline - clock.spent) / (responder.effort + 5e-4)) < 6 * n_agents
        ):
            return
        team = [responder.member(*each) for each in enumerate(self._actions())]
        refinement = Refinement(responder, team, self._rng, affordable)
        first = mark = refinement.value
        idle, began = 0, clock.spent
        for _ in refinement.steps():
            clock.charge(responder.effort + 5e-4)
            idle, mark = (0, refinement.value) if refinement.value > mark * (1 + 1e-5) else (idle + 1, mark)
            if 2 * clock.spent - began > deadline or idle > self._patience * (20 + 15 * n_agents):
                break
            began = clock.spent
            yield
        if refinement.value > first * (1 + SAME):
            yield from self._offer(np.stack([member.actions for member in refinement.best]), deadline)

    def tidy(self, deadline: float) -> Iterator[None]:
        """Once there is nothing more to find, find it sooner. Then take out needless steps and turns."""
        clock, walks = self._clock, self._walks
        if self._closed() and clock.spent < deadline:
            limits, goal = np.full(self._mdp.n_agents, self._mdp.horizon), walks.best.value * (1 - SAME)
            walks = WalkSearch(self._graph, self._views, limits, clock, self._rng, goal, walks.best.walks)
            yield from walks.run(walks.best.walks, min((deadline - clock.spent) / 2, 4 * walks.quick_run))
        yield from walks.tidy(min(deadline - clock.spent, 6 * walks.quick_run))
        self._walks.best = walks.best

    def _lower_bound(self, deadline: float) -> Iterator[None]:
        """It gives up once the gap has stopped closing, as it soon does on long missions."""
        clock, bounds, idle, mark = self._clock, self._bounds, 0, self.bound
        if clock.spent + _LEAST_ITERATIONS * bounds.effort > deadline:
            return
        while not bounds.done and clock.spent + bounds.effort < deadline and idle < _IDLE_ITERATIONS:
            clock.charge(bounds.effort)
            bounds.iterate()
            idle, mark = (
                (0, self.bound) if mark - self.bound > 0.005 * (mark - self._value) else (idle + 1, mark)
            )
            yield
