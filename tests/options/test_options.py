"""Each option is declared once, and means the same from Python, from flags and from a scenario file."""

import copy
import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from marls_agents import load, solve
from marls_agents.cli.main import main
from marls_envs import make, make_mdp
from marls_envs.inputs import InputWarning, Scenario, read_distances, read_graph, read_map, read_points
from marls_envs.model.siting import SitingProblem
from marls_envs.scenarios.problem import build_problem
from marls_envs.tasks import drone_coverage
from marls_envs.tasks.registry import BY_NAME

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"
pytestmark = pytest.mark.filterwarnings("ignore:.*out of every agent's reach")


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("grey.yaml").write_text(
        Path("office.yaml").read_text().replace("office.png", "grey.pgm").replace("0.196", "0.25")
    )
    Path("post.geojson").write_text('{"type": "Point", "coordinates": [3, 7]}')
    Path("room.geojson").write_text('{"type": "Polygon", "coordinates": [[[1, 1], [9, 1], [9, 8], [1, 1]]]}')
    Path("utm.csv").write_text("x,y\n500000,5000000\n500040,5000090\n")
    Path("people.asc").write_text("ncols 4\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 10\n5 1 7 2\n")
    Path("lanes.csv").write_text("from,to,length,minutes,oneway\na,b,4,9,yes\nb,c,6,1,yes\nc,a,3,2,no\n")
    Path("lines.csv").write_text('id,wkt\n1,"LINESTRING (0 0, 9 0)"\n2,"LINESTRING (9 0, 9 9)"\n')
    Path("ways.csv").write_text(
        'highway,wkt\nprimary,"LINESTRING (0 0, 9 0)"\nsteps,"LINESTRING (9 0, 9 9)"\n'
    )
    Path("kerbs.csv").write_text("x,y\n1,1\n7,3\n8,8\n")
    Path("grey.pgm").write_text("P2 4 1 255\n254 254 205 205\n")


def content(mdp):
    if isinstance(mdp, SitingProblem):
        arrays = [*vars(mdp.openings).values(), mdp.capacity, mdp.load, mdp.split, mdp.backup]
        return [np.asarray(array).tolist() for array in arrays]
    scene, reward = mdp.scene, mdp.reward
    arrays = [mdp.sizes, mdp.starts, *mdp.dynamics.rows, mdp.dynamics.which]
    arrays += [*reward.stacked[0], reward.stacked[1], reward.weights]
    arrays += [scene.place_xy, scene.item_xy, scene.existing]
    arrays += [scene.seconds_per_step, *vars(mdp.rules).values()]
    named = scene.place_ids, scene.item_ids, scene.frame.kind, scene.frame.crs, reward.is_cumulative
    return [np.asarray(array).tolist() for array in arrays], named


OFFICE = {"map": "office.txt", "horizon": 4}
EXHIBITS = OFFICE | {"targets": "exhibits.csv", "radius": 9}
HOMES = {"demand": "homes.csv", "agents": 2}
TABLE = {"distances": "drive_times.csv", "agents": 1}
LANES = {"graph": "lanes.csv", "agents": 1}
ROADS = {"graph": "ways.csv", "agents": 1}
TWO = {"agents": 2, "horizon": 3}
# The options beside it, its value in Python and YAML, and its text as a flag where that differs.
RULES = {
    "return_home": (TWO, True),
    "risk": (TWO | {"return_home": True, "slip": 0.1}, 0.2),
    "separation": (TWO, 2),
}
ON_GRIDS = RULES | {
    "speed": (TWO, 2),
    "duration": ({"agents": 2, "speed": 0.1}, "0.5min"),
    "map": (TWO, "office.txt"),
    "cell_size": ({"map": "office.yaml", "horizon": 3}, 0.5),
    "avoid_unknown": ({"map": "grey.yaml", "horizon": 2, "avoid_unknown": False}, True),
    "area": (OFFICE, "room.geojson"),
    "no_fly": (OFFICE, "room.geojson"),
    "zone_radius": (OFFICE | {"no_fly": "post.geojson", "zone_radius": 0.5}, 1.5),
    "robot_radius": ({"map": "office.yaml", "horizon": 3}, 0.3),
    "agents": (TWO, 3),
    "horizon": (TWO, 5),
    "starts": (OFFICE, [[1, 7], [22, 8]], "1,7;22,8"),
    "radius": (TWO, [1.5, 3], "1.5;3"),
    "detection": (TWO, 0.5),
    "slip": (TWO, [0, 0.3], "0;0.3"),
    "wind": (TWO, "left"),
    "team": (TWO, [{"count": 2, "slip": 0.4, "radius": 3}], "count=2 slip=0.4 radius=3"),
    "preset": (TWO, "medium"),
    "size": (TWO, 7),
    "seed": (TWO, 5),
}
CASES = {
    "coverage": ON_GRIDS
    | {
        "columns": (EXHIBITS, {"x": "y", "y": "x"}, "x=y,y=x"),
        "graph": (TWO, "roads.csv"),
        "travel": (LANES | {"horizon": 3, "radius": 3}, "time"),
        "network_type": (ROADS | {"horizon": 3}, "drive"),
        "step_length": (LANES | {"horizon": 3}, 2),
        "targets": (OFFICE | {"radius": 9}, "exhibits.csv"),
        "frame": ({"targets": "exhibits.csv", "horizon": 9}, "metres"),
        "crs": ({"targets": "utm.csv", "horizon": 9, "radius": 60}, "EPSG:32633"),
        "weights": (EXHIBITS, list(range(10)), "0,1,2,3,4,5,6,7,8,9"),
        "target_ids": (EXHIBITS, list("abcdefghij"), ",".join("abcdefghij")),
        "line_of_sight": (EXHIBITS, True),
        "cumulative": (TWO, True),
        "no_fly": (TWO, 0.3),
        "n_targets": (OFFICE, 7),
        "moving": (TWO, False),
    },
    "exploration": ON_GRIDS
    | {
        "columns": (
            {"size": 40, "horizon": 2, "starts": "corners.csv", "columns": {"x": "a", "y": "b"}},
            {"x": "b", "y": "a"},
            "x=b,y=a",
        ),
        "crs": ({"map": "office.yaml", "horizon": 3}, "EPSG:3395"),
        "footprint": (TWO, [[0, 0], [1, 0]], "0,0;1,0"),
        "line_of_sight": (OFFICE | {"radius": 4}, False),
        "cumulative": (TWO, False),
    },
    "placement": RULES
    | {
        "demand": ({"agents": 2}, "homes.csv"),
        "sites": (HOMES, "lots.geojson"),
        "distances": ({"agents": 1}, "drive_times.csv"),
        "graph": ({"agents": 1}, "roads.csv"),
        "travel": (LANES, "time"),
        "network_type": (ROADS, "drive"),
        "trips": (LANES, "to-sites"),
        "access": ({"graph": "lines.csv", "demand": "kerbs.csv", "agents": 1}, True),
        "columns": ({"demand": "exhibits.csv", "agents": 1}, {"x": "y", "y": "x"}, "x=y,y=x"),
        "frame": (TABLE, "metres"),
        "crs": ({"demand": "utm.csv", "agents": 1}, "EPSG:32633"),
        "cell_size": ({"demand": "people.asc", "agents": 1}, 20),
        "weights": (TABLE, [4, 3, 2, 1], "4,3,2,1"),
        "site_ids": (TABLE, list("abc"), "a,b,c"),
        "demand_ids": (TABLE, list("abcd"), "a,b,c,d"),
        "agents": (TWO, 3),
        "objective": (TWO, "cover"),
        "horizon": (TABLE, 2),
        "starts": (TWO, ["7", "9"], "7,9"),
        "radius": (HOMES | {"objective": "cover", "radius": 500}, "2km"),
        "slip": (TWO, 0.4),
        "team": (TWO, [{"count": 2, "start": "4"}], "count=2 start=4"),
        "far": (TABLE, 6),
        "existing": (TABLE, ["North"], "North"),
        "close": (TABLE | {"existing": ["North"], "capacity": 900}, 1),
        "capacity": (TABLE, 900),
        "load": (TABLE | {"capacity": 900}, 2),
        "split": (TABLE | {"capacity": 900}, True),
        "opening_cost": (TABLE, 3),
        "budget": (TABLE | {"opening_cost": 3}, 4),
        "backup": (TABLE | {"agents": 2, "objective": "cover", "radius": 12}, 2),
        "neighbours": (TWO, 2),
        "preset": (TWO, "medium"),
        "n_sites": (TWO, 9),
        "n_points": (TWO, 9),
        "seed": (TWO, 5),
    },
}


@pytest.mark.parametrize(
    ("task", "key"), [(task, each.name) for task in CASES for each in BY_NAME[task].options]
)
def test_every_option_has_one_effect_by_every_way_in(task, key):
    Path("corners.csv").write_text("a,b\n0,2\n")
    beside, value, *text = CASES[task][key]
    options = beside | {key: value}
    model = build_problem(Scenario(task, **options)).mdp
    meant, is_siting = content(model), isinstance(model, SitingProblem)
    assert meant != content(build_problem(Scenario(task, **beside)).mdp)
    if is_siting:
        with pytest.raises(ValueError, match="no environment"):
            make(task, **options)
    else:
        assert content(make(task, **options).mdp) == meant

    Path("job.yaml").write_text(yaml.safe_dump({"task": task, **options}))
    Path("rest.yaml").write_text(yaml.safe_dump({"task": task, **beside}))
    opposite = getattr(BY_NAME[task].by_name[key].kind, "opposite", None)
    flag = ["--" + (opposite if value is False else key).replace("_", "-")]
    flag += [] if isinstance(value, bool) else text or [str(value)]
    for words in ["job.yaml"], ["rest.yaml", *flag]:
        line = ["plan", *words, "--method", "plan" if is_siting else "gpo", "--out", "a.plan"]
        outcome = CliRunner().invoke(main, line, catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.stderr
        assert content(getattr(load("a.plan"), "problem" if is_siting else "mdp")) == meant


def test_an_id_honours_the_cell_size_of_a_map():
    for source in "office.yaml", read_map("office.yaml", 0.05):
        mdp = make_mdp("MapExploration-v0", map=source, cell_size=0.5)
        assert np.array_equal(mdp.scene.grid.free, read_map("office.yaml", 0.5).free)


@pytest.mark.parametrize(
    ("task", "key", "path", "reader", "beside"),
    [
        ("coverage", "targets", "homes.csv", read_points, {"cumulative": True}),
        ("coverage", "graph", "roads.csv", read_graph, {}),
        ("placement", "demand", "homes.csv", read_points, {"agents": 2}),
        ("placement", "distances", "drive_times.csv", read_distances, {"agents": 2}),
        ("placement", "graph", "roads.csv", read_graph, {"agents": 2}),
    ],
)
def test_an_id_takes_files_and_what_readers_return(task, key, path, reader, beside):
    meant = content(build_problem(Scenario(task, **beside, **{key: path})).mdp)
    for source in path, reader(path):
        assert content(make_mdp(BY_NAME[task].id, **beside, **{key: source})) == meant


def test_an_array_is_as_good_as_its_file():
    xy = np.random.default_rng(0).uniform(0, 900, (12, 2)).round()
    np.savetxt("xy.csv", xy, delimiter=",", header="x,y", comments="")
    for task, key in ("coverage", "targets"), ("placement", "demand"):
        results = [solve(task, agents=2, method="gpo", **{key: source}) for source in (xy, "xy.csv")]
        assert str(results[0]) == str(results[1])


def test_both_names_of_the_team_size_work_everywhere():
    assert make_mdp("DroneCoverage-v0", agents=3).n_agents == Scenario("coverage", n_agents=3).agents == 3
    with pytest.raises(ValueError, match="one option"):
        make_mdp("DroneCoverage-v0", n_agents=2, agents=3)


def test_an_option_without_effect_is_refused_but_by_an_id():
    with pytest.raises(ValueError, match="`size` has no effect beside `map`"):
        Scenario("coverage", map="office.txt", size=5)
    with pytest.warns(InputWarning, match="`size` has no effect beside `map`"):
        assert drone_coverage(map="office.txt", size=5).n_states == 224


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 10**9},
        {"demand": "homes.csv"},
        {"demand": "homes.csv", "agents": 99},
        {"demand": "homes.csv", "agents": 2, "radius": 5},
        {"demand": "homes.csv", "agents": 2, "objective": "cover"},
        {"demand": "homes.csv", "agents": 2, "slip": 0.5},
        {"map": "office.txt"},
        {"demand": "roads.csv", "agents": 1},
    ],
    ids=json.dumps,
)
def test_python_errors_name_keywords(options):
    with pytest.raises(ValueError, match=r"`\w+`|\w=") as caught:
        solve("placement", **options)
    assert "--" not in str(caught.value)


def test_lengths_with_units():
    reach = {"demand": "homes.csv", "agents": 1, "objective": "cover"}
    assert Scenario("placement", radius="1.5 km", time_limit="2min", **reach).time_limit == 120
    assert make_mdp("placement", radius="1.5 km", **reach).scene.radius.tolist() == [1500]
    with pytest.raises(ValueError, match="in cells, so `radius` takes no unit"):
        make_mdp("exploration", radius="2m")
    plain = reach | {"demand": "exhibits.csv", "radius": "5m"}
    with pytest.warns(InputWarning, match="taken as metres: confirm that with frame='metres'"):
        make_mdp("placement", **plain)
    assert make_mdp("placement", frame="metres", **plain).scene.frame.unit == "m"


def test_scenarios_and_builders_can_be_copied():
    scenario = replace(Scenario("coverage", size=6, radius="3m"), horizon=7, n_targets=5)
    assert (scenario.size, scenario.horizon, scenario.n_targets, scenario.no_fly) == (6, 7, 5, None)
    assert pickle.loads(pickle.dumps(scenario)) == copy.deepcopy(scenario) == scenario
    assert pickle.loads(pickle.dumps(drone_coverage)) is drone_coverage
