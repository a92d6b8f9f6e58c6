"""A plan as vehicles take it: for each agent a few stops, with straight legs between them, on one clock."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marls_agents.outputs.exports.tables import SLIP_NOTE
from marls_agents.results.plan import Plan
from marls_agents.results.runs import can_slip, likeliest_run, problem_of
from marls_envs import Scene, TeamMDP

ASSUMED_SPEED = 5.0
"""In metres a second, for a format that needs a clock. Agents keep apart at any speed that they all share."""


class Route(NamedTuple):
    """One agent's N stops. It moves at a steady speed from each to the next.

    xy: (N, 2), on the plane.  arrive, leave: (N,), in steps. At the last stop they are equal.
    home: (2,), on the plane.  from_home: it begins there, and not in the middle of a mission.
    returns: the plan ends it at home.
    """

    xy: np.ndarray
    arrive: np.ndarray
    leave: np.ndarray
    home: np.ndarray
    from_home: bool
    returns: bool

    @property
    def paces(self) -> np.ndarray:
        """(N - 1,): the length of a step on each leg."""
        return np.hypot(*np.diff(self.xy, axis=0).T) / (self.arrive[1:] - self.leave[:-1])

    def track(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions (T, 2) and steps (T,), in which a wait is two points at one place."""
        kept = np.column_stack([np.full(len(self.xy), True), self.leave > self.arrive]).ravel()
        return self.xy.repeat(2, axis=0)[kept], np.column_stack([self.arrive, self.leave]).ravel()[kept]


@dataclass(frozen=True, eq=False)
class Mission:
    """altitude: in metres above home, if it was given.

    former: each agent's number in the plan that this one replaces; empty unless it was replanned.
    """

    mdp: TeamMDP
    scene: Scene
    routes: list[Route]
    altitude: float | None
    former: list[int]

    @classmethod
    def of(cls, plan: Plan, altitude: float | None) -> Mission:
        mdp = problem_of(plan)
        scene, ends = mdp.scene, mdp.rules.ends
        assert scene is not None and scene.place_xy is not None
        homes, routes = mdp.depots if ends is None else ends, []
        for agent, states in enumerate(likeliest_run(plan).states.T):
            own = states[: mdp.last_steps[agent] + 1]
            from_home, returns = own[0] == mdp.depots[agent], ends is not None and own[-1] == ends[agent]
            stops = stops_of(scene.place_xy[own])
            routes.append(Route(*stops, scene.place_xy[homes[agent]], bool(from_home), bool(returns)))
        return cls(mdp, scene, routes, altitude, plan.details.get("replanned", {}).get("agents", []))

    def seconds_per_step(self) -> float:
        """The plan's own; or else such that the longest move is made at the assumed speed."""
        longest = max(route.paces.max(initial=0) for route in self.routes)
        return self.scene.seconds_per_step or float(longest) / ASSUMED_SPEED or 1.0

    def notes(self, timed: bool) -> list[str]:
        """What holds for any format. One that is `timed` counts seconds even if the plan has no speed."""
        mdp, notes = self.mdp, []
        if renumbered := [f"{new} was {old}" for new, old in enumerate(self.former) if new != old]:
            notes.append(f"give each vehicle the route of its new number: agent {', '.join(renumbered)}")
        if timed and self.scene.seconds_per_step is None:
            notes.append(f"assumed a speed of {ASSUMED_SPEED:g} m/s, since the plan was made without one")
        if mdp.n_agents > 1 and mdp.rules.separation is not None:
            apart = f"{mdp.rules.separation:g}{self.scene.frame.suffix}"
            notes.append(
                f"the separation of {apart} holds only if the vehicles keep time: they must start together "
                "and keep every wait and speed. The plan allows no time for speeding up or turning"
            )
            if len(np.unique(mdp.depots)) < mdp.n_agents:
                notes.append("agents that share a depot are not kept apart while either is on it")
        elif mdp.n_agents > 1:
            notes.append("the plan was made without a separation, so nothing keeps the vehicles apart")
        return notes + [SLIP_NOTE] * can_slip(mdp)


def stops_of(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a position at each step (H, 2): the places where the velocity changes, and the steps at which
    each is reached and left. A wait at the end is dropped."""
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


def decimal(number: float, places: int) -> str:
    """Never in exponent form, which some readers take for text, and never as minus zero."""
    text = f"{round(float(number), places) + 0.0:.{places}f}".rstrip("0")
    return text + "0" * text.endswith(".")
