from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from marls_envs.inputs import InputWarning, Member, Scenario, load_scenario, read_graph
from marls_envs.scenarios.problem import build_problem

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"
HALL = "......\n.#....\n......\n"


def mdp_of(task, **settings):
    return build_problem(Scenario(task, **settings)).mdp


def test_a_mixed_team_from_a_file():
    problem = build_problem(load_scenario(EXAMPLES / "patrol.yaml"))
    mdp = problem.mdp
    assert mdp.scene.position_of(mdp.starts).tolist() == [[1, 7], [1, 7], [22, 8]]
    assert mdp.scene.radius.tolist() == [2, 2, 4]
    assert [mdp.reward.table(agent).max() for agent in range(3)] == [0.95, 0.95, 0.6]
    assert [mdp.dynamics.matrix(agent, 0).data.min() for agent in range(3)] == pytest.approx([1, 1, 0.04])
    assert {path.name for path in problem.inputs} == {"office.txt", "exhibits.csv", "patrol.yaml"}
    assert not any("assumed" in note for note in problem.notes)


def test_every_key_is_read(write):
    path = write(
        "jobs/a.yaml",
        "task: Placement\ndemand: ../d.csv\ncolumns: {weight: 2020}\nagents: 2..4\nexisting: [007, no]\n"
        "horizon: 1e1\nneighbours: 3\nmethod: gpo\ntime_limit: 2.5\nseed: 010\n",
    )
    files = {"demand": path.parent / "../d.csv", "columns": {"weight": "2020"}, "source": path}
    team = {"agents": range(2, 5), "existing": ("007", "no"), "horizon": 10, "neighbours": 3}
    assert load_scenario(path) == Scenario(
        "placement", **files, **team, method="gpo", time_limit=2.5, seed=10
    )


@pytest.mark.parametrize("starts", ["[[1, 2], [3, 4]]", "1,2; 3,4", "['1,2', '3, 4']", "(1, 2) (3, 4)"])
def test_spellings_of_starts(write, starts):
    assert load_scenario(write("a.yaml", f"task: coverage\nstarts: {starts}")).starts == ((1, 2), (3, 4))


def test_anchors_and_merges(write):
    text = "task: coverage\nteam:\n- &drone {radius: 3, slip: 0.2}\n- {<<: *drone, slip: 0}\n"
    assert load_scenario(write("a.yaml", text)).team == (Member(radius=3, slip=0.2), Member(radius=3, slip=0))


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("horizn: 3", "line 2: unknown key 'horizn': did you mean 'horizon'"),
        ("team:\n- {raduis: 1}", "line 3: unknown key 'raduis': did you mean 'radius'"),
        ("team:\n- slip: 0\n  detection: 2", "line 4: detection must be a number from 0 to 1"),
        ("team:\n- count: 1000000000", "line 3: .* at most 10,000"),
        ("agents: 2\nteam: [{count: 3}]", "line 2: agents is 2, but the team lists 3"),
        ("version: 2\nnovelty: 1", "line 2: the file is version 2.*upgrade"),
        ("horizon: 3\nhorizon: 4", "line 3: the key 'horizon' is already on line 2"),
        ("horizon: 2.5", "line 2: horizon must be a whole number"),
        ("horizon: 1000000000", "line 2: .* limit is 100,000: lower `horizon`"),
        ("radius: .nan", "line 2: radius must be a number"),
        ("agents: 5..2", "line 2: a range of team sizes must run upwards"),
        ("sites: a.csv", "line 2: `sites` is for placement, not for coverage"),
        ("map: a.map\ngraph: g.txt", "line 2: `graph` and `map` cannot be used together"),
        ("starts: [[1, 2, 3]]", r"line 2: a position in starts must be \[x, y\]"),
        ("starts: gone.scen", "line 2: the file of starts"),
        ("map: !!python/name:os.getcwd", "line 2: the tag .* is not plain data"),
        ("map: [", "not valid YAML"),
        pytest.param("map: " + "[" * 30 + "]" * 30, "line 2: values are nested more than 20 deep", id="deep"),
        ("map: &loop [*loop]", "nested more than 20 deep"),
        pytest.param(LAUGHS, "expands to more than 200,000 values", id="aliases"),
    ],
)
def test_faults_name_their_line(write, text, complaint):
    with pytest.raises(ValueError, match=f"bad.yaml.*{complaint}"):
        load_scenario(write("bad.yaml", "task: coverage\n" + text))


def test_a_ros_map_is_not_a_scenario():
    with pytest.raises(ValueError, match="give it as `map`"):
        load_scenario(EXAMPLES / "office.yaml")


def test_starts_are_in_the_maps_own_coordinates():
    scenario = Scenario("exploration", map=EXAMPLES / "office.yaml", cell_size=0.5, starts=((-1.2, -0.3),))
    mdp = build_problem(scenario).mdp
    assert mdp.scene.position_of(mdp.starts[0]) == pytest.approx((-1.2, -0.3), abs=0.25)
    assert EXAMPLES / "office.png" in scenario.files()
    with pytest.raises(ValueError, match=r"\(-1.9, 0\) is in a wall"):
        build_problem(replace(scenario, starts=((-1.9, 0),)))


def test_starts_from_files(write):
    hall = write("hall.txt", HALL)
    scen = write("a.scen", "version 1\n" + "".join(f"0 hall 6 3 {x} 2 0 0 1\n" for x in range(6)))
    for starts in scen, write("starts.csv", "x,y\n0,2\n1,2\n2,2\n"):
        mdp = mdp_of("coverage", map=hall, starts=starts, agents=2)
        assert mdp.scene.cells[mdp.starts].tolist() == [[2, 0], [2, 1]]
    with pytest.raises(ValueError, match="6 starts for 7 agents"):
        mdp_of("coverage", map=hall, starts=scen, agents=7)
    with pytest.raises(ValueError, match="not for this map"):
        mdp_of("coverage", map=EXAMPLES / "office.txt", starts=scen)


@pytest.mark.parametrize("first", [0, 1])
def test_a_step_column_gives_weights_by_step(write, first):
    rows = [(5, 0, 0, 2), (0, 0, 0, 1), (5, 0, 1, 3), (5, 0, 1, 4)]
    path = write("t.csv", "x,y,step,weight\n" + "".join(f"{x},{y},{h + first},{w}\n" for x, y, h, w in rows))
    for mdp in mdp_of("coverage", targets=path, radius=9), mdp_of("placement", demand=path, agents=1):
        assert mdp.reward.weights.tolist() == [[2, 1], [7, 0]]


def test_steps_outside_the_horizon_are_named(write):
    path = write("t.csv", "x,y,step\n0,0,0\n1,0,2\n2,0,7\n")
    with pytest.warns(InputWarning) as caught:
        mdp_of("placement", demand=path, agents=1, horizon=3)
    assert "left out 1 row at step 3 or later" in str(caught[0].message)
    assert "no rows for step 1" in str(caught[1].message)


def test_distances_are_on_the_globe_and_across_the_date_line(write):
    path = write("d.csv", "lon,lat\n179.5,0\n-179.5,0\n0,90\n")
    distance = mdp_of("placement", demand=path, agents=1).scene.distance
    assert distance[0] == pytest.approx([0, 111_319.49, 10_001_965.73])
    grid = mdp_of("coverage", targets=write("t.csv", "lon,lat\n179.5,0\n-179.5,0\n")).scene.grid
    assert grid.free.shape[1] * grid.cell_size == pytest.approx(111_319, rel=0.05)


def test_one_set_of_columns_serves_demand_and_sites(write):
    files = {
        "demand": write("d.csv", "N,E,people\n1,2,5\n"),
        "sites": write("s.csv", "code,lat,lon\nA,1,2\n"),
    }
    mdp = mdp_of("placement", agents=1, columns="lat=N,lon=E,weight=people,id=code", **files)
    assert (mdp.scene.place_ids, mdp.scene.distance.tolist(), mdp.reward.scale) == (("A",), [[0]], 5)
    with pytest.raises(ValueError, match="'coed' as the id, but no input"):
        mdp_of("placement", agents=1, columns="lat=N,lon=E,id=coed", **files)
    with pytest.raises(ValueError, match="is in plain x and y"):
        mdp_of("placement", agents=1, columns="x=N,y=E", **files)


def test_existing_facilities_by_id_and_by_position(write):
    demand = write("d.csv", 'id,x,y\n007,0,0\n7,4,0\n"a,b",9,0\n')
    for existing, places in [(("7",), (1,)), (("007, 7",), (0, 1)), (("a,b",), (2,))]:
        assert mdp_of("placement", demand=demand, agents=1, existing=existing).scene.existing == places
    scene = mdp_of("placement", demand=demand, agents=1, existing=write("e.csv", "x,y\n4,0\n5,5\n")).scene
    assert [scene.place_ids[place] for place in scene.existing] == ["7", "existing 2"]


def test_repeated_site_ids_are_told_apart(write):
    with pytest.warns(InputWarning, match="some ids repeat"):
        mdp = mdp_of("placement", demand=write("d.csv", "id,x,y\na,0,0\na,1,0\na (2),2,0\n"), agents=1)
    assert mdp.scene.place_ids == ("a", "a (3)", "a (2)")


def test_weights_join_a_distance_table_by_id(write):
    weights = write("w.csv", "id,weight\n040,2\n007,1\n")
    mdp = mdp_of("placement", distances=EXAMPLES / "drive_times.csv", demand=weights, agents=1)
    assert mdp.reward.weights.tolist() == [1, 0, 0, 2]
    with pytest.raises(ValueError, match="line 2: '7' in column 'id' is none of the known ids"):
        mdp_of("placement", distances=EXAMPLES / "drive_times.csv", demand=write("w.csv", "id,weight\n7,1\n"))


def test_coverage_on_a_graph_senses_along_the_edges():
    graph = read_graph(EXAMPLES / "roads.csv")
    mdp = mdp_of("coverage", graph=EXAMPLES / "roads.csv", starts=("Mill,Quarry",), radius=7, slip=0.25)
    assert [graph.nodes[state] for state in mdp.starts] == ["Mill", "Quarry"]
    assert np.array_equal(mdp.reward.table().toarray(), 0.9 * (graph.distances() <= 7))
    moves = mdp.dynamics.matrix(0, 0).toarray().reshape(10, mdp.n_actions, 10)
    assert np.array_equal(moves.max(axis=1), 0.75 * (graph.lengths.toarray() > 0) + np.eye(10))


def test_degrees_do_not_fit_on_a_map():
    with pytest.raises(ValueError, match="is in longitude and latitude, but the map is in cells"):
        mdp_of("coverage", map=EXAMPLES / "office.txt", targets=EXAMPLES / "homes.csv")
