"""A plan as rows of named values, in the coordinates and with the ids of the input."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.results.plan import Plan
from marls_agents.results.runs import Run, likeliest_run, problem_of
from marls_envs import Scene, TeamMDP
from marls_envs.model.service import service_of
from marls_envs.rewards.items import ItemReward

Row = dict[str, Any]


class Records(NamedTuple):
    """`axes` names the two coordinate columns, if any. A row leaves out what does not apply to it."""

    columns: list[str]
    axes: tuple[str, ...]
    rows: Iterator[Row]


def records_of(plan: Plan) -> Records:
    mdp, run = problem_of(plan), likeliest_run(plan)
    scene = mdp.scene
    axes = axes_of(scene)
    waypoints = _waypoints(plan, mdp, run, axes)
    if scene is None or scene.distance is None or not isinstance(mdp.reward, ItemReward):
        named = ["id"] if scene and scene.place_ids else []
        return Records(["agent", "step", *axes, *named, "state", "action", "probability"], axes, waypoints)
    moves = [] if scene.one_shot else ["step", "state", "action", "probability"]
    columns = ["kind", "id", *axes, "agent", "site", "distance", "weight", "served", *moves]
    return Records(columns, axes, _placements(scene, mdp.reward, run, list(waypoints), axes))


def axes_of(scene: Scene | None) -> tuple[str, ...]:
    if scene is None or (scene.place_xy is None and scene.item_xy is None):
        return ()
    return ("lon", "lat") if scene.frame.kind == "lonlat" else ("x", "y")


def name_of(ids: tuple[str, ...] | None, index: int) -> str:
    """The input's id, or else the number from 1."""
    return ids[index] if ids else str(index + 1)


def input_positions(scene: Scene, plane: np.ndarray) -> np.ndarray:
    """Input coordinates (..., 2), without the rounding noise that a projection or a grid adds."""
    positions = scene.frame.to_input(plane)
    return positions if scene.grid is None and scene.frame.kind != "lonlat" else np.round(positions, 9) + 0.0


def _located(scene: Scene | None, plane: np.ndarray | None, which: Any, axes: tuple[str, ...]) -> list[Row]:
    if scene is None or plane is None:
        return [{} for _ in which]
    return [dict(zip(axes, pair, strict=True)) for pair in input_positions(scene, plane[which]).tolist()]


def _waypoints(plan: Plan, mdp: TeamMDP, run: Run, axes: tuple[str, ...]) -> Iterator[Row]:
    """By agent, then step. `probability` is the chance that the agent really is there at that step."""
    scene, table = mdp.scene, plan.policy.compact(mdp)
    for agent, start in enumerate(mdp.starts):
        where = sweeps.occupancy(mdp.dynamics, agent, [start], table[agent])
        positions = _located(scene, scene.place_xy if scene else None, run.places[:, agent], axes)
        for step, position in enumerate(positions):
            state, action, place = (int(part[step, agent]) for part in run)
            states, chances = where.at(step)
            yield {
                "agent": agent,
                "step": step,
                **position,
                **({"id": scene.place_ids[place]} if scene and scene.place_ids else {}),
                "state": state,
                "action": scene.action_names[action] if scene and scene.action_names else action,
                "probability": float(f"{chances[states == state].sum():.6g}"),
            }


def _placements(
    scene: Scene, reward: ItemReward, run: Run, waypoints: list[Row], axes: tuple[str, ...]
) -> Iterator[Row]:
    """At each step the agents' sites, the existing ones, and each demand point with its site."""
    horizon, n_agents = run.places.shape
    points = _located(scene, scene.item_xy, np.arange(reward.n_items), axes)
    existing = _located(scene, scene.place_xy, np.array(scene.existing, int), axes)
    for step, places in enumerate(run.places):
        sites, facility, distance = service_of(scene, places)
        weights = reward.weights_at(step)
        served = np.bincount(facility + 1, weights, len(sites) + 1)[1:].tolist()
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
                row["agent"] = server
            yield row
