"""A raster of probabilities as the targets: read rightly, placed rightly, and never taken for points."""

import numpy as np
import pytest
import shapely

from marls_agents import solve
from marls_envs.inputs import InputWarning
from tests.tasks.ground import flown_legs, in_metres, problem, swept, write_geojson

HEAT = np.random.default_rng(0).integers(1, 99, (6, 8)) / 4000
HEAT[0, :2] = HEAT[-1] = np.nan


def found(mdp):
    """Each item's weight, by its position."""
    places = mdp.scene.frame.to_input(mdp.scene.item_xy).round(6).tolist()
    return dict(zip(map(tuple, places), mdp.reward.weights.tolist(), strict=True))


def text(separator=",", gap="nan"):
    return "".join(separator.join(gap if np.isnan(x) else str(x) for x in row) + "\n" for row in HEAT)


MEANT = {(column, row): HEAT[row, column] for row, column in np.argwhere(HEAT > 0).tolist()}
NUMBERED = "".join(f"{row},{line}\n" for row, line in enumerate(text(gap="").splitlines()))
FORMS = {
    "commas": text(),
    "empty cells": text(gap=""),
    "spaces": text(" ", "NA"),
    "tabs": text("\t", ""),
    "decimal commas": text(";").replace(".", ","),
    "a title": "Lost walker\n\n" + text().replace("\n", "\r\n"),
    "a title in a spreadsheet": "Lost walker,,,,,,,\n,,,,,,,\n" + text(),
    "pandas": ",0,1,2,3,4,5,6,7\n" + NUMBERED,
    "pandas without its index": "0,1,2,3,4,5,6,7\n" + text(gap=""),
    "R": ",".join(f'"V{n}"' for n in range(1, 9)) + "\n" + text(gap="NA"),
}


@pytest.mark.filterwarnings("ignore:.*line 6. only separators")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_however_it_was_saved(form, encoding, tmp_path):
    (tmp_path / "heat.csv").write_bytes(FORMS[form].encode(encoding))
    mdp = problem(targets=tmp_path / "heat.csv").mdp
    assert found(mdp) == MEANT and mdp.scene.grid.free.shape == HEAT.shape and mdp.reward.is_cumulative


def test_empty_margins_are_remarked_on(tmp_path):
    for content, remark in (
        (text().replace("\n", ",\n"), "ends in a separator"),
        (text(gap=""), "line 6: only"),
    ):
        (tmp_path / "heat.csv").write_text(content)
        with pytest.warns(InputWarning, match=remark):
            assert problem(targets=tmp_path / "heat.csv").mdp.scene.grid.free.shape == HEAT.shape


def test_arrays_and_their_files(tmp_path):
    np.save(tmp_path / "heat.npy", np.asfortranarray(HEAT))
    for source in HEAT, HEAT.tolist(), np.ma.masked_invalid(HEAT), tmp_path / "heat.npy":
        assert found(problem(targets=source).mdp) == MEANT
    np.save(tmp_path / "points.npy", [[0, 0], [5, 1], [3, 3]])
    assert found(problem(targets=tmp_path / "points.npy").mdp) == {(0, 0): 1, (5, 1): 1, (3, 3): 1}


@pytest.mark.parametrize("mark", [-9999, -1, -3.4e38, 1e20, 255])
def test_a_mark_for_no_data(mark):
    with pytest.warns(InputWarning, match="is taken to mean no data, in 10 pixels"):
        assert found(problem(targets=np.nan_to_num(HEAT, nan=mark)).mdp) == MEANT


def test_a_cell_size_puts_the_bottom_left_corner_at_the_origin():
    mdp = problem(targets=HEAT, cell_size="30m", starts=[(-45, 15)]).mdp
    assert found(mdp) == {(30 * x + 15, 165 - 30 * y): weight for (x, y), weight in MEANT.items()}
    assert mdp.scene.position_of(mdp.starts[0]).tolist() == [-45, 15] and mdp.scene.frame.unit == "m"


def test_a_raster_lies_over_a_whole_map():
    assert found(problem(map=np.ones((6, 8), bool), targets=HEAT).mdp) == MEANT
    finer = found(problem(map=np.ones((12, 16), bool), targets=HEAT).mdp)
    assert finer[5, 2] == HEAT[1, 2] / 4 and sum(finer.values()) == pytest.approx(np.nansum(HEAT))
    with pytest.raises(ValueError, match="6 rows and 8 columns, and the map 8 and 6"):
        problem(map=np.ones((8, 6), bool), targets=HEAT)


@pytest.mark.parametrize("pixel", [4, 100])
def test_over_an_area_the_probability_found_is_that_of_the_ground_swept(pixel, tmp_path):
    x, y = np.meshgrid(np.arange(0, 800, pixel) + pixel / 2, np.arange(600, 0, -pixel) - pixel / 2)
    heat = np.exp(-((x - 200) ** 2 + (y - 400) ** 2) / 40_000)
    shape = shapely.Polygon([(0, 0), (800, 300), (800, 600), (0, 600)])
    to_metres, to_degrees = in_metres(10, 55)
    area = write_geojson(tmp_path / "area.json", shapely.transform(shape, to_degrees))
    plan = solve(
        "coverage", area=area, targets=heat / heat.sum(), radius=30, agents=1, horizon=40, time_limit=0.1
    )
    x, y = np.meshgrid(np.arange(1, 800, 2), np.arange(599, 0, -2))
    fine = np.kron(heat / heat.sum(), np.ones((pixel // 2, pixel // 2))) / (pixel // 2) ** 2
    seen = swept(to_metres(flown_legs(plan)), 30) & shape
    assert 0.3 < plan.score.value == pytest.approx(fine[shapely.contains_xy(seen, x, y)].sum(), abs=0.015)
    assert "probability found" in str(plan)


@pytest.mark.filterwarnings("ignore:.*weighs 1")
@pytest.mark.parametrize(
    "table",
    [
        "3,4,10\n5,6,20\n7,1,5\n",
        "0.1,0.2,0.5\n0.3,0.9,0.2\n0.5,0.5,0.1\n0.7,0.2,0.2\n",
        "1,3.5,4,10,2\n2,5,6,20,3\n3,7,1,5,3\n",
        "-0.12,51.5,3,4,5\n-0.13,51.6,1,1,2\n",
        "500100,4000200,3,4,5\n500300,4000100,1,1,2\n",
    ],
)
def test_points_without_a_header_are_not_a_raster(table, tmp_path):
    (path := tmp_path / "points.csv").write_text(table)
    with pytest.raises(ValueError, match="there is no header"):
        problem(targets=path)
    assert problem(targets=path, columns="x=1,y=2").mdp.reward.n_items == table.count("\n")


@pytest.mark.filterwarnings("ignore:.*weighs 1")
@pytest.mark.parametrize("header", ["x,y,a,b,c", "# x,y,a,b,c", "Survey\nx,y,a,b,c"])
def test_a_header_makes_it_points(header, tmp_path):
    (path := tmp_path / "points.csv").write_text(f"{header}\n0,0,.1,.2,.3\n1,0,.1,.2,.3\n")
    assert found(problem(targets=path).mdp) == {(0, 0): 1, (1, 0): 1}


def test_faults_are_named(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "short.npy", HEAT)
    (tmp_path / "short.npy").write_bytes((tmp_path / "short.npy").read_bytes()[:-9])
    (tmp_path / "ragged.csv").write_text(text() + "0.1,0.2\n")
    (tmp_path / "word.csv").write_text("0,0,0,high,0,0,0,0\n" + text())
    for source, cause in [
        (tmp_path / "objects.npy", "not a whole array of numbers"),
        (tmp_path / "short.npy", "not a whole array of numbers"),
        (tmp_path / "ragged.csv", "line 7: this row of the raster has 2 values, not 8"),
        (tmp_path / "word.csv", "line 1: 'high' in the raster is not a number"),
        (-HEAT, "row 1, column 3 is -0.0"),
        (0 * HEAT, "nothing to find"),
        (np.ones((50, 3)), "could be points or a raster"),
    ]:
        with pytest.raises(ValueError, match=cause):
            problem(targets=source)


@pytest.mark.parametrize(("duration", "steps"), [(2, 3), (7, 8)])
def test_targets_by_step_fit_a_duration(duration, steps):
    tracks = np.array([[(step, 0)] for step in range(5)])
    table = {"x": list(range(5)), "y": [0] * 5, "step": list(range(5))}
    for targets in tracks, table:
        with pytest.warns(InputWarning, match=f"allows {steps} steps and the targets have 5"):
            mdp = problem(map=["......"] * 2, targets=targets, speed=1, duration=duration, radius=9).mdp
        assert mdp.reward.weights.sum(axis=1).tolist() == ([1] * 5 + [0] * 3)[:steps]
