"""A lower bound on the time until the last drone has landed.

It holds for every survey of a `SurveyProblem`: any number of sorties from the drones' pads, each made of any
straight legs, flown from rest to rest. It does not hold for a drone that rounds its corners without stopping.
Wind, zones, terrain, transit heights and round tools only slow a drone, and are left out.

Write w for the spacing, r = w / sqrt(2), and t(d) for the time of a leg of length d. A leg covers what a
square of side w covers as it slides along it, so nothing further than r from the leg. As t is concave and
t(0) = 0, legs take at least t of their total length; and t grows by at least 1 / v a metre.

**By area.** Credit a drone with the whole disc of radius r round each waypoint, which holds the end of any
strip from there. A leg of length d then adds its strip and its last disc, less its first disc. Cut that by
lines along the leg. A line within w / 2 of the leg gains a length of at most d, and of at most the ground's
diameter D. The other lines meet only two caps of the disc, each r - w / 2 deep, and gain at most d and at
most their chord. So the leg adds at most

    g(d) = w min(d, D) + min((sqrt(2) - 1) w d, (pi / 4 - 1 / 2) w^2),

and a drone covers at most max g(d) / t(d) a second. This counts a share of a stop for every piece of ground,
and no run of short legs escapes it. Cut each sortie where it first and last comes within r of the ground.
The part between covers all that the sortie does, and its first disc holds no ground unless it is the pad's,
which is credited once. The parts outside take their length over v, beside the climb and the landing. With n
sorties a drone pays that overhead n times and n - 1 swaps, and works for at most n batteries less overheads.
All this holds for any part of the ground, so it is also applied to what lies beyond some circles round the
pads, where the overheads are larger.

**By extent.** Take a direction, and the line across it beyond which lies more ground than may be missed.
Some drone must come within r of that line. So if it lies h + r beyond every pad, some sortie goes h that way
and back, and takes 2 t(h). Add up the h of 2m evenly spaced directions: the team moves at least twice their
sum along the m axes. A leg of length d moves at most d / sin(pi / 2m) along them all, so the team flies at
least 2 sin(pi / 2m) times that sum, which is Cauchy's formula for a perimeter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely import affinity

from marls_envs.model.survey.problem import Drone, SurveyProblem

_AXES = 12
_RINGS = 10
_HALVINGS = 40


def least_seconds(problem: SurveyProblem) -> float:
    """No survey that covers the problem's goal ends sooner."""
    # A goal that one field just meets must not seem, by rounding, to need another.
    problem = replace(problem, until=problem.goal / problem.ground.area - 1e-8)
    pads = shapely.multipoints(problem.pads)
    furthest = shapely.distance(pads, shapely.points(shapely.get_coordinates(problem.ground))).max()
    outer = [
        problem.ground - pads.buffer(radius) for radius in np.linspace(0, furthest, _RINGS, endpoint=False)
    ]
    return max(_by_extent(problem), *(_by_area(problem, ground) for ground in outer)) * (1 - 1e-9)


def _by_area(problem: SurveyProblem, ground: Any) -> float:
    """The bound from this part of the ground, which must hold what the rest cannot give of the goal."""
    if (goal := problem.goal - (problem.ground.area - ground.area)) <= 0:
        return 0.0
    width, reach = problem.spacing, problem.spacing / math.sqrt(2)
    diameter = 2 * float(shapely.minimum_bounding_radius(ground))
    # g and t both grow, so g at one length over t at the one before bounds the ratio between them.
    # Below the first length the ratio grows, and past the last it falls.
    lengths = np.geomspace(min(width, diameter) * 1e-3, max(width, diameter), 5000)
    caps = np.minimum((math.sqrt(2) - 1) * width * lengths, (math.pi / 4 - 0.5) * width**2)
    gains = width * np.minimum(lengths, diameter) + caps
    rates, overheads, at_pads = [], [], []
    for drone in problem.drones:
        rates.append(float((gains[1:] / drone.vehicle.leg_seconds(lengths[:-1])).max()))
        away = max(ground.distance(pad := shapely.Point(drone.pad)) - reach, 0)
        overheads.append(problem.vertical_seconds(drone) + 2 * away / drone.vehicle.speed)
        at_pads.append((ground & pad.buffer(reach * 1.01)).area)  # the polygon holds the disc

    def could_finish(seconds: float) -> bool:
        area = 0.0
        for drone, rate, overhead, at_pad in zip(problem.drones, rates, overheads, at_pads, strict=True):
            if seconds - drone.ready >= overhead:
                area += at_pad + rate * _working_seconds(drone, seconds - drone.ready, overhead)
        return area >= goal

    return _last_false(could_finish, 1e10, _HALVINGS + 20)


def _working_seconds(drone: Drone, seconds: float, overhead: float) -> float:
    """The most of these seconds that is left after overheads and swaps, over any number of sorties."""
    if drone.endurance is None:
        return seconds - overhead
    whole = int((seconds + drone.swap) / (drone.endurance + drone.swap))  # where the two limits cross
    work = [
        min(n * drone.endurance, seconds - (n - 1) * drone.swap) - n * overhead for n in (whole, whole + 1)
    ]
    return max(*work, 0.0)


def _by_extent(problem: SurveyProblem) -> float:
    extents = [_extent(problem, angle) for angle in np.arange(2 * _AXES) * math.pi / _AXES]
    longest = 2 * math.sin(math.pi / 2 / _AXES) * sum(extents) / problem.n_agents
    return min(
        drone.ready
        + problem.vertical_seconds(drone)
        + max(float(drone.vehicle.leg_seconds(longest)), 2 * float(drone.vehicle.leg_seconds(max(extents))))
        for drone in problem.drones
    )


def _extent(problem: SurveyProblem, angle: float) -> float:
    """How far beyond every pad some drone must go in this direction."""
    ground = affinity.rotate(problem.ground, -angle, (0, 0), use_radians=True)
    (left, bottom, right, top), spare = ground.bounds, problem.ground.area - problem.goal

    def could_be_missed(x: float) -> bool:
        return shapely.clip_by_rect(ground, left + x, bottom - 1, right + 1, top + 1).area <= spare

    line = left + _last_false(could_be_missed, right - left, _HALVINGS // 2)
    pads = problem.pads @ [math.cos(angle), math.sin(angle)]
    return max(line - problem.spacing / math.sqrt(2) - pads.max(), 0.0)


def _last_false(holds: Callable[[float], bool], high: float, halvings: int) -> float:
    """A number from 0 to `high` below which a test fails, if it holds from some number on."""
    low = 0.0
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low
