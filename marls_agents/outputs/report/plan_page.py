"""The report on one plan."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from marls_agents.outputs.report import tables
from marls_agents.outputs.report.answer import Answer
from marls_agents.outputs.report.charts import Chart, chart, line
from marls_agents.outputs.report.map_data import MapData
from marls_agents.outputs.report.measures import amount_text, length_text, time_text
from marls_agents.outputs.report.outcome import Outcome, outcome_of
from marls_agents.outputs.report.packing import spaced
from marls_agents.outputs.report.page import write_page
from marls_agents.outputs.report.rivals import rivals_of
from marls_agents.outputs.report.standing import Standing
from marls_agents.results.plan import Plan
from marls_agents.results.runs import Run, can_slip, likeliest_run, problem_of
from marls_agents.results.summary import Summary, check_feasible
from marls_agents.results.travel import travel_of
from marls_envs import TeamMDP
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.common.wording import capitalised, counted
from marls_envs.model.facility.service import has_service
from marls_envs.render.layout import layout_of
from marls_envs.render.palette import agent_colours, as_hex, text_on

_DIAGRAMS = {
    "map": "",
    "network": "The input has no coordinates, so this is a diagram of how the places are joined.",
    "distances": "With no coordinates, positions are fitted to the distances, and may be turned or mirrored.",
    "hubs": "With no coordinates, each point is drawn at its true distance from its site, in any direction.",
}


def write_report(plan: Plan, path: PathLike) -> None:
    """Write one HTML page that works offline. It also runs a few simple rivals, to compare with."""
    mdp = problem_of(plan)
    check_feasible(plan)
    summary = plan.summary()
    units, far = summary.units, mdp.scene and mdp.scene.distance_cap
    table, run = plan.policy.compact(mdp), likeliest_run(plan)
    layout = layout_of(mdp, run.places[0], None if can_slip(mdp) else run.places)
    outcome = outcome_of(mdp, table, run)
    drawing = MapData(mdp, layout, table, run, outcome)
    rivalry, sure = rivals_of(plan, summary), _is_sure(mdp)
    standing = None if rivalry is None else Standing(summary, rivalry)
    answer = Answer(summary, standing, sure)
    longest = units.longest_distance() if units.serving else 0.0

    charts: dict[str, Chart] = {}
    if "learning" in plan.details:
        charts["learning"] = answer.learning(plan.details["learning"])
    if summary.team_sizes:
        charts["sizes"] = answer.team_sizes()
    if outcome is not None and mdp.horizon > 1:
        charts["steps"], drawing.data["status"] = _by_step(outcome, summary)
    write_page(
        path,
        "plan.html",
        {"map": drawing.data, "charts": charts},
        title=_title(summary, plan.details),
        sentence=answer.sentence(),
        cards=[answer.cards(), answer.mission_cards()],
        rivals=standing.table() if standing and mdp.horizon > 1 else None,
        compared=standing is not None,
        rivals_remark=standing and standing.remark(),
        steps_remark=_steps_remark(mdp, outcome),
        sure=sure,
        summary=summary,
        median=units.minimise,
        team=_team(summary, longest, _journeys(mdp, summary, run)),
        cap=units.level_text(far) if units.minimise and far and far < longest else None,
        slips=can_slip(mdp),
        map_notes=[note for note in (_DIAGRAMS[layout.kind], *drawing.notes) if note],
        left=outcome and _left(outcome, summary),
        worst=tables.worst_items(mdp, outcome) if outcome and layout.floor is None else None,
        sites=tables.sites_and_customers(mdp, run.places[-1]) if has_service(mdp.scene, mdp.reward) else None,
        details=plan.details,
    )


def _title(summary: Summary, details: dict[str, Any]) -> str:
    task = capitalised(summary.task or "team")
    if "replanned" in details:
        return f"{task} plan for the rest of a mission, from its step {details['replanned']['step']:,}"
    if summary.episodes is None:
        return f"{task} plan"
    return f"{task} policy, learned in {counted(summary.episodes, 'episode')}"


def _is_sure(mdp: TeamMDP) -> bool:
    table = mdp.reward.item_table()
    return not can_slip(mdp) and table is not None and not (table.levels.data % 1).any()


def _steps_remark(mdp: TeamMDP, outcome: Outcome | None) -> str:
    if not can_slip(mdp):
        return ""
    if has_service(mdp.scene, mdp.reward):
        return "Along the likeliest routes."
    if outcome is not None and outcome.runs:
        return f"This curve and the maps of coverage are means over {counted(outcome.runs, 'random run')}."
    return "Expected, over all the ways that the moves can turn out."


def _by_step(outcome: Outcome, summary: Summary) -> tuple[Chart, dict[str, list]]:
    """The chart, and the words beside the slider."""
    units, steps = summary.units, spaced(len(outcome.by_step), 1000)
    levels = [units.level_text(level) for level in outcome.by_step[steps]]
    if units.minimise:
        label, values = "Mean distance" + f" ({units.unit})" * bool(units.unit), outcome.by_step
        words = [f"mean distance {level}" for level in levels]
    else:
        verb = f"{summary.wording.found} so far" if units.once else "covered"
        label, values = f"{capitalised(verb) if units.unit else f'Weight {verb}'} (%)", 100 * outcome.by_step
        words = [f"{level} {verb}" for level in levels]
    title, axis, x = "Step by step", "Step", np.arange(len(values), dtype=float)
    if summary.seconds_per_step:
        title, axis, x = "Over time", "Minutes", x * summary.seconds_per_step / 60
    return chart(title, (axis, label), [line(label, x, values)]), {"steps": steps.tolist(), "words": words}


def _journeys(mdp: TeamMDP, summary: Summary, run: Run) -> list[str]:
    """For each agent: how far it goes, when it stops, and its chance of being home in time."""
    xy, journeys = None if mdp.scene is None else mdp.scene.place_xy, []
    for agent, states in enumerate(run.states.T[: tables.MOST_ROWS]):
        allowed, facts = int(mdp.last_steps[agent]) + 1, []
        if mdp.horizon > 1 and xy is not None:
            busy = int(np.flatnonzero(np.diff(states[:allowed])).max(initial=-1)) + 2
            length = length_text(summary, travel_of(states[:allowed], xy).length)
            facts.append(f"{length} in {time_text(summary, busy)}" if busy > 1 else "stays put")
        if allowed < mdp.horizon:
            facts.append(f"limit {time_text(summary, allowed)}")
        if summary.home_chance:
            facts.append(f"home {percent(summary.home_chance[agent], math.floor)}")
        journeys.append(" · ".join(fact.replace(" ", "\N{NO-BREAK SPACE}") for fact in facts))
    return journeys


def _team(summary: Summary, longest: float, journeys: list[str]) -> list[dict[str, Any]]:
    members = summary.team[: tables.MOST_ROWS]
    gains = [member.adds for member in members]
    words = [
        ("-" if agent else "first") if gain is None else amount_text(summary.units, gain)
        for agent, gain in enumerate(gains)
    ]
    for agent, gain in enumerate(gains):
        # More than any journeys add up to: before this site, some demand had no route at all.
        if summary.units.minimise and gain and gain > longest * (summary.total_demand or 0):
            gains[agent], words[agent] = None, "new ground"
    largest = max(gain or 0 for gain in gains) or 1.0
    return [
        {
            "name": tables.site_label(member.site)
            if member.site and summary.horizon == 1
            else f"Agent {agent}",
            "adds": words[agent],
            "facts": journeys[agent],
            "share": round(100 * max(gains[agent] or 0, 0) / largest, 1),
            "colour": as_hex(colour),
            "ink": as_hex(text_on(colour)),
        }
        for agent, (member, colour) in enumerate(zip(members, agent_colours(summary.agents), strict=False))
    ]


def _left(outcome: Outcome, summary: Summary) -> str:
    """A sentence on what the plan misses."""
    units, wanted = summary.units, outcome.weight > 0
    if units.minimise:
        farthest = units.level_text(outcome.level[wanted].max(initial=0))
        return f"The farthest point is {farthest} from a site{', on average' * (summary.horizon > 1)}."
    share = tables.shortfall(outcome, False).sum() / (outcome.weight.sum() or 1)
    never = np.count_nonzero(wanted & (outcome.level < 0.01))
    if share < 1e-5 and not never:
        return f"Nothing{' that can be sensed' * bool(summary.out_of_sight)} is left uncovered."
    if units.once and units.unit:
        lost = amount_text(units, tables.shortfall(outcome, False).sum())
        return f"{lost} is left, which is {percent(share) if share >= 0.001 else 'under 0.1%'}."
    how = "no cover" if summary.horizon == 1 and units.serving else "under 1% cover"
    gaps = (
        f", with {how} for {never:,} of {counted(int(wanted.sum()), summary.wording.item)}" if never else ""
    )
    return f"{percent(share) if share >= 0.001 else 'Under 0.1%'} of the weight is left uncovered{gaps}."
