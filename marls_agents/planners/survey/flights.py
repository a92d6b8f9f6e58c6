"""A sortie's waypoints in three dimensions, and their times."""

from __future__ import annotations

import itertools
import math

import numpy as np

from marls_agents.planners.survey.airspace import Airspace
from marls_envs.common.spelling import option
from marls_envs.model.survey.problem import SurveyProblem
from marls_envs.model.survey.sortie import Sortie

_SIDESTEPS = np.array([1.2, -1.2, 1.6, -1.6, 2.5, -2.5, 4, -4])
"""How far beside a column a transit may pass, in separations."""
_MOST_DODGES = 4


def draped(problem: SurveyProblem, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A path (N, 2) on the terrain (M, 3), and the leg of the path (M - 1,) that each new leg is part of."""
    if problem.terrain is None:
        return np.column_stack([path, np.zeros(len(path))]), np.arange(len(path) - 1)
    tolerance = problem.height_tolerance
    parts = [problem.terrain.profile(start, end, tolerance) for start, end in itertools.pairwise(path)]
    points = np.vstack([parts[0][:1], *(part[1:] for part in parts)])
    if (gaps := np.isnan(points[:, 2])).any():
        raise ValueError(
            f"the terrain has no height at {problem.place(points[gaps][0, :2])}, which a leg passes over: "
            f"fill the gap, or keep the drones off it with {option('no_fly')} or {option('fence')}"
        )
    return points, np.repeat(np.arange(len(parts)), [len(part) - 1 for part in parts])


def dodging(airspace: Airspace, start: np.ndarray, end: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """Waypoints between two points, by which a transit keeps clear of as many `columns` (N, 2) as it can.

    A column is a place where another drone climbs or descends through the transit's height.
    """
    reach, waypoints = airspace.problem.separation, list[np.ndarray]()
    columns = columns[np.minimum(np.hypot(*(columns - start).T), np.hypot(*(columns - end).T)) >= reach]
    while len(waypoints) < _MOST_DODGES and (barring := _passes(start, end[None], columns, reach)[0]).any():
        column = min(columns[barring], key=lambda point: math.dist(point, start))
        east, north = (end - start) / math.dist(start, end)
        options = column + reach * _SIDESTEPS[:, None] * [-north, east]
        fits = airspace.is_clear(start, options) & airspace.is_clear(options, end)
        if not len(options := options[fits & ~_passes(start, options, columns, reach).any(axis=1)]):
            break
        start = options[_passes(end, options, columns, reach).sum(axis=1).argmin()]
        waypoints.append(start)
    return waypoints


def _passes(start: np.ndarray, ends: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    """(L, N): whether the legs from one start to `ends` (L, 2) come within `reach` of points (N, 2)."""
    legs, offsets = ends - start, points - start
    shares = np.clip(legs @ offsets.T / np.maximum((legs**2).sum(axis=1, keepdims=True), 1e-300), 0, 1)
    return np.linalg.norm(offsets - shares[..., None] * legs[:, None], axis=2) < reach


def flown(
    problem: SurveyProblem, agent: int, path: np.ndarray, lifts: np.ndarray, surveying: np.ndarray
) -> Sortie:
    """The sortie along a path (N, 2) from the pad and back, with a take-off at time 0.

    lifts: (N - 1,), how far each leg is above the altitude. The drone changes level straight up or down.
    """
    ground, legs = draped(problem, path)
    ground[:, 2] -= ground[0, 2]
    ends = np.stack([ground[:-1], ground[1:]], axis=1)
    ends[:, :, 2] += problem.altitude + lifts[legs, None]
    points = np.vstack([ground[0], ends.reshape(-1, 3), ground[0]])
    covers = np.zeros(len(points) - 1, bool)
    covers[1::2] = surveying[legs]
    moves = (points[1:] != points[:-1]).any(axis=1)
    points, vehicle = points[np.append(True, moves)], problem.drones[agent].vehicle
    seconds = problem.leg_seconds(vehicle, np.diff(points, axis=0))
    if moves[-1]:
        seconds[-1] = vehicle.landing_seconds(points[-2, 2])
    return Sortie(agent, points, np.append(0, seconds.cumsum()), covers[moves])
