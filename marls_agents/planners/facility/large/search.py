"""Swaps for the plan, a Lagrangian bound that guides them and rules out sites, and a proof on the rest."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.facility.incumbent import Incumbent, reversal_costs
from marls_agents.planners.facility.large.core import Core, core_of
from marls_agents.planners.facility.large.crossover import crossed
from marls_agents.planners.facility.large.volume import Ascent
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.near.swaps import Assignment
from marls_agents.planners.facility.problem import EPSILON
from marls_agents.planners.facility.table import TableProblem
from marls_agents.search.clock import Clock
from marls_agents.search.highs import milp
from marls_envs.common.kernels import dot

_FIRST_SITES_EACH = 10
"""The first swaps try only this many sites for each one to open, which gains most of what there is."""

_FIRST_SHAKES = 3
_FEW_PAIRS = 5_000_000

_PAIRS_PER_SECOND = 5_000
"""HiGHS is given a core only once the search has lasted as long as one of its size may take."""

_MOST_PAIRS = 150_000
_MOST_NODES = 200
"""Of HiGHS, without a time limit."""

_SOLVER_LOSS, _SOLVER_ERROR = 1e8, 1e-2
"""HiGHS works on a scale where the loss is the first, and its bound is trusted to within the second."""

_MOST_BRANCHED_SITES, _MOST_TABLE_ENTRIES = 30, 4_000_000
"""With few sites to choose, each point has many pairs, and branching on a table beats HiGHS."""


class LargeSearch(Incumbent):
    """Chooses sites without a table of distances, by swaps and a Lagrangian bound."""

    _ascent: Ascent

    def __init__(
        self, problem: NearProblem, chosen: np.ndarray, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._clock = clock
        self._rng = rng
        problem.work = 0.0
        self._best = Assignment(problem, chosen)
        self._tried_gap = math.inf
        self.most_effort *= float(np.clip(len(problem.points) / 4000, 1, 12))
        self.finishing_seconds = clock.elapsed  # it scores a plan, as the start has just done
        super().__init__(problem, chosen)

    @property
    def effort(self) -> float:
        """Estimated seconds so far."""
        return self._problem.work

    def steps(self) -> Generator[None, None, None]:
        """It pauses often, with `chosen`, `loss` and `bound` valid, and ends at a proven optimum."""
        with contextlib.closing(self._work()) as work:
            for _ in work:
                if self._prune(self._open_bound):
                    return
                yield

    def _work(self) -> Generator[None, None, None]:
        problem = self._problem
        yield
        if len(problem.candidates) > 2 * (few := _FIRST_SITES_EACH * problem.count + 100):
            yield from self._polish(self._rng.choice(problem.candidates, few, replace=False))
        if len(problem.candidates) <= 2 * few or self._quick(problem.candidates):
            yield from self._polish(problem.candidates)
        for _ in range(_FIRST_SHAKES * self._quick(problem.candidates)):
            trial = Assignment(problem, self._shaken(problem.candidates))
            yield from trial.descend(self._rng.permutation(problem.candidates))
            yield from self._merge(trial, problem.candidates)
        self._ascent = ascent = Ascent(problem, self._best)
        while len(ascent.sites) > problem.count:
            before, bound, loss = self.effort, ascent.bound, self.loss
            yield from self._raise_bound()
            if self.loss < loss:
                yield from self._polish(ascent.sites)
            yield from self._prove()
            gained = ascent.bound - bound + loss - self.loss > 0.03 * (self.loss - ascent.bound)
            yield from self._explore((self.effort - before) * (0.3 if gained else 3))
            ascent.restart()
        self.offer(ascent.sites)
        self._open_bound = math.inf

    def _raise_bound(self) -> Iterator[None]:
        """Until the steps stall, with new starts in between."""
        ascent, owed = self._ascent, 0.0
        while True:
            before = self.effort
            yield from ascent.price()
            self._open_bound = max(self._open_bound, ascent.bound)
            yield
            self._rule_out()
            if ascent.stalled or len(ascent.sites) == self._problem.count:
                return
            yield from ascent.climb(self.loss)
            owed += 0.3 * (self.effort - before)
            if owed > 0 and ascent.steps > 100:
                before = self.effort
                yield from self._explore(owed)
                owed -= self.effort - before

    def _rule_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Forget the sites that no better plan has. Returns which are certain, and what each adds."""
        problem, ascent = self._problem, self._ascent
        if len(ascent.sites) == problem.count:
            return np.ones(problem.count, bool), np.zeros(problem.count)
        inside, rises = reversal_costs(ascent.excess, problem.count, problem.rounding)
        fixed = self._prune(ascent.bound + rises)
        ascent.keep(kept := inside | ~fixed)
        return fixed[kept], np.where(inside, 0.0, rises)[kept]

    def _quick(self, sites: np.ndarray) -> bool:
        """Whether trying each of these takes little time."""
        return len(sites) * len(self._problem.points) / self._problem.count < _FEW_PAIRS

    def _polish(self, sites: np.ndarray) -> Iterator[None]:
        """Swap from the best sites. A long descent is scored as it goes."""
        scored = self.effort
        cost = 0.0
        for _ in self._best.descend(self._rng.permutation(sites)):
            if self.effort - scored > 5 * cost and self._best.loss < self.loss:
                before = self.effort
                self.offer(self._best.chosen)
                scored, cost = self.effort, self.effort - before
            yield
        self.offer(self._best.chosen)

    def _explore(self, effort: float) -> Iterator[None]:
        """Descend from starts that the relaxation suggests, and take from each what it does better."""
        problem, ascent, end = self._problem, self._ascent, self.effort + effort
        while self.effort < end and len(ascent.sites) > problem.count:
            likely = np.union1d(ascent.sites[ascent.share > 0.003], self._best.chosen)
            if ascent.steps > 300 and self._rng.random() < 0.4:
                # Where the relaxation is far from whole, the best sites may be ones that it never opens.
                size = min(3 * problem.count, len(ascent.sites))
                likely = np.union1d(likely, self._rng.choice(ascent.sites, size, replace=False))
                trial = Assignment(problem, self._shaken(likely))
            else:
                trial = Assignment(problem, self._drawn())
            yield from trial.descend(self._rng.permutation(likely))
            yield from self._merge(
                trial, ascent.sites if self._quick(ascent.sites) else ascent.sites[ascent.working]
            )

    def _merge(self, trial: Assignment, sites: np.ndarray) -> Iterator[None]:
        """Take what `trial` does better. If that is anything, try `sites` again."""
        problem, before = self._problem, self._best.loss
        problem.charge(600_000 + 40 * len(problem.weights) + 500 * problem.count)
        better, worse = sorted([trial, self._best], key=lambda layout: layout.loss)
        mixed = crossed(better, worse, problem.weights)
        self._best = (
            better if mixed is None else min(better, Assignment(problem, mixed), key=lambda each: each.loss)
        )
        if self._best.loss < before:
            self.offer(self._best.chosen)
            yield
            yield from self._polish(sites)
        yield

    def _shaken(self, sites: np.ndarray) -> np.ndarray:
        """The best sites, with some replaced at random."""
        chosen, rng = self._rng.permutation(self._best.chosen), self._rng
        others = rng.permutation(np.setdiff1d(sites, chosen))[
            : math.ceil(rng.uniform(0.05, 0.4) * len(chosen))
        ]
        chosen[: len(others)] = others
        return chosen

    def _drawn(self) -> np.ndarray:
        """K sites, drawn by their shares. Even spacing along the spatial order leaves no district short."""
        ascent, count, rng = self._ascent, self._problem.count, self._rng
        if rng.random() < 0.5:
            noisy = ascent.share + rng.uniform(0.05, 0.6) * rng.random(len(ascent.share)) * (
                ascent.share > 0.02
            )
            return ascent.sites[np.argsort(-noisy, kind="stable")[:count]]
        ends = np.cumsum(ascent.share + 1e-12)
        drawn = np.zeros(len(ends))
        drawn[np.searchsorted(ends, (np.arange(count) + rng.random()) * (ends[-1] / count * (1 - 1e-12)))] = 2
        return ascent.sites[np.argsort(-drawn - ascent.share, kind="stable")[:count]]

    def _prove(self) -> Iterator[None]:
        """Solve what is left exactly, if it is small enough and has shrunk since the last try."""
        problem, ascent = self._problem, self._ascent
        fixed, rises = self._rule_out()
        opened, free, gap = ascent.sites[fixed], ascent.sites[~fixed], self.loss - ascent.bound
        if len(ascent.sites) == problem.count or gap > 0.7 * self._tried_gap:
            return
        if (
            problem.count - len(opened) <= _MOST_BRANCHED_SITES
            and len(free) * len(problem.weights) <= _MOST_TABLE_ENTRIES
        ):
            self._tried_gap = gap
            yield from self._branch(opened, free)
            return
        allowances = gap * (1 + 1e-9) + self._error - rises[~fixed]
        room = int(min(_PAIRS_PER_SECOND * (self.effort + 1), _MOST_PAIRS))
        if (core := core_of(problem, opened, free, ascent.thresholds, allowances, room)) is not None:
            self._tried_gap = gap
            yield from self._solve(core)

    def _branch(self, opened: np.ndarray, free: np.ndarray) -> Iterator[None]:
        problem, lines = self._problem, self._problem.trips.lines
        caps, table = problem.costs(opened), np.empty((len(free), len(problem.points)))
        for row, site in zip(table, free, strict=True):
            row[:] = -np.minimum(problem.trips.cost(lines.between(site, problem.points)), caps)
            yield
        # Each loss in the table is less by what the nearest free sites cost.
        count, offset = (
            problem.count - len(opened),
            -dot(table.max(axis=0), problem.weights) * (1 - problem.rounding),
        )
        rest = TableProblem(
            table, problem.weights, np.arange(len(free)), count, problem.resolution, float(table.min())
        )
        start = np.argsort(~np.isin(free, self.chosen), kind="stable")[:count]
        search, counted, offered = SiteSearch(rest, start, self._rng, -self._ascent.thresholds), 0.0, math.inf
        for _ in itertools.chain(search.steps(), [None]):
            if search.loss < offered:
                offered = search.loss
                self.offer(np.append(opened, free[search.chosen]))
            self._open_bound = max(self._open_bound, (offset + search.bound) * (1 - 2 * EPSILON))
            problem.work, counted = problem.work + search.effort - counted, search.effort
            yield

    def _solve(self, core: Core) -> Iterator[None]:
        problem, clock, scale = self._problem, self._clock, _SOLVER_LOSS / self.loss
        seconds = None if clock.limit is None else 0.85 * max(clock.limit - clock.elapsed, 0.0)
        program = core.program._replace(costs=core.program.costs * scale)
        found = yield from milp(program, seconds, _MOST_NODES if seconds is None else None)
        bound = min(core.offset * (1 - problem.rounding) + (found.bound - _SOLVER_ERROR) / scale, self.loss)
        self._open_bound = max(self._open_bound, bound)
        if found.x is not None:
            taken = np.argsort(-found.x[: len(core.free)], kind="stable")[: problem.count - len(core.opened)]
            self.offer(chosen := np.append(core.opened, core.free[taken]))
            yield from self._merge(Assignment(problem, chosen), core.free)
        problem.work += core.n_pairs / _PAIRS_PER_SECOND
