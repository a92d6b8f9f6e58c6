"""A mission at a steady speed, turned into one that drones can fly, and timed from rest to rest.

Drones that share a start get a pad and a height each. Stops shift the drones against each other, so they
hold at waypoints to keep their separation: prioritized planning over delays (Erdmann and Lozano-Pérez 1987).
Positions on the plane are complex numbers here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import shapely

from marls_agents.results.mission import ASSUMED_ALTITUDE, STEADY_NOTE, Mission, VehicleRoute
from marls_envs.common.number_format import duration, figure
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import listed
from marls_envs.model.scene import Scene
from marls_envs.model.survey.vehicle import Vehicle

HEIGHT_STEP, _PAD_STEP = 5.0, 5.0
_TICKS = 2
"""Samples a second."""
_DELAYS = (15, 2), (120, 2), (120, 0)
"""Tried in turn: the most seconds that a drone holds in all, and how early or late it may then be."""


@dataclass(frozen=True)
class FlightSummary:
    """The flights as they are exported.

    seconds: each drone's, until it has landed. allowed: each one's duration, if it has one.
    agents: their numbers.
    closest: the least horizontal distance between two drones, if they have a `separation`. Two that share a
        start do not count while either is within `home_radius` of it.
    """

    acceleration: float
    agents: list[int]
    seconds: list[float]
    allowed: list[float | None] | None = None
    separation: float | None = None
    closest: float | None = None
    home_radius: float | None = None

    @property
    def overruns(self) -> np.ndarray:
        """(K,): the seconds by which each flight is too long, or below 0 those that it has to spare."""
        return np.subtract(self.seconds, [each or np.inf for each in self.allowed or [None]])

    @property
    def apart(self) -> bool:
        return self.closest is None or self.closest >= (self.separation or 0) - 1e-6

    @property
    def rules_kept(self) -> bool:
        return self.apart and bool(self.overruns.max() <= 0)

    def remarks(self) -> list[str]:
        """What holds in flight, and what does not."""
        lines = [
            f"with its turns, climb and landing, the longest flight takes {duration(max(self.seconds))}, "
            f"from rest to rest at {self.acceleration:g} m/s²"
        ]
        if late := np.compress(self.overruns > 0, self.agents).tolist():
            excess = duration(self.overruns.max())
            lines.append(f"these agents do not land in time, and are up to {excess} late: {listed(late)}")
        if self.closest is not None:
            nearest = f"{figure(self.closest, math.floor)} m"
            lines.append(
                f"in flight, no two drones come nearer than {nearest} if they start together and keep time"
                if self.apart
                else f"the separation does not hold in flight: two drones come within {nearest}"
            )
            if self.home_radius:
                lines[-1] += f", apart from within {self.home_radius:.3g} m of a start that they share"
        return lines


def flown(mission: Mission) -> tuple[Mission, FlightSummary]:
    """The mission with its pads, heights, holds and true times, and what they come to."""
    vehicle = Vehicle(acceleration=mission.acceleration or Vehicle.acceleration)
    routes = [_from_pad(mission, route, vehicle) for route in mission.routes]
    closest = radius = None
    if mission.separation is not None:
        traffic = _Traffic(mission, routes, vehicle)
        routes = [traffic.admit(route) for route in routes]
        closest, radius = traffic.closest, traffic.home_radius
    times = [route.landed for route in routes], mission.durations
    summary = FlightSummary(vehicle.acceleration, mission.agents, *times, mission.separation, closest, radius)
    notes = [note for note in mission.notes if note != STEADY_NOTE] + summary.remarks()
    if mission.acceleration is None:
        remedy = f"plan coverage of an area with {flag('acceleration')}, or plan a survey"
        notes.append(f"the plan itself allowed no time for turns, the climb or the landing: {remedy}")
    if mission.altitude is None:
        notes.insert(0, f"assumed {flag('altitude', int(ASSUMED_ALTITUDE))}, in metres above home")
    if any(route.pad is not None for route in routes):
        notes.append("drones that share a start have a pad and a height each: put each on its file's home")
    for remark, applies in (
        (
            f"hold at their last waypoint, since only {flag('return_home')} plans a way back",
            [not (each.returns or each.grounded) for each in routes],
        ),
        ("begin in the air, and so have no take-off", [not each.from_home for each in routes]),
        ("never move, and stay on the ground", [each.grounded for each in routes]),
    ):
        if any(applies):
            notes.append(f"these agents {remark}: {listed(np.compress(applies, mission.agents).tolist())}")
    if mission.earns_at_home and any(route.returns for route in routes):
        notes.append("the plan counts what is in view from home, also after a vehicle has landed")
    notes.append("heights are above home, and ignore terrain")
    return mission._replace(routes=routes, notes=notes), summary


def _from_pad(mission: Mission, route: VehicleRoute, vehicle: Vehicle) -> VehicleRoute:
    """One route, with a leg from its pad and one back to it, and with its own waits but no holds."""
    xy, waits, cruise, home = route.xy, route.leave - route.arrive, route.speeds, route.home
    height = (mission.altitude or ASSUMED_ALTITUDE) + HEIGHT_STEP * (route.pad or 0)
    if route.pad is not None:
        home, speed = _pad(mission.scene, route.home, route.pad), cruise.max(initial=0) or vehicle.speed
        others_fly = any(len(each.xy) > 1 and (each.home == route.home).all() for each in mission.routes)
        if len(xy) == 1 and route.from_home and others_fly:  # it would only hover in their way
            return VehicleRoute(home[None], waits, waits, home, heights=np.zeros(1), pad=route.pad)
        if route.from_home:
            xy, waits, cruise = np.vstack([home, xy]), np.append(0, waits), np.append(speed, cruise)
        if route.returns:
            xy, waits, cruise = np.vstack([xy, home]), np.append(waits, 0), np.append(cruise, speed)
    climb = vehicle.vertical_seconds(height) if route.from_home else 0.0
    legs = vehicle.leg_seconds(np.hypot(*np.diff(xy, axis=0).T), cruise)
    leave = np.cumsum(np.append(climb, legs) + waits)
    landed = float(leave[-1] + vehicle.landing_seconds(height))
    heights = np.full(len(xy), height)
    return route._replace(
        xy=xy, arrive=leave - waits, leave=leave, home=home, heights=heights, cruise=cruise, landed=landed
    )


def _pad(scene: Scene, home: np.ndarray, number: int) -> np.ndarray:
    """Pads lie off the lanes through home, nearest first: so a drone passes only the pads of lower ones."""
    reach = 3 + math.isqrt(number)
    offsets = np.array(list(product([*range(-reach, 0), *range(1, reach + 1)], repeat=2))) @ [1, 1j]
    offsets = _PAD_STEP * offsets[np.argsort(abs(offsets), kind="stable")]
    if scene.grid is not None:
        offsets *= complex(*scene.grid.affine[:, 0]) / scene.grid.cell_size
    pads = home + np.column_stack([offsets.real, offsets.imag])
    if scene.zones:
        zones = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in scene.zones])
        room = shapely.distance(shapely.linestrings(np.stack(np.broadcast_arrays(home, pads), 1)), zones)
        ample = room >= 0.999 * min(zones.distance(shapely.Point(home)), 6 * _PAD_STEP)
        pads = np.vstack([pads[ample], pads[~ample & (room > 0.1)]])
    if number >= len(pads):
        raise ValueError(
            f"the zones leave no room for a pad each: give each drone its own {option('starts')}"
        )
    return np.array(pads[number])


class _Traffic:
    """The drones that have been admitted so far, each sampled until after the last could have landed."""

    def __init__(self, mission: Mission, routes: list[VehicleRoute], vehicle: Vehicle) -> None:
        self._homes = [complex(*route.home) for route in mission.routes]
        self._separation, self._acceleration = mission.separation or 0.0, vehicle.acceleration
        self._times = np.arange((max(each.landed for each in routes) + _DELAYS[-1][0] + 2) * _TICKS) / _TICKS
        self._tracks: list[np.ndarray] = []
        self.closest: float | None = None
        self.home_radius: float | None = None
        if len(set(self._homes)) < len(routes):  # as in the plan, the move to or from home is excused
            move = max(each.speeds.max(initial=0) for each in routes) * (mission.seconds_per_step or 0)
            pads = [abs(complex(*each.home) - home) for each, home in zip(routes, self._homes, strict=True)]
            self.home_radius = float(max(move, *pads))

    def admit(self, route: VehicleRoute) -> VehicleRoute:
        """The next drone's route, with the fewest holds that keep it from those before, if any do."""
        own, ticks = self._track(route), np.arange(len(self._times))
        if self._tracks:
            if delays := next(filter(None, (self._delays(route, own, *each) for each in _DELAYS)), None):
                arrive, leave = (
                    route.arrive + np.append(0, delays),
                    route.leave + np.append(delays, delays[-1]),
                )
                route = route._replace(arrive=arrive, leave=leave, landed=route.landed + delays[-1])
                own = self._track(route)
            if (gap := float(self._gaps(own, ticks))) < (np.inf if self.closest is None else self.closest):
                self.closest = gap
        self._tracks.append(own)
        return route

    def _track(self, route: VehicleRoute) -> np.ndarray:
        """(T,): the places of a drone that speeds up, cruises and brakes on each leg."""
        stops = route.xy @ [1, 1j]
        if len(stops) == 1:
            return stops.repeat(len(self._times))
        leg = np.maximum(np.searchsorted(route.leave[:-1], self._times, "right") - 1, 0)
        whole = route.arrive[leg + 1] - route.leave[leg]
        time = np.clip(self._times - route.leave[leg], 0, whole)
        ramp = np.minimum(route.speeds[leg] / self._acceleration, whole / 2)
        squares = time**2 - np.maximum(time - ramp, 0) ** 2 - np.maximum(time - whole + ramp, 0) ** 2
        return np.asarray(stops[leg] + np.sign(np.diff(stops))[leg] * self._acceleration * squares / 2)

    def _gaps(self, places: np.ndarray, ticks: np.ndarray) -> np.ndarray:
        """(...): how near the next drone comes to another, going through `places` at `ticks` (..., N)."""
        least, home = np.full(ticks.shape[:-1], np.inf), self._homes[len(self._tracks)]
        for track, its_home in zip(self._tracks, self._homes, strict=False):
            there = track.take(ticks, mode="clip")
            offset, change = (there - places)[..., :-1], np.diff(there - places)
            share = np.clip(-(offset * change.conj()).real / (abs(change) ** 2 + 1e-12), 0, 1)
            gaps = abs(offset + share * change)
            if its_home == home and self.home_radius:
                near = np.minimum(abs(there - home), abs(places - home)) <= self.home_radius + 1e-6
                gaps[near[..., :-1] & near[..., 1:]] = np.inf
            least = np.minimum(least, gaps.min(axis=-1))
        return least

    def _delays(self, route: VehicleRoute, own: np.ndarray, most: int, slack: int) -> list[int] | None:
        """The whole seconds by which it leaves each stop late, with the last as few as can be."""
        shifts = _TICKS * np.arange(-slack, most + slack + 1)[:, None]

        def clear(places: np.ndarray, ticks: np.ndarray) -> np.ndarray:
            apart = self._gaps(places, ticks + shifts) >= self._separation - 1e-6
            return np.asarray(np.convolve(apart, np.ones(2 * slack + 1), "valid") > 2 * slack)

        ways: dict[int, list[int]] = {0: []}
        for first, last in pairwise([*(route.leave[:-1] * _TICKS).astype(int), len(own) - 2]):
            may_hold, ticks = clear(own[first], first + np.arange(_TICKS + 2)), np.arange(first, last + 2)
            for delay in range(most):
                if delay in ways and may_hold[delay]:
                    ways.setdefault(delay + 1, ways[delay])
            may_go = clear(own[ticks], ticks)
            if not (ways := {delay: [*way, delay] for delay, way in ways.items() if may_go[delay]}):
                return None
        return ways[min(ways)]
