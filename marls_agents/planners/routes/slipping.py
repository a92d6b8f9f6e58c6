"""Policies for moves that can slip: find walks, track them, and improve each action by coordinate ascent."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from marls_agents.constraints.chance_constrained import shield
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.planners.routes.graph import MoveGraph, VisibilityTable, Walks, intended_moves
from marls_agents.planners.routes.tracking import track
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.policy import blank_actions
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.limits import memory_budget
from marls_envs.model.reward import DetectionModel

_MEMORY = 12
"""DetectionModel of an item more than this many steps apart are taken to be independent, while searching."""


class Tracked(NamedTuple):
    """actions: (K, H, S).  missed: (K, M), roughly the chance that each agent never detects each item."""

    actions: np.ndarray
    missed: np.ndarray
    value: float
    walks: Walks | None


class Tracker:
    """Turns walks into policies for one problem."""

    def __init__(
        self, mdp: TeamMDP, detections: DetectionModel, graph: MoveGraph, weights: np.ndarray, clock: Clock
    ):
        self._mdp, self._graph, self._weights, self._clock = mdp, graph, weights, clock
        which = mdp.dynamics.which[:, 0]
        moves = {index: intended_moves(mdp.dynamics, index) for index in np.unique(which)}
        self._moves = [moves[index] for index in which]
        self._sights = [FirstDetection(mdp, detections, agent, _MEMORY) for agent in range(mdp.n_agents)]
        # A chance that is dropped is lost for good, so longer missions need a lower floor.
        self._floor = 1e-3 / max(mdp.horizon, 100)
        self._ways_home = graph.ways_home()[range(mdp.n_agents), mdp.starts]
        self.sweep_effort = 0.0
        """Estimated seconds for one agent's sweep of ascent."""

    def limits(self, haste: float) -> np.ndarray:
        """(K,): how long a walk each agent can track, times `haste` if it can slip."""
        horizon, paces = self._mdp.last_steps + 1, np.array([moves.pace for moves in self._moves])
        lengths = horizon * paces * haste + np.sqrt(horizon * (1 - paces)) + 1
        if self._mdp.rules.ends is not None:  # the way home needs time in hand, and cannot be cut short
            lengths = np.maximum(lengths - 5 * np.sqrt(horizon * (1 - paces)), self._ways_home + 1)
        return np.where(paces < 1, np.minimum(lengths, horizon), horizon).astype(np.int64)

    def table(self, walks: Walks) -> np.ndarray:
        actions = blank_actions(self._mdp.sizes)
        for agent, (moves, walk) in enumerate(zip(self._moves, walks, strict=True)):
            track(self._graph, moves, agent, walk, actions[agent, : self._mdp.last_steps[agent] + 1])
            shield(self._mdp, agent, actions[agent])
        self._clock.charge(5e-6 * actions[:, :, 0].size + 1e-9 * actions.size)
        return actions

    def measure(self, actions: np.ndarray, walks: Walks | None = None) -> Tracked:
        missed = np.array(
            [
                sight.missed(table, self._floor / 100)
                for sight, table in zip(self._sights, actions, strict=True)
            ]
        )
        self.sweep_effort = (
            1e-3 + 2e-8 * self._sights[0].size(actions[0], self._floor) + 2e-9 * actions[0].size
        )
        self._clock.charge(self.sweep_effort * len(actions) / 3)
        return Tracked(actions, missed, self._value(missed), walks)

    def ascend(self, tracked: Tracked, deadline: float) -> Iterator[Tracked]:
        """A sweep for each agent, for what the others miss. It changes `tracked.actions` in place."""
        clock, seconds = self._clock, self.sweep_effort
        for agent, sight in enumerate(self._sights):
            if (began := clock.spent) + seconds > deadline:
                return
            pay = self._weights * np.delete(tracked.missed, agent, axis=0).prod(axis=0)
            table = sight.improve(tracked.actions[agent], pay[None], self._floor)
            shield(self._mdp, agent, table)
            missed = sight.missed(table, self._floor / 100)
            if dot(pay, missed) < dot(pay, tracked.missed[agent]):
                tracked.actions[agent], tracked.missed[agent] = table, missed
                tracked = tracked._replace(value=self._value(tracked.missed))
            clock.charge(self.sweep_effort)
            seconds = clock.spent - began
            yield tracked

    def _value(self, missed: np.ndarray) -> float:
        return dot(self._weights, 1 - missed.prod(axis=0))


class SlipSearch:
    """How long a walk to attempt, and how far to trust one sighting, are found by trial.

    An agent that slips may miss what its walk passes, so walks that are planned with less trust overlap more.
    """

    def __init__(
        self, mdp: TeamMDP, graph: MoveGraph, views: VisibilityTable, clock: Clock, rng: np.random.Generator
    ) -> None:
        detections = mdp.reward.detection_model()
        assert detections is not None
        self._detections, self._graph, self._clock, self._rng = detections, graph, clock, rng
        self._tracker = Tracker(mdp, detections, graph, views.weights, clock)
        self._choice = 0.99, 0.9
        self.first = self._walk_search(*self._choice, None)
        """The search whose best walks are tracked for as long as there is no `best`."""
        self.best: Tracked | None = None
        self._begun = self.settled = False

    def actions(self) -> np.ndarray:
        return self._tracker.table(self.first.best.walks) if self.best is None else self.best.actions

    def offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]:
        """Improve a policy (K, H, S) in place, and keep it if it is the best so far."""
        yield from self._improve(self._tracker.measure(actions), 1, deadline)

    def search(self, deadline: float, patience: int) -> Iterator[None]:
        clock, rng, tracker = self._clock, self._rng, self._tracker
        if not self._begun:
            left = deadline - clock.spent
            yield from self.first.anneal(
                clock.spent + min(0.35 * left, max(left / 8, 6 * self.first.quick_run))
            )
            walks = self.first.best.walks
            if clock.spent + 5e-5 * sum(map(len, walks)) > deadline:
                return
            self._begun = True
            yield from self._improve(tracker.measure(tracker.table(walks), walks), 2, deadline)
        assert self.best is not None
        sweep, quick, idle = tracker.sweep_effort * len(self.best.actions), self.first.quick_run, 0
        self.settled = False
        roomy = 3 * self.best.actions.nbytes < memory_budget()
        while roomy and clock.spent + 2 * quick + 4 * sweep < deadline and not self.settled:
            before, near = self.best, self.best.walks is not None and rng.random() < 0.5
            choice = rng.uniform(0.88, 1.12), rng.choice([0.6, 0.8, 0.95])
            if near:
                choice = self._choice[0] * rng.uniform(0.97, 1.03), self._choice[1]
            search = self._walk_search(*choice, before.walks)
            if not near:
                search.best = search.scattered(rng.permutation(len(before.actions))[: rng.integers(1, 5)])
            yield from search.run(search.best.walks, max(2 * quick, sweep))
            yield from self._improve(
                tracker.measure(tracker.table(search.best.walks), search.best.walks), 2, deadline
            )
            if self.best.value > before.value * (1 + 1e-5):
                self._choice, idle = choice, 0
            idle += 1
            self.settled = idle > 15 * patience
        yield from self._improve(self.best, 12, deadline)

    def _improve(self, tracked: Tracked, sweeps: int, deadline: float) -> Iterator[None]:
        """After `sweeps` sweeps, only the best so far gets another."""
        for sweep in range(sweeps + 2):
            before = tracked.value
            self._keep(tracked)
            if sweep >= sweeps and self.best is not tracked:
                return
            for improved in self._tracker.ascend(tracked, deadline):
                tracked = improved
                self._keep(tracked)
                yield
            if tracked.value <= before * (1 + 1e-5):
                return

    def _keep(self, tracked: Tracked) -> None:
        if self.best is None or tracked.value > self.best.value:
            self.best = tracked

    def _walk_search(self, haste: float, trust: float, start: Walks | None) -> WalkSearch:
        views, limits = VisibilityTable.of(self._detections, trust), self._tracker.limits(haste)
        return WalkSearch(self._graph, views, limits, self._clock, self._rng, start=start)
