"""Iterated local search (Lourenço, Martin and Stützle 2003) over walks, by runs of annealing."""

from __future__ import annotations

import copy
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from marls_agents.planners.routes import annealer, greedy
from marls_agents.planners.routes.boustrophedon import boustrophedon_walks
from marls_agents.planners.routes.graph import Walks
from marls_agents.planners.routes.problem import ROUNDING, RoutingProblem, Solution
from marls_agents.results.travel import travel_of
from marls_agents.search import Bracket, smallest_feasible
from marls_agents.search.clock import Clock
from marls_agents.search.cores import side_by_side, threads


@dataclass(frozen=True)
class WalkSearchParams:
    """How a cycle is split into runs, a run into rounds, and both among threads."""

    short_runs: int = 30
    """The most in a cycle. Its long run takes as long as all of them."""
    short_share: float = 0.35
    """The most that they take of the time that is left."""
    short_length: float = 0.25
    """The first cycle's short runs, in `run_seconds`."""
    last_cycle: float = 5
    """A long run takes all that is left, if that is less than this many times its length."""
    most_perturbed: int = 3
    """Every other short run sends up to this many agents off afresh. The rest send them all."""
    heat: tuple[float, float] = 0.3, 0.9
    """The range from which a run's first temperature is drawn."""
    progress: float = 1e-5
    """The share by which a cycle must raise the value to count."""
    tidy_length: float = 6
    """The most that tidying takes, in `run_seconds`."""
    greedy_tolerance: float = 0.05
    sweep_tolerance: float = 0.002
    """How closely `tighten` bisects the makespan of each construction."""

    rounds: tuple[int, int] = 40, 100
    """The fewest and the most in a run, as far as `round_seconds` allows."""
    round_seconds: tuple[float, float] = 2e-4, 0.025
    """The least work that is worth a call, and the most that keeps Ctrl-C and time limits prompt."""
    thread_seconds: tuple[float, float] = 3e-4, 1.5e-3
    """Threads wait for the interpreter between rounds. They gain from the first, and fully from the last."""
    group_seconds: float = 2.5e-3
    """The least work that is worth giving to a group of `ParallelAnnealer`."""
    most_threads: int = 8
    batch: int = 4
    """Without a time limit, this many short runs start from the same walks, on any number of cores."""


PARAMS = WalkSearchParams()
_WORK_A_SECOND = 2.5e8
"""About how many of the kernel's units of work make a second."""


class BackgroundJob(NamedTuple):
    """Other `work` to do beside a search, by its own clock. `deliver` follows, when no thread is busy."""

    work: Callable[[Clock], Iterator[None]]
    deliver: Callable[[], None]


class WalkSearch:
    """The search for the best solution of a `RoutingProblem`, from `start` or else from greedy walks.

    `best` is valid at once. The generators pause often, and may be dropped at any pause. Deadlines are in
    the clock's `spent`.
    """

    def __init__(
        self, problem: RoutingProblem, clock: Clock, rng: np.random.Generator, start: Walks | None = None
    ) -> None:
        self.problem, self._clock, self._rng = problem, clock, rng
        self._in_view = len(problem.views.items) / (np.count_nonzero(np.diff(problem.views.indptr)) or 1)
        self.best = self._completed(problem, start or problem.graph.empty_walks())
        self.settled = False
        """Whether the last `improve` ended early, for lack of progress."""

    @property
    def run_seconds(self) -> float:
        """An estimate of the time in which annealing gets most of what it can from a start."""
        return 0.015 + 8e-5 * sum(map(len, self.best.walks)) * (1 + self._in_view / 15)

    def offer(self, walks: Walks) -> None:
        """Keep these walks, cut back or carried on as the limits allow, if they are the best so far."""
        self._keep(self._completed(self.problem, walks))

    def sweeps(self, deadline: float = np.inf, makespan: int | None = None) -> Iterator[Solution]:
        """Boustrophedon walks, if the problem is on a grid. Each is offered too."""
        if self._clock.spent >= deadline:
            return
        problem = self.problem if makespan is None else self.problem.within(makespan)
        for walks in boustrophedon_walks(problem):
            self._keep(found := self._completed(problem, walks))
            yield found
            if self._clock.spent >= deadline:
                return

    def tighten(self, too_few: int, deadline: float = np.inf, sweeping: bool = False) -> Iterator[None]:
        """Bisect for the least makespan at which greedy walks, or else sweeps, reach the goal.

        With no limit, an agent that has run out of work nearby takes on a far longer trip than it should.
        """

        def attempt(makespan: int) -> Generator[None, None, int | None]:
            if sweeping:
                yield from (None for _ in self.sweeps(deadline, makespan))
            else:
                self._keep(self._completed(self.problem.within(makespan), self.problem.graph.empty_walks()))
            return self.best.makespan if self.best.makespan <= makespan else None

        if self.best.value < self.problem.goal or self.best.makespan <= too_few + 1:
            return
        # Sweeps are costly, and hopeless on most maps: they must first beat the best that there is.
        if not sweeping or (yield from attempt(self.best.makespan - 1)):
            tolerance = PARAMS.sweep_tolerance if sweeping else PARAMS.greedy_tolerance
            yield from smallest_feasible(attempt, Bracket(too_few, self.best.makespan), tolerance)

    def improve(
        self, deadline: float, patience: int = 1, beside: BackgroundJob | None = None
    ) -> Iterator[None]:
        """Work in cycles, each twice as long as the last, until `patience` of them have found nothing.

        Annealing seldom changes which part of the map an agent takes, so short runs try out many divisions,
        and one long run then works on the best. The job `beside` runs with the first short runs.
        """
        clock, short, idle, self.settled = self._clock, PARAMS.short_length * self.run_seconds, 0, False
        while clock.spent < deadline and not self.settled:
            before, short_runs = self.best, self._short_runs(short, deadline)
            if beside:
                with clock.forked(1) as (fork,):
                    yield from side_by_side([short_runs, beside.work(fork)])
                beside.deliver()
                beside = None
            else:
                yield from short_runs
            left, long = deadline - clock.spent, PARAMS.short_runs * short / self._threads
            yield from self._long_run(left if left < PARAMS.last_cycle * long else long)
            idle = 0 if self.problem.is_better(self.best, before, PARAMS.progress) else idle + 1
            short, self.settled = 2 * short, idle >= patience

    def anneal(self, walks: Walks, seconds: float, groups: int | None = None) -> Iterator[None]:
        """One run of annealing."""
        if seconds <= 0:
            return
        problem, groups = self.problem, groups or self._groups(seconds)
        longest = max(map(len, walks)) if problem.has_goal else int(problem.limits.max())
        run, record = annealer.Annealer(problem, walks, 3 * longest // 2, self._rng, groups), None
        method = run.shorten if problem.has_goal else run.maximise
        for _ in method(self._rng.uniform(*PARAMS.heat), self._rounds(seconds, groups)):
            if record != run.record:
                record = run.record
                self._keep(run.best)
            yield
        self.offer(run.current.walks)
        self.offer(run.best.walks)

    def tidy(self, seconds: float) -> Iterator[None]:
        """Take out steps and turns that add nothing, in at most that time. The makespan does not grow."""
        best, seconds = self.best, min(seconds, PARAMS.tidy_length * self.run_seconds)
        floor = self.problem.goal if best.value >= self.problem.goal else best.value * (1 - ROUNDING)
        problem = self.problem.within(best.makespan) if self.problem.has_goal else self.problem
        groups = self._groups(seconds)
        run = annealer.Annealer(problem, best.walks, int(problem.limits.max()), self._rng, groups)
        yield from run.tidy(floor, self._rounds(seconds, groups))
        tidied = self._completed(self.problem, run.current.walks)
        if tidied.value >= floor and self._travel(tidied) < self._travel(best):
            self.best = tidied
        self._keep(tidied)

    def perturbed(self, agents: np.ndarray) -> Solution:
        """The best walks, with some agents sent off afresh in random directions."""
        problem = self.problem.within(self.best.makespan) if self.problem.has_goal else self.problem
        walks = greedy.perturbed(problem, self.best.walks, agents, self._rng)
        return self._completed(self.problem, walks, self._rng.uniform(*greedy.PERTURBATION.foresight))

    def exhausted(self) -> bool:
        """Whether nothing is left to find from any state that an agent could get to in time."""
        problem, graph, views = self.problem, self.problem.graph, self.problem.views
        left = views.remaining(views.exposed(self.best.walks))
        for agent, (start, limit) in enumerate(zip(graph.starts, problem.limits, strict=True)):
            in_reach = graph.distances_from(agent, [start]) < limit - problem.to_end[agent]
            if (views.matrix(agent, len(in_reach)) @ left)[in_reach].any():
                return False
        return True

    def _short_runs(self, seconds: float, deadline: float) -> Iterator[None]:
        clock, n_agents = self._clock, self.problem.n_agents
        allowed = PARAMS.short_share * (deadline - clock.spent)
        runs = range(min(PARAMS.short_runs, int(self._threads * allowed / seconds)))
        size = PARAMS.batch if clock.limit is None else self._threads
        # On a large map the fresh starts cost as much as the runs, and would leave the long run no time.
        last_start = clock.spent + allowed

        def attempt(run: int, search: WalkSearch) -> Iterator[None]:
            rng = search._rng
            moved = n_agents if run % 2 else rng.integers(1, min(n_agents, PARAMS.most_perturbed) + 1)
            start = search.perturbed(rng.permutation(n_agents)[:moved]) if run else search.best
            yield from search.anneal(start.walks, min(seconds, deadline - search._clock.spent), 1)

        for first in runs[::size]:
            if clock.spent < last_start:
                yield from self._forked([partial(attempt, run) for run in runs[first : first + size]])

    def _long_run(self, seconds: float) -> Iterator[None]:
        """Threads that the team has no groups for make runs of their own."""
        groups, end = self._groups(seconds), self._clock.spent + seconds
        if (runs := self._threads // groups) <= 1:
            return self.anneal(self.best.walks, seconds, groups)
        return self._forked([lambda own: own.anneal(own.best.walks, end - own._clock.spent, groups)] * runs)

    def _forked(self, jobs: Sequence[Callable[[WalkSearch], Iterator[None]]]) -> Iterator[None]:
        """Give each job a copy of this search, and keep the best that they find."""
        searches = [copy.copy(self) for _ in jobs]
        with self._clock.forked(len(jobs)) as clocks:
            for search, clock, rng in zip(searches, clocks, self._rng.spawn(len(jobs)), strict=True):
                search._clock, search._rng = clock, rng
            work = [job(search) for job, search in zip(jobs, searches, strict=True)]
            for _ in side_by_side(work, self._threaded):
                if self._clock.limit is not None:  # without a limit, results must merge in a fixed order
                    self._keep(*(search.best for search in searches))
                yield
        self._keep(*(search.best for search in searches))
        yield

    @property
    def _threaded(self) -> bool:
        """Whether even a short run has rounds that are worth a thread."""
        return _round_seconds(PARAMS.short_length * self.run_seconds) > PARAMS.thread_seconds[0]

    @property
    def _threads(self) -> int:
        """The seconds of work that a second of the clock is good for."""
        return min(threads(), PARAMS.most_threads) if self._clock.limit is not None and self._threaded else 1

    def _groups(self, seconds: float) -> int:
        """For a run. A group needs two agents to exchange stretches. Without a limit, cores do not count."""
        n_agents, work = self.problem.n_agents, _round_seconds(seconds) * self._threads
        most = max(min((n_agents + 1) // 2, int(work / PARAMS.group_seconds)), 1)
        if self._clock.limit is not None:
            return min(most, self._threads)
        return 4 if most >= 4 and n_agents >= 16 else min(most, 2)

    def _rounds(self, seconds: float, groups: int) -> annealer.Rounds:
        clock, each = self._clock, _round_seconds(seconds)
        began = clock.spent
        while clock.spent < began + seconds:
            yield (clock.spent - began) / seconds, int(each * _WORK_A_SECOND * min(groups, self._threads))
            clock.charge(each + 1e-4)

    def _travel(self, found: Solution) -> float:
        turns = sum(travel_of(walk, self.problem.graph.xy).turns or 0 for walk in found.walks)
        return sum(map(len, found.walks)) + annealer.PARAMS.turn_steps * turns

    def _completed(self, problem: RoutingProblem, walks: Walks, foresight: float = 1.0) -> Solution:
        self._clock.charge(3e-4 + 2e-8 * (len(problem.views.items) + 10 * problem.to_end.size))
        return problem.solution(greedy.extend(problem, walks, self._rng, foresight))

    def _keep(self, *solutions: Solution) -> None:
        for found in solutions:
            if self.problem.is_better(found, self.best):
                self.best = found


def _round_seconds(seconds: float) -> float:
    fewest, most = PARAMS.rounds
    each = max(seconds / most, min(seconds / fewest, PARAMS.thread_seconds[1]))
    return float(np.clip(each, *PARAMS.round_seconds))
