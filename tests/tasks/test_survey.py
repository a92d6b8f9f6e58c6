"""A survey as a pilot states it, its result, and the jobs that cannot be flown."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely
import yaml
from click.testing import CliRunner
from PIL import Image

from marls_agents import SurveyPlan, load, solve
from marls_agents.cli.main import main
from marls_envs.inputs import Scenario
from marls_envs.scenarios.problem import build_problem
from marls_envs.scenarios.stored_survey import survey_to_data
from marls_envs.tasks.registry import BY_NAME

FIELD = shapely.box(0, 0, 200, 120)
PLAIN = {"area": "field.geojson", "frame": "metres", "spacing": 40}
CAMERA = PLAIN | {"spacing": None, "camera": "13.2,8.8,5472x3648,2", "gsd": "2cm"}
EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
FLOOR = {"map": str(EXAMPLES / "office.yaml"), "robot_radius": 0.25, "until": 0.5}
pytestmark = pytest.mark.filterwarnings("ignore:the drones are not sure")


def write_dem(name, heights, corner=(-300, -300), size=100):
    header = (
        f"ncols 8\nnrows 8\nxllcorner {corner[0]}\nyllcorner {corner[1]}\ncellsize {size}\nnodata_value -1"
    )
    np.savetxt(name, heights, header=header, comments="")


@pytest.fixture(autouse=True)
def among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shapes = {
        "field": FIELD,
        "ring": FIELD - shapely.box(90, 50, 110, 70),
        "barn": shapely.box(90, 50, 110, 70),
        "mast": shapely.Point(60, 60),
        "fence": FIELD.buffer(30),
        "line": shapely.LineString([(0, 0), (200, 0)]),
        "degrees": shapely.box(9.001, 47.001, 9.003, 47.002),
    }
    for name, shape in shapes.items():
        Path(f"{name}.geojson").write_text(shapely.to_geojson(shape))
    Path("pad.csv").write_text("a,b\n5,9\n")
    Image.fromarray(np.pad(np.full((20, 20), 254, np.uint8), 5, constant_values=205)).save("grey.pgm")
    Path("grey.yaml").write_text(
        "image: grey.pgm\nresolution: 0.1\norigin: [0, 0, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.25"
    )
    write_dem("slope.asc", np.arange(64).reshape(8, 8))


def built(**options):
    return build_problem(Scenario("survey", **options)).mdp


def content(problem):
    return json.dumps(survey_to_data(problem), default=lambda array: array.tolist())


# The options beside it, and its value.
CASES = {
    "area": (PLAIN, "ring.geojson"),
    "no_fly": (PLAIN, "barn.geojson"),
    "zone_radius": (PLAIN | {"no_fly": "mast.geojson", "zone_radius": 5}, 9),
    "columns": (PLAIN | {"starts": "pad.csv", "columns": "x=a,y=b"}, "x=b,y=a"),
    "frame": (PLAIN | {"area": "degrees.geojson", "frame": "lonlat"}, "metres"),
    "crs": (PLAIN | {"frame": None, "crs": "EPSG:32632"}, "EPSG:32633"),
    "fence": (PLAIN, "fence.geojson"),
    "corridor": (PLAIN | {"area": "line.geojson", "corridor": 30}, 70),
    "cross_holes": (PLAIN | {"area": "ring.geojson"}, True),
    "map": (FLOOR, str(EXAMPLES / "depot.yaml")),
    "avoid_unknown": (FLOOR | {"map": "grey.yaml"}, True),
    "heading": (FLOOR, 90),
    "terrain": (PLAIN, "slope.asc"),
    "spacing": (PLAIN, "100ft"),
    "camera": (CAMERA, "DJI Mavic 3E"),
    "gsd": (CAMERA, "3cm"),
    "altitude": (CAMERA | {"gsd": None, "altitude": 80}, 90),
    "overlap": (CAMERA, "70,50"),
    "agents": (PLAIN, 2),
    "starts": (PLAIN, "3,4"),
    "team": (PLAIN, "count=2 speed=6 acceleration=1 battery=20min swap=1min start=3,4"),
    "robot_radius": (PLAIN, 2),
    "speed": (PLAIN, "18km/h"),
    "acceleration": (PLAIN, 1.5),
    "battery": (PLAIN, "25min"),
    "swap": (PLAIN | {"battery": 900}, "1min"),
    "reserve": (PLAIN | {"battery": 900}, "30%"),
    "wind_speed": (PLAIN | {"wind_speed": 1, "wind_from": 10}, 3),
    "wind_from": (PLAIN | {"wind_speed": 1, "wind_from": 10}, 270),
    "separation": (PLAIN | {"agents": 2}, 15),
    "height_step": (PLAIN | {"agents": 2}, 4),
    "until": (PLAIN, "80%"),
}


@pytest.mark.parametrize("key", sorted({*BY_NAME["survey"].by_name, "until"} - {"return_home"}))
def test_every_option_has_one_effect_by_every_way_in(key):
    beside, value = CASES[key]
    beside = {name: each for name, each in beside.items() if each is not None}
    meant = content(built(**beside | {key: value}))
    assert meant != content(built(**beside))
    Path("job.yaml").write_text(yaml.safe_dump({"task": "survey", **beside, key: value}))
    Path("rest.yaml").write_text(yaml.safe_dump({"task": "survey", **beside}))
    flag = ["--" + key.replace("_", "-"), *([] if value is True else [str(value)])]
    for words in ["job.yaml"], ["rest.yaml", *flag]:
        outcome = CliRunner().invoke(main, ["plan", *words, "--time-limit", "0", "--out", "a.plan"])
        assert outcome.exit_code == 0, outcome.output
        assert content(load("a.plan").problem) == meant


def test_a_camera_sets_the_height_the_lanes_and_the_photographs():
    plan = solve("survey", **CAMERA, overlap=(80, 0.6), time_limit=0)
    problem, sortie = plan.problem, plan.sorties[0]
    # At 2 cm a pixel, a photograph is 109.44 m by 72.96 m, and the lens sees 1.5 m for each metre of height.
    assert (problem.altitude, problem.spacing, problem.trigger) == pytest.approx((72.96, 43.776, 14.592))
    assert problem.drones[0].vehicle.speed == pytest.approx(14.592 / 2)
    triggers = [row["trigger"] for row in plan.records().rows]
    assert triggers == [problem.trigger if on else 0 for on in [*sortie.surveying, False]] and any(triggers)


def test_a_wind_from_the_west_slows_only_what_is_not_flown_east():
    problem = built(**PLAIN, wind_speed=6, wind_from=270)
    legs = np.array([[100.0, 0], [-100, 0], [0, 100]])
    assert problem.leg_seconds(problem.drones[0].vehicle, legs) == pytest.approx([14, 26.6, 15.7])


def test_terrain_in_another_system_is_read_where_the_area_lies():
    write_dem("utm.asc", np.tile(np.arange(8.0) * 10, (8, 1)), corner=(499_800, 5_205_000))
    area = shapely.box(500_000, 5_205_200, 500_200, 5_205_400)
    problem = built(area=area, crs="EPSG:32632", spacing=40, terrain="utm.asc")
    assert problem.terrain.at(problem.ground.centroid.coords + np.array([[0, 0], [80, 30]])) == pytest.approx(
        [25, 33], abs=0.05
    )


def test_the_json_has_its_keys_and_a_saved_plan_shows_the_same():
    words = "--area degrees.geojson --spacing 20 --agents 2 --battery 3min --swap 1min --reserve 10%"
    printed = CliRunner().invoke(main, f"plan survey {words} --time-limit 0.2 --out a.plan --json").stdout
    result = json.loads(printed)
    assert result["seconds"] == max(each["start"] + each["seconds"] for each in result["sorties"])
    assert max(each["seconds"] for each in result["sorties"]) <= 162 and len(result["sorties"]) > 2
    assert result["certified"] == result["least_possible"] / result["seconds"] < 1
    assert result["covered"] >= 0.999 and result["length"] > result["value"] / 20 and result["turns"] > 4
    assert CliRunner().invoke(main, "show a.plan --json").stdout == printed
    assert "until the last landing" in CliRunner().invoke(main, "show a.plan").stdout
    assert max(Image.open("a.png").size) == 640 and isinstance(load("a.plan"), SurveyPlan)


def test_a_file_of_version_1_still_opens():
    plan = load(Path(__file__).parents[1] / "storage" / "survey-1.plan")
    assert plan.names == [(0, 0), (0, 1), (2, 0)] and plan.covered > 0.99 and plan.problem.terrain is not None
    assert all(route.triggers.any() for route in plan.mission().routes) and "left at 0:00:30" in str(plan)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"version": 1', '"version": 9', "newer marls"), ('"agent": 0', '"agent": 5', "damaged")],
)
def test_a_file_that_cannot_be_trusted_is_refused(old, new, cause):
    solve("survey", **PLAIN, time_limit=0, out="a.plan")
    with zipfile.ZipFile("a.plan") as source, zipfile.ZipFile("b.plan", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old.encode(), new.encode()))
    with pytest.raises(ValueError, match=cause):
        load("b.plan")


MOAT = shapely.box(50, 20, 150, 100) - shapely.box(55, 25, 145, 95)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"area": shapely.box(0, 0, 5000, 90), "starts": "0,0", "battery": "10min"},
            r"\(5000, 90\) is beyond a battery",
        ),
        (
            {"starts": "0,-900", "battery": "8min", "wind_speed": 8, "wind_from": 0},
            r"ground at \(.*\) and back on one battery",
        ),
        ({"battery": 25}, "gives 20 s before its reserve, but the climb and the landing take 66.7 s"),
        ({"fence": "fence.geojson", "starts": "-50,60"}, r"start \(-50, 60\) is 20.0 m outside the fence"),
        ({"fence": shapely.box(900, 0, 950, 50)}, "no polygon round any of the area"),
        ({"no_fly": "barn.geojson", "starts": "100,60"}, r"start \(100, 60\) is in a no-fly zone"),
        ({"no_fly": MOAT, "starts": "0,0"}, r"ground at \(.*\) is cut off by zones"),
        ({"no_fly": MOAT, "starts": "0,0;100,60"}, r"cut the pad at \(100, 60\) off"),
        ({"no_fly": "fence.geojson"}, "all of the area is in no-fly zones"),
        ({"terrain": "gap.asc"}, r"gap.asc: it has no height at \(.*\): fill the gap"),
        (
            {"terrain": "gap.asc", "area": shapely.box(-200, 0, -100, 90), "starts": "400,50"},
            "which a leg passes over",
        ),
        ({"terrain": "field.geojson"}, "must be a GeoTIFF or an ASCII grid"),
        (CAMERA | {"speed": 12}, r"cannot keep up with agent 0: .* every 1.5 s, and it needs 2 s.* 9.12"),
        (CAMERA | {"gsd": 2}, "give its unit, as in 2cm"),
        (CAMERA | {"gsd": None}, "`camera` needs"),
        (CAMERA | {"altitude": 50}, "cannot be used together"),
        (CAMERA | {"camera": "mavic-4e"}, "mavic-3e"),
        (CAMERA | {"overlap": "100,60"}, "from 0 to 95"),
        ({"wind_speed": 10, "wind_from": 0}, "cannot come back against a wind of 10 m/s"),
        ({"wind_speed": 3}, "needs the wind's direction"),
        ({"spacing": None}, "needs `spacing`"),
        ({"spacing": 0.01}, "lanes across, and the limit is"),
        ({"corridor": 30}, "there is no line in it"),
        ({"swap": 60}, "no effect without `battery`"),
        ({"team": "radius=3"}, "unknown key 'radius'"),
        ({"agents": "1..3"}, "not a range"),
        ({"return_home": False}, "ends where it began"),
    ],
)
def test_an_impossible_job_gets_its_cause_and_its_place(options, message):
    write_dem("gap.asc", np.where(np.arange(64).reshape(8, 8) % 8 == 4, -1, 20))
    with pytest.raises(ValueError, match=message):
        solve("survey", **PLAIN | options, time_limit=0)
