"""What only shows when a problem's inputs are put together."""

import json

import numpy as np
import pytest

from marls_agents import solve
from marls_agents.exports import export
from marls_envs.inputs import InputWarning, Scenario
from marls_envs.inputs.problems import build_problem

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

HOMES = {"id": ["a", "b", "c"], "lon": [8.501, 8.523, 8.61], "lat": [47.3712345678912, 47.38, 47.41]}
LINE = {"from": [1, 2, 3], "to": [2, 3, 4], "length": [1, 2, 4]}
PAIRS = {"site": list("AABB"), "point": list("pqpq"), "km": [0, 9, 9, 0]}


def model(task="placement", **options):
    return build_problem(Scenario(task, **{"agents": 1} | options)).mdp


@pytest.mark.parametrize(("steps", "horizon"), [([0, 1, 1], None), ([1, 2, 2], 2)])
def test_weights_by_id_keep_their_steps(steps, horizon):
    demand = {"id": ["p", "q", "p"], "step": steps, "weight": [5, 3, 1]}
    mdp = model(distances=PAIRS, demand=demand, horizon=horizon)
    assert [mdp.reward.weights_at(step).tolist() for step in range(mdp.horizon)] == [[5, 0], [1, 3]]


def test_sites_and_existing_facilities_by_id(write):
    for existing in (write("open.csv", "node\n2\n"), ["2"]):
        scene = model(graph=LINE, sites=write("sites.csv", "4\n1\n"), existing=existing).scene
        assert (scene.place_ids, scene.existing) == (("4", "1", "2"), (2,))
        assert scene.distance.tolist() == [[7, 6, 4, 0], [0, 1, 3, 7], [1, 0, 2, 6]]
    assert model(distances=PAIRS, sites={"site": ["B"]}).scene.distance.tolist() == [[9, 0]]


def test_trips_on_one_way_edges_leave_from_the_site():
    scene = model(graph=LINE, sites={"id": [1, 3]}, columns="oneway=yes").scene
    assert scene.distance.tolist() == [[0, 1, 3, 7], [np.inf, np.inf, 0, 4]]


@pytest.mark.parametrize(
    ("options", "warning", "settled"),
    [
        ({"demand": HOMES | {"calls": [3, 9, 1]}}, "every point weighs 1, .* 'calls'", "weight=none"),
        ({"task": "coverage", "targets": HOMES | {"risk": [3, 9, 1]}}, "'risk' are not used", "weight=risk"),
        ({"distances": PAIRS | {"trips": [4, 7, 4, 7]}}, "'trips' are not used", "weight=none"),
        (
            {"demand": HOMES, "sites": HOMES | {"max_capacity": [3, 9, 1]}},
            "'max_capacity' is not used",
            "ignore=max_capacity",
        ),
        ({"graph": LINE, "sites": {"id": [1], "rent": [5]}}, "'rent' is not used", "ignore=rent"),
        (
            {
                "demand": {"x": [0.51, 9.73, 4.12], "y": [5.62, 6.21, 0.35]},
                "objective": "cover",
                "radius": 800,
            },
            "look like degrees",
            "x=x,y=y",
        ),
    ],
)
def test_a_doubt_and_the_setting_that_ends_it(options, warning, settled):
    with pytest.warns(InputWarning, match=f"{warning}.*{settled}"):
        model(**options)
    model(**options, columns=settled)


@pytest.mark.parametrize("key", ["sites", "existing"])
def test_sites_far_from_the_demand(key):
    with pytest.warns(InputWarning, match=f"the {key} lies about .* km .* swapped"):
        model(demand=HOMES, **{key: {"lon": [47.4, 47.3], "lat": [8.5, 8.6]}})
    with pytest.warns(InputWarning, match="different systems"):
        model(demand={"x": [465e3, 466e3], "y": [5247e3, 5249e3]}, **{key: {"x": [2683e3], "y": [1247e3]}})
    model(demand=HOMES, **{key: {"lon": [7.45, 9.37], "lat": [46.95, 47.42]}})


def test_a_polygon_is_not_covered_by_visiting_its_centroid(write):
    field = {"type": "Polygon", "coordinates": [[[8, 47], [8.01, 47], [8, 47.01], [8, 47]]]}
    path = write("field.geojson", json.dumps(field))
    with pytest.warns(InputWarning, match="centroid.*`area`"):
        model("coverage", targets=path)
    model(demand=path)


@pytest.mark.parametrize("name", ["plan.csv", "plan.geojson"])
def test_an_exported_plan_gives_its_open_sites_or_its_demand(tmp_path, name):
    export(
        solve("placement", demand=HOMES | {"weight": [9, 1, 2]}, existing=["c"], agents=1), tmp_path / name
    )
    scene = model(demand=HOMES, existing=tmp_path / name).scene
    assert (scene.place_ids, scene.existing) == (("a", "b", "c"), (0, 2))
    assert model(demand=tmp_path / name).reward.weights_at(0).tolist() == [9, 1, 2]
