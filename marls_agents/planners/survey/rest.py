"""A new survey for what is left after a failure. Drones in the air first finish their sorties."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from marls_agents.planners.survey.bound import least_seconds
from marls_agents.planners.survey.search import plan_survey
from marls_agents.planners.survey.separation import all_risks
from marls_agents.planners.survey.sorties import last_landing
from marls_agents.planners.survey.tour_search import UncoveredError
from marls_agents.results.survey_plan import SurveyPlan
from marls_agents.search import Progress
from marls_envs.common.errors import warn
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.model.survey.problem import SurveyProblem, polygons_of

_LOWERED = 0.98


def replan_survey(
    plan: SurveyPlan,
    now: int,
    agents: list[int],
    until: float | None,
    time_limit: float | None,
    seed: int,
    progress: Progress | None,
) -> SurveyPlan:
    """The sorties from the second `now` on, by the `agents` that are left, on the first plan's clock.

    until: the share of what is left to cover. By default, no more is missed in all than `plan` might miss.
    """
    first, last = plan.replanned.get("step", 0), math.floor(plan.seconds)
    if not first <= now <= last:
        raise ValueError(f"in a survey, {option('step')} is the seconds since the start: {first} to {last}")
    old, drones, underway, finished = plan.problem, [], [], []
    vehicles = [drone.vehicle for drone in old.drones]
    lags = [vehicle.speed / vehicle.acceleration / 2 for vehicle in vehicles]
    left = old.left_by(np.vstack([each.covered_by(now, lags[each.agent]) for each in plan.sorties]))
    for index, agent in enumerate(agents):
        drone = old.drones[agent]
        begun = [each for each in plan.sorties if each.agent == agent and each.start < now]
        flying = [each._replace(agent=index) for each in begun if each.times[-1] > now]
        ready = max(now, begun[-1].times[-1] + drone.swap if begun else drone.ready)
        drones.append(replace(drone, ready=float(ready)))
        underway += flying
        finished.append(plan.finished[agent] + len(begun) - len(flying))
    spare = old.ground.area - old.goal if until is None else (1 - until) * left.area
    if left.area <= spare:
        raise ValueError(f"the survey has met its goal after {now} s, so nothing is left to plan")
    scene = replace(old.scene, place_xy=old.pads[agents])
    problem = replace(old, scene=scene, ground=left, drones=tuple(drones), until=1 - spare / left.area)
    sorties, least, stopped = underway, 0.0, None
    todo = problem.left_by(np.vstack([np.empty((0, 2, 2)), *(each.covering for each in underway)]))
    if todo.area > spare:
        rest = _part(problem, todo, spare, plan.missed if until is None else shapely.Polygon())
        try:
            new = plan_survey(rest, time_limit, seed, progress, underway)
        except UncoveredError:  # the first plan may have met its goal by a hair, along the walls
            if until is not None:
                raise
            lower = _LOWERED * problem.until
            warn(f"found no way to keep the first goal, so it is now {percent(lower)} of what is left")
            return replan_survey(plan, now, agents, lower, time_limit, seed, progress)
        sorties = sorted(underway + new.sorties, key=lambda sortie: (sortie.agent, sortie.start))
        # The search may keep to a part of the ground, and the bound may not.
        least = least_seconds(replace(problem, ground=todo, until=1 - spare / todo.area))
        stopped = new.stopped
    least = max(least, last_landing(underway)) if underway else least
    result = SurveyPlan(problem, sorties, least, all_risks(problem, sorties))
    result.stopped, result.replanned = stopped, {"step": now, "agents": agents, "finished": finished}
    return result


def _part(problem: SurveyProblem, todo: Any, spare: float, given_up: Any) -> SurveyProblem:
    """The problem of covering `todo` but for the area `spare`, without the slivers that were `given_up`."""
    pieces = shapely.get_parts(todo)
    areas = shapely.area(shapely.difference(pieces, given_up))
    ground = polygons_of(shapely.multipolygons(pieces[areas > 1e-6 * shapely.area(pieces)]))
    lines = problem.centre_line and problem.centre_line & ground.buffer(problem.corridor / 2)
    until = min((todo.area - spare) / ground.area, 1.0)
    return replace(problem, ground=ground, until=until, centre_line=lines or None)
