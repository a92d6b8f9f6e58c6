"""A result as vehicles take it: for each agent a few stops, with straight legs between them, on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.wording import agent_numbers
from marls_envs.model.scene import Scene

ASSUMED_SPEED = 5.0
"""In metres a second, for a plan that has no clock. Agents keep apart at any speed that they all share."""

SPEED_NOTE = f"assumed a speed of {ASSUMED_SPEED:g} m/s, since the plan was made without one"


class VehicleRoute(NamedTuple):
    """One agent's N stops. It moves at a steady speed from each to the next.

    xy: (N, 2), on the plane.  arrive, leave: (N,), in seconds. At the last stop they are equal.
    home: (2,), on the plane.  from_home: it begins there, and not in the middle of a mission.
    returns: the plan ends it at home.
    """

    xy: np.ndarray
    arrive: np.ndarray
    leave: np.ndarray
    home: np.ndarray
    from_home: bool = True
    returns: bool = True

    @property
    def speeds(self) -> np.ndarray:
        """(N - 1,): on each leg."""
        return np.hypot(*np.diff(self.xy, axis=0).T) / (self.arrive[1:] - self.leave[:-1])

    def track(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions (T, 2) and seconds (T,), in which a wait is two points at one place."""
        kept = np.column_stack([np.full(len(self.xy), True), self.leave > self.arrive]).ravel()
        return self.xy.repeat(2, axis=0)[kept], np.column_stack([self.arrive, self.leave]).ravel()[kept]


class Mission(NamedTuple):
    """A team's routes.

    notes: what was assumed, and what to beware of, in any format.
    seconds_per_step: if every time is a whole number of steps.
    speed_assumed: the times rest on `ASSUMED_SPEED`, so a format that needs no clock leaves them out.
    separated: the routes keep the vehicles apart, as long as they keep time.
    earns_at_home: the result's value counts what is in view while a vehicle waits at home.
    altitude: in metres above home, if it was given.
    lost: the numbers of the agents that have no route any more.
    """

    scene: Scene
    routes: Sequence[VehicleRoute]
    notes: Sequence[str] = ()
    seconds_per_step: float | None = None
    speed_assumed: bool = False
    separated: bool = False
    earns_at_home: bool = False
    altitude: float | None = None
    lost: Sequence[int] = ()

    @property
    def agents(self) -> list[int]:
        """The number of each route's agent."""
        return agent_numbers(len(self.routes), self.lost)
