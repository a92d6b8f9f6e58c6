"""The `Mission` of a plan."""

from __future__ import annotations

from itertools import cycle, islice

import numpy as np

from marls_agents.constraints.rules import end_states, required_separation
from marls_agents.results.base import BasePlan
from marls_agents.results.mission import ASSUMED_SPEED, SPEED_NOTE, STEADY_NOTE, Mission, VehicleRoute
from marls_agents.results.runs import likeliest_run, problem_of, slip_notes
from marls_envs import Scene, TeamMDP
from marls_envs.common.wording import listed


def mission_of(plan: BasePlan) -> Mission:
    """The mission that follows each agent's likeliest route."""
    mdp = problem_of(plan)
    scene, ends = mdp.scene, end_states(mdp)
    if scene is None or scene.place_xy is None or scene.one_shot:
        raise ValueError("a mission needs agents that move between places with coordinates")
    homes, pads = mdp.rules.homes(mdp.depots), pads_of(plan)
    routes = []  # in steps, until the length of one is known
    for agent, states in enumerate(likeliest_run(plan).states.T):
        own = states[: mdp.last_steps[agent] + 1]
        stops, home = stops_of(scene.place_xy[own]), scene.place_xy[homes[agent]]
        from_home = bool(own[0] == mdp.depots[agent])
        routes.append(VehicleRoute(*stops, home, from_home, bool(own[-1] == ends[agent]), pads[agent]))
    longest_move = float(max(route.speeds.max(initial=0) for route in routes))
    seconds = scene.seconds_per_step or longest_move / ASSUMED_SPEED or 1.0
    durations = plan.flight.get("durations")
    if durations is None and scene.seconds_per_step and not plan.open_ended and not plan.flight:
        durations = (mdp.last_steps * seconds).tolist()
    return Mission(
        scene,
        [route._replace(arrive=route.arrive * seconds, leave=route.leave * seconds) for route in routes],
        _notes(plan, mdp, scene),
        seconds,
        speed_assumed=scene.seconds_per_step is None,
        separation=required_separation(mdp) if mdp.n_agents > 1 else None,
        earns_at_home=not mdp.reward.is_cumulative,
        altitude=plan.altitude,
        lost=plan.lost,
        acceleration=plan.flight.get("acceleration"),
        durations=durations and list(islice(cycle(durations), mdp.n_agents)),  # a goal may add alike agents
    )


def pads_of(plan: BasePlan) -> list[int | None]:
    """Each agent's number among those that share its home, or None if it has that to itself."""
    mdp = problem_of(plan)
    homes = mdp.rules.homes(mdp.depots).tolist()
    return plan.pads or [
        homes[:at].count(home) if homes.count(home) > 1 else None for at, home in enumerate(homes)
    ]


def _notes(plan: BasePlan, mdp: TeamMDP, scene: Scene) -> list[str]:
    notes, former = [], plan.replanned.get("agents", [])
    if plan.lost:
        notes.append(f"these agents are lost, and the rest keep their numbers: {listed(plan.lost, 20)}")
    elif renumbered := [f"{new} was {old}" for new, old in enumerate(former) if new != old]:  # an older file
        notes.append(f"give each vehicle the route of its new number: agent {', '.join(renumbered)}")
    if scene.seconds_per_step is None:
        notes.append(SPEED_NOTE)
    if mdp.n_agents > 1 and required_separation(mdp) is not None:
        notes.append(
            f"the separation of {required_separation(mdp):g}{scene.frame.suffix} holds only if the vehicles "
            "keep time: they must start together and keep every wait and speed"
        )
        notes.append(STEADY_NOTE)
        if len(np.unique(mdp.depots)) < mdp.n_agents:
            notes.append("agents that share a depot are not kept apart while either is on it")
    elif mdp.n_agents > 1:
        notes.append("the plan was made without a separation, so nothing keeps the vehicles apart")
    return notes + slip_notes(mdp)


def stops_of(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places (N, 2) where the velocity along `xy` (H, 2) changes, and the steps of arriving and leaving.

    A wait at the end is dropped.
    """
    moves = np.diff(xy, axis=0)
    lengths = np.hypot(*moves.T)
    moving = np.flatnonzero(lengths)
    if not len(moving):
        return xy[:1], np.zeros(1, np.int64), np.zeros(1, np.int64)
    bends = np.hypot(*np.diff(moves[moving], axis=0).T) > 1e-6 * lengths[moving[1:]]
    breaks = bends | (np.diff(moving) > 1)
    firsts, lasts = moving[np.append(True, breaks)], moving[np.append(breaks, True)] + 1
    arrive = np.append(0, lasts)
    return xy[arrive], arrive, np.append(firsts, lasts[-1])
