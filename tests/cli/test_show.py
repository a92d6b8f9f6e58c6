import hashlib
import html
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

from marls_agents import load
from marls_agents.cli.main import main
from tests.render.scenes import planned

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"

WITHOUT_PROBLEM = Path(__file__).parents[1] / "released" / "stored" / "code.plan"


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "data")
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    outcome = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.stderr
    return outcome


@pytest.mark.parametrize("scenario", ["patrol.yaml --horizon 26 --method gpo", "clinics.yaml --agents 1..3"])
def test_show_repeats_the_summary_report_and_exports_once_the_inputs_are_gone(scenario):
    files = "--report {0}.html --export {0}.csv --export {0}.geojson --json"
    first = run(f"plan data/{scenario} --out a.plan {files.format('a')}")
    shutil.rmtree("data")
    second = run(f"show a.plan {files.format('b')} --out b.png")
    assert json.loads(second.stdout) == json.loads(first.stdout)
    for suffix in "html", "csv", "geojson":
        assert Path(f"b.{suffix}").read_bytes() == Path(f"a.{suffix}").read_bytes()
    assert ("only the likeliest path" in second.stderr) == ("patrol" in scenario)
    with Image.open("b.png") as picture:
        assert max(picture.size) >= 640


def test_alone_it_prints_the_summary_and_draws_without_overwriting():
    printed = run("plan coverage --horizon 3 --out a.plan").stdout
    Path("a.gif").write_text("mine")
    assert run("show a.plan --size 320").stdout == printed
    assert Path("a.gif").read_text() == "mine"
    with Image.open("a-2.gif") as picture:
        assert picture.n_frames > 3 and picture.width == 320


def test_a_seed_repeats_a_random_run():
    run("plan coverage --horizon 6 --slip 0.5 --method gpo --out a.plan")
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        run(f"show a.plan --seed {seed} --out {name}.png")
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes() != Path("c.png").read_bytes()


def test_the_command_in_a_report_reproduces_the_plan():
    name = "it's $(here) <b>.txt"
    shutil.copy("data/office.txt", name)
    flags = "--agents 2 --horizon 5 --radius 1.5 --per-step --seed 3 --out a.plan --report a.html"
    run(f"plan exploration --map {shlex.quote(name)} {flags}")
    first, page = load("a.plan"), Path("a.html").read_text(encoding="utf-8")
    assert first.details["seed"] == 3
    assert first.details["inputs"] == [
        {"path": name, "sha256": hashlib.sha256(Path(name).read_bytes()).hexdigest()}
    ]
    command = html.unescape(re.search('<pre id="command">(.*)</pre>', page)[1])
    assert sorted(shlex.split(command)) == sorted(
        ["marls", "plan", "exploration", "--map", name, *flags.split()]
    )
    Path("a.plan").unlink()
    run(command.removeprefix("marls "))
    assert (load("a.plan").policy.actions == first.policy.actions).all()


def test_learn_reports_its_curve():
    run("learn coverage --horizon 4 --agents 2 --episodes 5 --report a.html")
    data = re.search('type="application/json">(.*?)</script>', Path("a.html").read_text(encoding="utf-8"))[1]
    episodes, value, *_ = json.loads(data)["charts"]["learning"]["lines"][0]["points"][-1]
    assert (episodes, value) == (5, pytest.approx(load("learned.plan").value * 60))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--report a.pdf", "must end in .html"),
        ("--export a.xlsx", "must end in .csv or .geojson"),
        ("--report nowhere/a.html", "cannot write"),
        ("--export data/drive_times.csv", "is an input"),
        ("--export a.csv --export a.csv", "two outputs"),
        ("--export a.geojson", "no coordinates"),
        ("--export a.waypoints", "no coordinates"),
        ("--altitude high", "--altitude must be a number above 0"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(flags, cause):
    outcome = run(f"plan placement --distances data/drive_times.csv --agents 2 --out a.plan {flags}", code=2)
    assert cause in outcome.stderr
    assert [path.name for path in Path().iterdir()] == ["data"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.plan", "missing.plan"),
        ("data/homes.csv", "homes.csv"),
        ("a.plan --out a.mp4", "must end in .gif or .png"),
        ("a.plan --out a.png --step 6", "the steps are 0 to 5"),
        ("code.plan --out a.png", "its reward is Python code"),
    ],
)
def test_show_names_what_is_wrong(line, cause):
    planned("moving targets").save("a.plan")
    shutil.copy(WITHOUT_PROBLEM, "code.plan")
    assert cause in run(f"show {line}", code=2).stderr


def test_a_plan_without_its_problem_still_has_a_summary():
    shutil.copy(WITHOUT_PROBLEM, "code.plan")
    assert "expected reward" in run("show code.plan").stdout
