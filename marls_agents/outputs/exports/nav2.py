"""Poses in the `map` frame, as the Nav2 panel of RViz saves and loads them. It skips the keys of timing.

Each of the `waypoints` has a `pose` (x, y, z), an `orientation` (w, x, y, z) along the next leg, and the
`step` and the `leave_step` at which the robot is to arrive and leave. With a speed, it also has its `time`
and `wait` in seconds, and the `speed` of the leg that leads to it. A survey of a floor adds `path`, a
`nav_msgs/Path` with a pose every 0.1 m.
"""

from __future__ import annotations

import textwrap

import numpy as np

from marls_agents.outputs.exports.team_files import decimal
from marls_agents.results.mission import SPEED_NOTE, Mission, VehicleRoute
from marls_envs.common.wording import capitalised
from marls_envs.model.scene import Scene

HEADER = "# Nav2 waypoints from marls"
_LEGEND = "a pose is x, y, z and an orientation is w, x, y, z. Reach each at its {}"
_PATH_STEP = 0.1
_PATH_NOTE = (
    "the waypoints are only the corners: to keep to the lanes, send `path` to FollowPath. Send it in "
    "pieces, since a controller that is at the end of its path already has nothing to do"
)


def why_not_nav2(scene: Scene) -> str | None:
    """The reason why poses in this scene would be wrong in Nav2, if there is one."""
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
    notes = [note for note in mission.notes if note != SPEED_NOTE]
    if mission.scene.frame.kind == "plane":
        notes.insert(0, "assumed that the coordinates are metres in the map frame")
    if mission.separation is not None:
        notes.append("Nav2's waypoint follower keeps no timetable: send each pose at the step that it names")
    if mission.dense:
        notes.append(_PATH_NOTE)
    legend = _LEGEND.format("step, and leave at its leave_step" if mission.seconds_per_step else "time")
    comments = [
        line
        for note in (legend, *notes)
        for line in textwrap.wrap(f"{capitalised(note)}.", 100, initial_indent="# ", subsequent_indent="#   ")
    ]
    agents = range(len(mission.routes))
    return ["\n".join([HEADER, *comments, *_keys(mission, agent)]) + "\n" for agent in agents], notes


def _keys(mission: Mission, agent: int) -> list[str]:
    route, step = mission.routes[agent], mission.seconds_per_step
    lines = [f"agent: {mission.agents[agent]}", "frame_id: map"]
    if step and not mission.speed_assumed:
        lines.append(f"seconds_per_step: {decimal(step, 9)}")
    lines.append("waypoints:")
    # A robot faces along the leg that it is about to drive, and at the end along the one that it drove.
    east, north = np.diff(route.xy, axis=0).T
    yaws = np.arctan2(north, east) if len(east) else np.zeros(1)
    speeds, facing = route.speeds, np.append(yaws, yaws[-1])[: len(route.xy)]
    if route.heading is not None:
        facing[[0, -1]] = route.heading
    for index, ((x, y), arrive, leave) in enumerate(zip(route.xy, route.arrive, route.leave, strict=True)):
        half = facing[index] / 2
        lines += [
            f"  waypoint{index}:",
            f"    pose: [{decimal(x, 6)}, {decimal(y, 6)}, 0.0]",
            f"    orientation: [{decimal(np.cos(half), 9)}, 0.0, 0.0, {decimal(np.sin(half), 9)}]",
        ]
        if step:
            lines += [f"    step: {round(arrive / step)}", f"    leave_step: {round(leave / step)}"]
        if not mission.speed_assumed:
            lines += [f"    time: {decimal(arrive, 6)}", f"    wait: {decimal(leave - arrive, 6)}"]
            if index:
                lines.append(f"    speed: {decimal(speeds[index - 1], 6)}")
    return lines + _path(route, yaws, facing) if mission.dense else lines


def _path(route: VehicleRoute, yaws: np.ndarray, facing: np.ndarray) -> list[str]:
    """A `nav_msgs/Path`. yaws: (N - 1,), of the legs. facing: (N,), at the stops."""
    counts = np.ceil(np.hypot(*np.diff(route.xy, axis=0).T) / _PATH_STEP).astype(np.int64)
    legs = zip(route.xy[:-1], route.xy[1:], counts, strict=True)
    points = np.vstack([*(np.linspace(*leg, endpoint=False) for leg in legs), route.xy[-1]])
    halves = np.concatenate([facing[:1], yaws.repeat(counts)[1:], facing[-1:]]) / 2
    lines = ["path:", "  header: {frame_id: map}", "  poses:"]
    for (x, y), half in zip(points, halves, strict=True):
        place = f"position: {{x: {decimal(x, 4)}, y: {decimal(y, 4)}}}"
        turn = f"orientation: {{z: {decimal(np.sin(half), 6)}, w: {decimal(np.cos(half), 6)}}}"
        lines.append(f"  - {{header: {{frame_id: map}}, pose: {{{place}, {turn}}}}}")
    return lines
