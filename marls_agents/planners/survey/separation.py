"""Where two drones could come too close, if neither keeps time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from marls_envs.model.survey.problem import DRIFT, SurveyProblem
from marls_envs.model.survey.sortie import Risk, Sortie

_FINEST = 0.1
"""Legs are halved until they are this share of the separation, so a miss by twice that may count."""
_JUST_APART = 1 - 1e-4
_HEIGHT, _TIME = 2, 3


def all_risks(problem: SurveyProblem, sorties: Sequence[Sortie]) -> list[Risk]:
    """Those that remain even if the drones keep time, and then the others, each in the order of time."""
    found = risks_of(problem, sorties) | risks_of(problem, sorties, drift=0)
    return sorted(found.values(), key=lambda risk: (not risk.on_time, min(risk.seconds)))


def risks_of(
    problem: SurveyProblem, sorties: Sequence[Sortie], drift: float = DRIFT
) -> dict[tuple[int, ...], Risk]:
    """A risk for each two sorties that have one, by their indices.

    What a drone is to do at time t, it may do at any time from (1 - drift) t to (1 + drift) t. Two legs are
    a risk if parts of them that are too close can be flown at one time. No such pair of parts is missed.
    """
    if problem.n_agents < 2 or not problem.separation:
        return {}
    legs = np.vstack([_legs(problem, sortie) for sortie in sorties])
    owner = np.repeat(np.arange(len(sorties)), [len(sortie.points) for sortie in sorties])
    agents = np.array([sortie.agent for sortie in sorties])[owner]
    vehicles = [drone.vehicle for drone in problem.drones]
    ramps = np.array([vehicle.speed / vehicle.acceleration for vehicle in vehicles])[agents]
    # Speeding up and braking keep a drone within this time of where a steady speed would put it.
    lag = np.minimum(ramps, np.ptp(legs[:, :, _TIME], axis=1)) / 2
    low, high = legs[:, :, :2].min(axis=1), legs[:, :, :2].max(axis=1)
    reach = problem.separation / 2
    boxes = shapely.box(*(low - reach).T, *(high + reach).T)
    pairs = shapely.STRtree(boxes).query(boxes).T
    pairs = pairs[agents[pairs[:, 0]] < agents[pairs[:, 1]]]
    found: dict[tuple[int, ...], Risk] = {}
    parts = legs[pairs]
    while len(pairs):
        close = _could_meet(problem, parts, lag[pairs], drift)
        pairs, parts = pairs[close], parts[close]
        extent = (parts[:, :, 1] - parts[:, :, 0])[..., :_TIME]
        sizes = np.linalg.norm(extent / [problem.separation, problem.separation, problem.height_step], axis=2)
        middles = parts.mean(axis=2, keepdims=True).repeat(2, axis=2)
        done = (sizes.max(axis=1) < _FINEST) | _could_meet(problem, middles, 0 * lag[pairs], drift)
        keys = owner[pairs] @ [len(sorties), 1]
        for row in np.flatnonzero(done)[np.unique(keys[done], return_index=True)[1]]:
            risk = agents[pairs[row]], middles[row, :, 0, _TIME], middles[row, 0, 0, :2]
            who, when, where = (tuple(each.tolist()) for each in risk)
            found[tuple(owner[pairs[row]])] = Risk(who, when, where, on_time=not drift)
        undecided = ~np.isin(keys, keys[done])
        pairs = np.tile(pairs[undecided], (2, 1))
        parts = _halved(parts[undecided], sizes[undecided].argmax(axis=1))
    return found


def _legs(problem: SurveyProblem, sortie: Sortie) -> np.ndarray:
    """(N, 2, 4): each leg's ends as x, y, the height over one datum, and the time. A landing is two legs."""
    points, vehicle = np.column_stack([sortie.points, sortie.times]), problem.drones[sortie.agent].vehicle
    slow = min(vehicle.landing_height, points[-2, _HEIGHT])
    points = np.insert(points, -1, points[-1] + [0, 0, slow, -slow / vehicle.landing_speed], axis=0)
    if problem.terrain is not None:
        points[:, _HEIGHT] += problem.terrain.at(points[:1, :2])
    return np.stack([points[:-1], points[1:]], axis=1)


def _could_meet(problem: SurveyProblem, parts: np.ndarray, lag: np.ndarray, drift: float) -> np.ndarray:
    """(N,): for pairs of parts of legs (N, 2, 2, 4), with their lags (N, 2)."""
    low, high = parts.min(axis=2), parts.max(axis=2)
    earliest, latest = (low[..., _TIME] - lag) * (1 - drift), (high[..., _TIME] + lag) * (1 + drift)
    gap = low[..., _HEIGHT].max(axis=1) - high[..., _HEIGHT].min(axis=1)
    close = (earliest.max(axis=1) <= latest.min(axis=1)) & (gap < problem.height_step * _JUST_APART)
    close[close] = _distances(parts[close, :, :, :2] @ [1, 1j]) < problem.separation * _JUST_APART
    return close


def _distances(ends: np.ndarray) -> np.ndarray:
    """(N,): between pairs of segments (N, 2, 2), whose ends are complex numbers."""
    sides = (ends[:, :, 1:] - ends[:, :, :1])[:, ::-1]
    offsets = ends - ends[:, ::-1, :1]
    relative = offsets * sides.conj()
    shares = np.clip(relative.real / np.maximum(abs(sides) ** 2, 1e-300), 0, 1)
    cross = (relative.imag.prod(axis=2) < 0).all(axis=1)
    return np.where(cross, 0, abs(offsets - shares * sides).min(axis=(1, 2), initial=np.inf))


def _halved(parts: np.ndarray, which: np.ndarray) -> np.ndarray:
    """(2N, 2, 2, 4): each pair twice, with one half and then the other of its part `which` (N,)."""
    rows, first, second = np.arange(len(parts)), parts.copy(), parts.copy()
    first[rows, which, 1] = second[rows, which, 0] = parts[rows, which].mean(axis=1)
    return np.vstack([first, second])
