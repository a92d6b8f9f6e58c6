"""Points as surveys, censuses and other programs write them."""

import json

import numpy as np
import pytest

from marls_agents import solve
from marls_envs.common.errors import InputError, InputWarning
from marls_envs.common.limits import TooLargeError
from marls_envs.inputs import load_scenario, read_points

pytestmark = pytest.mark.filterwarnings("error::marls_envs.common.errors.InputWarning")


def features(*rows, **members):
    each = [
        {
            "type": "Feature",
            "properties": row,
            "geometry": {"type": "Point", "coordinates": [7.25 + at, 51.5]},
        }
        for at, row in enumerate(rows)
    ]
    return json.dumps({"type": "FeatureCollection", "features": each, **members})


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("12°15'36\"S", "3°07'30\"W"),
        ("S 12° 15.6\u2032", "W 3° 7,5\u2032"),
        ("-12 15 36", "-3:07:30"),
        ("12.26 s", "3.125w"),
        ("12d15m36sS", "3-07-30W"),
        ("121536S", "0030730W"),
        ("1215.6S", "00307.5W"),
        ("-12.26°", "-3.125"),
    ],
)
def test_angles_in_any_notation(write, lat, lon):
    points = read_points(write("p.csv", f"name;lat;lon\nplain;1.5;2.5\nother;{lat};{lon}\n"))
    np.testing.assert_allclose(points.xy, [[2.5, 1.5], [-3.125, -12.26]])


@pytest.mark.parametrize("lat", ["12°15'E", "12°75'N", "12.5°15'N", "N12S"])
def test_an_angle_that_is_no_latitude_is_refused(write, lat):
    with pytest.raises(InputError, match=r"line 2: .* is not a latitude"):
        read_points(write("p.csv", f"lat,lon\n{lat},3\n"))


@pytest.mark.parametrize(
    ("cells", "weights"),
    [
        (["8", "-666666666", "-999999999"], [8, 0, 0]),
        (["8", "-99997", "3"], [8, 0, 3]),
        (["8", "*", "\u2013"], [8, 0, 0]),
        (["0.25", "-3.4e38", "0.5"], [0.25, 0, 0.5]),
    ],
)
def test_a_withheld_count_weighs_nothing(write, cells, weights):
    with pytest.warns(InputWarning, match="no data.*line 3"):
        points = read_points(write("p.csv", "x,y,weight\n" + "".join(f"1,2,{cell}\n" for cell in cells)))
    assert points.weights.tolist() == weights


def test_z_may_be_an_amount_unless_it_is_like_a_height(write):
    assert read_points(write("a.csv", "x,y,z\n1,1,0\n2,1,0\n")).unused == ("z",)
    assert read_points(write("b.csv", "id,x,y,z\na,1,1,2\nb,2,1,3\nc,3,1,700\n")).unused == ("z",)
    assert read_points(write("c.csv", "id,x,y,z\na,1,1,402\nb,2,1,431\n")).unused == ()


def test_a_packed_field_is_offered_and_used_only_when_named(write):
    mark = (
        "<Placemark><description><![CDATA[<table><tr bgcolor='#eee'>\n<th><b>Cases</b></th>\n<td>{}</td></tr>"
        "</table>]]></description><Point><coordinates>1,2</coordinates></Point></Placemark>"
    )
    kml = write("a.kml", f"<kml>{mark.format(7)}{mark.format(30)}</kml>")
    osm = write("b.geojson", features(*({"other_tags": f'"ele"=>"5","population"=>"{n}"'} for n in (7, 30))))
    nested = write("c.geojson", features(*({"tags": {"population": n}} for n in (7, 30))))
    for path, name in (kml, "description.Cases"), (osm, "other_tags.population"), (nested, "tags.population"):
        assert (read_points(path).unused, read_points(path).weights.tolist()) == ((name,), [1, 1])
        assert read_points(path, {"weight": name}).weights.tolist() == [7, 30]


def test_a_shapefile_without_its_code_page(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    pytest.importorskip("pyogrio")
    names = ["Великий Новгород", "Старая Ладога", "Боровичи"]
    frame = geopandas.GeoDataFrame(
        {"name": names}, geometry=geopandas.points_from_xy(*np.eye(3)[:2]), crs=4326
    )
    frame.to_file(tmp_path / "t.shp", encoding="cp1251")
    (tmp_path / "t.cpg").unlink()
    with pytest.warns(InputWarning, match="no .cpg file.*cp1251"):
        assert list(read_points(tmp_path / "t.shp").ids) == names


def test_a_bare_plane_that_looks_like_degrees(write):
    text = features({}, {}, crs=None).replace("8.25", "7.26314")
    with pytest.warns(InputWarning, match="looks like degrees"):
        assert not read_points(write("a.geojson", text)).lonlat
    assert not read_points(write("b.geojson", features({}, {}, crs=None))).lonlat


def test_gpx_waypoints_with_their_fields(write):
    point = (
        '<wpt lat="{}" lon="4"><ele>9</ele><name>{}</name><extensions><o:pop>{}</o:pop></extensions></wpt>'
    )
    track = '<trk><trkseg><trkpt lat="1" lon="1"/><trkpt lat="2" lon="1"/></trkseg></trk>'
    path = write(
        "a.gpx", f'<gpx xmlns:o="o">{point.format(50, "a", 3)}{point.format(51, "b", 6)}{track}</gpx>'
    )
    with pytest.warns(InputWarning, match="left out 1 feature"):
        points = read_points(path)
    assert (points.ids, points.xy.tolist(), points.weights.tolist()) == (
        ("a", "b"),
        [[4, 50], [4, 51]],
        [3, 6],
    )


def test_a_header_of_wkt_with_no_rows(write):
    with pytest.raises(InputError, match="no rows"):
        read_points(write("a.csv", "name;geom\n"))


def test_too_many_points_are_refused_before_any_is_parsed(write, monkeypatch):
    for module in "tables.table", "tables.layout", "gis.geojson":
        monkeypatch.setattr(f"marls_envs.inputs.{module}.MAX_ITEMS", 3)
    faulty = (
        write("a.csv", "x,y\n" + "1,?\n" * 4),
        write("b.csv", "id,wkt\n" + "a,POINT (1)\n" * 4),
        write("c.geojson", features({}, {}, {}, {})[:-2]),
        {"x": [1] * 4, "y": ["?"] * 4},
    )
    for source in faulty:
        with pytest.raises(TooLargeError, match="more than 3 points"):
            read_points(source)
    assert len(read_points(write("d.csv", "x,y\n\n" + "1,2\n\n" * 3))) == 3
    assert len(read_points(write("e.csv", 'x,y,name\n1,2,"a\nb\nc\nd"\n'))) == 1
    assert len(read_points(write("f.csv", "x,y,step\n" + "1,2,0\n" * 4))) == 4


def test_the_size_of_a_scenario_is_not_rounded_to_its_limit(write):
    with pytest.raises(TooLargeError, match=r"holds 2\.1 MB, and the limit is 2 MB"):
        load_scenario(write("big.yaml", "#" * 2_010_000))


def test_positions_beside_a_table_of_distances_reach_the_plan_by_id(write):
    given = {
        "distances": write("od.csv", "site,point,distance\nn,p,9\nn,q,2\nm,p,1\nm,q,5\n"),
        "demand": write("d.csv", "lat,lon,id,weight\n10.5,20,q,1\n11.5,21,p,4\n"),
        "agents": 1,
    }
    plan = solve("placement", sites=write("s.geojson", features({"id": "m"}, {"id": "n"})), **given)
    assert plan.mdp.scene.frame.to_input(plan.mdp.scene.item_xy) == pytest.approx(
        np.array([[21, 11.5], [20, 10.5]])
    )
    assert [(site["id"], site["lon"]) for site in plan.sites] == [("m", pytest.approx(7.25))]
    assert plan.summary().to_dict()["objective"] == pytest.approx(9)
    assert " m to" not in str(plan.summary())
    assert solve("placement", **given).mdp.scene.item_xy is None
    assert " m to" in str(
        solve("placement", sites=write("t.csv", "id,lon,lat\nm,1,2\n"), frame="metres", **given)
    )
