"""Coverage on a map, on a generated one, or on an open grid that is laid over the targets."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import flag, option
from marls_envs.common.validation import as_floats, check_range
from marls_envs.common.wording import counted
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import extent_of, rings_of
from marls_envs.inputs.maps.coarsening import MOST_FREE_CELLS
from marls_envs.model.mdp import TeamMDP
from marls_envs.options.setup import Setup
from marls_envs.options.shared import has_zones
from marls_envs.tasks.building.items import (
    Items,
    frame_of,
    in_system,
    is_array,
    name_of,
    names_of,
    read_items,
)
from marls_envs.tasks.building.maps import OwnMap, check_cells_suit_sensor, describe_grid
from marls_envs.tasks.building.open_ground import open_ground, world_of
from marls_envs.tasks.building.probability_map import grid_under, on_own_cells, over_map, read_raster
from marls_envs.tasks.building.robot_defaults import default_range, default_steps, steps_to_sweep
from marls_envs.tasks.building.rules import LEAST_MOVES, longest_journey
from marls_envs.tasks.building.starts import in_degrees, read_starts, start_states
from marls_envs.tasks.building.team import (
    horizon_of,
    per_agent,
    ranges_given,
    sensing,
    sensor_ranges,
    team_size,
)
from marls_envs.tasks.coverage import EVERYWHERE, GENERATED, TASK
from marls_envs.worlds.generators import clustered_tracks, no_fly_blocks
from marls_envs.worlds.grid import grid_over, round_cell_size
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import in_range

# Enough to get from the middle of a grid of round cells to its corners.
_STEPS_TO_CROSS_GRID = 50
# Past these, a default would not plan in reasonable time.
_MOST_DEFAULT_CELLS = 500_000
_MOST_DEFAULT_UPDATES = 30_000_000


def on_grid(setup: Setup) -> TeamMDP:
    own = OwnMap(setup) if "map" in setup else None
    generated = own is None or setup.versioned or "n_targets" in setup or "moving" in setup
    word = setup.get("targets", GENERATED if generated else EVERYWHERE)
    heat, targets = None, None
    if (raster := read_raster(setup)) is not None:
        setup.refuse_unused("size", "beside a raster")
        heat = on_own_cells(setup, raster) if own is None else over_map(setup, raster, own.fine)
    elif "targets" in setup and not setup.is_word("targets"):
        targets = _read_targets(setup, own)
    starts = read_starts(
        setup, own, bool(targets and targets.lonlat) or bool(heat and heat.frame.kind == "lonlat")
    )
    n_agents = team_size(setup, starts)
    horizon, weights = targets and targets.horizon, setup.get("weights", targets and targets.weights)
    horizon = len(weights) if np.ndim(weights) == 2 and not horizon else horizon

    if own is not None:
        grid = own.grid(starts, None if targets is None else targets.xy.reshape(-1, 2))
        obstacles = own.obstacles
    elif heat is not None:
        grid = grid_under(setup, heat, starts)
        grid, obstacles = open_ground(setup, grid, extent_of(grid), "the raster")
        setup.note(f"no {flag('map')}, so an open grid lies over the raster: {describe_grid(grid)}")
        check_cells_suit_sensor(setup, grid)
    elif targets is not None and "size" not in setup:
        grid, crossing = _grid_over(setup, targets, starts)
        grid, obstacles = open_ground(setup, grid, extent_of(grid), "the targets")
        horizon = horizon or crossing
    else:
        setup.refuse_unused("cell_size", "on a generated map, which keeps its own cells")
        setup.refuse_unused("frame", "on a generated map")
        if has_zones(setup.given):
            raise ValueError(
                f"zones need a place: give {option('map')}, {option('area')} or a file of targets"
            )
        grid = GridMap(no_fly_blocks(setup["size"], setup["no_fly"], setup.rng))
        obstacles = Obstacles(grid, None, setup.get("robot_radius", 0.0))
        setup.note(f"no {flag('map')}, so one is generated from seed {setup['seed']}")
    if heat is not None:
        points, weights = heat.samples(grid.cell_size)
        targets = Items(grid.frame.to_input(points))
    n_items = setup["n_targets"] if targets is None else targets.xy.shape[-2]
    check_problem_size(
        n_agents, setup.get("horizon") or horizon or 1, int(grid.free.sum()), n_items, setup["cumulative"]
    )
    world = world_of(grid, obstacles)
    states = start_states(setup, world, starts, n_agents, own, obstacles)
    cells = float(np.clip(np.ptp(world.cells, axis=0).max() / 12 + 1 / 12, 1, 8))
    radii = sensor_ranges(setup, n_agents, default_range(setup, grid, cells), grid.frame.unit)
    from_file = targets is not None and targets.horizon is not None
    if heat is not None and not ("preset" in setup or setup.open_ended):
        horizon = steps_to_sweep(setup, world, states, radii, grid.positions(points))
    horizon = horizon_of(setup, horizon or default_steps(setup, world, states, radii), grid.cell_size)
    if from_file:
        setup.assume("horizon", None)
    check_problem_size(n_agents, horizon, world.n_states, n_items, setup["cumulative"])

    if longest_journey(setup) and "horizon" not in setup:
        targets, weights = _in_time(setup, targets, weights, horizon)
    if targets is not None:
        positions, weights = _placed(targets.xy, weights, grid, horizon)
    elif word == EVERYWHERE:
        positions = world.floor.astype(float)
        if "targets" not in setup and weights is None:
            setup.note(f"no {flag('targets')}, so every free cell is taken as a target of weight 1")
    else:
        moving = setup.get("moving", "until" not in setup)
        tracks = clustered_tracks(n_items, grid.free.shape, horizon if moving else 1, setup.rng)
        positions, weights = _weights_by_cell(tracks, weights)
        setup.note(f"the targets are generated from seed {setup['seed']}")
    ids = names_of(setup, "target_ids", targets and targets.ids, len(positions))
    walls_block = setup["line_of_sight"]
    reward = sensing(
        setup, radii, lambda radius: in_range(world, positions, radius / grid.cell_size, walls_block), weights
    )
    if own is not None and "line_of_sight" not in setup and not grid.free.all():
        setup.note(f"sensors see over walls; with {flag('line_of_sight')}, walls block them")
    if targets is not None and not (reward.is_cumulative or "cumulative" in setup or reward.varies_by_step):
        setup.note(
            "targets pay at every step, so agents fly out and hover; "
            f"to search for each target once, add {flag('cumulative')}"
        )
    scene = world.scene(
        TASK.name,
        item_xy=grid.centres(positions),
        item_ids=ids,
        radius=np.array(radii),
        zones=rings_of(obstacles.zones, grid),
        wording=heat and heat.wording(TASK.wording),
    )
    moves = world.transitions(per_agent(setup, "slip", n_agents), setup["wind"])
    return TeamMDP(moves, states, horizon, reward, scene)


def _read_targets(setup: Setup, own: OwnMap | None) -> Items:
    """`xy` is (M, 2), or (H, N, 2) for tracks."""
    if is_array(setup, "targets") and (tracks := as_floats(setup["targets"], "targets")).ndim == 3:
        check_range(tracks, "targets")
        lonlat = getattr(setup.get("frame"), "kind", setup.get("frame")) == "lonlat"
        return in_system(setup, "targets", Items(tracks, lonlat, horizon=len(tracks)))
    items = read_items(setup, "targets", beside=["starts"])
    return items._replace(lonlat=in_degrees(items, name_of(setup, "targets"), own))


def _grid_over(setup: Setup, targets: Items, starts: np.ndarray | None) -> tuple[GridMap, int | None]:
    """The grid, and a default horizon to suit it. To a versioned id, a bare array is in cells."""
    released = setup.versioned and is_array(setup, "targets")
    points = targets.xy.reshape(-1, 2)
    frame = frame_of(setup, targets.lonlat, points, "cells" if released else "plane")
    corners = frame.to_plane(points if starts is None else np.vstack([points, starts]))
    cell_size = setup.get("cell_size", 1.0 if frame.kind == "cells" else None)
    width, height = np.ptp(corners, axis=0)
    if cell_size is None:
        cell_size = round_cell_size(max(width, height) / 50 or 1.0)
        shortest = min(filter(None, ranges_given(setup)), default=np.inf)
        if journey := longest_journey(setup):
            finest = (width * height / MOST_FREE_CELLS) ** 0.5
            cell_size = min(cell_size, round_cell_size(max(journey / LEAST_MOVES / 2, finest)))
        if not released and shortest < cell_size:
            finest = max(
                (width * height / _MOST_DEFAULT_CELLS) ** 0.5, max(width, height) / _MOST_DEFAULT_CELLS
            )
            cell_size = min(cell_size, max(shortest, finest))
            if cell_size > shortest:
                warn(f"the targets spread too far for cells as small as the range: see {option('cell_size')}")
    grid = grid_over(corners, frame, cell_size)
    setup.note(f"no {flag('map')}, so an open grid lies over the targets: {describe_grid(grid)}")
    if released:
        return grid, None
    check_cells_suit_sensor(setup, grid)
    if "preset" in setup or setup.open_ended:
        return grid, None
    far = sum(grid.free.shape) // 2 + 1 if starts is None else sum(grid.free.shape)
    far *= 2 if setup["cumulative"] else 1
    finer = "cell_size" not in setup and max(grid.free.shape) > _STEPS_TO_CROSS_GRID + 2
    return grid, max(_STEPS_TO_CROSS_GRID, finer * min(far, _MOST_DEFAULT_UPDATES // grid.free.size))


def _in_time(setup: Setup, targets: Items | None, weights: Any, horizon: int) -> tuple[Items | None, Any]:
    """Tracks and weights by step, cut to the steps that a duration allows, or filled up with nothing."""
    tracks = targets.xy if targets is not None and targets.xy.ndim == 3 else None
    steps = len(tracks) if tracks is not None else len(weights) if np.ndim(weights) == 2 else horizon
    if steps == horizon:
        return targets, weights
    effect = "the later ones are left out" if steps > horizon else "nothing counts after those"
    warn(
        f"{option('duration')} allows {counted(horizon, 'step')} and the targets have {steps:,}, so {effect}"
    )
    added = max(horizon - steps, 0)
    if targets is not None and tracks is not None:
        weights = np.broadcast_to(1.0 if weights is None else weights, tracks.shape[:2])
        targets = targets._replace(xy=np.pad(tracks[:horizon], ((0, added), (0, 0), (0, 0)), "edge"))
    return targets, np.pad(as_floats(weights, "weights")[:horizon], ((0, added), (0, 0)))


def _placed(points: np.ndarray, weights: Any, grid: GridMap, horizon: int) -> tuple[np.ndarray, Any]:
    """Each item's fractional (row, column), and the weights."""
    if points.ndim == 3 and (points.shape[::2] != (horizon, 2) or not points.size):
        raise ValueError(
            f"tracks of targets have shape {points.shape}; they must be (H, N, 2) with H = {horizon}"
        )
    positions = grid.positions(grid.frame.to_plane(points))
    if points.ndim == 3 and horizon > 1:
        return _weights_by_cell(positions, weights)
    return positions.reshape(-1, 2), weights


def _weights_by_cell(tracks: np.ndarray, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """Moving targets become the cells that they visit (M, 2), with weights by step."""
    steps, count = tracks.shape[:2]
    each = np.ones(count) if weights is None else as_floats(weights, "weights")
    if each.shape not in ((count,), (steps, count)):
        raise ValueError(
            f"weights has shape {each.shape}, but there are {count} targets and {steps} positions each"
        )
    check_range(each, "weights", low=0)
    snapped = np.floor(tracks.reshape(-1, 2) + 0.5)
    cells, item = np.unique(snapped[:, 0] + 1j * snapped[:, 1], return_inverse=True)
    totals = np.zeros((steps, len(cells)))
    np.add.at(totals, (np.arange(steps)[:, None], item.reshape(steps, count)), each)
    return np.column_stack([cells.real, cells.imag]), totals if steps > 1 else totals[0]
