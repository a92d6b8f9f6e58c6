"""From a `SitingProblem` to its models, and from their answers to an `Allocation` with a bound."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from marls_agents.planners.siting.center import CenterSearch
from marls_agents.planners.siting.minimiser import Minimiser, Steps
from marls_agents.planners.siting.model import Model, Selection
from marls_agents.search import Search
from marls_agents.search.clock import MOST_EFFORT, Clock
from marls_envs.common.kernels import dot
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.model.objective import Score
from marls_envs.model.siting import Allocation, InfeasibleError, SitingProblem


@dataclass(frozen=True)
class StageParams:
    """ties, today: the shares of the time for the least distance among equals, and for the existing sites."""

    ties: float = 0.15
    today: float = 0.1
    effort_per_point: float = 0.012
    """Without a time limit, the estimated seconds for each point, from `MOST_EFFORT` up to a minute."""


PARAMS = StageParams()


class SitingSearch(Search[tuple[Allocation, float]]):
    """Its answer is the allocation, and a bound on the problem's objective."""

    def __init__(self, problem: SitingProblem, clock: Clock, seed: int) -> None:
        self._problem, self._clock, self._rng = problem, clock, np.random.default_rng(seed)
        self._points = np.flatnonzero(problem.wanted)
        self._distance = np.ascontiguousarray(problem.table.T[self._points])
        self._weights = problem.weights[self._points]
        usual = np.clip(PARAMS.effort_per_point * len(self._points), MOST_EFFORT, 60)
        self._seconds = float(usual if clock.remaining is None else 0.97 * clock.remaining)
        self._first: Minimiser | CenterSearch | None = None
        self._choice: Selection | None = None

    def steps(self) -> Generator[float, None, None]:
        with closing(self._stages()) as stages:
            for _ in stages:
                yield self._clock.spent / self._seconds if self._seconds else 1.0

    @property
    def score(self) -> Score:
        allocation, bound = self.finish()
        return self._problem.score(allocation, bound)

    @property
    def status(self) -> str:
        if self._first is None or self._first.best is None or isinstance(self._first, CenterSearch):
            return ""
        return f"gap {percent(1 - self._first.bound / (self._first.best.value or 1), np.ceil, 2)}"

    def finish(self) -> tuple[Allocation, float]:
        if self._first is None or (choice := self._choice or self._first.best) is None:
            raise KeyboardInterrupt
        problem, allocation, bound = self._problem, self._allocation(choice), self._first.bound
        if problem.objective == "cover" and problem.share is None:
            assert isinstance(self._first, Minimiser) and self._first.best is not None
            covered = problem.amount(allocation)
            bound = covered + max(dot(self._weights, choice.missed) - bound, 0.0) * (not self._first.done)
        return allocation, bound

    def is_optimal(self, answer: tuple[Allocation, float]) -> bool:
        return self.score.optimal

    def today(self) -> Allocation:
        """What the existing sites do alone. Where they lack room, as much load as can be is served."""
        problem = self._problem
        openings = replace(problem.openings, count=0, close=0, budget=None)
        if problem.capacity is None:
            return problem.allocation(openings.existing, None)
        radius = problem.radius if problem.objective == "cover" else None
        model = replace(
            self._trips(radius), openings=openings, covers=None, fixed=np.zeros(len(openings.price))
        )
        longest = model.cost.max(initial=0, where=np.isfinite(model.cost)) if model.cost is not None else 0
        amounts = self._weights if radius is not None else problem.load[self._points]
        miss = (100 * longest or 1.0) * np.maximum(amounts / (amounts.mean() or 1), 0.1)
        search = Minimiser(replace(model, miss=miss), self._clock, self._rng)
        for _ in search.steps(PARAMS.today * self._seconds):
            pass
        assert search.best is not None
        return self._allocation(search.best)

    def ties_broken(self, is_open: np.ndarray, seconds: float, proving: bool) -> np.ndarray:
        """(A,): of the sites that cover as much as these, those with the least distance that it finds."""
        choice = self._covering(self._problem.radius, self._weights).judge(is_open)
        if choice is None:
            return is_open
        search = Minimiser(self._among_equals(choice, self._problem.radius), self._clock, self._rng, choice)
        for _ in search.steps(seconds, proving):
            pass
        return (search.best or choice).is_open

    def _stages(self) -> Steps:
        problem, clock, weights = self._problem, self._clock, self._weights
        has_ties = problem.objective != "median"
        end = clock.spent + self._seconds * (
            1 - PARAMS.today * (problem.capacity is not None and problem.openings.existing.any())
        )
        seconds = max(end - clock.spent - has_ties * PARAMS.ties * self._seconds, 0.0)
        if problem.objective == "center":
            nearest = np.sort(self._distance, axis=1)[:, min(problem.backup, self._distance.shape[1]) - 1]
            radii = np.unique(self._distance[self._in_range(problem.radius)])
            radii = radii[radii >= (0 if problem.share else min(nearest.max(), radii.max(initial=0)))]
            self._first = CenterSearch(radii, self._within, self._longest, clock, self._rng)
        else:
            model = (
                self._trips(problem.radius)
                if problem.objective == "median"
                else self._covering(problem.radius, weights)
            )
            if problem.share is not None:
                model = replace(self._within(problem.radius), fixed=problem.unit_costs)
                model = (
                    model
                    if model.cost is None
                    else replace(model, cost=np.where(np.isinf(model.cost), np.inf, 0.0))
                )
            self._first = Minimiser(model, clock, self._rng)
        yield from self._first.steps(seconds)
        if self._first.best is None and not self._first.done:  # a late answer is better than none
            yield from self._first.steps(MOST_EFFORT)
        if (choice := self._first.best) is None:
            yield from self._refuse()
            return
        self.out_of_time = clock.limit is not None
        if has_ties:
            radius = self._longest(choice) if problem.objective == "center" else problem.radius
            search = Minimiser(self._among_equals(choice, radius), clock, self._rng, choice)
            yield from search.steps(min(max(end - clock.spent, 0), PARAMS.ties * MOST_EFFORT * 2))
            self._choice = search.best

    def _among_equals(self, choice: Selection, radius: float | None) -> Model:
        """The least distance, for those that do as well as `choice` within `radius`."""
        problem, model = self._problem, self._within(radius)
        if problem.objective == "cover" and problem.share is None:
            allowance = dot(self._weights, choice.missed) * (1 + 1e-12)
            model = replace(model, allowance=allowance, miss=np.where(self._weights > allowance, np.inf, 0.0))
        elif problem.objective == "cover":
            spent = float(problem.unit_costs[choice.is_open].sum())
            model = replace(model, openings=replace(problem.openings, price=problem.unit_costs, budget=spent))
        if model.cost is not None:
            return model
        is_plain = model.backup == 1 and np.isinf(model.allowance)
        trips = self._trips(radius if is_plain else None).cost
        assert trips is not None
        if not is_plain:  # a point without a route is only uncovered
            np.minimum(trips, 2 * trips.max(initial=0, where=np.isfinite(trips)), out=trips)
        return replace(model, cost=trips, covers=None if is_plain else model.covers)

    def _in_range(self, radius: float | None) -> np.ndarray:
        return self._distance <= (np.finfo(float).max if radius is None else radius)

    def _model(self, cost: np.ndarray | None, radius: float | None, miss: np.ndarray) -> Model:
        problem, fixed = self._problem, np.zeros(self._distance.shape[1])
        model = Model(problem.openings, fixed, miss, self._weights, cost, backup=problem.backup)
        if cost is None or problem.backup > 1:
            model = replace(model, covers=sparse.csr_array(self._in_range(radius)).astype(np.int32))
        if problem.capacity is None:
            return model
        return replace(model, capacity=problem.capacity, load=problem.load[self._points], split=problem.split)

    def _trips(self, radius: float | None) -> Model:
        """Every trip is at most `radius`, for the least weighted distance and any fixed costs."""
        problem, distance = self._problem, self._distance
        with np.errstate(invalid="ignore"):
            cost = self._weights[:, None] * (
                distance if problem.far is None else np.minimum(distance, problem.far)
            )
        cost[np.isnan(cost) | (distance > (np.inf if radius is None else radius))] = np.inf
        model = self._model(cost, radius, np.full(len(cost), np.inf))
        return replace(model, fixed=problem.openings.price) if problem.adds_costs else model

    def _covering(self, radius: float | None, miss: np.ndarray) -> Model:
        """Trips within `radius` are free, and each point that has none costs its `miss`."""
        if self._problem.capacity is None:
            return self._model(None, radius, miss)
        return self._model(np.where(self._in_range(radius), 0.0, np.inf), radius, miss)

    def _within(self, radius: float | None) -> Model:
        """All of the points, or the problem's share, are within `radius`. With capacities, trips count."""
        problem, must = self._problem, np.full(len(self._weights), np.inf)
        model = self._covering(radius, must) if problem.capacity is None else self._trips(radius)
        if problem.share is None:
            return model
        within = ~problem.beyond_reach[self._points] & (self._weights > 0)
        if problem.share == 1 and within.all():
            return model
        spare = (1 - problem.share + 1e-12 * problem.share * (problem.share < 1)) * dot(self._weights, within)
        miss = np.where(within & (problem.share == 1), np.inf, 0.0)
        return replace(model, miss=miss, allowance=(spare + dot(self._weights, ~within)) * (1 + 1e-13))

    def _longest(self, choice: Selection) -> float:
        return self._problem.longest_trip(self._allocation(choice))

    def _allocation(self, choice: Selection) -> Allocation:
        shares = choice.shares
        if shares is not None:
            entries = shares.tocoo()
            shape = len(self._problem.weights), shares.shape[1]
            shares = sparse.csr_array((entries.data, (self._points[entries.row], entries.col)), shape)
        return self._problem.allocation(choice.is_open, shares)

    def _refuse(self) -> Steps:
        """Say how much demand has no place, and where, from a search for the least that must be left."""
        problem, clock = self._problem, Clock(self._clock.limit and max(self._clock.limit / 4, 2.0))
        amounts = self._weights if problem.capacity is None else problem.load[self._points]
        search = Minimiser(
            self._covering(problem.radius, np.maximum(amounts, 1e-9 * amounts.max())), clock, self._rng
        )
        yield from search.steps(clock.limit or MOST_EFFORT / 2)
        assert self._first is not None
        verdict = "no plan can" if self._first.done else "found no plan that can"
        if search.best is None or not search.best.missed.any():
            raise InfeasibleError(
                f"{verdict} keep all these rules: raise {option('time_limit')}, or relax one"
            )
        left, names = search.best.missed * amounts, problem.scene.item_ids
        worst = [
            self._points[at]
            for at in np.argsort(-left, kind="stable")[: np.count_nonzero(search.best.missed)]
        ]
        short = (
            figure(left.sum())
            if search.done
            else f"between {figure(search.bound, np.floor)} and {figure(left.sum())}"
        )
        what = "weight" if problem.capacity is None else "load"
        cause = "has no site in range" if problem.capacity is None else "does not fit"
        if problem.backup > 1 and problem.capacity is None:
            cause = f"does not have {problem.backup} sites in range"
        levers = {
            "agents": True,
            "budget": problem.openings.budget is not None,
            "capacity": problem.capacity is not None,
            "radius": problem.radius is not None,
        }
        splitting = (
            f", or allow {option('split')}" if problem.capacity is not None and not problem.split else ""
        )
        goal = "all the" if problem.share in (None, 1) else "that share of the"
        raise InfeasibleError(
            f"{verdict} serve {goal} demand: a {what} of {short}, out of "
            f"{figure(amounts.sum())}, {cause}. The best try leaves out {counted(len(worst), 'point')}: "
            f"{listed([quoted(names[at] if names else str(at + 1)) for at in worst], 8)}. "
            f"Raise {' or '.join(option(key) for key, applies in levers.items() if applies)}{splitting}"
        )
