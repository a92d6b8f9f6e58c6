"""Placement and coverage on streets."""

import math
from itertools import combinations, pairwise, product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from marls_agents import load, solve
from marls_agents.results.runs import likeliest_run
from marls_envs.common.errors import InputWarning
from marls_envs.common.limits import TooLargeError
from marls_envs.geo.geometry import Polylines
from marls_envs.inputs import Scenario
from marls_envs.inputs.networks.formats import read_network
from marls_envs.render.streets import segments_of
from marls_envs.scenarios.problem import build_problem
from marls_envs.tasks.registry import BY_NAME

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "data"
TOWN = {
    "graph": EXAMPLES / "streets.geojson",
    "demand": EXAMPLES / "homes.csv",
    "sites": EXAMPLES / "lots.geojson",
}
CORNERS = [(0, 0), (1000, 0), (1000, 1000), (0, 1000), (0, 0)]


def layer(*lines, **columns):
    texts = ["LINESTRING (" + ", ".join(f"{x} {y}" for x, y in line) + ")" for line in lines]
    return {"wkt": texts, **columns}


RING = layer(*pairwise(CORNERS), oneway=["yes"] * 4, minutes=[1, 2, 3, 4])


def problem(task="placement", **options):
    return build_problem(Scenario(task, **{"agents": 1, **options}))


def distances(**options):
    return problem(**options).mdp.scene.distance


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [500, 3900, 1200]),
        ({"trips": "to-sites"}, [3500, 100, 2800]),
        ({"trips": "round"}, [4000, 4000, 4000]),
        ({"columns": "oneway=no"}, [500, 100, 1200]),
        ({"columns": "oneway=no", "trips": "round"}, [1000, 200, 2400]),
        ({"access": True}, [530, 3910, 1250]),
        ({"travel": "time"}, [0.5, 9.9, 1.6]),
    ],
)
def test_points_snap_along_a_one_way_street(options, expected):
    found = distances(graph=RING, sites=[(200, 10)], demand=[(700, -20), (100, 0), (1040, 400)], **options)
    np.testing.assert_allclose(found, [expected])


def test_a_note_says_which_way_trips_run_where_it_matters():
    assert any("trips run from the site to the point" in note for note in problem(graph=RING).notes)
    assert any("from the point to the site" in note for note in problem(graph=RING, trips="to-sites").notes)
    assert not any("trips" in note for note in problem(graph=RING, columns="oneway=no").notes)


@given(st.integers(0, 10_000))
def test_snapped_distances_are_those_between_the_metres_of_every_street(seed):
    rng, side, corners = np.random.default_rng(seed), 10, list(product((0, 10, 20), repeat=2))
    lines = [pair for pair in combinations(corners, 2) if math.dist(*pair) == side]
    ways = rng.choice(["no", "yes", "-1"], len(lines), p=[0.7, 0.15, 0.15])
    metres = np.zeros((21 * 21, 21 * 21))
    for (start, end), way in zip(lines, ways, strict=True):
        for one, other in pairwise(np.linspace(start, end, side + 1).round().astype(int) @ [21, 1]):
            metres[one, other], metres[other, one] = way != "-1", way != "yes"
    graph = layer(*(np.array(lines) * 100), oneway=ways)
    spots = np.array([np.linspace(*lines[at], side + 1)[rng.integers(11)] for at in rng.integers(12, size=9)])
    if read_network(graph).connected.all():
        nodes = spots.round().astype(int) @ [21, 1]
        expected = dijkstra(sparse.csr_array(metres), indices=nodes[:4])[:, nodes[4:]]
        found = distances(graph=graph, sites=spots[:4] * 100, demand=spots[4:] * 100, far=1e6)
        np.testing.assert_allclose(found, 100 * expected, atol=1e-5)


def test_a_stub_is_passed_over_with_a_warning():
    graph = layer(*pairwise(CORNERS), [(1000, 0), (1300, 0)], oneway=["yes"] * 5)
    with pytest.warns(InputWarning, match=r"1 point nearest to a street that is cut off.*'1' \(200\)"):
        found = distances(graph=graph, sites=[(1200, 0)], demand=[(1000, 500)])
    assert found.tolist() == [[500]]
    with pytest.warns(InputWarning, match="left out 1 junction"):
        assert np.isfinite(distances(graph=graph)).all()


def test_two_islands_each_keep_their_points():
    graph = layer(*pairwise(CORNERS), *pairwise(np.add(CORNERS, (2000, 0))))
    job = {"graph": graph, "demand": [(500, 0), (2500, 0)], "objective": "cover", "radius": 600}
    assert distances(sites=[(0, 0), (2000, 0)], **job).tolist() == [[500, np.inf], [np.inf, 500]]
    with pytest.warns(InputWarning, match="no route joins 1 demand point to any site: '2'"):
        problem(sites=[(0, 0)], **job)


def test_far_points_are_named_and_a_wrong_system_is_refused():
    job = {"graph": TOWN["graph"], "sites": TOWN["sites"]}
    with pytest.warns(InputWarning, match=r"1 point over 500 m from the streets: 'farm' \(\d,\d+ m\)"):
        problem(demand={"id": ["inn", "farm"], "lon": [-30, -30], "lat": [40, 40.06]}, **job)
    with pytest.raises(ValueError, match="axes swapped"):
        problem(demand={"lon": [40], "lat": [-30]}, **job)
    with pytest.raises(ValueError, match="names no coordinate system"):
        problem(graph=RING, demand=TOWN["demand"])


def test_ids_and_points_mix():
    job = {"graph": RING, "demand": [(500, 0)]}
    scene = problem(sites={"id": ["J2", "J4"]}, existing={"x": [0], "y": [500]}, **job).mdp.scene
    assert (scene.place_ids, scene.existing) == (("J2", "J4", "existing 1"), (2,))
    assert scene.distance.ravel().tolist() == [3500, 1500, 1000]
    scene = problem(graph=RING, demand={"id": ["J3"], "weight": [5]}, existing="J2").mdp.scene
    assert (scene.item_ids, scene.existing, scene.distance[1, 0]) == (("J3",), (1,), 1000)
    scene = problem(sites=[(0, 500), (9, 0)], existing={"x": [9], "y": [0]}, **job).mdp.scene
    assert (scene.place_ids, scene.existing) == (("1", "2"), (1,))


def test_marked_and_named_sites_stay_open_among_sampled_candidates(monkeypatch):
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.01")
    demand = {
        "x": np.arange(1000.0),
        "y": np.zeros(1000),
        "weight": np.arange(1000),
        "built": np.arange(1000) < 1,
    }
    with pytest.warns(InputWarning, match="hold for those candidates only"):
        scene = problem(graph=RING, demand=demand, columns="existing=built", existing="2").mdp.scene
    assert [scene.place_ids[site] for site in scene.existing] == ["1", "2"]


@pytest.mark.parametrize("task", ["placement", "coverage"])
def test_results_are_in_the_system_of_the_network(task):
    corner = np.array([500_000, 5_000_000])
    scene = problem(task, graph=layer(*pairwise(CORNERS + corner)), crs="EPSG:32633").mdp.scene
    np.testing.assert_allclose(scene.frame.to_system(scene.place_xy) - corner, CORNERS[:4], atol=1e-3)


def test_targets_at_one_place_are_each_sensed_from_upstream():
    job = {"graph": RING, "targets": [(300, 0), (310, 0)], "radius": 200, "step_length": 100, "detection": 1}
    mdp = problem("coverage", starts="0,0", **job).mdp
    seen = mdp.reward.scale * mdp.reward.values(0, np.arange(mdp.n_states)[:, None])
    np.testing.assert_allclose(mdp.scene.place_xy[seen > 0], [(100, 0), (200, 0), (300, 0)])
    assert seen.max() == 2


def test_a_facility_can_start_at_a_point():
    mdp = problem(graph=RING, demand=[(500, 0)], horizon=3, starts="1000,250").mdp
    assert mdp.scene.distance[mdp.starts[0]].tolist() == [3250]


def test_building_leaves_the_options_as_they_were_given():
    sites = {"x": [0, 1000], "y": [500, 500], "open": ["no", "yes"]}
    starts = {"x": [250, 750], "y": [0, 0]}
    options = {"sites": sites, "existing": "500,1000", "starts": starts, "columns": "existing=open"}
    setup = Scenario("placement", graph=RING, agents=1, horizon=2, **options).setup()
    before = dict(setup.given), dict(setup.implied)
    mdp = BY_NAME["placement"].problem(setup)
    assert (setup.given, setup.implied) == before
    assert mdp.scene.position_of(mdp.scene.existing).tolist() == [[1000, 500], [500, 1000]]
    assert mdp.scene.position_of(mdp.starts).tolist() == [[250, 0]]


def test_the_town_s_plan_is_the_best_and_can_be_stored(tmp_path):
    plan = solve("placement", agents=2, travel="time", **TOWN)
    distance, weights = (
        plan.problem.scene.distance,
        np.loadtxt(TOWN["demand"], delimiter=",", skiprows=1)[:, 3],
    )
    best = min(np.asarray(distance)[list(pair)].min(axis=0) @ weights for pair in combinations(range(10), 2))
    assert plan.problem.objective.amount(plan.value) == pytest.approx(best)
    plan.save(tmp_path / "a.plan")
    np.testing.assert_array_equal(load(tmp_path / "a.plan").problem.scene.distance, distance)


def test_where_all_junctions_would_not_fit_some_are_the_candidates(monkeypatch):
    chain = {"u": np.arange(3999), "v": np.arange(1, 4000), "length": np.ones(3999)}
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.05")
    with pytest.warns(InputWarning, match="hold for those candidates only"):
        scene = problem(graph=chain).mdp.scene
    sites = np.array(scene.place_ids, int)
    assert 100 <= len(sites) < 4000
    np.testing.assert_array_equal(scene.distance, abs(sites[:, None] - np.arange(4000)))
    assert distances(graph=chain, demand={"id": [5, 9], "weight": [1, 2]}).shape == (4000, 2)
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.001")
    with pytest.raises(TooLargeError, match="give fewer points"):
        problem(graph=chain)


def test_a_patrol_goes_round_the_one_way_ring_to_get_home(tmp_path):
    job = {"graph": RING, "targets": [(610, 5)], "starts": "190,0", "radius": 0, "step_length": 100}
    assert solve("coverage", until=1, **job).problem.horizon == 5
    plan = solve("coverage", until=1, return_home=True, time_limit=2, **job)
    route = plan.problem.scene.place_xy[likeliest_run(plan).states[:, 0]]
    assert len(route) == 41
    np.testing.assert_allclose(
        route[[0, 4, 8, 18, -1]], [(200, 0), (600, 0), (1000, 0), (1000, 1000), (200, 0)]
    )
    plan.save(tmp_path / "a.plan")
    assert load(tmp_path / "a.plan").problem.scene.streets.first.tolist() == [0, 2, 4, 6, 8]


def test_travel_times_need_no_speed():
    mdp = problem(
        "coverage",
        graph=RING,
        targets=[(0, 990)],
        step_length="30s",
        duration="5min",
        team=[{"start": "1000,500"}],
    ).mdp
    assert (mdp.horizon, mdp.n_states, mdp.scene.seconds_per_step) == (11, 20, pytest.approx(30))
    assert mdp.scene.place_xy[mdp.starts].tolist() == [[1000, 500]]


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (
            "coverage",
            {"travel": "length", "step_length": "9s"},
            "is a time, but travel on this network goes by length",
        ),
        (
            "coverage",
            {"travel": "time", "radius": "1km"},
            "is a length, but travel on this network goes by time",
        ),
        ("coverage", {"duration": "5min"}, "a duration needs"),
        ("coverage", {"step_length": 1e-9}, "the number of places on the edges"),
        ("placement", {"travel": "time", "access": True}, "adds straight lines"),
    ],
)
def test_units_that_do_not_fit_are_refused(task, options, message):
    with pytest.raises(ValueError, match=message):
        problem(task, graph=RING, **options)


def test_coarse_streets_merge_and_stay_joined():
    lines = Polylines(
        np.array([[0, 0], [1, 0], [20, 0], [20, 1], [0, 1], [0, 30], [9, 30]], float), np.array([0, 3, 5, 7])
    )
    assert segments_of(lines, np.zeros(2), 10).tolist() == [[[0, 0], [2, 0]], [[0, 3], [1, 3]]]


def test_a_radius_in_minutes_chooses_time():
    job = {"sites": [(0, 0)], "demand": [(1000, 400), (1000, 600)], "objective": "cover", "radius": "2min"}
    plan = solve("placement", graph=RING, agents=1, **job)
    assert (plan.value, plan.problem.scene.distance_suffix) == (0.5, " min")
    with pytest.raises(ValueError, match="can be a time only beside"):
        problem(**job)


def test_a_speed_gives_the_steps_their_time():
    mdp = problem("coverage", graph=RING, frame="metres", speed="36km/h", duration="10min").mdp
    assert (mdp.horizon, mdp.scene.step_length, mdp.scene.seconds_per_step) == (25, 250, 25)


def test_a_placement_keeps_its_streets_and_its_unit():
    mdp = problem(graph=RING, travel="time").mdp
    assert (mdp.objective.unit, len(mdp.scene.streets.points)) == ("min", 8)
