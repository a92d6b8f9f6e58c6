"""Planning a survey: a tour of the ground, shared among the team so that its drones keep apart."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.planners.survey.bound import least_seconds
from marls_agents.planners.survey.params import PARAMS
from marls_agents.planners.survey.separation import all_risks, risks_of
from marls_agents.planners.survey.sorties import OutOfReachError, Sharing, Splitter, last_landing
from marls_agents.planners.survey.tour_search import TourSearch
from marls_agents.results.survey_plan import NOT_APART, SurveyPlan
from marls_agents.search import Progress, Search, run
from marls_agents.search.clock import Clock
from marls_envs.common.errors import warn
from marls_envs.common.limits import TooLargeError
from marls_envs.common.number_format import duration, percent
from marls_envs.common.spelling import option
from marls_envs.model.survey.problem import SurveyProblem, polygons_of
from marls_envs.model.survey.sortie import Risk, Sortie

MOST_STRIPS = 3000
"""Across the ground. The tables between the ends of lanes grow as the square of their number."""
_USUAL_CEILING = 120.0


def plan_survey(
    problem: SurveyProblem,
    time_limit: float | None = None,
    seed: Any = 0,
    progress: Progress | None = None,
    underway: Sequence[Sortie] = (),
) -> SurveyPlan:
    """Sorties that cover the problem's goal, and a lower bound on the time of any that do.

    A first plan is always finished, even if that takes longer than the `time_limit`.
    underway: other sorties of the same drones, which the new ones must keep apart from.
    """
    clock = Clock(time_limit)
    search = SurveySearch(problem, clock, np.random.default_rng(seed), underway)
    plan, stopped = run(search, clock, progress)
    plan.stopped = stopped
    return plan


class _Schedule(NamedTuple):
    """cost: the last landing, made later for each risk."""

    cost: float
    direction: int
    sharing: Sharing
    sorties: list[Sortie]
    risks: list[Risk]


class SurveySearch(Search[SurveyPlan]):
    """Finds a tour, and then climbs among the ways to share it."""

    stage = "laying lanes"

    def __init__(
        self, problem: SurveyProblem, clock: Clock, rng: np.random.Generator, underway: Sequence[Sortie]
    ) -> None:
        self._problem, self._clock, self._rng, self._underway = problem, clock, rng, list(underway)
        if (strips := 2 * shapely.minimum_bounding_radius(problem.ground) / problem.spacing) > MOST_STRIPS:
            raise TooLargeError(
                f"the ground is {strips:,.0f} lanes across, and the limit is {MOST_STRIPS:,}: plan it in "
                f"parts, or raise {option('spacing')}"
            )
        self._airspace = Airspace(problem)
        self._tours = TourSearch(self._airspace, _ground_in_reach(self._airspace), clock, rng)
        self._least = least_seconds(problem)
        self._best: _Schedule | None = None

    def steps(self) -> Generator[float, None, None]:
        problem, clock = self._problem, self._clock
        budget = PARAMS.effort if clock.limit is None else clock.limit
        is_shared = problem.n_agents > 1 or 1.3 * self._least > (problem.drones[0].endurance or math.inf)
        for _ in self._tours.steps(budget * (1 - PARAMS.team_share if is_shared else 0.96)):
            yield clock.spent / PARAMS.effort
        self.stage = "sharing out"
        yield from self._share(0.98 * budget)
        self.out_of_time = clock.limit is not None and (self._tours.cut_short or clock.spent > 0.98 * budget)

    @property
    def status(self) -> str:
        return duration(last_landing(self._best.sorties)) if self._best else ""

    def is_optimal(self, answer: SurveyPlan) -> bool:
        return answer.optimal

    def finish(self) -> SurveyPlan:
        if self._tours.best is None:
            raise KeyboardInterrupt
        if self._best is None:
            list(self._share(-math.inf))
        assert self._best is not None
        problem, sorties, risks = self._problem, self._best.sorties, self._best.risks
        if risks:
            risks = all_risks(problem, self._underway + sorties)
            warn(NOT_APART)
        top = problem.altitude + problem.lift(problem.n_agents) if problem.n_agents > 1 else 0
        if problem.altitude <= _USUAL_CEILING < top:
            warn(
                f"transits are up to {top:.0f} m above the ground, and many countries allow "
                f"{_USUAL_CEILING:g} m: lower {option('height_step')} if that applies"
            )
        return SurveyPlan(problem, sorties, self._least, risks)

    def _share(self, until: float) -> Generator[float, None, None]:
        """Try ways to share the tour, each a small change of the best so far."""
        tour, n_agents, rng = self._tours.best, self._problem.n_agents, self._rng
        assert tour is not None
        needed = tour.needed()
        splitters = {
            way: Splitter(self._airspace, tour.points[::way], needed[::way], self._clock) for way in (1, -1)
        }
        failure = None
        for attempt in range(PARAMS.splits * n_agents):
            if self._best and (
                self._clock.spent > until or (attempt > 1 and n_agents == len(self._best.sorties) == 1)
            ):
                break
            if self._best and attempt > 1 and rng.random() > PARAMS.restarts:
                direction = self._best.direction
                sharing = self._changed(self._best, splitters[direction].size)
            else:
                splitter = splitters[direction := -1 if attempt % 2 else 1]
                sharing = splitter.sharing_from(int(rng.integers(splitter.size)) if attempt > 1 else 0)
                if attempt > 1 and not self._best:
                    sharing = sharing._replace(order=rng.permutation(n_agents))
            try:
                self._consider(direction, sharing, splitters[direction])
            except OutOfReachError as error:
                failure = failure or error
            yield self._clock.spent / PARAMS.effort
        if failure and not self._best:
            raise failure

    def _consider(self, direction: int, sharing: Sharing, splitter: Splitter) -> None:
        most = self._best.cost if self._best else math.inf
        if (sorties := splitter.sorties(sharing, 1.005 * most)) and (
            seconds := last_landing(sorties)
        ) <= most:
            risks = list(risks_of(self._problem, self._underway + sorties).values())
            self._clock.charge(3e-3 + 4e-5 * sum(len(sortie.points) for sortie in sorties))
            cost = seconds * (1 + PARAMS.risk_cost * (len(risks) + min(len(risks), 1)))
            if cost <= most:
                self._best = _Schedule(cost, direction, sharing, sorties, risks)

    def _changed(self, schedule: _Schedule, size: int) -> Sharing:
        """The sharing with one or two changes, mostly for drones that are at risk."""
        rng, n_agents = self._rng, self._problem.n_agents
        first, order, levels, backwards, delays = schedule.sharing
        order, levels, backwards, delays = order.copy(), levels.copy(), backwards.copy(), delays.copy()
        for change in rng.integers(5 if n_agents > 1 else 1, size=rng.integers(1, 3)):
            agent, other = rng.integers(n_agents, size=2)
            if schedule.risks and rng.random() < 0.7:
                agent = rng.choice(schedule.risks[rng.integers(len(schedule.risks))].agents)
            if change == 0:
                first = int(first + rng.normal() * size * 10 ** rng.uniform(-2.5, -0.5)) % size
            elif change == 1:
                order = np.where(order == agent, other, np.where(order == other, agent, order))
            elif change == 2:
                levels[[agent, other]] = levels[[other, agent]]
            elif change == 3:
                backwards[agent] = not backwards[agent]
            else:
                climb = self._problem.vertical_seconds(self._problem.drones[agent])
                delays[agent] = 0 if delays[agent] else round(rng.uniform(0, climb))
        return Sharing(first, order, levels, backwards, delays - delays.min())


def _ground_in_reach(airspace: Airspace) -> Any:
    """The ground to lay lanes on. It raises if zones or batteries put the goal out of reach."""
    problem = airspace.problem
    ground, corner, wind = problem.ground, problem.spacing / math.sqrt(2), math.hypot(*problem.wind)

    def within(most: Any, surely: Any, cause: str) -> Any:
        if (beyond := polygons_of(ground - most)).area > ground.area - problem.goal:
            share = percent((ground.area - beyond.area) / problem.ground.area, math.ceil)
            far = max(shapely.get_coordinates(beyond), key=lambda point: math.dist(point, problem.pads[0]))
            raise ValueError(f"at most {share} can be covered: the ground at {problem.place(far)} {cause}")
        sure = polygons_of(ground & surely)
        return sure if problem.goal < sure.area < ground.area * (1 - 1e-9) else ground

    advice = f"or lower {option('until')}"
    cause = f"is cut off by zones or the fence. Open a way to it, {advice}"
    ground = within(airspace.free.buffer(1.01 * corner), airspace.free.buffer(problem.spacing / 2), cause)
    if any(drone.endurance is None for drone in problem.drones):
        return ground
    most, surely = [], []
    for drone in problem.drones:
        pad, speed, endurance = shapely.Point(drone.pad), drone.vehicle.speed, drone.endurance or 0
        most.append(pad.buffer(1.01 * ((endurance - problem.vertical_seconds(drone)) * speed / 2 + corner)))
        left = endurance - problem.vertical_seconds(drone, problem.lift(problem.n_agents))
        left -= 4 * speed / drone.vehicle.acceleration
        surely.append(pad.buffer(0.95 * left / (1 / speed + 1 / (speed - wind))))
    cause = f"is beyond a battery's reach. Start nearer, raise {option('battery')}, {advice}"
    return within(shapely.union_all(most), shapely.union_all(surely), cause)
