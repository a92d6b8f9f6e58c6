import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_envs.inputs import InputWarning, read_points

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

CLEAN = "id,x,y,weight\n007,1.5,-2,1200.5\nCafé,3,4.25,7\n"


def assert_clean(points):
    assert points.ids == ("007", "Café")
    assert points.xy.tolist() == [[1.5, -2], [3, 4.25]]
    assert points.weights.tolist() == [1200.5, 7]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n  \n", ",\n", "\n,,,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "  \t ", " , ", "\t\t")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace("1200.5", "1\u202f200.5"),
        CLEAN.replace("-2", "\u22122").replace("é", "e\u0301"),
        CLEAN.replace("id,x,y,weight", "ID , X (m),Y [m],Weight (kg)"),
        "Demand by x and y, 2024\nExported,today\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace(",", " "),
        "```csv\n" + CLEAN + "```\n",
        'weight,note,y,x,id\n1200.5,"a; b,\nc",-2,1.5,007\n7,,4.25,3,Café',
    ],
)
def test_other_spellings_give_the_same_points(write, content):
    assert_clean(read_points(write("points.csv", content)))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "line 3: not UTF-8, so read as cp1252"),
        (CLEAN + "Total,4.5,2.25,1207.5\n", "line 4: left out the last row"),
        (CLEAN + "lost,,,3\n", "left out 1 row without coordinates, on line 4"),
        (CLEAN + "# checked by Ann\n", "skipped 1 comment, on line 4"),
        ("a,9,9,9\n" + CLEAN, "line 1: left out this row"),
    ],
)
def test_what_is_dropped_or_guessed_is_said(write, content, warning):
    with pytest.warns(InputWarning, match=warning):
        assert_clean(read_points(write("points.csv", content)))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x,y\n1,2\n3,nan\n", "line 3: 'nan' in column 'y' is not a finite number"),
        ("x,y\n1,2\n3,1e999\n", "line 3: '1e999'"),
        ("x,y\n1,2\n3,1_0\n", "line 3: '1_0'"),
        ("x,y\n1,2\n3,10²\n", "line 3: '10²'"),
        ("x,y\n1,2\n3,\n", "line 3: column 'y' has no value"),
        ("x,y\n1,5,2,5\n", "line 2: this row has 4 values, not 2"),
        ("x,y,note\n1,2,a\n3,4\n", "line 3: this row has 2 values, not 3"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "line 2: a quote opens"),
        ('x,y,note\n1,2,"open\n3,4,"b"\n5,6,c\n', "line 2: a quote opens"),
        ("x;y\n1,234;2\n", "line 2: '1,234' in column 'x' could be 1234 or 1.234"),
        ("x;y\n1,5;2\n2.5;2\n", "line 3: '2.5' in column 'x' does not fit"),
        ("x,y,weight\n1,2,-3\n", "line 2: the weight -3 is negative"),
        ("x,y,step\n1,2,0.5\n", "line 2: the step 0.5 is not a whole number"),
        ("lat,lon\n-122.4,37.7\n", "line 2: the latitude -122.4 .* swapped"),
        ("x,y,demand,population\n1,2,3,4\n", "line 1: 'demand' and 'population' could each be the weight"),
        ("from_lat,to_lat,lon\n1,2,3\n", "line 1: 'from_lat' and 'to_lat' could each be the lat"),
        ("x,y,lon,lat\n1,2,3,4\n", "both longitude/latitude and x/y"),
        ("a,b\n1,2\n", "line 1: found no pair of coordinates among 'a', 'b'"),
        ("1 2 3\n4 5 6\n", "no header"),
        ("id,x,y\nÅsa Öström,1,2\n".encode() + b"Zo\xeb,3,4\n", "line 3: the file is UTF-8, but"),
        ("x,y\n", "no rows below the header"),
        ("x,y\n1,\x1b[31m2\n", r"'\\x1b\[31m2'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01", "not a text file"),
        (b"PK\x03\x04 cut short", "the archive is damaged"),
    ],
)
def test_faults_name_the_file_and_line(write, content, complaint):
    with pytest.raises(ValueError, match=f"bad.csv.*{complaint}"):
        read_points(write("bad.csv", content))


def test_the_decimal_mark_comes_from_the_other_columns(write):
    points = read_points(write("a.csv", "lat;lon;weight\n51,513;7,125;1.234\n"))
    assert (points.xy.tolist(), points.weights.tolist()) == ([[7.125, 51.513]], [1234])
    with pytest.warns(InputWarning, match="read as a decimal point"):
        assert read_points(write("a.csv", "x;y;weight\n1;2;1.234\n")).weights.tolist() == [1.234]


def test_columns_by_name_and_by_number(write):
    path = write("a.csv", 'A,B,"people, all"\n1,2,3\n')
    points = read_points(path, "lat=a, lon=B,weight=people, all")
    assert (points.lonlat, points.xy.tolist(), points.weights.tolist()) == (True, [[2, 1]], [3])
    with pytest.raises(ValueError, match="no column 'people' for weight: did you mean 'people, all'"):
        read_points(path, {"x": "A", "y": "B", "weight": "people"})
    with pytest.raises(ValueError, match="did you mean 'weight'"):
        read_points(path, "wieght=A")
    bare = read_points(write("a.txt", "a 1 2\nb 3 4\n"), "id=1,x=2,y=3")
    assert (bare.ids, bare.xy.tolist()) == (("a", "b"), [[1, 2], [3, 4]])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Demand")
    for row in [["Title"], [], ["id", "x", "y", "weight"], [7, 1.5, -2, 1200.5], ["Café", "3", 4.25, 7]]:
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(InputWarning, match="read the sheet 'Demand'"):
        assert_clean(read_points(tmp_path / "a.xlsx"))


def test_a_workbook_may_hold_numbers_as_text_with_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y", "weight"], ["1,5", 1.234, "1.234"]]:
        book.active.append(row)
    book.save(tmp_path / "mixed.xlsx")
    with pytest.raises(ValueError, match=r"line 2: '1\.234' in column 'weight' could be"):
        read_points(tmp_path / "mixed.xlsx")
    book.active["B2"] = 2
    book.save(tmp_path / "commas.xlsx")
    assert read_points(tmp_path / "commas.xlsx").weights.tolist() == [1234]


def collection(*geometries, **members):
    features = [{"type": "Feature", "properties": {"weight": 6}, "geometry": shape} for shape in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


@pytest.mark.parametrize(
    ("kind", "coordinates", "places"),
    [
        ("Point", [1, 2, 30], [[1, 2]]),
        ("MultiPoint", [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        ("LineString", [[0, 0], [1, 0], [4, 0]], [[2, 0]]),
        ("Polygon", [box(0, 0, 4, 4), box(0, 0, 2, 2)], [[7 / 3, 7 / 3]]),
        ("Polygon", [box(179, 0, -177, 2)], [[-179, 1]]),
        ("MultiPolygon", [[box(0, 0, 1, 1)], [box(2, 0, 5, 1)[::-1]]], [[2.75, 0.5]]),
    ],
)
def test_geometries(write, kind, coordinates, places):
    points = read_points(write("a.geojson", collection({"type": kind, "coordinates": coordinates})))
    assert points.xy == pytest.approx(np.array(places))
    assert points.lonlat and points.weights.sum() == 6


def test_null_geometries_are_named(write):
    with pytest.warns(InputWarning, match="1 feature without a geometry: number 1"):
        assert (
            len(read_points(write("a.json", collection(None, {"type": "Point", "coordinates": [1, 2]})))) == 1
        )


def test_a_legacy_crs(write):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    point = {"type": "Point", "coordinates": [1113194.9079, 0.0]}
    assert read_points(write("a.json", collection(point, crs=crs))).xy[0] == pytest.approx([10, 0])
    assert not read_points(write("a.json", collection(point, crs=None))).lonlat
    with pytest.raises(ValueError, match="feature 1: its coordinates are not in degrees"):
        read_points(write("a.json", collection(point)))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('{"type":\n', "line 2: not valid JSON"),
        ('{"a":' * 100_000, "nested too deeply"),
        ('{"a": 1}', "not GeoJSON"),
        (collection({"type": "Point", "coordinates": [1, None]}), "feature 1: its coordinates"),
        (collection({"type": "Circle"}), "feature 1: 'Circle' is not a type"),
        (
            collection({"type": "Point", "coordinates": [1, 2]}).replace("6", "null"),
            "feature 1: column 'weight'",
        ),
    ],
    ids=range(6),
)
def test_bad_geojson(write, content, complaint):
    with pytest.raises(ValueError, match=complaint):
        read_points(write("a.geojson", content))


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t,", "\t.", " ."]),
)
def test_written_numbers_come_back_exactly(tmp_path_factory, rows, style):
    separator, mark = style
    lines = [["x", "y"], ["0.5", "0.5"], *([repr(x), repr(y)] for x, y in rows)]
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_text("\n".join(separator.join(line).replace(".", mark) for line in lines))
    assert read_points(path, "x=x,y=y").xy[1:].tolist() == [list(row) for row in rows]


def test_x_and_y_that_look_like_degrees(data):
    path = data / "points/snow_deaths.csv"
    with pytest.warns(InputWarning, match="look like degrees"):
        assert not read_points(path).lonlat
    assert read_points(path, "lat=X coordinate,lon=Y coordinate").xy[0].tolist() == [-0.13793, 51.513418]


@pytest.mark.parametrize(
    ("name", "count", "lonlat", "first_id"),
    [
        ("points/carshare.csv", 249, True, "1"),
        ("points/cycle_hire.geojson", 742, True, "1"),
        ("points/mote_locs.txt", 54, False, "1"),
        ("points/snow_deaths.geojson", 578, True, "1"),
        ("points/snow_pumps.geojson", 13, True, "newman-street_2"),
        ("spopt/SF_demand_205_centroid_uniform_weight.csv", 205, True, "06081602900"),
        ("spopt/SF_store_site_16_longlat.csv", 16, True, "Store_1"),
    ],
)
def test_public_points(data, name, count, lonlat, first_id):
    points = read_points(data / name)
    assert (len(points), points.lonlat, points.ids[0]) == (count, lonlat, first_id)


@pytest.mark.parametrize("crs", ["EPSG:32632", "32632", 32632])
def test_crs_takes_a_code_and_system_is_its_alias(write, crs):
    path = write("p.csv", "x,y\n500000,0\n")
    points = read_points(path, crs=crs)
    assert points.xy[0] == pytest.approx([9, 0], abs=1e-9)  # the origin of UTM zone 32
    assert points.crs.to_epsg() == 32632 and points.system is points.crs
    assert np.array_equal(read_points(path, system=points.crs).xy, points.xy)
    with pytest.raises(ValueError, match="give only crs"):
        read_points(path, crs=crs, system=points.crs)


def test_a_geojson_property_by_number(write):
    point = {"type": "Point", "coordinates": [9.0, 48.0]}
    feature = {"type": "Feature", "geometry": point, "properties": {"beds": 3, "staff": 7}}
    assert read_points(write("p.geojson", json.dumps(feature)), "weight=2").weights.tolist() == [7]


def test_a_file_of_geometries_alone_has_no_other_column_to_name(write):
    with pytest.raises(ValueError, match="there is no column 'people' for weight"):
        read_points(write("p.csv", "WKT\nPOINT (1 2)\nPOINT (3 4)\n"), "weight=people")
