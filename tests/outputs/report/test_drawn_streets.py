"""Streets appear where they lie, in the report and in pictures."""

import numpy as np
import pytest

from marls_agents import solve, write_report
from marls_agents.outputs.report import map_data
from marls_envs.render.mdp_layout import layout_of
from marls_envs.render.painter import Painter
from marls_envs.render.recording import Recording

# The bend lies far from both junctions, so only the street's own shape can put ink on it.
BENT = {"wkt": ["LINESTRING (0 0, 0 1000, 1000 1000, 1000 0)", "LINESTRING (0 0, 1000 0)"]}

INK_DOWN_THE_MIDDLE = """() => {
  const canvas = document.querySelector("canvas");
  const { data } = canvas.getContext("2d").getImageData(canvas.width / 2, 0, 1, canvas.height / 2);
  return Array.from({ length: data.length / 4 }, (_, row) => row).filter((row) => data[4 * row] < 230);
}"""


@pytest.fixture(scope="module")
def plan():
    return solve("coverage", graph=BENT, agents=1, horizon=2, radius=0, slip=0)


def test_the_report_draws_the_bends(plan, visit, tmp_path):
    write_report(plan, tmp_path / "report.html")
    rows = visit(tmp_path / "report.html").evaluate(INK_DOWN_THE_MIDDLE)
    assert 1 <= len(rows) <= 3
    assert 10 < rows[0] < 30


def test_a_picture_draws_the_bends(plan):
    mdp = plan.problem
    picture = np.asarray(Painter(mdp, layout_of(mdp)).paint(Recording(mdp, mdp.starts).moment()))
    rows = 45 + np.flatnonzero(picture[45:400, picture.shape[1] // 2, 0] < 225)
    assert 1 <= len(rows) <= 3
    assert rows[0] < 80


def test_streets_past_the_budget_are_merged_with_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(map_data, "_STREETS_BUDGET", 2000)
    points = np.random.default_rng(0).normal(0, 100, (3000, 2)).cumsum(axis=0)
    graph = {"wkt": ["LINESTRING (" + ", ".join(f"{x} {y}" for x, y in points) + ")"]}
    write_report(solve("coverage", graph=graph, agents=1, horizon=2), tmp_path / "report.html")
    assert "streets are drawn to the nearest" in (tmp_path / "report.html").read_text(encoding="utf-8")
