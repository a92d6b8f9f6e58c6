"""The summary of a survey as text."""

from __future__ import annotations

import math

from marls_agents.results.summary import Summary
from marls_envs.common.number_format import percent, position
from marls_envs.common.wording import aligned, counted
from marls_envs.model.survey.problem import DRIFT

_MOST_RISKS = 5


def survey_paragraphs(summary: Summary) -> list[list[str]]:
    """The time and its bound, the sorties, and whether the drones keep apart."""
    sorties, score = summary.sorties or [], summary.score
    sizes = (
        counted(summary.agents, "drone"),
        counted(len(sorties), "sortie"),
        counted(summary.turns or 0, "turn"),
    )
    missed = f"{summary.upper_bound - summary.value:,.0f} m² of {summary.upper_bound:,.0f} m² is missed"
    figures = [
        ["time", _clock(score.value), "until the last landing, with a stop at every waypoint"],
        ["lower bound", _clock(math.floor(score.bound)), "no flights that stop at every waypoint end sooner"],
        ["certified", percent(summary.certified, math.floor, 1), "the lower bound as a share of the time"],
        ["covered", percent(summary.covered or 0, math.floor, 2), missed],
    ]
    rows = [["agent", "pad", "take-off", "landing", "metres", "turns"]]
    for sortie in sorties:
        pad = summary.team[sortie.agent].start
        times = _clock(sortie.start), _clock(sortie.start + sortie.seconds)
        place = position(*pad) if isinstance(pad, list) else ""
        rows.append([str(sortie.agent), place, *times, f"{sortie.length:,.0f}", f"{sortie.turns:,}"])
    idle = sorted(set(range(summary.agents)) - {sortie.agent for sortie in sorties})
    table = aligned(rows, left=(1,)) + [f"Agent {agent} stays on the ground." for agent in idle]
    heading = f"Survey: {', '.join(sizes)}, {summary.length:,.0f} m"
    return [[heading], aligned(figures, left=(0, 2)), table, _separation(summary)]


def _separation(summary: Summary) -> list[str]:
    if (risks := summary.risks) is None:
        return []
    apart = f"{summary.separation:g} m apart, or {summary.height_step:g} m in height"
    drift = f"early or late by {percent(DRIFT)} of the time since the start"
    if not risks:
        return [f"The drones stay {apart}, even if each is {drift}."]
    lines = [f"The drones may NOT stay {apart}, if each can be {drift}:"]
    for risk in risks[:_MOST_RISKS]:
        visits = [
            f"agent {agent} at {_clock(at)}" for agent, at in zip(risk.agents, risk.seconds, strict=True)
        ]
        certain = ", even if both keep time" if risk.on_time else ""
        lines.append(f"  near {position(*risk.position)}: {' and '.join(visits)}{certain}")
    if len(risks) > _MOST_RISKS:
        lines.append(f"  and at {counted(len(risks) - _MOST_RISKS, 'other place')}")
    return lines


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
