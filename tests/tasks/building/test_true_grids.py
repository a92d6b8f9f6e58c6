"""The grid stays true to the map."""

import numpy as np
import pytest
from hypothesis import given
from PIL import Image
from scipy import ndimage

from marls_agents import gpo, solve
from marls_envs import make_mdp
from marls_envs.inputs import InputWarning, Scenario
from marls_envs.scenarios.problem import build_problem
from tests.effort import examples
from tests.problems import seeds

pytestmark = pytest.mark.filterwarnings("error::marls_envs.inputs.InputWarning")

FLOOR, GREY, WALL = 254, 205, 0
SURE = {"slip": 0, "detection": 1, "cumulative": True, "agents": 1}


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    """Five centimetres a pixel. Row 0 of `pixels` lies at y = 0."""

    def write(pixels, free_thresh=0.196, yaw=0):
        folder = tmp_path_factory.mktemp("map")
        Image.fromarray(pixels[::-1].astype(np.uint8)).save(folder / "map.png")
        (folder / "map.yaml").write_text(
            f"image: map.png\nresolution: 0.05\norigin: [0, 0, {yaw}]\nnegate: 0\n"
            f"occupied_thresh: 0.65\nfree_thresh: {free_thresh}\n"
        )
        return folder / "map.yaml"

    return write


def hall_with_closet(door=slice(21, 28), side=420):
    """A closet of 2 m by 2 m in the corner, far below 3% of the floor."""
    pixels = np.full((side, side), FLOOR)
    pixels[:44, 41:44] = pixels[41:44, :44] = WALL
    pixels[door, 41:44] = FLOOR
    return pixels


def problem(task, **options):
    return build_problem(Scenario(task, **options))


def joined(mdp, first, second):
    labels = ndimage.label(mdp.scene.grid.free)[0]
    return len({labels[tuple(mdp.scene.cells[state])] for state in (first, second)}) == 1


@examples(12)
@given(seeds)
def test_default_cells_shut_no_door_on_a_start_or_a_target(ros, seed):
    rng = np.random.default_rng(seed)
    low = int(rng.integers(5, 25))
    path, inside, outside = ros(hall_with_closet(slice(low, low + rng.integers(5, 12)))), (1, 1), (5, 1)
    for start, target in (inside, outside), (outside, inside):
        mdp = problem(
            "coverage", map=path, starts=start, targets=[target], radius=0.4, horizon=300, **SURE
        ).mdp
        assert joined(mdp, mdp.starts[0], mdp.scene.state_at(target))
    mdp = problem("exploration", map=path, starts=inside, horizon=2).mdp
    assert joined(mdp, mdp.starts[0], mdp.scene.state_at(outside))


def test_a_cell_size_that_shuts_a_door_is_named_as_the_cause(ros):
    options = {"map": ros(hall_with_closet()), "cell_size": 0.5, "radius": 0.5, "horizon": 30}
    with pytest.warns(InputWarning, match="size 0.5 shut a door on the start 1,1.*lower `cell_size`"):
        problem("exploration", starts=(1, 1), **options)
    with pytest.warns(InputWarning) as caught:
        problem("coverage", starts=(5, 1), targets=[(1, 1), (6, 1)], **options)
    assert "size 0.5 shut a door on 1 target" in str(caught[0].message)


def test_a_door_that_the_map_itself_shuts_does_not_shrink_the_cells(ros):
    sealed = ros(hall_with_closet(door=slice(0, 0)))
    with pytest.warns(InputWarning, match="1 of 2 targets are out of every agent's reach"):
        mdp = problem("coverage", map=sealed, starts=(5, 1), targets=[(1, 1), (6, 1)], radius=0.5).mdp
    assert mdp.scene.grid.cell_size == pytest.approx(0.3)


@pytest.mark.parametrize("radius", [7, 30, 45.5])
def test_what_is_found_lies_within_range_of_the_route(radius):
    targets = np.random.default_rng(0).uniform(0, [3000, 60], (6, 2))
    mdp = problem("coverage", targets=targets, radius=radius, **SURE).mdp
    states, items = mdp.reward.table().nonzero()
    assert set(items) == set(range(6))
    assert np.linalg.norm(mdp.scene.position_of(states) - targets[items], axis=1).max() <= radius + 1e-6
    with pytest.warns(InputWarning, match="wider than the range"):
        problem("coverage", targets=targets, radius=radius, cell_size=100, **SURE)


def test_default_cells_on_a_map_are_no_wider_than_the_shortest_range(ros):
    options = {"map": ros(hall_with_closet(side=150)), "radius": [0.22, 3], "agents": 2}
    assert problem("coverage", **options).mdp.scene.grid.cell_size == pytest.approx(0.2)
    assert problem("exploration", **options).mdp.scene.grid.cell_size == pytest.approx(4 * 0.22 / 5)


def test_a_start_by_a_wall_moves_to_its_own_side(ros):
    pixels = np.full((100, 200), FLOOR)
    pixels[10:, 108] = WALL  # at the left edge of a cell, so the nearest free centre lies across it
    built = problem("exploration", map=ros(pixels), cell_size=0.3, starts=(5.47, 3), horizon=2)
    assert built.mdp.scene.position_of(built.mdp.starts[0])[0] == pytest.approx(5.85)
    assert any("nearest free cell on its side" in note for note in built.notes)
    with pytest.raises(ValueError, match="in a wall"):
        problem("exploration", map=ros(pixels), starts=(5.42, 3))


def test_unknown_ground(ros):
    pixels = np.full((200, 200), GREY)
    pixels[8:62, 8:62], pixels[10:60, 10:60] = WALL, FLOOR
    path = ros(pixels, free_thresh=0.25)
    with pytest.warns(InputWarning, match="keep agents off them with avoid_unknown=True"):
        mdp = problem("exploration", map=path, horizon=2).mdp
    assert (abs(mdp.scene.position_of(mdp.starts) - 1.75) < 0.3).all()
    assert problem("exploration", map=path, enter_unknown=True, horizon=2).mdp.n_states == mdp.n_states
    assert problem("exploration", map=path, avoid_unknown=True).mdp.scene.place_xy.max() < 3


@pytest.mark.parametrize("shape", [(50, 70), (90, 200)])
def test_defaults_on_a_map_in_metres_see_most_of_it(ros, shape):
    built = problem("exploration", map=ros(np.full(shape, FLOOR)), agents=1, slip=0)
    assert gpo(built.mdp).value > 0.9
    assert "a range of 1 m (--radius)" in built.notes[-1]


def test_narrow_gaps_are_noted(ros):
    pixels = np.full((40, 80), FLOOR)
    pixels[1:, 40] = WALL
    assert any("gaps as narrow as 0.05 m" in note for note in problem("exploration", map=ros(pixels)).notes)


@pytest.mark.parametrize("yaw", ["nan", "-nan", ".NaN"])
def test_a_yaw_that_is_no_number_is_zero(ros, yaw):
    with pytest.warns(InputWarning, match="taken as 0"):
        mdp = make_mdp("exploration", map=ros(np.full((9, 9), FLOOR), yaw=yaw))
    assert mdp.scene.grid.affine[0, 1] == 0


def test_a_footprint_stops_at_walls():
    options = {"map": ["..#.."], "starts": (1, 0), "footprint": [(0, 0), (2, 0), (3, 0)], "slip": 0}
    assert gpo(make_mdp("exploration", **options)).score.value == pytest.approx(2)
    with pytest.warns(InputWarning, match="reaches through walls"):
        assert gpo(make_mdp("MapExploration-v0", **options)).score.value == pytest.approx(4)
    assert gpo(make_mdp("MapExploration-v0", line_of_sight=True, **options)).score.value == pytest.approx(2)


def test_walls_block_a_coverage_sensor_on_request():
    targets = [
        (0, 0),
        (2, 0),
        (3, 0),
        (-2, 0),
        (7, 0),
    ]  # at hand, on the wall, behind it, and two off the map
    options = {"map": ["..#.."], "starts": (1, 0), "targets": targets, "radius": 9, "detection": 1}
    assert any("see over walls" in note for note in problem("coverage", **options).notes)
    with pytest.warns(InputWarning, match="2 of 5 targets"):
        mdp = problem("coverage", line_of_sight=True, **options).mdp
    assert mdp.reward.table().toarray()[mdp.starts[0]].tolist() == [1, 1, 0, 1, 0]


def test_fixed_targets_get_a_hint_to_search():
    for cumulative in None, True, False:
        notes = problem("coverage", targets=[(0, 0), (9, 9)], cumulative=cumulative).notes
        assert any("add --cumulative" in note for note in notes) == (cumulative is None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_starts_in_the_scen_format_go_by_any_name(tmp_path, encoding):
    (path := tmp_path / "starts.txt").write_text("version 1\r\n0\ta.map\t3\t1\t2\t0\t0\t0\t2\r\n", encoding)
    assert problem("exploration", map=["..."], starts=path).mdp.starts.tolist() == [2]


@pytest.mark.parametrize("cumulative", [True, False])
def test_what_nobody_can_see_is_reported_apart(tmp_path, cumulative):
    options = {"map": ["...#.."], "starts": (0, 0), "radius": 5, "horizon": 3, "cumulative": cumulative}
    result = solve("exploration", report=tmp_path / "a.html", **options)
    summary = result.summary()
    assert (summary.out_of_sight, summary.weight_out_of_sight, summary.share) == (
        2,
        2 if cumulative else 6,
        1,
    )
    assert "100.0% of what can be sensed" in str(result) and "2 cells that no agent can ever" in str(result)
    assert "Nothing that can be sensed is left uncovered" in (tmp_path / "a.html").read_text()


def test_what_is_only_too_far_for_the_horizon_is_missed():
    summary = solve("exploration", map=["." * 10], starts=(0, 0), radius=0, horizon=4, slip=0).summary()
    assert (summary.out_of_sight, summary.share) == (0, pytest.approx(0.4))


def test_soft_edges_are_not_unknown_ground(ros):
    pixels = np.full((20, 20, 3), FLOOR)
    pixels[0], pixels[1] = (206, 205, 205), 207
    assert problem("exploration", map=ros(pixels), cell_size=0.05).mdp.reward.scale == pytest.approx(
        400 * 0.05**2
    )
