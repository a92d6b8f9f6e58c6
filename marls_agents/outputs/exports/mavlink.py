"""MAVLink missions for multicopters, as `QGC WPL 110` text.

QGroundControl refuses a file with a comment in it, so what must be said goes in a file beside them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from marls_agents.outputs.exports.team_files import decimal
from marls_agents.results.mission import Mission, VehicleRoute
from marls_envs.common.spelling import flag
from marls_envs.common.wording import listed

HEADER = "QGC WPL 110"
ASSUMED_ALTITUDE = 50.0

# MAV_CMD and MAV_FRAME, from MAVLink's common.xml
_WAYPOINT, _LOITER, _LAND, _TAKEOFF, _DELAY, _CHANGE_SPEED = 16, 17, 21, 22, 93, 178
_GLOBAL, _NO_PLACE, _ABOVE_HOME = 0, 2, 3
_GROUND_SPEED, _UNUSED = 1, -1
_MOST_ITEMS = 65_535
_MANY_ITEMS = 650


class _Item(NamedTuple):
    """A line of a mission. Its `place` is latitude, longitude and altitude."""

    command: int
    frame: int
    parameters: tuple[float, float, float, float] = (0, 0, 0, 0)
    place: tuple[float, float, float] = (0, 0, 0)


def as_waypoints(mission: Mission) -> tuple[list[str], list[str]]:
    """The text of each agent's file, and the notes."""
    routes = mission.routes
    # One that never moves, from a depot that others fly from, would only hover in their way.
    flown_from = {route.xy[0].tobytes() for route in routes if len(route.xy) > 1}
    grounded = [
        len(each.xy) == 1 and each.from_home and each.xy[0].tobytes() in flown_from for each in routes
    ]
    missions = [list(_items(mission, *each)) for each in zip(routes, grounded, strict=True)]
    if (most := max(map(len, missions))) > _MOST_ITEMS:
        raise ValueError(f"a mission would have {most:,} items, and MAVLink allows {_MOST_ITEMS:,}")

    notes = list(mission.notes)
    if mission.altitude is None:
        notes.insert(0, f"assumed {flag('altitude', int(ASSUMED_ALTITUDE))}, in metres above home")
    notes.append("the plan's times leave out the climb and the landing, and its altitude ignores terrain")
    holding = [agent for agent, items in enumerate(missions) if items[-1].command == _LOITER]
    airborne = [agent for agent, route in enumerate(routes) if not route.from_home]
    for agents, remark in (
        (holding, f"hold at their last waypoint, since only {flag('return_home')} plans a way back"),
        (airborne, "begin in the air, and so have no take-off"),
        ([agent for agent, stays in enumerate(grounded) if stays], "never move, and stay on the ground"),
    ):
        if agents:
            notes.append(f"these agents {remark}: {listed([mission.agents[each] for each in agents])}")
    if mission.earns_at_home and any(route.returns or route.leave[0] for route in routes):
        notes.append("the plan counts what is in view from home, also while a vehicle waits on the ground")
    if most > _MANY_ITEMS:
        notes.append(f"the longest mission has {most:,} items: check that the autopilot can store them")
    return [_text(items) for items in missions], notes


def _items(mission: Mission, route: VehicleRoute, grounded: bool) -> Iterator[_Item]:
    """One agent's items. There is no return to launch, which would fly straight home through any zone."""
    frame, altitude = mission.scene.frame, mission.altitude or ASSUMED_ALTITUDE
    places = [(lat, lon, altitude) for lon, lat in frame.to_input(route.xy).tolist()]
    home_lon, home_lat = frame.to_input(route.home).tolist()
    yield _Item(_WAYPOINT, _GLOBAL, place=(home_lat, home_lon, 0))
    if grounded:
        return
    waits, speed = route.leave - route.arrive, 0.0
    if route.from_home:
        yield from _delay(waits[0])
        yield _Item(_TAKEOFF, _ABOVE_HOME, place=places[0])
    else:
        yield _Item(_WAYPOINT, _ABOVE_HOME, place=places[0])
        yield from _delay(waits[0])
    for place, wait, leg_speed in zip(places[1:], waits[1:], route.speeds, strict=True):
        if not math.isclose(speed, leg_speed, rel_tol=1e-6):
            speed = leg_speed
            yield _Item(_CHANGE_SPEED, _NO_PLACE, (_GROUND_SPEED, speed, _UNUSED, 0))
        yield _Item(_WAYPOINT, _ABOVE_HOME, place=place)
        yield from _delay(wait)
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
        numbers = [*(decimal(each, 6) for each in parameters), *(decimal(each, 8) for each in place)]
        lines.append("\t".join(map(str, [index, 0 if index else 1, frame, command, *numbers, 1])))
    return "\n".join(lines) + "\n"
