"""From a robot's map to a `SurveyProblem`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import warn
from marls_envs.common.number_format import percent, position
from marls_envs.common.spelling import flag, option
from marls_envs.geo.polygons import outline_of, rings_of
from marls_envs.model.scene import Scene
from marls_envs.model.survey.problem import SurveyProblem, polygons_of
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.maps import OwnMap
from marls_envs.tasks.building.site import area_text, read_area
from marls_envs.tasks.building.starts import read_starts
from marls_envs.tasks.survey.team import read_team

_MOST_SHARE = 0.995
"""Of the floor that smooth routes can reach. The rest is slivers between the turns of a round tool."""


def floor_problem(setup: Setup) -> SurveyProblem:
    """The ground is the floor that a round tool can reach from the docks."""
    own, radius = OwnMap(setup), float(setup.get("robot_radius", 0))
    if (frame := own.fine.frame).kind == "cells":
        raise ValueError(f"a survey needs true lengths, not cells: give a ROS map's YAML as {option('map')}")
    if not radius:
        raise ValueError(f"a survey of a map needs the robot's size: give {option('robot_radius', 0.2)}")
    spacing = float(setup.assumed("spacing", 2 * radius))
    if spacing > 2 * (radius + own.fine.cell_size):
        warn("the tool is wider than the robot, so floor behind a thin wall may count as swept")
    walls, zones = outline_of(own.fine), own.obstacles.zones or shapely.Polygon()
    floor = polygons_of(walls - zones)
    room = floor.buffer(-radius, quad_segs=4)
    if not room.area:
        raise ValueError(f"the robot fits nowhere on the map: lower {option('robot_radius')}")
    starts = read_starts(setup, own, frame.kind == "lonlat")
    drones = read_team(setup, starts, None)
    if starts is None:
        largest = max(shapely.get_parts(room), key=shapely.area)
        middle = shapely.maximum_inscribed_circle(largest, radius).coords[0]
        starts = frame.to_shown([middle])
        setup.assume("starts", position(*starts[0]).replace(" ", ""))
    docks = np.resize(frame.to_plane(starts), (len(drones), 2))
    for start, dock in zip(starts, shapely.points(docks), strict=False):
        lead = shapely.shortest_line(room, dock)
        if lead.length > 1.5 * radius or not floor.covers(lead if lead.length else dock):
            cause = "has no room for the robot" if floor.covers(dock) else "is not on free floor"
            raise ValueError(f"the start ({position(*start)}) {cause}")
    heading = math.radians(setup["heading"]) if "heading" in setup else None
    placed = zip(drones, docks.tolist(), strict=True)
    problem = SurveyProblem(
        Scene("survey", frame, place_xy=docks, area=rings_of(walls), zones=rings_of(zones & walls.envelope)),
        floor,
        zones,
        tuple(replace(drone, pad=tuple(dock), heading=heading) for drone, dock in placed),
        spacing,
        altitude=0.0,
        fence=walls,
        clearance=radius,
    )
    wanted = floor & read_area(setup, own.fine).shape if "area" in setup else floor
    ground, smooth = (wanted & _reach(each, docks[0], spacing) for each in (room, problem.free))
    if not smooth.area:
        raise ValueError(f"the robot cannot get from its start to the area: lower {option('robot_radius')}")
    most = math.floor(1000 * _MOST_SHARE * min(smooth.area / ground.area, 1)) / 1000
    until = min(setup.get("until", 1.0), most)
    setup.note(
        f"the tool can reach {area_text(ground.area, frame)} of the {area_text(wanted.area, frame)} of "
        f"floor, and the goal is {percent(until)} of that ({flag('until')})"
    )
    if setup.get("until", 0) > most:
        warn(f"the goal is lowered to {percent(most)}: the rest is slivers, notches and very tight gaps")
    if ground.area < wanted.area / 2:
        warn(f"most of the floor is out of the robot's reach: check {option('starts')} and its radius")
    return replace(problem, ground=polygons_of(ground), until=until)


def _reach(room: Any, dock: np.ndarray, width: float) -> Any:
    """What a tool sweeps from the part of the `room` that is nearest to the dock."""
    return min(shapely.get_parts(room), key=shapely.Point(dock).distance).buffer(width / 2, quad_segs=4)
