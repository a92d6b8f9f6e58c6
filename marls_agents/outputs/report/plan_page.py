"""The report on one plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_agents.baselines.simple import EachAlone
from marls_agents.outputs.report import tables
from marls_agents.outputs.report.answer import Answer
from marls_agents.outputs.report.charts import Chart, chart, line
from marls_agents.outputs.report.map_data import MapData
from marls_agents.outputs.report.numerals import figure, percent
from marls_agents.outputs.report.outcome import Outcome, outcome_of
from marls_agents.outputs.report.packing import spaced
from marls_agents.outputs.report.page import write_page
from marls_agents.planners.evaluation import evaluate
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_agents.results.runs import can_slip, likeliest_run, problem_of
from marls_agents.results.summary import check_feasible, summarise
from marls_envs import Scene, TeamEnv, TeamMDP
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted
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
    scene, summary = mdp.scene, summarise(plan)
    answer = Answer(mdp, summary)
    table, run = plan.policy.compact(mdp), likeliest_run(plan)
    layout = layout_of(mdp, run.places[0])
    outcome = outcome_of(mdp, table, run)
    drawing = MapData(mdp, layout, table, run, outcome, answer.metres)
    alone = _alone(mdp, answer, plan.details.get("seed", 0)) if mdp.n_agents > 1 else None

    charts: dict[str, Chart] = {}
    if "learning" in plan.details:
        charts["learning"] = answer.learning(plan.details["learning"])
    if "team_sizes" in plan.details:
        charts["sizes"] = answer.team_sizes(plan.details["team_sizes"])
    sites = worst = None
    if outcome is not None:
        if mdp.horizon > 1:
            charts["steps"], drawing.data["status"] = _by_step(outcome, answer)
        if not layout.items_are_cells:
            worst = tables.worst_items(scene, outcome, answer.median, answer.metres)
        if scene is not None and scene.distance is not None:
            last_weights = mdp.reward.weights_at(mdp.horizon - 1)  # type: ignore[attr-defined]
            sites = tables.sites_and_customers(scene, run.places[-1], last_weights, answer.metres)
    write_page(
        path,
        "plan.html",
        {"map": drawing.data, "charts": charts},
        title=_title(plan, summary.get("task", "team")),
        sentence=answer.sentence(alone),
        cards=answer.cards(alone),
        summary=summary,
        median=answer.median,
        team=_team(answer, _longest(scene)),
        cap=figure(scene.far) + answer.metres
        if scene and scene.far and scene.far < _longest(scene)
        else None,
        slips=can_slip(mdp),
        map_notes=[note for note in (_DIAGRAMS[layout.kind], *drawing.notes) if note],
        left=outcome and _left(outcome, answer, layout.items_are_cells),
        worst=worst,
        sites=sites,
        details=plan.details,
    )


def _title(plan: Plan, task: str) -> str:
    if "learning" not in plan.details:
        return f"{task.capitalize()} plan"
    episodes = counted(plan.details["learning"]["episodes"][-1], "episode")
    return f"{task.capitalize()} policy, learned in {episodes}"


def _alone(mdp: TeamMDP, answer: Answer, seed: int) -> float | None:
    """What the team gets, in the user's units, if no agent heeds the others. None if that strands demand."""
    # Agents with one start, sensor and way of moving choose alike, so each kind is planned once.
    traits = np.column_stack(
        [mdp.starts, [mdp.reward.kind(agent) for agent in range(mdp.n_agents)], mdp.dynamics.which]
    )
    _, distinct, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    policy = Policy(EachAlone(TeamEnv(mdp.subteam(distinct.tolist())), seed).policy.compact()[kind.ravel()])
    worth = evaluate(mdp, policy, seed=seed)
    result = Plan(policy, worth.value, worth.value, worth.contributions, mdp)
    summary = summarise(result)
    return summary["objective"] if "objective" in summary else float(answer.measure(result.value))


def _by_step(outcome: Outcome, answer: Answer) -> tuple[Chart, dict[str, list]]:
    """The chart, and the words beside the slider."""
    steps = spaced(len(outcome.by_step), 1000)
    if answer.median:
        label, values = "Mean distance" + " (m)" * bool(answer.metres), outcome.by_step
        words = [f"mean distance {figure(level)}{answer.metres}" for level in values[steps]]
    else:
        verb = "covered" if outcome.found is None else "seen so far"
        label, values = f"Weight {verb} (%)", 100 * outcome.by_step
        words = [f"{percent(level)} {verb}" for level in outcome.by_step[steps]]
    curve = line(label, np.arange(len(values)), values)
    return chart("Step by step", ("Step", label), [curve]), {"steps": steps.tolist(), "words": words}


def _longest(scene: Scene | None) -> float:
    if scene is None or scene.distance is None:
        return 0.0
    return float(scene.distance.max(where=np.isfinite(scene.distance), initial=0))


def _team(answer: Answer, longest: float) -> list[dict[str, Any]]:
    summary = answer.summary
    members = summary["team"][: tables.MOST_ROWS]
    gains = [member["adds"] for member in members]
    words = ["first" if gain is None else figure(gain) for gain in gains]
    for agent, gain in enumerate(gains):
        # More than any journeys add up to: before this site, some demand had no route at all.
        if answer.median and gain and gain > longest * summary["total_demand"]:
            gains[agent], words[agent] = None, "new ground"
    largest = max(gain or 0 for gain in gains) or 1.0
    fixed = "sites" in summary and summary["horizon"] == 1
    return [
        {
            "name": tables.site_label(member["site"]) if fixed else f"Agent {agent}",
            "adds": words[agent],
            "share": round(100 * max(gains[agent] or 0, 0) / largest, 1),
            "colour": as_hex(colour),
            "ink": as_hex(text_on(colour)),
        }
        for agent, (member, colour) in enumerate(zip(members, agent_colours(summary["agents"]), strict=False))
    ]


def _left(outcome: Outcome, answer: Answer, cells: bool) -> str:
    """A sentence on what the plan misses."""
    wanted = outcome.weight > 0
    if answer.median:
        farthest = figure(outcome.level[wanted].max(initial=0)) + answer.metres
        return (
            f"The farthest point is {farthest} from a site{', on average' * (answer.summary['horizon'] > 1)}."
        )
    share = tables.shortfall(outcome, False).sum() / (outcome.weight.sum() or 1)
    if share < 1e-5:
        return "Nothing is left uncovered."
    never = np.count_nonzero(wanted & (outcome.level < 0.01))
    noun = "cell" if cells else "point" if "objective" in answer.summary else "target position"
    how = "no cover" if answer.summary["horizon"] == 1 and "objective" in answer.summary else "under 1% cover"
    gaps = f", with {how} for {never:,} of {counted(int(wanted.sum()), noun)}" if never else ""
    return f"{percent(max(share, 0.001))} of the weight is left uncovered{gaps}."
