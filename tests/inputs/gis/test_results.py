"""Results in the input's system, GeoPackages that a GIS reads back, and sites that a column marks."""

import csv
import json
import shutil
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import shapely

from marls_agents import export, load, solve
from marls_envs.inputs import InputError, InputWarning
from tests.inputs.gis.town import FEET, LONLAT, MERCATOR, NAD27, NAMES, PEOPLE, UTM, frame, metres, problem

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")
OWN_SYSTEM = "+proj=tmerc +lon_0=-111.7 +lat_0=33 +datum=WGS84 +units=us-ft"


def layers(name):
    geopandas = pytest.importorskip("geopandas")
    return {layer: geopandas.read_file(name, layer=layer) for layer in geopandas.list_layers(name).name}


@pytest.mark.parametrize("code", [4326, FEET, MERCATOR, NAD27, OWN_SYSTEM])
def test_a_placement_goes_back_in_the_inputs_system(code):
    homes = frame(existing=[False, False, False, True, False]).to_crs(code)
    homes.to_file("homes.gpkg")
    solve("placement", demand="homes.gpkg", agents=1, columns="existing=existing").save("a.plan")
    plan = load("a.plan")
    export(plan, "a.gpkg")
    found = layers("a.gpkg")
    assert list(found) == ["sites", "demand", "assignments"]
    assert all(layer.crs.equals(homes.crs) for layer in found.values())
    sites, demand, lines = found.values()
    near = 1e-7 if homes.crs.is_geographic else 2e-3
    assert (demand.id.tolist(), demand.weight.tolist()) == (NAMES, PEOPLE)
    assert abs(demand.get_coordinates() - homes.get_coordinates()).max(axis=None) < near
    distances = metres(LONLAT, LONLAT)
    best = int((np.minimum(distances, distances[3]) @ PEOPLE).argmin())
    assert sites[["kind", "id"]].values.tolist() == [["site", NAMES[best]], ["existing", NAMES[3]]]
    assert sites.served.sum() == sum(PEOPLE) and sites.agent.isna().tolist() == [False, True]
    assert lines["distance"].tolist() == pytest.approx(distances[[best, 3]].min(axis=0), abs=0.1)
    ends = shapely.get_point(lines.geometry.array.to_numpy(), -1)
    assert list(ends) == sites.set_index("id").geometry[lines.site].tolist()
    if code != 4326:
        row = plan.sites[0]
        assert [row["x"], row["y"]] == pytest.approx(homes.geometry[best].coords[0], abs=near)


def test_every_export_of_a_projected_job_can_be_read_again():
    names = ["a.csv", "a.geojson", "a.gpkg"]
    plan = solve("placement", demand=frame().to_crs(FEET), agents=2, export=names)
    chosen = sorted(NAMES.index(row["id"]) for row in plan.sites)
    for name in "a.csv", "a.geojson", "a.gpkg:sites":
        scene = problem(demand=frame().to_crs(FEET), existing=name).mdp.scene
        assert (list(scene.existing), len(scene.place_ids)) == (chosen, 5)
    with open("a.csv", encoding="utf-8-sig") as stream:
        row = list(csv.DictReader(stream))[2]
    point = json.loads(Path("a.geojson").read_text(encoding="utf-8"))["features"][2]["geometry"]
    assert (
        point["coordinates"] == [float(row["lon"]), float(row["lat"])] == pytest.approx(LONLAT[0], abs=1e-8)
    )
    assert (float(row["x"]), float(row["y"])) == pytest.approx(
        frame().to_crs(FEET).geometry[0].coords[0], abs=1e-3
    )


def test_routes_go_back_in_the_areas_system():
    field = shapely.box(420_000, 3_700_000, 420_300, 3_700_200)
    plan = solve(
        "coverage", area=frame([field], UTM), agents=2, radius=50, horizon=9, method="gpo", export="a.gpkg"
    )
    waypoints, routes = layers("a.gpkg").values()
    assert routes.crs == UTM and routes.agent.tolist() == [0, 1] and routes.within(field.buffer(60)).all()
    for agent, route in enumerate(routes.to_crs(4326).geometry):
        own = [(row["lon"], row["lat"]) for row in plan.routes if row["agent"] == agent]
        assert abs(shapely.get_coordinates(route) - own).max() < 2e-8
    assert len(waypoints) == 18


def test_plain_coordinates_get_no_system_and_a_new_export_replaces_all_layers():
    pytest.importorskip("geopandas")
    solve("placement", demand=frame(), agents=1, export="a.gpkg")
    solve("coverage", size=5, agents=1, horizon=4, method="gpo", export="a.gpkg")
    found = layers("a.gpkg")
    assert list(found) == ["waypoints", "routes"] and found["routes"].crs is None


def test_a_failed_export_leaves_the_old_file(monkeypatch):
    plan = solve("placement", demand=frame(), agents=1, export="a.gpkg")
    before = Path("a.gpkg").read_bytes()

    def run_out_of_room(source, target):
        target.write(source.read(100))
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shutil, "copyfileobj", run_out_of_room)
    with pytest.raises(ValueError, match="No space left"):
        export(plan, "a.gpkg")
    assert [file.read_bytes() for file in Path().iterdir()] == [before]


def test_an_export_is_refused_before_the_work(monkeypatch):
    frame().to_file("city.gpkg", layer="homes")
    with pytest.raises(ValueError, match="is an input"):
        solve("placement", demand="city.gpkg:homes", agents=1, export="city.gpkg")
    Path("open.gpkg-wal").touch()
    with pytest.raises(ValueError, match="a GIS has it open"):
        solve("placement", agents=1, export="open.gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(ValueError, match=r"writing a GeoPackage.*pip install '\.\[gis\]'"):
        solve("placement", agents=1, export="a.gpkg")


HOMES = {"x": [0, 4, 9], "y": [0, 3, 1]}
TIMES = {"site": list("aabbcc"), "point": list("pq") * 3, "distance": [1, 9, 5, 5, 9, 1]}


def lots(header, cells):
    rows = [f"{name},{x},0,{cell}" for name, x, cell in zip("cab", (1, 5, 8), cells, strict=True)]
    Path("lots.csv").write_text("\n".join([f"name,x,y,{header}", *rows]))
    return "lots.csv"


def open_sites(**options):
    scene = problem(**options).mdp.scene
    return {scene.place_ids[site] for site in scene.existing}


@pytest.mark.parametrize("source", [{"demand": HOMES}, {"distances": TIMES}])
@pytest.mark.parametrize(
    "cells",
    ["no,Yes,", "FALSE,TRUE,False", "0,1.0,0.0", "n,y,N", "f, t ,NA", ",x,", "candidate,Existing,proposed"],
)
def test_a_column_marks_existing_sites(source, cells):
    options = source | {"sites": lots("built", cells.split(","))}
    assert open_sites(**options, columns="existing=built") == {"a"}
    assert open_sites(**options, columns="existing=built", existing="b") == {"a", "b"}
    with pytest.warns(InputWarning, match="'built' seems to mark sites.*existing=built"):
        assert not open_sites(**options)
    assert not open_sites(**options, columns="existing=none")


def test_marks_follow_their_rows():
    rows = {"name": list("aab"), "x": [1, 5, 8], "y": [0, 0, 0], "open": [0, 1, 0]}
    with pytest.warns(InputWarning, match="ids repeat"):
        assert open_sites(demand=rows, columns="existing=open") == {"a (2)"}
    sites = lots("open", "010")
    assert open_sites(demand=HOMES, sites=sites, columns="existing=open", site_ids=list("uvw")) == {"v"}


def test_doubtful_marks():
    with pytest.raises(InputError, match="line 3: '2' in column 'open' does not say whether"):
        problem(demand=HOMES, sites=lots("open", "020"), columns="existing=open")
    with pytest.warns(InputWarning, match="marks no site"):
        problem(demand=HOMES, sites=lots("open", "000"), columns="existing=open")
    with pytest.warns(InputWarning, match="every row counts as open, whatever 'open' says"):
        problem(demand=HOMES, existing=lots("open", "010"))
    with pytest.raises(ValueError, match="gives 'open' as the existing, but no input"):
        problem("coverage", targets=lots("open", "010"), columns="existing=open,weight=none")


def test_marks_serve_on_streets_too():
    street = frame([shapely.LineString(pair) for pair in pairwise(LONLAT)]).to_crs(FEET)
    sites = frame(open=[0, 0, 1, 0, 0]).to_crs(UTM)
    assert open_sites(graph=street, demand=frame(), sites=sites, columns="existing=open") == {"Mill"}
    assert problem(graph=street, demand=sites.drop(columns="open")).mdp.scene.frame.crs == f"EPSG:{UTM}"
