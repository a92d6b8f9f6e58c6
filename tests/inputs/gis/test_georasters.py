"""GeoTIFFs and ASCII grids as demand, targets and areas."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from marls_envs.common.limits import TooLargeError
from marls_envs.inputs import InputError, InputWarning, read_points
from marls_envs.inputs.gis import pixels, raster_files, raster_points
from tests.inputs.gis.town import MERCATOR, UTM, frame, geotiff, metres, moved, problem

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")
VALUES = np.array([[5.5, -9999, 0], [np.nan, 2, 40]])
CENTRES = np.array([(420_050, 3_699_950), (420_150, 3_699_850), (420_250, 3_699_850)])
HEADER = "ncols 3\nnrows 2\nxllcorner 420000\nyllcorner 3699800\ncellsize 100\nNODATA_value -9999\n"
GRID = HEADER + "5.5 -9999 0\nnan 2 40\n"


def ascii_grid(text, code=None):
    Path("a.asc").write_text(text)
    if code:
        Path("a.prj").write_text(pyproj.CRS(code).to_wkt("WKT1_ESRI"))
    return "a.asc"


@pytest.mark.parametrize(
    "save",
    [
        lambda: geotiff("a.tif", VALUES, nodata=-9999),
        lambda: geotiff("a.tif", [VALUES * 0, VALUES], nodata=-9999, tiled=True, bigtiff="yes") + ":2",
        lambda: ascii_grid(GRID, UTM),
        lambda: ascii_grid(GRID.upper().replace("\n", "\r\n").replace("5.5", "5,5"), UTM),
        lambda: ascii_grid(GRID.replace("corner 420000", "center 420050").replace("0\nnan", "0 nan"), UTM),
    ],
)
def test_pixels_are_weighted_points_at_their_centres(save):
    points = read_points(save())
    assert (points.weights.tolist(), points.ids) == ([5.5, 2, 40], ("r1c1", "r2c2", "r2c3"))
    assert moved(points.xy, 4326, UTM) == pytest.approx(CENTRES, abs=1e-3)


def test_scale_offset_and_a_positive_nodata():
    rasterio = pytest.importorskip("rasterio")
    with rasterio.open(geotiff("a.tif", np.array([[255, 10, 30]], np.uint8), nodata=255), "r+") as file:
        file.scales, file.offsets = [0.5], [1]
    assert read_points("a.tif").weights.tolist() == [6, 16]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRID.replace(" 40", ""), "line 8: it has 5 values"),
        (GRID + "1 2 3\n", "it has 9 values"),
        (GRID.replace("40", "4O"), "line 8: '4O' in the grid"),
        (GRID.replace("cellsize 100\n", ""), "cellsize above 0"),
        (HEADER + "1 -3 0\n-4 2 2\n", "is -3, which is negative"),
        (HEADER + "0 0 0\n0 0 -9999\n", "no value in the raster is above 0"),
        (GRID.replace("nrows 2", "nrows 2000000000"), "limit is 1,000,000,000"),
    ],
)
def test_a_fault_in_a_grid_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_points(ascii_grid(text))


def test_a_fault_in_a_geotiff_is_named():
    with pytest.raises(InputError, match=r"from 1 to 2: name one, as in a\.tif:1"):
        read_points(geotiff("a.tif", [VALUES, VALUES]))
    with pytest.raises(InputError, match="does not lie within its system, 'WGS 84'"):
        read_points(geotiff("a.tif", np.ones((2, 2)), 4326))
    file = Path(geotiff("b.tif", np.arange(10_000.0).reshape(100, 100)))
    file.write_bytes(file.read_bytes()[:30_000])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_points(file)


def test_a_huge_raster_is_refused_by_its_header():
    rasterio = pytest.importorskip("rasterio")
    size = {"width": 100_000, "height": 100_000, "count": 1, "dtype": "uint8"}
    rasterio.open(
        "a.tif", "w", **size, tiled=True, sparse_ok=True, transform=rasterio.Affine.scale(2)
    ).close()
    with pytest.raises(TooLargeError, match="10,000,000,000 pixels"):
        read_points("a.tif")


def test_undeclared_nodata_gets_a_warning():
    with pytest.warns(InputWarning, match="-9999 is taken to mean no data, in 1 pixel"):
        assert read_points(geotiff("a.tif", VALUES)).weights.sum() == 47.5
    with pytest.warns(InputWarning, match="65535 is far above its other values"):
        read_points(geotiff("a.tif", np.array([[65535, 10, 30]], np.uint16)))


def test_classes_get_a_warning_and_small_counts_do_not():
    classes = np.kron([[1, 3], [7, 0]], np.ones((9, 9))).astype(np.uint8)
    with pytest.warns(InputWarning, match=r"\(1, 3, 7\) look like the codes of classes"):
        problem(demand=geotiff("a.tif", classes))
    for choice, total in ("value", 81 * 11), ("none", 81 * 3):
        assert problem(demand="a.tif", columns={"weight": choice}).mdp.reward.weights.sum() == total
    counts = np.random.default_rng(0).poisson(1, (30, 30)).astype(np.uint8)
    assert read_points(geotiff("a.tif", counts)).weights.sum() == counts.sum()


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 60), st.floats(0.02, 1))
def test_merging_keeps_the_total_and_the_centre_of_weight(rows, columns, most, filled):
    rng = np.random.default_rng(most)
    values = rng.uniform(1, 9, (rows, columns)) * (rng.random((rows, columns)) < filled)
    values[0, 0] = 0.5
    header = f"ncols {columns}\nnrows {rows}\nxllcorner 0\nyllcorner 0\ncellsize 1"
    np.savetxt("a.asc", values, header=header, comments="")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(raster_points, "MOST_POINTS", most)
        patch.setattr(pixels, "MAX_HELD", 100)
        patch.setattr(raster_files, "_STRIP_PIXELS", 70)
        points = read_points("a.asc")
    down, across = np.indices(values.shape) + 0.5
    assert len(points) <= most and len(set(points.ids)) == len(points)
    assert points.weights.sum() == pytest.approx(values.sum())
    assert points.weights @ points.xy == pytest.approx(
        [(values * across).sum(), (values * (rows - down)).sum()]
    )


def test_blocks_are_chosen_in_true_metres_or_announced(monkeypatch):
    values = np.random.default_rng(0).uniform(1, 2, (12, 12))
    name = geotiff("a.tif", values, MERCATOR, (0, 8_400_000))  # at 60° north, a pixel is 50 m wide
    weights = problem(demand=name, cell_size=200).mdp.reward.weights.ravel()
    assert weights == pytest.approx(values.reshape(3, 4, 3, 4).sum(axis=(1, 3)).ravel())
    monkeypatch.setattr(raster_points, "MOST_POINTS", 20)
    with pytest.warns(InputWarning, match=r"merged into blocks 150(\.\d+)? m wide"):
        assert len(read_points(name)) == 16
    with pytest.raises(ValueError, match="no effect unless `demand` is a raster"):
        problem(demand=frame(), cell_size=200)


@pytest.mark.parametrize("beside", ["nothing", "an area"])
def test_targets_lie_where_the_file_says(beside):
    field = frame([shapely.box(419_900, 3_699_700, 420_400, 3_700_100)], UTM).to_crs(4326)
    mdp = problem(
        "coverage",
        targets=geotiff("a.tif", VALUES, nodata=-9999),
        radius=40,
        horizon=40,
        area=field if beside == "an area" else None,
    ).mdp
    weights, scene = mdp.reward.weights.ravel(), mdp.scene
    nearest = metres(scene.frame.to_input(scene.item_xy), moved(CENTRES, UTM, 4326))
    assert nearest.min(axis=1).max() < 71
    assert np.bincount(nearest.argmin(axis=1), weights) == pytest.approx([5.5, 2, 40], abs=1.5)
    assert weights.sum() == pytest.approx(47.5)


def test_targets_that_cannot_lie_on_the_area():
    field = frame([shapely.box(10, 10, 10.001, 10.001)])
    with pytest.raises(ValueError, match=r"a\.asc has none: name its system with `crs`"):
        problem("coverage", targets=ascii_grid(GRID), area=field)
    with pytest.raises(InputError, match="lies outside the area"):
        problem("coverage", targets=geotiff("a.tif", VALUES, nodata=-9999), area=field)


def test_a_mask_is_an_area():
    mask = np.ones((4, 5), np.uint8)
    mask[1, 1:3] = 0
    (rings,) = problem("coverage", area=geotiff("a.tif", mask), radius=60).mdp.scene.area
    assert [shapely.Polygon(ring).area for ring in rings] == pytest.approx([20e4, 2e4], rel=2e-3)


def test_without_the_extra(monkeypatch):
    geotiff("a.tif", VALUES)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"GeoTIFF needs rasterio.*pip install '\.\[gis\]'"):
        read_points("a.tif")
    assert len(read_points(ascii_grid(GRID))) == 3


@pytest.mark.parametrize(("name", "count"), [("lux/elev.tif", 4608), ("kagwene_vegetation.asc", 21_042)])
def test_public_rasters(data, name, count):
    with pytest.importorskip("rasterio").open(data / "gis" / name) as file:
        values = file.read(1, masked=True)
        centres = np.column_stack(file.xy(*np.nonzero(~values.mask)))
    points = read_points(data / "gis" / name, "weight=value")
    assert len(points) == count and points.weights.tolist() == values.compressed().tolist()
    assert abs(points.xy - centres).max() < 1e-6
