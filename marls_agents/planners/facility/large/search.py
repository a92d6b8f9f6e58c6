"""Swaps for the plan, a Lagrangian bound that guides them and rules out sites, and a proof on the rest.

1. Each site of a first plan is the best of a few that are drawn where service is worst. Swaps improve it.
2. The volume algorithm raises the bound on a working set of sites. A bound counts only once all the sites
   have been priced, which takes time in proportion to sites x points / facilities.
3. New starts come from the relaxation's fractional solution, or from shaking the best plan, and are crossed
   with it.
4. Reduced costs rule out sites and pairs. Branch and bound finishes on a few sites, or else HiGHS on the
   pairs that are left.

On the globe it uses arcs that are never longer than the geodesics, which keeps the bound valid. Plans are
scored on the geodesics.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.facility.incumbent import Incumbent, reversal_costs, shaken
from marls_agents.planners.facility.large.core import Core, core_of
from marls_agents.planners.facility.large.crossover import crossed
from marls_agents.planners.facility.large.volume import VolumeAscent
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.near.swaps import Assignment
from marls_agents.planners.facility.problem import EPSILON
from marls_agents.planners.facility.table import TableProblem
from marls_agents.search.clock import Clock
from marls_agents.search.highs import milp
from marls_envs.common.kernels import dot

_SOLVER_LOSS, _SOLVER_ERROR = 1e8, 1e-2
"""HiGHS works on a scale where the loss is the first, and its bound is trusted to within the second."""

_PAIRS_PER_MERGE, _PAIRS_PER_POINT, _PAIRS_PER_SITE = 600_000, 40, 500
"""The work of a crossover."""


@dataclass(frozen=True)
class LargeSearchParams:
    """The tuning of `LargeSearch`. To *explore* is to descend from a new start, and merge the result."""

    points_per_effort: int = 4000  # without a time limit, more points get more effort,
    most_effort_factor: float = 12.0  # up to this many times as much
    few_pairs: int = 5_000_000  # a pass of swaps that looks at no more may try every site
    sampled_sites: tuple[int, int] = (10, 100)  # otherwise the first tries a K + b sites
    exploring_ratio: float = 0.3  # of the effort spent on the bound
    stalled_exploring_ratio: float = 3.0  # the same, after a round that closes less than
    least_progress: float = 0.03  # this share of the gap
    steps_before_exploring: int = 100  # of the ascent
    steps_before_shaking: int = 300
    shaking_chance: float = 0.4
    shaken_share: tuple[float, float] = (0.05, 0.4)  # the least and the most of the sites that it replaces
    unlikely_sites_each: int = 3  # for each of the K, a shake also tries this many that are drawn evenly
    least_swapped_share: float = 0.003  # in the relaxation, of a site that exploring tries
    least_drawn_share: float = 0.02  # and of one that a start may be drawn from,
    share_noise: tuple[float, float] = (0.05, 0.6)  # with noise of a size in this range
    retry_gap: float = 0.7  # a proof is tried again once the gap is down to this share
    most_branched_sites: int = 30  # with so few to choose, branching on a table beats HiGHS
    most_table_entries: int = 4_000_000
    solver_pairs_per_second: int = 5_000  # HiGHS gets a core once the search has lasted as long as that takes
    most_solver_pairs: int = 150_000
    solver_share: float = 0.85  # of the time that is left
    solver_nodes: int = 200  # without a time limit


class LargeSearch(Incumbent):
    """Chooses sites without a table of distances, by swaps and a Lagrangian bound."""

    params = LargeSearchParams()
    _ascent: VolumeAscent

    def __init__(
        self, problem: NearProblem, chosen: np.ndarray, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._clock = clock
        self._rng = rng
        problem.work = 0.0
        self._best = Assignment(problem, chosen)
        self._tried_gap = math.inf
        factor = len(problem.points) / self.params.points_per_effort
        self.most_effort *= min(max(factor, 1), self.params.most_effort_factor)
        self.finishing_seconds = clock.elapsed  # it scores a plan, as the start has just done
        super().__init__(problem, chosen)

    @property
    def effort(self) -> float:
        return self._problem.work

    def steps(self) -> Generator[None, None, None]:
        with contextlib.closing(self._work()) as work:
            for _ in work:
                if self._prune(self._open_bound):
                    return
                yield

    def _work(self) -> Generator[None, None, None]:
        problem, params, sites = self._problem, self.params, self._problem.candidates
        yield
        sample = params.sampled_sites[0] * problem.count + params.sampled_sites[1]
        if len(sites) > 2 * sample and not self._quick(sites):  # a whole descent would hold up the bound
            sites = self._rng.choice(sites, sample, replace=False)
        yield from self._polish(sites)
        self._ascent = ascent = VolumeAscent(problem, self._best)
        while len(ascent.sites) > problem.count:
            before, gap, loss = self.effort, self.loss - ascent.bound, self.loss
            yield from self._raise_bound()
            if self.loss < loss:
                yield from self._polish(ascent.sites)
            yield from self._prove()
            gained = gap > (1 + params.least_progress) * (self.loss - ascent.bound)
            ratio = params.exploring_ratio if gained else params.stalled_exploring_ratio
            yield from self._explore((self.effort - before) * ratio)
            ascent.restart()
        self.offer(ascent.sites)
        self._open_bound = math.inf

    def _raise_bound(self) -> Iterator[None]:
        """Climb until the steps stall, with new starts in between."""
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
            owed += self.params.exploring_ratio * (self.effort - before)
            if ascent.steps > self.params.steps_before_exploring:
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
        return len(sites) * len(self._problem.points) / self._problem.count < self.params.few_pairs

    def _polish(self, sites: np.ndarray) -> Iterator[None]:
        """Swap from the best sites. A long descent is scored as it goes, in a sixth of its time."""
        scored, cost = self.effort, 0.0
        for _ in self._best.descend(self._rng.permutation(sites)):
            if self.effort - scored > 5 * cost and self._best.loss < self.loss:
                before = self.effort
                self.offer(self._best.chosen)
                scored, cost = self.effort, self.effort - before
            yield
        self.offer(self._best.chosen)

    def _explore(self, effort: float) -> Iterator[None]:
        """Descend from starts that the relaxation suggests, and take from each what it does better."""
        problem, params, ascent, rng = self._problem, self.params, self._ascent, self._rng
        end = self.effort + effort
        while self.effort < end and len(ascent.sites) > problem.count:
            likely = np.union1d(ascent.sites[ascent.share > params.least_swapped_share], self._best.chosen)
            if ascent.steps > params.steps_before_shaking and rng.random() < params.shaking_chance:
                # Where the relaxation is far from whole, the best sites may be ones that it never opens.
                unlikely = rng.permutation(ascent.sites)[: params.unlikely_sites_each * problem.count]
                likely = np.union1d(likely, unlikely)
                count = math.ceil(rng.uniform(*params.shaken_share) * problem.count)
                start = shaken(self._best.chosen, likely, count, rng)
            else:
                noise = rng.uniform(*params.share_noise) * rng.random(len(ascent.share))
                noise[ascent.share <= params.least_drawn_share] = 0.0
                start = ascent.sites[np.argsort(-ascent.share - noise, kind="stable")[: problem.count]]
            trial = Assignment(problem, start)
            yield from trial.descend(rng.permutation(likely))
            sites = ascent.sites if self._quick(ascent.sites) else ascent.sites[ascent.working]
            yield from self._merge(trial, sites)

    def _merge(self, trial: Assignment, sites: np.ndarray) -> Iterator[None]:
        """Take what `trial` does better. If that is anything, try `sites` again."""
        problem, before = self._problem, self._best.loss
        problem.charge(
            _PAIRS_PER_MERGE + _PAIRS_PER_POINT * len(problem.weights) + _PAIRS_PER_SITE * problem.count
        )
        self._best, worse = sorted([trial, self._best], key=lambda each: each.loss)
        if (mixed := crossed(self._best, worse, problem.weights)) is not None:
            self._best = min(self._best, Assignment(problem, mixed), key=lambda each: each.loss)
        if self._best.loss < before:
            self.offer(self._best.chosen)
            yield
            yield from self._polish(sites)
        yield

    def _prove(self) -> Iterator[None]:
        """Solve what is left exactly, if it is small enough and has shrunk since the last try."""
        problem, params, ascent = self._problem, self.params, self._ascent
        fixed, rises = self._rule_out()
        opened, free, gap = ascent.sites[fixed], ascent.sites[~fixed], self.loss - ascent.bound
        if len(ascent.sites) == problem.count or gap > params.retry_gap * self._tried_gap:
            return
        is_small = len(free) * len(problem.weights) <= params.most_table_entries
        if is_small and problem.count - len(opened) <= params.most_branched_sites:
            self._tried_gap = gap
            yield from self._branch(opened, free)
            return
        allowances = gap * (1 + 1e-9) + self._error - rises[~fixed]
        room = int(min(params.solver_pairs_per_second * (self.effort + 1), params.most_solver_pairs))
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
        offset = -dot(table.max(axis=0), problem.weights) * (1 - problem.rounding)
        count, rows = problem.count - len(opened), np.arange(len(free))
        rest = TableProblem(table, problem.weights, rows, count, problem.resolution, float(table.min()))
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
        problem, params, scale = self._problem, self.params, _SOLVER_LOSS / self.loss
        seconds = None if (left := self._clock.remaining) is None else params.solver_share * left
        program = core.program._replace(costs=core.program.costs * scale)
        found = yield from milp(program, seconds, params.solver_nodes if seconds is None else None)
        bound = min(core.offset * (1 - problem.rounding) + (found.bound - _SOLVER_ERROR) / scale, self.loss)
        self._open_bound = max(self._open_bound, bound)
        if found.x is not None:
            taken = np.argsort(-found.x[: len(core.free)], kind="stable")[: problem.count - len(core.opened)]
            self.offer(chosen := np.append(core.opened, core.free[taken]))
            yield from self._merge(Assignment(problem, chosen), core.free)
        problem.work += core.n_pairs / params.solver_pairs_per_second
