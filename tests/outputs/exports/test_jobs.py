"""Whole jobs, judged by the plain checker from their exported routes and their input files alone."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from marls_agents import likeliest_run, replan, solve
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


def check_flights(files, plane, reported, durations):
    flights, said = [checker.fly(file, plane) for file in files], reported["flight"]
    seconds = np.array([flight.seconds for flight in flights])
    assert seconds == pytest.approx(said["seconds"], abs=0.1) and (seconds <= np.add(durations, 0.1)).all()
    in_space, on_plane = checker.least_gaps(flights, plane(reported["depot"]), said["home_radius"])
    assert in_space > 4.9 and on_plane + 0.2 >= said.get("closest", np.inf) >= 50
    assert reported["rules_kept"]


def check_drones(inputs, reported, durations=1200):
    """Returns the share of the area that the legs sweep."""
    area, plane = checker.read_area(inputs["area"])
    files = checker.team_files("drones.waypoints")
    tracks = [checker.read_waypoints(file, plane) for file in files]
    assert len(tracks) == reported["agents"] and checker.not_home(tracks) == []
    check_flights(files, plane, reported | {"depot": reported["team"][0]["start"]}, durations)
    if "no_fly" in inputs:
        assert checker.in_zones(tracks, checker.read_zones(inputs["no_fly"], plane)) == []
    assert checker.misreported(tracks, area, 30, reported["value"] * reported["scale"] / area.area) == []
    return checker.swept_share(tracks, area, 30)


@pytest.mark.parametrize("way", [from_flags, from_python])
def test_robots_explore_a_depot(way):
    reported = way("exploration", map=EXAMPLES / "depot.yaml", export="robots.yaml", **ROBOTS)
    check_robots(EXAMPLES / "depot.yaml", reported)


@pytest.mark.parametrize("way", [from_flags, from_python])
def test_drones_sweep_a_field(way):
    assert check_drones(FIELD, way("coverage", export="drones.waypoints", **FIELD, **DRONES)) > 0.9


def test_after_a_loss_the_rest_fly_on_from_where_they_are():
    first = solve(
        "coverage", export="drones.waypoints", out="a.plan", **FIELD, **DRONES | {"duration": "6min"}
    )
    plane, files = checker.read_area(FIELD["area"])[1], [f"drones.{agent}.waypoints" for agent in (0, 2, 3)]
    before = [checker.fly(file, plane).points for file in files]
    outcome = CliRunner().invoke(main, "replan a.plan --step 40 --lost 1 --export drones.waypoints --json")
    assert not Path("drones.1.waypoints").exists() and Path("drones.1.waypoints.old").exists()
    after, spent = [checker.fly(file, plane).points for file in files], 0
    for old, new, due in zip(before, after, likeliest_run(first).places[40, [0, 2, 3]], strict=True):
        assert new[0] == pytest.approx([*plane(first.scene.position_of(due)), old[:, 2].max()], abs=0.05)
        assert new[-1] == pytest.approx(old[0], abs=0.05)  # on its own pad
        spent = max(spent, checker.TICK * np.argmax(np.linalg.norm(old - new[0], axis=1) < 0.5))
    reported = json.loads(outcome.stdout) | {"depot": first.summary().team[0].start}
    check_flights(files, plane, reported, 360 - spent)
    tracks = [checker.read_waypoints(file, plane) for file in files]
    assert checker.in_zones(tracks, checker.read_zones(FIELD["no_fly"], plane)) == []
    for text in outcome.stderr, Path("drones.notes.txt").read_text():
        assert "are lost, and the rest keep their numbers: 1" in text and "assumed --altitude" not in text


def test_a_replan_that_cannot_land_in_time_is_given_and_says_so():
    made = solve("coverage", acceleration=2.5, **FIELD, **DRONES | {"agents": 1, "duration": "3min"})
    rest = replan(made, made.mdp.horizon - 1)
    assert rest.summary().rules_kept is False and "do not land in time" in str(rest)


def test_each_drone_keeps_to_its_own_duration():
    team = [{"duration": "2min"}, {"duration": "5min"}, {}]
    options = FIELD | DRONES | {"agents": None, "team": team, "duration": "8min"}
    reported = from_python("coverage", export="drones.waypoints", **options)
    assert 0.15 < check_drones(FIELD, reported, [120, 300, 480]) < 0.25


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gpo", "time_limit": None},
        {"until": "25%", "agents": None},
        {"altitude": 20, "speed": 6},
        {"agents": "1..2"},
    ],
    ids=["gpo", "fewest drones", "low and slow", "team sizes"],
)
def test_other_ways_to_plan_land_in_time_too(options):
    options = FIELD | DRONES | {"agents": 2, "duration": "3min" if "method" in options else "6min"} | options
    reported = from_python("coverage", export="drones.waypoints", **options)
    assert check_drones(FIELD, reported, 180 if "method" in options else 360) > 0.24 * ("until" in options)


def test_the_bound_allows_for_a_flight_without_turns():
    strip = shapely.box(-30, -30, 3000, 30)
    options = {"frame": "metres", "starts": [(0, 0)], "radius": 30, "speed": 10, "acceleration": 1}
    made = solve("coverage", area=strip, agents=1, duration=200, altitude=10, **options)
    # 4 s up, 20 s down and 10 s lost to the one leg leave 166 s: 55 cells, with a half disc ahead.
    assert made.summary().flight.seconds == pytest.approx([199]) and made.summary().length == 1650
    assert made.score.bound >= made.score.value == pytest.approx(60 * 1650 + np.pi * 30**2, rel=0.01)


def test_a_plan_that_left_no_time_for_turns_says_so_when_it_is_exported():
    options = FIELD | DRONES | {"duration": "4min", "out": "a.plan"}
    assert "--acceleration counts" in str(solve("coverage", **options))
    printed = CliRunner().invoke(main, "show a.plan --export drones.waypoints").stderr
    plane = checker.read_area(FIELD["area"])[1]
    late = max(checker.fly(file, plane).seconds for file in checker.team_files("drones.waypoints")) - 240
    for text in printed, Path("drones.notes.txt").read_text():
        said = re.search(r"do not land in time, and are up to ([\d.]+) (s|min) late: 0, 1, 2, 3", text)
        assert float(said[1]) * {"s": 1, "min": 60}[said[2]] == pytest.approx(late, abs=3.1)


def test_a_plan_that_is_flown_higher_than_planned_is_no_longer_home_in_time():
    made = solve("coverage", **FIELD, **DRONES | {"duration": "3min", "acceleration": 2, "out": "a.plan"})
    printed = CliRunner().invoke(main, "show a.plan --altitude 100 --export a.plan").stdout
    assert "home in time" in str(made) and "home in time" not in printed and "do not land in time" in printed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"duration": 70}, "the climb to 60 m and the landing alone take 77.3 s"),
        ({"duration": 84}, "found no flights that fit"),
        ({"speed": None, "duration": None}, "`acceleration` has no effect without `speed`"),
        ({"acceleration": 0}, "acceleration must be a number above 0"),
    ],
)
def test_a_flight_that_cannot_be_timed_or_flown_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve("coverage", **FIELD | DRONES | {"acceleration": 2.5} | options)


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
