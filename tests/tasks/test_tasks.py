import inspect

import numpy as np
import pytest

from marls_agents import Policy, evaluate, gpo, plan
from marls_envs import Frame, TooLargeError, make, make_mdp
from marls_envs.inputs import InputWarning
from marls_envs.tasks import TASKS, drone_coverage, facility_placement, map_exploration

YARD = ["....", ".#..", "...."]


def chances(mdp, position, action, agent=0):
    row = mdp.dynamics.matrix(agent, 0).toarray()[mdp.scene.state_at(position) * mdp.n_actions + action]
    return {tuple(mdp.scene.position_of(state)): pytest.approx(row[state]) for state in np.flatnonzero(row)}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(("preset", "sizes"), [("small", (4, 20)), ("medium", (8, 40)), ("large", (16, 64))])
def test_presets(task, preset, sizes):
    assert make_mdp(task, preset=preset).sizes[:2] == sizes


@pytest.mark.parametrize("task", TASKS)
def test_the_docstring_names_every_argument(task):
    assert all(f"`{name}`" in make(task).__doc__ for name in inspect.signature(TASKS[task]).parameters)


@pytest.mark.parametrize(
    ("task", "checksum"),
    [
        ("DroneCoverage-v0", 5.6487620610),
        ("MapExploration-v0", 0.2727647277),
        ("FacilityPlacement-v0", 5.0508406689),
    ],
)
def test_v0_tasks_never_change(task, checksum):
    """A change of dynamics or reward takes a new id."""
    mdp = make_mdp(task)
    actions = np.arange(4 * 20 * mdp.n_states).reshape(4, 20, -1) // 7 % 5
    assert evaluate(mdp, Policy(actions)).value == pytest.approx(checksum, abs=1e-9)


def test_slips_winds_and_walls():
    mdp = drone_coverage(map=YARD, slip=[0.1, 0], n_agents=2)
    assert chances(mdp, (2, 1), 4) == {(3, 1): 0.92, (2, 1): 0.04, (2, 0): 0.02, (2, 2): 0.02}
    assert chances(mdp, (2, 1), 3, agent=1) == {(2, 1): 1}
    assert chances(drone_coverage(map=YARD, slip=0.25, wind="up"), (2, 1), 4) == {(3, 1): 0.75, (2, 0): 0.25}


def test_drones_see_over_walls_within_their_own_range():
    mdp = drone_coverage(
        map=YARD, starts=[(0, 1), (0, 1)], targets=[(2, 1), (1, 1)], radius=[2, 1], detection=[0.5, 1]
    )
    state = mdp.starts[0]
    assert [mdp.reward.table(agent).toarray()[state].tolist() for agent in (0, 1)] == [[0.5, 0.5], [0, 1]]


def test_default_targets_move_and_keep_their_total():
    weights = drone_coverage().reward.weights
    assert (weights.sum(axis=1) == 60).all() and (weights[0] != weights[-1]).any()


def test_a_drone_follows_a_track():
    track = [[(step, 0)] for step in range(6)]
    mdp = drone_coverage(
        map=["." * 6], starts=(0, 0), targets=track, horizon=6, radius=0, slip=0, detection=1
    )
    assert gpo(mdp).value == pytest.approx(6)


def test_targets_without_a_map_get_a_grid_across_the_date_line():
    targets = np.array([(179.99, -17.0), (-179.99, -17.01)])
    mdp = drone_coverage(targets=targets, frame=Frame.around(targets), horizon=40)
    assert mdp.scene.grid.cell_size == 50
    np.testing.assert_allclose(
        mdp.scene.position_of([mdp.scene.state_at(at) for at in targets]), targets, atol=4e-4
    )


def test_targets_out_of_reach_are_named():
    options = {"map": [".#...."], "starts": (0, 0), "radius": 1}
    with pytest.warns(InputWarning, match=r"1 of 2 targets .* 'far' at \(5, 0\)"):
        drone_coverage(targets=[(0, 0), (5, 0)], target_ids=["near", "far"], **options)
    with pytest.raises(ValueError, match="no agent can get within range"):
        drone_coverage(targets=[(5, 0)], **options)


def test_exploration_pays_once_unless_asked_otherwise():
    options = {"map": ["..."], "radius": 5, "horizon": 4, "n_agents": 1}
    assert gpo(map_exploration(**options)).value == pytest.approx(1)
    assert gpo(map_exploration(cumulative=False, **options)).value == pytest.approx(4)


LINE = [(0, 0), (1, 0), (2, 0), (10, 0), (11, 0)]


def total_distance(mdp):
    return (1 - plan(mdp).value) * mdp.scene.distance_cap * mdp.reward.scale


def test_the_median_objective_is_weighted_distance():
    assert total_distance(
        facility_placement(demand=LINE, weights=[1, 1, 1, 5, 2], n_agents=2)
    ) == pytest.approx(4)


def test_existing_facilities_serve_and_are_not_chosen_again():
    mdp = facility_placement(demand=LINE, n_agents=1, existing=[4])
    assert plan(mdp).policy.act(0, 0, 0) == 1
    assert total_distance(mdp) == pytest.approx(3)


def test_a_plan_serves_everyone_if_any_can():
    distances = [[0, 0, np.inf], [90, 90, 90]]
    mdp = facility_placement(distances=distances, weights=[50, 50, 1], n_agents=1)
    assert plan(mdp).policy.act(0, 0, 0) == 1


def test_facilities_relocate_as_demand_shifts():
    weights = [[1, 0, 0, 0, 0], [0, 0, 0, 0, 1], [0, 1, 0, 0, 0]]
    assert gpo(facility_placement(demand=LINE, weights=weights, n_agents=1)).value == pytest.approx(3)
    assert gpo(facility_placement(demand=LINE, weights=weights, n_agents=1, neighbours=1)).value < 2.3


def test_longitude_and_latitude_are_measured_on_the_globe():
    points = [(179.5, 0), (-179.5, 0)]
    distance = facility_placement(demand=points, frame=Frame.around(points), n_agents=1).scene.distance
    assert distance[0, 1] == pytest.approx(2 * np.pi * 6378137 / 360)


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("DroneCoverage-v1", {}, "the tasks are"),
        ("DroneCoverage-v0", {"n_agent": 2}, "did you mean 'n_agents'"),
        ("DroneCoverage-v0", {"preset": "huge"}, "small, medium, large"),
        ("DroneCoverage-v0", {"n_agents": 0}, "at least 1"),
        ("DroneCoverage-v0", {"slip": 1.5}, "slip must be a number from 0 to 1, not 1.5"),
        ("DroneCoverage-v0", {"radius": [1, 2]}, "2 entries, but there are 4 agents"),
        ("DroneCoverage-v0", {"wind": "north"}, "wind must be one of"),
        ("DroneCoverage-v0", {"map": YARD, "starts": [(0, 0), (1, 1)]}, r"agent 1: \(1, 1\) is in a wall"),
        ("DroneCoverage-v0", {"map": YARD, "starts": (9, 0)}, "off the map"),
        ("DroneCoverage-v0", {"map": YARD, "starts": [(0, 0)] * 2, "n_agents": 3}, "2 starts for 3 agents"),
        ("DroneCoverage-v0", {"targets": [(1, 1)], "weights": [0]}, "weight 0"),
        ("FacilityPlacement-v0", {"demand": LINE, "team": ["start=1,2", "start=3"]}, "must be one id"),
        ("MapExploration-v0", {"map": np.zeros((2, 2), bool)}, "no free cell"),
        ("MapExploration-v0", {"map": np.zeros((2, 2))}, "boolean array"),
        ("FacilityPlacement-v0", {"demand": LINE, "n_agents": 6}, "6 facilities on 5 free sites"),
        ("FacilityPlacement-v0", {"demand": LINE, "objective": "cover"}, "needs a radius"),
        ("FacilityPlacement-v0", {"distances": [[1, np.inf]], "n_agents": 1}, "no site can reach 1 demand"),
        ("FacilityPlacement-v0", {"distances": [[1, -1]], "n_agents": 1}, r"distances\[0, 1\] is -1"),
    ],
)
def test_bad_options_are_named(task, options, message):
    with pytest.raises(ValueError, match=message):
        make(task, **options)


@pytest.mark.parametrize("task", TASKS)
def test_a_huge_horizon_is_refused(task):
    with pytest.raises(TooLargeError, match="`horizon`"):
        make(task, horizon=10**9)
