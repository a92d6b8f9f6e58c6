"""No output says more than is true in the user's world."""

import html
import json
import re
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

from marls_agents import learn, load, plan, plan_for_goal, replan, solve, write_report
from marls_agents.cli.main import main
from marls_envs import make_mdp
from marls_envs.common.errors import recorded_warnings, warn
from marls_envs.inputs import InputWarning

PLOT = 'wkt\n"POLYGON ((0 0, 60 0, 60 40, 0 40, 0 0))"\n'
SWEEP = {"frame": "metres", "radius": 10, "cell_size": 10, "speed": 2, "time_limit": 0.1}


@pytest.fixture
def page(tmp_path):
    def written(made):
        write_report(made, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text(encoding="utf-8").partition('<script id="data"')[0]

    return written


@pytest.mark.parametrize(("home", "reach"), [(True, "100 m along the grid and return"), (False, "200 m")])
def test_an_area_out_of_reach_is_an_error(write, home, reach):
    job = SWEEP | {"area": write("plot.csv", PLOT), "starts": [(360, 20)], "duration": 100}
    with pytest.raises(ValueError, match=rf"no agent can .* is 30\d m away, and an agent can go {reach}"):
        solve("coverage", return_home=home, **job)


def test_an_area_inside_a_zone_is_not_blamed_on_the_time(write):
    zone = write("zone.csv", 'wkt\n"POLYGON ((-50 -50, 110 -50, 110 90, -50 90, -50 -50))"\n')
    with pytest.raises(ValueError, match="zones keep every agent out of range"):
        solve("coverage", area=write("plot.csv", PLOT), no_fly=zone, starts=[(200, 20)], **SWEEP)


def test_targets_that_leave_no_time_to_return_are_out_of_reach():
    job = {"targets": [(150, 0)], "starts": [(0, 0)], "duration": 100, "slip": 0} | SWEEP
    assert solve("coverage", **job).value > 0
    with pytest.raises(ValueError, match="within range of any target and return"):
        solve("coverage", return_home=True, **job)
    del job["time_limit"]
    made = plan(make_mdp("coverage", return_home=True, **job))
    assert "within range of any target" in made.summary().warnings[0]


@pytest.mark.parametrize(
    "job", [{"agents": "1..2", "duration": 20}, {"until": 1}, {"until": 1, "duration": 60}, {"duration": 900}]
)
def test_a_bound_that_holds_only_on_the_grid_says_so(write, page, job):
    made = solve("coverage", area=write("plot.csv", PLOT), **SWEEP | job)
    claims = [
        line for line in str(made).splitlines() if re.search("no plan can|optimal|^agents.*bound", line)
    ]
    assert claims and all("on this grid" in line for line in claims)
    assert made.summary().to_dict()["grid_only"] is True
    assert "on this grid.</span></h1>" in page(made) and "a grid of 10 m cells" in page(made)


def test_a_map_of_cells_is_the_users_own_grid():
    made = solve("exploration", size=6, agents=1, horizon=4)
    assert not made.summary().grid_only and "grid" not in str(made) and not made.summary().warnings


def test_a_search_without_proof_says_that_more_time_may_help(page):
    made = solve("exploration", size=20, agents=2, radius=1, until=1, time_limit=0.01)
    assert made.stopped == "time limit"
    for text in str(made), page(made), json.dumps(made.summary().to_dict()):
        assert re.search("ran out of time.*may find fewer steps", text)
    assert "more time" not in str(solve("exploration", size=4, agents=1, radius=9, until=0.1))


def test_a_team_size_that_is_replaced_is_named(write):
    job = SWEEP | {"area": write("plot.csv", PLOT), "until": 1, "duration": 30}
    with pytest.warns(InputWarning, match="--agents 1 is replaced by [2-9]"):
        assert solve("coverage", agents=1, **job).mdp.n_agents > 1
    assert "--agents 40 is replaced by" in solve("coverage", agents=40, **job).notes[-1]


def test_the_fewest_of_a_mixed_team_are_its_first(write):
    team = [{"radius": 1}, {"radius": 1}, {"radius": 99}]
    made = solve("exploration", size=8, team=team, line_of_sight=False, horizon=2, until=1)
    assert made.mdp.n_agents == 3 and "Another choice of them may do better" in str(made)


def test_the_mean_distance_is_not_capped(page):
    made = solve(
        "placement", demand=[(0, 0), (3, 4), (0, 50), (0, -70)], weights=[5, 1, 1, 1], agents=1, far=20
    )
    summary = made.summary()
    assert (summary.objective, summary.weight_beyond_far) == (45, 2)
    assert summary.mean_distance == pytest.approx(125 / 8) and "a mean of 15.62 " in str(made)
    for words in "mean trip of 15.6", "if no trip counts as longer than 20", "farthest point is 70":
        assert words in page(made)


def test_a_goal_says_what_no_site_can_cover():
    job = {"demand": [(0, 0), (1, 0), (90, 0)], "weights": [1, 2, 1], "sites": [(0, 1)], "radius": 3}
    with pytest.warns(InputWarning, match="25% of the weight is beyond every site"):
        made = plan_for_goal(make_mdp("placement", objective="cover", agents=1, **job), 1)
    assert "25% of the weight" in made.warnings[0]


@pytest.mark.parametrize("method", ["plan", "gpo"])
@pytest.mark.parametrize("count", [5, 1100])  # the larger has no table of distances
def test_spare_sites_are_near_the_demand(method, count):
    near = np.random.default_rng(0).uniform(0, 4, (count, 2))
    job = {"demand": near, "sites": np.vstack([near[:4] + 5000, near]), "objective": "cover", "radius": 9}
    made = solve("placement", agents=4, method=method, **job)
    assert len({site["id"] for site in made.sites}) == 4 and max(site["x"] for site in made.sites) < 4
    assert "1 new site would be enough" in str(made)


def test_warnings_go_wherever_the_plan_goes(write, page, tmp_path):
    targets = write("t.csv", "id,x,y\nnear,1,0\n<b>far</b>,40,0\n")
    job = {"targets": targets, "starts": [(0, 0)], "radius": 1, "cell_size": 1, "horizon": 4}
    with warnings.catch_warnings(action="ignore"):
        made = [solve("coverage", out=tmp_path / "a.plan", **job), plan(make_mdp("coverage", **job))]
        made += [learn("coverage", episodes=2, **job), load(tmp_path / "a.plan"), replan(made[0], 1)]
    for each in made:
        (warning,) = each.summary().to_dict()["warnings"]
        assert "out of every agent's reach" in warning and "<b>far</b>" in warning
        assert warning in html.unescape(page(each).partition('class="cards"')[0])
        assert "<b>far" not in page(each)
    shown = CliRunner().invoke(main, ["show", str(tmp_path / "a.plan"), "--json"])
    assert f"warning: {warning}" in shown.stderr


def test_a_muted_warning_is_neither_given_nor_recorded():
    with pytest.warns(InputWarning) as given, recorded_warnings() as outer:
        with recorded_warnings(muted=True):
            warn("muted")
        with recorded_warnings() as inner:
            warn("heard")
    assert outer == inner == [str(each.message) for each in given] == ["heard"]
