"""The share of an area that is reported is the share that the legs sweep, and no leg enters a zone."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from marls_agents import load, solve
from marls_envs.inputs import InputWarning
from tests.effort import examples
from tests.tasks.ground import every_leg, flown_legs, in_metres, lines, problem, swept, write_geojson

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "data"
SQUARE = shapely.box(0, 0, 600, 600)
PLAIN = {"frame": "metres", "radius": 30, "agents": 2}


def field(seed, size):
    """A star with a hole, a rectangle, a winding strip or some islands, turned anyhow."""
    rng = np.random.default_rng(seed)
    angles, lengths = np.linspace(0, 2 * np.pi, 12, endpoint=False), rng.uniform(0.4, 1, 12)
    star = shapely.Polygon(lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    shape = [
        star - shapely.Point(0.1, 0.1).buffer(0.15),
        shapely.box(-1, 0, 1, rng.uniform(0.3, 1)),
        shapely.LineString(rng.uniform(-1, 1, (4, 2))).buffer(0.1),
        shapely.MultiPoint(rng.uniform(-1, 1, (4, 2))).buffer(0.35),
    ][seed % 4]
    return affinity.scale(affinity.rotate(shape, rng.uniform(0, 180)), size, size, origin=(0, 0))


def share_swept(plan, shape, radius, to_metres=np.asarray):
    return swept(to_metres(flown_legs(plan)), radius).intersection(shape).area / shape.area


@pytest.mark.parametrize("seed", range(12))
def test_the_share_is_true_of_the_ground(seed, tmp_path):
    radius, ranges = [4, 30, 250][seed % 3], [2, 5, 9, 14, 20][seed % 5]
    shape = field(seed, radius * ranges)
    to_metres, to_degrees = in_metres(*[(8, 47), (-70, -33), (20, 78), (103, 0.1), (-122, 61)][seed % 5])
    path = write_geojson(tmp_path / "field.geojson", shapely.transform(shape, to_degrees))
    part = [0.2, 0.6, 0.9][seed // 4]
    duration = part * shape.area / 4 / radius
    plan = solve("coverage", area=path, radius=radius, agents=2, speed=1, duration=duration, time_limit=0.1)
    summary = plan.summary()
    assert summary.total_weight == pytest.approx(shape.area, rel=1e-3)
    assert 0.02 < summary.share == pytest.approx(share_swept(plan, shape, radius, to_metres), abs=0.01)


@pytest.mark.parametrize(("seed", "cell_size"), [(0, None), (1, 11), (2, 19), (3, 27)])
def test_all_of_an_area_is_really_swept(seed, cell_size):
    shape = field(seed, 250)
    plan = solve("coverage", area=shape, until=1, cell_size=cell_size, time_limit=0.1, **PLAIN)
    assert plan.summary().share == pytest.approx(1) and share_swept(plan, shape, 30) > 0.99


def test_each_range_of_a_mixed_team_is_true():
    for radius in 20, 47:
        mdp = problem(area=SQUARE, frame="metres", radius=[20, 47], agents=2).mdp
        lane = np.flatnonzero(mdp.scene.cells[:, 0] == 15)
        seen = mdp.reward.table(int(radius > 20))[lane].sum(axis=0) > 0
        assert mdp.reward.weights[seen].sum() == pytest.approx(600 * 2 * radius)


def test_neither_a_minor_sensor_nor_a_far_start_makes_the_grid_huge():
    plan = solve("coverage", area=SQUARE, time_limit=0.1, horizon=150, **PLAIN | {"radius": [8, 60]})
    assert plan.problem.scene.grid.cell_size == 16
    truth = shapely.union_all([swept(flown_legs(plan, [agent]), each) for agent, each in enumerate([8, 60])])
    assert plan.value == pytest.approx((truth & SQUARE).area / SQUARE.area, abs=0.01)
    assert problem(area=shapely.box(0, 0, 50, 40), starts=[(3000, 3000)], **PLAIN).mdp.n_states < 30_000


@pytest.mark.parametrize("return_home", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_default_horizon_sweeps_the_area(seed, return_home):
    options = PLAIN | {"starts": [(-900, 300)]} if seed % 2 else PLAIN
    plan = solve("coverage", area=field(seed, 400), return_home=return_home, time_limit=0.1, **options)
    assert plan.summary().share > 0.995


def test_lanes_follow_a_turned_field_two_ranges_apart():
    shape = affinity.rotate(shapely.box(0, 0, 1500, 360), 33)
    summary = solve("coverage", area=shape, until=1, **PLAIN | {"agents": 1}).summary()
    assert summary.length < 1.2 * shape.area / 60


def test_the_first_start_is_exactly_where_it_was_given():
    mdp = problem(area=field(0, 300), starts=[(-1234.5, 77.7)], **PLAIN).mdp
    assert mdp.scene.position_of(mdp.starts[0]) == pytest.approx([-1234.5, 77.7])


def test_an_area_across_the_date_line(tmp_path):
    to_metres, to_degrees = in_metres(180, -17)
    shape, zone = shapely.box(-300, -200, 400, 200), shapely.box(-50, -90, 60, -20)
    area, zones = (
        write_geojson(tmp_path / f"{name}.json", shapely.transform(each, to_degrees))
        for name, each in [("area", shape), ("zones", zone)]
    )
    mdp = problem(area=area, no_fly=zones, radius=30).mdp
    assert mdp.reward.scale == pytest.approx(shape.area, rel=1e-4)
    assert 0 < shapely.distance(lines(to_metres(every_leg(mdp))), zone).min() < 30


@examples(25)
@given(st.integers(0, 10**6), st.sampled_from([0, 0, 4, 40]), st.booleans())
def test_no_move_or_slip_comes_near_a_zone_and_no_other_is_lost(seed, robot_radius, over_points):
    rng = np.random.default_rng(seed)
    wires = shapely.buffer(shapely.linestrings(rng.uniform(0, 300, (2, 2, 2))), 0.01)
    zones = [*wires, *shapely.buffer(shapely.points(rng.uniform(0, 600, (30, 2))), rng.uniform(0.1, 6, 30))]
    ground = {"targets": [(0, 0), (600, 600), (400, 500)], "horizon": 99} if over_points else {"area": SQUARE}
    options = PLAIN | ground | {"cell_size": 30, "slip": 0.2, "radius": 200 if over_points else 30}
    mdp = problem(no_fly=zones, robot_radius=robot_radius, **options).mdp
    closed, legs = shapely.union_all(zones), every_leg(mdp)
    assert shapely.distance(lines(legs), closed).min() > max(robot_radius - 1e-6, 0)
    places = mdp.scene.place_xy
    pairs = np.argwhere(np.triu(np.linalg.norm(places[:, None] - places, axis=-1) < 31))
    assert len(legs) == np.count_nonzero(shapely.distance(lines(places[pairs]), closed) > robot_radius)


def test_the_worked_example_keeps_out_of_its_zones_and_saves_them(tmp_path):
    to_metres, _ = in_metres(-30, 40)
    outline, hole = (
        to_metres([word.split(",")[:2] for word in ring.split()])
        for ring in re.findall(r"<coordinates>([^<]*)", (EXAMPLES / "field.kml").read_text())
    )
    files = {"area": EXAMPLES / "field.kml", "no_fly": EXAMPLES / "masts.geojson"}
    mission = {"speed": 10, "duration": "20min", "return_home": True}
    plan = solve("coverage", **files, **mission, agents=4, radius=30, time_limit=0.3)
    legs = lines(to_metres(every_leg(plan.problem)))
    for feature in json.loads((EXAMPLES / "masts.geojson").read_text())["features"]:
        zone = shapely.transform(shapely.geometry.shape(feature["geometry"]), to_metres)
        assert shapely.distance(legs, zone).min() > feature["properties"].get("radius", 0)
    truth = share_swept(plan, shapely.Polygon(outline, [hole]), 30, to_metres)
    assert 0.9 < truth == pytest.approx(plan.value, abs=0.01)
    assert re.search(r"area swept +[\d,.]+ m²", str(plan)) and "target" not in str(plan)
    plan.save(tmp_path / "field.plan")
    scene = load(tmp_path / "field.plan").problem.scene
    assert [len(polygon) for polygon in scene.area] == [2] and len(scene.zones) == 3


def test_ground_under_a_zone_is_counted_or_reported_apart():
    zone = shapely.box(200, 200, 400, 400)
    plan = solve("coverage", area=SQUARE, no_fly=zone, until=1, time_limit=0.1, **PLAIN)
    summary = plan.summary()
    assert summary.total_weight == pytest.approx(SQUARE.area)
    unseen = (SQUARE - swept(every_leg(plan.problem), 30)).area
    assert summary.weight_out_of_sight == pytest.approx(unseen, rel=0.05) and 140**2 <= unseen < zone.area
    assert not zone.intersects(shapely.Point(plan.problem.scene.position_of(plan.problem.starts[0])))


def test_drones_go_round_a_zone_that_cuts_the_area_in_two():
    wall = shapely.box(290, -200, 310, 800)
    summary = solve("coverage", area=SQUARE, no_fly=wall, until=1, time_limit=0.1, **PLAIN).summary()
    assert summary.weight_out_of_sight < 0.04 * SQUARE.area


def test_the_note_gives_the_size_of_a_grid_that_was_widened_round_a_zone():
    built = problem(targets=[(0, 0), (20, 4)], no_fly=shapely.box(9, -2, 11, 6), cell_size=1)
    rows, columns = built.mdp.scene.grid.free.shape
    assert rows > 5 and any(f"over the targets: {columns} by {rows} cells" in note for note in built.notes)


def test_a_start_stays_on_its_side_of_a_zone_and_is_never_in_one():
    fence = shapely.box(295, -5000, 296, 5000)
    mdp = problem(area=SQUARE, no_fly=fence, starts=[(0, 0), (294, 300)], cell_size=30, **PLAIN).mdp
    assert mdp.scene.position_of(mdp.starts[1]) == pytest.approx([270, 300])
    with pytest.raises(ValueError, match=r"agent 0: \(295.5, 9\) is in a no-fly zone"):
        problem(area=SQUARE, no_fly=fence, starts=[(295.5, 9)], **PLAIN)


def test_points_and_lines_are_zones_with_a_radius(tmp_path):
    to_metres, to_degrees = in_metres(5, 52)
    area = write_geojson(tmp_path / "area.json", shapely.transform(SQUARE, to_degrees))
    mast = shapely.Point(to_degrees([300, 300]))

    def nearest(properties, **options):
        zones = write_geojson(tmp_path / "masts.json", (mast, properties))
        mdp = problem(area=area, no_fly=zones, radius=10, horizon=2, **options).mdp
        return shapely.distance(lines(to_metres(every_leg(mdp))), shapely.Point(300, 300)).min()

    for properties in {"radius": 100}, {"Radius": "0.1km"}, {"radius_ft": 328.1}, {"buffer (m)": "100"}:
        assert 100 < nearest(properties) < 105
    assert 70 < nearest({"radius": None}, zone_radius=70) < 75
    with pytest.warns(InputWarning, match=r"no width \(feature 1\), so agents keep 30 m"):
        assert 30 < nearest({"height": 90}) < 35
    with pytest.raises(ValueError, match="feature 1: its radius must be a number of 0 or more, not 'wide'"):
        nearest({"radius": "wide"})
    with pytest.raises(ValueError, match="a property named radius, or set `zone_radius`"):
        problem(area=SQUARE, no_fly=shapely.Point(3, 3), **PLAIN)


def test_zones_far_away_or_all_around_are_not_misplaced(tmp_path):
    to_metres, to_degrees = in_metres(5, 52)
    area = write_geojson(tmp_path / "area.json", shapely.transform(SQUARE, to_degrees))
    antipode = write_geojson(tmp_path / "far.json", shapely.box(-179, -55, -170, -50))
    with pytest.warns(InputWarning, match="no zone is anywhere near the area"):
        assert (
            problem(area=area, no_fly=antipode, radius=30).mdp.n_states
            == problem(area=area, radius=30).mdp.n_states
        )
    allowed = shapely.Point(300, 300).buffer(200)
    fence = write_geojson(
        tmp_path / "fence.json", shapely.box(-180, -90, 180, 90) - shapely.transform(allowed, to_degrees)
    )
    assert allowed.contains(
        lines(to_metres(every_leg(problem(area=area, no_fly=fence, radius=30).mdp)))
    ).all()


@pytest.mark.parametrize("task", ["coverage", "exploration"])
def test_an_area_on_a_map_is_its_floor_and_walls_hide_it(task):
    rooms = ["....#....", "....#....", "....#...."]
    options = {"map": rooms, "area": shapely.box(1, -9, 7, 9), "starts": [(0, 1)], "radius": 9, "agents": 1}
    summary = solve(task, line_of_sight=True, time_limit=0.1, **options).summary()
    assert (summary.total_weight, summary.score.value) == pytest.approx((15, 7.5))
    assert solve(task, line_of_sight=False, time_limit=0.1, **options).value == pytest.approx(1)


def test_no_fly_is_still_the_share_of_a_generated_map():
    for share in 0.3, "0.3":
        assert 60 < problem(no_fly=share).mdp.n_states <= 70


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"area": shapely.Point(1, 2)}, "no polygon"),
        ({"area": SQUARE, "radius": 0}, "sweeps no ground"),
        ({"area": SQUARE, "radius": 0.01}, "the limit is"),
        ({"area": SQUARE, "no_fly": 0.1}, "no effect beside `area`"),
        ({"area": SQUARE, "no_fly": SQUARE.buffer(9000)}, "leave no cell"),
        ({"area": SQUARE, "targets": [(1, 2)]}, "can only be a raster"),
        ({"area": SQUARE, "no_fly": EXAMPLES / "field.kml"}, "longitude and latitude, unlike the area"),
        ({"area": SQUARE, "robot_radius": 1}, "no effect without `map` or `no_fly`"),
        ({"area": shapely.box(8.5411, 47.3721, 8.5492, 47.3783)}, "looks like degrees"),
        ({"area": EXAMPLES / "field.kml", "map": EXAMPLES / "depot.yaml"}, "unlike the map"),
        ({"area": shapely.box(50, 50, 60, 60), "map": EXAMPLES / "depot.yaml"}, "off the map"),
        ({"area": EXAMPLES / "field.kml", "starts": [(40, -30)], "radius": 30}, "start nearer"),
        ({"no_fly": SQUARE}, "no effect without"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        problem(**options)


def test_a_survey_from_qgroundcontrol(data):
    path = data / "gis" / "survey_area.kml"
    summary = solve("coverage", area=path, radius=5, agents=2, time_limit=0.1).summary()
    assert summary.score.value == pytest.approx(4630, rel=0.005)
