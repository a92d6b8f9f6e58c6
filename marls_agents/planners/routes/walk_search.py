"""The search for a team's best walks: first walks, then runs of annealing from many starts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from marls_agents.planners.clock import Clock
from marls_agents.planners.routes import greedy
from marls_agents.planners.routes.annealer import TURN_STEPS, WORK_A_SECOND, Annealer
from marls_agents.planners.routes.graph import FAR, Graph, Views, Walks
from marls_agents.planners.routes.lanes import lawnmowers
from marls_agents.results.travel import travel_of
from marls_envs import Scene

SAME = 1e-12
"""Values that differ by less than this share differ by rounding."""

_SHORT_RUNS = 30
_ROUNDS = 300
_ROUND_SECONDS = 2e-4, 0.02
"""The least work that is worth a call, and the most that keeps Ctrl-C and time limits prompt."""


class Found(NamedTuple):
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
        self, graph: Graph, views: Views, limits: np.ndarray, clock: Clock, rng: np.random.Generator,
        goal: float = np.inf, start: Walks | None = None,
    ) -> None:  # fmt: skip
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

    def mown(self, scene: Scene | None, deadline: float = np.inf, most: int = FAR) -> Iterator[Found]:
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

    def anneal(self, deadline: float, patience: int = 1) -> Iterator[None]:
        """Each cycle is twice as long as the last. It gives up after `patience` cycles that found nothing.

        Annealing seldom changes which part of the map an agent takes, so short runs try out many divisions,
        and one long run then works on the best.
        """
        clock, rng, n_agents = self._clock, self._rng, len(self.limits)
        short, idle, self.settled = self.quick_run / 4, 0, False
        while clock.spent < deadline and not self.settled:
            before = self.best
            for run in range(min(_SHORT_RUNS, int(0.35 * (deadline - clock.spent) / short))):
                count = n_agents if run % 2 else rng.integers(1, min(n_agents, 3) + 1)
                start = self.scattered(rng.permutation(n_agents)[:count]) if run else self.best
                yield from self.run(start.walks, min(short, deadline - clock.spent))
            left = deadline - clock.spent
            yield from self.run(
                self.best.walks, left if left < 5 * _SHORT_RUNS * short else _SHORT_RUNS * short
            )
            idle = 0 if rank(self.best, self._goal) > rank(before, self._goal, 1e-5) else idle + 1
            short, self.settled = 2 * short, idle >= patience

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

    def run(self, walks: Walks, seconds: float) -> Iterator[None]:
        """One run of annealing."""
        if seconds <= 0:
            return
        has_goal = self._goal < np.inf
        longest = max(map(len, walks)) if has_goal else int(self.limits.max())
        annealer = Annealer(self._graph, self._views, walks, 3 * longest // 2, self._rng)
        heat, rounds = self._rng.uniform(0.3, 0.9), self._rounds(seconds)
        if has_goal:
            steps = annealer.shorten(self._goal, self.limits, heat, rounds)
        else:
            steps = annealer.raise_value(self.limits, heat, rounds)
        record = None
        for _ in steps:
            if record != annealer.record:
                record = annealer.record
                self._keep(Found(annealer.best, record[0]))
            yield
        self.offer(annealer.walks)
        self.offer(annealer.best)

    def tidy(self, seconds: float) -> Iterator[None]:
        """Take out the steps and turns that add nothing, without making the longest walk longer."""
        best = self.best
        floor = self._goal if best.value >= self._goal else best.value * (1 - SAME)
        limits = np.minimum(self.limits, best.longest) if self._goal < np.inf else self.limits
        annealer = Annealer(self._graph, self._views, best.walks, int(limits.max()), self._rng)
        yield from annealer.tidy(limits, floor, self._rounds(seconds))
        tidied = self._completed(annealer.walks)
        if tidied.value >= floor and self._toil(tidied) < self._toil(best):
            self.best = tidied
        self._keep(tidied)

    def _toil(self, found: Found) -> float:
        return sum(
            len(walk) + TURN_STEPS * (travel_of(walk, self._graph.xy).turns or 0) for walk in found.walks
        )

    def _rounds(self, seconds: float) -> Iterator[tuple[float, int]]:
        clock, each = self._clock, float(np.clip(seconds / _ROUNDS, *_ROUND_SECONDS))
        began = clock.spent
        while clock.spent < began + seconds:
            yield (clock.spent - began) / seconds, int(each * WORK_A_SECOND)
            clock.charge(each + 1e-4)

    def scattered(self, agents: np.ndarray) -> Found:
        """The best walks, with some agents sent off afresh in random directions."""
        limits = self.limits if self._goal == np.inf else np.minimum(self.limits, self.best.longest)
        walks = greedy.scattered(
            self._graph, self._views, self._homes, self.best.walks, agents, limits, self._rng
        )
        return self._completed(walks, self._rng.uniform(0.3, 1.5))

    def _completed(self, walks: Walks, patience: float = 1.0, limits: np.ndarray | None = None) -> Found:
        graph, views, limits = self._graph, self._views, self.limits if limits is None else limits
        walks = greedy.extend(graph, views, self._homes, walks, limits, self._rng, patience, self._goal)
        self._clock.charge(3e-4 + 2e-8 * (len(views.items) + 10 * graph.ahead.shape[1] * len(walks)))
        return Found(walks, views.value(walks))

    def _keep(self, found: Found) -> None:
        if rank(found, self._goal) > rank(self.best, self._goal, SAME):
            self.best = found


def rank(found: Found, goal: float, margin: float = 0.0) -> tuple[bool, float]:
    """Higher is better: the shortest walks that reach the goal, or else the most value plus `margin`."""
    return (True, -found.longest) if found.value >= goal else (False, found.value * (1 + margin))
