"""What the survey planner returns, and its file format."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from marls_agents.results.mission import Mission
from marls_agents.results.records import Records, axes_of, input_positions
from marls_agents.results.result import MapView, Result
from marls_agents.results.summary import AgentSummary, RiskSummary, SortieSummary, Summary
from marls_agents.results.text import summary_text
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.model.objective import Objective, Score
from marls_envs.model.scene import Scene
from marls_envs.model.survey.problem import SurveyProblem
from marls_envs.model.survey.sortie import Risk, Sortie
from marls_envs.scenarios.stored_survey import survey_from_data, survey_to_data

FORMAT, VERSION = "marls survey", 1


@dataclass(eq=False, repr=False)
class SurveyPlan(Result):
    """The sorties of a survey, with a certificate.

    sorties: in the order of their agents, and then of their starts.
    lower_bound: no survey whose drones stop at every waypoint ends in fewer seconds.
    risks: where drones could come too close, if each may be early or late by a fifth.
    """

    problem: SurveyProblem
    sorties: list[Sortie]
    lower_bound: float
    risks: list[Risk] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def scene(self) -> Scene:
        return self.problem.scene

    @property
    def drawable(self) -> bool:
        return True

    @property
    def seconds(self) -> float:
        """Until the last drone has landed."""
        return max(float(sortie.times[-1]) for sortie in self.sorties)

    @cached_property
    def missed(self) -> Any:
        """The ground that no leg covers, as a shapely geometry on the plane."""
        return self._left_by_agents[-1]

    @property
    def covered(self) -> float:
        """The share of the ground that is covered."""
        return float(1 - self.missed.area / self.problem.ground.area)

    @property
    def score(self) -> Score:
        return Score(self.seconds, self.lower_bound, minimise=True)

    @property
    def certified(self) -> float:
        """The lower bound as a share of the plan's time."""
        return self.score.certified

    @property
    def optimal(self) -> bool:
        return self.score.optimal

    def summary(self) -> Summary:
        """The figures that `print(plan)` and `--json` show. `value` is the area that is covered."""
        problem, area = self.problem, float(self.problem.ground.area)
        adds = (-np.diff([area, *(left.area for left in self._left_by_agents)])).tolist()
        sorties = [
            SortieSummary(each.agent, each.start, each.seconds, float(each.lengths.sum()), each.turns)
            for each in self.sorties
        ]
        team = []
        for agent, pad in enumerate(input_positions(self.scene, problem.pads).tolist()):
            own = [each for each in sorties if each.agent == agent]
            length, turns = sum(each.length for each in own), sum(each.turns for each in own)
            team.append(AgentSummary(adds=adds[agent], start=pad, length=length, turns=turns))
        risks = [
            RiskSummary([*agents], [*seconds], input_positions(self.scene, np.array(point)).tolist(), on_time)
            for agents, seconds, point, on_time in self.risks
        ]
        is_team = problem.n_agents > 1 and problem.separation > 0
        return Summary(
            score=self.score,
            units=Objective("time", "s", total=area, once=True),
            method="lanes",
            task=self.scene.task,
            unit="m",
            value=sum(adds),
            upper_bound=area,
            certified=self.certified,
            optimal=self.optimal,
            contributions=adds,
            agents=problem.n_agents,
            horizon=1,
            states=sum(len(sortie.points) for sortie in self.sorties),
            team=team,
            length=sum(each.length for each in sorties),
            turns=sum(each.turns for each in sorties),
            minimised="seconds",
            least_possible=self.lower_bound,
            separation=problem.separation if is_team else None,
            rules_kept=not risks if is_team else None,
            seconds=self.seconds,
            covered=self.covered,
            sorties=sorties,
            height_step=problem.height_step if is_team else None,
            risks=risks if is_team else None,
            stopped=self.stopped,
            notes=self.notes,
        )

    def records(self) -> Records:
        """A row for each waypoint. `trigger` is the distance between photographs from there on."""
        axes, rows = axes_of(self.scene), []
        columns = ["agent", "sortie", "seconds", *axes, "height", "surveying", "trigger"]
        flown: Counter[int] = Counter()
        for sortie in self.sorties:
            cells = [
                sortie.times.round(2),
                *input_positions(self.scene, sortie.points[:, :2]).T,
                sortie.points[:, 2].round(2),
                np.append(sortie.surveying, False),
                sortie.triggers(self.problem.trigger or 0),
            ]
            for values in zip(*(each.tolist() for each in cells), strict=True):
                rows.append(dict(zip(columns, (sortie.agent, flown[sortie.agent], *values), strict=True)))
            flown[sortie.agent] += 1
        return Records(columns, axes, rows)

    def mission(self) -> Mission:
        raise ValueError("a survey can be exported only as .csv, .geojson or .gpkg")

    def map_view(self) -> MapView:
        raise ValueError("a survey has no report: draw it as a .png")

    def rivals(self) -> None:
        return None

    def draw(self, path: PathLike, size: int = 640, step: int | None = None, seed: int | None = None) -> None:
        """Write a `.png` of the routes and the missed ground."""
        from marls_envs.render.survey import write_survey  # only pictures need matplotlib

        if step is not None or seed is not None or not str(path).lower().endswith(".png"):
            raise ValueError("a survey has no steps and no random runs: draw all of it, as a .png")
        write_survey(path, self.problem, self.sorties, self.missed, self.risks, size)

    def save(self, path: PathLike) -> None:
        """Write the plan with its problem, atomically."""
        content = {
            "problem": survey_to_data(self.problem),
            "sorties": [sortie._asdict() for sortie in self.sorties],
            "lower_bound": self.lower_bound,
            "risks": [risk._asdict() for risk in self.risks],
            "details": self.details,
        }
        write_archive(path, FORMAT, VERSION, content)

    @cached_property
    def _left_by_agents(self) -> list[Any]:
        """The ground that is left after each agent's sorties, and those of the agents before it."""
        problem, left = self.problem, [self.problem.ground]
        for agent in range(problem.n_agents):
            legs = np.vstack(
                [np.empty((0, 2, 2)), *(each.covering for each in self.sorties if each.agent == agent)]
            )
            left.append(problem.left_by(legs, left[-1]))
        return left[1:]

    def __str__(self) -> str:
        return summary_text(self.summary())

    def __repr__(self) -> str:
        figures = f"seconds={self.seconds:.6g}, lower_bound={self.lower_bound:.6g}"
        return f"SurveyPlan({figures}, covered={percent(self.covered, math.floor, 2)})"


def load_survey(path: PathLike) -> SurveyPlan:
    """Read what `SurveyPlan.save` wrote."""
    return read_archive(path, FORMAT, VERSION, _build)


def _build(content: dict[str, Any], version: int) -> SurveyPlan:
    problem, sorties = survey_from_data(content["problem"]), [Sortie(**each) for each in content["sorties"]]
    for agent, points, times, surveying in sorties:
        shapes = points.shape == (len(times), 3) and surveying.shape == (len(times) - 1,)
        if not (shapes and agent in range(problem.n_agents) and np.isfinite(points.sum() + times.sum())):
            raise ValueError("a sortie's waypoints do not fit together")
    if not sorties:
        raise ValueError("it has no sorties")
    risks = [
        Risk(tuple(each["agents"]), tuple(each["seconds"]), tuple(each["point"]), each["on_time"])
        for each in content["risks"]
    ]
    return SurveyPlan(problem, sorties, float(content["lower_bound"]), risks, dict(content["details"]))
