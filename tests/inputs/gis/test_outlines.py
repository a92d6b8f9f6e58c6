"""One field, in every form that an area may come in."""

import json
import zipfile

import numpy as np
import pyproj
import pytest
import shapely

from marls_envs.inputs import InputWarning, read_distances
from tests.tasks.ground import problem, write_geojson

OUTER = [(15.0, 45.0), (15.004, 45.0), (15.002, 45.001), (15.004, 45.003), (15.0, 45.003), (15.0, 45.0)]
HOLE = [(15.0005, 45.001), (15.001, 45.001), (15.001, 45.002), (15.0005, 45.001)]
ISLAND = [(15.005, 45.0), (15.006, 45.0), (15.006, 45.001), (15.005, 45.0)]
FIELD = shapely.MultiPolygon([(OUTER, [HOLE]), (ISLAND, [])])
AREA = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(FIELD))[0])
TO_UTM = pyproj.Transformer.from_crs(4326, 32633, always_xy=True)
IN_UTM = shapely.transform(FIELD, lambda xy: np.column_stack(TO_UTM.transform(*xy.T)))


def ring(points, side):
    text = " ".join(f"{x},{y},0" for x, y in points)
    return f"<{side}BoundaryIs><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}BoundaryIs>"


def kml(*placemarks):
    body = "".join(f"<Placemark><name>Äcker</name>{each}</Placemark>" for each in placemarks)
    start = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
    return f"{start}<Document><Folder>{body}</Folder></Document></kml>"


POLYGONS = (
    f"<Polygon>{ring(OUTER, 'outer')}{ring(HOLE, 'inner')}</Polygon>",
    f"<Polygon>{ring(ISLAND, 'outer')}</Polygon>",
)
KML = kml(*POLYGONS)
GEOJSON = json.dumps(FIELD.__geo_interface__)
FORMS = {
    "KML": KML.encode(),
    "KML in UTF-16": KML.encode("utf-16"),
    "KML after empty lines": f"\r\n\r\n{KML}".encode("utf-8-sig"),
    "KML with spaces": KML.replace(",", ", ").replace("0 1", "0\n\t1").encode(),
    "KML without a namespace": KML.replace(' xmlns="http://www.opengis.net/kml/2.2"', "").encode(),
    "KML with one placemark": kml(f"<MultiGeometry>{''.join(POLYGONS)}</MultiGeometry>").encode(),
    "KML with an open ring": KML.replace(" 15.0,45.0,0<", "<").encode(),
    "KML with a polygon twice": kml(*POLYGONS, POLYGONS[0]).encode(),
    "KML with a closed path": kml(
        POLYGONS[0], ring(ISLAND, "").replace("LinearRing", "LineString")[12:-13]
    ).encode(),
    "a bare geometry": GEOJSON.encode(),
    "a feature": f'{{"type": "Feature", "properties": null, "geometry": {GEOJSON}}}'.encode("utf-16"),
    "with heights": json.dumps(shapely.force_3d(FIELD, 9).__geo_interface__).encode(),
}


def check(area, **options):
    scene = (mdp := problem(area=area, radius=30, **options).mdp).scene
    assert mdp.reward.scale == pytest.approx(AREA, rel=1e-4)
    read = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in scene.area])
    assert (shapely.transform(read, scene.frame.to_input) ^ FIELD).area < 1e-4 * FIELD.area
    return mdp


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_is_the_same_field(form, tmp_path):
    (tmp_path / "field").write_bytes(FORMS[form])
    check(tmp_path / "field")


def test_kmz(tmp_path):
    with zipfile.ZipFile(tmp_path / "field.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._doc.kml", "junk")
        archive.writestr("doc.kml", KML)
    check(tmp_path / "field.kmz")


def test_a_projected_system_in_the_file_or_beside_it(tmp_path):
    check(
        write_geojson(tmp_path / "a.json", IN_UTM, crs={"type": "name", "properties": {"name": "EPSG:32633"}})
    )
    bare = write_geojson(tmp_path / "b.json", IN_UTM)
    for start in TO_UTM.transform(15.001, 45.0005), (15.001, 45.0005):
        mdp = check(bare, crs=32633, starts=[start])
        assert mdp.scene.position_of(mdp.starts[0]) == pytest.approx([15.001, 45.0005], abs=1e-8)
    check(write_geojson(tmp_path / "c.json", FIELD), crs="EPSG:32633")
    assert problem(area=bare, frame="metres").mdp.reward.scale == pytest.approx(IN_UTM.area)
    with pytest.raises(ValueError, match="not longitude, latitude: name its system with `crs`"):
        problem(area=bare)
    with pytest.raises(ValueError, match="crs must be a known code"):
        problem(area=bare, crs="+init=/a/file")


def test_crs_converts_targets_too(tmp_path):
    xy = shapely.get_coordinates(IN_UTM)[:5]
    np.savetxt(tmp_path / "points.csv", xy, delimiter=",", header="x,y", comments="")
    for targets in xy, tmp_path / "points.csv", write_geojson(tmp_path / "points.json", *shapely.points(xy)):
        scene = problem(targets=targets, crs="EPSG:32633").mdp.scene
        assert scene.frame.to_input(scene.item_xy) == pytest.approx(np.array(OUTER[:5]), abs=1e-8)


def test_shapes_in_python():
    check(FIELD, frame="lonlat")
    check(list(FIELD.geoms), crs="EPSG:4326")
    check(IN_UTM, crs=pyproj.CRS(32633))
    check(FIELD.__geo_interface__)
    assert problem(area=[(0, 0), (40, 0), (0, 30)]).mdp.reward.scale == pytest.approx(600)


def test_geodataframes_and_what_gdal_writes(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame(geometry=list(IN_UTM.geoms), crs=32633)
    mast = geopandas.GeoDataFrame({"radius": [40.0]}, geometry=[shapely.Point(15.001, 45.0025)], crs=4326)
    for each, name in (frame, "field.kml"), (mast, "mast.kml"):
        each.to_crs(4326).to_file(tmp_path / name, driver="KML")
    for area, zones in (
        (frame, mast),
        (frame.geometry, mast.to_crs(3857)),
        (tmp_path / "field.kml", tmp_path / "mast.kml"),
    ):
        ((outline,),) = check(area, no_fly=zones).scene.zones
        assert shapely.Polygon(outline).area == pytest.approx(np.pi * 40**2, rel=0.01)


def test_what_is_left_out_or_mended_is_said(tmp_path):
    pin = "<Point><coordinates>15.001,45.001</coordinates></Point>"
    link = "<NetworkLink><Link><href>more.kml</href></Link></NetworkLink><Folder>"
    for text, remark in [
        (kml(*POLYGONS, pin), "points and lines, which enclose no ground: placemark 3"),
        (kml(*POLYGONS, ""), "1 placemark without a geometry"),
        (KML.replace("<Folder>", link), "left out 1 network link"),
    ]:
        (tmp_path / "field.kml").write_text(text, "utf-8")
        with pytest.warns(InputWarning, match=remark):
            check(tmp_path / "field.kml")
    with pytest.warns(InputWarning, match="crosses itself"):
        assert problem(area=[(0, 0), (20, 20), (20, 0), (0, 20)]).mdp.reward.scale == pytest.approx(200)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KML[:-30], "line 2: not valid XML"),
        (KML.replace("15.005,45.0,0", "15.005;45.0"), "placemark 2: '15.005;45.0' is not longitude,latitude"),
        (KML.replace("15.005,45.0,0", "nan,45"), "placemark 2: its coordinates are not finite"),
        (KML.replace(",45.0", ",145.0"), "the two seem swapped"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "declares entities"),
        ("<svg></svg>", "no KML placemark"),
        ("x,y\n1,2\n", "there is no polygon in it"),
        ("AC R\nAN Town\n", "not a Shapefile, a GeoPackage, GeoJSON, KML or KMZ, .* ogr2ogr"),
        ("PK\x03\x04 and no more", "archive is damaged"),
        ('{"type": "Polygon", "coordinates": [[1, 2]]}', "feature 1: its coordinates are not valid"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [80, 0], [0, 60]]]}', "over 2,000 km wide"),
        ('{"type": "FeatureCollection", "features": []}', "no feature has a geometry"),
    ],
)
def test_a_fault_is_named(text, cause, tmp_path):
    (tmp_path / "field").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=cause):
        problem(area=tmp_path / "field")


@pytest.mark.parametrize("indent", [None, 2])
def test_a_routing_services_json_is_named(indent, tmp_path):
    answer = {"code": "Ok", "durations": [[0, 192.6], [199, 0]], "sources": [{"name": "A"}, {"name": "B"}]}
    (tmp_path / "table.json").write_text(json.dumps(answer, indent=indent))
    with pytest.raises(ValueError, match="JSON answer of a routing service such as OSRM"):
        read_distances(tmp_path / "table.json")
