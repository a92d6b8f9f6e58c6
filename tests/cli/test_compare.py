import csv
import json
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

from marls_agents.cli.main import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
QUICK = "--tasks", "coverage-tiny", "--seeds", "2", "--episodes", "5", "--workers", "0"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def marls(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def read_csv(name):
    with open(Path("marls-runs", name), encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_it_prints_the_table_and_writes_every_output():
    arguments = "compare", "--methods", "gpo,ucb-gvi", *QUICK, "--tasks", "placement-tiny"
    done = marls(*arguments, "--report", "page.html")
    assert done.exit_code == 0
    assert all(word in done.stdout for word in ("to 95% of GPO", "oracle", "model", "all tasks"))
    assert len(read_csv("curves.csv")) == 2 * 2 * (1 + 5)
    assert Image.open("marls-runs/curves.png").width > 500
    assert "ucb-gvi" in Path("page.html").read_text()
    again = json.loads(marls(*arguments, "--json").stdout)
    assert (again["done"], again["reused"]) == (0, 8)
    stored = [float(row["share_of_bound"]) for row in read_csv("summary.csv")]
    assert [row["share_of_bound"] for row in again["rows"]] == stored
    assert len(marls(*arguments, "--markdown").stdout.splitlines()) == 2 + 6


@pytest.mark.slow
def test_the_example_file_runs_and_flags_override_it():
    done = marls(
        "compare", EXAMPLES / "compare.yaml", "--seeds", 1, "--episodes", 3, "--workers", 0, "--json"
    )
    rows = {row["method"]: row for row in json.loads(done.stdout)["rows"] if row["task"] == "windy"}
    assert [rows["ucb-gvi"][key] for key in ("runs", "episodes")] == [1, 3]
    assert rows["ucb-gvi as printed"]["episodes"] == 50


def test_the_example_method_is_found_in_the_working_folder_and_learns():
    shutil.copy(EXAMPLES / "q_learning.py", ".")
    done = marls(
        "compare",
        "--method",
        "q_learning:QLearning rate=0.3",
        "--method",
        "random",
        *QUICK,
        "--episodes",
        300,
        "--json",
    )
    learned, chance = json.loads(done.stdout)["rows"]
    assert (learned["method"], learned["given"]) == ("q_learning:QLearning rate=0.3", "samples")
    assert learned["value"] > 1.5 * chance["value"]


def test_files_are_found_beside_the_yaml_that_names_them():
    Path("study").mkdir()
    Path("study/room.txt").write_text("....\n.#..\n....\n")
    Path("study/patrol.yaml").write_text("task: exploration\nmap: room.txt\nagents: 1\nhorizon: 2\n")
    tasks = "[patrol.yaml, {task: MapExploration-v0, name: 007, map: room.txt, n_agents: 1, horizon: 2}]"
    Path("study/all.yaml").write_text(f"tasks: {tasks}\nmethods: [gpo]\nseeds: [3]\n")
    done = marls("compare", "study/all.yaml", "--workers", 0, "--json")
    assert list(json.loads(done.stdout)["references"]) == ["patrol", "007"]
    assert "is an input" in marls("compare", "study/all.yaml", "--report", "study/room.txt").stderr


def test_a_file_imports_nothing_without_leave():
    Path("loud_method.py").write_text(
        "open('imported', 'w').close()\n"
        "def build(env, seed):\n    print('chatter')\n    raise KeyError(seed)\n"
    )
    Path("study.yaml").write_text("methods:\n  - gpo\n  - loud_method:build\n")
    refused = marls("compare", "study.yaml", *QUICK)
    assert refused.exit_code == 2
    assert "line 3" in refused.stderr and "--allow-import loud_method" in refused.stderr
    assert not Path("imported").exists()

    allowed = marls("compare", "study.yaml", *QUICK, "--allow-import", "loud_method", "--json")
    result = json.loads(allowed.stdout)
    assert allowed.exit_code == 1
    assert [failure["cause"] for failure in result["failures"]] == ["KeyError: 0", "KeyError: 1"]
    assert [row["method"] for row in result["rows"]] == ["gpo"]
    assert marls("compare", "--method", "loud_method:build", *QUICK, "--report", "empty.html").exit_code == 1


def test_labels_stay_text():
    assert marls("compare", "--method", r"random 'name==1+$\x$ ż'", *QUICK).exit_code == 0
    assert read_csv("summary.csv")[0]["method"] == read_csv("curves.csv")[0]["method"] == r"'=1+$\x$ ż"


@pytest.mark.parametrize(("method", "module"), [("ippo", "stable_baselines3"), ("qmix", "torchrl")])
def test_asking_for_a_deep_baseline_without_the_extra_names_the_command(monkeypatch, method, module):
    monkeypatch.setitem(sys.modules, module, None)
    done = marls("compare", "--methods", f"gpo,{method}", *QUICK)
    assert (done.exit_code, "pip install 'marls[baselines]'" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--method", "ipo"], "did you mean 'ippo'"),
        (["--method", "gpo,gpo"], "two methods"),
        (["--method", "gpo fast"], "option=value"),
        (["--method", "gpo speed=3"], "speed"),
        (["--method", "gpo seed=3"], "seed"),
        (["--method", "ucb-gvi mode=magic"], "mode"),
        (["--method", "ucb-gvi episodes=many"], "whole number"),
        (["--method", "no_such_module:Thing"], "cannot import"),
        (["--task", "coverage-smal"], "did you mean 'coverage-small'"),
        (["--task", "coverage-small horizon=3"], "takes no options"),
        (["--task", "DroneCoverage-v0 agnets=3"], "did you mean 'agents'"),
        (["--task", "DroneCoverage-v0 seed=x"], "seed"),
        (["--task", "coverage instances=test"], "train on the test set"),
        (["--task", "coverage-small-unseen", "--method", "ucb-gvi"], "learns one fixed problem"),
        (["--json", "--overview"], "not both"),
        (["--seeds", "0"], "at least 1"),
        (["--workers", "-1"], "at least 0"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:8786"], "not both"),
        (["--redo", "nobody"], "cannot redo"),
        (["--report", "no/such/folder.html"], "cannot write"),
        (["missing.yaml"], "missing.yaml"),
    ],
)
def test_bad_input_exits_2_before_any_run(arguments, cause):
    done = marls("compare", *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
    assert not list(Path().glob("marls-runs/runs/*"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("version: 2\nnews: 1", "version 1"), ("seed: 3", "'seeds'"), ("methods: [{name: x}]", "`method:`")],
)
def test_bad_files_exit_2(text, cause):
    Path("study.yaml").write_text(text)
    done = marls("compare", "study.yaml")
    assert (done.exit_code, cause in done.stderr) == (2, True)


def test_the_suite_is_listed_and_recomputed():
    stored = json.loads(marls("suite", "--json").stdout)["problems"]
    assert len(stored) == 12
    done = marls("suite", "coverage-tiny", "--recompute", "--time-limit", 0, "--out", "values.json")
    assert "joint optimum" in done.stdout
    found = json.loads(Path("values.json").read_text())["problems"]["coverage-tiny"]
    assert found["upper_bound"] == pytest.approx(stored["coverage-tiny"]["upper_bound"])
    assert marls("suite", "coverage").exit_code == 2


def test_the_suite_of_unseen_instances_is_listed_when_asked_for():
    listed = json.loads(marls("suite", "suite-v2", "--json").stdout)
    assert (listed["suite"], [len(each["instances"]) for each in listed["problems"].values()]) == (
        "suite-v2",
        [100] * 6,
    )
    assert "least certified" in marls("suite", "placement-small-unseen").stdout
    assert "one at a time" in marls("suite", "suite-v2", "coverage-tiny").stderr


def test_the_usual_methods_run_on_unseen_instances_and_the_overview_has_a_column_for_them():
    task = "coverage size=4 agents=2 horizon=2 instances=train score_on=1000:1002 name=new"
    done = marls("compare", "--task", task, "--workers", 0, "--overview", "--markdown")
    firsts = [line.split(" | ")[0][2:] for line in done.stdout.splitlines()]
    assert (done.exit_code, firsts) == (0, ["method", "---", "plan", "gpo", "greedy", "alone", "random"])
    assert done.stdout.startswith("| method | given | new |")
    assert len(read_csv("instances.csv")) == 5 * 2
