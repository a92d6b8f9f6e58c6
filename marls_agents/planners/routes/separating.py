"""From walks that take no notice of each other to walks that keep apart, where moves never slip.

The agents are timed one by one, each around those before it. Other orders, directions and slightly
different walks are then tried, for as long as something was lost.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from marls_agents.constraints.legs import Path, SureTraffic
from marls_agents.planners.best_response.conflict_price import cannot_part
from marls_agents.planners.routes.graph import FAR, MoveGraph, VisibilityTable, Walks
from marls_agents.planners.routes.timing import timed_walk, waypoints
from marls_agents.planners.routes.walk_search import SAME, Solution, WalkSearch, rank
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP

PARTING = 0.25
"""The share of a search's effort that is kept for this."""

_LAG = 16
_MOST_SKIPS = 4
_LEAST_TRIES, _PATIENCE = 12, 60


class PrioritizedPlanner:
    """With a `goal`, the best walks are the shortest that reach it, within the problem's horizon."""

    def __init__(
        self,
        mdp: TeamMDP,
        graph: MoveGraph,
        views: VisibilityTable,
        clock: Clock,
        rng: np.random.Generator,
        goal: float = np.inf,
    ) -> None:
        self._mdp, self._graph, self._views, self._goal = mdp, graph, views, goal
        self._clock, self._rng = clock, rng
        self._traffic, self._homes = SureTraffic(mdp), graph.ways_home()
        self._lag = _LAG + 2 * int(np.sqrt(self._traffic.crowding))
        self.best: Solution | None = None

    def first(self, walks: Walks) -> Solution:
        """The first walks that keep apart. If there are none, it says who is in whose way."""
        order = np.argsort([-len(walk) for walk in walks], kind="stable")
        for attempt in range(6):
            self._attempt(walks, order, cautious=attempt >= 3, clearing=False)
            if self.best is not None:
                return self.best
            order = self._rng.permutation(order) if attempt % 3 else order[::-1]
        clashes = self._traffic.clashes([self._path(*each) for each in enumerate(walks)])
        raise cannot_part(self._mdp, *divmod(int(clashes.argmax()), len(clashes)))

    def steps(self, free: Solution, deadline: float) -> Iterator[None]:
        """Work until `best` is as good as the `free` walks, or gets no better, or the deadline."""
        clock, rng, began = self._clock, self._rng, self._clock.spent
        best = self.first(free.walks)
        seconds, idle = clock.spent - began, 0
        while rank(best, self._goal, 10 * SAME) < rank(free, self._goal) and idle < _PATIENCE:
            stuck = best.value < self._goal < np.inf and idle < _LEAST_TRIES  # so far there is no answer
            if clock.spent + 2 * seconds > deadline and not stuck:
                return
            yield
            began, walks = clock.spent, free.walks if rng.random() < 0.4 else best.walks
            if best.value < free.value * (1 - SAME) or idle > 3:
                left = np.inf if stuck else deadline - began
                walks = yield from self._varied(walks, best, min(2 * seconds, left / 3))
            began = clock.spent
            self._attempt(
                self._turned(walks), rng.permutation(len(walks)), False, stuck or rng.random() < 0.2
            )
            assert self.best is not None
            seconds, idle, best = clock.spent - began, idle + 1 if self.best is best else 0, self.best

    def _varied(self, walks: Walks, best: Solution, seconds: float) -> Generator[None, None, Walks]:
        """Walks annealed afresh, with time in hand for the waits that `best` needed."""
        graph, limits = self._graph, self._mdp.last_steps + 1
        if self._goal == np.inf:
            waits = np.array([np.count_nonzero(np.diff(walk) == 0) for walk in best.walks])
            least = self._homes[range(len(walks)), graph.starts] + 1
            limits = np.maximum(limits - self._rng.integers(np.minimum(waits, self._lag) + 2), least)
        search = WalkSearch(graph, self._views, limits, self._clock, self._rng, self._goal, walks)
        if self._rng.random() < 0.7:
            yield from search.run(search.best.walks, min(seconds, search.quick_run))
            yield from search.tidy(min(seconds, search.quick_run) / 2)
        return search.best.walks

    def _turned(self, walks: Walks) -> Walks:
        """Some of the closed tours, the other way round."""
        graph = self._graph
        turning = (
            graph.two_way[graph.kind] & (graph.starts == graph.ends) & (self._rng.random(len(walks)) < 0.3)
        )
        return [walk[::-1].copy() if turned else walk for walk, turned in zip(walks, turning, strict=True)]

    def _attempt(self, walks: Walks, order: np.ndarray, cautious: bool, clearing: bool) -> None:
        """Cautious agents keep off the starts of those after them, so that nobody is shut in.

        Agents that are clearing also finish out of the way of their walks, if they may finish anywhere.
        """
        walks = list(walks)
        timed: list[Path] = []
        for place, agent in enumerate(order.tolist()):
            later = order[place + 1 :].tolist()
            standing = [self._path(other, walks[other][:1]) for other in later] * cautious
            intended, pull = [self._path(other, walks[other]) for other in later], self._homes[agent]
            if clearing and later and self._graph.ends[agent] < 0:
                clear = self._traffic.clear_of(np.concatenate([walks[other] for other in later]))
                pull = 2 * (self._graph.distances_to(agent, clear) % FAR)
            walk = self._timed(agent, walks, timed + standing, intended, pull)
            if walk is None:
                return
            timed.append(Path(agent, walk))
            moves = np.flatnonzero(np.diff(walk))
            looks = self._mdp.last_steps[agent] + 1 if len(self._views.missed) > 2 else 0  # waiting may pay
            walks[agent] = walk[: max(moves[-1] + 2 if moves.size else 1, looks)]
        found = Solution(walks, self._views.value(walks))
        if self.best is None or rank(found, self._goal) > rank(self.best, self._goal, SAME):
            self.best = found

    def _timed(
        self, agent: int, walks: Walks, fixed: list[Path], later: list[Path], pull: np.ndarray
    ) -> np.ndarray | None:
        graph, traffic, last = self._graph, self._traffic, int(self._mdp.last_steps[agent])
        ahead, home, own = graph.ahead[graph.kind[agent]], self._homes[agent], self._path(agent, walks[agent])
        forbidden = traffic.hazards(agent, fixed)
        self._clock.charge(5e-4 + 1e-7 * forbidden.nnz + 1e-8 * len(self._views.items))
        leads = ahead[own.states[:-1]] == own.states[1:, None]
        steps, pairs = np.arange(len(leads)), own.states[:-1] * ahead.shape[1] + leads.argmax(axis=1)
        in_time = not pull[own.states[last]] and (own.states[last:] == own.states[-1]).all()
        if in_time and leads.any(axis=1).all() and not forbidden[steps, pairs].any():
            return own.states
        goals = waypoints(self._views, agent, walks[agent], self._views.exposed(walks))
        awkward, best, most = traffic.hazards(agent, later), None, -1
        for skips in range(_MOST_SKIPS):
            for lag in self._lag, 10 * len(own.states):
                walk, passed, work = timed_walk(
                    ahead, own.states[0], goals, home, pull, last, forbidden, awkward, lag
                )
                self._clock.charge(2e-4 + 5e-8 * work)
                if walk is not None:
                    break
            best, most = (walk, passed) if passed > most else (best, most)
            if walk is None or passed == len(goals):
                break
            # A waypoint that somebody has parked on would hold up all those after it.
            parked = forbidden[[len(leads) - 1]].indices
            shut = np.isin(goals[passed:], ahead.ravel()[parked])
            if not shut[0]:
                break
            goals = np.delete(
                goals, passed + np.flatnonzero(shut)[: None if skips else np.argmin(np.append(shut, 0))]
            )
        return best

    def _path(self, agent: int, walk: np.ndarray) -> Path:
        horizon = self._mdp.horizon
        return Path(agent, np.pad(walk[:horizon], (0, max(horizon - len(walk), 0)), "edge"))
