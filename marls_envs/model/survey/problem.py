"""A survey: ground to cover, and drones to cover it as soon as they can. All is in metres and seconds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from marls_envs.common.number_format import position
from marls_envs.geo.smoothing import smoothed
from marls_envs.geo.terrain import Terrain
from marls_envs.model.scene import Scene
from marls_envs.model.survey.sortie import Sortie
from marls_envs.model.survey.vehicle import Vehicle

USUAL_SHARE = 0.999
DRIFT = 0.2
"""The share of the time since the start by which a drone may be early or late, and still keep apart."""
_TERRAIN_TOLERANCE = 0.1
"""As a share of the altitude."""
_ROUNDING = 1e-6
"""The share of the ground that a survey of all of it may miss, in slivers between strips."""
_FLOOR_MARGIN = 1e-3
_CORNER_AREA = 0.03
"""The floor that a corner of a wall must gain to be worth its stop, in square spacings."""
_LONGEST_BOWED_LEG = 10e3
_CAP = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 7))
"""Corners on the half circle at the end of a round tool's strip."""


@dataclass(frozen=True)
class Drone:
    """One member of a team. Each of its sorties begins and ends on its `pad`.

    endurance: the seconds that a sortie may take, which is a battery less the reserve. None is no limit.
    swap: the seconds on the ground between sorties. ready: when it can first take off.
    heading: of a robot on its dock, in radians anticlockwise from x, if it matters.
    """

    vehicle: Vehicle
    pad: tuple[float, ...]
    endurance: float | None = None
    swap: float = 0.0
    ready: float = 0.0
    heading: float | None = None


@dataclass(frozen=True, eq=False)
class SurveyProblem:
    """Cover the share `until` of the `ground`, and land the last drone as early as possible.

    A sortie climbs straight up to `altitude` or above, flies straight legs from rest to rest, and lands
    straight down. A leg at `altitude` covers its strip: see `strips`. Shapes are shapely's, on the plane.
    At an altitude of 0 the team are robots with round tools, and the `fence` is the floor of their map.

    zones: what no leg may enter. fence: what none may leave, if anything. clearance: from both.
    trigger: the distance between photographs, if there is a camera. wind: the air's velocity (2,).
    separation, height_step: two drones are apart if they are that far apart on the plane, or in height.
    terrain: heights are above it. Without it the ground is level.
    centre_line, corridor: if the ground lies along lines, those and its width.
    """

    scene: Scene
    ground: Any
    zones: Any
    drones: tuple[Drone, ...]
    spacing: float
    altitude: float
    until: float = USUAL_SHARE
    fence: Any = None
    clearance: float = 0.0
    trigger: float | None = None
    wind: tuple[float, ...] = (0.0, 0.0)
    separation: float = 0.0
    height_step: float = 0.0
    terrain: Terrain | None = None
    centre_line: Any = None
    corridor: float = 0.0

    @property
    def n_agents(self) -> int:
        return len(self.drones)

    @property
    def on_floor(self) -> bool:
        return not self.altitude

    @property
    def pads(self) -> np.ndarray:
        """(K, 2)."""
        return np.array([drone.pad for drone in self.drones])

    @property
    def goal(self) -> float:
        """The area to cover."""
        return float(self.ground.area) * min(self.until, 1 - _ROUNDING)

    @cached_property
    def margin(self) -> float:
        """A little room beyond the clearance, so that neither rounding nor its bow puts a leg in a zone."""
        if self.on_floor:
            return _FLOOR_MARGIN
        work = np.append(self.ground.bounds, self.pads).reshape(-1, 2)
        bow = self.scene.frame.bow(min(math.hypot(*np.ptp(work, axis=0)), _LONGEST_BOWED_LEG))
        return min(max(self.spacing / 200, 0.02), self.spacing / 20, 0.2) + min(bow, self.spacing / 8)

    @property
    def room(self) -> Any:
        """A rectangle that reaches far beyond the ground and the pads. No way is looked for outside it."""
        work = shapely.GeometryCollection([self.ground, shapely.multipoints(self.pads)]).envelope
        rim = work.length + 20 * (self.spacing + self.clearance) + 2 * self.n_agents * self.separation
        return work.buffer(rim, join_style="mitre")

    @property
    def height_tolerance(self) -> float:
        """How far a leg may stray from its height above the terrain."""
        return 0.0 if self.terrain is None else _TERRAIN_TOLERANCE * self.altitude

    def lift(self, level: Any) -> Any:
        """How far above the altitude a transit at this level is. The lanes are at level 0."""
        return level * (self.height_step + 2 * self.height_tolerance)

    @cached_property
    def free(self) -> Any:
        """Where legs may lie."""
        within = self.fence if self.on_floor else self.room & (self.fence or self.room)
        inside = polygons_of(within - self.zones)
        gap, corner = self.clearance + self.margin, 1.1 if self.on_floor else 2
        free = inside.buffer(-gap, join_style="mitre", mitre_limit=corner)
        if not self.on_floor or free.is_empty:
            return free
        free = smoothed(free, _CORNER_AREA * self.spacing**2)
        # A dock stands against a wall, nearer than a robot otherwise goes.
        leads = shapely.shortest_line(free, shapely.points(self.pads))
        return shapely.union_all([free, *shapely.buffer(leads, 2 * self.margin, cap_style="square")])

    def strips(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(N,): what legs (N, 2) cover: a rectangle as wide as `spacing`, and half that beyond each end.

        On a floor the ends are round. A leg of no length covers nothing.
        """
        offsets = ends - starts
        lengths = np.hypot(offsets[:, :1], offsets[:, 1:])
        along = offsets * (self.spacing / 2 / np.maximum(lengths, 1e-300))
        turned = (along @ [1, 1j])[:, None] * (_CAP if self.on_floor else [1 - 1j, 1 + 1j])
        cap = np.stack([turned.real, turned.imag], axis=2)
        corners = np.hstack([ends[:, None] + cap, starts[:, None] - cap])
        return np.where(lengths[:, 0] > 0, shapely.polygons(corners), shapely.Polygon())

    def left_by(self, legs: np.ndarray, ground: Any = None) -> Any:
        """What legs (N, 2, 2) leave of the problem's ground, or of some other."""
        swept = shapely.union_all(self.strips(legs[:, 0], legs[:, 1]))
        return polygons_of((self.ground if ground is None else ground) - swept)

    def ground_speeds(self, vehicle: Vehicle, offsets: np.ndarray) -> np.ndarray:
        """(...,): for legs (..., 2). A vehicle's speed is its limit in the air and over the ground too."""
        along = offsets @ self.wind / np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), 1e-300)
        across_squared = math.hypot(*self.wind) ** 2 - along**2
        return np.minimum(along + np.sqrt(vehicle.speed**2 - across_squared), vehicle.speed)

    def leg_seconds(self, vehicle: Vehicle, offsets: np.ndarray) -> np.ndarray:
        """(...,): for legs (..., 2), or (..., 3) with a rise. The slower of the two motions sets the time."""
        speeds = self.ground_speeds(vehicle, offsets[..., :2]) if any(self.wind) else None
        level = vehicle.leg_seconds(np.hypot(offsets[..., 0], offsets[..., 1]), speeds)
        return (
            level if offsets.shape[-1] == 2 else np.maximum(level, vehicle.vertical_seconds(offsets[..., 2]))
        )

    def vertical_seconds(self, drone: Drone, lift: float = 0.0) -> float:
        """A sortie's take-off and landing, and its moves to and from a transit that is `lift` higher."""
        vehicle, top = drone.vehicle, self.altitude + lift
        return float(vehicle.vertical_seconds([top, -lift, lift]).sum() + vehicle.landing_seconds(top))

    def frame_round(self, sorties: Sequence[Sortie]) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of a picture of the ground, the pads and these sorties."""
        corners = np.reshape(self.ground.bounds, (2, 2))
        points = np.vstack([corners, self.pads, *(each.points[:, :2] for each in sorties)])
        rim = 0.04 * np.ptp(points, axis=0).max()
        return points.min(axis=0) - rim, points.max(axis=0) + rim

    def place(self, where: Any) -> str:
        """A point, or one in the largest part of a shape, in the input's coordinates."""
        if isinstance(where, shapely.Geometry):
            where = max(shapely.get_parts(where), key=shapely.area).point_on_surface().coords[0]
        return f"({position(*self.scene.frame.to_shown(where))})"


def polygons_of(shape: Any) -> Any:
    """A shape without the points and lines that an overlay can leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def wind_from(speed: float, degrees: float) -> tuple[float, float]:
    """The velocity of a wind that blows from this bearing, clockwise from north."""
    return -speed * math.sin(math.radians(degrees)), -speed * math.cos(math.radians(degrees))
