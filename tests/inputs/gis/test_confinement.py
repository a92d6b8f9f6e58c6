"""No file leads to a URL, or to a file that the user did not name."""

import http.server
import json
import os
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pyproj
import pytest

from marls_envs.geo.geometry import Frame
from marls_envs.inputs import InputError, InputWarning, read_points
from tests.inputs.gis.town import LONLAT, NAD27, UTM, frame, geotiff, problem

pyogrio = pytest.importorskip("pyogrio")


@pytest.fixture
def server():
    """A server on this machine that lists the requests that reach it."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            mock.requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.requests, mock.url = [], f"http://127.0.0.1:{mock.server_port}/data"
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        yield mock
        mock.shutdown()


@pytest.fixture(autouse=True)
def straight_to_the_mock(monkeypatch):
    for name, value in {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1", "GDAL_HTTP_TIMEOUT": "2"}.items():
        monkeypatch.setenv(name, value)


def virtual_layer(source):
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
    return f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"


def descriptions(url):
    band = f"<SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource>"
    return [
        virtual_layer(url),
        virtual_layer(Path("other.geojson").resolve()),
        f"<OGRWFSDataSource><URL>{url}</URL></OGRWFSDataSource>",
        f'<VRTDataset rasterXSize="2" rasterYSize="2"><VRTRasterBand>{band}</VRTRasterBand></VRTDataset>',
        f'<GDAL_WMS><Service name="TMS"><ServerUrl>{url}</ServerUrl></Service></GDAL_WMS>',
        json.dumps({"type": "gdal_streamed_alg", "command_line": f"gdal vector pipeline ! read {url}"}),
    ]


def test_gdal_by_itself_would_follow_such_a_file(server):
    Path("a.shp").write_text(virtual_layer(server.url))
    subprocess.run([sys.executable, "-c", "import pyogrio; pyogrio.raw.read('a.shp')"], capture_output=True)
    assert server.requests


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "tif", "asc", "geojson", "kml", "vrt", "csv", "zip"])
def test_a_description_of_other_data_is_refused_under_any_name(server, suffix):
    frame().to_file("other.geojson")
    starts = {"shp": b"\0\0\x27\x0a", "gpkg": b"SQLite format 3\0", "tif": b"II*\0"}
    for text in descriptions(server.url):
        for content in {text.encode(), starts.get(suffix, b"") + text.encode()}:
            Path(name := f"a.{suffix}").write_bytes(content)
            if suffix == "zip":
                with zipfile.ZipFile(name, "w") as archive:
                    archive.writestr("../a.shp", content)
            for task, key in ("placement", "demand"), ("coverage", "area"), ("coverage", "targets"):
                with pytest.raises(InputError):
                    problem(task, **{key: name})
    assert not server.requests and not Path("../a.shp").exists()


def test_a_name_is_only_ever_a_local_file(server):
    frame().to_file("a.gpkg")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.gpkg")
    for name in (
        f"{server.url}.gpkg",
        f"/vsicurl/{server.url}.shp",
        f"/vsicurl/{server.url}.tif",
        f"WFS:{server.url}",
        "/vsizip/a.zip/a.gpkg",
        "zip://a.zip!a.gpkg",
        "GPKG:a.gpkg",
    ):
        with pytest.raises(InputError, match="cannot read it"):
            read_points(name)
    assert not server.requests


def test_links_in_kml_and_geojson_are_not_followed(server):
    link = f"<NetworkLink><Link><href>{server.url}</href></Link></NetworkLink>"
    Path("a.kml").write_text(
        f"<kml>{link}<Placemark><Point><coordinates>1,2</coordinates></Point></Placemark></kml>"
    )
    with pytest.warns(InputWarning, match="links are never followed"):
        assert len(read_points("a.kml")) == 1
    crs = {"type": "link", "properties": {"href": server.url, "type": "proj4"}}
    Path("a.json").write_text(json.dumps({"type": "Point", "coordinates": [1, 2], "crs": crs}))
    with pytest.raises(InputError, match="is unknown"):
        read_points("a.json")
    assert not server.requests


def test_a_geopackages_queries_and_virtual_tables_never_run():
    frame().to_file("other.shp")
    for sql in (
        "CREATE VIEW town AS WITH RECURSIVE n(fid) AS (SELECT 1 UNION ALL SELECT fid FROM n) SELECT * FROM n",
        "CREATE VIRTUAL TABLE town USING VirtualOGR('other.shp')",
    ):
        Path("a.gpkg").unlink(missing_ok=True)
        frame().to_file("a.gpkg", layer="town")
        with closing(sqlite3.connect("a.gpkg")) as database, database:
            database.execute("DROP TABLE town")
            database.execute("PRAGMA writable_schema = ON")
            kind = "view" if "VIEW" in sql else "table"
            database.execute("INSERT INTO sqlite_master VALUES (?, 'town', 'town', 0, ?)", [kind, sql])
        with pytest.raises(InputError, match="is a query, which is never run"):
            read_points("a.gpkg")


@pytest.mark.parametrize("words", ["+nadgrids={}", "+init={}:1", "+geoidgrids = {}"])
def test_a_coordinate_system_cannot_name_a_file(server, words):
    extension = f'EXTENSION["PROJ4","+proj=utm +zone=12 {words.format(server.url)} +wktext"]'
    definition = f"{pyproj.CRS(UTM).to_wkt('WKT1_ESRI')[:-1]},{extension}]"
    for name in "a.shp", "a.gpkg":
        frame().to_crs(UTM).to_file(name)
    Path(geotiff("a.tif", np.ones((2, 2)), crs=None)).with_suffix(".prj").write_text(definition)
    with open(geotiff("b.tif", np.ones((2, 2))), "ab") as stream:
        stream.write(f"ESRI PE String = {definition}|\0".encode())
    with closing(sqlite3.connect("a.gpkg")) as database, database:
        database.execute(
            "UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = ?", [definition]
        )
    for name in "a.shp", "a.gpkg", "a.tif", "b.tif":
        with pytest.raises(InputError, match="refers to another file"):
            read_points(name)
    with pytest.raises(ValueError, match="refers to another file"):
        Frame("lonlat", crs=definition).to_system([0, 0])  # as from a stored plan
    assert not server.requests


def test_files_beside_a_geotiff_are_not_opened(server):
    geotiff("a.tif", np.array([[3.5, 4]]))
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>4</NoDataValue></PAMRasterBand></PAMDataset>'
    )
    for suffix in ".msk", ".ovr":
        Path(f"a.tif{suffix}").write_text(descriptions(server.url)[3])
    assert read_points("a.tif").weights.tolist() == [3.5, 4] and not server.requests


def test_proj_fetches_no_grid_even_where_it_may(server, tmp_path):
    frame(crs=NAD27).to_file("a.gpkg")
    settings = {
        "PROJ_NETWORK": "ON",
        "PROJ_NETWORK_ENDPOINT": server.url,
        "PROJ_USER_WRITABLE_DIRECTORY": tmp_path,
    }
    code = "from marls_envs.inputs import read_points; print(read_points('a.gpkg').xy[0, 1])"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, capture_output=True, check=True
    )
    assert float(done.stdout) == pytest.approx(LONLAT[0, 1], abs=1e-3) and not server.requests
