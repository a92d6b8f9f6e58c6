import itertools
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from marls_agents import evaluate, load, plan
from marls_agents.cli.main import main
from marls_agents.search import cores
from marls_agents.search.clock import Clock
from marls_envs.inputs import read_graph

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(main, ["plan", *shlex.split(line)], catch_exceptions=False)


def result_of(line):
    outcome = run(line + " --json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from marls_agents.cli.main import main\n"
        "for line in ['--help'], ['plan', '--help'], ['plan', 'coverage', '-h']:\n"
        "    main(line, standalone_mode=False)\n"
        "print({'numba', 'scipy', 'tqdm'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "--cell-size" in printed
    assert printed.endswith("set()\n")


def test_a_saved_plan_earns_what_was_printed():
    result = result_of("patrol.yaml --horizon 12 --radius 9 --time-limit 0.2 --out patrol.plan")
    sizes = [result[key] for key in ("agents", "horizon", "states", "items", "total_weight")]
    assert sizes == [3, 12, Path("office.txt").read_text().count("."), 10, 32]
    saved = load("patrol.plan")
    assert evaluate(saved.mdp, saved.policy).value == pytest.approx(result["value"])
    assert sum(member["adds"] for member in result["team"]) == pytest.approx(32 * result["value"])
    assert plan(saved.mdp, seed=1).value <= result["upper_bound"] < 12


def test_flags_and_a_file_give_the_same_plan():
    flags = "placement --demand homes.csv --sites lots.geojson --existing Harbour --agents 3"
    assert result_of(flags + " --objective cover --radius 1000") == result_of("clinics.yaml")


def test_the_text_is_in_the_users_units():
    Path("line.txt").write_text(".....\n")
    outcome = run("exploration --map line.txt --starts 0,0 --horizon 3 --radius 1 --slip 0 --method gpo")
    lines = [" ".join(line.split()) for line in outcome.stdout.splitlines()]
    assert "cells seen 4 80.0% of the total is seen" in lines
    assert lines[-4:-2] == ["agent start adds moves turns", "0 0, 0 4 2 0"]
    assert lines[-1] == "The routes are 2 cells long in all, with 0 turns."
    assert "note: assumed a detection chance of 1 (--detection)" in outcome.stderr


def test_the_median_objective_and_its_bound_are_distances():
    distances = read_graph("roads.csv").distances()
    sizes = result_of("placement --graph roads.csv --agents 1..3")["team_sizes"]
    assert [size["agents"] for size in sizes] == [1, 2, 3]
    for size in sizes:
        teams = itertools.combinations(range(10), size["agents"])
        best = min(distances[list(team)].min(axis=0).sum() for team in teams)
        chosen = [read_graph("roads.csv").nodes.index(site) for site in size["sites"]]
        assert (
            size["objective_bound"] - 1e-9 <= best <= size["objective"] == distances[chosen].min(axis=0).sum()
        )
        assert size["certified"] == pytest.approx(size["objective_bound"] / size["objective"])


def test_what_existing_facilities_serve_is_not_credited_to_an_agent():
    result = result_of("placement --distances drive_times.csv --existing North --agents 1")
    assert (result["sites"], result["objective"], result["total_weight"]) == (["South"], 2490, 550)
    assert result["team"][0]["adds"] == 5690 - 2490


def test_facilities_follow_demand_that_moves():
    Path("d.csv").write_text("id,x,y,step,weight\nwest,0,0,0,2\neast,5,0,1,3\nwest,0,0,1,1\n")
    result = result_of("placement --demand d.csv --starts west")
    assert (result["sites"], result["objective"]) == (["east"], pytest.approx(5))


@pytest.mark.parametrize(
    "line",
    [
        "coverage --horizon 5 --agents 1..2",
        "coverage --graph roads.csv --horizon 6 --cumulative",
        "coverage --targets homes.csv --starts=-30,40 --cell-size 1000 --horizon 8 --radius 3000",
        "exploration --map office.yaml --horizon 5 --per-step --wind up",
        "exploration --map office.txt --horizon 5 --footprint '0,0;1,0'",
        "placement --horizon 3",
        "placement --distances drive_times.csv --objective cover --radius 5 --agents 1..2",
    ],
)
def test_each_kind_of_problem_prints_a_certificate(line):
    outcome = run(line + " --method gpo")
    assert outcome.exit_code == 0, outcome.stderr
    certified = next(row for row in outcome.stdout.splitlines() if row.startswith("certified"))
    assert float(certified.split()[1].rstrip("%")) == pytest.approx(
        100 * result_of(line + " --method gpo")["certified"], abs=0.1
    )


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("coverge", "did you mean 'coverage'"),
        ("gone.yaml", "gone.yaml: cannot read it"),
        ("coverage --map gone.map", "gone.map: cannot read it"),
        ("coverage --map .", "this is a folder"),
        ("coverage --horizon 1000000000", "the limit is 100,000: lower --horizon"),
        ("coverage --map office.yaml --horizon 100000 --agents 10000", "GB"),
        ("coverage --agents 0", "agents must be at least 1"),
        ("coverage --agents few", "a range such as 1..12"),
        ("coverage --slip nan", "slip must be a number from 0 to 1"),
        ("coverage --seed -1", "seed must be at least 0"),
        ("coverage --time-limit -1", "time_limit must be a number of 0 or more"),
        ("coverage --map office.txt --starts 0,0", "(0, 0) is in a wall"),
        ("coverage --map office.txt --starts 1,2,3", "starts must be x,y pairs"),
        ("coverage --targets homes.csv --columns weight=populaton", "did you mean 'population'"),
        ("coverage --map office.txt --targets exhibits.csv --horizon 1", "no agent can get within range"),
        ("exploration --targets homes.csv", "--targets is for coverage"),
        ("placement --demand homes.csv", "say how many facilities"),
        ("placement --demand homes.csv --agents 2 --radius 5", "has no site in range"),
        ("placement --demand homes.csv --agents 2 --objective cover", "needs a radius"),
        ("placement --graph roads.csv --agents 11", "cannot place 11 facilities"),
        ("placement --graph roads.csv --agents 1 --existing Mil", "did you mean 'Mill'"),
        ("placement --graph roads.csv --starts Mill", "give a --horizon above 1"),
        ("patrol.yaml --out nowhere/a.plan", "cannot write nowhere/a.plan"),
        ("patrol.yaml --out patrol.yaml", "patrol.yaml is an input"),
        ("exploration --map office.yaml --out office.png", "office.png is an input"),
    ],
)
def test_bad_input_exits_2_with_the_cause(line, complaint):
    outcome = run(line)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert complaint in outcome.stderr.splitlines()[-1]


def test_islands_need_a_facility_each():
    Path("islands.csv").write_text("from,to,length\na,b,1\nc,d,2\n")
    outcome = run("placement --graph islands.csv --agents 1 --out a.plan")
    assert (outcome.exit_code, outcome.stdout, Path("a.plan").exists()) == (2, "", False)
    assert "no plan can serve all the demand with 1 agent" in outcome.stderr
    sizes = result_of("placement --graph islands.csv --agents 1..2")["team_sizes"]
    assert [size["objective"] for size in sizes] == [None, 3]


def test_ids_cannot_steer_the_terminal_and_warnings_are_plain_lines():
    Path("d.csv").write_text("id,x,y\n\x1b[2Jwiped,0,0\nlost,,\n")
    outcome = run("placement --demand d.csv --agents 1")
    assert "\\x1b[2Jwiped" in outcome.stdout and "\x1b" not in outcome.output
    assert "warning: d.csv: left out 1 row without coordinates, on line 3\n" in outcome.stderr
    assert result_of("placement --demand d.csv --agents 1")["sites"] == ["\x1b[2Jwiped"]


def test_public_demand_and_sites_share_their_columns(data):
    files = f"--demand '{data}/points/snow_deaths.csv' --sites '{data}/points/snow_pumps.csv'"
    result = result_of(f"placement {files} --agents 1 --columns 'lat=X coordinate,lon=Y coordinate'")
    assert (result["sites"], result["total_weight"]) == (["Broad St."], 490)
    assert np.isclose(result["objective"] / 490, 120, rtol=0.15)


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_is_the_number_of_threads(monkeypatch, workers):
    seen, start = [], Clock.allows
    monkeypatch.setattr(Clock, "allows", lambda *given: seen.append(cores.threads()) or start(*given))
    result_of(f"coverage --horizon 4 --workers {workers}")
    assert set(seen) == {workers}
