"""`marls simulate`, and planning and comparing where something is hidden."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from PIL import Image

from marls_agents import HiddenResult, compare, load, simulate, solve
from marls_agents.cli.main import main
from marls_envs import make_mdp
from marls_envs.worlds.layouts import LAYOUTS

SMALL = "--size", "10", "--horizon", "10", "--episodes", "4", "--time-limit", "3"


def marls(*words, code=0):
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.mark.parametrize("task", [["mapping"], ["tracking"], ["tracking", "--cumulative"]])
def test_every_output_of_a_simulation(task, tmp_path):
    files = (
        "--out",
        tmp_path / "run.plan",
        "--report",
        tmp_path / "run.html",
        "--export",
        tmp_path / "run.csv",
    )
    made = json.loads(marls("simulate", *task, *SMALL, "--json", *files).stdout)
    assert made["method"] == "receding" and made["episodes"] == 4 and not made["optimal"]
    assert 0 < made["value"] <= made["upper_bound"] and made["stderr"] > 0 and made["revealed"] > 0
    assert json.loads(marls("show", tmp_path / "run.plan", "--json").stdout) == made
    assert "no controller can" in (tmp_path / "run.html").read_text()
    assert len(list(csv.DictReader((tmp_path / "run.csv").open()))) == 4 * 10
    marls("show", tmp_path / "run.plan", "--out", tmp_path / "run.png", "--report", tmp_path / "again.html")


def test_the_animation_has_the_belief_beside_the_truth(tmp_path):
    marls("simulate", "mapping", *SMALL, "--out", tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as picture:
        assert picture.n_frames == 10 and picture.width > 1.7 * picture.height


def test_flags_keywords_and_a_scenario_file_agree(tmp_path):
    options = {"size": 10, "horizon": 9, "method": "coordinated", "episodes": 3, "communication": 4}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump({"task": "mapping", **options}))
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    expected = simulate("mapping", **options).summary().to_dict()
    assert json.loads(marls("simulate", "mapping", *flags, "--json").stdout) == expected
    assert json.loads(marls("simulate", tmp_path / "job.yaml", "--json").stdout) == expected


def test_a_corridor_takes_the_steps_that_counting_gives():
    options = {"map": "." * 12 + "\n", "starts": (0, 0), "agents": 1, "radius": 2, "episodes": 2}
    timed, there, back = (
        simulate("mapping", **options, **more).summary()
        for more in ({"horizon": 4}, {"until": 1}, {"until": 1, "return_home": True})
    )
    assert timed.value * timed.scale == pytest.approx(6) == timed.upper_bound * timed.scale
    assert (there.horizon, there.least_possible, back.horizon, back.least_possible) == (10, 10, 19, 19)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate coverage", "nothing is hidden"),
        ("simulate mapping --method peak", "no method 'peak'"),
        ("simulate mapping --method nearest", "must be one of"),
        ("simulate mapping --episodes 0", "at least 1"),
        ("simulate mapping --agents 1..3", "one team size"),
        ("simulate tracking --until 90%", "not for hidden targets"),
        ("plan coverage --method frontier", "is a controller"),
        ("plan mapping", "half-made"),
        ("plan tracking --cumulative --slip 0.1", "without slips"),
        ("compare --methods frontier --tasks coverage-small", "tasks that hide walls"),
    ],
)
def test_bad_input_is_named(words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in marls(*words.split(), code=2).stderr


def ros_map(folder, free, known):
    """Of pixels of 0.5 m."""
    Image.fromarray(np.where(known, np.where(free, 254, 0), 205).astype(np.uint8)).save(folder / "map.pgm")
    keys = "image: map.pgm\nresolution: 0.5\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\n"
    (folder / "map.yaml").write_text(keys + "free_thresh: 0.196\n")
    return folder / "map.yaml"


def test_robots_that_follow_their_nav2_goals_stay_on_mapped_floor_and_finish_the_map(tmp_path):
    free = LAYOUTS["offices"](18, np.random.default_rng(1))
    truth = make_mdp("mapping", map=free, radius=3)
    views, known, cells = truth.stencil.table(truth.flags, 0), np.zeros(free.size, bool), truth.starts[:2]

    def sense(cell):
        seen = views[cell][views[cell] >= 0]
        beside = (seen[:, None] + [-19, -18, -17, -1, 1, 17, 18, 19]).clip(0, free.size - 1)
        known[seen] = known[beside[~free.flat[beside]]] = True

    sense(cells[0])
    for _ in range(25):
        starts = [(0.5 * (cell % 18) + 0.25, 0.5 * (17 - cell // 18) + 0.25) for cell in cells]
        options = {"map": ros_map(tmp_path, free, known.reshape(18, 18)), "starts": starts, "radius": 1.5}
        made = solve("mapping", cell_size=0.5, time_limit=0.1, export=tmp_path / "goals.yaml", **options)
        routes = [int(row["x"] / 0.5) + 18 * (17 - int(row["y"] / 0.5)) for row in made.routes]
        assert known[routes].all() and free.flat[routes].all()
        for agent, member in enumerate(made.summary().team):
            *_, last = yaml.safe_load((tmp_path / f"goals.{agent}.yaml").read_text())["waypoints"].values()
            assert last["pose"][:2] == pytest.approx(member.goal)
        cells = np.reshape(routes, (2, -1))[:, -1]
        list(map(sense, routes))
        if known[free.ravel()].all():
            return
    pytest.fail("the map was not finished")


def test_a_search_leads_a_drifting_target_and_beats_the_simple_rules(tmp_path):
    prior = np.zeros((15, 30))
    prior[5:10, 2:7] = 1
    options = {"prior": prior, "map": prior >= 0, "starts": (25, 7), "agents": 2, "radius": 1, "horizon": 25}
    made = solve(
        "tracking", cumulative=True, drift=(0.5, 0), time_limit=1, out=tmp_path / "s.plan", **options
    )
    assert made.rivals().rivals[0].amount < made.value <= made.upper_bound <= 1 + 1e-9
    assert made.value > 0.55 and min(row["x"] for row in made.routes) > 7
    assert isinstance(again := load(tmp_path / "s.plan"), HiddenResult) and str(again) == str(made)


def test_a_file_of_the_first_version_opens():
    summary = load(Path(__file__).parents[1] / "storage" / "hidden-1.plan").summary()
    assert (summary.task, summary.episodes, summary.horizon, summary.scale) == ("tracking", 5, 6, 4)
    assert 0 < summary.value < summary.upper_bound


def test_a_comparison_pairs_each_method_with_its_tasks_and_is_found_again(tmp_path):
    tasks = {
        "map": "mapping size=8 horizon=6",
        "track": "tracking size=6 horizon=4 instances=5:9 score_on=0:2",
    }
    methods = ["receding", "frontier", "gpo", "random"]
    made = compare(methods, tasks, seeds=1, folder=tmp_path, workers=0)
    assert not made.failures and made.methods_on("map") == ["receding", "frontier", "random"]
    shares = {(row.task, row.method): row.share_of_bound.centre for row in made.rows()}
    assert shares["map", "random"] < shares["map", "receding"] <= 1
    assert shares["track", "random"] < shares["track", "receding"] <= 1
    assert compare(methods, tasks, seeds=1, folder=tmp_path, workers=0).done == 0
    tasks["map"] += " communication=none"
    assert compare(methods, tasks, seeds=1, folder=tmp_path, workers=0).done == 4
