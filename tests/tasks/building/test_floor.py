"""On a map in metres, exploration reports the floor that the exported routes really sweep."""

import csv

import numpy as np
import pytest
import shapely
from PIL import Image
from shapely import affinity

from marls_agents import load, solve
from marls_agents.results.runs import likeliest_run
from marls_envs import make_mdp
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.inputs import InputWarning
from marls_envs.model.reach import out_of_sight
from tests.tasks.ground import clearances, every_leg, lines, problem, swept, walls_of

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning", "ignore:.*yaw")

SIZE, ROBOT, START = 0.05, 0.2, (1.0, 1.0)
SURE = {"slip": 0, "agents": 1, "time_limit": 0.2}


def flat():
    """6 by 4 m, with a slanting wall, a pillar, a door and a sealed cupboard. Row 0 lies at y = 0."""
    y, x = (np.indices((80, 120)) + 0.5) * SIZE
    free = (y < 3.1 + 0.4 * x) & (np.hypot(x - 2.1, y - 1.9) > 0.3) & (x > 0.1)
    free[:, 73] = False
    free[21:35, 73] = True
    free[60, 100:] = free[60:, 100] = False
    return free


def ros_map(folder, free, yaw=0):
    Image.fromarray(np.uint8(254 * free[::-1])).save(folder / "map.png")
    keys = f"image: map.png\nresolution: {SIZE}\norigin: [0, 0, {yaw}]\nnegate: 0\n"
    (folder / "map.yaml").write_text(keys + "occupied_thresh: 0.65\nfree_thresh: 0.196\n")
    return folder / "map.yaml"


def shape_of(free):
    rows, columns = np.nonzero(free)
    return affinity.scale(
        shapely.coverage_union_all(shapely.box(columns, rows, columns + 1, rows + 1)),
        SIZE,
        SIZE,
        origin=(0, 0),
    )


def reachable(floor, reach, robot=ROBOT):
    room = min(shapely.get_parts(floor.buffer(-robot)), key=shapely.Point(START).distance)
    return room.buffer(reach) & floor


def in_pixels(shape, free):
    """The area of the free pixels whose centres lie in the shape."""
    return shapely.contains_xy(shape, *(np.argwhere(free)[:, ::-1].T + 0.5) * SIZE).sum() * SIZE**2


def turned(points, yaw):
    return np.asarray(points) @ [[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]]


def explore(folder, free, yaw=0, **options):
    """The plan, and its exported legs (N, 2, 2) on the map as it was drawn."""
    options = SURE | {"robot_radius": ROBOT, "starts": turned([START], yaw)} | options
    plan = solve("exploration", map=ros_map(folder, free, yaw), export=folder / "route.csv", **options)
    with open(folder / "route.csv", encoding="utf-8-sig") as stream:
        route = turned([(float(row["x"]), float(row["y"])) for row in csv.DictReader(stream)], -yaw)
    return plan, np.stack([route[:-1], route[1:]], axis=1)


@pytest.mark.parametrize(("reach", "yaw"), [(0.12, 0), (0.2, 0), (0.25, 0), (0.225, 0.6)])
def test_a_whole_round_sweeps_the_floor_up_to_the_walls(reach, yaw, tmp_path):
    plan, legs = explore(tmp_path, flat(), yaw, radius=reach, until=1, return_home=True)
    floor = shape_of(flat())
    real, possible = (in_pixels(shape, flat()) for shape in (swept(legs, reach), reachable(floor, reach)))
    assert real > 0.98 * possible
    assert plan.score.value == pytest.approx(real, abs=0.01 * possible)
    assert clearances(legs, walls_of(flat()[::-1], SIZE, (0, 0))).min() >= ROBOT - 1e-6
    summary = plan.summary().to_dict()
    assert plan.objective.unit == "m²" and summary["total_weight"] == pytest.approx(floor.area)
    assert summary["weight_out_of_sight"] == pytest.approx(floor.area - possible, abs=0.01 * possible)


@pytest.mark.parametrize("reach", [0.17, 0.25])
def test_part_of_a_round_is_measured_and_timed_truly(reach, tmp_path):
    plan, legs = explore(tmp_path, flat(), radius=reach, speed=0.5, duration=60)
    floor = shape_of(flat())
    real = in_pixels(swept(legs, reach), flat())
    assert 0.3 * floor.area < real < 0.8 * floor.area
    assert plan.score.value == pytest.approx(real, abs=0.01 * floor.area)
    seconds = plan.problem.scene.seconds_per_step
    assert shapely.length(lines(every_leg(plan.problem))).max() <= 0.5 * seconds + 1e-6
    assert 60 - seconds < len(legs) * seconds <= 60


@pytest.mark.parametrize("mission", [{"horizon": 4}, {"until": 1}])
def test_walls_block_a_long_range(mission, tmp_path):
    plan, legs = explore(tmp_path, flat(), radius=3, **mission)
    floor = shape_of(flat())
    shapely.prepare(floor)
    pixels = (np.argwhere(flat())[:, ::-1] + 0.5) * SIZE
    hidden = pixels
    for eye in np.unique(np.vstack([legs[:, 0], legs[:, 1], legs.mean(axis=1)]), axis=0):
        rays = shapely.linestrings(np.stack(np.broadcast_arrays(eye, hidden), axis=1))
        hidden = hidden[(shapely.length(rays) > 3) | ~shapely.covers(floor, rays)]
    real = (len(pixels) - len(hidden)) * SIZE**2
    assert plan.score.value == pytest.approx(real, abs=0.01 * floor.area)
    cupboard = (19 * SIZE) ** 2
    assert real > 0.98 * (floor.area - cupboard) if "until" in mission else real < 0.8 * floor.area


def test_routes_follow_a_zone_and_keep_to_an_area(tmp_path):
    zone, area = shapely.box(1.52, 0.4, 2.63, 1.13), shapely.box(0, 0, 3, 2.5)
    plan, legs = explore(tmp_path, flat(), radius=0.2, no_fly=zone, area=area, until=1)
    floor = shape_of(flat())
    real, possible = (swept(legs, 0.2) & floor & area).area, (reachable(floor - zone, 0.2) & area).area
    assert real > 0.98 * possible and plan.score.value == pytest.approx(real, abs=0.01 * possible)
    assert shapely.distance(lines(every_leg(plan.problem)), zone).min() >= ROBOT - 1e-6


def test_cells_that_miss_floor_say_how_much(tmp_path):
    room = np.ones((120, 120), bool)
    with pytest.warns(InputWarning) as caught:
        mdp = problem("exploration", map=ros_map(tmp_path, room), radius=0.1, cell_size=0.4).mdp
    said = float(str(caught[-1].message).partition("miss about ")[2].partition("%")[0])
    missed = 1 - (swept(every_leg(mdp), 0.1) & shape_of(room)).area / 36
    assert missed > 0.15 and said == pytest.approx(100 * missed, abs=2)
    assert mdp.reward.weights[out_of_sight(mdp)].sum() == pytest.approx(36 * missed, abs=0.36)


def test_a_saved_plan_finds_its_places_again(tmp_path):
    plan, legs = explore(tmp_path, flat(), radius=0.25, until=1, out=tmp_path / "round.plan")
    scene, states = load(tmp_path / "round.plan").mdp.scene, likeliest_run(plan).states[:-1, 0]
    assert scene.position_of(states) == pytest.approx(legs[:, 0], abs=1e-6)
    assert scene.position_of([scene.state_at(xy) for xy in legs[:, 0]]) == pytest.approx(legs[:, 0], abs=1e-6)


def test_what_counts_cells_and_what_measures_floor(tmp_path):
    path = ros_map(tmp_path, flat())
    floor = make_mdp("exploration", map=GridMap(flat(), 0.1 * np.eye(2, 3), Frame("metres")), horizon=2)
    assert floor.reward.scale == pytest.approx(flat().sum() * 0.1**2)
    released = make_mdp("MapExploration-v0", map=path)
    assert released.reward.scale == released.scene.grid.free.sum()
    for options in {"cell_size": 0.2, "horizon": 9}, {"radius": 0}, {"footprint": [(0, 0), (1, 0)]}:
        built = problem("exploration", map=path, **options)
        assert built.mdp.reward.scale == built.mdp.scene.grid.free.sum()
        assert any("counts whole cells" in note for note in built.notes)
    assert any("not the floor" in note for note in problem("coverage", map=path, cumulative=True).notes)
