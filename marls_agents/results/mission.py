"""A result as vehicles take it: for each agent a few stops, with straight legs between them, on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.wording import agent_numbers
from marls_envs.model.scene import Scene

ASSUMED_SPEED = 5.0
"""In metres a second, for a plan that has no clock. Agents keep apart at any speed that they all share."""
ASSUMED_ALTITUDE = 50.0

SPEED_NOTE = f"assumed a speed of {ASSUMED_SPEED:g} m/s, since the plan was made without one"
STEADY_NOTE = "the plan allows no time for speeding up or turning"


class VehicleRoute(NamedTuple):
    """The N stops of one agent, or of one of its sorties, with a straight leg from each to the next.

    xy: (N, 2), on the plane.  arrive, leave: (N,), in seconds. At the last stop they are equal.
    home: (2,), on the plane.  from_home: it begins there, and not in the middle of a mission.
    returns: the plan ends it at home.  pad: its number among the agents that share its home, if any do.

    A route with `heights` (N,), in metres above home, is a drone's as it is flown. It takes off at `launch`,
    climbs to its first stop, and from its last has `landed` by that time. Its legs have the speeds `cruise`
    (N - 1,), and take a photograph every `triggers` (N - 1,) metres, or none where that is 0.
    sortie: the agent's number and the sortie's, where an agent may have several routes.
    elevation: of home above the sea, if it is known. heading: of a robot at home, in radians, if it matters.
    """

    xy: np.ndarray
    arrive: np.ndarray
    leave: np.ndarray
    home: np.ndarray
    from_home: bool = True
    returns: bool = True
    pad: int | None = None
    heights: np.ndarray | None = None
    launch: float = 0.0
    landed: float = 0.0
    cruise: np.ndarray | None = None
    triggers: np.ndarray | None = None
    sortie: tuple[int, int] | None = None
    elevation: float | None = None
    heading: float | None = None

    @property
    def speeds(self) -> np.ndarray:
        """(N - 1,): on each leg. Without `cruise`, it is steady from end to end."""
        if self.cruise is not None:
            return self.cruise
        return np.hypot(*np.diff(self.xy, axis=0).T) / (self.arrive[1:] - self.leave[:-1])

    @property
    def waits(self) -> np.ndarray:
        """(N,): at each stop, without rounding noise."""
        return np.round(self.leave - self.arrive, 6)

    @property
    def photo_spacings(self) -> np.ndarray:
        """(N - 1,): `triggers`, or zeros."""
        return np.zeros(len(self.xy) - 1) if self.triggers is None else self.triggers

    @property
    def grounded(self) -> bool:
        return self.heights is not None and not self.heights.any()


class Mission(NamedTuple):
    """A team's routes. Either all have `heights`, or none has and `flight.flown` can add them.

    notes: what was assumed, and what to beware of, in any format.
    seconds_per_step: if every time is a whole number of steps.
    speed_assumed: the times rest on `ASSUMED_SPEED`, so a format that needs no clock leaves them out.
    separation: the routes keep the vehicles this far apart, as long as they keep time.
    earns_at_home: the result's value counts what is in view while a vehicle waits at home.
    altitude: in metres above home, if it was given.
    lost: the numbers of the agents that have no route any more.
    acceleration: if the plan was made for drones that have one. durations: the seconds that each route has.
    fence: the polygons that no route leaves, as the scene holds its zones.
    dense: a robot must keep to the legs, and not only reach their ends.
    """

    scene: Scene
    routes: Sequence[VehicleRoute]
    notes: Sequence[str] = ()
    seconds_per_step: float | None = None
    speed_assumed: bool = False
    separation: float | None = None
    earns_at_home: bool = False
    altitude: float | None = None
    lost: Sequence[int] = ()
    acceleration: float | None = None
    durations: list[float | None] | None = None
    fence: tuple[tuple[np.ndarray, ...], ...] = ()
    dense: bool = False

    @property
    def agents(self) -> list[int]:
        """The number of each route's agent."""
        numbers = zip(self.routes, agent_numbers(len(self.routes), self.lost), strict=True)
        return [route.sortie[0] if route.sortie else number for route, number in numbers]

    def positions(self, route: VehicleRoute) -> np.ndarray:
        """(N, 3): a route's stops in the input's coordinates, with their heights."""
        heights = np.full(len(route.xy), self.altitude or 0.0) if route.heights is None else route.heights
        return np.column_stack([self.scene.frame.to_input(route.xy), heights])
