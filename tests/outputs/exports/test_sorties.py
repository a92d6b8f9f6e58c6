"""Sorties with cameras, heights and a fence, read back by MAVSDK, pymavlink, djikmz and GDAL."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from marls_agents import export, load
from marls_agents.results.mission import Mission, VehicleRoute
from marls_agents.results.records import Records
from marls_envs import Scene
from marls_envs.geo.polygons import rings_of
from tests.outputs.exports import checker
from tests.outputs.exports.walks import GLOBE, walked

PLANE = checker.plane_at(*GLOBE.centre)
STOPS = np.array([(0.0, 0), (20, 0), (120, 0), (220, 0), (220, 30), (20, 30), (0, 0)])
HEIGHTS, TRIGGERS = np.array([70.0, 60, 64, 62, 62, 60, 70]), np.array([0, 12.5, 12.5, 0, 12.5, 0])
MAST, SHED, FENCE = (
    shapely.Point(100, 60).buffer(29),
    shapely.box(50, -30, 70, -1),
    shapely.box(-50, -50, 300, 400),
)
WAYPOINT, LAND, TAKEOFF, DELAY, SPEED, TRIGGER = 16, 21, 22, 93, 178, 206
COMMANDS = [TAKEOFF, SPEED, WAYPOINT, TRIGGER, WAYPOINT, WAYPOINT, DELAY, TRIGGER, WAYPOINT]
COMMANDS += [TRIGGER, WAYPOINT, SPEED, TRIGGER, WAYPOINT, LAND]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sortie(agent=0, number=0, xy=STOPS):
    launch, count = 600.0 * number, len(xy)
    arrive = launch + 30 + 20 * np.arange(count)
    return VehicleRoute(
        *(xy, arrive, arrive + 3 * (np.arange(count) == 3), xy[0]),
        heights=np.resize(HEIGHTS, count),
        launch=launch,
        landed=arrive[-1] + 60,
        cruise=np.append(np.full(count - 2, 8.0), 11),
        triggers=np.resize(TRIGGERS, count - 1),
        sortie=(agent, number),
    )


@dataclass
class Sorties:
    routes: tuple = (sortie(0, 0), sortie(0, 1), sortie(2, 0))
    zones: tuple = (MAST, SHED)
    fence: object = FENCE
    altitude = None
    team_sizes = ()

    @property
    def scene(self):
        return Scene("survey", GLOBE, place_xy=STOPS, zones=rings_of(shapely.MultiPolygon(self.zones)))

    def mission(self):
        return Mission(self.scene, self.routes, fence=rings_of(self.fence))

    def records(self):
        rows = [
            dict(zip(("agent", "sortie", "lon", "lat"), (*route.sortie, *place), strict=True))
            for route in self.routes
            for place in GLOBE.to_input(route.xy).tolist()
        ]
        return Records(list(rows[0]), ("lon", "lat"), rows)


@pytest.fixture(scope="module")
def ground_station():
    """MAVSDK's importer. It needs an autopilot, so it is handed one's heartbeat as bytes, with no socket."""
    mavsdk, common = pytest.importorskip("mavsdk"), pytest.importorskip("pymavlink.dialects.v20.common")
    from mavsdk.plugins.mission_raw import MissionRaw

    configuration = mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
    with mavsdk.Mavsdk(configuration) as station:
        station.add_any_connection("raw://")
        link = common.MAVLink(None, srcSystem=1, srcComponent=1)
        heartbeat = link.heartbeat_encode(common.MAV_TYPE_QUADROTOR, common.MAV_AUTOPILOT_PX4, 0, 0, 0)
        station.pass_received_raw_bytes(heartbeat.pack(link))
        yield MissionRaw(station.first_autopilot(30))


def check_items(items, degrees=1.0):
    assert [item.command for item in items] == COMMANDS
    placed = [item for item in items if item.command in (TAKEOFF, WAYPOINT)]
    assert PLANE([(item.y / degrees, item.x / degrees) for item in placed]) == pytest.approx(STOPS, abs=0.02)
    assert [(item.frame, item.z) for item in placed] == [(3, height) for height in HEIGHTS]
    assert np.isnan([item.param4 for item in placed]).all()
    assert [item.param1 for item in items if item.command == TRIGGER] == [12.5, 0, 12.5, 0]
    assert [item.param2 for item in items if item.command == SPEED] == [8, 11]


def fence_of(file):
    """The inclusion polygon, each exclusion as a shape, and the points that an autopilot must store."""
    fence = json.loads(Path(file).read_text())["geoFence"]
    inside, *outside = (shapely.Polygon(PLANE(np.fliplr(each["polygon"]))) for each in fence["polygons"])
    assert not any(each.exterior.is_ccw for each in (inside, *outside))
    circles = [each["circle"] for each in fence["circles"]]
    outside += [shapely.Point(PLANE(each["center"][::-1])).buffer(each["radius"]) for each in circles]
    return inside, outside, len(circles) + sum(len(each["polygon"]) for each in fence["polygons"])


@pytest.mark.parametrize("suffix", ["plan", "kmz", "waypoints"])
def test_each_sortie_has_a_file_and_the_notes_have_the_timetable(suffix):
    files, notes = export(Sorties(), f"a.{suffix}")
    assert [file.name for file in files] == [f"a.{each}.{suffix}" for each in ("0.0", "0.1", "2.0")]
    for text in " ".join(notes), next(Path().glob("*.txt")).read_text():
        assert f"a.2.0.{suffix} at 0:00:00, a.0.1.{suffix} at 0:10:00" in text and "has been flown" in text
    export(Sorties((sortie(),)), f"a.{suffix}")
    assert sorted(file.name for file in Path().glob("*.old")) == [f"{file.name}.old" for file in files[1:]]


def test_mavsdk_reads_a_plan_with_its_triggers_and_its_fence(ground_station):
    read = ground_station.import_qgroundcontrol_mission(str(export(Sorties(), "a.plan").files[1].resolve()))
    check_items(read.mission_items, 1e7)
    assert sorted(item.command for item in read.geofence_items) == [5001] * 4 + [5002] * 4 + [5004]
    (circle,) = (item for item in read.geofence_items if item.command == 5004)
    assert [*PLANE([circle.y / 1e7, circle.x / 1e7]), circle.param1] == pytest.approx([100, 60, 29], abs=0.06)


def test_pymavlink_reads_the_triggers_and_the_heights():
    loader = pytest.importorskip("pymavlink.mavwp").MAVWPLoader()
    count = loader.load(str(export(Sorties(), "a.waypoints").files[1]))
    check_items([loader.wp(index) for index in range(1, count)])


def test_a_fence_fits_the_autopilot_and_never_cuts_the_route():
    path = shapely.LineString(STOPS)
    ponds = [
        shapely.Point(40 * index, 80 + 9 * index)
        .buffer(9)
        .union(shapely.Point(40 * index + 9, 80 + 9 * index).buffer(9))
        for index in range(12)
    ]
    grazed = (
        shapely.Point(120, -12).buffer(30).difference(path.buffer(0.1)).difference(shapely.Polygon(STOPS))
    )
    fence = path.convex_hull.buffer(0.1).union(shapely.Point(110, 100).buffer(105, quad_segs=64))
    files, notes = export(Sorties(zones=(*ponds[::-1], grazed), fence=fence), "a.plan")
    inside, outside, points = fence_of(files[0])
    assert points <= 70 and inside.covers(fence) and not any(each.intersects(path) for each in outside)
    for zone in grazed, ponds[0]:
        assert shapely.union_all(outside).intersection(zone).area > 0.7 * zone.area
    assert "some zones are not in the fence" in " ".join(notes) and "simplified by" in " ".join(notes)


def test_djikmz_reads_the_template():
    model = pytest.importorskip("djikmz.model")
    with zipfile.ZipFile(export(Sorties(), "a.kmz").files[0]) as archive:
        template = archive.read("wpmz/template.kml").decode()
    read = model.KML.from_xml(template.replace("gimbalPitchMode", "globalGimbalPitchMode"))  # its own name
    points = read.waypoints
    assert PLANE([(each.longitude, each.latitude) for each in points]) == pytest.approx(STOPS, abs=0.01)
    assert [each.height for each in points] == HEIGHTS.tolist()
    assert [each.speed for each in points] == [8] * 5 + [11, 11]
    groups = [each.action_group for each in points if each.action_group]
    assert [(each.start_waypoint_id, each.end_waypoint_id, each.trigger.param) for each in groups] == [
        *((0, 0, None), (1, 3, 12.5), (3, 3, None), (4, 5, 12.5))
    ]
    assert read.mission_config.finish_action.value == "autoLand"


def test_the_waylines_of_a_kmz_fly_the_template():
    with zipfile.ZipFile(export(Sorties(), "a.kmz").files[0]) as archive:
        template, flown = (ElementTree.fromstring(archive.read(name)) for name in archive.namelist())

    def texts(root, tag):
        return ["".join(each.itertext()).split() for each in root.iterfind(f".//{{*}}{tag}")]

    assert texts(flown, "executeHeight") == texts(template, "height") != []
    for tag in "coordinates", "index", "waypointSpeed", "actionGroup", "missionConfig":
        assert texts(flown, tag) == texts(template, tag) != []


def test_gdal_reads_a_line_for_each_sortie():
    pyogrio = pytest.importorskip("pyogrio.raw")
    for suffix in "kml", "geojson":
        export(Sorties(), f"a.{suffix}")
    lines = shapely.from_wkb(pyogrio.read("a.kml", layer="Routes")[2])
    assert [shapely.get_coordinates(each, include_z=True)[:, 2].tolist() for each in lines] == [
        [0, 70, 60, 64, 62, 62, 62, 60, 70, 0]
    ] * 3
    assert shapely.transform(
        shapely.from_wkb(pyogrio.read("a.kml", layer="Fence")[2][0]), PLANE
    ).area == pytest.approx(FENCE.area, rel=1e-4)
    _, _, shapes, fields = pyogrio.read(
        "a.geojson", where="kind = 'route'", columns=["kind", "agent", "sortie"]
    )
    assert np.transpose(fields[1:]).tolist() == [[0, 0], [0, 1], [2, 0]]
    assert PLANE(shapely.get_coordinates(shapely.from_wkb(shapes[1]))) == pytest.approx(STOPS, abs=0.01)


def test_what_an_autopilot_cannot_store_or_fly_is_named():
    def zigzag(count):
        return Sorties((sortie(xy=np.column_stack([np.arange(count), np.arange(count) % 2]) * 30.0),), ())

    assert "PX4 stores 500" in " ".join(export(zigzag(330), "a.plan").notes)
    assert json.loads(Path("a.0.0.plan").read_text())["mission"]["firmwareType"] == 3
    with pytest.raises(ValueError, match="an autopilot stores about 650"):
        export(zigzag(450), "a.plan")
    fast = walked("rr", seconds=1.25)
    assert "PX4 flies at most 12 m/s by default, so at 16 m/s" in " ".join(export(fast, "b.waypoints").notes)
    assert "at most 15 m/s" in " ".join(export(fast, "b.kmz").notes)


def test_a_mission_for_qgroundcontrol_and_a_saved_plan_are_never_taken_for_each_other():
    made = walked("rr")
    made.save("a.plan")
    made.save("b.0.0.plan")
    export(made, "a.plan")
    assert load("a.plan").value == made.value
    with pytest.raises(ValueError, match="looks like a mission for QGroundControl"):
        load("a.0.0.plan")
    with pytest.raises(ValueError, match=r"would overwrite b\.0\.0\.plan, which is not a mission"):
        export(made, "b.plan")
