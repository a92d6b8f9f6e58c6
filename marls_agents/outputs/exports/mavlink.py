"""MAVLink missions for multicopters, as `QGC WPL 110` text and as QGroundControl's `.plan`.

Both forms hold the same items.

- Home comes first, at the terrain's height or else 0. Other heights are above it.
- `NAV_TAKEOFF` follows, unless a replanned drone is away from its depot.
- `DO_CHANGE_SPEED` comes before the first leg and at each change. A note warns above PX4's default cap of 12
  m/s.
- `DO_SET_CAM_TRIGG_DIST` starts and stops a survey's camera.
- `NAV_WAYPOINT` marks each turn or wait, and leaves the yaw open.
- `NAV_DELAY` is always in the air, since on the ground the motors would disarm.
- `NAV_LAND` is last with `--return-home`, and otherwise `NAV_LOITER_UNLIM`.

A drone that never leaves a shared start gets only a home, and no `.plan`. By default PX4 stores 500 items and
ArduPilot about 650. A note warns above 500, and a `.plan` is refused above 650. A survey's sorties are cut to
fit.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from marls_agents.outputs.exports.geofence import geofence
from marls_agents.outputs.exports.team_files import decimal
from marls_agents.results.mission import Mission, VehicleRoute

HEADER, PLAN_MARK = "QGC WPL 110", r'\s*\{.*"fileType": *"Plan"'
PX4_ITEMS, ARDUPILOT_ITEMS, _MAVLINK_ITEMS = 500, 650, 65_535
PX4_SPEED = 12.0

# MAV_CMD and MAV_FRAME, from MAVLink's common.xml
_WAYPOINT, _LOITER, _LAND, _TAKEOFF, _DELAY, _CHANGE_SPEED, _TRIGGER = 16, 17, 21, 22, 93, 178, 206
_GLOBAL, _NO_PLACE, _ABOVE_HOME = 0, 2, 3
_GROUND_SPEED, _UNUSED, _AT_ONCE = 1, -1, 1
_ARDUPILOT, _PX4, _MULTICOPTER = 3, 12, 2


class _Item(NamedTuple):
    """A line of a mission. Its `place` is latitude, longitude and altitude. A yaw of NaN faces ahead."""

    command: int
    frame: int
    parameters: tuple[float, float, float, float] = (0, 0, 0, math.nan)
    place: tuple[float, float, float] = (0, 0, 0)


def as_waypoints(mission: Mission) -> tuple[list[str], list[str]]:
    """The text of each route's file, and the notes."""
    missions, notes = _missions(mission, _MAVLINK_ITEMS, "MAVLink allows")
    notes.append("QGroundControl up to 5.0 drops the take-off from a .waypoints file: give it a .plan")
    if mission.scene.zones or mission.fence:
        notes.append("a .waypoints file holds no fence, and a failsafe flies straight home through any zone")
    return [_text(items) for items in missions], notes


def as_plan(mission: Mission) -> tuple[list[str], list[str]]:
    """The text of each route's file, and the notes."""
    missions, notes = _missions(mission, ARDUPILOT_ITEMS, "an autopilot stores about")
    texts = []
    for route, (home, *items) in zip(mission.routes, missions, strict=True):
        fence, remarks = geofence(mission, route)
        speed = round(float(route.speeds.max(initial=1)), 6)
        content = {
            "version": 2,
            "firmwareType": _PX4 if len(items) < PX4_ITEMS and speed <= PX4_SPEED else _ARDUPILOT,
            "vehicleType": _MULTICOPTER,
            "cruiseSpeed": speed,
            "hoverSpeed": speed,
            "globalPlanAltitudeMode": 1,
            "plannedHomePosition": home.place,
            "items": [_simple_item(*each) for each in enumerate(items, 1)],
        }
        root = {"fileType": "Plan", "version": 1, "groundStation": "marls", "mission": content}
        root |= {"geoFence": fence, "rallyPoints": {"version": 2, "points": []}}
        texts.append(json.dumps(root, indent=1, allow_nan=False) + "\n")
        notes += remarks
    return texts, [*notes, "these .plan files are for QGroundControl: marls cannot show or replan them"]


def _missions(mission: Mission, limit: int, whose: str) -> tuple[list[list[_Item]], list[str]]:
    """Each route's items, and notes on the autopilots that could not fly them."""
    missions, notes = [list(_items(mission, route)) for route in mission.routes], list(mission.notes)
    if (most := max(map(len, missions))) > limit:
        raise ValueError(f"a mission would have {most:,} items, and {whose} {limit:,}: plan shorter flights")
    if most > PX4_ITEMS:
        stores = f"PX4 stores {PX4_ITEMS} and ArduPilot about {ARDUPILOT_ITEMS}"
        notes.append(f"the longest mission has {most:,} items, and by default {stores}")
    if (speed := max(route.speeds.max(initial=0) for route in mission.routes)) > PX4_SPEED + 1e-6:
        notes.append(f"PX4 flies at most {PX4_SPEED:g} m/s by default, so at {speed:g} m/s it will be late")
    return missions, notes


def _items(mission: Mission, route: VehicleRoute) -> Iterator[_Item]:
    """One route's items. There is no return to launch, which would fly straight home through any zone.

    Every wait is in the air, since on the ground the motors would disarm.
    """
    places = [
        (round(lat, 8), round(lon, 8), round(up, 3)) for lon, lat, up in mission.positions(route).tolist()
    ]
    home_lon, home_lat = mission.scene.frame.to_input(route.home).round(8).tolist()
    yield _Item(_WAYPOINT, _GLOBAL, (0, 0, 0, 0), (home_lat, home_lon, round(route.elevation or 0, 1)))
    if route.grounded:
        return
    waits, speed, trigger = route.waits, 0.0, 0.0
    yield _Item(_TAKEOFF if route.from_home else _WAYPOINT, _ABOVE_HOME, place=places[0])
    yield from _delay(waits[0])
    legs = zip(places[1:], waits[1:], route.speeds, route.photo_spacings, strict=True)
    for place, wait, leg_speed, spacing in legs:
        if not math.isclose(speed, leg_speed, rel_tol=1e-6):
            yield _Item(_CHANGE_SPEED, _NO_PLACE, (_GROUND_SPEED, speed := leg_speed, _UNUSED, 0))
        if spacing != trigger:
            yield _Item(_TRIGGER, _NO_PLACE, (trigger := spacing, 0, _AT_ONCE if spacing else 0, 0))
        yield _Item(_WAYPOINT, _ABOVE_HOME, place=place)
        yield from _delay(wait)
    if trigger:
        yield _Item(_TRIGGER, _NO_PLACE, (0, 0, 0, 0))
    if route.returns:
        yield _Item(_LAND, _ABOVE_HOME, place=(home_lat, home_lon, 0))
    else:
        yield _Item(_LOITER, _ABOVE_HOME, place=places[-1])


def _delay(seconds: float) -> list[_Item]:
    """A waypoint's own hold would do, but ArduPilot cuts it to whole seconds."""
    return [_Item(_DELAY, _NO_PLACE, (seconds, _UNUSED, _UNUSED, _UNUSED))] if seconds else []


def _text(items: list[_Item]) -> str:
    lines = [HEADER]
    for index, (command, frame, parameters, place) in enumerate(items):
        numbers = ["NaN" if math.isnan(each) else decimal(each, 6) for each in parameters]
        numbers += [decimal(each, 8) for each in place]
        lines.append("\t".join(map(str, [index, 0 if index else 1, frame, command, *numbers, 1])))
    return "\n".join(lines) + "\n"


def _simple_item(number: int, item: _Item) -> dict[str, Any]:
    parameters = [None if math.isnan(each) else round(float(each), 6) for each in item.parameters]
    entry = {"type": "SimpleItem", "command": item.command, "frame": item.frame, "autoContinue": True}
    entry |= {"doJumpId": number, "params": [*parameters, *item.place]}
    if item.frame == _ABOVE_HOME:
        entry |= {"Altitude": item.place[2], "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
    return entry
