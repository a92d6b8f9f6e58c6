import csv
import json

import numpy as np
import pytest
from pyproj import Geod

from marls_agents import Plan, Policy, export, gpo, likeliest_run, plan
from marls_agents.results.plan_summary import summarise
from marls_envs import Frame, TeamEnv
from marls_envs.common.csv_files import as_spreadsheet_text
from marls_envs.inputs import read_points
from marls_envs.tasks import drone_coverage, facility_placement
from tests.render.scenes import NAMES, SCENES, TOWN, TURN, corridor, planned


@pytest.fixture
def rows_of(tmp_path):
    def exported(made):
        export(made, tmp_path / "plan.csv")
        with open(tmp_path / "plan.csv", encoding="utf-8-sig", newline="") as stream:
            return list(csv.DictReader(stream))

    return exported


@pytest.fixture
def geojson_of(tmp_path):
    def exported(made):
        export(made, tmp_path / "plan.geojson")
        return json.loads((tmp_path / "plan.geojson").read_text(encoding="utf-8"))

    return exported


def test_a_route_lists_each_waypoint_with_the_chance_of_being_there(rows_of):
    rows = rows_of(gpo(corridor(slip=0.25)))
    assert [(row["step"], row["x"], row["y"]) for row in rows] == [(str(x), str(x), "1") for x in range(7)]
    assert [row["action"] for row in rows[:6]] == ["right"] * 6
    assert [float(row["probability"]) for row in rows] == pytest.approx(0.8 ** np.arange(7))


@pytest.mark.parametrize("name", SCENES)
def test_every_scene_exports_every_agent_at_every_step(name, rows_of):
    made = planned(name)
    rows = [row for row in rows_of(made) if row.get("kind", "site") == "site"]
    expected = {(agent, step) for agent in range(made.mdp.n_agents) for step in range(made.mdp.horizon)}
    assert sorted((int(row["agent"]), int(row.get("step", 0))) for row in rows) == sorted(expected)


@pytest.mark.parametrize("suffix", ["csv", "geojson"])
@pytest.mark.parametrize("name", ["moving targets", "rotated map", "open ground", "graph on a plane"])
def test_waypoints_read_back_as_the_states_that_they_came_from(name, suffix, tmp_path):
    made = planned(name)
    export(made, tmp_path / f"routes.{suffix}")
    states = likeliest_run(made).states.T.ravel()
    if suffix == "geojson":  # the reader would take each line for one more point
        content = json.loads((tmp_path / "routes.geojson").read_text(encoding="utf-8"))
        assert ("crs" in content) == (name != "open ground")
        content["features"] = content["features"][: len(states)]
        (tmp_path / "routes.geojson").write_text(json.dumps(content))
    points = read_points(tmp_path / f"routes.{suffix}")
    assert [made.mdp.scene.state_at(position) for position in points.xy] == states.tolist()


def test_a_rotated_map_exports_in_its_own_frame(rows_of):
    made = planned("rotated map")
    for row in rows_of(made):
        down, across = made.mdp.scene.cells[int(row["state"])]
        expected = TURN @ [0.5 * across, -0.5 * down] + [300, -200]
        assert [float(row["x"]), float(row["y"])] == pytest.approx(expected, abs=1e-8)


def test_a_robot_that_follows_the_policy_by_position_walks_the_exported_route(geojson_of):
    made = gpo(corridor())
    env, scene, walked = TeamEnv(made.mdp), made.mdp.scene, []
    observations, _ = env.reset(seed=0)
    for step in range(7):
        walked.append(scene.position_of(observations["agent_0"][0]).tolist())
        action = made.policy.act(0, step, scene.state_at(np.add(walked[-1], 0.3)))
        observations, *_ = env.step({"agent_0": action})
    content = geojson_of(made)
    assert content["features"][-1]["geometry"] == {"type": "LineString", "coordinates": walked}
    assert "description" not in content
    assert "only the likeliest path" in geojson_of(gpo(corridor(slip=0.1)))["description"]


def test_assignments_give_back_the_input_and_the_objective(rows_of, geojson_of):
    made = planned("town")
    rows = rows_of(made)
    sites = {row["id"]: (float(row["lon"]), float(row["lat"])) for row in rows if row["kind"] != "demand"}
    demand = [row for row in rows if row["kind"] == "demand"]
    assert [row["id"] for row in rows if row["kind"] == "existing"] == ["4"]
    assert np.array([(row["lon"], row["lat"]) for row in demand], float) == pytest.approx(TOWN, abs=1e-8)
    for row, point in zip(demand, TOWN, strict=True):
        metres = {name: Geod(ellps="WGS84").inv(*site, *point)[2] for name, site in sites.items()}
        assert row["site"] == min(metres, key=metres.get)
        assert float(row["distance"]) == pytest.approx(metres[row["site"]], abs=0.01)
    assert sum(float(row["distance"]) for row in demand) == pytest.approx(summarise(made)["objective"])
    features = geojson_of(made)["features"]
    assert [each["properties"].get("site", "") for each in features] == [row["site"] for row in rows]


def test_demand_out_of_range_has_no_site(rows_of):
    made = planned("town in range")
    rows = rows_of(made)
    demand = [row for row in rows if row["kind"] == "demand"]
    assert [bool(row["site"]) for row in demand] == [float(row["distance"]) <= 700 for row in demand]
    assert sum(float(row["served"] or 0) for row in rows) == summarise(made)["objective"] < len(demand)


def test_names_survive_and_none_is_a_formula(rows_of, tmp_path):
    names = {row["id"] for row in rows_of(planned("table"))}
    assert names == {NAMES[0], NAMES[1], "'=1+1", NAMES[3], "e"}
    assert (tmp_path / "plan.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows_of(plan(facility_placement(distances=[[1.0]], site_ids=['a;=b,"c"\n=d'], n_agents=1)))
    assert '"a;=b,""c""\n=d"' in (tmp_path / "plan.csv").read_text()


@pytest.mark.parametrize(
    "text", ["=A1", "+A1", "-1+2", "@SUM(A1)", " =A1", "\t=A1", "\rx", "'=A1", "\uff1dA1"]
)
def test_a_formula_is_escaped(text):
    assert as_spreadsheet_text(text) == "'" + text


@pytest.mark.parametrize("text", ["-12", "a=b", "'s-Hertogenbosch", "060750602.00", ""])
def test_other_text_is_left_alone(text):
    assert as_spreadsheet_text(text) == text


def test_a_route_is_cut_at_the_date_line(geojson_of):
    ends = [(179.999, 10.0), (-179.999, 10.0)]
    options = {"frame": Frame.around(ends), "cell_size": 70, "radius": 50, "slip": 0, "horizon": 6}
    made = gpo(drone_coverage(targets=ends[1:], starts=ends[:1], n_agents=1, **options))
    west, east = geojson_of(made)["features"][-1]["geometry"]["coordinates"]
    assert west[-1][0] == 180 and east[0] == [-180, west[-1][1]]
    assert min(lon for lon, _ in west) > 179 and max(lon for lon, _ in east) < -179


@pytest.mark.parametrize(("name", "cause"), [("a.geojson", "no coordinates"), ("a.xlsx", "must end in")])
def test_what_cannot_be_exported_is_refused(name, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        export(planned("table"), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_likeliest_run_keeps_the_pace_of_real_runs():
    options = {"starts": (0, 0), "targets": [(99, 0)], "radius": 60, "n_agents": 1, "horizon": 51}
    mdp = drone_coverage(map=["." * 100], slip=0.3, wind="up", **options)
    always_right = Plan(Policy(np.full((1, 51, 100), 4)), 0, 0, np.zeros(1), mdp)
    path = likeliest_run(always_right).states[:, 0]
    assert set(np.diff(path)) == {0, 1}
    assert path[-1] == 0.7 * 50
