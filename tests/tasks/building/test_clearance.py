"""A robot's radius holds along every move, measured on the map's own pixels."""

from pathlib import Path

import numpy as np
import pytest
import shapely
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from shapely import affinity

from marls_agents import solve
from marls_envs.inputs import InputWarning
from marls_envs.model.reach import out_of_sight
from tests.effort import examples
from tests.tasks.ground import clearances, every_leg, lines, problem, walls_of

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "data"
on_plain_and_fitted_grids = pytest.mark.parametrize("task", ["coverage", "exploration"])


def ros_map(folder, free, yaw=0):
    Image.fromarray(np.uint8(254 * free)).save(folder / "map.png")
    keys = {"image": "map.png", "resolution": 0.05, "origin": [0, 0, yaw], "negate": 0}
    (folder / "map.yaml").write_text(yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196}))
    return folder / "map.yaml"


def two_rooms(*doors):
    """Each is 6 by 10 m, and a door is its first pixel and its width."""
    free = np.ones((200, 242), bool)
    free[:, 120:122] = False
    for first, width in doors:
        free[first : first + width, 120:122] = True
    return free


def crossings(mdp):
    """The y of the moves that lead into the second room."""
    legs = every_leg(mdp)
    return legs[(legs[..., 0].min(axis=1) < 6.06) & (legs[..., 0].max(axis=1) >= 6.06), 0, 1]


@pytest.mark.filterwarnings("ignore:cells of size")
@examples(25)
@given(st.integers(0, 10**6), st.floats(0.1, 3.5), st.sampled_from([None, 1, 2, 2.6, 3]))
def test_the_moves_are_just_those_that_keep_clear(seed, radius, cell_size):
    free = np.random.default_rng(seed).random((24, 31)) > 0.012
    mdp = problem("exploration", map=free, robot_radius=radius, cell_size=cell_size, radius=3, slip=0.2).mdp
    walls, legs, grid = walls_of(free), every_leg(mdp), mdp.scene.grid
    assert clearances(legs, walls).min() >= radius - 1e-6
    floor = grid.centres(np.argwhere(grid.free))
    pairs = np.argwhere(np.triu(np.linalg.norm(floor[:, None] - floor, axis=-1) < 1.01 * grid.cell_size))
    possible = np.count_nonzero(clearances(floor[pairs], walls) >= radius - 1e-7)
    assert len(legs) == possible


@pytest.mark.filterwarnings("ignore:.*free_thresh")
@pytest.mark.parametrize("radius", [0.25, 0.37])
@pytest.mark.parametrize("name", [None, "nav2_depot/depot.yaml", "turtlebot3_world/map.yaml"])
def test_clearance_on_a_robots_map(name, radius, request):
    path = EXAMPLES / "depot.yaml" if name is None else request.getfixturevalue("data") / "ros" / name
    keys = yaml.safe_load(path.read_text())
    free = 1 - np.asarray(Image.open(path.parent / keys["image"])) / 255 < keys["free_thresh"]
    mdp = problem("exploration", map=path, radius=1, robot_radius=radius, horizon=2).mdp
    least = clearances(every_leg(mdp), walls_of(free, keys["resolution"], keys["origin"])).min()
    assert radius - 1e-6 <= least < radius + 0.06


def test_clearance_on_a_turned_map_with_a_zone(tmp_path):
    free, zone = (
        two_rooms((90, 20)),
        affinity.rotate(shapely.box(2, 2, 2.01, 6), 0.5, (0, 0), use_radians=True),
    )
    with pytest.warns(InputWarning, match="yaw"):
        mdp = problem(map=ros_map(tmp_path, free, 0.5), no_fly=zone, robot_radius=0.3, horizon=2).mdp
    legs, cos, sin = every_leg(mdp), np.cos(0.5), np.sin(0.5)
    assert shapely.distance(lines(legs), zone).min() >= 0.3 - 1e-6
    assert clearances(legs @ [[cos, -sin], [sin, cos]], walls_of(free, 0.05, (0, 0))).min() >= 0.3 - 1e-6


@on_plain_and_fitted_grids
@pytest.mark.parametrize("first", [90, 91, 93, 95])
@pytest.mark.parametrize("width", [10, 11, 13])
def test_default_cells_pass_a_door_that_the_robot_fits(first, width, task, tmp_path):
    path = ros_map(tmp_path, two_rooms((first, width)))
    mdp = problem(task, map=path, radius=1, robot_radius=0.25).mdp
    assert len(crossings(mdp)) and not out_of_sight(mdp).any()


@on_plain_and_fitted_grids
def test_default_cells_keep_a_door_that_saves_a_long_way_round(task, tmp_path):
    path = ros_map(tmp_path, two_rooms((2, 30), (185, 11)))
    assert crossings(problem(task, map=path, radius=1, robot_radius=0.25).mdp).min() < 1
    with pytest.warns(InputWarning, match="shut a door at .* a long way round"):
        problem("coverage", map=path, radius=1, robot_radius=0.25, cell_size=0.3)


@pytest.mark.parametrize(("task", "usual", "coarse"), [("coverage", 0.3, 0.3), ("exploration", 2 / 7, 0.7)])
def test_a_narrow_door_stays_shut_and_one_that_the_cells_shut_is_named(task, usual, coarse, tmp_path):
    options = {"radius": 1, "robot_radius": 0.25, "starts": [(2, 2)]}
    mdp = problem(task, map=ros_map(tmp_path, two_rooms((90, 9))), **options).mdp
    assert not len(crossings(mdp)) and mdp.scene.grid.cell_size == pytest.approx(usual)
    with pytest.warns(
        InputWarning, match=rf"{coarse} shut a passage that the robot fits through.*lower `cell_size`"
    ):
        problem(task, map=ros_map(tmp_path, two_rooms((90, 12))), cell_size=coarse, **options)


def test_a_robot_takes_the_middle_of_a_corridor_two_cells_wide():
    free = np.zeros((12, 12), bool)
    free[:2], free[:, -2:] = True, True
    plan = solve("exploration", map=free, robot_radius=0.9, radius=2, agents=1, until=1, time_limit=0.1)
    assert plan.value == pytest.approx(1)
    assert clearances(every_leg(plan.problem), walls_of(free)).min() == pytest.approx(1)


def test_floor_beside_a_wall_is_still_to_be_seen_and_zones_hide_nothing():
    room = np.ones((7, 9), bool)
    zone = shapely.box(3.9, -1, 4.1, 8)
    for sensor in {"radius": 9}, {"footprint": [(x, y) for x in range(-8, 9) for y in range(-6, 7)]}:
        plan = solve("exploration", map=room, robot_radius=1.5, no_fly=zone, agents=1, horizon=1, **sensor)
        assert plan.problem.reward.n_items == 63 == plan.score.value and plan.problem.n_states == 20


def test_a_start_too_near_a_wall_moves_with_a_note(tmp_path):
    options = {"map": ros_map(tmp_path, two_rooms()), "radius": 1, "robot_radius": 0.4, "horizon": 2}
    built = problem("exploration", starts=[(5.98, 3)], **options)
    x, y = built.mdp.scene.position_of(built.mdp.starts[0]).round(9)
    assert 5.2 < x <= 5.6 and abs(y - 3) < 0.3
    assert any("the start 5.98,3 is too near a wall" in note for note in built.notes)
    for start, cause in [((6.05, 3), "is in a wall"), ((-1, 3), "is off the map")]:
        with pytest.raises(ValueError, match=cause):
            problem("exploration", starts=[start], **options)
    with pytest.raises(ValueError, match="a robot of radius 4 m fits in no cell"):
        problem("exploration", **options | {"robot_radius": 4})
