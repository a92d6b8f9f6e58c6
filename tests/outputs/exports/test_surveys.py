"""Surveys, flown in simulation from their exported files alone."""

import itertools
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from marls_agents import export, solve
from tests.outputs.exports import checker
from tests.outputs.exports.test_sorties import (
    LAND,
    SPEED,
    TAKEOFF,
    TRIGGER,
    WAYPOINT,
    ground_station,  # noqa: F401
)

EXAMPLES = Path(__file__).parents[3] / "examples" / "data"
FIELD = {"area": EXAMPLES / "field.kml", "no_fly": EXAMPLES / "masts.geojson"}
pytestmark = pytest.mark.filterwarnings("ignore:the drones are not sure")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flight_of(items, plane):
    """The seconds of a mission, its legs, and those on which the camera runs."""
    seconds, at, speed, shooting, legs, shot = 0.0, None, None, False, [], []
    for item in items:
        place = np.append(plane((item.y / 1e7, item.x / 1e7)), item.z)
        if item.command == TAKEOFF:
            seconds, at = item.z / 2.5, place
        elif item.command == SPEED:
            speed = item.param2
        elif item.command == TRIGGER:
            shooting = item.param1 > 0
        elif item.command == WAYPOINT:
            length, rise = np.hypot(*(place - at)[:2]), place[2] - at[2]
            level = length / speed + speed / 2.5 if length > speed**2 / 2.5 else 2 * np.sqrt(length / 2.5)
            seconds += max(level, rise / 2.5, -rise / 1.5)
            legs.append(shapely.LineString([at[:2], place[:2]]))
            shot += legs[-1:] if shooting else []
            at = place
        else:
            assert item.command == LAND and not shooting and np.allclose(place[:2], at[:2])
            seconds += (at[2] - 10) / 1.5 + 20
    return seconds, legs, shot


def test_mavsdk_reads_sorties_that_take_their_time_and_photograph_the_field(ground_station):  # noqa: F811
    team = {"agents": 3, "battery": "25min", "wind_speed": 3, "wind_from": 40}
    plan = solve("survey", **FIELD, **team, camera="mavic-3e", gsd="3cm", time_limit=1)
    (area, plane), files, strips = checker.read_area(FIELD["area"]), export(plan, "a.plan").files, []
    zones = shapely.union_all(checker.read_zones(FIELD["no_fly"], plane))
    for file, sortie in zip(files, plan.summary().sorties, strict=True):
        read = ground_station.import_qgroundcontrol_mission(str(file.resolve()))
        seconds, legs, shot = flight_of(read.mission_items, plane)
        assert file.name == f"a.{sortie.agent}.{sortie.sortie}.plan" and read.geofence_items
        assert seconds == pytest.approx(sortie.seconds, abs=1) and seconds <= 1201
        assert not shapely.intersects(zones, legs).any()
        strips += [leg.buffer(plan.problem.spacing / 2, cap_style="square") for leg in shot]
    ground = area - zones
    assert (shapely.union_all(strips) & ground).area / ground.area == pytest.approx(plan.covered, abs=3e-4)


def test_a_flight_with_too_many_waypoints_is_split_to_fit_the_autopilot():
    area = shapely.box(9, 47, 9.006, 47.004)
    plan = solve(
        "survey",
        area=area,
        crs="EPSG:4326",
        spacing=2,
        wind_speed=2,
        wind_from=0,
        time_limit=0,
        export="a.plan",
    )
    counts = [len(json.loads(file.read_text())["mission"]["items"]) for file in Path().glob("a.*.plan")]
    assert len(counts) > 1 and max(counts) <= 500 and "500 items" in str(plan) and plan.covered >= 0.999
    assert all(two.start >= one.times[-1] + 59 for one, two in itertools.pairwise(plan.sorties))


def test_tracks_over_terrain_are_at_their_height_above_the_sea():
    header = "ncols 8\nnrows 8\nxllcorner 499800\nyllcorner 5205000\ncellsize 100"
    np.savetxt("slope.asc", np.tile(500 + np.arange(8.0) * 10, (8, 1)), header=header, comments="")
    area = shapely.box(500_000, 5_205_200, 500_200, 5_205_400)
    options = {"crs": "EPSG:32632", "terrain": "slope.asc", "starts": [(500_050, 5_205_300)]}
    solve("survey", area=area, spacing=40, time_limit=0, export=["a.kml", "a.plan"], **options)
    line = ElementTree.parse("a.kml").find(".//{*}LineString")
    lon, _, height = np.array([each.split(",") for each in line.find("{*}coordinates").text.split()], float).T
    above = height - (515 + (lon - 9) * 76_030 / 10)  # a degree is 76 km here, and the ground rises 1 in 10
    assert line.find("{*}altitudeMode").text == "absolute"
    assert above == pytest.approx([0, *[50] * (len(lon) - 2), 0], abs=0.3)
    assert json.loads(Path("a.0.0.plan").read_text())["mission"]["plannedHomePosition"][2] == 520


def test_another_altitude_is_refused():
    plan = solve("survey", area=shapely.box(9, 47, 9.002, 47.001), crs="EPSG:4326", spacing=40, time_limit=0)
    with pytest.raises(ValueError, match="heights of its own"):
        export(plan, "a.kmz", altitude=80)
