"""The summary of a survey as text."""

from __future__ import annotations

import math
from typing import NamedTuple

from marls_agents.results.summary import Summary
from marls_envs.common.number_format import percent, position
from marls_envs.common.wording import aligned, counted
from marls_envs.model.survey.problem import DRIFT

_MOST_RISKS = 5


class Terms(NamedTuple):
    """The words for a team in the air, or on a floor."""

    member: str
    home: str
    start: str
    end: str
    routes: str

    @classmethod
    def of(cls, summary: Summary) -> Terms:
        if summary.altitude:
            return cls("drone", "pad", "take-off", "landing", "flights")
        return cls("robot", "dock", "start", "return", "routes")


def survey_paragraphs(summary: Summary) -> list[list[str]]:
    """The time and its bound, the sorties, and whether the drones keep apart."""
    sorties, terms = summary.sorties or [], Terms.of(summary)
    sizes = (summary.agents, terms.member), (len(sorties), "sortie"), (summary.turns or 0, "turn")
    idle = sorted(set(summary.agent_numbers) - {sortie.agent for sortie in sorties})
    table = aligned(sortie_rows(summary), left=(2,))
    return [
        [f"Survey: {', '.join(counted(*size) for size in sizes)}, {summary.length:,.0f} m"],
        aligned(figure_rows(summary), left=(0, 2)),
        summary.caveats or [],
        table + [f"Agent {agent} stays on its {terms.home}." for agent in idle],
        separation_lines(summary),
    ]


def figure_rows(summary: Summary) -> list[list[str]]:
    """Each figure's name, its value, and what it means."""
    score, terms, area = summary.score, Terms.of(summary), summary.upper_bound
    missed, whole = (f"{each:,.{0 if area > 1e4 else 1}f} m²" for each in (area - summary.value, area))
    sooner = f"no {terms.routes} that stop at every waypoint end sooner"
    return [
        ["time", clock(score.value), f"until the last {terms.end}, with a stop at every waypoint"],
        ["lower bound", clock(math.floor(score.bound)), sooner],
        ["certified", percent(summary.certified, math.floor, 1), "the lower bound as a share of the time"],
        ["covered", percent(summary.covered or 0, math.floor, 2), f"{missed} of {whole} is missed"],
    ]


def sortie_rows(summary: Summary) -> list[list[str]]:
    """The timetable, under a row of headings."""
    terms = Terms.of(summary)
    rows = [["agent", "sortie", terms.home, terms.start, terms.end, "metres", "turns"]]
    for each in summary.sorties or ():
        pad = summary.team[summary.agent_numbers.index(each.agent)].start
        place = position(*pad) if isinstance(pad, list) else ""
        times = clock(each.start), clock(each.start + each.seconds)
        rows.append(
            [str(each.agent), str(each.sortie), place, *times, f"{each.length:,.0f}", f"{each.turns:,}"]
        )
    return rows


def separation_lines(summary: Summary) -> list[str]:
    """A sentence on keeping apart, and a line for each of the first risks."""
    if (risks := summary.risks) is None:
        return []
    apart = f"{summary.separation:g} m apart, or {summary.height_step:g} m in height"
    drift = f"early or late by {percent(DRIFT)} of the time since the start"
    if not risks:
        return [f"The drones stay {apart}, even if each is {drift}."]
    lines = [f"The drones may NOT stay {apart}, if each can be {drift}:"]
    for risk in risks[:_MOST_RISKS]:
        visits = [
            f"agent {agent} at {clock(at)}" for agent, at in zip(risk.agents, risk.seconds, strict=True)
        ]
        certain = ", even if both keep time" if risk.on_time else ""
        lines.append(f"  near {position(*risk.position)}: {' and '.join(visits)}{certain}")
    if len(risks) > _MOST_RISKS:
        lines.append(f"  and at {counted(len(risks) - _MOST_RISKS, 'other place')}")
    return lines


def clock(seconds: float) -> str:
    """As hours, minutes and seconds."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
