"""What the survey planner returns, and its file format.

The format is `marls survey`, version 1. `problem` has every field of a `SurveyProblem`, with its shapes as
well-known binary. Each of the `sorties` has its `agent`, its `points` (N, 3), their `times`, and which legs
are `surveying`. `lower_bound`, `risks` and `details` are as in `SurveyPlan`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from marls_agents.results.mission import Mission, VehicleRoute
from marls_agents.results.records import Records, axes_of, input_positions
from marls_agents.results.result import MapView, Result, Track
from marls_agents.results.summary import AgentSummary, RiskSummary, SortieSummary, Summary
from marls_agents.results.survey_text import clock, separation_lines
from marls_agents.results.text import summary_text
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.common.wording import agent_numbers, printable
from marls_envs.geo.polygons import rings_of
from marls_envs.model.objective import Objective, Score
from marls_envs.model.scene import Scene
from marls_envs.model.survey.problem import SurveyProblem, polygons_of
from marls_envs.model.survey.sortie import Risk, Sortie
from marls_envs.render.layout import Layout
from marls_envs.scenarios.stored_survey import survey_from_data, survey_to_data

FORMAT, VERSION = "marls survey", 1
NOT_APART = "the drones are not sure to keep apart: plan for longer, or give them starts further apart"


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
    def agent_numbers(self) -> list[int]:
        """The number of each of the problem's drones, which it keeps when others are lost."""
        return agent_numbers(self.problem.n_agents, self.lost)

    @property
    def finished(self) -> list[int]:
        """How many sorties each drone had flown before this plan took over from another."""
        return list(self.replanned.get("finished", [0] * self.problem.n_agents))

    @property
    def names(self) -> list[tuple[int, int]]:
        """For each sortie, its agent's number and its own."""
        names, flown = [], self.finished
        for sortie in self.sorties:
            names.append((self.agent_numbers[sortie.agent], flown[sortie.agent]))
            flown[sortie.agent] += 1
        return names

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
            SortieSummary(*name, each.start, each.seconds, float(each.lengths.sum()), each.turns)
            for name, each in zip(self.names, self.sorties, strict=True)
        ]
        team, numbers = [], self.agent_numbers
        for agent, pad in enumerate(input_positions(self.scene, problem.pads).tolist()):
            own = [each for each in sorties if each.agent == numbers[agent]]
            length, turns = sum(each.length for each in own), sum(each.turns for each in own)
            number = numbers[agent] if self.lost else None
            team.append(AgentSummary(adds=adds[agent], start=pad, length=length, turns=turns, agent=number))
        risks = [
            RiskSummary(
                [numbers[agent] for agent in agents],
                [*seconds],
                input_positions(self.scene, np.array(point)).tolist(),
                on_time,
            )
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
            altitude=problem.altitude or None,
            height_step=problem.height_step if is_team else None,
            risks=risks if is_team else None,
            stopped=self.stopped,
            notes=self.notes,
            caveats=list(self._caveats()),
            warnings=list(dict.fromkeys(self.warnings + ([NOT_APART] if risks else []))) or None,
            lost=self.lost or None,
        )

    def records(self) -> Records:
        """A row for each waypoint. `trigger` is the distance between photographs from there on."""
        axes, rows = axes_of(self.scene), []
        columns = ["agent", "sortie", "seconds", *axes, "height", "surveying", "trigger"]
        for name, sortie in zip(self.names, self.sorties, strict=True):
            cells = [
                sortie.times.round(2),
                *input_positions(self.scene, sortie.points[:, :2]).T,
                sortie.points[:, 2].round(2),
                np.append(sortie.surveying, False),
                sortie.triggers(self.problem.trigger or 0),
            ]
            for values in zip(*(each.tolist() for each in cells), strict=True):
                rows.append(dict(zip(columns, (*name, *values), strict=True)))
        return Records(columns, axes, rows)

    def mission(self) -> Mission:
        problem, summary = self.problem, self.summary()
        sentences = [*(summary.caveats or ()), " ".join(map(str.strip, separation_lines(summary)))]
        notes = [*(summary.warnings or ()), *(each[0].lower() + each[1:] for each in sentences if each)]
        if not problem.on_floor and problem.trigger is None:
            notes.append("the survey was planned without a camera, so no mission takes a photograph")
        if problem.terrain:
            notes.append("heights are above each pad, so take off from the very place that a mission names")
        return Mission(
            self.scene,
            [self._route(*each) for each in zip(self.names, self.sorties, strict=True)],
            [printable(note).removesuffix(".") for note in notes],
            lost=self.lost,
            fence=() if problem.on_floor else rings_of(problem.fence),
            dense=problem.on_floor,
        )

    def map_view(self) -> MapView:
        problem, flip = self.problem, np.array([1, -1])
        low, high = problem.frame_round(self.sorties)
        window, box = shapely.box(*low, *high), (low[0], -high[1], high[0], -low[1])
        outline = problem.fence if problem.on_floor else problem.ground
        fence = None if problem.on_floor else problem.fence
        hair = problem.spacing / 100
        gaps = self.missed.buffer(-hair, join_style="mitre").buffer(hair, join_style="mitre")
        area, zones, fences, missed = (
            rings_of(shapely.transform(polygons_of(window.intersection(shape)), lambda xy: xy * flip))
            for shape in (outline, problem.zones, fence or shapely.Polygon(), gaps)
        )
        pads, agents = problem.pads * flip, np.arange(problem.n_agents)
        return MapView(
            self.scene,
            Layout("map", pads, None, box, unit=1.0, area=area, zones=zones, walled=problem.on_floor),
            agents[None],
            np.zeros_like(agents),
            homes=agents.tolist(),
            tracks=[Track(each.agent, each.points[:, :2] * flip, *each[2:]) for each in self.sorties],
            missed=missed,
            fence=fences,
            hazards=np.reshape([risk.point for risk in self.risks], (-1, 2)) * flip,
        )

    def rivals(self) -> None:
        return None

    def draw(self, path: PathLike, size: int = 640, step: int | None = None, seed: int | None = None) -> None:
        """Write a `.png` of the routes and the missed ground."""
        from marls_envs.render.survey import write_survey  # only pictures need matplotlib

        if step is not None or seed is not None or not str(path).lower().endswith(".png"):
            raise ValueError("a survey has no steps and no random runs: draw all of it, as a .png")
        write_survey(path, self.problem, self.sorties, self.missed, self.risks, size, self.lost)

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

    def _route(self, name: tuple[int, int], sortie: Sortie) -> VehicleRoute:
        """A drone's take-off and landing are no stops of its route."""
        problem, drone = self.problem, self.problem.drones[sortie.agent]
        stops = slice(None) if problem.on_floor else slice(1, -1)
        points, times = sortie.points[stops], sortie.times[stops]
        return VehicleRoute(
            *(points[:, :2], times, times, sortie.points[0, :2]),
            heights=None if problem.on_floor else points[:, 2],
            launch=sortie.start,
            landed=0.0 if problem.on_floor else float(sortie.times[-1]),
            cruise=problem.ground_speeds(drone.vehicle, np.diff(points[:, :2], axis=0)),
            triggers=sortie.triggers(problem.trigger or 0)[stops][:-1],
            sortie=name,
            elevation=float(problem.terrain.at(points[:1, :2])[0]) if problem.terrain else None,
            heading=drone.heading,
        )

    def _caveats(self) -> Iterator[str]:
        problem = self.problem
        if self.replanned:
            yield (
                f"This counts only what was left at {clock(self.replanned['step'])}, on the first plan's "
                "clock. Sorties that were under way go on as they are, and the bound assumes that they do."
            )
        if problem.on_floor:
            yield "The times allow nothing for turning on the spot, and the share is of the floor in reach."
            if problem.n_agents > 1:
                yield "Nothing keeps the robots apart, so they must avoid each other."
        elif problem.n_agents > 1 and not problem.separation:
            yield "With a separation of 0, nothing keeps the drones apart."
        unlimited = [each.agent for each in self.sorties if problem.drones[each.agent].endurance is None]
        if len(unlimited) > len(set(unlimited)) and not self.replanned:
            yield "Some flights are split into sorties, so that each fits the 500 items that PX4 stores."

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
