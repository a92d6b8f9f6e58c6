"""Where agents start on a grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted
from marls_envs.inputs.maps.scen import Scen, is_scen, read_scen
from marls_envs.inputs.tables.table import is_path
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import (
    Items,
    as_points,
    check_columns_used,
    in_system,
    is_array,
    name_of,
    read_items,
)
from marls_envs.tasks.building.maps import OwnMap
from marls_envs.tasks.building.site import zone_advice
from marls_envs.tasks.building.team import with_members_starts
from marls_envs.worlds.fidelity import nearest_on_this_side
from marls_envs.worlds.grid import GridWorld
from marls_envs.worlds.obstacles import Obstacles

_FAR_DEGREES = 0.2


def read_starts(setup: Setup, own: OwnMap | None, lonlat: bool = False) -> np.ndarray | None:
    """The starts (1, 2) or (K, 2) in input coordinates, if any. `lonlat`: they must be in degrees."""
    shared = _shared_starts(setup, own, lonlat)
    starts = with_members_starts(setup, shared, [member.start for member in setup.team])
    check_columns_used(setup)
    if starts is None:
        return None
    points = in_system(setup, "starts", Items(as_points(starts, "starts"))).xy
    for x, y in points:
        if lonlat and (abs(y) > 90 or abs(x) > 360):
            cause = f"the start ({x:g}, {y:g}) must be longitude,latitude, as the other inputs are"
            raise ValueError(f"{cause}: try {y:.9g},{x:.9g}" if abs(x) <= 90 and abs(y) <= 180 else cause)
    return points


def refuse_swapped_starts(starts: np.ndarray | None, work: np.ndarray) -> None:
    """Raise if a start is far from the points of the `work` (N, 2), but near with its degrees swapped."""
    if starts is None:
        return
    far = _FAR_DEGREES + 3 * np.ptp(work, axis=0).max()
    for x, y in starts:
        given, swapped = (abs(work - point).max(axis=1).min() for point in ((x, y), (y, x)))
        if given > max(far, 10 * swapped):
            cause = f"the start {x:.9g},{y:.9g} is far from the other inputs, since longitude comes first"
            raise ValueError(f"{cause}: try {y:.9g},{x:.9g}, or start nearer")


def are_degrees(setup: Setup, key: str, points: Items, own: OwnMap | None) -> bool:
    """Whether points count as degrees. On a map they are in its own coordinates, whatever their label."""
    if own is None or not points.lonlat or own.fine.frame.kind == "lonlat":
        return points.lonlat
    grid, name = own.fine, name_of(setup, key)
    cells = grid.cells(points.xy)
    spread = np.ptp(cells, axis=0).max() > 0 or len(cells) == 1
    if not (spread and ((cells >= 0) & (cells < grid.free.shape)).all()):
        raise ValueError(
            f"{name} is in longitude and latitude, but the map is in {grid.frame.kind}: "
            f"give x and y in the map's coordinates, name its system with {option('crs')}, or leave out "
            f"{option('map')}"
        )
    warn(f"{name} is marked as longitude and latitude, but is read as x and y on the map")
    return False


def depot_of(setup: Setup, world: GridWorld, own: OwnMap | None, preferred: np.ndarray | None) -> int:
    """The default start: the middle of the `preferred` states (S,), or else of the floor."""
    if preferred is None or not preferred.any():
        preferred = own.mapped_floor(world) if own else None
    depot = world.depot(preferred)
    setup.assume("starts", _named(world, depot))
    return depot


def start_states(
    setup: Setup, world: GridWorld, starts: np.ndarray, own: OwnMap | None, obstacles: Obstacles
) -> list[int]:
    """The state of each of the `starts` (N, 2). One that is too near an obstacle is moved, with a note."""
    found: dict[tuple[float, float], int] = {}
    for agent, (x, y) in enumerate(starts):
        try:
            if (x, y) not in found and (obstacles or world.step_length):
                found[x, y] = _state_clear_of(setup, world, starts[agent], obstacles)
            elif (x, y) not in found:
                found[x, y] = _state_at(setup, world, starts[agent], own)
        except ValueError as error:
            raise ValueError(f"the start of agent {agent}: {error}") from None
    return [found[x, y] for x, y in starts]


def _named(world: GridWorld, state: int) -> str:
    return _text(world.grid.frame.to_input(world.places[state]))


def _text(position: np.ndarray) -> str:
    return "{:.7g},{:.7g}".format(*np.round(position, 9))


def _state_at(setup: Setup, world: GridWorld, start: np.ndarray, own: OwnMap | None) -> int:
    try:
        return world.scene("").state_at(start)
    except ValueError:
        if own is None or (cell := nearest_on_this_side(own.fine, world.grid, start)) is None:
            raise
    state = int(world.state_of[cell])
    setup.note(
        f"the cell of the start {_text(start)} touches a wall, so the start is the nearest "
        f"free cell on its side, at {_named(world, state)}"
    )
    return state


def _state_clear_of(setup: Setup, world: GridWorld, start: np.ndarray, obstacles: Obstacles) -> int:
    grid, where = world.grid, "({:.9g}, {:.9g})".format(*start)
    point = grid.frame.to_plane(start)
    if obstacles.in_zone(point):
        raise ValueError(f"{where} is in a no-fly zone{zone_advice(setup)}")
    if (walls := obstacles.walls) is not None:
        pixel = walls.cells(point)
        if not ((pixel >= 0) & (pixel < walls.free.shape)).all():
            raise ValueError(f"{where} is off the map")
        if not walls.free[tuple(pixel)]:
            raise ValueError(f"{where} is in a wall")
    if (state := obstacles.state_near(world, point)) is None:
        advice = (f"{option('robot_radius')} or " if obstacles.radius else "") + option("cell_size")
        raise ValueError(f"{where} has no cell nearby that an agent may be in: move it, or lower {advice}")
    fits = obstacles.fits_at(point)
    if not fits or abs(grid.positions(point) - grid.positions(world.places[state])).max() > 0.501:
        what = "the cell of the start" if fits else "the start"
        kinds = {"a wall": walls, "a zone": obstacles.zones}
        obstacle = " or ".join(name for name, kind in kinds.items() if kind is not None)
        setup.note(
            f"{what} {_text(start)} is too near {obstacle}, so the start is the nearest clear cell, "
            f"at {_named(world, state)}"
        )
    return state


def _shared_starts(setup: Setup, own: OwnMap | None, lonlat: bool) -> list[Any] | None:
    source, name = setup.get("starts"), name_of(setup, "starts")
    if source is None:
        return None
    if isinstance(source, Scen) or (is_path(source) and is_scen(source)):
        return _scen_starts(setup, source if isinstance(source, Scen) else read_scen(source), own)
    points = read_items(setup, "starts", weighted=False, beside=["targets"])
    if not is_array(setup, "starts") and are_degrees(setup, "starts", points, own) != lonlat:
        raise ValueError(
            f"{name} and the targets must both be in degrees, or both be in x and y: "
            f"name the system of plain x and y with {option('crs')}"
        )
    return points.xy.tolist()


def _scen_starts(setup: Setup, scen: Scen, own: OwnMap | None) -> list[Any]:
    """The first starts of a MovingAI scenario, which must be for this map."""
    name = name_of(setup, "starts")
    if own is None or own.fine.frame.kind != "cells":
        raise ValueError(
            f"{name} holds cells of the MovingAI map {scen.map_name!r}: give that as {option('map')}"
        )
    if own.fine.free.shape != tuple(np.ceil(np.array([scen.height, scen.width]) / own.fine.cell_size - 1e-9)):
        raise ValueError(
            f"{name} is for {scen.map_name!r}, which is {scen.width} by {scen.height}, not for this map"
        )
    starts = scen.starts[: setup.n_agents or setup["agents"]].tolist()
    setup.assume("agents", None)
    if setup.n_agents is None:
        setup.note(f"{name}: assumed {counted(len(starts), 'agent')} ({flag('agents')}), at its first starts")
    elif len(starts) < len(scen.starts):
        setup.note(f"{name}: using the first {len(starts)} of its {len(scen.starts):,} starts")
    return starts
