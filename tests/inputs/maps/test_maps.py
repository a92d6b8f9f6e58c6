import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from scipy import ndimage

from marls_envs.common.limits import TooLargeError
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs import InputWarning, coarsen, parse_ascii_map, read_map, read_scen

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

MOVINGAI = "type octile\nheight 2\nwidth 4\nmap\n.GS@\nOTW.\n"
FREE = [[True, True, True, False], [False, False, False, True]]


@pytest.fixture
def ros(tmp_path, write):
    def write_map(picture, name="map.png", **keys):
        picture = picture if isinstance(picture, Image.Image) else Image.fromarray(np.uint8(picture))
        picture.save(tmp_path / name)
        usual = {"image": name, "resolution": 0.5, "origin": [0, 0, 0], "negate": 0}
        usual |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
        return write("map.yaml", "".join(f"{key}: {value}\n" for key, value in (usual | keys).items()))

    return write_map


@pytest.mark.parametrize(
    "text",
    [
        MOVINGAI,
        MOVINGAI.replace("\n", " \r\n"),
        MOVINGAI.replace("height 2\nwidth 4", "Width 4\n\nHeight 2"),
        "...#\n###.",
        "\n    ...#\n    ###.\n    ",
        "0 0 0 1\n1 1 1 0\n",
        "0,0,0,1\n1,1,1,0\n",
        "   #\n###\n",
    ],
)
def test_text_maps(text):
    assert parse_ascii_map(text).free.tolist() == FREE


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (MOVINGAI.replace("OTW.", "OT?."), r"line 6: '\?' in column 3"),
        (MOVINGAI.replace("OTW.", "OT."), "line 6: this row has 3 cells, not 4"),
        (MOVINGAI.replace("OTW.\n", ""), "height 2, but 1 rows"),
        (MOVINGAI.replace("height 2", "height 1000000000"), "the limit is 100,000,000"),
        (MOVINGAI.replace("height 2", "height two"), "line 2: expected `height N`"),
        ("##\n##", "no cell is free"),
        ("", "empty"),
    ],
)
def test_bad_text_maps(write, text, complaint):
    with pytest.raises(ValueError, match=f"bad.map.*{complaint}"):
        read_map(write("bad.map", text))


def test_ros_origin_is_the_bottom_left_corner_and_yaw_turns_about_it(ros):
    pixels = np.full((2, 3), 254)
    assert read_map(ros(pixels, origin=[10, 20, 0])).centres([1, 0]) == pytest.approx([10.25, 20.25])
    with pytest.warns(InputWarning, match="which Nav2's costmap ignores"):
        turned = read_map(ros(pixels, origin=[10, 20, math.pi / 2]))
    assert turned.centres([0, 2]) == pytest.approx([10 - 0.75, 20 + 1.25])


@pytest.mark.parametrize(
    ("keys", "free"),
    [
        ({}, [0, 0, 0, 0, 1, 1]),
        ({"mode": "scale"}, [0, 0, 0, 0, 1, 1]),
        ({"negate": 1}, [1, 1, 0, 0, 0, 0]),
        ({"negate": "true"}, [1, 1, 0, 0, 0, 0]),
        ({"mode": "raw"}, [1, 1, 0, 0, 0, 0]),
        ({"mode": "raw", "free_thresh": 0.05}, [1, 0, 0, 0, 0, 0]),
    ],
)
def test_ros_modes(ros, keys, free):
    assert read_map(ros([[0, 10, 100, 205, 206, 255]], "map.pgm", **keys)).free.tolist() == [free]


def test_ros_warns_where_unknown_grey_is_free(ros):
    with pytest.warns(InputWarning, match="1 pixels of the grey that usually means unknown"):
        assert read_map(ros([[0, 205, 254]], free_thresh=0.25)).free.tolist() == [[False, True, True]]


@pytest.mark.parametrize("kind", ["RGB", "RGBA", "LA", "P", "16.png", "16.pgm"])
def test_every_kind_of_pixel_reads_alike(ros, kind):
    grey = np.uint8([[0, 205, 254]])
    if kind.startswith("16"):
        path = ros(Image.fromarray(grey.astype(np.uint16) * 257), kind)
    else:
        path = ros(Image.fromarray(grey).convert(kind))
    assert read_map(path).free.tolist() == [[False, False, True]]


def test_colours_are_averaged_and_transparent_pixels_are_unknown(ros):
    pixels = [[[255, 255, 0, 255], [255, 255, 255, 0], [255, 140, 255, 255]]]
    assert read_map(ros(pixels)).free.tolist() == [[False, False, True]]


def test_text_pgm_with_a_small_white(write):
    assert read_map(write("a.pgm", "P2\n# drawn\n3 1\n15\n0 15 15\n")).free.tolist() == [[False, True, True]]


def test_an_absolute_image_path_from_another_computer(ros):
    with pytest.warns(InputWarning, match="does not exist, so"):
        assert read_map(ros([[254]], image="/robot/maps/map.png")).free.all()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"image": "gone.png"}, "line 1: the image .*gone.png does not exist"),
        ({"resolution": 0}, "line 2: resolution must be a positive"),
        ({"resolution": "0,05"}, "line 2: resolution must be a number"),
        ({"origin": [0, 0]}, r"line 3: origin must be \[x, y, yaw\]"),
        ({"mode": "trinery"}, "did you mean 'trinary'"),
        ({"free_thresh": 0.9}, "free_thresh <= occupied_thresh"),
    ],
)
def test_bad_ros_maps(ros, keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        read_map(ros([[254]], **keys))


@pytest.mark.parametrize("side", [11_000, 1_000_000])
def test_an_image_header_past_the_limit(write, side):
    with pytest.raises(TooLargeError, match="100,000,000"):
        read_map(write("huge.pgm", f"P5 {side} {side} 255\n\xff"))


def test_a_truncated_image(write):
    with pytest.raises(ValueError, match="cut short"):
        read_map(write("short.pgm", b"P5 10 10 255\n\xff\xff"))


@given(arrays(bool, (13, 17), elements=st.sampled_from([True] * 9 + [False])), st.floats(1, 4))
def test_coarsening_never_opens_a_wall(free, size):
    free[:5, :5] = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        coarse = coarsen(GridMap(free), size)
    walls = np.argwhere(~free)[:, ::-1]
    centres = coarse.centres(np.argwhere(coarse.free))
    gaps = abs(centres[:, None] - walls).max(axis=2)
    assert (gaps >= (size + 1) / 2 - 1e-4).all()
    assert coarse.free[0, 0]


def test_cell_sizes_that_cannot_work():
    grid = parse_ascii_map("..#\n..#")
    for size, complaint in [(0.5, "at least"), (math.nan, "at least"), (3, "wholly free"), (1e300, "wholly")]:
        with pytest.raises(ValueError, match=complaint):
            coarsen(grid, size)


def test_the_default_size_keeps_a_narrow_door_and_a_chosen_one_warns(ros):
    pixels = np.full((300, 300), 254)
    pixels[:, 150] = 0
    pixels[100:104, 150] = 254
    path = ros(pixels, resolution=0.05)
    grid = read_map(path)
    assert grid.cell_size == pytest.approx(0.2)
    assert ndimage.label(grid.free)[1] == 1
    with pytest.warns(InputWarning, match="close passages"):
        read_map(path, 0.5)


def test_scen_faults_name_their_line(write):
    row = "0\tmy map.map\t4\t2\t3\t1\t0\t0\t1.5\n"
    assert read_scen(write("a.scen", "version 1\n" + row)).starts.tolist() == [[3, 1]]
    with pytest.raises(ValueError, match="line 3: the start or goal lies off"):
        read_scen(write("a.scen", "version 1\n" + row + row.replace("3\t1", "1\t3")))


def test_public_movingai_starts_are_free(data):
    for path in sorted(data.glob("movingai/*.scen")):
        scen = read_scen(path)
        grid = read_map(path.with_name(scen.map_name))
        assert grid.free.shape == (scen.height, scen.width)
        assert grid.free[tuple(grid.cells(scen.starts).T)].all()


def test_public_ros_maps_come_out_small(data):
    warnings.filterwarnings("ignore", ".*usually means unknown")
    for path in sorted(data.glob("ros/*/*.yaml")):
        assert 1000 < read_map(path).free.sum() <= 65_536
