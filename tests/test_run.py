"""Whole jobs from Python, with our tasks and with one of the user's own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from marls_agents import learn, load, solve
from marls_agents.cli.main import main
from marls_envs import Rules, make_mdp, register_task
from marls_envs.inputs import load_scenario
from marls_envs.tasks import Task

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / "data", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def printed(line):
    outcome = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stdout


@pytest.mark.parametrize(
    ("line", "source", "options"),
    [
        ("clinics.yaml --agents 1..2", "clinics.yaml", {"agents": range(1, 3)}),
        ("patrol.yaml --horizon 9 --radius 9", Path("patrol.yaml"), {"horizon": 9, "radius": 9}),
        ("exploration --per-step --horizon 4", "exploration", {"per_step": True, "horizon": 4}),
        ("placement --graph roads.csv --agents 2", "placement", {"graph": "roads.csv", "n_agents": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*out of every agent's reach")
def test_solve_gives_what_the_command_prints(line, source, options):
    result = solve(source, **options)
    assert result.summary().to_dict() == json.loads(printed(f"plan {line} --json"))
    assert f"{result}\n" == printed(f"plan {line}")


def test_solve_writes_what_is_asked_for_and_prints_nothing(capsys):
    told = []
    solve(load_scenario("clinics.yaml"), out="a.plan", report="a.html", export="a.csv", tell=told.append)
    assert load("a.plan").details["inputs"][0]["path"] == "homes.csv"
    assert told[-3:] == ["saved the plan as a.plan", "exported a.csv", "wrote the report a.html"]
    assert capsys.readouterr() == ("", "")
    with pytest.raises(ValueError, match=r"homes\.csv is an input"):
        solve("clinics.yaml", export=["homes.csv"])


def test_data_frames_are_as_good_as_files():
    pandas, geopandas = pytest.importorskip("pandas"), pytest.importorskip("geopandas")
    homes, lots = pandas.read_csv("homes.csv", dtype={"id": str}), geopandas.read_file("lots.geojson")
    meant = solve("clinics.yaml")
    assert str(solve("clinics.yaml", demand=homes, sites=lots.to_crs(3857))) == str(meant)
    assert str(solve("clinics.yaml", existing=pandas.Series(["Harbour"]))) == str(meant)
    for key, path in ("distances", "drive_times.csv"), ("graph", "roads.csv"):
        results = [solve("placement", agents=2, **{key: source}) for source in (path, pandas.read_csv(path))]
        assert results[0].score == results[1].score


def test_an_id_still_takes_a_frame_of_numbers_as_an_array():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"east": [0.0, 3.0], "north": [0.0, 4.0]})
    for options in {"demand": frame}, {"distances": pandas.DataFrame({"a": [0, 5], "b": [5, 0]})}:
        assert make_mdp("FacilityPlacement-v0", n_agents=1, **options).scene.distance.tolist() == [
            [0, 5],
            [5, 0],
        ]


def test_learning_goes_on_from_its_checkpoint():
    job = {"targets": np.array([(0.0, 0), (3, 3)]), "cell_size": 1, "agents": 2, "horizon": 6}
    whole = learn("coverage", episodes=12, **job)
    assert sorted(os.listdir()) == sorted(os.listdir(EXAMPLES / "data"))
    learn("coverage", episodes=5, checkpoint="a.checkpoint", **job)
    resumed = learn("coverage", episodes=12, checkpoint="a.checkpoint", resume=True, **job)
    assert np.array_equal(resumed.policy.actions, whole.policy.actions)
    with pytest.raises(ValueError, match="of another run: targets was data"):
        learn("coverage", checkpoint="a.checkpoint", resume=True, **job | {"targets": job["targets"] + 1e-9})


def test_a_copy_of_a_problem_keeps_every_field():
    mdp = make_mdp("MapExploration-v0", n_agents=3)
    mdp = mdp.replace(rules=Rules(ends=np.array([4, 5, 6])))
    assert mdp.subteam([2, 0]).rules.ends.tolist() == [6, 4]
    longer = mdp.replace(horizon=33)
    assert (longer.sizes.horizon, longer.scene, longer.rules.ends.tolist()) == (33, mdp.scene, [4, 5, 6])
    assert vars(longer).keys() == vars(mdp).keys()


def test_our_tasks_cannot_be_replaced():
    for task in Task("coverage", "", [], print), Task("mine", "", [], print, id="DroneCoverage-v0"):
        with pytest.raises(ValueError, match="taken by the task coverage"):
            register_task(task)


SCRIPT = """
import itertools, gymnasium, numpy as np, sensor_placement
from marls_agents import compare, load, solve
from marls_envs import make

result = solve("sensors", sites=np.random.default_rng(0).random((9, 2)), agents=3, noise=0.5, out="a.plan")
xy = result.mdp.scene.place_xy
distance = np.linalg.norm(xy[:, None] - xy, axis=2)
kernel = np.exp(-((4 * distance / distance.max()) ** 2) / 2)
best = max(
    np.linalg.slogdet(np.eye(3) + kernel[np.ix_(sites, sites)] / 0.5)[1] / 2
    for sites in itertools.combinations_with_replacement(range(9), 3)
)
assert 0.99 * best <= result.score.value <= best + 1e-9 <= result.score.bound + 2e-9
assert str(load("a.plan")) == str(result) and type(load("a.plan").mdp.reward).__name__ == "SiteInformation"
env = make("SensorPlacement-v0", agents=2, render_mode="rgb_array")
env.reset()
assert env.render().ndim == 3 and gymnasium.make("marls/SensorPlacement-v0").action_space.shape == (4,)
rows = compare(["gpo", "random"], {"mine": result.mdp}, seeds=1, workers=1).rows()
assert rows[0].value.centre > rows[1].value.centre
"""


@pytest.mark.slow
def test_a_task_of_ones_own_plans_saves_renders_and_compares():
    shutil.copy(EXAMPLES / "sensor_placement.py", ".")
    Path("job.yaml").write_text("task: sensors\nsites: homes.csv\ncorrelation_length: 2km\n")
    command = "-m marls_agents --import sensor_placement.py plan job.yaml --noise 0.2 --report a.html --json"
    done = subprocess.run([sys.executable, *command.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["task"] == "sensors" and "nats" in Path("a.html").read_text()
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
