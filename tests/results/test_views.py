"""A plan's summary, text, rows and picture."""

import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from marls_agents import gpo, plan, plan_by_team_size, write_report
from marls_agents.summary import summarise
from marls_envs import Coverage, FacilityLocation, Scene, TeamMDP
from marls_envs.common.number_format import figure, percent
from marls_envs.model.objective import Score
from marls_envs.render import Viewer
from marls_envs.tasks import facility_placement
from tests.effort import examples
from tests.render.scenes import SCENES, planned

HOMES = [(0, 0), (1, 0), (8, 3), (8, 5)]


def shops(**options):
    names = {"site_ids": list("ABCD"), "demand_ids": list("abcd")}
    return facility_placement(demand=HOMES, weights=[3, 1, 2, 5], **names, **{"n_agents": 2} | options)


def lines(result):
    return [" ".join(line.split()) for line in str(result).splitlines()]


@pytest.mark.parametrize("name", SCENES)
def test_every_kind_of_problem_has_every_view(name):
    made = planned(name)
    summary = made.summary()
    assert json.loads(json.dumps(summary.to_dict(), allow_nan=False)) == summarise(made)
    assert ("100.0% the plan is optimal" in " ".join(lines(made))) == made.optimal == summary.optimal
    assert (len(made.sites), len(made.routes)) == (summary.agents, summary.agents * summary.horizon)
    assert len(made.assignments) == summary.units.serving * (summary.items or 0) * summary.horizon
    for rows in made.sites, made.routes, made.assignments:
        assert len({tuple(row) for row in json.loads(json.dumps(rows))}) <= 1
    assert Image.open(io.BytesIO(made._repr_png_())).width >= 320
    assert "<script" not in made._repr_html_()


def test_sites_and_assignments_are_in_the_inputs_terms():
    made = plan(shops())
    assert sorted((row["id"], row["x"], row["y"], row["served"]) for row in made.sites) == [
        ("A", 0, 0, 4),
        ("D", 8, 5, 7),
    ]
    served = [(row["id"], row["site"], row["distance"]) for row in made.assignments]
    assert served == [("a", "A", 0), ("b", "A", 1), ("c", "D", 2), ("d", "D", 0)]
    assert "weighted distance 5 a mean of 0.4545 to the nearest facility" in lines(made)
    out_of_range = plan(shops(n_agents=1, objective="cover", radius=2)).assignments[0]
    assert out_of_range["site"] is None and out_of_range["agent"] is None


def test_a_hand_built_scene_with_distances_assigns_its_points():
    distance = np.array([[1.0, 4], [3, 2]])
    scene = Scene("depots", one_shot=True, distance=distance)
    made = plan(TeamMDP(np.ones((1, 2, 1)), [0], 1, FacilityLocation(1 / distance[None]), scene))
    assert [(row["site"], row["distance"]) for row in made.assignments] == [("1", 1), ("1", 4)]
    assert made.score.value == pytest.approx(1.25) and made.summary().sites == ["1"]


def test_team_sizes_from_python_are_in_distance_too():
    assert "2 5 5 100.0%" in lines(plan_by_team_size(shops())[2])


def test_a_plan_that_strands_demand_says_so():
    made = gpo(facility_placement(distances=[[1, np.inf], [np.inf, 1]], n_agents=1))
    assert "weighted distance some unserved no route for 1 demand point" in lines(made)
    assert made.summary().to_dict()["objective"] is None


@pytest.mark.parametrize(
    ("once", "share", "status"),
    [(False, "62.5% of the weight", "75% covered"), (True, "80.0% of", "80% found")],
)
def test_a_share_is_of_what_the_episode_can_pay(once, share, status, tmp_path):
    # The agent is in state 0 and then in state 1; the third item lies a step too far.
    weights = [[2, 0, 0, 0], [0, 6, 2, 0]] if once else [[2, 0, 2, 0], [0, 3, 1, 0]]
    mdp = TeamMDP(
        np.eye(3)[[1, 2, 2], None], [0], 2, Coverage(np.eye(3, 4), weights, once), Scene("coverage")
    )
    made, viewer = gpo(mdp), Viewer(mdp, "ansi")
    viewer.step([1], [0])
    write_report(made, tmp_path / "a.html")
    assert share in str(made) and status in viewer.render()
    assert ("8 out of 10" if once else "62.5% of the target") in (tmp_path / "a.html").read_text()


def test_nearly_optimal_does_not_print_as_optimal():
    made = replace(plan(shops()), measured=Score(1000.0, 999.9999, minimise=True))
    printed = lines(made)
    assert "lower bound 999.99 no plan can do better" in printed
    assert any(line.startswith("certified 99.9%") for line in printed)


def test_a_search_that_stopped_as_optimal_in_reward_alone_is_not_believed():
    made = replace(plan(shops()), measured=Score(5.0, 4.0, minimise=True))
    assert made.details["stopped"] == "optimal" and made.summary().stopped == "progress ended"


@examples(300)
@given(st.floats(1, 10), st.integers(-30, 30), st.sampled_from([0, 2]))
def test_a_printed_bound_is_still_a_bound(digits, power, decimals):
    value = digits * 10.0**power
    low, high = (float(figure(value, way, decimals).replace(",", "")) for way in (math.floor, math.ceil))
    assert value * (1 - 1e-3) <= low <= value * (1 + 2e-9)
    assert value * (1 - 2e-9) <= high <= value * (1 + 1.001e-3)


def test_percentages():
    assert [percent(share) for share in (0.5, 0.1234, 0.99999, 1 - 1e-15)] == [
        "50%",
        "12.3%",
        "99.9%",
        "100%",
    ]
    assert (percent(0.996, decimals=0), percent(0.29, math.floor, 1)) == ("99%", "29.0%")


def test_a_share_survives_a_far_heavier_item_out_of_sight():
    mdp = TeamMDP(np.ones((1, 1, 1)), [0], 2, Coverage([[0.5, 0]], [1e-9, 1e20]))
    assert gpo(mdp).summary().share == pytest.approx(0.5)
