"""A comparison that a release stored is found again, so that none of its runs is done twice.

A run's key hashes the names of our modules, classes and fields, the user's bytecode and every bit of a float.
"""

import hashlib
import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest

import marls_agents as agents
import marls_envs as envs
from marls_envs.inputs import Scenario
from tests.released.names import EXPORTED_BY_PACKAGES

pytestmark = pytest.mark.filterwarnings("ignore::marls_envs.inputs.InputWarning")


def arithmetic():
    """Tells apart machines and libraries that round differently."""
    x = np.arange(1, 1001) / 997
    found = [np.sin(x), np.cos(x), np.exp(x), np.log(x), np.arctan2(x, 1 - x), np.hypot(x, 1 - x)]
    found += pyproj.Geod(ellps="WGS84").inv(x - 30, x + 40, -x - 30, x * x + 40)
    found += pyproj.Proj(proj="aeqd", lon_0=-30, lat_0=40, ellps="WGS84")(x - 30, x + 40)
    return hashlib.sha256(np.array(found).tobytes()).hexdigest()[:8]


same_rounding = pytest.mark.skipif(arithmetic() != "83b6a7fd", reason="this machine rounds differently")
same_bytecode = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="stored by Python 3.11")

TEAM = {"agents": 2, "horizon": 4, "detection": 0.75, "slip": 0.25}
OFFICE = TEAM | {"map": "office.txt", "cell_size": 1, "starts": ((1, 7), (4, 2)), "radius": 2}
SURE = {"slip": 0, "detection": 1}
YARD = TEAM | SURE | {"frame": "metres", "starts": ((204, 204),), "radius": 8, "cell_size": 8}
FIELD = TEAM | SURE | {"area": "field.kml", "no_fly": "masts.geojson", "radius": 60, "cell_size": 80}
LANES = {"graph": "lanes.geojson", "frame": "metres"}
PATROL = LANES | TEAM | SURE | {"radius": 8, "step_length": 16}
MEDIAN = {"agents": 2, "objective": "median", "horizon": 1}
IN_A_ROW = [[x, 0] for x in range(1001)]  # too many pairs for a table
MOVES = np.array([[[0.75, 0.25, 0], [0, 0.5, 0.5]], [[0, 1, 0], [0.5, 0, 0.5]], [[0, 0, 1], [1, 0, 0]]])
CHANCES = [[0.5, 0], [0.25, 0.25], [0, 1]]


def by_hand(reward, **more):
    return envs.TeamMDP(MOVES, [0, 1], 3, reward, **more)


def with_scene():
    wording = envs.Wording(item="nest")
    scene = envs.Scene("nests", envs.Frame("metres"), place_xy=np.eye(3, 2), wording=wording)
    return by_hand(envs.Coverage(CHANCES), scene=scene, rules=envs.Rules(deadlines=np.array([1, 2])))


EXACT = {
    "coverage": lambda: Scenario("coverage", targets="exhibits.csv", **OFFICE),
    "exploration": lambda: Scenario("exploration", **OFFICE),
    "rules": lambda: Scenario("exploration", **OFFICE | SURE, return_home=True, separation=2),
    "risk": lambda: Scenario("exploration", **OFFICE, return_home=True, risk=0.5),
    "area": lambda: Scenario("coverage", area="yard.geojson", no_fly="shed.geojson", speed=4, **YARD),
    "graph": lambda: Scenario("coverage", graph="roads.csv", starts=("Mill",), radius=5, **TEAM),
    "streets": lambda: Scenario("placement", demand="doors.csv", **LANES, **MEDIAN),
    "patrol": lambda: Scenario("coverage", targets="doors.csv", starts=((200, 200),), **PATROL),
    "table": lambda: Scenario("placement", distances="drive_times.csv", existing=("North",), **MEDIAN),
    "points": lambda: envs.make_mdp("placement", demand=IN_A_ROW[:9], far=4, **MEDIAN),
    "many-points": lambda: envs.make_mdp("placement", demand=IN_A_ROW, far=512, **MEDIAN),
    "instances": lambda: ("exploration", {"instances": "0:2", "score_on": "2:4", "size": 6, **TEAM}),
    "scene": with_scene,
    "facility": lambda: by_hand(envs.FacilityLocation(CHANCES)),
}
ROUNDED = {
    "field": lambda: Scenario("coverage", return_home=True, **FIELD),
    "town": lambda: Scenario("placement", graph="streets.geojson", demand="homes.csv", **MEDIAN),
    "tracts": lambda: Scenario("placement", demand="tracts.csv", crs="EPSG:32625", **MEDIAN),
    "information": lambda: by_hand(envs.InformationGain(np.eye(3) + 1, 1.0)),
    "coverage-instances": lambda: ("coverage", {"instances": "0:2", "score_on": "2:4", **TEAM}),
    "placement-instances": lambda: ("placement", {"instances": "0:2", "score_on": "2:4", "horizon": 2}),
}
REWARDS = {
    "reward": lambda own: own.Spread(),
    "coverage": lambda own: own.Halved(CHANCES),
    "set-function": lambda own: envs.SetFunction(own.distinct),
}
METHODS = {
    "function": lambda own: own.better_of_two,
    "class": lambda own: "own_code:Still action=1",
    "subclass": lambda own: own.Eager,
    "packages": lambda own: own.through_packages,
}


def one_a_line(runs):
    return "{\n" + ",\n".join(f'"{file}": {json.dumps(run)}' for file, run in runs.items()) + "\n}\n"


@pytest.fixture
def reused(stored):
    """`reused(name, methods, make_task)` fails unless every run comes from `stored/compared/NAME.json`."""

    def check(name, methods, make_task):
        def run():
            result = agents.compare(
                methods, {"task": make_task()}, seeds=1, episodes=2, folder=".", workers=0
            )
            assert not result.failures
            return result

        def on_disk():
            return {path.name: json.loads(path.read_text()) for path in sorted(Path("runs").iterdir())}

        def record():
            run()
            Path(f"compared/{name}.json").write_text(one_a_line(on_disk()))

        for folder in "compared", "runs":
            Path(folder).mkdir()
        runs = json.loads(stored(f"compared/{name}.json", record).read_text())
        for file, content in runs.items():
            Path("runs", file).write_text(json.dumps(content))
        result = run()
        assert (result.done, result.reused) == (0, len(runs))
        assert on_disk() == runs
        values = {content["curve"][-1]["value"] for content in runs.values()}
        assert all(row.value.centre in values for row in result.rows())

    return check


@pytest.mark.parametrize("case", [*EXACT, *(pytest.param(case, marks=same_rounding) for case in ROUNDED)])
def test_problem(case, reused):
    reused(case, ["gpo"], (EXACT | ROUNDED)[case])


def test_learners_and_baselines(reused):
    methods = "ucb-gvi,ucb-gvi-unpooled,ucb-gvi-unknown,random-logs,random-logs-unknown,greedy,alone,random"
    reused("built-in", [methods, "lawnmower", "ucb-gvi exploration=2"], EXACT["exploration"])


@same_bytecode
@pytest.mark.parametrize("case", REWARDS)
def test_own_reward(case, reused, own_code):
    reused(f"own-{case}", ["gpo"], lambda: by_hand(REWARDS[case](own_code)))


@same_bytecode
@pytest.mark.parametrize("case", METHODS)
def test_own_method(case, reused, own_code):
    reused(f"own-{case}", [METHODS[case](own_code)], EXACT["facility"])


@same_bytecode
def test_own_method_that_names_anything_of_ours(reused, own_code):
    """One run for each name, so that the number done again is the number of names that have moved."""
    things = {each.__name__: each for each in own_code.BY_PATH}
    for package, names in EXPORTED_BY_PACKAGES.items():
        things |= {name: getattr(importlib.import_module(package), name) for name in names.split()}
    del things["TASKS"]  # it grows with every new task
    methods = [agents.Method(own_code.holding, {"things": [each]}, name) for name, each in things.items()]
    reused("own-names", methods, EXACT["facility"])
