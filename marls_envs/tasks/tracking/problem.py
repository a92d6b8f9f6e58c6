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
from marls_envs.tasks.building.items import as_points, name_of, read_items
from marls_envs.tasks.building.maps import check_cells_suit_sensor, note_sight_over_walls
from marls_envs.tasks.building.open_ground import open_ground
from marls_envs.tasks.building.probability_map import bare_targets, grid_under, lay_raster, read_raster
from marls_envs.tasks.building.starts import are_degrees
from marls_envs.tasks.tracking import MOST_TARGETS, TASK
from marls_envs.worlds.obstacles import Obstacles

_MOST_DRIFT = 20


def build(setup: Setup) -> TrackingProblem:
    setup.versioned = False  # that stands for the defaults of ids which are older than this one
    recipe = _Tracking(setup)
    fields = recipe.fields(TASK.name)
    return TrackingProblem(**fields, known=np.ones(fields["flags"].shape, bool), targets=recipe.targets)


class _Tracking(HiddenRecipe):
    """The targets start by a raster, at points, or anywhere on the floor."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._raster = self._points = None
        bare = bare_targets(setup)
        if (raster := read_raster(setup, bare)) is not None:
            self._raster = lay_raster(setup, raster, self.own)
            self.lonlat = self._raster.frame.kind == "lonlat"
            self._count = setup.assumed("n_targets", 1)
        elif "targets" in setup:
            self._points = self._read_points(bare)
            self._count = checked_count(len(self._points), "the number of targets", MOST_TARGETS)
            if setup.get("n_targets", self._count) != self._count:
                raise ValueError(f"{option('n_targets')} disagrees with the {counted(self._count, 'point')}")
        else:
            self._count = setup["n_targets"]

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup = self.setup
        if self.own is not None:
            return super().ground(starts, n_agents)
        if self._raster is None or "size" in setup or "layout" in setup:
            for key in "no_fly", "cell_size", "crs":
                setup.refuse_unused(key, "on a generated map")
            grid, obstacles = super().ground(starts, n_agents)
            if self._raster is not None and self._raster.raster.values.shape != grid.free.shape:
                raise ValueError(f"the prior must have the shape of the generated map, {grid.free.shape}")
            return grid, obstacles
        grid, obstacles = open_ground(setup, grid_under(setup, self._raster, starts), "the raster")
        check_cells_suit_sensor(setup, grid)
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
        return self.floor_items(team, self._count * priors.mean(axis=0).reshape(grid.free.shape))

    def _read_points(self, bare: object) -> np.ndarray:
        setup = self.setup
        if bare is not None:
            return as_points(bare, "targets")
        points = read_items(setup, "targets", beside=["starts"])
        if points.horizon or (points.weights is not None and np.ptp(points.weights)):
            warn(f"{name_of(setup, 'targets')}: each point is one target, so weights and steps are not used")
        if are_degrees(setup, "targets", points, self.own):
            raise ValueError(f"targets in degrees need a {option('map')} with a {option('crs')}, or a raster")
        return points.xy

    def _priors(self, grid: GridMap) -> np.ndarray:
        """(1 or T, R*C)."""
        free = grid.free.ravel()
        if self._points is not None:
            cells = _floor_at(grid, grid.frame.to_plane(self._points))
            if (wrong := np.flatnonzero(cells < 0)).size:
                x, y = self._points[wrong[0]]
                raise ValueError(f"the target at ({x:.9g}, {y:.9g}) lies in a wall, or off the map")
            return (cells[:, None] == np.arange(free.size)).astype(float)
        if self._raster is None:
            return np.where(free, 1 / free.sum(), 0.0)[None]
        (points, shares), name = self._raster.samples(grid.cell_size), self._raster.raster.name
        cells = _floor_at(grid, points)
        prior = np.bincount(cells[cells >= 0], shares[cells >= 0], free.size)
        if not prior.any():
            raise InputError.at(name, None, "all of this prior lies in the walls, or off the map")
        if (cells < 0).any():
            lost = percent(1 - prior.sum() / shares.sum())
            warn(f"{name}: {lost} of this prior lies in the walls or off the map, so the rest is scaled up")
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
