"""Poses in the `map` frame, as the Nav2 panel of RViz saves and loads them. It skips the keys of timing."""

from __future__ import annotations

import textwrap

import numpy as np

from marls_agents.outputs.exports.mission import Mission, Route, decimal
from marls_envs import Scene
from marls_envs.common.wording import capitalised

HEADER = "# Nav2 waypoints from marls"
_LEGEND = (
    "a pose is x, y, z and an orientation is w, x, y, z. Reach each at its step, and leave at its leave_step"
)


def why_not_nav2(scene: Scene) -> str | None:
    if scene.frame.kind not in ("metres", "plane"):
        given = "cells" if scene.frame.kind == "cells" else "longitude and latitude"
        return f"Nav2's poses need metres, as a ROS map gives, and this problem is in {given}"
    # The open grid over an area is turned to suit it, and that leaves the frame as it is.
    if scene.grid is not None and not (scene.area and scene.grid.free.all()):
        across, up = scene.grid.affine[:, 0]
        if abs(np.arctan2(up, across)) > 1e-4:
            return (
                "the map is turned by its yaw, which Nav2's costmap ignores, so these poses would lie "
                "elsewhere on it: set the yaw in the map's origin to 0, and plan on that"
            )
    return None


def as_nav2(mission: Mission) -> tuple[list[str], list[str]]:
    """The text of each agent's file, and the notes."""
    notes = mission.notes(timed=False)
    if mission.scene.frame.kind == "plane":
        notes.insert(0, "assumed that the coordinates are metres in the map frame")
    if mission.mdp.n_agents > 1 and mission.mdp.rules.separation is not None:
        notes.append("Nav2's waypoint follower keeps no timetable: send each pose at the step that it names")
    comments = [
        line
        for note in (_LEGEND, *notes)
        for line in textwrap.wrap(f"{capitalised(note)}.", 100, initial_indent="# ", subsequent_indent="#   ")
    ]
    return [
        "\n".join([HEADER, *comments, *_keys(agent, route, mission.scene.seconds_per_step)]) + "\n"
        for agent, route in enumerate(mission.routes)
    ], notes


def _keys(agent: int, route: Route, seconds: float | None) -> list[str]:
    lines = [f"agent: {agent}", "frame_id: map"]
    if seconds is not None:
        lines.append(f"seconds_per_step: {decimal(seconds, 9)}")
    lines.append("waypoints:")
    # A robot faces along the leg that it is about to drive, and at the end along the one that it drove.
    east, north = np.diff(route.xy, axis=0).T
    yaws = np.arctan2(north, east) if len(east) else np.zeros(1)
    paces = route.paces
    for index, ((x, y), arrive, leave) in enumerate(zip(route.xy, route.arrive, route.leave, strict=True)):
        half = yaws[min(index, len(yaws) - 1)] / 2
        lines += [
            f"  waypoint{index}:",
            f"    pose: [{decimal(x, 6)}, {decimal(y, 6)}, 0.0]",
            f"    orientation: [{decimal(np.cos(half), 9)}, 0.0, 0.0, {decimal(np.sin(half), 9)}]",
            f"    step: {arrive}",
            f"    leave_step: {leave}",
        ]
        if seconds is not None:
            lines.append(f"    time: {decimal(arrive * seconds, 6)}")
            lines.append(f"    wait: {decimal((leave - arrive) * seconds, 6)}")
            lines += [f"    speed: {decimal(paces[index - 1] / seconds, 6)}"] if index else []
    return lines
