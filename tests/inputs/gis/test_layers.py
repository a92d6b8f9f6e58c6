"""Points from every vector format, in every system."""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from marls_envs.inputs import InputError, InputWarning, load_scenario, read_points
from marls_envs.inputs.gis.locating import locate
from marls_envs.inputs.problems import build_problem
from tests.inputs.gis.town import (
    FEET,
    GEOD,
    LONLAT,
    MERCATOR,
    NAD27,
    NAMES,
    PEOPLE,
    UTM,
    frame,
    metres,
    moved,
    problem,
    zipped,
)

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")
HORSESHOE = shapely.box(0, 0, 90, 90) - shapely.box(10, 10, 80, 90)


def saved(form, code, layer=None):
    layer = (frame() if layer is None else layer).to_crs(code)
    if form == "frame":
        return layer
    if form in ("ewkt", "hex"):
        shapes = shapely.set_srid(layer.geometry.array.to_numpy(), code)
        cells = [f"SRID={code};{shape.wkt}" for shape in shapes]
        table = layer.drop(columns="geometry")
        table["geom"] = cells if form == "ewkt" else shapely.to_wkb(shapes, hex=True, include_srid=True)
        table.to_csv(name := f"{form}{code}.csv", index=False)
        return name
    layer.to_file(name := f"town{code}.{'shp' if form == 'zip' else form}", driver={"kml": "KML"}.get(form))
    return zipped(f"town{code}.zip", f"town{code}", folder="data/") if form == "zip" else name


@pytest.mark.parametrize("code", [4326, FEET, MERCATOR, NAD27])
@pytest.mark.parametrize(
    "form", ["shp", "zip", "gpkg", "geojson", "geojsonl", "geojsons", "ewkt", "hex", "frame"]
)
def test_every_format_and_system_gives_the_same_points(form, code):
    points = read_points(saved(form, code))
    assert (points.lonlat, points.ids, points.weights.tolist()) == (True, tuple(NAMES), PEOPLE)
    assert metres(points.xy, LONLAT).diagonal().max() < (0.02 if code != NAD27 else 10)


def test_files_in_three_systems_make_one_job_in_true_metres():
    lots = frame(shapely.points(LONLAT[:3] + 0.003), name=list("abc"))
    depot = moved([(-111.85, 33.4)], 4326, UTM)[0]
    Path("depot.csv").write_text(f"name,x,y\nd,{depot[0]},{depot[1]}\n")
    files = {"demand": saved("gpkg", MERCATOR), "sites": saved("shp", FEET, lots), "existing": "depot.csv"}
    scene = problem(**files, crs=UTM).mdp.scene
    assert scene.distance == pytest.approx(metres([*LONLAT[:3] + 0.003, (-111.85, 33.4)], LONLAT), abs=0.01)
    assert (scene.place_ids, scene.existing, scene.frame.crs) == (tuple("abcd"), (3,), "EPSG:3857")
    with pytest.raises(ValueError, match=r"depot\.csv is in plain x and y: name its system with `crs`"):
        problem(**files)


def test_crs_serves_only_the_files_that_name_none():
    shapefile = saved("shp", FEET)
    expected = metres(LONLAT, LONLAT)
    assert problem(demand=shapefile, crs=UTM).mdp.scene.distance == pytest.approx(expected, abs=0.01)
    Path(shapefile).with_suffix(".prj").unlink()
    assert problem(demand=shapefile).mdp.scene.distance == pytest.approx(expected / 0.3048, rel=1e-3)
    assert problem(demand=shapefile, crs=FEET).mdp.scene.distance == pytest.approx(expected, abs=0.01)
    Path(saved("shp", 4326)).with_suffix(".prj").unlink()
    with pytest.warns(InputWarning, match="names no CRS.*looks like degrees"):
        frame(shapely.points(LONLAT + 1e-4)).to_file("town4326.shp")
        Path("town4326.prj").unlink()
        assert not read_points("town4326.shp").lonlat


@pytest.mark.parametrize("name", ["city.gpkg", "city.zip"])
def test_a_layer_is_named_unless_only_one_fits(name):
    field = frame([shapely.box(-111.83, 33.41, -111.828, 33.412)])
    for key, layer in {"homes": frame(), "lots": frame()[:2], "field": field}.items():
        layer.to_file("city.gpkg", layer=key)
        layer.to_file(f"{key}.shp")
    zipped("city.zip", "homes", "lots", "field")
    scene = problem(demand=f"{name}:homes", sites=f"{name}:LOTS", existing=f"{name}:field").mdp.scene
    assert (scene.distance.shape, scene.existing) == ((3, 5), (2,))
    with pytest.raises(
        InputError, match=rf"'homes' \(points\), 'lots' \(points\), 'field' \(polygons\).*{name}:homes"
    ):
        read_points(name)
    with pytest.raises(InputError, match="no layer 'home': did you mean 'homes'"):
        read_points(f"{name}:home")
    assert "read 'field', its only layer of polygons" in problem("coverage", area=name, radius=30).notes[0]


def test_kml_gives_names_data_and_folders():
    marks = [
        f"<Placemark><name>{name}</name><ExtendedData><Data name='population'><value>{people}</value></Data>"
        f"</ExtendedData><Point><coordinates>{x},{y},0</coordinates></Point></Placemark>"
        for name, people, (x, y) in zip(NAMES, PEOPLE, LONLAT, strict=True)
    ]
    folders = f"<Folder><name>Near</name>{''.join(marks[:2])}</Folder>{''.join(marks[2:])}"
    Path("doc.kml").write_text(f"<kml><Document>{folders}</Document></kml>", encoding="utf-8")
    for name in "doc.kml", zipped("town.kmz", "doc"):
        points = read_points(name)
        assert (points.ids, points.weights.tolist(), points.xy.tolist()) == (
            tuple(NAMES),
            PEOPLE,
            LONLAT.tolist(),
        )
        assert read_points(f"{name}:near").ids == tuple(NAMES[:2])


@pytest.mark.parametrize(
    "text",
    [
        'WKT,pop\n"POINT (1 2)",3\n"POLYGON ((0 0,4 0,4 4,0 4,0 0))",5\n',
        "Homes\n\npop;shape\n3;POINT Z (1 2 9)\n5,0;MULTIPOLYGON (((0 0, 4 0, 4 4, 0 4)))\n",
        "pop\tthe_geom\n3\tpoint(1 2)\n5\tLINESTRING (0 0, 2 0, 2 6)\n",
    ],
)
def test_a_column_of_wkt(text):
    Path("a.csv").write_text(text)
    points = read_points("a.csv")
    assert (points.xy.tolist(), points.weights.tolist()) == ([[1, 2], [2, 2]], [3, 5])


@pytest.mark.parametrize("header", ["WKT\n", ""])
@pytest.mark.parametrize("quote", ['"', ""])
def test_wkt_alone(header, quote):
    Path("a.wkt").write_text(f"{header}{quote}POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0)){quote}\nPOINT (1 2)\n")
    assert read_points("a.wkt").xy.tolist() == [[2, 2], [1, 2]]


def test_wkt_over_several_lines_or_without_a_header():
    Path("a.wkt").write_text("POLYGON (\n  (0 0, 4 0,\n   4 4, 0 4, 0 0)\n)\n")
    Path("a.csv").write_text("a,POINT (1 2),3\nb,POINT (3 4),x\n")
    assert (read_points("a.wkt").xy.tolist(), read_points("a.csv").xy.tolist()) == (
        [[2, 2]],
        [[1, 2], [3, 4]],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,wkt\na,POINT (1 2)\nb,POINT (1\n", r"line 3: 'POINT \(1' is not a geometry"),
        ("id,wkt\na,POINT (1 2)\nb,POINT (1 nan)\n", "line 3: its coordinates are not finite"),
        ("a,b\nPOINT (1 2),POINT (3 4)\n", "'a' and 'b' could each be the geometry"),
        ("id,wkt\na,SRID=4326;POINT (1 2)\nb,SRID=3857;POINT (1 2)\n", "SRIDs 3857, 4326"),
        ("id,wkt\na," + "GEOMETRYCOLLECTION (" * 100_000, "nested too deeply"),
        ('{"type": "Point", "coordinates": [4e5, 5e6]}', "no crs: name its system with `crs`"),
        ('{"type": "Point", "coordinates": [1, 2]}\n{"type": "Point", "coord\n', "line 2: not valid JSON"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_in_text_is_named(text, cause):
    Path("a.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_points("a.txt")


def test_a_polygon_is_taken_at_a_point_within_but_geojson_keeps_its_centroid():
    layer = frame(
        [HORSESHOE, shapely.box(100, 0, 120, 40), shapely.LineString([(0, 0), (30, 0), (30, 10)])], None
    )
    with pytest.warns(UserWarning, match="crs"):
        layer.to_file("a.gpkg")
    points = read_points("a.gpkg")
    assert HORSESHOE.contains(shapely.Point(points.xy[0])) and points.xy[1:].tolist() == [[110, 20], [20, 0]]
    assert "2 polygons taken at a representative point" in points.notes[1]
    Path("a.json").write_text(json.dumps(json.loads(layer.to_json()) | {"crs": None}))
    points = read_points("a.json")
    assert points.xy[0].tolist() == list(HORSESHOE.centroid.coords[0])
    assert "for 1 lies outside" in points.notes[1]


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=12))
def test_the_point_of_any_polygon_lies_on_it(corners):
    ground = shapely.union_all([shapely.box(x, y, x + 2, y + 1) for x, y in corners])
    assert ground.intersects(shapely.Point(locate(np.array([ground]), "a", False).xy[0]))


def test_columns_follow_the_rules_of_tables():
    frame(demand=[1, 2, 3, 4, 5]).to_file("two.gpkg")
    with pytest.raises(InputError, match="'pop' and 'demand' could each be the weight"):
        read_points("two.gpkg")
    assert read_points("two.gpkg", "weight=DEMAND").weights.tolist() == [1, 2, 3, 4, 5]
    frame(pop=[1, 2, None, 4, 5]).to_file("gap.shp")
    with pytest.raises(InputError, match="feature 3"):
        read_points("gap.shp")
    frame().rename(columns={"pop": "B01003"}).to_file("acs.shp")
    with pytest.warns(InputWarning, match="'B01003' are not used"):
        problem(demand="acs.shp")
    frame(name=list("aabcd"), GEOID20=[f"0401{n}" for n in range(5)]).to_file("ids.shp")
    assert read_points("ids.shp").ids[0] == "04010"
    frame([None, *shapely.points(LONLAT[1:])], pop=PEOPLE).to_file("lost.gpkg")
    with pytest.warns(InputWarning, match="1 feature without a geometry: number 1"):
        assert read_points("lost.gpkg").weights.tolist() == PEOPLE[1:]


def test_a_layer_gives_weights_by_id_beside_distances():
    table = {"site": ["s"] * 5, "point": NAMES[::-1], "distance": [1, 2, 3, 4, 5]}
    assert (
        problem(distances=table, demand=saved("gpkg", UTM)).mdp.reward.weights.ravel().tolist()
        == PEOPLE[::-1]
    )


def test_a_shapefile_in_capitals_or_without_its_code_page():
    saved("shp", UTM)
    Path(f"town{UTM}.cpg").unlink()
    for part in list(Path().iterdir()):
        part.rename(f"my town!{part.suffix.upper()}")
    points = read_points("my town!.SHP")
    assert points.ids == tuple(NAMES) and points.lonlat


@pytest.mark.parametrize(
    ("part", "kept", "cause"),
    [
        (".shp", 150, "cut short"),
        (".shx", 0, r"\.shx file is missing"),
        (".shx", 116, "another Shapefile"),
        (".dbf", 200, r"\.dbf file is damaged"),
        (".prj", 50, "coordinate system cannot be read"),
        (".gpkg", 9000, "not a whole GeoPackage"),
        (".zip", 500, "archive is damaged"),
    ],
)
def test_a_file_that_is_cut_short(part, kept, cause):
    name = saved(part[1:] if part in (".gpkg", ".zip") else "shp", UTM)
    file = Path(name).with_suffix(part)
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match=cause):
        read_points(name)


def test_edits_that_a_gis_has_not_yet_flushed_are_read():
    with closing(sqlite3.connect(name := saved("gpkg", UTM))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(f"DELETE FROM town{UTM} WHERE name = 'Mill'")
        database.commit()
        assert len(read_points(name)) == 4


@pytest.mark.parametrize(("form", "words"), [("shp", "Shapefile"), ("zip", "zipped"), ("gpkg", "GeoPackage")])
def test_without_the_extra(form, words, monkeypatch):
    names = [saved(each, 4326) for each in (form, "geojson", "geojsonl", "kml", "ewkt")]
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=rf"{words}.*pip install '\.\[gis\]'"):
        read_points(names[0])
    assert [len(read_points(name)) for name in names[1:]] == [5] * 4


@pytest.mark.parametrize("form", ["shp", "zip", "gpkg", "geojsonl", "ewkt"])
def test_areas_zones_and_starts_in_other_systems(form):
    field, pond = shapely.box(-111.83, 33.41, -111.826, 33.413), shapely.Point(-111.828, 33.4115)
    scene = problem(
        "coverage",
        radius=30,
        area=saved(form, MERCATOR, frame([field])),
        no_fly=saved(form, FEET, frame([pond], radius_ft=[100])),
        starts=saved(form, UTM, frame([shapely.Point(-111.83, 33.41)])),
    ).mdp
    start, scene = scene.scene.position_of(scene.starts), scene.scene
    assert shapely.Polygon(scene.area[0][0]).area == pytest.approx(
        GEOD.geometry_area_perimeter(field)[0], rel=1e-4
    )
    assert shapely.Polygon(scene.zones[0][0]).area == pytest.approx(np.pi * 30.48**2, rel=0.01)
    assert metres(start, [(-111.83, 33.41)]) < 0.02


def test_starts_may_be_typed_in_the_files_system():
    mdp = problem("coverage", targets=saved("gpkg", UTM), radius=500, starts=moved(LONLAT[:1], 4326, UTM)).mdp
    assert metres(mdp.scene.position_of(mdp.starts), LONLAT[:1]) < mdp.scene.grid.cell_size


def test_crs_places_a_map_on_the_earth():
    Path("yard.pgm").write_text("P2 20 20 255\n" + "254 " * 400)
    Path("yard.yaml").write_text(
        "image: yard.pgm\nresolution: 1\norigin: [420000, 3700000, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    shed = shapely.box(420_002, 3_700_002, 420_008, 3_700_006)
    files = {
        "map": "yard.yaml",
        "no_fly": saved("gpkg", FEET, frame([shed], UTM)),
        "starts": saved("geojson", 4326, frame([shapely.Point(420_015.5, 3_700_010.5)], UTM)),
    }
    mdp = problem("exploration", **files, crs=UTM, cell_size=1, horizon=3).mdp
    assert mdp.scene.position_of(mdp.starts).tolist() == [[420_015.5, 3_700_010.5]]
    assert shapely.Polygon(mdp.scene.zones[0][0]).hausdorff_distance(shed) < 0.01
    with pytest.raises(ValueError, match="a unit of 'WGS 84 / Pseudo-Mercator' is not one"):
        problem("exploration", **files, crs=MERCATOR)


@pytest.mark.parametrize(
    ("name", "count", "total", "first_id"),
    [
        ("NY8_utm18.gpkg", 281, 1_057_673, "36007000100"),
        ("boston_tracts.gpkg", 506, 2_702_002, "0001"),
        ("lux/lux.shp", 12, 602_005, "Clervaux"),
        ("geodanet/crimes.shp", 287, 287, "1"),
        ("geodanet/schools.shp", 8, 8, "1"),
    ],
)
def test_public_layers(data, name, count, total, first_id):
    theirs = pytest.importorskip("geopandas").read_file(data / "gis" / name).to_crs(4326).geometry
    points = read_points(data / "gis" / name)
    assert (len(points), points.weights.sum(), points.ids[0]) == (count, total, first_id)
    assert shapely.dwithin(theirs.array.to_numpy(), shapely.points(points.xy), 1e-6).all()


def test_a_scenario_names_layers_relative_to_itself():
    Path("job").mkdir()
    field = shapely.box(-111.83, 33.41, -111.826, 33.413)
    for key, shape in {
        "field": field,
        "pond": field.centroid.buffer(3e-4),
        "pad": shapely.Point(LONLAT[0]),
    }.items():
        frame([shape]).to_crs(FEET).to_file("job/farm.gpkg", layer=key)
    Path("job/a.yaml").write_text(
        "task: coverage\narea: farm.gpkg:field\nno_fly: farm.gpkg:pond\nstarts: farm.gpkg:pad\nradius: 30\n"
    )
    mdp = build_problem(load_scenario("job/a.yaml")).mdp
    assert len(mdp.scene.zones) == 1 and metres(mdp.scene.position_of(mdp.starts), LONLAT[:1]).max() < 0.02
