"""The flags of every command, the keys of what `--json` prints, and the columns of tables."""

import csv
import json
import re
import tomllib
from pathlib import Path

import click
import pytest

from marls_agents import load, solve
from marls_agents.cli.main import main
from tests.released.pinning import Growing, Including

SMALL = "--agents 2 --horizon 3"
HOMES = "placement --demand homes.csv --sites lots.geojson"
OFFICE = "--map office.txt --starts '1,7;4,2' --radius 2"
FIELD = "coverage --area field.kml --no-fly masts.geojson --agents 2 --radius 60 --cell-size 80"
PLANS = {
    "coverage": f"coverage {SMALL}",
    "coverage by gpo": f"coverage {SMALL} --method gpo",
    "coverage of points": f"coverage --targets homes.csv --cell-size 500 --radius 900 {SMALL} --time-limit 9",
    "coverage of a graph": f"coverage --graph roads.csv {SMALL}",
    "coverage, team sizes": "coverage --agents 1..2 --horizon 3",
    "exploration": f"exploration {SMALL}",
    "exploration, team sizes": "exploration --agents 1..2 --horizon 3 --method gpo",
    "median": f"{HOMES} --agents 2",
    "median of a table": "placement --distances drive_times.csv --agents 1 --existing North",
    "median, team sizes": f"{HOMES} --agents 1..3",
    "cover": "clinics.yaml",
    "cover, team sizes": "clinics.yaml --agents 1..2",
    "relocation": f"placement {SMALL}",
    "relocation to cover": f"{HOMES} {SMALL} --objective cover --radius 1000",
    "relocation, team sizes": f"{HOMES} --agents 1..2 --horizon 3",
    # Since 621edb5.
    "rules": f"exploration {OFFICE} --horizon 6 --return-home --separation 2 --speed 2",
    "risk": f"coverage {SMALL} --return-home --slip 0.1 --risk 0.3",
    "until, fewest steps": "exploration --size 4 --agents 2 --until 100%",
    "until, fewest agents": "exploration --size 4 --horizon 8 --until 80%",
    "until, fewest sites": f"{HOMES} --radius 1500 --until 80%",
    "area": f"{FIELD} --horizon 5 --speed 10 --return-home",
    "area, team sizes": f"{FIELD} --horizon 4 --agents 1..3",
    "patrol of streets": f"coverage --graph streets.geojson --targets homes.csv --starts=-30,40 {SMALL}",
    "median on streets": f"{HOMES} --graph streets.geojson --travel time --agents 2",
    "median in a system": "placement --demand tracts.csv --crs EPSG:32625 --agents 2",
}
WITHOUT_COORDINATES = {"coverage of a graph", "median of a table"}
REPLANS = {"rules": "--lost 1", "area": "", "exploration": "", "until, fewest steps": "--until 100%"}
LEARNING = {
    "coverage": f"coverage {SMALL} --mode practical --exploration 2",
    "exploration": f"exploration {SMALL}",
    "relocation": f"{HOMES} {SMALL}",
    "regret": f"coverage --graph roads.csv {SMALL} --mode paper --epsilon 1 --regret",
    "unknown reward": f"coverage {SMALL} --reward unknown",
    "rules": f"exploration {SMALL} --return-home --separation 1",
}
KINDS = {bool: "truth", int: "number", float: "number", str: "text", list: "list", dict: "object"}


def keys(node, path=""):
    """Every path that leads to something, with its type, as in `team[].adds: number`."""
    found = {f"{path}: {KINDS.get(type(node), 'null')}"} if path else set()
    if isinstance(node, dict):
        found.update(*(keys(value, f"{path}.{key}".lstrip(".")) for key, value in node.items()))
    elif isinstance(node, list) and path != "notes":  # there may be nothing to note
        found.update(*(keys(value, f"{path}[]") for value in node))
    return Including(sorted(found))


def columns(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return Growing(next(csv.reader(stream)))


def test_the_entry_point_stays():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["scripts"]["marls"] == "marls_agents.cli.main:main"


@pytest.mark.parametrize("name", ["", "plan", "learn", "show", "compare", "suite", "replan", "demonstrate"])
def test_flags(name, pin, marls):
    context = click.Context(main, **main.context_settings)
    command = main.get_command(context, name) if name else main
    forms = Including()
    for each in command.get_params(click.Context(command, context)):
        if isinstance(each, click.Option):
            for flag in each.opts + each.secondary_opts:
                forms.append(flag if each.is_flag else f"{flag} X")
                forms += [f"{flag} X {flag} Y"] * each.multiple
    pin(f"flags of marls {name}".strip(), forms)
    assert "Usage:" in marls(f"{name} --help")


@pytest.mark.parametrize("case", PLANS)
def test_plan_and_show(case, pin, marls):
    geojson = "" if case in WITHOUT_COORDINATES else "--export out.geojson"
    printed = json.loads(marls(f"plan {PLANS[case]} --json --out out.plan --export out.csv {geojson}"))
    found = {"json": keys(printed), "csv": columns("out.csv")}
    if geojson:
        found["geojson"] = keys(json.loads(Path("out.geojson").read_text()))
    pin(f"plan {case}", found)
    assert set(keys(json.loads(marls("show out.plan --json")))) >= set(found["json"])


@pytest.mark.parametrize("case", REPLANS)
def test_replan(case, pin, marls):
    marls(f"plan {PLANS[case]} --out out.plan")
    printed = json.loads(marls(f"replan out.plan --step 1 {REPLANS[case]} --json --out rest.plan"))
    pin(f"replan {case}", {"json": keys(printed), "details": Including(sorted(load("rest.plan").details))})


def test_details_of_a_plan(pin):
    job = {"demand": "homes.csv", "sites": "lots.geojson"}
    by_size = solve("placement", agents="1..3", **job).details
    fewest = solve("placement", radius=1500, until=0.8, **job).details
    assert by_size["stopped"] == "optimal" and all(isinstance(note, str) for note in by_size["notes"])
    assert [row["agents"] for row in by_size["team_sizes"]] == [1, 2, 3]
    found = {"team_sizes": keys(by_size["team_sizes"]), "least_possible": fewest["least_possible"]}
    pin("details", found | {"keys": Including(sorted({*by_size, *fewest}))})


@pytest.mark.parametrize("case", LEARNING)
def test_learn_and_show(case, pin, marls):
    printed = json.loads(marls(f"learn {LEARNING[case]} --episodes 3 --json"))
    shown = json.loads(marls("show learned.plan --json"))
    pin(f"learn {case}", {"json": keys(printed), "show": keys(shown), "curve": columns("learned.curve.csv")})
    assert Path("learned.checkpoint").is_file()


def test_compare(pin, marls):
    line = "compare --methods gpo,ucb-gvi --tasks coverage-tiny,placement-tiny --seeds 2 --episodes 8"
    printed = json.loads(marls(f"{line} --workers 0 --json"))
    headings = marls(f"{line} --workers 0 --markdown").splitlines()[0]
    run = json.loads(min(Path("marls-runs/runs").glob("*.json")).read_text())
    found = {
        "json": keys(printed),
        "markdown": Growing(cell.strip() for cell in headings.strip("|").split("|")),
        "summary.csv": columns("marls-runs/summary.csv"),
        "curves.csv": columns("marls-runs/curves.csv"),
        "run": Including(run),
        "point of a run": Including(run["curve"][0]),
    }
    pin("compare", found)
    assert Path("marls-runs/curves.png").is_file()


@pytest.mark.parametrize(
    ("case", "task"),
    [
        ("rules", "exploration size=4 agents=2 horizon=4 return_home=true separation=1"),
        ("instances", "coverage agents=2 horizon=3 instances=0:2 score_on=2:4"),
    ],
)
def test_compare_on(case, task, pin, marls):
    printed = json.loads(marls(f"compare --methods gpo,random --task '{task}' --seeds 2 --workers 0 --json"))
    printed["references"] = list(printed["references"].values())  # they go by the task's label
    tables = {path.name: columns(path) for path in sorted(Path("marls-runs").glob("*.csv"))}
    pin(f"compare, {case}", {"json": keys(printed), **tables})


def test_demonstrate(pin, marls):
    printed = json.loads(marls(f"demonstrate coverage {SMALL} --instances 0..1 --workers 0 --json"))
    pin("demonstrate", keys(printed))


def test_compare_with_a_run_that_fails(pin, capsys, monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("failing_method.py").write_text("def fail(env, seed):\n    raise RuntimeError('no')\n")
    line = "compare --method failing_method:fail --task coverage-tiny --seeds 1 --workers 0 --json"
    with pytest.raises(SystemExit) as stopped:
        main.main(line.split())
    pin("compare, failing", {"status": stopped.value.code, "json": keys(json.loads(capsys.readouterr().out))})


def test_suite(pin, marls):
    headings = marls("suite coverage-tiny").splitlines()[1]
    found = {"json": keys(json.loads(marls("suite coverage-tiny --json")))}
    pin("suite", found | {"table": Growing(re.split(r"\s{2,}", headings.strip()))})


def test_suite_of_unseen_instances(pin, marls):
    pin("suite-v2", keys(json.loads(marls("suite coverage-small-unseen --json"))))
