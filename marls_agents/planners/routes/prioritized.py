"""Prioritized planning (Erdmann and Lozano-Pérez 1987): the agents are timed in turn, around those before.

Other orders, directions and slightly different walks are then tried, for as long as something was lost.
Moves must not slip.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from marls_agents.constraints.legs import DeterministicTraffic, Path
from marls_agents.planners.best_response.conflict_price import cannot_part
from marls_agents.planners.routes.graph import Walks
from marls_agents.planners.routes.problem import ROUNDING, RoutingProblem, Solution
from marls_agents.planners.routes.space_time import Itinerary, timed_walk, waypoints_of
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.model.reach import FAR


@dataclass(frozen=True)
class PrioritizedParams:
    """How many attempts are made, and the chance of each variation in one."""

    share: float = 0.25
    """Of a search's effort, which is kept for this."""
    first_tries: int = 3
    """For a first answer, with and then without regard to the later agents' starts."""
    least_tries: int = 12
    """Whatever the time, while the goal is not reached."""
    patience: int = 60
    vary_after: int = 3
    """Attempts without gain, after which walks are annealed again even if no value was lost."""
    restart: float = 0.4
    """The chance to start from the walks that ignore conflicts, and not from the best."""
    anneal: float = 0.7
    reverse: float = 0.3
    """The chance that a closed tour is walked the other way."""
    clear: float = 0.2
    lag: int = 16
    """For `timed_walk`, which gets more in a crowd."""
    most_skips: int = 4
    """How often an agent gives up waypoints on which others have stopped."""


PARAMS = PrioritizedParams()


class PrioritizedPlanner:
    """Removes conflicts between walks, within the horizon of `mdp`. Walks are ranked as in `problem`."""

    def __init__(self, mdp: TeamMDP, problem: RoutingProblem, clock: Clock, rng: np.random.Generator) -> None:
        self._mdp, self._problem = mdp, replace(problem, limits=mdp.last_steps + 1)
        self._clock, self._rng, self._traffic = clock, rng, DeterministicTraffic(mdp)
        self._lag = PARAMS.lag + 2 * int(np.sqrt(self._traffic.crowding))
        self.best: Solution | None = None

    def first(self, walks: Walks) -> Solution:
        """The first walks that keep apart. If there are none, the error says who is in whose way."""
        order = np.argsort([-len(walk) for walk in walks], kind="stable")
        for attempt in range(2 * PARAMS.first_tries):
            self._attempt(walks, order, cautious=attempt >= PARAMS.first_tries)
            if self.best is not None:
                return self.best
            order = self._rng.permutation(order) if attempt % PARAMS.first_tries else order[::-1]
        clashes = self._traffic.clashes([self._path(*each) for each in enumerate(walks)])
        raise cannot_part(self._mdp, *divmod(int(clashes.argmax()), len(clashes)))

    def steps(self, free: Solution, deadline: float) -> Iterator[Solution]:
        """Each best so far, until it is as good as the `free` walks, or gets no better, or the deadline."""
        problem, clock, rng, began = self._problem, self._clock, self._rng, self._clock.spent
        best = self.first(free.walks)
        seconds, idle = clock.spent - began, 0
        yield best
        while problem.is_better(free, best, 10 * ROUNDING) and idle < PARAMS.patience:
            stuck = problem.has_goal and best.value < problem.goal and idle < PARAMS.least_tries
            if clock.spent + 2 * seconds > deadline and not stuck:
                return
            walks = free.walks if rng.random() < PARAMS.restart else best.walks
            if best.value < free.value * (1 - ROUNDING) or idle > PARAMS.vary_after:
                left = np.inf if stuck else deadline - clock.spent
                walks = yield from self._varied(walks, best, min(2 * seconds, left / 3))
            began, clearing = clock.spent, stuck or rng.random() < PARAMS.clear
            self._attempt(self._some_reversed(walks), rng.permutation(len(walks)), clearing=clearing)
            assert self.best is not None
            seconds, idle, best = clock.spent - began, idle + 1 if self.best is best else 0, self.best
            yield best

    def _varied(self, walks: Walks, best: Solution, seconds: float) -> Generator[Solution, None, Walks]:
        """Walks annealed afresh, with time in hand for the waits that `best` needed."""
        problem = self._problem
        if not problem.has_goal:
            waits = np.array([np.count_nonzero(np.diff(walk) == 0) for walk in best.walks])
            limits = problem.limits - self._rng.integers(np.minimum(waits, self._lag) + 2)
            problem = replace(problem, limits=np.maximum(limits, problem.least_moves + 1))
        search = WalkSearch(problem, self._clock, self._rng, walks)
        if self._rng.random() < PARAMS.anneal:
            seconds = min(seconds, search.run_seconds)
            yield from (best for _ in search.anneal(search.best.walks, seconds))
            yield from (best for _ in search.tidy(seconds / 2))
        return search.best.walks

    def _some_reversed(self, walks: Walks) -> Walks:
        graph = self._problem.graph
        chosen = graph.reversible[graph.kind] & (graph.starts == graph.ends)
        chosen &= self._rng.random(len(walks)) < PARAMS.reverse
        return [walk[::-1].copy() if reverse else walk for walk, reverse in zip(walks, chosen, strict=True)]

    def _attempt(
        self, walks: Walks, order: np.ndarray, cautious: bool = False, clearing: bool = False
    ) -> None:
        """Time the agents in this order, and keep the result if it is the best.

        cautious: each keeps off the starts of those after it, so that nobody is shut in.
        clearing: each that may end anywhere ends out of the way of their walks.
        """
        problem, walks, timed = self._problem, list(walks), list[Path]()
        for place, agent in enumerate(order.tolist()):
            later, stopping_cost = order[place + 1 :].tolist(), problem.to_end[agent]
            standing = [self._path(other, walks[other][:1]) for other in later] if cautious else []
            if clearing and later and problem.graph.ends[agent] < 0:
                clear = self._traffic.clear_of(np.concatenate([walks[other] for other in later]))
                stopping_cost = 2 * (problem.graph.distances_to(agent, clear) % FAR)
            intended = [self._path(other, walks[other]) for other in later]
            if (walk := self._timed(agent, walks, timed + standing, intended, stopping_cost)) is None:
                return
            timed.append(Path(agent, walk))
            length = np.flatnonzero(np.diff(walk)).max(initial=-1) + 2
            walks[agent] = walk[
                : problem.limits[agent] if problem.views.can_miss else length
            ]  # waits may pay
        found = problem.solution(walks)
        if self.best is None or problem.is_better(found, self.best):
            self.best = found

    def _timed(
        self, agent: int, walks: Walks, fixed: list[Path], later: list[Path], stopping_cost: np.ndarray
    ) -> np.ndarray | None:
        """(H,): the agent's walk, retimed to keep off the `fixed` paths, and if it can the `later` ones."""
        views, successors = self._problem.views, self._problem.graph.successors_of(agent)
        own, last = self._path(agent, walks[agent]).states, int(self._mdp.last_steps[agent])
        forbidden = self._traffic.hazards(agent, fixed)
        self._clock.charge(5e-4 + 1e-7 * forbidden.nnz + 1e-8 * len(views.items))
        leads = successors[own[:-1]] == own[1:, None]
        steps, pairs = np.arange(len(leads)), own[:-1] * successors.shape[1] + leads.argmax(axis=1)
        in_time = not stopping_cost[own[last]] and (own[last:] == own[-1]).all()
        if in_time and leads.any(axis=1).all() and not forbidden[steps, pairs].any():
            return own
        waypoints = waypoints_of(views, agent, walks[agent], views.exposed(walks))
        penalised, best, most = self._traffic.hazards(agent, later), None, -1
        for skips in range(PARAMS.most_skips):
            route = Itinerary(
                successors, int(own[0]), waypoints, last, self._problem.to_end[agent], stopping_cost
            )
            for lag in self._lag, 10 * len(own):  # the second drops nothing
                walk, passed, nodes = timed_walk(route, forbidden, penalised, lag)
                self._clock.charge(2e-4 + 5e-8 * nodes)
                if walk is not None:
                    break
            best, most = (walk, passed) if passed > most else (best, most)
            if walk is None or passed == len(waypoints):
                break
            # A waypoint on which somebody has stopped would hold up all those after it.
            taken = np.isin(waypoints[passed:], successors.ravel()[forbidden[[len(leads) - 1]].indices])
            if not taken[0]:
                break
            first_stretch = np.argmin(np.append(taken, False))
            waypoints = np.delete(
                waypoints, passed + np.flatnonzero(taken)[: None if skips else first_stretch]
            )
        return best

    def _path(self, agent: int, walk: np.ndarray) -> Path:
        horizon = self._mdp.horizon
        return Path(agent, np.pad(walk[:horizon], (0, max(horizon - len(walk), 0)), "edge"))
