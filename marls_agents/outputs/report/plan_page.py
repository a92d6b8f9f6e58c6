"""The report on one plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_agents.baselines.simple import EachAlone
from marls_agents.outputs.report import tables
from marls_agents.outputs.report.answer import Answer
from marls_agents.outputs.report.charts import Chart, chart, line
from marls_agents.outputs.report.map_data import MapData
from marls_agents.outputs.report.outcome import Outcome, outcome_of
from marls_agents.outputs.report.packing import spaced
from marls_agents.outputs.report.page import write_page
from marls_agents.planners.evaluation import evaluate
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_agents.results.runs import can_slip, likeliest_run, problem_of
from marls_agents.results.summary import Summary, check_feasible
from marls_envs import TeamEnv, TeamMDP
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import capitalised, counted
from marls_envs.model.service import has_service
from marls_envs.render.layout import layout_of
from marls_envs.render.palette import agent_colours, as_hex, text_on

_DIAGRAMS = {
    "map": "",
    "network": "The input has no coordinates, so this is a diagram of how the places are joined.",
    "distances": "With no coordinates, positions are fitted to the distances, and may be turned or mirrored.",
    "hubs": "With no coordinates, each point is drawn at its true distance from its site, in any direction.",
}


def write_report(plan: Plan, path: PathLike) -> None:
    """Write one HTML page that works offline. It also plans each agent alone, to say what teamwork gains."""
    mdp = problem_of(plan)
    check_feasible(plan)
    summary = plan.summary()
    units, far = summary.units, mdp.scene and mdp.scene.far
    table, run = plan.policy.compact(mdp), likeliest_run(plan)
    layout = layout_of(mdp, run.places[0])
    outcome = outcome_of(mdp, table, run)
    drawing = MapData(mdp, layout, table, run, outcome)
    comparable = mdp.n_agents > 1 and not mdp.reward.why_missing
    answer = Answer(summary, _alone(mdp, plan.details.get("seed", 0)) if comparable else None)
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
        title=_title(summary),
        sentence=answer.sentence(),
        cards=answer.cards(),
        summary=summary,
        median=units.minimise,
        team=_team(summary, longest),
        cap=units.level_text(far) if units.minimise and far and far < longest else None,
        slips=can_slip(mdp),
        map_notes=[note for note in (_DIAGRAMS[layout.kind], *drawing.notes) if note],
        left=outcome and _left(outcome, summary),
        worst=tables.worst_items(mdp, outcome) if outcome and not layout.items_are_cells else None,
        sites=tables.sites_and_customers(mdp, run.places[-1]) if has_service(mdp.scene, mdp.reward) else None,
        details=plan.details,
    )


def _title(summary: Summary) -> str:
    task = capitalised(summary.task or "team")
    if summary.episodes is None:
        return f"{task} plan"
    return f"{task} policy, learned in {counted(summary.episodes, 'episode')}"


def _alone(mdp: TeamMDP, seed: int) -> float | None:
    """The team's amount if no agent heeds the others. Infinite if that strands demand; None if unknown."""
    # Agents with one start, sensor and way of moving choose alike, so each kind is planned once.
    traits = np.column_stack(
        [mdp.starts, [mdp.reward.kind(agent) for agent in range(mdp.n_agents)], mdp.dynamics.which]
    )
    _, distinct, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    policy = Policy(EachAlone(TeamEnv(mdp.subteam(distinct.tolist())), seed).policy.compact()[kind.ravel()])
    worth = evaluate(mdp, policy, seed=seed)
    summary = Plan(policy, worth.value, worth.value, worth.contributions, mdp).summary()
    amount = summary.score.value
    return None if mdp.horizon > 1 and 0 < amount < 1e4 * summary.units.rounding else amount


def _by_step(outcome: Outcome, summary: Summary) -> tuple[Chart, dict[str, list]]:
    """The chart, and the words beside the slider."""
    units, steps = summary.units, spaced(len(outcome.by_step), 1000)
    levels = [units.level_text(level) for level in outcome.by_step[steps]]
    if units.minimise:
        label, values = "Mean distance" + f" ({units.unit})" * bool(units.unit), outcome.by_step
        words = [f"mean distance {level}" for level in levels]
    else:
        verb = f"{summary.wording.found} so far" if units.once else "covered"
        label, values = f"Weight {verb} (%)", 100 * outcome.by_step
        words = [f"{level} {verb}" for level in levels]
    curve = line(label, np.arange(len(values)), values)
    return chart("Step by step", ("Step", label), [curve]), {"steps": steps.tolist(), "words": words}


def _team(summary: Summary, longest: float) -> list[dict[str, Any]]:
    members = summary.team[: tables.MOST_ROWS]
    gains = [member.adds for member in members]
    words = [
        ("-" if agent else "first") if gain is None else figure(gain) for agent, gain in enumerate(gains)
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
        return "Nothing is left uncovered."
    how = "no cover" if summary.horizon == 1 and units.serving else "under 1% cover"
    gaps = (
        f", with {how} for {never:,} of {counted(int(wanted.sum()), summary.wording.item)}" if never else ""
    )
    return f"{percent(share) if share >= 0.001 else 'Under 0.1%'} of the weight is left uncovered{gaps}."
