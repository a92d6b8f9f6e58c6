"""The fewest sites that cover enough: swaps for the plan, and HiGHS for what they cannot settle."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.facility.branching import SiteSearch
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.set_cover import SetCoverSearch
from marls_agents.planners.facility.sites import Relaxation, SiteProblem
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.validation import checked_number

_EFFORT_PER_COUNT = 0.25
"""Estimated seconds of swaps and branching for one number of sites."""

_MOST_SOLVER_SECONDS = 60.0
"""Without a time limit. Only a search that needs this long can end differently from run to run."""

_MOST_SOLVER_ENTRIES = 3_000_000
_LEAST_COEFFICIENT = 1e-6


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
    problem, scene = SiteProblem.of(mdp), mdp.scene
    if isinstance(problem, NearProblem):
        whole = problem.trips.utilities(), problem.demand / mdp.reward.scale, problem.candidates
        problem = None if problem.trips.radius is None else SiteProblem(*whole, problem.count, 0.0)
    if problem is None and mdp.n_actions == 1 and mdp.horizon == 1 and (sites := mdp.reward.sites()):
        problem = SiteProblem(sparse.csr_array(sites.utility).toarray(), sites.weights, np.arange(1), 1, 0.0)
    if problem is None or problem.distances is not None or not np.isin(problem.utility, (0, 1)).all():
        raise ValueError("the fewest sites can be found only for the cover objective, in one step")
    weights = problem.weights * problem.top
    # A share that is met exactly must not be missed by rounding. All of the weight means every point.
    allowance = (1 - share + 1e-12 * share * (share < 1)) * float(weights.sum())
    if scene is not None and scene.existing:
        weights = weights * (1 - problem.utility[scene.existing[0]])  # each row includes all existing ones
    clock = Clock(time_limit)
    search, stopped = (
        CoverSearch(replace(problem, weights=weights), allowance, clock, seed),
        "interrupted",
    )
    with contextlib.suppress(KeyboardInterrupt):
        for _ in search.steps():
            pass
        stopped = "progress ended" if clock.limit is None else "time limit"
    chosen = replace(problem, count=len(search.chosen)).by_usefulness(search.chosen).astype(np.int64)
    return FewestSites(chosen, search.least, "optimal" if search.least == len(chosen) else stopped)


class CoverSearch:
    """For utilities of 0 and 1: `chosen` loses at most `allowance`, and fewer than `least` sites cannot.

    With `enough`, it only asks whether that many will do.
    """

    def __init__(
        self, problem: SiteProblem, allowance: float, clock: Clock, seed: int, enough: int | None = None
    ) -> None:
        if allowance == 0:  # every point counts, however light
            problem = replace(problem, weights=(problem.weights > 0) * 1.0, resolution=1.0)
        self._problem = problem
        self._allowance = allowance
        self._clock = clock
        self._rng = np.random.default_rng(seed)
        self._enough = enough
        self.chosen = self._completed(problem.candidates[:0])
        self.least = min(len(self.chosen), 1)

    @property
    def _settled(self) -> bool:
        if self._enough is None:
            return self.least >= len(self.chosen)
        return not self.least <= self._enough < len(self.chosen)

    @property
    def _wanted(self) -> int:
        return len(self.chosen) - 1 if self._enough is None else self._enough

    def steps(self) -> Iterator[None]:
        if self._allowance == 0 and not self._settled:
            yield from self._shrink_full_cover()
        yield from self._shrink(self._clock.limit)
        for _ in self._raise_least():
            if not self._clock.allows():
                return
            yield
        if not self._settled and self._clock.allows():
            self._solve()

    def _completed(self, given: np.ndarray) -> np.ndarray:
        """`given` and greedy additions, for as long as they lose too much."""
        problem = self._problem
        count = max(len(given), 1)
        while problem.loss(given) > self._allowance:
            count = min(2 * count, len(problem.candidates))
            given = replace(problem, count=count).greedy(given.tolist())
        served = np.maximum.accumulate(np.vstack([problem.served(given[:0]), problem.utility[given]]))
        met = [dot(problem.top - each, problem.weights) <= self._allowance for each in served]
        return given[: met.index(True)]

    def _shrink_full_cover(self) -> Iterator[None]:
        """Swap until the last gain is long past, in at most 40% of the time."""
        problem, clock = self._problem, self._clock
        covers = (problem.utility > 0)[problem.candidates][:, problem.weights * problem.top > 0]
        search = SetCoverSearch(covers, np.searchsorted(problem.candidates, self.chosen))
        batch, swaps, gained_at = min(int(0.01 / search.effort) + 1, len(self.chosen) ** 2), 0, 0
        while not self._settled and swaps < 3 * gained_at + 30 * len(self.chosen) ** 2:
            if not clock.allows(0.6 * (clock.limit or 0)) or (
                clock.limit is None and swaps * search.effort > 3
            ):
                return
            search.swap(batch, self._rng)
            swaps += batch
            if len(search.best) < len(self.chosen):
                self.chosen, gained_at = problem.candidates[search.best], swaps
            yield

    def _shrink(self, limit: float | None) -> Iterator[None]:
        """Look for a cover with fewer sites, again and again, in at most half of the time."""
        while not self._settled:
            problem = replace(self._problem, count=self._wanted)
            search = SiteSearch(problem, problem.by_usefulness(self.chosen), self._rng)
            for _ in search.steps():
                if not self._clock.allows((limit or 0) / 2) or search.effort > _EFFORT_PER_COUNT:
                    break
                if not search.bound <= self._allowance < search.loss:
                    break
                yield
            if search.loss > self._allowance:
                if search.bound > self._allowance:
                    self.least = problem.count + 1
                return
            self.chosen = self._completed(search.chosen)

    def _raise_least(self) -> Iterator[None]:
        """Bisect for the most sites that the Lagrangian bound shows to be too few."""
        most = self._wanted
        while self.least <= most and not self._settled:
            problem = replace(self._problem, count=(self.least + most + 1) // 2)
            start = problem.by_usefulness(self.chosen)
            state = Relaxation(problem.served(start), len(problem.candidates), 1.0)
            floor, loss = problem.served(start[:0]), problem.loss(start)
            while state.step > 0.01 and state.bound <= self._allowance:
                yield
                problem.relax(problem.candidates, problem.count, floor, loss, 5, state)
            if state.bound > self._allowance:
                self.least = problem.count + 1
            else:
                most = problem.count - 1

    def _solve(self) -> None:
        """min sum x, where the points that x misses weigh no more than the allowance."""
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        problem, clock = self._problem, self._clock
        # Leaving out points too light for the solver's tolerances only relaxes the problem.
        counted = (problem.weights > _LEAST_COEFFICIENT * self._allowance) & (problem.top > 0)
        covers = sparse.csr_array((problem.utility > 0)[problem.candidates][:, counted].T).astype(float)
        if covers.nnz > _MOST_SOLVER_ENTRIES:
            return
        weights, n_sites = problem.weights[counted], covers.shape[1]
        optional = np.flatnonzero(weights <= self._allowance)
        missed = sparse.eye_array(len(weights), format="csc")[:, optional]
        is_site = np.append(np.ones(n_sites), np.zeros(len(optional)))
        shares = np.append(np.zeros(n_sites), weights[optional] / (self._allowance or 1))
        rules = [
            LinearConstraint(sparse.hstack([covers, missed]), lb=1),
            LinearConstraint(np.vstack([shares, is_site]), ub=[1 + _LEAST_COEFFICIENT, self._wanted]),
        ]
        seconds = _MOST_SOLVER_SECONDS if clock.limit is None else max(clock.limit - clock.elapsed, 0.0)
        # Where any cover within the count will do, the first one ends the search.
        options = {"time_limit": 0.95 * seconds, "mip_rel_gap": 0.0 if self._enough is None else 1.0}
        found = milp(is_site, constraints=rules, integrality=is_site, bounds=Bounds(0, 1), options=options)
        if found.status == 2:  # infeasible
            self.least = self._wanted + 1
        elif found.status in (0, 1) and math.isfinite(bound := found.mip_dual_bound or 0.0):
            self.least = max(self.least, min(math.ceil(bound - 1e-4), self._wanted + 1))
        if found.x is not None:
            self.chosen = min(
                self.chosen, self._completed(problem.candidates[found.x[:n_sites] > 0.5]), key=len
            )
