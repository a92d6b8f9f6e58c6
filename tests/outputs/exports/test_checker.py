"""The checker must be able to fail, so each check meets a breach that was made by hand."""

import ast
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

from tests.outputs.exports import checker
from tests.outputs.exports.checker import track


def walk(*points):
    return track(enumerate(points))


def test_it_imports_nothing_from_the_project():
    tree = ast.parse(Path(checker.__file__).read_text(encoding="utf-8"))
    names = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    names += [each.name for node in ast.walk(tree) if isinstance(node, ast.Import) for each in node.names]
    assert "numpy" in names and not [name for name in names if name.startswith(("marls", "tests"))]


def test_an_agent_away_or_late_is_named():
    team = [walk((0, 0), (1, 0), (0, 0)), walk((5, 0), (6, 0), (7, 0), (6, 0))]
    assert checker.not_home(team) == ["agent 1 ends 1.00 from home"]
    assert checker.late(team, 3) == checker.late(team, [2, 3]) == []
    assert checker.late(team, [1.9, 3]) == ["agent 0 takes 2.00, and has 1.9"]


@pytest.mark.parametrize(
    ("one", "other", "allowed", "refused"),
    [
        (walk((0, 0), (1, 0)), walk((1, 0), (0, 0)), None, 0),  # a swap
        (walk((0, 0), (1, 0)), walk((1, 0), (1, 1)), 0.7, 0.8),  # a corner, cut between the waypoints
        (walk((0, 0), (9, 0)), walk((9, 2), (0, 2)), 2, 2.1),  # passing in the middle of long legs
        (walk((0, 0), (1, 0)), track([(0, (1, 9)), (50, (1, 9)), (58, (1, 1))]), 1, 1.1),  # one has stopped
        (walk((0, 0)), walk((3, 0)), 3, 3.1),  # neither moves
    ],
)
def test_separation_is_checked_at_all_times(one, other, allowed, refused):
    assert checker.too_near([one, other], refused, move=1)
    assert allowed is None or not checker.too_near([one, other], allowed, move=1)


def test_only_the_one_move_from_a_shared_depot_is_excused():
    ahead, behind = track([(0, (0, 0)), (5, (5, 0))]), track([(0, (0, 0)), (1, (0, 0)), (5, (4, 0))])
    breaches = checker.too_near([ahead, behind], 1.5, move=1)
    assert breaches[0] == "agents 0 and 1 are 1.000 apart between 2.00 and 3.00"
    assert not checker.too_near([ahead, behind], 1, move=1)
    assert checker.too_near([ahead, behind], 1, move=1, depots=np.array([(0, 0), (9, 9)]))


def test_clearance_is_measured_along_a_leg_to_the_edge_of_a_pixel(tmp_path):
    pixels = np.full((20, 40), 254, np.uint8)
    pixels[4, 20] = 0  # from (1, 3.5) to (1.1, 3.6)
    Image.fromarray(pixels).save(tmp_path / "map.png")
    (file := tmp_path / "map.yaml").write_text(
        "{image: map.png, resolution: 0.1, origin: [-1, 2, 0], free_thresh: 0.2}"
    )
    passing = [walk((0, 3.2), (2, 3.2))]
    assert not checker.near_walls(passing, file, 0.3)
    assert "is 0.300 from a wall" in checker.near_walls(passing, file, 0.31)[0]
    assert checker.near_walls([walk((0, 3.55), (2, 3.55))], file, 0)
    assert checker.near_walls([walk((0, 3), (-2, 3))], file, 0) == ["agent 0 leaves the map"]


def test_a_leg_through_a_zone_is_found_though_its_ends_are_clear():
    team = [walk((0, 0), (10, 0)), walk((0, 5), (10, 5))]
    assert checker.in_zones(team, shapely.box(4, 4, 6, 6)) == ["agent 1 flies 1.99 in a zone"]


def test_a_share_may_be_two_points_off():
    team, area = [walk((-5, 1), (15, 1))], shapely.box(0, 0, 10, 10)
    assert checker.swept_share(team, area, 2) == pytest.approx(0.3)
    assert not checker.misreported(team, area, 2, 0.315)
    assert checker.misreported(team, area, 2, 0.325) == ["the legs sweep 30.0%, and not 32.5%"]


def test_a_return_to_launch_is_refused(tmp_path):
    rows = [[0, 1, 0, 16, 0, 0, 0, 0, 50, 8, 0, 1], [1, 0, 2, 20, 0, 0, 0, 0, 0, 0, 0, 1]]
    (file := tmp_path / "a.waypoints").write_text(
        "\n".join(["QGC WPL 110", *("\t".join(map(str, row)) for row in rows)])
    )
    with pytest.raises(AssertionError, match="command 20"):
        checker.read_waypoints(file, checker.plane_at(8, 50))
