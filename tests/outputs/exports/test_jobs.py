"""Whole jobs, judged by the plain checker from their exported routes and their input files alone."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from marls_agents import solve
from marls_agents.cli.main import main
from tests.outputs.exports import checker

EXAMPLES = Path(__file__).parents[3] / "examples" / "data"
RULES = {"return_home": True, "time_limit": 1}
ROBOTS = {"agents": 3, "radius": 1, "robot_radius": 0.25, "separation": 0.6, "until": "100%", **RULES}
DRONES = {
    "agents": 4,
    "radius": 30,
    "speed": 10,
    "duration": "20min",
    "separation": 50,
    "altitude": 60,
    **RULES,
}
FIELD = {"area": EXAMPLES / "field.kml", "no_fly": EXAMPLES / "masts.geojson"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_python(task, **options):
    return solve(task, **options).summary().to_dict()


def from_flags(task, **options):
    words = ["plan", task, "--json"]
    for key, value in options.items():
        words += [f"--{key.replace('_', '-')}", *([] if value is True else [str(value)])]
    outcome = CliRunner().invoke(main, words)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def check_robots(map_file, reported):
    tracks = [checker.read_nav2(file) for file in checker.team_files("robots.yaml")]
    move = max(track.line().length for track in tracks) / max(agent["moves"] for agent in reported["team"])
    assert len(tracks) == 3 and all(track.line().length > 5 for track in tracks)
    assert checker.not_home(tracks) + checker.late(tracks, reported["horizon"] - 1) == []
    assert checker.near_walls(tracks, map_file, 0.25) == []
    assert checker.too_near(tracks, 0.6, move) == []
    assert (reported["home_chance"], reported["meetings"]) == ([1, 1, 1], 0)


def check_drones(inputs, reported, durations=1200):
    """Returns the share of the area that the legs sweep."""
    area, plane = checker.read_area(inputs["area"])
    tracks = [checker.read_waypoints(file, plane) for file in checker.team_files("drones.waypoints")]
    assert len(tracks) == reported["agents"]
    assert checker.not_home(tracks) + checker.late(tracks, durations) == []
    if "no_fly" in inputs:
        assert checker.in_zones(tracks, checker.read_zones(inputs["no_fly"], plane)) == []
    assert checker.misreported(tracks, area, 30, reported["value"] * reported["scale"] / area.area) == []
    assert checker.too_near(tracks, 50, move=10 * reported["seconds_per_step"]) == []
    return checker.swept_share(tracks, area, 30)


@pytest.mark.parametrize("way", [from_flags, from_python])
def test_robots_explore_a_depot(way):
    reported = way("exploration", map=EXAMPLES / "depot.yaml", export="robots.yaml", **ROBOTS)
    check_robots(EXAMPLES / "depot.yaml", reported)


@pytest.mark.parametrize("way", [from_flags, from_python])
def test_drones_sweep_a_field(way):
    assert check_drones(FIELD, way("coverage", export="drones.waypoints", **FIELD, **DRONES)) > 0.95


def test_after_a_loss_the_rest_fly_on_from_where_they_are():
    from_python("coverage", export="drones.waypoints", out="a.plan", **FIELD, **DRONES | {"duration": "6min"})
    plane = checker.read_area(FIELD["area"])[1]
    before = [checker.read_waypoints(file, plane) for file in checker.team_files("drones.waypoints")]
    outcome = CliRunner().invoke(main, "replan a.plan --step 40 --lost 1 --export drones.waypoints --json")
    after = [checker.read_waypoints(Path(f"drones.{agent}.waypoints"), plane) for agent in (0, 2, 3)]
    assert not Path("drones.1.waypoints").exists() and Path("drones.1.waypoints.old").exists()
    seconds, depots = json.loads(outcome.stdout)["seconds_per_step"], [before[0].points[0]] * 3
    expected = np.array([before[agent].at(40 * seconds) for agent in (0, 2, 3)])
    assert np.array([track.points[0] for track in after]) == pytest.approx(expected, abs=0.05)
    assert checker.not_home(after, depots) + checker.late(after, 360 - 40 * seconds) == []
    assert checker.too_near(after, 50, 10 * seconds, depots) == []
    assert checker.in_zones(after, checker.read_zones(FIELD["no_fly"], plane)) == []
    for text in outcome.stderr, Path("drones.notes.txt").read_text():
        assert "are lost, and the rest keep their numbers: 1" in text and "assumed --altitude" not in text


def test_each_drone_keeps_to_its_own_duration():
    team = [{"duration": "2min"}, {"duration": "5min"}, {}]
    options = FIELD | DRONES | {"agents": None, "team": team, "duration": "8min"}
    reported = from_python("coverage", export="drones.waypoints", **options)
    assert 0.2 < check_drones(FIELD, reported, [120, 300, 480]) < 0.5


def test_the_same_job_without_the_rules_fails_the_checks():
    options = {key: DRONES[key] for key in ("agents", "radius", "speed", "time_limit")}
    reported = from_python("coverage", area=FIELD["area"], duration="20min", export="drones.gpx", **options)
    plane = checker.read_area(FIELD["area"])[1]
    tracks = checker.read_gpx("drones.gpx", plane)
    assert checker.not_home(tracks) and checker.in_zones(tracks, checker.read_zones(FIELD["no_fly"], plane))
    assert checker.too_near(tracks, 200, move=10 * reported["seconds_per_step"])


def test_robots_explore_the_depot_of_nav2(data):
    depot = data / "ros" / "nav2_depot" / "depot.yaml"
    check_robots(depot, from_flags("exploration", map=depot, export="robots.yaml", **ROBOTS))


def test_drones_sweep_the_survey_area_of_qgroundcontrol(data):
    inputs = {"area": data / "gis" / "survey_area.kml"}
    assert check_drones(inputs, from_flags("coverage", export="drones.waypoints", **inputs, **DRONES)) > 0.5
