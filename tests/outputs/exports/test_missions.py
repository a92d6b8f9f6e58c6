"""Mission files, read back by the clients that people use and compared with the plan."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
import yaml
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from marls_agents import export, gpo, likeliest_run, load, run, solve
from marls_agents.cli.main import main
from marls_agents.results.plan_mission import stops_of
from marls_envs import Frame
from marls_envs.tasks import drone_coverage
from tests.outputs.exports import checker
from tests.outputs.exports.walks import GLOBE, SIDE, walked
from tests.render.scenes import TOWN, planned

EXAMPLES = Path(__file__).parents[3] / "examples" / "data"
METRES, MIDDLE = Frame("metres"), SIDE**2 // 2
WALKS = "..rr.ruulllddd.u...", "ddd.uuu"
HOME = {"ends": np.full(2, MIDDLE), "separation": 15.0}
WAYPOINT, LOITER, LAND, TAKEOFF, DELAY, SPEED = 16, 17, 21, 22, 93, 178


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def items(file):
    loader = pytest.importorskip("pymavlink.mavwp").MAVWPLoader()
    return [loader.wp(index) for index in range(loader.load(str(file)))]


def commands(file):
    return [item.command for item in items(file)]


def positions(made):
    """(K, H, 2), in the input's coordinates."""
    return made.mdp.scene.position_of(likeliest_run(made).places.T)


def names():
    return sorted(path.name for path in Path().iterdir())


@given(st.lists(st.text(".udlr", max_size=14), min_size=1, max_size=3), st.sampled_from([0, 0.7]))
def test_every_format_puts_each_vehicle_where_the_plan_has_it_at_every_step(walks, turn):
    made, plane = walked(*walks, turn=turn), checker.plane_at(*GLOBE.centre)
    indoors, steps = walked(*walks, frame=METRES, seconds=None), np.arange(made.mdp.horizon)
    flown = [checker.read_waypoints(file, plane) for file in export(made, "a.waypoints").files]
    tracks = checker.read_gpx(*export(made, "a.gpx").files, plane)
    for flight, track, expected in zip(flown, tracks, positions(made), strict=True):
        assert track.at(2.5 * steps) == pytest.approx(plane(expected), abs=0.01)
        from_pad = 0 if len(walks) == 1 else 50**0.5 / 8
        if np.ptp(expected, axis=0).any():
            assert flight.at(from_pad + 2.5 * steps) == pytest.approx(plane(expected), abs=0.01)
    for file, expected in zip(export(indoors, "a.yaml").files, positions(indoors), strict=True):
        assert checker.read_nav2(file).at(steps) == pytest.approx(expected)


@given(st.lists(st.sampled_from([(0, 0), (1, 0), (-1, 0), (0, 1), (2, 0)]), max_size=20))
def test_no_stop_is_needless(moves):
    xy, arrive, leave = stops_of(np.cumsum([(0, 0), *moves], axis=0) * 0.1)
    velocities = np.diff(xy, axis=0) / (arrive[1:] - leave[:-1])[:, None]
    same = np.isclose(velocities[1:], velocities[:-1]).all(axis=1)
    assert not (same & (arrive == leave)[1:-1]).any()
    assert (
        arrive[-1] == leave[-1] == max((step + 1 for step, move in enumerate(moves) if any(move)), default=0)
    )


def test_pymavlink_reads_a_delay_in_the_air_merged_runs_a_wait_and_a_landing():
    made = walked(WALKS[0], ends=np.array([MIDDLE]))
    export(made, "a.waypoints", altitude="200ft")
    mission = items("a.0.waypoints")
    assert [item.command for item in mission] == [
        *(WAYPOINT, TAKEOFF, DELAY, SPEED, WAYPOINT, DELAY),
        *(WAYPOINT, WAYPOINT, WAYPOINT, WAYPOINT, DELAY, WAYPOINT, LAND),
    ]
    assert [item.seq for item in mission] == list(range(13))
    assert [item.param1 for item in mission if item.command == DELAY] == [5, 2.5, 2.5]
    assert (mission[3].param1, mission[3].param2) == (1, 8)
    flown = [item for item in mission[1:] if item.command in (TAKEOFF, WAYPOINT)]
    assert {(item.frame, item.z) for item in flown} == {(3, 60.96)}
    assert np.isnan([item.param4 for item in flown]).all()  # a yaw of 0 would face north
    expected = positions(made)[0, [0, 0, 4, 6, 8, 11, 14, 16, 16]]
    placed = [(item.y, item.x) for item in (mission[0], *flown, mission[-1])]
    assert np.array(placed) == pytest.approx(expected, abs=1e-8)
    # QGroundControl refuses any line that has not twelve fields, a comment included.
    assert {line.count("\t") for line in Path("a.0.waypoints").read_text().splitlines()[1:]} == {11}


def test_a_route_that_ends_away_holds_there_and_an_idle_agent_stays_down():
    notes = export(walked("rr", ""), "a.waypoints").notes
    assert commands("a.0.waypoints") == [WAYPOINT, TAKEOFF, SPEED, WAYPOINT, WAYPOINT, LOITER]
    assert commands("a.1.waypoints") == [WAYPOINT]
    assert items("a.0.waypoints")[1].z == 50
    for words in "assumed --altitude 50", "plans a way back: 0", "on the ground: 1", "nothing keeps":
        assert any(words in note for note in notes)


def test_a_mission_that_begins_away_from_its_depot_begins_in_the_air():
    made = walked(".ll", starts=[MIDDLE + 2], ends=np.array([MIDDLE]), depots=np.array([MIDDLE]))
    export(made, "a.waypoints")
    assert commands("a.0.waypoints") == [WAYPOINT, WAYPOINT, DELAY, SPEED, WAYPOINT, LAND]
    home, first, *_ = items("a.0.waypoints")
    assert np.array([(first.y, first.x), (home.y, home.x)]) == pytest.approx(
        positions(made)[0, [0, -1]], abs=1e-8
    )


def test_a_route_ends_at_its_agents_deadline():
    made = walked("rrrr", "llll", frame=METRES, deadlines=np.array([2, 9]))
    assert [checker.read_nav2(file).times[-1] for file in export(made, "a.yaml").files] == [5, 10]
    assert [row["step"] for row in made.routes if row["agent"] == 0] == [0, 1, 2]


def test_on_roads_each_leg_has_the_speed_that_keeps_the_agents_in_step():
    roads = sparse.csr_array(np.eye(4, k=1) + np.eye(4, k=-1))
    mdp = drone_coverage(graph=roads, n_agents=1, starts=[0], horizon=4, radius=0, slip=0, cumulative=True)
    xy = np.array([(0.0, 0), (100, 0), (150, 0), (200, 0)])
    made = gpo(mdp.replace(scene=replace(mdp.scene, frame=GLOBE, place_xy=xy)))
    assert "assumed a speed of 5 m/s" in " ".join(export(made, "a.waypoints").notes)
    assert [item.param2 for item in items("a.0.waypoints") if item.command == SPEED] == [5, 2.5]
    track = checker.read_waypoints("a.0.waypoints", checker.plane_at(*GLOBE.centre))
    assert track.at([0, 20, 40, 60]) == pytest.approx(xy, abs=0.01)


def test_nav2_poses_are_as_the_rviz_panel_loads_them():
    export(walked("rr.ul", frame=METRES), "a.yaml")
    content, half = yaml.safe_load(Path("a.0.yaml").read_text()), 0.5**0.5
    assert (content["frame_id"], content["seconds_per_step"]) == ("map", 2.5)
    assert list(content["waypoints"]) == [f"waypoint{index}" for index in range(4)]
    stops = list(content["waypoints"].values())
    assert [stop["pose"] for stop in stops] == [[0, 0, 0], [40, 0, 0], [40, 20, 0], [20, 20, 0]]
    east, north, west = [1, 0, 0, 0], [half, 0, 0, half], [0, 0, 0, 1]  # w comes first
    assert np.array([stop["orientation"] for stop in stops]) == pytest.approx(
        np.array([east, north, west, west])
    )
    timing = [[stop.get(key) for key in ("step", "leave_step", "time", "wait", "speed")] for stop in stops]
    assert timing[:3] == [[0, 0, 0, 0, None], [2, 3, 5, 2.5, 8], [4, 4, 10, 0, 8]]


def test_gpxpy_reads_the_tracks_with_their_times():
    made = walked(*WALKS, **HOME)
    export(made, "a.gpx", altitude=60)
    gpx = pytest.importorskip("gpxpy").parse(Path("a.gpx").read_text())
    assert [track.name for track in gpx.tracks] == ["Agent 0", "Agent 1"]
    assert [track.get_duration() for track in gpx.tracks] == [40, 17.5]
    assert [track.length_2d() for track in gpx.tracks] == pytest.approx([240, 120], rel=0.005)
    for track, expected in zip(gpx.tracks, positions(made), strict=True):
        for point in track.segments[0].points:
            step = round((point.time - datetime(2000, 1, 1, tzinfo=UTC)).total_seconds() / 2.5)
            assert [point.longitude, point.latitude, point.elevation] == pytest.approx(
                [*expected[step], 60], abs=1e-8
            )
    assert [(point.name, point.longitude) for point in gpx.waypoints] == [("Home", 8.5)]


def test_gdal_reads_the_routes_the_home_and_the_polygons():
    pyogrio = pytest.importorskip("pyogrio.raw")
    made, square = walked(*WALKS, **HOME), np.array([(-1.0, -1), (1, -1), (1, 1), (-1, 1)])
    shapes = {"area": ((100 * square, 10 * square),), "zones": ((5 * square + 50,),)}
    made.mdp = made.mdp.replace(scene=replace(made.mdp.scene, **shapes))
    export(made, "a.kml", altitude=60)
    export(made, "a.gpx")

    def layer(name, file="a.kml"):
        return shapely.from_wkb(pyogrio.read(file, layer=name)[2])

    for lines in layer("Routes"), layer("tracks", "a.gpx"):
        for line, expected in zip(lines, positions(made), strict=True):
            assert line.hausdorff_distance(shapely.LineString(expected)) < 2e-8
    assert set(shapely.get_coordinates(layer("Routes"), include_z=True)[:, 2]) == {60}
    assert shapely.get_coordinates(layer("Homes")).tolist() == [[8.5, 47.4]]
    plane = checker.plane_at(*GLOBE.centre)
    areas = [shapely.transform(layer(name)[0], plane).area for name in ("Area", "No-fly")]
    assert areas == pytest.approx([39_600, 100], rel=1e-3)
    timed = ElementTree.parse("a.kml").findall(".//{*}Track")[1]
    assert [each.text[14:-1] for each in timed.findall("{*}when")] == [
        "00:00",
        "00:07.500000",
        "00:10",
        "00:17.500000",
    ]
    points = np.array([each.text.split()[:2] for each in timed.findall("{*}coord")], float)
    assert points == pytest.approx(positions(made)[1, [0, 3, 4, 7]], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "holder"),
    [("a.waypoints", "a.notes.txt"), ("a.yaml", "a.1.yaml"), ("a.kml",) * 2, ("a.gpx",) * 2],
)
def test_the_files_and_the_terminal_say_what_the_plan_relies_on(name, holder):
    frame = METRES if name == "a.yaml" else Frame.around(TOWN)
    targets = frame.to_input(Frame.around(TOWN).to_plane(TOWN))
    made = gpo(drone_coverage(targets=targets, frame=frame, cell_size=900, horizon=4, n_agents=2, slip=0.1))
    made.mdp = made.mdp.replace(rules=replace(made.mdp.rules, separation=900))
    made.save("a.plan")
    printed = CliRunner().invoke(main, ["show", "a.plan", "--export", name]).stderr
    for text in printed, " ".join(Path(holder).read_text().replace("#", "").split()):
        assert "separation of 900 m holds only if the vehicles keep time" in text
        assert "only the likeliest path" in text


@pytest.mark.parametrize(
    ("made", "name", "cause"),
    [
        (lambda: walked("r", frame=METRES), "a.waypoints", "needs longitude and latitude.*as .yaml, .csv"),
        (lambda: planned("in view only"), "a.kml", "needs longitude and latitude"),
        (lambda: planned("in view only"), "a.yaml", "need metres"),
        (lambda: walked("r"), "a.yaml", "as .waypoints, .plan, .kmz, .kml, .gpx"),
        (lambda: planned("rotated map"), "a.yaml", "yaw, which Nav2's costmap ignores"),
        (lambda: planned("town"), "a.gpx", "have no routes"),
        (lambda: planned("graph"), "a.waypoints", "no coordinates"),
    ],
)
def test_what_cannot_work_is_refused(made, name, cause):
    with pytest.raises(ValueError, match=cause):
        export(made(), name)
    assert names() == []


@pytest.mark.parametrize("altitude", [0, -5, "nan", "60 s"])
def test_a_bad_altitude_is_refused(altitude):
    with pytest.raises(ValueError, match="altitude` must be a number above 0"):
        export(walked("r"), "a.waypoints", altitude)


@pytest.mark.parametrize(
    ("scenario", "name", "cause"),
    [
        ("job.yaml", "a.waypoints", "needs longitude and latitude"),
        ("job.yaml", "job.yaml", "is an input"),
        ("job.yaml", "floor.yaml", r"floor\.1\.yaml is an input"),
        ("team.0.yaml", "team.yaml", r"team\.0\.yaml is an input"),
        ("job.yaml", "team.yaml", r"would overwrite team\.0\.yaml, which is not a mission"),
        ("job.yaml", "nowhere/a.yaml", "cannot write"),
    ],
)
def test_a_job_refuses_before_it_plans_and_spares_every_other_file(scenario, name, cause, monkeypatch):
    Path("office.png").write_bytes((EXAMPLES / "office.png").read_bytes())
    Path("floor.1.yaml").write_bytes((EXAMPLES / "office.yaml").read_bytes())
    for file in "job.yaml", "team.0.yaml":
        Path(file).write_text("task: exploration\nmap: floor.1.yaml\nagents: 2\nhorizon: 3\n")
    before = {file: Path(file).read_bytes() for file in names()}
    monkeypatch.setattr(run, "solve_problem", lambda *_: pytest.fail("it began to plan"))
    with pytest.raises(ValueError, match=cause):
        solve(scenario, export=name)
    assert {file: Path(file).read_bytes() for file in names()} == before


def test_the_missions_of_an_earlier_larger_team_are_set_aside():
    export(walked("r", "l", "u", frame=METRES), "a.yaml")
    Path("a.2024.yaml").write_text("mine: true")
    notes = export(walked("d", frame=METRES), "a.yaml").notes
    assert names() == ["a.0.yaml", "a.1.yaml.old", "a.2.yaml.old", "a.2024.yaml"]
    assert notes[-1] == "a.2.yaml is from an earlier plan, and is now a.2.yaml.old"


def test_a_write_that_fails_leaves_the_earlier_team_whole():
    export(walked("r", "l"), "a.waypoints")
    before = Path("a.0.waypoints").read_text()
    Path("a.notes.txt").unlink()
    Path("a.notes.txt").mkdir()
    with pytest.raises(ValueError, match="cannot write"):
        export(walked("u", "d"), "a.waypoints")
    assert Path("a.0.waypoints").read_text() == before
    assert names() == ["a.0.waypoints", "a.1.waypoints", "a.notes.txt"]


def test_a_saved_plan_keeps_its_altitude_until_another_is_given():
    Path("docks.csv").write_text("lon,lat\n8.5,47.4\n8.503,47.402\n")
    solve("coverage", targets="docks.csv", agents=1, radius=300, method="gpo", altitude=80, out="a.plan")
    for flags, height in ([], 80), (["--altitude", "0.1km"], 100):
        assert CliRunner().invoke(main, ["show", "a.plan", "--export", "a.waypoints", *flags]).exit_code == 0
        assert items("a.0.waypoints")[-1].z == height
    assert load("a.plan").details["altitude"] == 80
