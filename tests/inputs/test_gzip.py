"""Every reader takes a file that gzip has packed."""

import gzip
import io
from pathlib import Path

import networkx
import numpy as np
import pytest
import shapely
from PIL import Image

from marls_envs.common.limits import TooLargeError
from marls_envs.inputs import read_distances, read_map, read_points
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.networks.formats import read_network
from marls_envs.inputs.text import read_text


def packed(path):
    (twin := Path(f"{path}.gz")).write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return twin


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "lon,lat\n4,7\n"),
        ("a.geojson", '{"type": "Point", "coordinates": [4, 7]}'),
        ("a.kml", "<kml><Placemark><Point><coordinates>4,7</coordinates></Point></Placemark></kml>"),
    ],
)
def test_points(name, text, write):
    assert read_points(packed(write(name, text))).xy.tolist() == [[4, 7]]


def test_a_raster_keeps_the_system_beside_it(write):
    write("a.prj", system_of("4326").to_wkt())
    grid = write("a.asc", "ncols 2\nnrows 1\nxllcorner 3\nyllcorner 6\ncellsize 2\n5 0\n")
    points = read_points(packed(grid))
    assert points.lonlat and points.xy.tolist() == [[4, 7]]


def test_a_layer_of_a_geopackage(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    for name, x in ("one", 1), ("four", 4):
        geopandas.GeoDataFrame(geometry=[shapely.Point(x, 7)], crs=4326).to_file(
            tmp_path / "a.gpkg", layer=name
        )
    assert read_points(f"{packed(tmp_path / 'a.gpkg')}:four").xy.tolist() == [[4, 7]]


def test_maps_distances_and_networks(write, tmp_path):
    Image.fromarray(np.array([[255, 0]], np.uint8)).save(tmp_path / "a.pgm")
    for file in tmp_path / "a.pgm", write("a.txt", ".#\n"):
        assert read_map(packed(file)).free.tolist() == [[True, False]]
    table = packed(write("d.csv", "site,point,distance\na,p,3\nb,p,5\n"))
    assert read_distances(table).matrix.ravel().tolist() == [3, 5]
    networkx.write_graphml(networkx.Graph([("a", "b", {"length": 8.0})]), tmp_path / "a.graphml")
    assert list(read_network(packed(tmp_path / "a.graphml")).nodes) == ["a", "b"]


def test_what_cannot_be_read_is_named(write):
    with pytest.raises(TooLargeError, match="unpacks to at least"):
        read_text(packed(write("a.csv", "1" * 3_000_000)), 1_000_000)
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_points(write("b.csv.gz", gzip.compress(b"x,y\n1,2\n")[:-12]))
    np.save(array := io.BytesIO(), np.eye(2))
    for content in array.getvalue(), b"PK\x03\x04":
        with pytest.raises(ValueError, match="unpack it first"):
            read_points(packed(write("c", content)))
