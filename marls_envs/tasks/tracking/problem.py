"""Tracking: the map, where the targets are at first, and how they move."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.errors import InputError, warn
from marls_envs.common.limits import check_memory, checked_count
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs.rasters import is_npy, read_matrix, read_npy
from marls_envs.model.hidden.briefing import Targets
from marls_envs.model.hidden.motion import checked_chain, random_walk
from marls_envs.model.hidden.problem import TrackingProblem
from marls_envs.options.data_types import is_path
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.grid_defaults import GridTeam
from marls_envs.tasks.building.grid_problem import GridItems
from marls_envs.tasks.building.hidden import HiddenRecipe
from marls_envs.tasks.building.items import as_points, name_of
from marls_envs.tasks.building.maps import check_cells_suit_sensor, note_sight_over_walls
from marls_envs.tasks.building.open_ground import open_ground
from marls_envs.tasks.building.probability_map import bare_targets, grid_under, lay_raster, read_raster
from marls_envs.tasks.coverage.on_grids import grid_over_targets, read_targets
from marls_envs.tasks.tracking import MOST_TARGETS, TASK
from marls_envs.worlds.obstacles import Obstacles

_MOST_DRIFT = 20


def build(setup: Setup) -> TrackingProblem:
    setup.versioned = False  # that stands for the defaults of ids which are older than this one
    recipe = _Tracking(setup)
    fields = recipe.fields(TASK.name)
    return TrackingProblem(**fields, known=np.ones(fields["flags"].shape, bool), targets=recipe.targets)


class _Tracking(HiddenRecipe):
    """The targets start by a raster or by weighted points, each at a point, or anywhere on the floor."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._raster = self._points = None
        bare, count = bare_targets(setup), 1
        if (raster := read_raster(setup, bare)) is not None:
            self._raster = lay_raster(setup, raster, self.own)
            self.lonlat = self._raster.frame.kind == "lonlat"
        elif "targets" in setup:
            self._points = points = read_targets(setup, self.own, bare)
            self.lonlat = points.lonlat
            if points.horizon:
                raise ValueError(f"{option('targets')} says where the targets are at first, and has no steps")
            if points.weights is None or (points.weights == 1).all():  # as in a file without any
                self._points = points._replace(weights=None)
                count = checked_count(len(points.xy), "the number of targets", MOST_TARGETS)
                if setup.get("n_targets", count) != count > 1:
                    raise ValueError(f"{option('n_targets')} disagrees with the {count:,} points")
        self._count = setup.assumed("n_targets", count) if "targets" in setup else setup["n_targets"]

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup = self.setup
        if self.own is not None:
            return super().ground(starts, n_agents)
        if "size" not in setup and "layout" not in setup:
            if self._points is not None:
                return open_ground(
                    setup, grid_over_targets(setup, self._points, starts, False), "the targets"
                )
            if self._raster is not None:
                check_cells_suit_sensor(setup, grid := grid_under(setup, self._raster, starts))
                return open_ground(setup, grid, "the raster")
        for key in "no_fly", "cell_size", "crs", "frame":
            setup.refuse_unused(key, "on a generated map")
        grid, obstacles = super().ground(starts, n_agents)
        if self._raster is not None and self._raster.raster.values.shape != grid.free.shape:
            raise ValueError(f"the prior must have the shape of the generated map, {grid.free.shape}")
        return grid, obstacles

    def items(self, team: GridTeam) -> GridItems:
        setup, grid = self.setup, team.world.grid
        n_beliefs = 1 if setup["communication"] == "team" else len(team.starts)
        needed = 4.0 * grid.free.size * (4 if setup["inertia"] else 1) * (n_beliefs * self._count + 100)
        advice = f"lower {option('n_targets')} or raise {option('cell_size')}"
        check_memory(needed, f"the beliefs about {counted(self._count, 'target')}", advice)
        priors = self._priors(grid)
        self.targets = Targets(self._count, _chain(setup, grid), priors, self.cumulative)
        if self.own is not None and not grid.free.all():
            note_sight_over_walls(setup)
        weights = self._count * priors.mean(axis=0).reshape(grid.free.shape)
        steps = team.steps_for_tiles(np.argwhere(weights)) if "targets" in setup else None
        return self.floor_items(team, weights, steps)

    def _priors(self, grid: GridMap) -> np.ndarray:
        """(1 or T, R*C)."""
        free, name = grid.free.ravel(), name_of(self.setup, "targets")
        shares: np.ndarray | None
        if self._raster is not None:
            points, shares = self._raster.samples(grid.cell_size)
        elif self._points is not None:
            points, shares = grid.frame.to_plane(self._points.xy), self._points.weights
        else:
            return np.where(free, 1 / free.sum(), 0.0)[None]
        cells = _floor_at(grid, points)
        if shares is None:
            if (cells < 0).any():
                x, y = grid.frame.to_input(points[cells.argmin()])
                raise ValueError(f"the target at ({x:.9g}, {y:.9g}) lies in a wall, or off the map")
            return (cells[:, None] == np.arange(free.size)).astype(float)
        prior = np.bincount(cells[cells >= 0], shares[cells >= 0], free.size)
        if not prior.any():
            raise InputError.at(name, None, "all of this prior lies in the walls, or off the map")
        if lost := shares[cells < 0].sum() / shares.sum():
            warn(f"{name}: {percent(lost)} of this prior lies in the walls or off the map, and is left out")
        return prior[None] / prior.sum()


def _floor_at(grid: GridMap, points: np.ndarray) -> np.ndarray:
    """(N,): the free cell that holds each plane point, or -1."""
    cells = grid.cells(points)
    flat = np.ravel_multi_index(tuple(cells.T), grid.free.shape, mode="clip")
    return np.where(((cells >= 0) & (cells < grid.free.shape)).all(axis=1) & grid.free.flat[flat], flat, -1)


def _chain(setup: Setup, grid: GridMap) -> sparse.csr_array:
    if (matrix := setup.get("motion")) is None:
        drift = as_points(setup.get("drift", [(0, 0)]), "drift")
        if len(drift) != 1 or abs(drift).max() > _MOST_DRIFT:
            raise ValueError(f"{option('drift')} must be one pair x,y of at most {_MOST_DRIFT} cells a step")
        current = np.linalg.solve(grid.affine[:, :2] / grid.cell_size, drift[0])[::-1].round(12)
        return random_walk(grid.free, setup["target_speed"], setup["inertia"], current)
    if is_path(matrix) and is_npy(matrix):
        matrix = read_npy(matrix)
    elif is_path(matrix):
        if (table := read_matrix(matrix)) is None:
            raise InputError.at(matrix, None, "this is not a matrix of chances: save one with numpy.save")
        matrix = table.values
    return checked_chain(matrix, grid.free)
