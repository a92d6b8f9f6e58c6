import csv
import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from marls_agents import UCBGVI, evaluate, exact, gpo, load
from marls_agents.cli.main import main
from marls_agents.learners.curve import LearningCurve

TASK = "coverage --map room.txt --targets targets.csv --agents 2 --horizon 5 --radius 0.5 --starts 0,0"


@pytest.fixture(autouse=True)
def in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("room.txt").write_text("...\n.#.\n...\n")
    Path("targets.csv").write_text("x,y,weight\n2,0,3\n0,2,2\n")


def run(line, code=0):
    outcome = CliRunner().invoke(main, ["learn", *shlex.split(line)], catch_exceptions=False)
    assert outcome.exit_code == code, outcome.stderr
    return outcome


def assert_same_results(first, second):
    np.testing.assert_array_equal(load(f"{first}.plan").policy.actions, load(f"{second}.plan").policy.actions)
    assert Path(f"{first}.curve.csv").read_text() == Path(f"{second}.curve.csv").read_text()


def test_the_plan_the_curve_and_the_summary_agree():
    printed = json.loads(run(f"{TASK} --episodes 45 --regret --json").stdout)
    made = load("learned.plan")
    best = exact(made.mdp).value
    assert (made.method, printed["episodes"]) == ("ucb-gvi", 45)
    assert printed["value"] == made.value == pytest.approx(evaluate(made.mdp, made.policy).value)
    assert 0.95 * gpo(made.mdp).value < made.value <= best <= printed["upper_bound"] + 1e-9
    rows = list(csv.DictReader(Path("learned.curve.csv").read_text().splitlines()))
    learning = made.details["learning"]
    assert learning["gpo"] == gpo(made.mdp).value
    assert learning["episodes"] == [1, 2, 3, 5, 7, 10, 15, 20, 30, 45]
    assert [float(row["value"]) for row in rows if row["value"]] == learning["values"]
    regret = 45 * best - sum(float(row["played_value"]) for row in rows)
    assert [float(rows[-1]["regret_low"]), *printed["regret"]] == pytest.approx([regret] * 3)


def test_reports_exports_and_paper_mode():
    outcome = run(f"{TASK} --episodes 3 --mode paper --epsilon 2 --report r.html --export routes.csv")
    assert "After 3 episodes" in outcome.stdout
    assert UCBGVI.load("learned.checkpoint").settings["epsilon"] == 2
    assert "as it learned" in Path("r.html").read_text()
    assert Path("routes.csv").stat().st_size


def test_resuming_extends_a_run_even_without_its_inputs():
    run(f"{TASK} --episodes 40 --regret --out whole.plan")
    assert "from the beginning" in run(f"{TASK} --episodes 13 --regret --resume").stderr
    Path("targets.csv").write_text("x,y\n0,0\n")
    assert "targets.csv has changed" in run(f"{TASK} --episodes 21 --regret --resume").stderr
    Path("room.txt").unlink()
    Path("targets.csv").unlink()
    run(f"{TASK} --episodes 40 --regret --resume")
    assert_same_results("whole", "learned")


def test_ctrl_c_leaves_a_checkpoint_that_is_not_overwritten_by_mistake(monkeypatch):
    run(f"{TASK} --episodes 40 --out whole.plan")
    record = LearningCurve.__call__

    def interrupt_once(curve, learner):
        if learner.episodes == 15:
            signal.raise_signal(signal.SIGINT)
        record(curve, learner)

    monkeypatch.setattr(LearningCurve, "__call__", interrupt_once)
    assert "stopped at episode 15 of 40" in run(f"{TASK} --episodes 40", 130).stderr
    assert "add --resume" in run(f"{TASK} --episodes 40", 2).stderr
    run(f"{TASK} --resume")
    assert_same_results("whole", "learned")


@pytest.mark.slow
def test_a_kill_loses_nothing_but_time():
    script = "import marls_agents.learners.training as t; t.SECONDS_BETWEEN_CHECKPOINTS = 0\n"
    script += "import marls_agents.__main__"
    line = [sys.executable, "-c", script, "learn", *TASK.split(), "--episodes", "100000000"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not Path("learned.checkpoint").exists():
                time.sleep(0.01)
            time.sleep(0.2)
        finally:
            process.kill()
    goal = UCBGVI.load("learned.checkpoint").episodes + 50
    run(f"{TASK} --episodes {goal} --resume")
    run(f"{TASK} --episodes {goal} --out whole.plan")
    assert_same_results("whole", "learned")


def test_a_time_limit_gives_the_policy_so_far():
    assert json.loads(run(f"{TASK} --time-limit 0 --json").stdout)["episodes"] == 1
    assert json.loads(run(f"{TASK} --resume --json").stdout)["episodes"] == 300


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out missing/p.plan", "cannot write"),
        ("--curve targets.csv", "is an input"),
        ("--checkpoint learned.plan", "two outputs"),
        ("--agents 1..2", "one team size"),
        ("--episodes 0", "--episodes"),
        ("--epsilon 1", "no setting 'epsilon'"),
    ],
)
def test_bad_flags_fail_before_the_work(flags, cause):
    assert cause in run(f"{TASK} {flags}", 2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["room.txt", "targets.csv"]


def test_the_wrong_checkpoint_is_refused():
    run(f"{TASK} --episodes 5")
    assert "horizon was 5, and is now 4" in run(f"{TASK} --horizon 4 --resume", 2).stderr
    assert "raise --episodes" in run(f"{TASK} --episodes 4 --resume", 2).stderr
    path = Path("learned.checkpoint")
    learner = UCBGVI.load(path)
    learner.learn(1).save(path, learner.env.mdp)
    assert "not written by marls learn" in run(f"{TASK} --resume", 2).stderr
    path.write_bytes(path.read_bytes()[:-100])
    assert "truncated" in run(f"{TASK} --resume", 2).stderr
