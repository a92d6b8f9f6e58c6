"""Capacities, costs and today's sites, from files to outputs, on a street that can be solved by hand."""

import csv
import json
from pathlib import Path

import pytest
import shapely
from click.testing import CliRunner

from marls_agents import load, solve
from marls_agents.cli.main import main

STORED = Path(__file__).parents[1] / "storage" / "sites-1.plan"
STREET = "--demand homes.csv --sites lots.csv "


@pytest.fixture(autouse=True)
def street(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("homes.csv").write_text(
        "id,x,y,population,pupils\na,0.00,0,4,1\nb,1000,0,3,1\nc,2000,0,2,1\nd,10000,0,1,3\n"
    )
    Path("lots.csv").write_text(
        "id,x,y,seats,rent,street\nW,0,0,5,1000,<b>West\nM,2000,0,5,9000,Mid\nE,10000,0,5,3000,East\n"
    )


def marls(line, code=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def planned(flags):
    return json.loads(marls(f"plan placement --json {flags}").stdout)


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("flags", "objective", "sites"),
    [
        ("--agents 0 --existing M", 19_000, ""),
        ("--existing W,M,E --close 1", 7000, ""),
        ("--existing M --close 1 --agents 1", 17_000, "W"),
        ("--agents 2 --capacity seats", 13_000, "MW"),
        ("--agents 2 --capacity seats --split", 11_000, "MW"),
        ("--agents 2 --capacity 3 --load pupils", 7000, "EW"),
        ("--opening-cost rent", 11_000, "EW"),
        ("--opening-cost rent --budget 3500", 17_000, "W"),
        ("--agents 1 --objective center", 8000, "M"),
        ("--agents 1 --objective center --until 90%", 2000, "W"),
        ("--agents 1 --radius 9000", 19_000, "M"),
        ("--agents 2 --objective cover --radius 1000 --backup 2", 3, "MW"),
        ("--agents 1 --objective cover --radius 2000 --capacity 8", 7, "W"),
        ("--radius 2000 --until 100% --opening-cost rent", 4000, "EW"),
    ],
)
def test_each_question_has_its_answer_in_every_output(flags, objective, sites):
    made = planned(STREET + flags + " --out a.plan --report a.html --export a.csv")
    assert made["objective"] == pytest.approx(objective) and made["optimal"]
    assert "".join(sorted(made["sites"])) == sites
    assert json.loads(marls("show a.plan --json").stdout) == made
    assert "<b>West" not in Path("a.html").read_text()
    assert {row["id"] for row in rows("a.csv") if row["kind"] == "site"} == set(sites)
    marls("show a.plan --out a.png")


@pytest.mark.parametrize("flags", ["", "--capacity 99"])
def test_before_and_after(flags):
    made = planned(STREET + f"--existing W --agents 1 --export a.csv --report a.html {flags}")
    assert made["sites"] == ["E"] and (made["before"], made["objective"]) == (17_000, 7000)
    assert made["trips_before"] == {"mean": 1700, "p90": 2000, "worst": 10_000, "served": 10}
    assert made["trips"] == {"mean": 700, "p90": 2000, "worst": 2000, "served": 10}
    assert (made["loads_before"], made["loads"]) == ({"W": 10}, {"W": 9, "E": 1})
    assert (made["change"]["gaining"], made["change"]["most"]) == (1, ["d"])
    site, *_, far = rows("a.csv")
    assert (site["street"], far["pupils"], far["site_before"], far["site"]) == ("East", "3", "W", "E")
    assert not [name for name in far if name.startswith("input_")]
    assert "street: East" in Path("a.html").read_text()


def test_an_export_gives_the_existing_sites_of_the_next_plan():
    planned(STREET + "--existing M --close 1 --agents 1 --export a.csv")
    assert planned(STREET + "--existing a.csv --agents 0")["existing"] == ["W"]


def test_a_range_exports_its_curve():
    planned(STREET + "--existing W --agents 0..2 --export a.csv")
    curve = [(float(row["mean"]), float(row["worst"]), row["sites"]) for row in rows("a.csv.sizes.csv")]
    assert curve == [(1700, 10_000, ""), (700, 2000, "E"), (300, 1000, "M; E")]


def test_a_range_names_its_curve_and_still_gives_the_agents_files_as_a_row():
    said = marls(f"plan placement {STREET}--agents 1..2 --export a.csv").stderr
    assert "exported a.csv" in said and "a.csv.sizes.csv" in said and "a.csv to" not in said
    Path("room.yaml").write_text(
        "image: room.pgm\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.1\n"
    )
    Path("room.pgm").write_text("P2 9 9 255\n" + "254 " * 81)
    said = marls("plan exploration --map room.yaml --agents 2..3 --horizon 3 --export r.yaml").stderr
    assert "exported r.0.yaml to r.2.yaml" in said


def test_among_equal_covers_the_nearest_is_chosen():
    assert planned(STREET + "--agents 1 --objective cover --radius 2000")["sites"] == ["W"]
    flags = "--agents 1 --objective cover --radius 2000 --weights 1,1,5,1"
    assert planned(STREET + flags)["sites"] == ["M"]


def test_an_exported_layer_keeps_its_shapes_and_columns():
    tracts = [shapely.box(0, 0, 1000, 1000), shapely.box(5000, 0, 7000, 500)]
    lines = [f'T{at},00{at},{at + 1},"{shape.wkt}"' for at, shape in enumerate(tracts)]
    Path("tracts.csv").write_text("\n".join(["id,code,population,wkt", *lines]))
    planned("--demand tracts.csv --sites lots.csv --agents 1 --export a.geojson --report a.html")
    demand = json.loads(Path("a.geojson").read_text())["features"][1:]
    assert [each["properties"]["code"] for each in demand] == ["000", "001"]
    assert all(map(shapely.equals, (shapely.geometry.shape(each["geometry"]) for each in demand), tracts))


def test_the_columns_of_points_never_describe_other_sites():
    Path("table.csv").write_text("site,point,distance\nS,a,1\nS,b,2\nT,a,3\nT,b,1\n")
    Path("people.csv").write_text("id,population,ward\na,5,North\nb,1,South\n")
    planned("--distances table.csv --demand people.csv --agents 1 --export a.csv")
    assert [(row["id"], row["ward"]) for row in rows("a.csv")] == [("S", ""), ("a", "North"), ("b", "South")]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--agents 1 --capacity seats", "a load of 5, out of 10, does not fit"),
        ("--agents 1 --radius 2000", "a weight of 1, out of 10, has no site in range"),
        ("--agents 1 --capacity beds", "no column 'beds'"),
        ("--agents 1 --capacity street", "street"),
        ("--agents 0", "no site would be open"),
        ("--existing W --close 2", "cannot close 2 sites"),
        ("--objective center --opening-cost rent", "needs a --budget"),
        ("--opening-cost rent --budget 10", "budget"),
        ("--agents 2 --backup 2", "needs a radius"),
        ("--agents 2 --capacity 9 --horizon 3", "cannot relocate"),
    ],
)
def test_what_cannot_be_done_says_why(flags, cause):
    assert cause in marls(f"plan placement {STREET}{flags}", 2).stderr.splitlines()[-1]


def test_a_file_of_the_first_version_opens():
    summary = load(STORED).summary()
    assert (summary.sites, summary.closed, summary.opening_cost) == (["W"], ["E"], 1000)
    assert summary.shares == {"b": {"W": pytest.approx(1 / 3), "M": pytest.approx(2 / 3)}}
    assert "do not move" in marls(f"replan {STORED} --step 0", 2).stderr


@pytest.mark.parametrize("options", [{"capacity": 100}, {"objective": "center"}, {"opening_cost": 5}])
def test_a_generated_town_takes_these_options_too(options):
    result = solve("placement", agents=3, n_sites=16, n_points=20, **options)
    assert result.summary().optimal and len(result.sites) == 3
