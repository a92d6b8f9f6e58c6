"""Points as surveys, censuses and other programs write them."""

import json

import numpy as np
import pytest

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


def test_z_may_be_an_amount_unless_it_is_like_a_height(write):
    assert read_points(write("a.csv", "x,y,z\n1,1,0\n2,1,0\n")).unused == ("z",)
    assert read_points(write("b.csv", "id,x,y,z\na,1,1,2\nb,2,1,3\nc,3,1,700\n")).unused == ("z",)
    assert read_points(write("c.csv", "id,x,y,z\na,1,1,402\nb,2,1,431\n")).unused == ()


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
