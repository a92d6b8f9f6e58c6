"""Plans that drones can fly within their durations, with the turns, the climb and the landing counted.

The first trial has every step that the climb and the landing leave, so its bound holds for a flight with any
number of turns. Later trials give up steps to pay for the turns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from marls_agents.constraints.rules import has_deadlines
from marls_agents.results.flight import flown
from marls_agents.results.mission import ASSUMED_ALTITUDE, Mission, VehicleRoute
from marls_agents.results.plan import Plan
from marls_agents.results.plan_mission import pads_of
from marls_envs import TeamMDP
from marls_envs.common.number_format import duration
from marls_envs.common.spelling import option
from marls_envs.model.survey.vehicle import Vehicle

TRIALS = 5
"""Each gets that part of a time limit. There are more only while none has landed in time."""


def plan_flights(
    solve: Callable[[TeamMDP, float | None], Plan], mdp: TeamMDP, time_limit: float | None
) -> Plan:
    """The best trial for the `flight` in the problem's `origin`. `solve` plans in steps, within a time limit.

    If no trial lands in time it raises, unless it is to replace a plan that is under way.
    """
    assert mdp.scene and mdp.scene.seconds_per_step
    step, height = mdp.scene.seconds_per_step, mdp.origin.get("altitude") or ASSUMED_ALTITUDE
    airborne, landing = mdp.starts != mdp.depots, float(Vehicle().landing_seconds(height))
    vertical = np.where(airborne, 0, Vehicle().vertical_seconds(height)) + landing
    durations = np.resize(np.array(mdp.origin["flight"]["durations"], float), mdp.n_agents)
    most = np.where(np.isnan(durations), mdp.last_steps, (durations - vertical) // step).clip(0)
    if replanning := "pads" in mdp.origin:
        most = np.maximum(most, mdp.last_steps)
    uniform, steps, solved = not has_deadlines(mdp), most, most
    trials, tried = list[tuple[tuple[float, bool, float], Plan]](), set[bytes]()
    while steps.tobytes() not in tried and (steps.any() or replanning):
        tried.add(steps.tobytes())
        rules = mdp.rules if uniform else replace(mdp.rules, deadlines=steps.astype(np.int64))
        try:
            found = solve(
                mdp.replace(horizon=int(steps.max()) + 1, rules=rules), time_limit and time_limit / TRIALS
            )
        except ValueError:  # too few steps to get home, to keep apart or to reach a goal
            if not trials:
                raise
            steps = np.ceil((steps + solved) / 2)
            continue
        flight, solved = flown(found.mission())[1], steps
        trials.append(((-max(flight.overruns.max(), 0), flight.apart, found.value), found))
        in_time = max(rank for rank, _ in trials)[0] == 0
        if found.stopped == "interrupted" or (in_time and (found.minimised or len(trials) >= TRIALS)):
            break
        # Turns go with the steps, so a flight's time is in proportion to them.
        late = flight.overruns.max() if uniform else np.resize(flight.overruns, len(steps))
        steps = np.minimum(np.floor(steps / np.maximum(1 + late / (np.maximum(most, 1) * step), 0.5)), most)
    rank, best = max(trials, key=lambda trial: trial[0], default=(None, None))
    if best is None or (rank and rank[0] < 0 and not replanning and found.stopped != "interrupted"):
        raise ValueError(
            f"found no flights that fit: the climb to {height:g} m and the landing alone take "
            f"{duration(vertical.max())}. Raise {option('duration')}, or lower {option('altitude')}"
        )
    first = trials[0][1]
    best.upper_bound = max(best.upper_bound, first.upper_bound)
    if (
        best is not first and best.minimised
    ):  # a larger team earns more than the first, but never more than all
        best.least_possible, best.upper_bound = first.least_possible, max(best.upper_bound, 1.0)
    if found.stopped == "interrupted":
        best.stopped = "interrupted"
    return best


def flight_left(plan: Plan, step: int, agents: np.ndarray) -> dict[str, Any]:
    """The details of these drones, once the last of them has come to where it is due at `step`."""
    scene, pads = plan.scene, pads_of(plan)
    if not (plan.flight or (scene and scene.frame.kind == "lonlat")):
        return {}
    details: dict[str, Any] = {"pads": [pads[agent] for agent in agents], "altitude": plan.altitude}
    if plan.flight:
        mission = plan.mission()
        flights = flown(mission)[0].routes
        spent = max(_seconds_to(step, mission, agent, flights[agent]) for agent in agents) if step else 0.0
        left = [each and max(each - spent, 1.0) for each in mission.durations or ()]
        details["flight"] = plan.flight | {"durations": [left[agent] for agent in agents] if left else None}
    return details


def _seconds_to(step: int, mission: Mission, agent: int, flight: VehicleRoute) -> float:
    """By when the flight that was exported, with all its holds, could have stopped at its place at `step`."""
    route = mission.routes[agent]
    if flight.grounded:
        return 0.0
    first = 1 if route.pad is not None and route.from_home else 0  # the flight begins on its pad
    planned, true = (np.column_stack([each.arrive, each.leave]) for each in (route, flight))
    due = step * (mission.seconds_per_step or 0)
    ramp = flight.speeds.max(initial=0) / (mission.acceleration or Vehicle.acceleration)
    return float(np.interp(due, planned.ravel(), true[first : first + len(planned)].ravel()) + ramp / 2)
