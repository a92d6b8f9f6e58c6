import html
import json
import math
import re

import numpy as np
import pytest
from scipy import sparse

from marls_agents import EachAlone, Plan, Policy, evaluate, gpo, likeliest_run, plan, write_report
from marls_agents.experiments.report import comparison_report
from marls_agents.exports import Run
from marls_agents.outputs.report import map_data
from marls_agents.outputs.report.outcome import Outcome, outcome_of
from marls_agents.results.summary import summarise
from marls_envs import Coverage, Scene, TeamEnv, TeamMDP
from marls_envs.common.number_format import figure
from marls_envs.render.layout import layout_of
from marls_envs.tasks import drone_coverage, facility_placement, map_exploration
from tests.render.scenes import planned


@pytest.fixture
def headline(tmp_path):
    def written(made):
        write_report(made, tmp_path / "report.html")
        heading = re.search("<h1>(.*)</h1>", (tmp_path / "report.html").read_text(encoding="utf-8"))[1]
        return html.unescape(re.sub("<.*?>", "", heading))

    return written


def test_coverage_opens_with_the_value_the_gain_and_the_bound(headline):
    # From the middle, each end is one step away. Alone, both agents take the heavier.
    options = {"starts": [(1, 0)], "radius": 0.4, "detection": 1, "slip": 0, "horizon": 3, "n_agents": 2}
    mdp = drone_coverage(map=["..."], targets=[(0, 0), (2, 0)], weights=[30, 20], **options)
    assert headline(plan(mdp)) == (
        "2 agents keep 66.7% of the target weight in view, a reward of 100 over 3 steps: "
        "67% more than agents that plan alone, and no plan can do better."
    )
    loose = gpo(mdp)
    loose.upper_bound = 123.411 / 50
    assert headline(loose).endswith("no plan can exceed 123.5.")


def test_a_mixed_team_alone_is_the_baseline_of_that_name(tmp_path):
    options = {"starts": [(0, 0), (0, 0), (5, 5), (0, 0), (0, 0)], "no_fly": 0, "size": 6, "horizon": 5}
    mdp = drone_coverage(radius=[1, 2, 1, 1, 1], slip=[0, 0, 0, 0.6, 0], **options)
    write_report(gpo(mdp), tmp_path / "report.html")
    expected = evaluate(mdp, EachAlone(TeamEnv(mdp)).policy).value * mdp.reward.scale
    assert f"Planning alone</span><b>{figure(expected)}<" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_exploration_is_counted_in_cells(headline):
    mdp = map_exploration(map=["." * 9], starts=[(4, 0)], radius=0.4, slip=0, horizon=3, n_agents=1)
    assert headline(plan(mdp)).startswith("1 agent sees 3 of 9 cells in 3 steps, on average, and no plan can")


def test_median_placement_is_in_distance(headline):
    demand = [(0, 0), (10, 0), (100, 0)]
    mdp = facility_placement(demand=demand, weights=[3, 1, 1], n_agents=2)
    assert headline(plan(mdp)) == (
        "2 sites serve the demand at a mean distance of 2, a weighted total of 10: "
        "91% less than agents that plan alone, and no plan can do better."
    )
    assert "agents that plan alone leave some unserved" in headline(planned("islands"))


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
    outcome = Outcome(rng.random(items), rng.random(items), rng.random(steps), rng.random((steps, items)))
    table, run = np.zeros((agents, steps, states), np.uint8), Run(visited, 0 * visited, visited)
    drawing = map_data.MapData(mdp, layout_of(mdp), table, run, outcome)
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
    assert (tmp_path / "report.html").stat().st_size < 500_000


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
