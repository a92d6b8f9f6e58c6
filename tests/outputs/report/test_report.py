import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from marls_agents import Plan, Policy, evaluate, gpo, likeliest_run, plan, write_report
from marls_agents.experiments.analysis.report import comparison_report
from marls_agents.outputs.report import map_data
from marls_agents.results import plan_map as outcome_module
from marls_agents.results.plan_map import outcome_of
from marls_agents.results.plan_summary import summarise
from marls_agents.results.result import ItemLayer, ItemOutcome, MapView
from marls_envs import Coverage, Rules, Scene, TeamMDP
from marls_envs.common.number_format import figure
from marls_envs.render.mdp_layout import layout_of
from marls_envs.tasks import drone_coverage, facility_placement, map_exploration
from tests.render.scenes import planned


def test_coverage_opens_with_the_value_the_gain_and_the_bound(headline):
    # From the middle, each end is one step away, and even a greedy team takes one each.
    options = {"starts": [(1, 0)], "radius": 0.4, "detection": 1, "slip": 0, "horizon": 3, "n_agents": 2}
    mdp = drone_coverage(map=["..."], targets=[(0, 0), (2, 0)], weights=[30, 20], **options)
    assert headline(plan(mdp)) == (
        "2 agents keep 66.7% of the target weight in view, a reward of 100 over 3 steps: "
        "the same as the best simple rival (one-step greedy), and no plan can do better."
    )
    loose = gpo(mdp)
    loose.upper_bound = 123.411 / 50
    assert headline(loose).endswith("no plan can exceed 123.5.")


def test_exploration_is_counted_in_cells(headline):
    mdp = map_exploration(map=["." * 9], starts=[(4, 0)], radius=0.4, slip=0, horizon=3, n_agents=1)
    assert headline(plan(mdp)).startswith("1 agent sees 3 of 9 cells in 3 steps: the same as")


def test_median_placement_is_in_distance(headline):
    demand = [(0, 0), (10, 0), (100, 0)]
    mdp = facility_placement(demand=demand, weights=[3, 1, 1], n_agents=2)
    assert headline(plan(mdp)) == (
        "2 sites serve 5 units of demand, with a mean trip of 2.00: "
        "the same as the best simple rival (greedy placement), and no plan can do better."
    )
    # Greedy takes the middle first, and then leaves one end 10 away. The two ends leave only the middle.
    mdp = facility_placement(demand=[(0, 0), (10, 0), (20, 0)], weights=[4, 1, 4], n_agents=2)
    assert "1.11: 75% less than the best simple rival (greedy placement)" in headline(plan(mdp))


@pytest.mark.parametrize(
    "name", ["moving targets", "rotated map", "in view only", "graph", "no scene", "town in range"]
)
def test_the_heat_map_adds_up_to_the_plans_value(name):
    made = planned(name)
    mdp = made.mdp
    outcome = outcome_of(mdp, made.policy.compact(mdp), likeliest_run(made))
    steps = mdp.horizon if outcome.found is None else 1
    expected = evaluate(mdp, made.policy).value * mdp.reward.scale
    assert outcome.weight @ outcome.level * steps == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("slip", "cumulative"), [(0, True), (0.2, True), (0.2, False)])
def test_an_agent_past_its_deadline_adds_nothing_to_the_maps(slip, cumulative):
    mdp = map_exploration(
        map=["." * 12], starts=[(0, 0), (6, 0)], horizon=6, radius=0.4, slip=slip, cumulative=cumulative
    )
    mdp = mdp.replace(rules=Rules(deadlines=np.array([1, 5])))
    always_right = Plan(Policy(np.full((2, 6, 12), 4)), 0, 0, np.zeros(2), mdp)
    outcome = outcome_of(mdp, always_right.policy.compact(mdp), likeliest_run(always_right))
    with_deadline, without = (
        evaluate(each, always_right.policy).value * mdp.reward.scale
        for each in (mdp, mdp.replace(rules=None))
    )
    assert outcome.weight @ outcome.level * (1 if cumulative else 6) == pytest.approx(with_deadline, rel=1e-5)
    assert with_deadline < 0.95 * without


def test_a_long_mission_under_slip_is_followed_by_runs_and_keeps_a_few_frames(monkeypatch):
    made = gpo(map_exploration(size=12, n_agents=2, horizon=25, slip=0.1, detection=0.8))
    arguments = made.mdp, made.policy.compact(made.mdp), likeliest_run(made)
    exact = outcome_of(*arguments)
    monkeypatch.setattr(outcome_module, "_MOST_NUMBERS", 5 * made.mdp.reward.n_items)
    sampled = outcome_of(*arguments)
    assert (exact.runs, sampled.runs) == (0, 30)
    assert sampled.by_step == pytest.approx(exact.by_step, abs=0.02)
    assert sampled.found.mean(axis=1) == pytest.approx(exact.found[::6].mean(axis=1), abs=0.02)


def test_a_route_of_thousands_of_steps_keeps_every_corner():
    mdp = map_exploration(map=["...."] * 4, n_agents=1, horizon=3000, slip=0)
    wandering = Plan(Policy(np.random.default_rng(0).integers(5, size=(1, 3000, 16))), 0, 0, np.zeros(1), mdp)
    drawing = map_data.MapLayers(wandering.map_view(), wandering.summary())
    assert drawing.data["routes"]["steps"] == list(range(3000))


def test_the_map_of_distances_adds_up_to_the_objective():
    made = planned("town")
    outcome = outcome_of(made.mdp, made.policy.compact(), likeliest_run(made))
    assert outcome.weight @ outcome.level == pytest.approx(summarise(made)["objective"])


@pytest.mark.parametrize(
    ("value", "rounding", "text"),
    [
        (5819.0, math.ceil, "5,819"),
        (9548.2, math.ceil, "9,549"),
        (12.3499, math.floor, "12.34"),
        (0.5, round, "0.5000"),
    ],
)
def test_a_bound_is_rounded_outwards(value, rounding, text):
    assert figure(value, rounding) == text


def test_noise_for_64_agents_256_steps_and_10000_targets_stays_within_the_budget():
    """Nothing here compresses. The rest of a page is under 0.5 MB, as the next test shows."""
    rng, (agents, steps, items, states) = np.random.default_rng(0), (64, 256, 10_000, 200)
    scene = Scene("coverage", place_xy=rng.random((states, 2)), item_xy=rng.random((items, 2)))
    reward = Coverage(sparse.random_array((states, items), density=0.02, rng=rng), rng.random((steps, items)))
    mdp = TeamMDP(np.full((states, 1, states), 1 / states), np.zeros(agents, int), steps, reward, scene)
    visited = rng.integers(states, size=(steps, agents))
    outcome = ItemOutcome(rng.random(items), rng.random(items), rng.random(steps), rng.random((steps, items)))
    layer = ItemLayer(
        mdp.reward.item_weights(), lambda chosen: rng.integers(agents, size=(len(chosen), items)), True
    )
    view = MapView(scene, layout_of(mdp), visited, mdp.last_steps, items=layer, outcome=outcome)
    view = replace(view, random_runs=lambda count: rng.integers(states, size=(steps, agents, count)))
    summary = replace(planned("in view only").summary(), agents=agents, horizon=steps)
    drawing = map_data.MapLayers(view, summary)
    assert len(json.dumps(drawing.data)) < 3_000_000
    assert drawing.data["routes"]["steps"] == list(range(steps))
    assert drawing.data["items"]["shape"] == (items, 2)
    assert drawing.data["weights"]["steps"][-1] == steps - 1
    assert "redrawn at" in drawing.notes[0]


def test_ten_thousand_long_names_do_not_swell_the_page(tmp_path):
    rng = np.random.default_rng(0)
    names = [f"{number}" + "<&>" * 100 for number in range(10_000)]
    options = {"demand_ids": names, "site_ids": names[:64], "n_agents": 64}
    mdp = facility_placement(demand=rng.random((10_000, 2)), sites=rng.random((64, 2)), **options)
    policy = Policy(np.arange(64).reshape(64, 1, 1))
    worth = evaluate(mdp, policy)
    write_report(Plan(policy, worth.value, worth.value, worth.contributions, mdp), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 660_000  # with three still pictures


def test_the_berlin_map_fits_in_five_megabytes(data, tmp_path):
    mdp = map_exploration(map=data / "movingai" / "Berlin_1_256.map", n_agents=2, horizon=12, slip=0)
    write_report(gpo(mdp, seed=0), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5_000_000


def test_a_ragged_comparison_is_refused(tmp_path):
    parts = {"headline": "", "columns": ["a"], "references": {}, "notes": [], "command": ""}
    with pytest.raises(ValueError, match="2 cells"):
        comparison_report(tmp_path / "a.html", rows=[[1, 2]], curves={}, **parts)
    with pytest.raises(ValueError, match="equal length"):
        comparison_report(tmp_path / "a.html", rows=[], curves={"t": {"m": ([1], [1, 2], [1], [1])}}, **parts)
    assert not list(tmp_path.iterdir())
