"""Every output works on any `Result`: here, two drone flights in seconds, with no grid and no model."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import marls_agents
from marls_agents import Summary, export, run, solve, write_report
from marls_agents.cli.main import main
from marls_agents.outputs.exports.formats import SUFFIXES
from marls_agents.results.mission import Mission, VehicleRoute
from marls_agents.results.records import Records, axes_of
from marls_agents.results.result import MapView, Result, Rival, RivalScores
from marls_agents.results.summary import AgentSummary
from marls_envs import Frame, Scene
from marls_envs.model.objective import Objective, Score
from marls_envs.render.layout import Layout
from marls_envs.scenarios.problem import Problem

CORNERS = np.array([[0.0, 0], [100, 0], [100, 100], [0, 100]])
STOPS = np.array([[0, 1, 2, 0], [0, 3, 2, 0]])
SECONDS = np.array([0, 12.5, 25, 37.5])
GLOBE = Frame.around(np.array([[8.5, 47.4]]))


@dataclass
class Flights(Result):
    scene: Scene = None
    details: dict = field(default_factory=dict)
    drawable = True

    def summary(self):
        figures = {"value": 90.0, "upper_bound": 100.0, "certified": 0.9, "optimal": False}
        sizes = {"agents": 2, "horizon": 4, "states": 4, "seconds_per_step": 12.5, "unit": "m"}
        team = {"contributions": [60.0, 30.0], "team": [AgentSummary(adds=60.0), AgentSummary(adds=30.0)]}
        units = Objective("swept area", "m²")
        return Summary(
            score=Score(90, 100), units=units, method="lanes", task="survey", **figures | sizes | team
        )

    def records(self):
        axes = axes_of(self.scene)
        rows = [
            {"agent": agent, "seconds": time, **dict(zip(axes, xy, strict=True))}
            for agent, stops in enumerate(STOPS)
            for time, xy in zip(SECONDS.tolist(), self.scene.position_of(stops).tolist(), strict=True)
        ]
        return Records(["agent", "seconds", *axes], axes, rows)

    def mission(self):
        return Mission(
            self.scene, [VehicleRoute(CORNERS[each], SECONDS, SECONDS, CORNERS[0]) for each in STOPS]
        )

    def map_view(self):
        layout = Layout("map", CORNERS, None, (-10, -10, 110, 110), unit=1.0, area=self.scene.area)
        return MapView(self.scene, layout, STOPS.T, np.array([3, 3]), homes=[0])

    def rivals(self):
        return RivalScores([Rival("a spiral", 60.0)])

    def draw(self, path, size=640, step=None, seed=None):
        Path(path).write_text(f"{size} pixels at step {step}")

    def save(self, path):
        Path(path).write_text(json.dumps(self.details))


def flights(frame=GLOBE):
    return Flights(Scene("survey", frame, place_xy=CORNERS, area=((CORNERS,),)))


def test_it_is_shown_as_text_as_a_picture_and_as_json(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(marls_agents, "load", lambda path: flights(), raising=False)
    assert re.search("swept area +90 m²", CliRunner().invoke(main, ["show", "any.plan"]).stdout)
    assert Path("any.gif").read_text() == "640 pixels at step None"
    assert json.loads(CliRunner().invoke(main, ["show", "any.plan", "--json"]).stdout)["certified"] == 0.9


def test_it_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="will show no routes"):  # its `draw` writes no picture
        write_report(flights(), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2 agents earn a swept area of 90 m² in 37.5 s" in page
    assert "50% more than the best simple rival (a spiral)" in page


EXPECTED = {
    ".csv": b"agent,seconds,lon,lat",
    ".geojson": b'"LineString"',
    ".gpkg": b"routes",
    ".waypoints": b"\t178\t1.0\t8.0\t",  # a change of speed to 8 m/s
    ".plan": b'"command": 178',
    ".kmz": b"wpmz/waylines.wpml",
    ".yaml": b"time: 12.5\n    wait: 0.0\n    speed: 8.0",
    ".kml": b"<when>2000-01-01T00:00:12.500000Z",
    ".gpx": b"<time>2000-01-01T00:00:25Z",
}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_it_is_exported(suffix, tmp_path):
    if suffix == ".gpkg":
        pytest.importorskip("pyogrio")
    result = flights(Frame("metres")) if suffix == ".yaml" else flights()
    files = export(result, tmp_path / f"flights{suffix}").files
    assert len(files) == (2 if suffix in (".waypoints", ".plan", ".kmz", ".yaml") else 1)
    assert EXPECTED[suffix] in files[-1].read_bytes()


def test_a_new_kind_of_problem_needs_only_a_solver(monkeypatch, tmp_path):
    class Field:
        scene = flights().scene

    monkeypatch.setattr(run, "build_problem", lambda job: Problem(Field(), ("it is flat",), ()))
    with pytest.raises(ValueError, match="builds a Field, for which there is no solver"):
        solve("coverage")
    with pytest.raises(ValueError, match="a learner needs a TeamMDP, and coverage builds a Field"):
        run.learn("coverage")
    run.solve_problem.register(Field, lambda problem, job, progress: Flights(problem.scene))
    solve("coverage", out=tmp_path / "a.plan", export=tmp_path / "a.kml", report=tmp_path / "a.html")
    assert json.loads((tmp_path / "a.plan").read_text())["notes"] == ["it is flat"]
    assert {path.name for path in tmp_path.iterdir()} == {"a.plan", "a.kml", "a.html"}
