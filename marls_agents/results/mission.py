"""A result as vehicles take it: for each agent a few stops, with straight legs between them, on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_agents.results.base import BasePlan
from marls_agents.results.runs import likeliest_run, problem_of, slip_notes
from marls_envs import Scene, TeamMDP

ASSUMED_SPEED = 5.0
"""In metres a second, for a plan that has no clock. Agents keep apart at any speed that they all share."""

SPEED_NOTE = f"assumed a speed of {ASSUMED_SPEED:g} m/s, since the plan was made without one"


class VehicleRoute(NamedTuple):
    """One agent's N stops. It moves at a steady speed from each to the next.

    xy: (N, 2), on the plane.  arrive, leave: (N,), in seconds. At the last stop they are equal.
    home: (2,), on the plane.  from_home: it begins there, and not in the middle of a mission.
    returns: the plan ends it at home.
    """

    xy: np.ndarray
    arrive: np.ndarray
    leave: np.ndarray
    home: np.ndarray
    from_home: bool = True
    returns: bool = True

    @property
    def speeds(self) -> np.ndarray:
        """(N - 1,): on each leg."""
        return np.hypot(*np.diff(self.xy, axis=0).T) / (self.arrive[1:] - self.leave[:-1])

    def track(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions (T, 2) and seconds (T,), in which a wait is two points at one place."""
        kept = np.column_stack([np.full(len(self.xy), True), self.leave > self.arrive]).ravel()
        return self.xy.repeat(2, axis=0)[kept], np.column_stack([self.arrive, self.leave]).ravel()[kept]


class Mission(NamedTuple):
    """A team's routes.

    notes: what was assumed, and what to beware of, in any format.
    seconds_per_step: if every time is a whole number of steps.
    speed_assumed: the times rest on `ASSUMED_SPEED`, so a format that needs no clock leaves them out.
    separated: the routes keep the vehicles apart, as long as they keep time.
    earns_at_home: the result's value counts what is in view while a vehicle waits at home.
    altitude: in metres above home, if it was given.
    """

    scene: Scene
    routes: Sequence[VehicleRoute]
    notes: Sequence[str] = ()
    seconds_per_step: float | None = None
    speed_assumed: bool = False
    separated: bool = False
    earns_at_home: bool = False
    altitude: float | None = None


def mission_of(plan: BasePlan) -> Mission:
    """The mission that follows each agent's likeliest route."""
    mdp = problem_of(plan)
    scene, ends = mdp.scene, mdp.rules.ends
    if scene is None or scene.place_xy is None or scene.one_shot:
        raise ValueError("a mission needs agents that move between places with coordinates")
    homes = mdp.depots if ends is None else ends
    routes = []  # in steps, until the length of one is known
    for agent, states in enumerate(likeliest_run(plan).states.T):
        own = states[: mdp.last_steps[agent] + 1]
        from_home = bool(own[0] == mdp.depots[agent])
        returns = bool(ends is not None and own[-1] == ends[agent])
        routes.append(
            VehicleRoute(*stops_of(scene.place_xy[own]), scene.place_xy[homes[agent]], from_home, returns)
        )
    longest_move = float(max(route.speeds.max(initial=0) for route in routes))
    seconds = scene.seconds_per_step or longest_move / ASSUMED_SPEED or 1.0
    return Mission(
        scene,
        [route._replace(arrive=route.arrive * seconds, leave=route.leave * seconds) for route in routes],
        _notes(mdp, scene, plan.details.get("replanned", {}).get("agents", [])),
        seconds,
        speed_assumed=scene.seconds_per_step is None,
        separated=mdp.n_agents > 1 and mdp.rules.separation is not None,
        earns_at_home=not mdp.reward.is_cumulative,
    )


def _notes(mdp: TeamMDP, scene: Scene, former: list[int]) -> list[str]:
    """former: each agent's number in the plan that this one replaces, if it was replanned."""
    notes = []
    if renumbered := [f"{new} was {old}" for new, old in enumerate(former) if new != old]:
        notes.append(f"give each vehicle the route of its new number: agent {', '.join(renumbered)}")
    if scene.seconds_per_step is None:
        notes.append(SPEED_NOTE)
    if mdp.n_agents > 1 and mdp.rules.separation is not None:
        notes.append(
            f"the separation of {mdp.rules.separation:g}{scene.frame.suffix} holds only if the vehicles "
            "keep time: they must start together and keep every wait and speed. "
            "The plan allows no time for speeding up or turning"
        )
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
