"""Zones and areas in the forms that pilots and robots hold, each checked against its true shape."""

import json
import re

import numpy as np
import pyproj
import pytest
import shapely
from PIL import Image

from marls_agents import export, solve
from marls_envs.inputs import InputWarning
from marls_envs.inputs.gis.files import files_of
from tests.tasks.ground import every_leg, in_metres, lines, problem, write_geojson

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

TO_METRES, TO_DEGREES = in_metres(-3.2, 55.9)
FIELD, POND = shapely.box(0, 0, 800, 500), shapely.box(500, 100, 620, 180)


def degrees(shape):
    return shapely.transform(shape, TO_DEGREES)


def at(x, y):
    return TO_DEGREES([x, y]).tolist()


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, quad_segs=256)


def lat_first(shape):
    return shapely.get_coordinates(degrees(shape))[:, ::-1].tolist()


@pytest.fixture
def field(tmp_path):
    return write_geojson(tmp_path / "field.json", degrees(FIELD))


def in_plane(scene, polygons):
    shape = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in polygons])
    return shapely.transform(shape, lambda xy: TO_METRES(scene.frame.to_input(xy)))


def check_zones(area, zones, truth, **options):
    """The zones that are read hold the true ones and little else, and no possible move meets those."""
    mdp = problem(area=area, no_fly=zones, radius=30, horizon=2, **options).mdp
    read = in_plane(mdp.scene, mdp.scene.zones)
    assert read.buffer(0.002).contains(truth) and read.area < 1.01 * truth.area
    assert not truth.intersects(lines(TO_METRES(every_leg(mdp)))).any()


def check_area(area, truth, **options):
    scene = problem(area=area, radius=30, horizon=2, **options).mdp.scene
    assert (in_plane(scene, scene.area) ^ truth).area < 1e-3 * truth.area


def volume(shape, lower=0, unit="M"):
    return {"uomDimensions": unit, "lowerLimit": lower, "upperLimit": 400, "horizontalProjection": shape}


def ed269(*volumes, **members):
    return {"identifier": "A7", "type": "COMMON", "restriction": "PROHIBITED", "geometry": volumes} | members


def ed318(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": {"type": "PROHIBITED"} | properties}


CIRCLE_269 = {"type": "Circle", "center": at(200, 300), "radius": 110}
CIRCLE_318 = {"type": "Point", "coordinates": at(200, 300), "extent": {"subType": "Circle", "radius": 110}}
POLYGON, ALL = degrees(POND).__geo_interface__, degrees(FIELD).__geo_interface__
ZONES_269 = [
    ed269(volume(CIRCLE_269), volume(POLYGON, 50, "FT"), applicability=[{"permanent": "YES"}]),
    ed269(volume(ALL), restriction="NO_RESTRICTION"),
]
ZONES_318 = [
    ed318({"type": "GeometryCollection", "geometries": [CIRCLE_318 | {"layer": {"lower": 0}}, POLYGON]}),
    ed318(ALL, type="NO_RESTRICTION"),
]


@pytest.mark.parametrize(
    "document",
    [
        {"title": "zones", "features": ZONES_269},
        {"formatVersion": "1", "UASZoneList": ZONES_269},
        ZONES_269,
        {"type": "FeatureCollection", "features": ZONES_318},
        [ed318(CIRCLE_318, type="REQ_AUTHORIZATION"), ed318(POLYGON, type="CONDITIONAL")],
    ],
)
def test_geozones(document, field, write):
    check_zones(field, write("zones.json", json.dumps(document)), disc(200, 300, 110) | POND)


@pytest.mark.parametrize("form", ["extent", "column"])
@pytest.mark.parametrize("radius", [9_000, 55_560, 300_000])
def test_a_wide_circle_reaches_as_far_as_on_the_globe(form, radius, field, write):
    globe = pyproj.Geod(ellps="WGS84")
    centre = globe.fwd(*at(400, 100), 181.4, radius)[:2]
    point = {"type": "Point", "coordinates": centre}
    zone = ed318(point | {"extent": {"radius": radius}}) if form == "extent" else ed318(point, radius=radius)
    area = degrees(shapely.box(0, 0, 800, 1500))
    mdp = problem(area=area, no_fly=write("z.json", json.dumps(zone)), crs=4326, radius=30, horizon=2).mdp
    places = every_leg(mdp).reshape(-1, 2)
    nearest = globe.inv(*np.broadcast_to(centre, places.shape).T, *places.T)[2].min()
    assert radius < nearest < 1.003 * radius + 30


@pytest.mark.parametrize(
    ("zone", "remark"),
    [
        (ed269(volume(CIRCLE_269, 150)), r"feature 1 \('A7'\) has 'lowerLimit' above 0"),
        (ed318(CIRCLE_318 | {"layer": {"lower": 45.5}}), "closed at every height"),
        (ed269(volume(CIRCLE_269, unit="FT")), "its radius is read in metres"),
        (ed269(volume(CIRCLE_269), applicability=[{"endDateTime": "2021-03-01T00:00Z"}]), "always closed"),
        (ed318(CIRCLE_318, limitedApplicability=[{"schedule": [{"startEvent": "SR"}]}]), "always closed"),
        (ed318(CIRCLE_318, inclusion=True), "a fence to stay within"),
        (ed318(CIRCLE_318, kind="keep-in"), "a fence to stay within"),
        (ed318(CIRCLE_318, safety_margin=25), "'safety_margin', which is not used"),
    ],
)
def test_what_a_zone_says_beyond_its_shape_is_warned_of_only_nearby(zone, remark, field, write):
    with pytest.warns(InputWarning, match=remark):
        check_zones(field, write("near.json", json.dumps([zone])), disc(200, 300, 110))
    far = json.dumps([zone, ed318(POLYGON)]).replace(json.dumps(at(200, 300)), json.dumps(at(9000, 0)))
    check_zones(field, write("far.json", far), POND)


@pytest.mark.parametrize("extent", [{}, {"radius": -4}, {"radius": None}])
def test_a_circle_without_a_size_is_refused(extent, field, write):
    with pytest.raises(ValueError, match="feature 1: its circle needs a radius"):
        problem(area=field, no_fly=write("z.json", json.dumps(ed318(CIRCLE_318 | {"extent": extent}))))


@pytest.mark.parametrize(
    ("properties", "metres"),
    [
        ({"radius": "0.1 NM"}, 185.2),
        ({"RADIUS_NM": 0.1}, 185.2),
        ({"radius (nautical miles)": "0,1"}, 185.2),
        ({"radius": 0.1, "radiusUnit": "nm"}, 185.2),
        ({"radius_ft": "500 feet"}, 152.4),
        ({"radius": "1,000 ft", "buffer": None}, 304.8),
        ({"radiusMeters": 90, "height": 300}, 90),
        ({"radius": 90, "unit": "m"}, 90),
    ],
)
def test_units_of_a_radius(properties, metres, field, tmp_path):
    zones = write_geojson(tmp_path / "z.json", (shapely.Point(at(50, 50)), properties))
    check_zones(field, zones, disc(50, 50, metres))


@pytest.mark.parametrize(
    ("properties", "metres", "remark"),
    [
        ({"radius": 0.1, "unit": "NM"}, 185.2, "'unit'"),
        ({"radius": 80, "unit": "ft"}, 80, "'unit'"),
        ({"diameter": 200}, 12, "'diameter', which is not used"),
    ],
)
def test_a_column_that_may_be_a_size_is_named(properties, metres, remark, field, tmp_path):
    mast, bare = (shapely.Point(at(50, 50)), properties), shapely.Point(at(700, 400))
    zones = write_geojson(tmp_path / "z.json", mast, bare)
    with pytest.warns(InputWarning, match=remark):
        check_zones(field, zones, disc(50, 50, metres) | disc(700, 400, 12), zone_radius=12)


def test_a_drawn_circle_is_widened_by_a_buffer_but_not_by_its_own_radius(field, tmp_path):
    drawn = shapely.Point(300, 250).buffer(60, quad_segs=4)
    for shape in drawn, drawn.exterior:
        shape = shape if shape.area else shapely.LineString(shape)
        zones = write_geojson(tmp_path / "z.json", (degrees(shape), {"radius": 60}))
        with pytest.warns(InputWarning, match="drawn with its own radius"):
            check_zones(field, zones, disc(300, 250, 60))
    for shape, header, margin in (drawn, "buffer", 60), (drawn, "radius", 20), (POND, "radius", 72):
        zones = write_geojson(tmp_path / "z.json", (degrees(shape), {header: margin}))
        check_zones(field, zones, shape.buffer(margin, quad_segs=64))


def test_a_table_of_masts(field, write):
    (a, b), (c, d), truth = at(100, 100), at(600, 300), disc(100, 100, 40.5) | disc(600, 300, 75)
    text = f"Mast;Latitude;Longitude;Radius (m)\nA;{b};{a};40.5\nB;{d};{c};75\n"
    check_zones(field, write("masts.csv", text.replace(".", ",")), truth)
    renamed = write("named.csv", text.replace("Latitude;Longitude", "B;L"))
    check_zones(field, renamed, truth, columns="lat=B,lon=L")
    with pytest.warns(InputWarning, match="left out 1 row without a geometry: number 3"):
        check_zones(field, write("gap.csv", text + "C;;;20\n"), truth)
    mdp = problem(area=FIELD, no_fly=write("xy.csv", "x,y,radius\n90,90,45\n"), radius=10, horizon=2).mdp
    assert 45 < shapely.Point(90, 90).distance(lines(every_leg(mdp))).min() < 55


FENCE = shapely.Polygon([(-40, -40), (840, -40), (840, 300), (400, 300), (400, 540), (-40, 540)])
SURVEY = {"type": "ComplexItem", "complexItemType": "survey", "polygon": lat_first(FIELD)[:-1]}


def qgc_plan(*items, polygons=(), circles=()):
    fence = {
        "polygons": [{"inclusion": keep, "polygon": lat_first(shape)[:-1]} for shape, keep in polygons],
        "circles": [
            {"inclusion": keep, "circle": {"center": at(x, y)[::-1], "radius": radius}}
            for x, y, radius, keep in circles
        ],
    }
    return json.dumps({"fileType": "Plan", "geoFence": fence, "mission": {"items": items}})


def test_a_plan_gives_its_surveys_and_corridors_as_the_area(write):
    road = {"complexItemType": "CorridorScan", "CorridorWidth": 40}
    road["polyline"] = lat_first(shapely.LineString([(900, 0), (900, 400)]))
    plan = write("job.plan", qgc_plan({"type": "SimpleItem", "command": 22}, SURVEY, road))
    check_area(plan, FIELD | shapely.box(880, 0, 920, 400))
    with pytest.raises(ValueError, match="holds no fence"):
        problem(area=plan, no_fly=plan)
    with pytest.warns(InputWarning, match="left out its 'StructureScan'"):
        check_area(write("b.plan", qgc_plan(SURVEY, SURVEY | {"complexItemType": "StructureScan"})), FIELD)


@pytest.mark.parametrize("given_as", ["area", "zones", "both"])
def test_no_exported_leg_breaks_the_fence_of_a_plan(given_as, field, write, tmp_path):
    fences = {"polygons": [(FENCE, True), (POND, False)], "circles": [(200, 300, 70, False)]}
    file = write("job.plan", qgc_plan(SURVEY, **fences))
    files = {"area": field if given_as == "zones" else file, "no_fly": None if given_as == "area" else file}
    plan = solve("coverage", **files, radius=40, agents=1, horizon=150, return_home=True, time_limit=0.1)
    export(plan, tmp_path / "out.waypoints")
    rows = np.loadtxt(next(tmp_path.glob("out*.waypoints")), skiprows=1)
    route = shapely.LineString(TO_METRES(rows[rows[:, 3] == 16][:, [9, 8]]))
    assert route.length > 2000 and (FENCE - POND - disc(200, 300, 70)).contains(route)


def allowed(**files):
    return shapely.union_all(lines(TO_METRES(every_leg(problem(**files, radius=20, horizon=2).mdp))))


def test_agents_stay_within_every_inclusion_fence(field, write):
    plan = write("a.plan", qgc_plan(polygons=[(FENCE, True)], circles=[(400, 250, 200, True)]))
    with pytest.warns(InputWarning, match="all its inclusion fences at once"):
        moves = allowed(area=field, no_fly=plan)
    assert (inside := FENCE & disc(400, 250, 200)).contains(moves) and moves.buffer(40).contains(inside)
    with pytest.raises(ValueError, match="no ground is within every inclusion fence"):
        problem(area=field, no_fly=write("b.plan", qgc_plan(circles=[(0, 0, 9, True), (99, 0, 9, True)])))


def test_mission_planners_files(field, write):
    def text(corners):
        return "".join(f"{lat} {lon}\r\n" for lat, lon in corners)

    check_area(write("a.txt", "#saved by Mission Planner 1.3.82\n" + text(lat_first(FENCE))), FENCE)
    check_zones(field, write("b.poly", text(lat_first(POND)[:-1])), POND)
    fen = write("c.fen", "#saved by APM Planner 1.3\n" + text([at(90, 90)[::-1], *lat_first(FENCE)]))
    check_area(fen, FENCE)
    items = [(5000, 0, at(9, 9)[::-1]), (5004, 70, at(200, 300)[::-1])]
    items += [(5001, 6, each) for each in lat_first(FENCE)[:-1]]
    items += [(5002, 4, each) for each in lat_first(POND)[:-1]]
    rows = [f"0\t0\t3\t{code}\t{size}\t0\t0\t0\t{lat}\t{lon}\t0\t1" for code, size, (lat, lon) in items]
    table = write("d.waypoints", "\n".join(["QGC WPL 110", *rows]))
    for zones, inside in (fen, FENCE), (table, FENCE - POND - disc(200, 300, 70)):
        moves = allowed(area=field, no_fly=zones)
        assert inside.contains(moves) and moves.buffer(40).contains(inside & FIELD)
    with pytest.raises(ValueError, match="another number of vertices"):
        problem(area=field, no_fly=write("e.txt", "\n".join(["QGC WPL 110", *rows[:-1]])))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.plan", qgc_plan(), "no survey, no corridor scan and no fence"),
        ("a.plan", qgc_plan(polygons=[(POND, False)]), "holds only zones"),
        ("a.plan", qgc_plan({"complexItemType": "survey"}), "the key 'polygon' is missing"),
        ("a.plan", qgc_plan(SURVEY)[:-9], "cannot be read"),
        ("a.poly", "town\n1\n 9.4 48.6\nEND\n", "line 1: 'town' is not a latitude and a longitude"),
    ],
)
def test_a_fault_of_a_ground_stations_file_is_named(name, text, cause, write):
    with pytest.raises(ValueError, match=cause):
        problem(area=write(name, text))


def ros_file(folder, name, pixels, resolution, origin, mode="trinary", negate=0):
    Image.fromarray(pixels.astype(np.uint8)).save(folder / f"{name}.pgm")
    keys = f"resolution: {resolution}\norigin: {[*origin, 0]}\nmode: {mode}\nnegate: {negate}\n"
    (path := folder / f"{name}.yaml").write_text(
        f"image: {name}.pgm\n{keys}occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return path


@pytest.mark.parametrize(
    ("mode", "negate", "free", "closed", "unknown"),
    [("trinary", 0, 254, 0, 205), ("scale", 1, 0, 255, 0), ("raw", 0, 0, 100, 255)],
)
def test_a_keepout_mask_has_its_own_place_and_forbids_only_what_is_occupied(
    mode, negate, free, closed, unknown, tmp_path
):
    room = ros_file(tmp_path, "room", np.full((40, 60), 254), 0.1, (-1, -1))
    pixels = np.full((10, 12), free)
    pixels[1:4, 2:8], pixels[7:] = closed, unknown
    mask = ros_file(tmp_path, "mask", pixels, 0.25, (0.5, 0), mode, negate)
    mdp = problem("exploration", map=room, no_fly=mask, horizon=2, radius=1).mdp
    ((outline,),), truth = mdp.scene.zones, shapely.box(1, 1.5, 2.5, 2.25)
    assert shapely.Polygon(outline).equals(truth) and not truth.intersects(lines(every_leg(mdp))).any()
    assert files_of(mask) == [mask, tmp_path / "mask.pgm"]


def test_the_costs_of_a_mask_and_a_map_without_metres_are_spoken_of(tmp_path):
    room = ros_file(tmp_path, "room", np.full((20, 20), 254), 0.1, (0, 0))
    mask = ros_file(tmp_path, "mask", np.array([[0, 128, 128, 255]]), 0.1, (0, 0), "scale")
    with pytest.warns(InputWarning, match="2 pixels of the mask are grey"):
        problem("exploration", map=room, no_fly=mask, horizon=2)
    with pytest.raises(ValueError, match="a mask is in metres"), pytest.warns(InputWarning):
        problem("exploration", map=["....", "...."], no_fly=mask)


@pytest.mark.parametrize("kept", [1, 255])
def test_a_raster_of_two_values_is_a_zone(kept, write):
    rows = "\n".join(" ".join(map(str, row)) for row in np.pad(np.full((2, 3), kept), 4))
    grid = write("z.asc", f"ncols 11\nnrows 10\nxllcorner 0\nyllcorner 0\ncellsize 10\n{rows}\n")
    ((outline,),) = problem(area=FIELD, no_fly=grid, radius=30, horizon=2).mdp.scene.zones
    assert shapely.Polygon(outline).equals(shapely.box(40, 40, 70, 60))


def test_a_layer_of_masts_beside_the_polygons_is_not_dropped_in_silence(field, tmp_path):
    geopandas = pytest.importorskip("geopandas")
    for name, shape in ("ponds", POND), ("masts", shapely.Point(9, 9)):
        geopandas.GeoDataFrame(geometry=[degrees(shape)], crs=4326).to_file(tmp_path / "a.gpkg", layer=name)
    with pytest.warns(InputWarning, match="layers of points and lines are not zones"):
        check_zones(field, tmp_path / "a.gpkg", POND)
    check_zones(field, f"{tmp_path / 'a.gpkg'}:ponds", POND)


def test_curves(write):
    pytest.importorskip("pyogrio")
    circle = "CURVEPOLYGON Z (CIRCULARSTRING Z (100 200 1, 300 200 1, 100 200 1))"
    bay = "CurvePolygon(CompoundCurve((500 0,700 0,700 200),CircularString(700 200,600 100,500 200),"
    zones = write("z.csv", f'name,WKT\na,"{circle}"\nb,"{bay}(500 200,500 0)))"\n')
    read = problem(area=FIELD, no_fly=zones, radius=30, horizon=2).mdp.scene.zones
    read = shapely.MultiPolygon([(rings[0], []) for rings in read])
    truth = disc(200, 200, 100) | (shapely.box(500, 0, 700, 200) - disc(600, 200, 100))
    assert read.contains(truth) and read.area == pytest.approx(truth.area, rel=1e-3)
    with pytest.raises(ValueError, match=r"line 3: .* is not a geometry in WKT"):
        problem(area=write("bad.csv", f'name,WKT\na,"{circle}"\nb,"{bay}"\n'))


def test_a_route_beside_the_field_is_not_ground(tmp_path):
    route = shapely.LineString([(-900, -300), (20, 20), (700, 400), (900, -500), (-900, -300)])
    file = write_geojson(tmp_path / "a.json", degrees(FIELD), (degrees(route), {"name": "sortie"}))
    with pytest.warns(InputWarning, match=r"left out points and lines.* feature 2 \('sortie'\)"):
        check_area(file, FIELD)
    file = write_geojson(tmp_path / "b.json", degrees(FIELD), (degrees(POND), {"type": "No-fly"}))
    with pytest.warns(InputWarning, match="feature 2 seems to be a zone"):
        check_area(file, FIELD)


def test_a_walked_boundary_is_closed_unless_its_ends_are_far_apart(field, tmp_path):
    def walk(gap):
        line = shapely.LineString([*POND.exterior.coords[:-1], (620 - gap, 100)])
        return write_geojson(tmp_path / "walk.json", degrees(line))

    with pytest.warns(InputWarning, match=r"ends are 4\.0+ m apart"):
        check_area(walk(4), POND)
        check_zones(field, walk(4), POND.buffer(1), zone_radius=1)
    with pytest.raises(ValueError, match=r"ends of its line are 90\.0+ m apart"):
        problem(area=walk(90))


def test_kml_with_prefixes_that_it_never_declares(write):
    ring = " ".join(f"{lon},{lat}" for lat, lon in lat_first(FIELD))
    polygon = f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
    body = f"<Placemark xsi:type='a'><Polygon><gx:drawOrder>1</gx:drawOrder>{polygon}</Polygon></Placemark>"
    check_area(write("a.kml", f"<kml xmlns:atom='x'><atom:name>a</atom:name>{body}</kml>"), FIELD)


@pytest.mark.parametrize("shape", [degrees(FIELD), shapely.box(-3.2, 55.9, -3.19, 55.91)])
def test_degrees_without_a_system_are_warned_of(shape, tmp_path):
    file = write_geojson(tmp_path / "a.json", shape, crs=None)
    with pytest.warns(InputWarning, match="looks like degrees"):
        problem(area=file, horizon=2)
    problem(area=file, horizon=2, frame="metres")
    problem(area=write_geojson(tmp_path / "b.json", POND, crs=None), horizon=2)


def test_a_start_with_its_latitude_first_is_turned_round_in_the_error(field, write):
    targets = write("t.csv", "lon,lat\n-3.2,55.9\n-3.21,55.91\n")
    for work in {"area": field}, {"targets": targets}:
        with pytest.raises(ValueError, match=re.escape("longitude comes first: try -3.2,55.9")):
            problem(**work, starts=[(55.9, -3.2)])
    with pytest.raises(ValueError, match=re.escape("try -122.4,37.7")):
        problem(area=field, starts=[(37.7, -122.4)])


@pytest.mark.parametrize("options", [{}, {"robot_radius": 0.2}])
def test_an_error_names_the_radius_that_was_assumed(options, tmp_path):
    lawn = write_geojson(tmp_path / "lawn.json", degrees(shapely.box(0, 0, 12, 7)))
    tree = write_geojson(tmp_path / "tree.json", shapely.Point(at(3, 3)))
    with pytest.raises(ValueError, match="30 m: set `zone_radius`"), pytest.warns(InputWarning):
        problem(area=lawn, no_fly=tree, radius=0.3, **options)
