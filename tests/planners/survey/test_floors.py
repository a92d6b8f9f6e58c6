"""Sweeps of a robot's map, judged from the exported path and the map's own pixels."""

import numpy as np
import pytest
import shapely
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from marls_agents import export, solve
from marls_agents.planners.survey.airspace import Airspace
from marls_envs.geo.smoothing import smoothed

PIXEL, RADIUS, FINER = 0.05, 0.2, 5


def write_map(folder, free):
    Image.fromarray(np.where(free, 254, 0).astype(np.uint8)[::-1]).save(folder / "floor.pgm")
    fields = {"image": "floor.pgm", "resolution": PIXEL, "origin": [0, 0, 0], "negate": 0}
    (folder / "floor.yaml").write_text(
        yaml.safe_dump(fields | {"occupied_thresh": 0.65, "free_thresh": 0.196})
    )
    return folder / "floor.yaml"


def rooms(seed):
    """Two rooms with a door, a slanting wall, a pillar and specks; and a cupboard that is shut."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:80, :120]
    free = (x > 1) & (y > 1) & (y < 78) & (x + y * rng.uniform(0, 0.4) < 118)
    free &= (abs(x - 55) > 1) | (abs(y - rng.integers(15, 45)) < 7)
    free &= np.hypot(x - rng.integers(70, 85), y - 30) > rng.uniform(2, 8)
    free[rng.integers(30, 60, 3), rng.integers(5, 40, 3)] = False
    free[60, :20] = free[60:, 20] = False
    return free


def path_of(file):
    poses = [each["pose"] for each in yaml.safe_load(file.read_text())["path"]["poses"]]
    xy = np.array([(each["position"]["x"], each["position"]["y"]) for each in poses])
    return xy, np.array(
        [2 * np.arctan2(each["orientation"]["z"], each["orientation"]["w"]) for each in poses]
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_is_swept_from_the_dock_as_it_is_said_to_be(seed, tmp_path):
    free, dock = rooms(seed), (0.7123, 0.2234)  # nearer to its wall than the robot's radius
    options = {"robot_radius": RADIUS, "starts": [dock], "heading": 90, "time_limit": 1}
    plan = solve("survey", map=write_map(tmp_path, free), **options)
    xy, yaws = path_of(export(plan, tmp_path / "robot.yaml").files[0])
    assert xy[0].tolist() == xy[-1].tolist() == [*dock] and yaws[[0, -1]] == pytest.approx([np.pi / 2] * 2)
    assert np.hypot(*np.diff(xy, axis=0).T).max() < 0.101
    line, (rows, columns) = shapely.LineString(xy), np.nonzero(~free)
    walls = shapely.box(columns * PIXEL, rows * PIXEL, (columns + 1) * PIXEL, (rows + 1) * PIXEL)
    assert shapely.distance(line - shapely.Point(dock).buffer(0.1), walls).min() >= RADIUS

    fine, step = free.repeat(FINER, 0).repeat(FINER, 1), PIXEL / FINER
    labels = ndimage.label((ndimage.distance_transform_edt(fine) - 0.5) * step >= RADIUS - step / 2)[0]
    room = labels == labels[int(0.5 / step), int(dock[0] / step)]
    in_reach = fine & (ndimage.distance_transform_edt(~room) * step <= RADIUS)
    points = (np.argwhere(in_reach)[:, ::-1] + 0.5) * step
    gaps = KDTree(shapely.get_coordinates(line.segmentize(step))).query(points)[0]
    assert np.mean(gaps <= RADIUS) == pytest.approx(plan.covered, abs=0.005) and plan.covered > 0.975
    assert plan.problem.ground.area == pytest.approx(len(points) * step**2, rel=0.01)


def test_a_team_shares_the_part_of_a_floor_that_is_asked_for(tmp_path):
    area = shapely.box(3, 0, 6, 4)
    options = {"map": write_map(tmp_path, rooms(0)), "area": area, "robot_radius": RADIUS, "time_limit": 1}
    one, two = (solve("survey", agents=agents, **options) for agents in (1, 2))
    assert area.covers(two.problem.ground) and two.seconds < 0.7 * one.seconds
    assert "must avoid each other" in str(two) and "2 robots" in str(two)


def test_there_is_a_way_between_any_two_points_without_the_corners(tmp_path):
    problem = solve("survey", map=write_map(tmp_path, rooms(1)), robot_radius=RADIUS, time_limit=0).problem
    airspace, points = Airspace(problem), np.random.default_rng(0).uniform(0, 6, (100, 2))
    airspace._between[:] = np.inf
    points = points[shapely.contains_xy(airspace.inner, *points.T)]
    ways = [np.array([start, *airspace.way(start, points[0]), points[0]]) for start in points[1:]]
    assert all(airspace.free.contains(shapely.LineString(way)) for way in ways)
    assert max(map(len, ways)) > 2


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_smoothing_only_shrinks_a_shape_and_pays_for_what_it_loses(seed):
    x, y = np.nonzero(ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(30, 30)), 2) > -0.05)
    shape = shapely.union_all(shapely.box(x, y, x + 1, y + 1)).buffer(-0.1, join_style="mitre")
    smooth = smoothed(shape, 0.5)
    saved = shapely.get_num_coordinates(shape) - shapely.get_num_coordinates(smooth)
    assert (smooth - shape).area < 1e-5 and shape.area - smooth.area <= 0.5 * saved and saved > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robot_radius": None}, "needs the robot's size"),
        ({"robot_radius": 5}, "fits nowhere"),
        ({"starts": "0.02,1"}, r"start \(0.02, 1\) is not on free floor"),
        ({"starts": "1,1", "area": shapely.box(0.2, 3.3, 0.8, 3.8)}, "cannot get from its start to the area"),
        ({"altitude": 20}, "cannot be used together"),
        ({"export": "a.plan"}, "needs longitude and latitude"),
        ({"map": np.ones((5, 5), bool)}, "true lengths"),
    ],
)
def test_errors(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        solve("survey", **{"map": write_map(tmp_path, rooms(0)), "robot_radius": RADIUS} | options)
