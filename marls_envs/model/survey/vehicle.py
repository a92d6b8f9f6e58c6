"""How long a vehicle takes, if it stops at every waypoint. Lengths are in metres, and times in seconds."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.validation import checked_number


@dataclass(frozen=True)
class Vehicle:
    """A vehicle's speeds and its acceleration. The defaults are those of ArduPilot's multicopters.

    It comes down at `descent_speed`, and at `landing_speed` below `landing_height`.
    """

    speed: float = 10.0
    acceleration: float = 2.5
    climb_speed: float = 2.5
    descent_speed: float = 1.5
    landing_speed: float = 0.5
    landing_height: float = 10.0

    def __post_init__(self) -> None:
        for each in fields(self):
            if not checked_number(getattr(self, each.name), each.name) > 0:
                raise ValueError(f"{each.name} must be above 0, not {getattr(self, each.name)!r}")

    def leg_seconds(self, length: ArrayLike, speed: ArrayLike | None = None) -> np.ndarray:
        """From rest to rest: `d/v + v/a`, or `2√(d/a)` on a leg too short to reach the speed.

        speed: on each leg, in place of the vehicle's own.
        """
        length, limit = np.asarray(length, float), np.asarray(self.speed if speed is None else speed, float)
        cruising = length / limit + limit / self.acceleration
        return np.where(
            length * self.acceleration > limit**2, cruising, 2 * np.sqrt(length / self.acceleration)
        )

    def vertical_seconds(self, rise: ArrayLike) -> np.ndarray:
        """To climb by `rise`, or to descend where it is negative. From the ground, it is the take-off."""
        rise = np.asarray(rise, float)
        return np.where(rise > 0, rise / self.climb_speed, -rise / self.descent_speed)

    def landing_seconds(self, height: ArrayLike) -> np.ndarray:
        """From `height` down to the ground."""
        slow = np.minimum(height, self.landing_height)
        return np.asarray((height - slow) / self.descent_speed + slow / self.landing_speed)
