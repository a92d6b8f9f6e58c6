"""Coverage on a map, on a generated one, or on an open grid that is laid over the targets."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.errors import warn
from marls_envs.common.spelling import flag, option
from marls_envs.common.validation import as_floats, check_range
from marls_envs.common.wording import counted
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs.maps.coarsening import MOST_FREE_CELLS
from marls_envs.model.mdp import TeamMDP
from marls_envs.options.setup import Setup
from marls_envs.options.shared import has_zones
from marls_envs.tasks.building.grid_defaults import GridTeam, default_range, may_choose_horizon
from marls_envs.tasks.building.grid_problem import GridItems, GridRecipe, build_grid_problem
from marls_envs.tasks.building.items import Items, as_points, frame_of, items_at, names_of, read_items
from marls_envs.tasks.building.maps import (
    MOST_DEFAULT_CELLS,
    OwnMap,
    check_cells_suit_sensor,
    note_sight_over_walls,
)
from marls_envs.tasks.building.open_ground import open_ground
from marls_envs.tasks.building.probability_map import bare_targets, grid_under, lay_raster, read_raster
from marls_envs.tasks.building.rules import LEAST_MOVES, longest_journey
from marls_envs.tasks.building.starts import are_degrees, refuse_swapped_starts
from marls_envs.tasks.building.team import sensor_ranges, shortest_range
from marls_envs.tasks.coverage import EVERYWHERE, GENERATED, TASK
from marls_envs.worlds.generators import clustered_tracks, no_fly_blocks
from marls_envs.worlds.grid import GridWorld, grid_over, round_cell_size
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import in_range

_CELLS_ACROSS = 50
"""Of a default grid over targets. As many steps lead from its middle to its corners."""
_RANGES_ACROSS, _MOST_CELLS_IN_RANGE = 12, 8
_MOST_DEFAULT_UPDATES = 30_000_000
"""Past this many cells times steps, a default horizon would not plan in reasonable time."""


def on_grid(setup: Setup) -> TeamMDP:
    """The coverage problem on a grid, for points, tracks, a raster or generated targets."""
    recipe = _TargetCoverage(setup)
    mdp = build_grid_problem(TASK.name, recipe)
    reward = mdp.reward
    if recipe.targets and not (reward.is_cumulative or "cumulative" in setup or reward.varies_by_step):
        setup.note(
            "targets pay at every step, so agents fly out and hover; "
            f"to search for each target once, add {flag('cumulative')}"
        )
    return mdp


class _TargetCoverage(GridRecipe):
    """The items are the user's `targets`, or without any every free cell or generated clusters."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.targets: Items | None = None
        self._prior = None
        bare = bare_targets(setup)
        self._in_cells = setup.versioned and bare is not None  # as the id was released
        if (raster := read_raster(setup, bare)) is not None:
            setup.refuse_unused("size", "beside a raster")
            self._prior = lay_raster(setup, raster, self.own)
            self.lonlat = self._prior.frame.kind == "lonlat"
            self.cumulative = setup.get("cumulative", True)
        elif "targets" in setup and not setup.is_word("targets"):
            self.targets = read_targets(setup, self.own, bare)
            self.lonlat = self.targets.lonlat
        self._weights: Any = setup.get("weights", self.targets.weights if self.targets else None)
        self._steps = self.targets.horizon if self.targets else None
        """The default horizon, once the targets or the grid suggest one."""
        if not self._steps and np.ndim(self._weights) == 2:
            self._steps = len(self._weights)

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup, targets = self.setup, self.targets
        if self.own is not None:
            return self.own.grid(starts, targets.xy.reshape(-1, 2) if targets else None), self.own.obstacles
        if self.lonlat and targets is not None:
            refuse_swapped_starts(starts, targets.xy.reshape(-1, 2))
        if self._prior is not None:
            if self.lonlat:
                refuse_swapped_starts(starts, np.array([self._prior.frame.centre]))
            grid, obstacles = open_ground(setup, grid_under(setup, self._prior, starts), "the raster")
            check_cells_suit_sensor(setup, grid)
            return grid, obstacles
        if targets is not None and "size" not in setup:
            grid = grid_over_targets(setup, targets, starts, self._in_cells)
            if not self._steps and not self._in_cells and may_choose_horizon(setup):
                self._steps = _steps_to_cross(setup, grid, from_middle=starts is None)
            return open_ground(setup, grid, "the targets")
        setup.refuse_unused("cell_size", "on a generated map, which keeps its own cells")
        setup.refuse_unused("frame", "on a generated map")
        if has_zones(setup.given):
            raise ValueError(
                f"zones need a place: give {option('map')}, {option('area')} or a file of targets"
            )
        grid = GridMap(no_fly_blocks(setup["size"], setup["no_fly"], setup.rng))
        setup.note(f"no {flag('map')}, so one is generated from seed {setup['seed']}")
        return grid, Obstacles(grid, None, setup.get("robot_radius", 0.0))

    def ranges(self, world: GridWorld, n_agents: int) -> list[float]:
        span = np.ptp(world.cells, axis=0).max()
        cells = float(np.clip(span / _RANGES_ACROSS + 1 / _RANGES_ACROSS, 1, _MOST_CELLS_IN_RANGE))
        usual = default_range(self.setup, world.grid, cells)
        return sensor_ranges(self.setup, n_agents, usual, world.grid.frame.unit)

    def items(self, team: GridTeam) -> GridItems:
        setup, world, grid = self.setup, team.world, team.world.grid
        if self._prior is not None:
            samples, self._weights = self._prior.samples(grid.cell_size)
            self.targets = Items(grid.frame.to_input(samples))
            steps = team.steps_for_tiles(grid.positions(samples))
        else:
            steps = self._steps or team.steps_for_map()
        horizon = team.horizon(steps, self.targets.xy.shape[-2] if self.targets else setup["n_targets"])
        if self.targets and self.targets.horizon is not None:
            setup.assume("horizon", None)
        positions, weights = self._weighted_positions(world, horizon)
        ids = names_of(setup, "target_ids", self.targets.ids if self.targets else None, len(positions))

        def view(radius: float) -> sparse.csr_array:
            return in_range(world, positions, radius / grid.cell_size, setup["line_of_sight"])

        if self.own is not None and not grid.free.all():
            note_sight_over_walls(setup)
        wording = self._prior.wording(TASK.wording) if self._prior else None
        return GridItems(horizon, positions, view, weights, ids, wording)

    def _weighted_positions(self, world: GridWorld, horizon: int) -> tuple[np.ndarray, Any]:
        """Each item's fractional (row, column), (M, 2), and the weights."""
        setup, targets, weights = self.setup, self.targets, self._weights
        if longest_journey(setup) and "horizon" not in setup:
            targets, weights = _in_time(setup, targets, weights, horizon)
        if targets is not None:
            return _placed(targets.xy, weights, world.grid, horizon)
        generated = self.own is None or setup.versioned or "n_targets" in setup or "moving" in setup
        if setup.get("targets", GENERATED if generated else EVERYWHERE) == EVERYWHERE:
            if "targets" not in setup and weights is None:
                setup.note(f"no {flag('targets')}, so every free cell is taken as a target of weight 1")
                if self.cumulative and world.grid.frame.kind == "metres":
                    setup.note("cells are not the floor that is swept: the task exploration measures that")
            return world.floor.astype(float), weights
        steps = horizon if setup.get("moving", "until" not in setup) else 1
        tracks = clustered_tracks(setup["n_targets"], world.grid.free.shape, steps, setup.rng)
        setup.note(f"the targets are generated from seed {setup['seed']}")
        return _weights_by_cell(tracks, weights)


def read_targets(setup: Setup, own: OwnMap | None, bare: Any) -> Items:
    """The targets as points, whose `xy` is (M, 2), or as tracks (H, N, 2)."""
    if bare is None:
        items = read_items(setup, "targets", beside=["starts"])
        return items._replace(lonlat=are_degrees(setup, "targets", items, own))
    xy = as_floats(bare, "targets")
    if xy.ndim != 3:
        return items_at(setup, "targets", as_points(xy, "targets"))
    check_range(xy, "targets")
    return items_at(setup, "targets", xy)._replace(horizon=len(xy))


def grid_over_targets(setup: Setup, targets: Items, starts: np.ndarray | None, in_cells: bool) -> GridMap:
    """An open grid around the targets and the `starts`. If they are `in_cells`, it ignores the range."""
    points = targets.xy.reshape(-1, 2)
    frame = frame_of(setup, targets.lonlat, points, "cells" if in_cells else "plane")
    corners = frame.to_plane(points if starts is None else np.vstack([points, starts]))
    cell_size = setup.get("cell_size", 1.0 if frame.kind == "cells" else None)
    if cell_size is None:
        width, height = np.ptp(corners, axis=0)
        cell_size = _default_cell_size(setup, width, height, np.inf if in_cells else shortest_range(setup))
    grid = grid_over(corners, frame, cell_size)
    if not in_cells:
        check_cells_suit_sensor(setup, grid)
    return grid


def _default_cell_size(setup: Setup, width: float, height: float, shortest: float) -> float:
    """A round size, made smaller for a short mission or for the `shortest` range."""
    size = round_cell_size(max(width, height) / _CELLS_ACROSS or 1.0)
    if journey := longest_journey(setup):
        finest = (width * height / MOST_FREE_CELLS) ** 0.5
        size = min(size, round_cell_size(max(journey / LEAST_MOVES / 2, finest)))
    finest = max((width * height / MOST_DEFAULT_CELLS) ** 0.5, max(width, height) / MOST_DEFAULT_CELLS)
    size = min(size, max(shortest, finest))
    if size > shortest:
        warn(f"the targets spread too far for cells as small as the range: see {option('cell_size')}")
    return size


def _steps_to_cross(setup: Setup, grid: GridMap, from_middle: bool) -> int:
    """The default horizon on a grid over targets. It grows only if the default cells were made smaller."""
    if "cell_size" in setup or max(grid.free.shape) <= _CELLS_ACROSS + 2:
        return _CELLS_ACROSS
    steps = sum(grid.free.shape) // 2 + 1 if from_middle else sum(grid.free.shape)
    if setup["cumulative"]:
        steps *= 2
    return max(_CELLS_ACROSS, min(steps, _MOST_DEFAULT_UPDATES // grid.free.size))


def _in_time(setup: Setup, targets: Items | None, weights: Any, horizon: int) -> tuple[Items | None, Any]:
    """Tracks and weights by step, cut to the steps that a duration allows, or filled up with nothing."""
    tracks = targets.xy if targets is not None and targets.xy.ndim == 3 else None
    if tracks is None and np.ndim(weights) != 2:
        return targets, weights
    steps = len(weights if tracks is None else tracks)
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
    """The cells (M, 2) that `tracks` (H, N, 2) visit, and the weight in each: (H, M), or (M,) if H is 1."""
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
