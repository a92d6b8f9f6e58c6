"""From a pilot's options to a `SurveyProblem`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from marls_envs.common.errors import warn
from marls_envs.common.number_format import duration, figure, percent
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted
from marls_envs.geo.geometry import Frame
from marls_envs.geo.polygons import rings_of
from marls_envs.model.scene import Scene
from marls_envs.model.survey.problem import USUAL_SHARE, SurveyProblem, polygons_of, wind_from
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.site import area_text, read_area, read_corridor, read_fence, read_zones
from marls_envs.tasks.building.starts import read_starts, refuse_swapped_starts
from marls_envs.tasks.survey.floor import floor_problem
from marls_envs.tasks.survey.pads import with_pads
from marls_envs.tasks.survey.team import read_team
from marls_envs.tasks.survey.terrain import read_terrain

_USUAL_SEPARATION = 10.0
_COARSEST_PLAIN_GSD = 0.5


def build(setup: Setup) -> SurveyProblem:
    _check_options(setup)
    return floor_problem(setup) if "map" in setup else _flight(setup)


def _flight(setup: Setup) -> SurveyProblem:
    (area, frame), lines = read_corridor(setup) if "corridor" in setup else (read_area(setup), None)
    frame = _in_metres(setup, frame)
    spacing, altitude, trigger = _lanes(setup)
    starts = read_starts(setup, None, frame.kind == "lonlat")
    if starts is not None and frame.kind == "lonlat":
        refuse_swapped_starts(starts, frame.to_input(shapely.get_coordinates(area.envelope)))
    drones = read_team(setup, starts, trigger)
    homes = None if starts is None else frame.to_plane(starts)
    zones, fence = read_zones(setup, frame, area, "the area") or shapely.Polygon(), None
    if "fence" in setup:
        fence, excluded = read_fence(setup, frame, area)
        zones |= excluded
    ground = _ground(area, frame, zones, fence)
    if lines is None and not setup["cross_holes"]:
        zones |= _obstacles(setup, area, homes)
    separation = setup.assumed("separation", min(_USUAL_SEPARATION, spacing)) if len(drones) > 1 else 0.0
    if "until" not in setup:
        setup.note(f"the goal is {percent(USUAL_SHARE)} of the ground ({flag('until')})")
    problem = SurveyProblem(
        Scene("survey", frame, area=rings_of(area)),
        ground,
        zones,
        drones,
        spacing,
        altitude,
        until=setup.get("until", USUAL_SHARE),
        fence=fence,
        clearance=float(setup["robot_radius"]),
        trigger=trigger,
        wind=wind_from(setup.get("wind_speed", 0.0), setup.get("wind_from", 0.0)),
        separation=float(separation),
        height_step=float(setup.get("height_step", separation)) if separation else 0.0,
        centre_line=lines,
        corridor=float(setup.get("corridor", 0.0)),
    )
    problem = _within_strips(with_pads(setup, problem, homes))
    if (closed := area.area - problem.ground.area) > 1e-6 * area.area:
        setup.note(f"{area_text(closed, frame)} of the area is closed to the drones, and does not count")
    for agent, drone in enumerate(problem.drones):
        if drone.endurance is not None and drone.endurance <= (vertical := problem.vertical_seconds(drone)):
            raise ValueError(
                f"the battery of agent {agent} gives {duration(drone.endurance)} before its reserve, but the "
                f"climb and the landing take {duration(vertical)}: raise {option('battery')}, as in 25min"
            )
    near = polygons_of(zones & problem.room)
    if near.area and "robot_radius" not in setup:
        setup.note(f"legs may pass within {problem.margin:.2g} m of zones and holes ({flag('robot_radius')})")
    scene = replace(problem.scene, place_xy=problem.pads, zones=rings_of(near))
    return replace(problem, scene=scene, terrain=read_terrain(setup, problem) if "terrain" in setup else None)


def _check_options(setup: Setup) -> None:
    if "area" not in setup and "map" not in setup:
        raise ValueError(f"a survey needs the ground to cover: give {option('area')} or {option('map')}")
    if isinstance(setup.get("agents"), range):
        raise ValueError(f"a survey takes one number of {option('agents')}, not a range")
    if not setup.get("return_home", True):
        raise ValueError(f"every sortie ends where it began, so {option('return_home')} cannot be off")
    if setup.get("method", "plan") != "plan":
        setup.refuse_unused("method", "on a survey")
    if setup.get("wind_speed") and "wind_from" not in setup:
        raise ValueError(f"{option('wind_speed')} needs the wind's direction: give {option('wind_from')}")


def _in_metres(setup: Setup, frame: Frame) -> Frame:
    if frame.kind == "cells":
        raise ValueError(f"a survey needs true lengths, not cells: give {option('frame', 'metres')}")
    if frame.kind == "plane":
        setup.note(f"x and y are taken as metres ({flag('frame', 'metres')})")
        return replace(frame, kind="metres")
    return frame


def _lanes(setup: Setup) -> tuple[float, float, float | None]:
    """The spacing, the altitude, and the distance between photographs."""
    if "spacing" in setup:
        return float(setup["spacing"]), float(setup["altitude"]), None
    if "camera" not in setup:
        raise ValueError(f"a survey needs {option('spacing')}, or {option('camera')} with {option('gsd')}")
    if "gsd" not in setup and "altitude" not in setup:
        raise ValueError(f"{option('camera')} needs {option('gsd', '2cm')} or {option('altitude')}")
    if (gsd := setup.get("gsd", 0)) > _COARSEST_PLAIN_GSD and type(gsd) is float:
        raise ValueError(f"{option('gsd')} would be {gsd:g} m a pixel: give its unit, as in {gsd:g}cm")
    camera, (front, side) = setup["camera"], setup["overlap"]
    altitude = gsd / camera.gsd(1) if gsd else float(setup["altitude"])
    across, along = camera.footprint(altitude)
    spacing, trigger = across * (1 - side), along * (1 - front)
    setup.note(
        f"a sensor {camera.sensor_width:g} mm and {camera.columns:,} pixels wide behind a "
        f"{camera.focal_length:g} mm lens sees {100 * camera.gsd(altitude):.3g} cm a pixel from "
        f"{figure(altitude)} m: lanes are {spacing:.3g} m apart, with a photograph every {trigger:.3g} m"
    )
    return spacing, altitude, trigger


def _ground(area: Any, frame: Frame, zones: Any, fence: Any) -> Any:
    """The area, without what lies in zones or beyond the fence."""
    ground = polygons_of(area - zones if fence is None else (area & fence) - zones)
    if not ground.area:
        raise ValueError("all of the area is in no-fly zones or outside the fence")
    if fence is not None and (outside := (area - fence).area) > 1e-6 * area.area:
        warn(f"{area_text(outside, frame)} of the area is outside the fence, and is not surveyed")
    return ground


def _within_strips(problem: SurveyProblem) -> SurveyProblem:
    """The problem without the ground that its clearance keeps every strip from."""
    if not problem.clearance:
        return problem
    if not (ground := polygons_of(problem.ground & problem.free.buffer(0.48 * problem.spacing))).area:
        raise ValueError(f"no ground is far enough from the zones: lower {option('robot_radius')}")
    return replace(problem, ground=ground)


def _obstacles(setup: Setup, area: Any, homes: np.ndarray | None) -> Any:
    """The area's holes, but for those that hold a start or more ground."""
    rings = [ring for polygon in shapely.get_parts(area) for ring in polygon.interiors]
    holes = shapely.polygons(np.array(rings, object)) if rings else np.array([], object)
    inside = shapely.union_all(
        [
            *shapely.point_on_surface(shapely.get_parts(area)),
            *shapely.points(np.empty((0, 2)) if homes is None else homes),
        ]
    )
    # A start on a hole's outline is beside an obstacle, and not in a clearing.
    is_open = shapely.intersects(shapely.buffer(holes, -0.1), inside)
    if is_open.any():
        warn(f"legs may cross {counted(int(is_open.sum()), 'hole')}, to reach a start or ground within")
    if not is_open.all():
        setup.note(
            f"no leg crosses {counted(int((~is_open).sum()), 'hole')} of the area ({flag('cross_holes')})"
        )
    return shapely.union_all([shapely.Polygon(), *holes[~is_open]])
