"""One flight of a survey, from take-off to landing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_STRAIGHT = 1e-3
"""A bend of fewer radians than this is no turn."""


class Sortie(NamedTuple):
    """N waypoints, at each of which the drone stops. The first and the last are its pad, on the ground.

    points: (N, 3), x and y on the plane, and the height above the pad.
    times: (N,), in seconds since the survey began.
    surveying: (N - 1,), the legs that cover ground, on which the camera runs.
    """

    agent: int
    points: np.ndarray
    times: np.ndarray
    surveying: np.ndarray

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def seconds(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def lengths(self) -> np.ndarray:
        """(N - 1,): of the legs, on the plane."""
        return np.hypot(*np.diff(self.points[:, :2], axis=0).T)

    @property
    def turns(self) -> int:
        """How often the course changes."""
        east, north = np.diff(self.points[:, :2], axis=0)[self.lengths > 0].T
        return int((abs(np.diff(np.unwrap(np.arctan2(north, east)))) > _STRAIGHT).sum())

    @property
    def covering(self) -> np.ndarray:
        """(L, 2, 2): the ends, on the plane, of the legs that cover ground."""
        return np.stack([self.points[:-1, :2], self.points[1:, :2]], axis=1)[self.surveying]

    def covered_by(self, seconds: float, lag: float) -> np.ndarray:
        """`covering`, as far as it has been flown by then. lag: the most that speeding up sets it back."""
        begun, taken = self.times[:-1][self.surveying], np.diff(self.times)[self.surveying]
        shares = np.where(begun + taken <= seconds, 1, (seconds - lag - begun) / taken)
        legs = self.covering
        legs[:, 1] += (shares[:, None] - 1) * (legs[:, 1] - legs[:, 0])
        return legs[shares > 0]

    def triggers(self, distance: float) -> np.ndarray:
        """(N,): the distance between photographs from each waypoint on. It is 0 while the camera is off."""
        return np.where(np.append(self.surveying, False), distance, 0.0)


class Risk(NamedTuple):
    """A place where two drones could come too close.

    agents, seconds: the two, and when each is planned to be there.
    point: x and y on the plane. on_time: it can happen even if both keep time.
    """

    agents: tuple[int, ...]
    seconds: tuple[float, ...]
    point: tuple[float, ...]
    on_time: bool = False
