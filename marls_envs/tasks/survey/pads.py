"""A pad of its own for each drone."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted
from marls_envs.model.survey.problem import SurveyProblem
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.site import zone_advice

_PITCH = 1.5
"""Between pads that are laid out, in separations."""


def with_pads(setup: Setup, problem: SurveyProblem, homes: np.ndarray | None) -> SurveyProblem:
    """The problem with its drones at `homes` (1, 2) or (K, 2), or else beside the ground.

    A drone whose home is taken gets a pad nearby, in a row that faces the ground.
    """
    near = np.array(problem.ground.centroid.coords) if homes is None else homes
    free = _placed(problem, np.resize(near, (problem.n_agents, 2))).free.buffer(
        -problem.margin / 4, join_style="mitre"
    )
    if free.is_empty:
        raise ValueError(f"there is no room to fly between the zones: lower {option('robot_radius')}")
    if homes is None:
        homes = _beside(problem, free)
        setup.assume("starts", problem.place(homes[0]).strip("()").replace(" ", ""))
    wanted = np.resize([_clear(setup, problem, free, home) for home in homes], (problem.n_agents, 2))
    pads, taken = wanted.copy(), np.full(len(wanted), False)
    for agent, pad in enumerate(wanted):
        taken[agent] = (np.hypot(*(wanted[:agent] - pad).T) >= problem.separation).all()
    if moved := np.flatnonzero(~taken).tolist():
        setup.note(
            f"moved {counted(len(moved), 'drone')} to keep pads {problem.separation:.3g} m apart: "
            f"check that their places are clear, or give one for each ({flag('starts')})"
        )
    for agent in moved:
        pads[agent], taken[agent] = _next_to(problem, free, wanted[agent], pads[taken]), True
    return _placed(problem, pads)


def _placed(problem: SurveyProblem, pads: np.ndarray) -> SurveyProblem:
    drones = (
        replace(drone, pad=tuple(pad)) for drone, pad in zip(problem.drones, pads.tolist(), strict=True)
    )
    return replace(problem, drones=tuple(drones))


def _beside(problem: SurveyProblem, free: Any) -> np.ndarray:
    """(1, 2): near the middle of the ground. A team's is off it, so that no lane passes over a pad."""
    ground = problem.ground
    free = max(shapely.get_parts(free), key=lambda part: (part & ground).area)
    outside = free - ground.convex_hull.buffer(2 * problem.separation)
    if outside.is_empty:
        return np.array(shapely.shortest_line(free.boundary, ground.centroid).coords[:1])
    return np.array(shapely.shortest_line(outside, ground.centroid).coords[:1])


def _clear(setup: Setup, problem: SurveyProblem, free: Any, home: np.ndarray) -> np.ndarray:
    """The home, or the nearest free point if it is only just too near a zone or the fence."""
    point, where = shapely.Point(home), f"the start {problem.place(home)}"
    if (gap := free.distance(point)) > 4 * problem.margin:
        if problem.fence is not None and not problem.fence.intersects(point):
            raise ValueError(
                f"{where} is {problem.fence.distance(point):,.1f} m outside the fence: move it inside"
            )
        if problem.zones.intersects(point):
            raise ValueError(f"{where} is in a no-fly zone{zone_advice(setup)}")
        raise ValueError(
            f"{where} is too near a zone or the fence: move it, or lower {option('robot_radius')}"
        )
    return np.array(shapely.shortest_line(free, point).coords[0]) if gap else home


def _next_to(problem: SurveyProblem, free: Any, home: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The free place that is nearest to `home` along a row, and clear of the `taken` pads (N, 2)."""
    east, north = np.array(problem.ground.centroid.coords[0]) - home
    angle, count = math.atan2(north, east), problem.n_agents
    along, ahead = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1)
    basis = np.array([[-math.sin(angle), math.cos(angle)], [math.cos(angle), math.sin(angle)]])
    places = home + _PITCH * problem.separation * np.column_stack([along, ahead]) @ basis
    part = min(shapely.get_parts(free), key=shapely.Point(home).distance)
    gaps = np.hypot(*(places[:, None] - taken).T).min(axis=0)
    fits = np.flatnonzero(shapely.contains_xy(part, *places.T) & (gaps >= problem.separation))
    if not len(fits):
        raise ValueError(
            f"there is no room for {count} pads {problem.separation:g} m apart at {problem.place(home)}: "
            f"give {option('starts')} for each drone, or lower {option('separation')}"
        )
    return np.array(places[fits[(abs(along) + count * abs(ahead))[fits].argmin()]])
