"""Sweeping an area, on open ground or on a map. Its tiles are the items, and the value is ground."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely
from scipy import sparse

from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import Area, extent_of, rings_of
from marls_envs.model.wording import Wording
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.area_grid import grid_over_area
from marls_envs.tasks.building.grid_defaults import GridTeam, default_range
from marls_envs.tasks.building.grid_problem import GridItems, GridRecipe
from marls_envs.tasks.building.maps import OwnMap, check_cells_suit_sensor, note_sight_over_walls
from marls_envs.tasks.building.open_ground import open_ground
from marls_envs.tasks.building.probability_map import bare_targets, lay_raster, read_raster, tile_weights
from marls_envs.tasks.building.site import area_text, area_unit, read_area
from marls_envs.tasks.building.starts import refuse_swapped_starts
from marls_envs.tasks.building.team import sensor_ranges
from marls_envs.worlds.grid import GridWorld, round_cell_size, values_at
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import without_hidden
from marls_envs.worlds.tiles import Tiles, swept_from, tiles_of

_RANGES_ACROSS = 25


class AreaSweep(GridRecipe):
    """The items are the tiles of the `area` option, weighted by their ground or by a raster."""

    def __init__(self, setup: Setup, wording: Wording, own: OwnMap | None = None) -> None:
        self._raster = read_raster(setup, bare_targets(setup))
        if self._raster is None and "targets" in setup:
            raise ValueError(
                f"{option('area')} is the ground to cover, so beside it {option('targets')} can only be a "
                "raster of probabilities: leave out one of the two"
            )
        super().__init__(setup, own)
        self._walls = None if self.own is None else self.own.fine
        self._area = read_area(setup, self._walls)
        self._wording = _wording(wording, self._area)
        self.lonlat = self.own is None and self._area.frame.kind == "lonlat"

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup, area = self.setup, self._area
        if self.lonlat:
            refuse_swapped_starts(starts, area.frame.to_input(shapely.get_coordinates(area.shape.envelope)))
        if self.own is None:
            radii = self._read_ranges(n_agents, round_cell_size(math.sqrt(area.shape.area) / _RANGES_ACROSS))
            grid = grid_over_area(setup, area, starts, radii)
            grid, obstacles = open_ground(setup, grid, "the area", area.shape)
            check_cells_suit_sensor(setup, grid)
        else:
            grid, obstacles = self.own.grid(starts), self.own.obstacles
            radii = self._read_ranges(n_agents, default_range(setup, grid))
        self._radii, self._zones = radii, obstacles.zones
        return grid, obstacles

    def depot_candidates(self, world: GridWorld) -> np.ndarray:
        return shapely.contains_xy(self._area.shape, *world.grid.centres(world.cells).T)

    def ranges(self, world: GridWorld, n_agents: int) -> list[float]:
        return self._radii

    def items(self, team: GridTeam) -> GridItems:
        setup, world, grid = self.setup, team.world, team.world.grid
        positions, weights, wording = self._weighted_tiles(grid)
        horizon = team.horizon(team.steps_for_tiles(positions), len(positions))

        def view(radius: float) -> sparse.csr_array:
            swept = swept_from(world, positions, radius / grid.cell_size)
            if self._walls is None or not setup["line_of_sight"]:
                return swept
            return without_hidden(swept, self._walls, grid.centres(world.cells), grid.centres(positions))

        if self.own is not None:
            note_sight_over_walls(setup)
        return GridItems(horizon, positions, view, weights, wording=wording, area=rings_of(self._area.shape))

    def _read_ranges(self, n_agents: int, usual: float) -> list[float]:
        radii = sensor_ranges(self.setup, n_agents, usual, self._area.frame.unit)
        if not min(radii) > 0:
            raise ValueError(f"a range of 0 sweeps no ground: raise {option('radius')}")
        return radii

    def _weighted_tiles(self, grid: GridMap) -> tuple[np.ndarray, np.ndarray, Wording]:
        """The positions (M, 2) and the weights (M,) of the tiles that count, and what their sum is called."""
        setup, area, raster, walls = self.setup, self._area, self._raster, self._walls
        if walls is None:
            tiles = tiles_of(area.shape, grid, self._radii)
        else:
            tiles = _tiles_of_floor(setup, area, grid, self._radii, walls)
        if self._zones is not None and (closed := area.shape.intersection(self._zones).area):
            setup.note(
                f"{area_text(closed, area.frame)} of the area lies in no-fly zones, and is still to be "
                "covered where sensors reach it from outside"
            )
        if raster is None:
            return tiles.positions, tiles.areas, self._wording
        prior = lay_raster(setup, raster, self.own, area)
        side = tiles.areas.mean() ** 0.5
        weights = tile_weights(setup, prior, area, grid.centres(tiles.positions), side, walls)
        return tiles.positions[weights > 0], weights[weights > 0], prior.wording(self._wording)


def _tiles_of_floor(setup: Setup, area: Area, grid: GridMap, radii: list[float], walls: GridMap) -> Tiles:
    tiles = tiles_of(area.shape.intersection(extent_of(walls)), grid, radii)
    floor = values_at(walls.free, walls, grid.centres(tiles.positions))
    if not floor.any():
        raise ValueError("the area holds none of the map's floor: give it in the map's coordinates")
    if (lost := area.shape.area - tiles.areas[floor].sum()) > 1e-6 * area.shape.area:
        setup.note(f"{area_text(lost, area.frame)} of the area is wall or off the map, and does not count")
    return Tiles(tiles.positions[floor], tiles.areas[floor])


def _wording(usual: Wording, area: Area) -> Wording:
    return replace(
        usual,
        item="tile",
        value="area in view",
        value_once="area swept",
        unit=area_unit(area.frame),
        find="sweep",
        found="swept",
    )
