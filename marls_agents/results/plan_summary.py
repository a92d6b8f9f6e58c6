"""The `Summary` of a plan."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from marls_agents.constraints.compliance import compliance
from marls_agents.constraints.rules import required_separation
from marls_agents.results.base import BasePlan
from marls_agents.results.caveats import caveats_of, warnings_of
from marls_agents.results.flight import flown
from marls_agents.results.plan_mission import mission_of
from marls_agents.results.plan_records import site_view_of
from marls_agents.results.records import name_of
from marls_agents.results.runs import likeliest_run
from marls_agents.results.summary import AgentSummary, Place, Summary
from marls_agents.results.travel import travel_of
from marls_envs import TeamMDP
from marls_envs.model.facility.service import service_of
from marls_envs.model.objective import Objective, Score
from marls_envs.model.reach import out_of_sight

_SIZE_KEYS = "agents", "value", "upper_bound", "certified", "objective", "objective_bound", "sites"
_FROM_DETAILS = "stopped", "team_sizes", "notes", "minimised", "least_possible", "lost"
_FROM_LEARNING = "gpo", "mode", "regret", "half_regret"


def summary_of(plan: BasePlan) -> Summary:
    mdp, units, score = plan.problem, plan.objective, plan.score
    team: list[dict[str, Any]] = [{"adds": units.difference(added)} for added in plan.contributions]
    facts: dict[str, Any] = {"score": score, "total_in_sight": units.total}
    if mdp is not None:
        facts |= _problem(mdp, team)
        if units.serving or (mdp.scene is not None and mdp.scene.one_shot):
            facts |= _sites(plan, mdp, units, score, team)
        elif units.once:
            facts |= _routes(plan, mdp, team)
        if mdp.horizon > 1 or mdp.rules:
            chances, conflicts, kept = compliance(mdp, plan.policy.compact(mdp))
            facts |= {
                "meetings": conflicts,
                "separation": required_separation(mdp),
                "rules_kept": kept if mdp.rules else None,
                "home_chance": None if chances is None else chances.tolist(),
            }
        if plan.flight:
            facts["flight"] = flight = flown(mission_of(plan))[1]
            if not flight.rules_kept:
                facts["rules_kept"] = False
    facts |= {key: plan.details.get(key) for key in _FROM_DETAILS}
    if facts["stopped"] == "optimal" and not plan.optimal:  # version 1 judged that in reward
        facts["stopped"] = "progress ended"
    if learning := plan.learning:
        facts |= {key: learning.get(key) for key in _FROM_LEARNING} | {"episodes": learning["episodes"][-1]}
    proof = plan.fewest or score
    agents, horizon, states = map(int, plan.policy.shape)
    summary = Summary(
        units=units,
        method=plan.method,
        value=float(plan.value),
        stderr=float(plan.stderr),
        upper_bound=float(plan.upper_bound),
        certified=float(proof.certified),
        optimal=bool(plan.optimal and proof.optimal and (not plan.flight or flight.rules_kept)),
        agents=agents,
        horizon=horizon,
        states=states,
        contributions=[float(added) for added in plan.contributions],
        team=[AgentSummary(**each, agent=n) for each, n in zip(team, plan.agent_numbers, strict=True)],
        overruns=plan.overruns or None,
        **facts,
    )
    warnings = [*plan.warnings, *warnings_of(plan, summary)]
    return replace(summary, caveats=list(caveats_of(plan, summary)) or None, warnings=warnings or None)


def summarise(plan: BasePlan) -> dict[str, Any]:
    """The object that `--json` prints."""
    return summary_of(plan).to_dict()


def team_size_row(summary: Summary) -> dict[str, Any]:
    """What is kept of each plan when team sizes are compared."""
    fields = summary.to_dict()
    return {key: fields[key] for key in _SIZE_KEYS if key in fields} | fields.get("trips", {})


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _place(mdp: TeamMDP, place: int) -> Place:
    scene = mdp.scene
    assert scene is not None
    if scene.place_ids is not None or scene.place_xy is None or mdp.wording.numbered:
        return name_of(scene.place_ids, place)
    return list(np.round(scene.position_of(place), 7).tolist())


def _problem(mdp: TeamMDP, team: list[dict[str, Any]]) -> dict[str, Any]:
    """What any problem adds to the summary, and to each member of `team`."""
    reward, scene, weights = mdp.reward, mdp.scene, mdp.reward.item_weights()
    facts = {
        "wording": mdp.wording,
        "scale": float(reward.scale),
        "items": reward.n_items and int(reward.n_items),
        "total_weight": float(reward.scale if weights is None else weights.sum(axis=1).max()),
        "cumulative": bool(reward.is_cumulative),
    }
    if weights is not None and (hidden := out_of_sight(mdp)) is not None:
        by_item = weights.max(axis=0) if reward.is_cumulative else weights.sum(axis=0)
        facts["out_of_sight"] = int(hidden.sum())
        facts["weight_out_of_sight"] = float(by_item[hidden].sum())
        facts["total_in_sight"] = float(by_item[~hidden].sum())  # a difference could lose every digit
    if scene is None:
        return facts
    facts["grid_only"] = scene.has_imposed_grid
    if not scene.one_shot:
        for member, start in zip(team, mdp.starts, strict=True):
            member["start"] = _place(mdp, int(start))
    return facts | {"task": scene.task, "unit": scene.frame.unit, "seconds_per_step": scene.seconds_per_step}


def _routes(plan: BasePlan, mdp: TeamMDP, team: list[dict[str, Any]]) -> dict[str, Any]:
    """What a set of routes adds to the summary, and to each member of `team`."""
    xy = None if mdp.scene is None else mdp.scene.place_xy
    states = likeliest_run(plan).states
    travels = [travel_of(own, xy) for own in states.T]
    for member, travel, last in zip(team, travels, states[-1].tolist(), strict=True):
        member |= travel._asdict() | ({"goal": _place(mdp, last)} if plan.details.get("has_goals") else {})
    turns = None if xy is None else sum(travel.turns or 0 for travel in travels)
    return {"length": sum(travel.length for travel in travels), "turns": turns}


def _sites(
    plan: BasePlan, mdp: TeamMDP, units: Objective, score: Score, team: list[dict[str, Any]]
) -> dict[str, Any]:
    """What a set of sites adds to the summary, and to each member of `team`."""
    scene, sites = mdp.scene, likeliest_run(plan).places[-1]
    assert scene is not None
    names = [_place(mdp, site) for site in sites]
    for member, name in zip(team, names, strict=True):
        member["site"] = name
    facts: dict[str, Any] = {"sites": names, "existing": [_place(mdp, site) for site in scene.existing]}
    if not units.serving:
        return facts

    amounts = units.amounts_at(sites)
    if not scene.one_shot:
        converted = units.amount(np.cumsum(plan.contributions))
        known = units.rounding <= 1e-4 * np.maximum(converted, score.value or math.inf)
        amounts[1:] = np.where(known, converted, np.nan)
    if math.isfinite(score.value):
        amounts[-1] = score.value
    for member, before, after in zip(team, amounts.tolist(), amounts[1:].tolist(), strict=False):
        member |= {"adds": _finite(abs(after - before)), "objective": _finite(after)}
    if units.minimise and not scene.existing:
        team[0]["adds"] = None  # before the first facility there is no distance to shorten
    if scene.one_shot and len(stranded := units.stranded(sites)):
        facts["unserved"] = [name_of(scene.item_ids, item) for item in stranded]
        proved = score.bound > units.longest_distance() * (units.total or 0)
        score = score._replace(value=math.inf, bound=math.inf if proved else score.bound)
    if scene.distance_cap is not None and scene.distance_cap < units.longest_distance():
        facts["far"] = scene.distance_cap
        if scene.one_shot and units.demand is not None:
            trips = np.where(units.demand > 0, service_of(scene, sites).distance, 0)
            facts["mean_distance"] = _finite(np.average(trips, weights=units.demand))
            facts["weight_beyond_far"] = float(units.demand[trips > scene.distance_cap].sum())
    if view := site_view_of(plan):
        facts |= view.figures() | {"measure": units.name}
        if view.before is not None and (
            not units.minimise or "far" in facts or np.isfinite(view.before.nearest[view.weights > 0]).all()
        ):
            facts["before"] = float(amounts[0])
    value, bound = _finite(score.value), _finite(score.bound)
    return facts | {
        "score": score,
        "objective_name": scene.objective,
        "total_demand": units.total,
        "objective": value,
        "objective_bound": bound,
        "gap": None if value is None else float(score.gap),
    }
