"""The search for a team's best walks: first walks, then runs of annealing from many starts."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from marls_agents.planners.routes import greedy
from marls_agents.planners.routes.annealer import TURN_STEPS, WORK_A_SECOND, Annealer
from marls_agents.planners.routes.graph import FAR, MoveGraph, VisibilityTable, Walks
from marls_agents.planners.routes.lanes import lawnmowers
from marls_agents.results.travel import travel_of
from marls_agents.search.clock import Clock
from marls_agents.search.cores import side_by_side, threads
from marls_envs import Scene

SAME = 1e-12
"""Values that differ by less than this share differ by rounding."""

_SHORT_RUNS = 30
_ROUNDS, _FEWEST_ROUNDS = 100, 40
_ROUND_SECONDS = 2e-4, 0.025
"""The least work that is worth a call, and the most that keeps Ctrl-C and time limits prompt."""

_THREAD_SECONDS = 1.5e-3
"""A thread that must wait for the interpreter between rounds gains fully from rounds of this length."""

_MOST_LANES = 8
"""More threads would mostly wait for the interpreter."""

_BATCH = 4
"""Without a time limit, this many short runs start from the same best walks, on any number of cores."""

_SQUAD_SECONDS = 2.5e-3
"""The least work that is worth dealing to a squad."""


class BackgroundJob(NamedTuple):
    """Other `work`, by its own clock, to do beside a search. `deliver` follows, when no thread is busy."""

    work: Callable[[Clock], Iterator[None]]
    deliver: Callable[[], Iterator[None]]


class Solution(NamedTuple):
    walks: Walks
    value: float

    @property
    def longest(self) -> int:
        return max(map(len, self.walks))


class WalkSearch:
    """The most value within `limits` (K,); or, given a `goal`, the shortest longest walk that reaches it.

    `best` is valid from the start. The generators pause often, and may be dropped at any pause. Deadlines
    are in the clock's `spent`.
    """

    def __init__(
        self,
        graph: MoveGraph,
        views: VisibilityTable,
        limits: np.ndarray,
        clock: Clock,
        rng: np.random.Generator,
        goal: float = np.inf,
        start: Walks | None = None,
    ) -> None:
        self._graph, self._views, self.limits, self._goal = graph, views, limits, goal
        self._clock, self._rng = clock, rng
        self._homes = graph.ways_home()
        self._in_view = len(views.items) / (np.count_nonzero(np.diff(views.indptr)) or 1)
        self.best = self._completed(start or graph.standing())
        self.settled = False
        """Whether the last `anneal` ended early, for lack of progress."""

    def offer(self, walks: Walks) -> None:
        """Keep these walks, cut back or carried on as the limits allow, if they are the best so far."""
        self._keep(self._completed(walks))

    def mown(self, scene: Scene | None, deadline: float = np.inf, most: int = FAR) -> Iterator[Solution]:
        """Lawnmower walks of at `most` this length, if the scene is a grid. Each is offered too."""
        if scene is None or scene.cells is None or self._clock.spent >= deadline:
            return
        limits = np.minimum(self.limits, most)
        for walks in lawnmowers(self._graph, self._views, scene.cells, limits):
            self._keep(found := self._completed(walks, limits=limits))
            yield found
            if self._clock.spent >= deadline:
                return

    def squeeze(self) -> None:
        """Bisect for the tightest limit under which greedy walks reach the goal.

        Without one, an agent that has run out of work nearby takes on a far longer trip than it should.
        """
        too_few = self._longest_way_home
        while self.best.longest > 1.05 * too_few + 1 and self.best.value >= self._goal:
            most = (too_few + self.best.longest) // 2
            self._keep(found := self._completed(self._graph.standing(), limits=np.minimum(self.limits, most)))
            too_few = too_few if found.value >= self._goal else most

    def squeeze_mown(self, scene: Scene | None, deadline: float) -> Iterator[None]:
        """The same for the lawnmower. It seldom wins by much, so the limit comes down in growing strides."""
        too_few, stride = self._longest_way_home, 0.0025
        while self.best.longest > 1.002 * too_few + 1 and self._clock.spent < deadline:
            before = self.best
            most = max(int(before.longest * (1 - stride)), (too_few + before.longest) // 2)
            for _ in self.mown(scene, deadline, most if before.value >= self._goal else FAR):
                yield
            too_few, stride = (most if self.best is before else too_few), min(3 * stride, 1.0)

    @property
    def _longest_way_home(self) -> int:
        return int(self._homes[range(len(self.limits)), self._graph.starts].max())

    def anneal(
        self, deadline: float, patience: int = 1, errand: BackgroundJob | None = None
    ) -> Iterator[None]:
        """Each cycle is twice as long as the last. It gives up after `patience` cycles that found nothing.

        Annealing seldom changes which part of the map an agent takes, so short runs try out many divisions,
        and one long run then works on the best. The `errand` is done beside the first short runs.
        """
        clock, short, idle, self.settled = self._clock, self.quick_run / 4, 0, False
        while clock.spent < deadline and not self.settled:
            before, short_runs = self.best, self._short_runs(short, deadline)
            if errand:
                with clock.forked(1) as (fork,):
                    yield from side_by_side([short_runs, errand.work(fork)])
                yield from errand.deliver()
                errand = None
            else:
                yield from short_runs
            left, long = deadline - clock.spent, _SHORT_RUNS * short / self._lanes
            yield from self._long_run(left if left < 5 * long else long)
            idle = 0 if rank(self.best, self._goal) > rank(before, self._goal, 1e-5) else idle + 1
            short, self.settled = 2 * short, idle >= patience

    @property
    def _lanes(self) -> int:
        """The seconds of work that a second of the clock is good for."""
        return min(threads(), _MOST_LANES) if self._clock.limit is not None and self._threaded else 1

    @property
    def _threaded(self) -> bool:
        """Whether even a short run has rounds that are worth a thread."""
        return _round_seconds(self.quick_run / 4) > 1.5 * _ROUND_SECONDS[0]

    def _short_runs(self, seconds: float, deadline: float) -> Iterator[None]:
        clock, lanes = self._clock, self._lanes
        allowed = 0.35 * (deadline - clock.spent)
        count = min(_SHORT_RUNS, int(lanes * allowed / seconds))
        size = _BATCH if clock.limit is None else lanes
        # On a large map the fresh starts cost as much as the runs, and would leave the long run no time.
        last_start = clock.spent + allowed

        def attempt(run: int, search: WalkSearch) -> Iterator[None]:
            rng, n_agents = search._rng, len(self.limits)
            moved = n_agents if run % 2 else rng.integers(1, min(n_agents, 3) + 1)
            start = search.scattered(rng.permutation(n_agents)[:moved]) if run else search.best
            yield from search.run(start.walks, min(seconds, deadline - search._clock.spent), 1)

        for first in range(0, count, size):
            if clock.spent < last_start:
                yield from self._forked([partial(attempt, run) for run in range(count)[first : first + size]])

    def _long_run(self, seconds: float) -> Iterator[None]:
        """Threads that the team has no squads for make runs of their own."""
        squads, end = self._squads(seconds), self._clock.spent + seconds
        if (runs := self._lanes // squads) <= 1:
            return self.run(self.best.walks, seconds, squads)
        return self._forked(
            [lambda search: search.run(search.best.walks, end - search._clock.spent, squads)] * runs
        )

    def _forked(self, jobs: Sequence[Callable[[WalkSearch], Iterator[None]]]) -> Iterator[None]:
        """Give each job a copy of this search, and keep the best that they find."""
        searches = [copy.copy(self) for _ in jobs]
        with self._clock.forked(len(jobs)) as clocks:
            for search, clock, rng in zip(searches, clocks, self._rng.spawn(len(jobs)), strict=True):
                search._clock, search._rng = clock, rng
            work = [job(search) for job, search in zip(jobs, searches, strict=True)]
            for _ in side_by_side(work, self._threaded):
                for search in () if self._clock.limit is None else searches:  # no order is promised
                    self._keep(search.best)
                yield
        for search in searches:
            self._keep(search.best)
        yield

    def _squads(self, seconds: float) -> int:
        """ParallelAnnealer of one could never exchange stretches."""
        n_agents = len(self.limits)
        most = self._lanes if self._clock.limit is not None else 2 if n_agents < 16 else 4
        work = _round_seconds(seconds) * self._lanes
        count = max(min(most, (n_agents + 1) // 2, int(work / _SQUAD_SECONDS)), 1)
        return 2 if count == 3 and self._clock.limit is None else count

    def exhausted(self) -> bool:
        """Whether nothing is left to find from any state that an agent could get to in time."""
        graph, views = self._graph, self._views
        left = views.left(views.exposed(self.best.walks))
        for agent, (start, limit) in enumerate(zip(graph.starts, self.limits, strict=True)):
            in_reach = graph.distances_from(agent, [start]) < limit - self._homes[agent]
            if (views.matrix(agent, len(in_reach)) @ left)[in_reach].any():
                return False
        return True

    @property
    def quick_run(self) -> float:
        """The seconds in which annealing gets most of what it can from a start."""
        return 0.015 + 8e-5 * sum(map(len, self.best.walks)) * (1 + self._in_view / 15)

    def run(self, walks: Walks, seconds: float, squads: int | None = None) -> Iterator[None]:
        """One run of annealing."""
        if seconds <= 0:
            return
        has_goal = self._goal < np.inf
        longest = max(map(len, walks)) if has_goal else int(self.limits.max())
        squads = squads or self._squads(seconds)
        annealer = Annealer(self._graph, self._views, walks, 3 * longest // 2, self._rng, squads)
        heat, rounds = self._rng.uniform(0.3, 0.9), self._rounds(seconds, squads)
        if has_goal:
            steps = annealer.shorten(self._goal, self.limits, heat, rounds)
        else:
            steps = annealer.raise_value(self.limits, heat, rounds)
        record = None
        for _ in steps:
            if record != annealer.record:
                record = annealer.record
                self._keep(Solution(annealer.best, record[0]))
            yield
        self.offer(annealer.walks)
        self.offer(annealer.best)

    def tidy(self, seconds: float) -> Iterator[None]:
        """Take out the steps and turns that add nothing, without making the longest walk longer."""
        best = self.best
        floor = self._goal if best.value >= self._goal else best.value * (1 - SAME)
        limits = np.minimum(self.limits, best.longest) if self._goal < np.inf else self.limits
        squads = self._squads(seconds)
        annealer = Annealer(self._graph, self._views, best.walks, int(limits.max()), self._rng, squads)
        yield from annealer.tidy(limits, floor, self._rounds(seconds, squads))
        tidied = self._completed(annealer.walks)
        if tidied.value >= floor and self._toil(tidied) < self._toil(best):
            self.best = tidied
        self._keep(tidied)

    def _toil(self, found: Solution) -> float:
        return sum(
            len(walk) + TURN_STEPS * (travel_of(walk, self._graph.xy).turns or 0) for walk in found.walks
        )

    def _rounds(self, seconds: float, squads: int) -> Iterator[tuple[float, int]]:
        clock, each = self._clock, _round_seconds(seconds)
        began = clock.spent
        while clock.spent < began + seconds:
            yield (clock.spent - began) / seconds, int(each * WORK_A_SECOND * min(squads, self._lanes))
            clock.charge(each + 1e-4)

    def scattered(self, agents: np.ndarray) -> Solution:
        """The best walks, with some agents sent off afresh in random directions."""
        limits = self.limits if self._goal == np.inf else np.minimum(self.limits, self.best.longest)
        walks = greedy.scattered(
            self._graph, self._views, self._homes, self.best.walks, agents, limits, self._rng
        )
        return self._completed(walks, self._rng.uniform(0.3, 1.5))

    def _completed(self, walks: Walks, patience: float = 1.0, limits: np.ndarray | None = None) -> Solution:
        graph, views, limits = self._graph, self._views, self.limits if limits is None else limits
        walks = greedy.extend(graph, views, self._homes, walks, limits, self._rng, patience, self._goal)
        self._clock.charge(3e-4 + 2e-8 * (len(views.items) + 10 * graph.ahead.shape[1] * len(walks)))
        return Solution(walks, views.value(walks))

    def _keep(self, found: Solution) -> None:
        if rank(found, self._goal) > rank(self.best, self._goal, SAME):
            self.best = found


def _round_seconds(seconds: float) -> float:
    each = max(seconds / _ROUNDS, min(seconds / _FEWEST_ROUNDS, _THREAD_SECONDS))
    return float(np.clip(each, *_ROUND_SECONDS))


def rank(found: Solution, goal: float, margin: float = 0.0) -> tuple[bool, float]:
    """Higher is better: the shortest walks that reach the goal, or else the most value plus `margin`."""
    return (True, -found.longest) if found.value >= goal else (False, found.value * (1 + margin))
