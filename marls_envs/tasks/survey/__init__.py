"""Drones that photograph all of an area, or robots that sweep a floor, in continuous space and time."""

from __future__ import annotations

from marls_envs.model.survey.camera import CAMERAS
from marls_envs.options import shared
from marls_envs.options.data_types import Data, Shapes
from marls_envs.options.members import Members
from marls_envs.options.option import Given, Option, with_any
from marls_envs.options.survey import CameraSpec, Overlaps, SurveyMember
from marls_envs.options.types import Duration, Length, Number, Share, Speed, Switch
from marls_envs.tasks.task import Task

SURVEY = "Surveys"
_POSITIVE = Length(may_be_zero=False)
_FOR_DRONES = (
    *("corridor", "cross_holes", "terrain", "camera", "altitude"),
    *("wind_speed", "separation", "height_step", "fence"),
)


def _with_battery(given: Given) -> str | None:
    has_own = any(getattr(member, "battery", None) for member in given.get("team", ()))
    return None if has_own else with_any("battery")(given)


TASK = Task(
    "survey",
    "fly lanes over an area or sweep a floor, and finish as early as possible",
    build="marls_envs.tasks.survey.problem:build",
    on_grid=lambda given: True,
    options=[
        shared.AREA.but(excludes=(), implies={}),
        shared.MAP.but(
            help="A ROS map's YAML. Robots sweep its floor, or the part of it that is in the area.",
            excludes=_FOR_DRONES,
            implies={"speed": 0.3, "acceleration": 0.5},
        ),
        shared.AVOID_UNKNOWN,
        shared.NO_FLY.but(only_if=None),
        shared.ZONE_RADIUS,
        shared.COLUMNS,
        shared.FRAME,
        shared.CRS,
        Option("fence", Shapes(), "Polygons that no leg may leave, in a GIS file.", section=SURVEY),
        Option("corridor", _POSITIVE, "The area is lines: cover this width along them.", section=SURVEY),
        Option(
            "cross_holes",
            Switch(),
            "Legs may cross the holes in the area, which are otherwise obstacles.",
            default=False,
            section=SURVEY,
            excludes=("corridor",),
        ),
        Option(
            "terrain",
            Data(),
            "Heights follow this elevation model in metres: a GeoTIFF or an ASCII grid.",
            section=SURVEY,
        ),
        Option(
            "spacing",
            _POSITIVE,
            "The distance between lanes. A leg covers a strip this wide, and half of that beyond each end.",
            otherwise="with a map, the robot's width",
            assumed="a tool {:g} m wide",
            section=SURVEY,
            excludes=("camera",),
        ),
        Option(
            "camera",
            CameraSpec(),
            f"One of {', '.join(CAMERAS)}; or the sensor's width and the focal length in mm, the pixels, and "
            "the seconds between photographs, as in 13.2,8.8,5472x3648,2.",
            section=SURVEY,
        ),
        Option(
            "gsd",
            _POSITIVE,
            "The ground in one pixel, as in 2cm. It sets the altitude.",
            section=SURVEY,
            excludes=("altitude",),
            only_if=with_any("camera"),
        ),
        Option(
            "altitude",
            _POSITIVE,
            "The lanes' height above the ground.",
            50.0,
            assumed="an altitude of {:g} m",
            section=SURVEY,
        ),
        Option(
            "overlap",
            Overlaps(),
            "The percentages by which photographs overlap, along a lane and between lanes.",
            default=(0.75, 0.65),
            otherwise="75,65",
            assumed="overlaps of {0[0]:.0%} and {0[1]:.0%}",
            section=SURVEY,
            only_if=with_any("camera"),
        ),
        shared.AGENTS.but(default=1, otherwise="one a start"),
        shared.STARTS.but(otherwise="a place beside the area"),
        Option(
            "heading",
            Number(most=360),
            "Which way a robot faces on its dock, in degrees anticlockwise from the map's x axis.",
            otherwise="the way that it leaves",
            section=SURVEY,
            only_if=with_any("map"),
        ),
        shared.MEMBERS.but(kind=Members(SurveyMember)),
        shared.ROBOT_RADIUS.but(default=0.0, only_if=None),
        shared.SPEED.but(default=10.0, otherwise="10, or 0.3 with a map", assumed="a speed of {:.3g} m/s"),
        Option(
            "acceleration",
            Number(may_be_zero=False),
            "In metres a second squared. A drone stops at every waypoint.",
            default=2.5,
            otherwise="2.5, or 0.5 with a map",
            assumed="an acceleration of {:g} m/s²",
            section=shared.MISSION,
        ),
        Option(
            "battery",
            Duration(may_be_zero=False),
            "The flight time of a full battery, as in 25min. A longer job is split into sorties.",
            otherwise="no limit",
            section=SURVEY,
        ),
        Option(
            "swap",
            Duration(),
            "The time on the ground between two sorties.",
            default=180.0,
            assumed="{:g} s to swap a battery",
            section=SURVEY,
            only_if=_with_battery,
        ),
        Option(
            "reserve",
            Share(most=0.9, may_be_zero=True),
            "The share of a battery that is left at each landing.",
            default=0.2,
            assumed="a reserve of {:.0%}",
            section=SURVEY,
            only_if=_with_battery,
        ),
        Option(
            "wind_speed",
            Speed(),
            "A steady wind, which slows the legs against it and across it.",
            section=SURVEY,
        ),
        Option(
            "wind_from",
            Number(most=360),
            "Where that wind blows from, in degrees clockwise from north.",
            section=SURVEY,
            only_if=with_any("wind_speed"),
        ),
        shared.RETURN_HOME.but(implies={}),
        shared.SEPARATION.but(otherwise="10 m, or the spacing if less", assumed="a separation of {:.3g} m"),
        Option(
            "height_step",
            _POSITIVE,
            "Drones are also apart if their heights differ by this. Each transits one step above another.",
            otherwise="the separation",
            section=SURVEY,
        ),
    ],
)
