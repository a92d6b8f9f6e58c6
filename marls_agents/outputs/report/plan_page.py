"""The report on one result."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from marls_agents.outputs.report import tables
from marls_agents.outputs.report.answer import Overview
from marls_agents.outputs.report.charts import Chart, chart, line
from marls_agents.outputs.report.map_data import MapLayers
from marls_agents.outputs.report.measures import amount_text, length_text, time_text
from marls_agents.outputs.report.page import write_page
from marls_agents.outputs.report.siting import SiteOverview, described, site_tables
from marls_agents.outputs.report.standing import Standing
from marls_agents.outputs.report.stills import routes_still
from marls_agents.outputs.report.survey_page import write_survey_page
from marls_agents.results.result import ItemOutcome, MapView, Result, spaced
from marls_agents.results.sites import SiteView
from marls_agents.results.sites_text import people_text, trip_text
from marls_agents.results.summary import Summary
from marls_agents.results.travel import travel_of
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.common.wording import capitalised, counted
from marls_envs.render.palette import agent_colours, as_hex, text_on

_DIAGRAMS = {
    "map": "",
    "network": "The input has no coordinates, so this is a diagram of how the places are joined.",
    "distances": "With no coordinates, positions are fitted to the distances, and may be turned or mirrored.",
    "hubs": "With no coordinates, each point is drawn at its true distance from its site, in any direction.",
}


def write_report(plan: Result, path: PathLike) -> None:
    """Write one HTML page that works offline. It also runs a few simple rivals, to compare with."""
    summary = plan.summary()
    summary.check_feasible()
    view, rivals = plan.map_view(), plan.rivals()
    if summary.sorties:
        return write_survey_page(path, summary, view, plan.details, routes_still(plan))
    scene, outcome, units = view.scene, view.outcome, summary.units
    shown = replace(summary, horizon=len(view.places))  # a simulation's is the mean over its episodes
    layers = MapLayers(view, shown)
    standing = None if rivals is None else Standing(summary, rivals)
    overview = (Overview if view.sites is None else SiteOverview)(summary, standing, view.deterministic)
    longest = units.longest_distance() if units.serving else 0.0
    sites = None
    if scene and view.service and view.items:
        sites = tables.sites_and_customers(scene, summary, view.service, view.items.weights[-1])
    placed = view.sites and site_tables(view.sites, summary, sites or [])

    charts: dict[str, Chart] = {}
    if plan.learning:
        charts["learning"] = overview.learning(plan.learning)
    if summary.team_sizes:
        charts["sizes"] = overview.team_sizes()
    if outcome is not None and summary.horizon > 1:
        charts["steps"], layers.data["status"] = _by_step(outcome, summary)
    outcome = outcome if outcome and outcome.weight.size else None
    write_page(
        path,
        "plan.html",
        {"map": layers.data, "charts": charts},
        title=_title(summary, plan.replanned),
        sentence=overview.sentence(),
        cards=[overview.cards(), overview.mission_cards()],
        remarks=[f"{capitalised(each)}." for each in summary.flight.remarks()] if summary.flight else [],
        rivals=standing.table() if standing and summary.horizon > 1 else None,
        compared=standing is not None,
        rivals_remark=standing and standing.remark(),
        steps_remark=f"The mean over {counted(summary.episodes or 0, 'episode')}."
        if summary.simulated
        else _steps_remark(view),
        deterministic=view.deterministic,
        summary=shown,
        median=units.minimise,
        team=_team(summary, longest, _journeys(view, shown), view.sites),
        placed=placed,
        stills=layers.stills | {"routes": routes_still(plan)},
        warnings=summary.warnings or plan.warnings,
        slips=view.random_runs is not None,
        map_notes=[note for note in (_DIAGRAMS[view.layout.kind], *layers.notes) if note],
        left=outcome and _left(outcome, summary),
        worst=tables.worst_items(scene, summary, outcome) if outcome and view.layout.floor is None else None,
        sites=sites,
        details=plan.details,
    )


def _title(summary: Summary, replanned: dict[str, Any]) -> str:
    task = capitalised(summary.task or "team")
    if replanned:
        return f"{task} plan for the rest of a mission, from its step {replanned['step']:,}"
    if summary.simulated:
        return f"{task} by the method {summary.method}, over {counted(summary.episodes or 0, 'episode')}"
    if summary.trips and not (summary.agents or summary.closed):
        return "The sites as they are today"
    if summary.episodes is None:
        return f"{task} plan"
    return f"{task} policy, learned in {counted(summary.episodes, 'episode')}"


def _steps_remark(view: MapView) -> str:
    if view.random_runs is None:
        return ""
    if view.service:
        return "Along the likeliest routes."
    if view.outcome and view.outcome.runs:
        runs = counted(view.outcome.runs, "random run")
        return f"This curve and the maps of coverage are means over {runs}."
    return "Expected, over all the ways that the moves can turn out."


def _by_step(outcome: ItemOutcome, summary: Summary) -> tuple[Chart, dict[str, list]]:
    """The chart, and the words beside the slider."""
    units, steps = summary.units, spaced(len(outcome.by_step), 1000)
    levels = [units.level_text(level) for level in outcome.by_step[steps]]
    if units.minimise:
        label, values = f"Mean distance ({units.unit})" if units.unit else "Mean distance", outcome.by_step
        words = [f"mean distance {level}" for level in levels]
    else:
        verb = f"{summary.wording.found} so far" if units.once else "covered"
        label, values = f"{capitalised(verb) if units.unit else f'Weight {verb}'} (%)", 100 * outcome.by_step
        words = [f"{level} {verb}{' on average' if summary.simulated else ''}" for level in levels]
    title, axis, x = "Step by step", "Step", np.arange(len(values), dtype=float)
    if summary.seconds_per_step:
        title, axis, x = "Over time", "Minutes", x * summary.seconds_per_step / 60
    return chart(title, (axis, label), [line(label, x, values)]), {"steps": steps.tolist(), "words": words}


def _journeys(view: MapView, summary: Summary) -> list[str]:
    """For each agent: how far it goes, when it stops, and its chance of being home in time."""
    xy, journeys = view.scene.place_xy if view.scene else None, []
    for agent, places in enumerate(view.places.T[: tables.MOST_ROWS]):
        allowed, facts = int(view.last_steps[agent]) + 1, []
        if summary.horizon > 1 and xy is not None:
            busy = int(np.flatnonzero(np.diff(places[:allowed])).max(initial=-1)) + 2
            length = length_text(summary, travel_of(places[:allowed], xy).length)
            facts.append(f"{length} in {time_text(summary, busy)}" if busy > 1 else "stays put")
        if allowed < summary.horizon:
            facts.append(f"limit {time_text(summary, allowed)}")
        if summary.home_chance:
            facts.append(f"home {percent(summary.home_chance[agent], math.floor)}")
        journeys.append(" · ".join(fact.replace(" ", "\N{NO-BREAK SPACE}") for fact in facts))
    return journeys


def _team(
    summary: Summary, longest: float, journeys: list[str], sites: SiteView | None
) -> list[dict[str, Any]]:
    """A row for each agent, with a bar for what it adds, or for what a site serves.

    `longest` is the problem's longest distance.
    """
    members, gains = summary.team[: tables.MOST_ROWS], []
    rows: list[dict[str, Any]] = []
    served = np.zeros(0) if sites is None else sites.now.by_site(sites.weights)
    numbers, palette = summary.agent_numbers, agent_colours(summary.agents, summary.lost or ())
    for agent, (member, number, colour) in enumerate(zip(members, numbers, palette, strict=False)):
        gain = member.adds or 0
        if sites is not None:
            gain = float(served[sites.new[agent]])
            adds = people_text(summary, gain)
        elif member.adds is None:
            adds = "-" if agent else "first"
        elif summary.units.minimise and gain > longest * (summary.total_demand or 0):
            # More than any journeys add up to: before this site, some demand had no route at all.
            gain, adds = 0, "new ground"
        else:
            adds = amount_text(summary.units, gain)
        name = tables.site_label(member.site) if member.site and summary.horizon == 1 else f"Agent {number}"
        name = name if sites is None else described(sites, int(sites.new[agent]))
        colours = {"colour": as_hex(colour), "ink": as_hex(text_on(colour))}
        rows.append({"number": number, "name": name, "adds": adds, "facts": journeys[agent], **colours})
        gains.append(gain)
    largest = max(gains, default=0) or 1.0
    return [
        row | {"share": round(100 * max(gain, 0) / largest, 1)} for row, gain in zip(rows, gains, strict=True)
    ]


def _left(outcome: ItemOutcome, summary: Summary) -> str:
    """A sentence on what the plan misses."""
    units, wanted = summary.units, outcome.weight > 0
    if units.minimise:
        farthest = trip_text(summary, outcome.level[wanted].max(initial=0))
        return f"The farthest point is {farthest} from a site{', on average' if summary.horizon > 1 else ''}."
    lost = outcome.shortfall(median=False).sum()
    share = lost / (outcome.weight.sum() or 1)
    never = np.count_nonzero(wanted & (outcome.level < 0.01))
    if share < 1e-5 and not never:
        return f"Nothing{' that can be sensed' if summary.out_of_sight else ''} is left uncovered."
    if units.once and units.unit:
        part = percent(share) if share >= 0.001 else "under 0.1%"
        return f"{amount_text(units, lost)} is left, which is {part}."
    how = "no cover" if summary.horizon == 1 and units.serving else "under 1% cover"
    gaps = (
        f", with {how} for {never:,} of {counted(int(wanted.sum()), summary.wording.item)}" if never else ""
    )
    return f"{percent(share) if share >= 0.001 else 'Under 0.1%'} of the weight is left uncovered{gaps}."
