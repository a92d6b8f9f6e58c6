"""The fewest sites that cover enough: swaps for the plan, and HiGHS for what they cannot settle."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.facility.set_cover import SetCoverSearch
from marls_agents.planners.facility.table import TableProblem
from marls_agents.planners.facility.table_kernels import Relaxation
from marls_agents.search import Bracket, Search, run, smallest_feasible
from marls_agents.search.clock import Clock
from marls_agents.search.highs import Program, milp
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.validation import checked_number
from marls_envs.model.facility.problem import FacilityProblem

_LEAST_COEFFICIENT, _SOLVER_ERROR = 1e-6, 1e-4
"""HiGHS is given no share of the allowance below the first, and its bound is trusted to within the second."""


@dataclass(frozen=True)
class CoverParams:
    """The tuning of `CoverSearch`. Efforts are estimated seconds."""

    swapping_share: float = 0.4  # of a time limit, by which the swaps for a full cover end
    swapping_effort: float = 3.0  # their most, without a time limit
    effort_per_pause: float = 0.01
    patience: int = 30  # they end after this many times K^2 swaps,
    patience_growth: int = 3  # and this many times those that the last gain took
    shrinking_share: float = 0.5  # of a time limit, by which the search for fewer sites ends
    effort_per_count: float = 0.25  # of that search, for one number of sites
    least_step: float = 0.01  # of the Lagrangian bound's ascent
    iterations_per_pause: int = 5
    solver_seconds: float = 60.0  # without a time limit; only a search that needs them all may not repeat
    most_solver_entries: int = 3_000_000


class FewestSites(NamedTuple):
    """sites: the places to open, the most useful first. No fewer than `least_possible` are enough."""

    sites: np.ndarray
    least_possible: int
    stopped: str


def fewest_sites(
    mdp: TeamMDP, share: float = 1.0, time_limit: float | None = None, seed: int = 0
) -> FewestSites:
    """The fewest new sites that cover `share` of the weight that all the sites together cover.

    `mdp` is a one-shot placement with the cover objective, for any number of agents. What existing
    facilities cover counts, so the answer can be no site at all. `stopped` is as in `plan`.
    """
    checked_number(share, "share", 0, 1)
    facility = FacilityProblem.one_shot(mdp.reward, mdp.scene, mdp.starts)
    problem = TableProblem.of(facility) if facility and facility.objective != "median" else None
    if facility is None or problem is None or not np.isin(problem.utility, (0, 1)).all():
        raise ValueError("the fewest sites can be found only for the cover objective, in one step")
    weights = problem.weights * problem.top
    # A share that is met exactly must not be missed by rounding. All of the weight means every point.
    allowance = (1 - share + 1e-12 * share) * float(weights.sum()) if share < 1 else 0.0
    if facility.existing:
        weights = weights * (1 - problem.utility[facility.existing[0]])  # each row includes all existing ones
    clock = Clock(time_limit)
    search = CoverSearch(replace(problem, weights=weights), allowance, clock, seed)
    chosen, stopped = run(search, clock)
    return FewestSites(problem.by_usefulness(chosen), search.least, stopped)


class CoverSearch(Search[np.ndarray]):
    """Looks for the fewest sites that lose at most `allowance`, where utilities are 0 or 1.

    `chosen` always does so, and fewer than `least` cannot. With `enough`, it only asks if that many will do.
    """

    params = CoverParams()

    def __init__(
        self, problem: TableProblem, allowance: float, clock: Clock, seed: int, enough: int | None = None
    ) -> None:
        if allowance == 0:  # every point counts, however light
            problem = replace(problem, weights=(problem.weights > 0).astype(float), resolution=1.0)
        self._problem = problem
        self._allowance = allowance
        self._clock = clock
        self._rng = np.random.default_rng(seed)
        self._enough = enough
        self.chosen = self._completed(problem.candidates[:0])
        self.least = min(len(self.chosen), 1)
        self.out_of_time = clock.limit is not None  # every stage would use more

    def finish(self) -> np.ndarray:
        return self.chosen

    def is_optimal(self, answer: np.ndarray) -> bool:
        return len(answer) == self.least

    @property
    def _wanted(self) -> int:
        """The number of sites in question."""
        return len(self.chosen) - 1 if self._enough is None else self._enough

    @property
    def _settled(self) -> bool:
        return not self.least <= self._wanted < len(self.chosen)

    def steps(self) -> Generator[float, None, None]:
        for stage in self._shrink_full_cover, self._shrink, self._raise_least, self._solve:
            if self._settled:
                return
            with closing(stage()) as work:  # which stops the solver
                for _ in work:
                    if not self._clock.allows():
                        return
                    yield 0.0

    def _within(self, share: float) -> bool:
        """Whether less than this share of the time limit has passed."""
        return self._clock.allows((1 - share) * (self._clock.limit or 0))

    def _completed(self, given: np.ndarray) -> np.ndarray:
        """`given` and greedy additions, for as long as they lose too much."""
        problem = self._problem
        count = max(len(given), 1)
        while problem.loss(given) > self._allowance:
            count = min(2 * count, len(problem.candidates))
            given = problem.extended(given.tolist(), problem.candidates, count)
        served = np.maximum.accumulate(np.vstack([problem.served(given[:0]), problem.utility[given]]))
        met = [dot(problem.top - each, problem.weights) <= self._allowance for each in served]
        return given[: met.index(True)]

    def _shrink_full_cover(self) -> Generator[None, None, None]:
        """Where every point must be covered, swap until the last gain is long past."""
        if self._allowance > 0:
            return
        problem, params = self._problem, self.params
        covers = (problem.utility > 0)[problem.candidates][:, problem.weights * problem.top > 0]
        search = SetCoverSearch(covers, np.searchsorted(problem.candidates, self.chosen))
        batch = min(int(params.effort_per_pause / search.effort) + 1, len(self.chosen) ** 2)
        most_swaps = params.swapping_effort / search.effort if self._clock.limit is None else math.inf
        gained_at = 0
        while not self._settled and search.swaps <= most_swaps and self._within(params.swapping_share):
            if search.swaps >= params.patience * len(self.chosen) ** 2 + params.patience_growth * gained_at:
                return
            search.swap(batch, self._rng)
            if len(search.best) < len(self.chosen):
                self.chosen, gained_at = problem.candidates[search.best], search.swaps
            yield

    def _with_count(self, count: int) -> tuple[TableProblem, np.ndarray]:
        """The problem for fewer sites than are chosen, and the most useful of those to start from."""
        return replace(self._problem, count=count), self._problem.extended((), self.chosen, count)

    def _shrink(self) -> Generator[None, None, None]:
        """Look for a cover with fewer sites, again and again."""
        params = self.params
        while not self._settled:
            search = SiteSearch(*self._with_count(self._wanted), self._rng)
            for _ in search.steps():
                has_time = self._within(params.shrinking_share) and search.effort <= params.effort_per_count
                if not (has_time and search.bound <= self._allowance < search.loss):
                    break
                yield
            if search.loss > self._allowance:
                if search.bound > self._allowance:
                    self.least = self._wanted + 1
                return
            self.chosen = self._completed(search.chosen)

    def _raise_least(self) -> Generator[None, None, None]:
        """Bisect for the most sites that the Lagrangian bound shows to be too few."""

        def attempt(count: int) -> Generator[None, None, int | None]:
            problem, start = self._with_count(count)
            state = Relaxation.start(problem.candidates, count, problem.served(start))
            floor, loss = problem.served(start[:0]), problem.loss(start)
            while state.step > self.params.least_step:
                problem.relax(state, floor, loss, self.params.iterations_per_pause)
                if state.bound > self._allowance:
                    self.least = count + 1
                    return None
                yield
            return count

        return smallest_feasible(attempt, Bracket(self.least - 1, self._wanted + 1))

    def _solve(self) -> Generator[None, None, None]:
        """min sum x, where the points that x misses weigh no more than the allowance."""
        problem, wanted = self._problem, self._wanted
        # Leaving out points too light for the solver's tolerances only relaxes the problem.
        counted = (problem.weights > _LEAST_COEFFICIENT * self._allowance) & (problem.top > 0)
        covers = sparse.csr_array((problem.utility > 0)[problem.candidates][:, counted].T).astype(float)
        if covers.nnz > self.params.most_solver_entries:
            return
        weights, n_sites = problem.weights[counted], covers.shape[1]
        optional = np.flatnonzero(weights <= self._allowance)
        missed = sparse.eye_array(len(weights), format="csc")[:, optional]
        is_site = np.append(np.ones(n_sites), np.zeros(len(optional)))
        shares = np.append(np.zeros(n_sites), weights[optional] / (self._allowance or 1))
        rows = sparse.vstack([sparse.hstack([covers, missed]), sparse.coo_array([shares, is_site])], "csc")
        lower = np.append(np.ones(len(weights)), [-np.inf, -np.inf])
        upper = np.append(np.full(len(weights), np.inf), [1 + _LEAST_COEFFICIENT, wanted])
        seconds = self.params.solver_seconds if self._clock.limit is None else self._clock.remaining
        gap = 0.0 if self._enough is None else 1.0  # where any cover will do, the first ends the search
        found = yield from milp(Program(is_site, is_site, rows, lower, upper), seconds, gap=gap)
        if found.infeasible:
            self.least = wanted + 1
        elif math.isfinite(found.bound):
            self.least = max(self.least, min(math.ceil(found.bound - _SOLVER_ERROR), wanted + 1))
        if found.x is not None:
            cover = self._completed(problem.candidates[found.x[:n_sites] > 0.5])
            self.chosen = min(self.chosen, cover, key=len)
