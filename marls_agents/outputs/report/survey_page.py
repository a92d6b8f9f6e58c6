"""The report on a result that is made of sorties."""

from __future__ import annotations

import math
from typing import Any

import shapely

from marls_agents.outputs.report.answer import Card
from marls_agents.outputs.report.map_data import MapLayers
from marls_agents.outputs.report.measures import length_text
from marls_agents.outputs.report.page import write_page
from marls_agents.outputs.report.stills import gaps_still
from marls_agents.outputs.report.tables import MOST_ROWS, Listing
from marls_agents.results.result import MapView
from marls_agents.results.summary import Summary
from marls_agents.results.survey_text import Terms, clock, figure_rows, separation_lines, sortie_rows
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent, position
from marls_envs.common.wording import capitalised, counted
from marls_envs.render.palette import agent_colours, as_hex, text_on

_LARGEST_GAPS = 8


def write_survey_page(
    path: PathLike, summary: Summary, view: MapView, details: dict[str, Any], still: str | None
) -> None:
    layers, terms, sorties = MapLayers(view, summary), Terms.of(summary), summary.sorties or []
    verb = "covers" if summary.agents == 1 else "cover"
    cards = [Card(capitalised(name), *rest) for name, *rest in figure_rows(summary)]
    flown = f"in {counted(len(sorties), 'sortie')}, with {counted(summary.turns or 0, 'turn')}"
    headings, *rows = sortie_rows(summary)
    write_page(
        path,
        "survey.html",
        {"map": layers.data, "charts": {}},
        title="Survey plan",
        sentence=[
            f"{counted(summary.agents, terms.member)} {verb} {percent(summary.covered or 0, math.floor, 2)} "
            f"of the ground in {clock(summary.score.value)},",
            f"and no {terms.routes} that stop at every waypoint can do it in less than "
            f"{clock(math.floor(summary.score.bound))}.",
        ],
        warnings=summary.warnings,
        cards=[[*cards, Card("Routes", length_text(summary, summary.length or 0), flown)]],
        summary=summary,
        terms=terms,
        remarks=separation_lines(summary),
        team=_team(summary),
        timetable=Listing([capitalised(each) for each in headings], rows[:MOST_ROWS]),
        gaps=_gaps(view),
        stills={"routes": still, "left": gaps_still(view) if view.missed else None},
        map_notes=layers.notes,
        details=details,
    )


def _team(summary: Summary) -> list[dict[str, Any]]:
    """A row for each agent, with a bar for each sortie at its share of the whole time."""
    rows, last = [], summary.score.value
    colours = agent_colours(summary.agents, summary.lost or ())
    for number, member, colour in zip(summary.agent_numbers, summary.team, colours, strict=True):
        own = [each for each in summary.sorties or () if each.agent == number]
        rows.append(
            {
                "number": number,
                "colour": as_hex(colour),
                "ink": as_hex(text_on(colour)),
                "end": clock(own[-1].start + own[-1].seconds) if own else "-",
                "bars": [(100 * each.start / last, 100 * each.seconds / last) for each in own],
                "facts": f"{counted(len(own), 'sortie')} · {length_text(summary, member.length or 0)}",
            }
        )
    return rows


def _gaps(view: MapView) -> Listing:
    """The largest pieces of missed ground. A layout's y runs down, and the plane's up."""
    pieces = sorted((shapely.Polygon(rings[0], rings[1:]) for rings in view.missed), key=shapely.area)
    rows = []
    for piece in pieces[: -_LARGEST_GAPS - 1 : -1]:
        assert view.scene is not None
        x, y = piece.point_on_surface().coords[0]
        rows.append([position(*view.scene.frame.to_shown((x, -y))), f"{float(f'{piece.area:.3g}'):,.9g} m²"])
    return Listing(["Near", "Area"], rows)
