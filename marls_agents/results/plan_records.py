"""The `Records` of a plan: its routes, or its sites and whom they serve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.results.base import BasePlan
from marls_agents.results.records import Records, Row, axes_of, in_system, located, name_of
from marls_agents.results.runs import Run, likeliest_run, problem_of, slip_notes
from marls_agents.results.sites import SiteView
from marls_envs import Scene, TeamMDP
from marls_envs.model.facility.service import Service, has_service, service_of


def records_of(plan: BasePlan) -> Records:
    """What an export holds: the sites and whom they serve, or else the routes."""
    if view := site_view_of(plan):
        return view.records()
    mdp, run = problem_of(plan), likeliest_run(plan)
    scene, weights, axes = mdp.scene, mdp.reward.item_weights(), axes_of(mdp.scene)
    waypoints = _waypoints(plan, mdp, run)
    if scene is None or weights is None or not has_service(scene, mdp.reward):
        columns = ["agent", "step", *axes, *_named(mdp, 0), "state", "action", "probability"]
        rows = _in_time(plan, waypoints)
    else:
        columns = ["kind", "id", *axes, "agent", "site", "distance", "weight", "served"]
        columns += ["step", "state", "action", "probability"]
        rows = _placements(scene, weights, run, list(waypoints))
    return Records([*columns, *in_system(scene)], axes, rows, slip_notes(mdp))


def site_view_of(plan: BasePlan) -> SiteView | None:
    """None unless facilities that do not move serve the demand."""
    if (
        (mdp := plan.problem) is None
        or mdp.scene is None
        or not (mdp.scene.one_shot and has_service(mdp.scene, mdp.reward))
    ):
        return None
    weights, sites = (
        mdp.reward.item_weights(),
        plan.policy.compact(mdp)[np.arange(mdp.n_agents), 0, mdp.starts],
    )
    assert weights is not None
    return SiteView.by_distance(mdp.scene, weights[0], sites.astype(np.int64), plan.details)


def route_rows(plan: BasePlan) -> list[Row]:
    mdp = problem_of(plan)
    return list(_in_time(plan, _waypoints(plan, mdp, likeliest_run(plan))))


def site_rows(plan: BasePlan) -> list[Row]:
    mdp, run = problem_of(plan), likeliest_run(plan)
    scene, places, weights = mdp.scene, run.places[-1], mdp.reward.item_weights()
    positions = located(scene, scene.place_xy if scene else None, places)
    rows = [
        {"agent": number, **((_named(mdp, place) | positions[agent]) or {"state": place})}
        for agent, (number, place) in enumerate(zip(plan.agent_numbers, places.tolist(), strict=True))
    ]
    if scene is not None and weights is not None and has_service(mdp.scene, mdp.reward):
        for row, weight in zip(rows, _served(service_of(scene, places), weights[-1]), strict=False):
            row["served"] = weight
    return rows


def assignment_rows(plan: BasePlan) -> list[Row]:
    """Every row has every key, with None where no site serves the point, or no agent holds that site."""
    mdp = problem_of(plan)
    if mdp.scene is None or not has_service(mdp.scene, mdp.reward):
        return []
    records = records_of(plan)
    steps = [] if mdp.scene.one_shot else ["step"]
    axes = () if mdp.scene.item_xy is None else (*records.axes, *in_system(mdp.scene))
    keys = [*steps, "id", *axes, "weight", "site", "agent", "distance"]
    return [{key: row.get(key) for key in keys} for row in records.rows if row["kind"] == "demand"]


def _named(mdp: TeamMDP, place: int) -> Row:
    """A place's id, unless its position or its state says all that there is to say."""
    scene = mdp.scene
    if scene is None or not (scene.place_ids or scene.one_shot or mdp.wording.numbered):
        return {}
    return {"id": name_of(scene.place_ids, place)}


def _served(service: Service, weights: np.ndarray) -> list[float]:
    """The weight that each facility serves."""
    return list(np.bincount(service.facility + 1, weights, len(service.sites) + 1)[1:].tolist())


def _waypoints(plan: BasePlan, mdp: TeamMDP, run: Run) -> Iterator[Row]:
    """By agent, then step. `probability` is the chance that the agent really is there at that step."""
    scene, table = mdp.scene, plan.policy.compact(mdp)
    for agent, (number, start) in enumerate(zip(plan.agent_numbers, mdp.starts, strict=True)):
        where = sweeps.occupancy(mdp.dynamics, agent, [start], table[agent])
        positions = located(scene, scene.place_xy if scene else None, run.places[:, agent])
        for step, position in enumerate(positions):
            state, action, place = (int(part[step, agent]) for part in run)
            states, chances = where.at(step)
            yield {
                "agent": number,
                "step": step,
                **position,
                **_named(mdp, place),
                "state": state,
                "action": scene.action_names[action] if scene and scene.action_names else action,
                "probability": float(f"{chances[states == state].sum():.6g}"),
            }


def _in_time(plan: BasePlan, waypoints: Iterator[Row]) -> Iterator[Row]:
    last_steps = dict(zip(plan.agent_numbers, problem_of(plan).last_steps.tolist(), strict=True))
    return (row for row in waypoints if row["step"] <= last_steps[row["agent"]])


def _placements(scene: Scene, by_step: np.ndarray, run: Run, waypoints: list[Row]) -> Iterator[Row]:
    """At each step the agents' sites, the existing ones, and each demand point with its site."""
    horizon, n_agents = run.places.shape
    points = located(scene, scene.item_xy, np.arange(by_step.shape[1]))
    existing = located(scene, scene.place_xy, np.array(scene.existing, int))
    for step, places in enumerate(run.places):
        sites, facility, distance = service = service_of(scene, places)
        weights = by_step[step]
        served = _served(service, weights)
        names = [name_of(scene.place_ids, site) for site in sites]
        for index, known in enumerate(waypoints[step::horizon] + existing):
            kind = "site" if index < n_agents else "existing"
            yield {**known, "kind": kind, "step": step, "id": names[index], "served": served[index]}
        for point, server in enumerate(facility.tolist()):
            row = {"kind": "demand", "step": step, "id": name_of(scene.item_ids, point), **points[point]}
            row["weight"] = float(weights[point])
            if np.isfinite(distance[point]):
                row["distance"] = float(distance[point])
            if server >= 0:
                row["site"] = names[server]
            if 0 <= server < n_agents:
                row["agent"] = waypoints[server * horizon]["agent"]
            yield row
