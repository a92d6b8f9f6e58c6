"""One rule for no data, whatever the format of the raster."""

import warnings

import numpy as np
import pytest

from marls_envs.inputs import InputError
from marls_envs.inputs.gis import pixels, raster_files
from marls_envs.inputs.rasters import raster_of, read_georaster, read_matrix
from tests.inputs.gis.town import geotiff

CHANCES = np.random.default_rng(0).integers(1, 60, (4, 14)) / 64
GAPS = [0, 3], [2, 11]


def ascii_grid(values, folder):
    header = "ncols 14\nnrows 4\nxllcorner 0\nyllcorner 0\ncellsize 1"
    np.savetxt(folder / "a.asc", values, header=header, comments="")
    return folder / "a.asc"


@pytest.fixture(params=["array", "matrix", "ASCII grid", "GeoTIFF"])
def read(request, tmp_path, monkeypatch):
    """From pixels to the values that are read of them, and the warnings."""
    monkeypatch.setattr(raster_files, "_STRIP_PIXELS", 14)

    def raster(values):
        if request.param == "array":
            return raster_of(values, "the targets")
        if request.param == "matrix":
            np.savetxt(tmp_path / "a.csv", values, delimiter=",")
            return read_matrix(tmp_path / "a.csv")
        is_tiff = request.param == "GeoTIFF"
        path = geotiff(tmp_path / "a.tif", values) if is_tiff else ascii_grid(values, tmp_path)
        return read_georaster(path, None, {})

    def read(values):
        with warnings.catch_warnings(record=True, action="always") as caught:
            return raster(values).values, [str(each.message).partition(": ")[2] for each in caught]

    return read


def with_gaps(values, marker):
    values = values.copy()
    values[GAPS] = marker
    return values


@pytest.mark.parametrize("marker", [-1, -9999, -3.4e38, 255, 9999, 65535, 1e20])
def test_a_marker_among_probabilities_is_no_data(read, marker):
    values, said = read(with_gaps(CHANCES, marker))
    assert np.array_equal(values, with_gaps(CHANCES, 0))
    assert said == [f"{marker:g} is taken to mean no data, in 2 pixels"]


def test_a_marker_among_counts_could_be_a_count(read):
    counts = with_gaps(64 * CHANCES, 255)
    values, [said] = read(counts)
    assert np.array_equal(values, counts) and said.startswith("255 is far above its other values")


def test_a_mask_keeps_its_only_value(read):
    mask = with_gaps(0 * CHANCES, 255)
    values, said = read(mask)
    assert np.array_equal(values, mask) and not said


@pytest.mark.parametrize("wrong", [-0.5, -2])
def test_another_negative_value_is_named(read, wrong):
    with pytest.raises(InputError, match=f"row 4, column 12 is {wrong}, which is"):
        read(with_gaps(CHANCES, [-9999, wrong]))


@pytest.mark.filterwarnings("ignore:.*(no data|merged)")
def test_a_marker_stays_out_of_merged_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(pixels, "MAX_HELD", 10)
    found = pixels.read_pixels(ascii_grid(with_gaps(CHANCES, 9999), tmp_path), None, {})
    assert found.side > 1 and found.values.sum() == with_gaps(CHANCES, 0).sum()
