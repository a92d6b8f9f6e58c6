"""Sweeping an area, on open ground or on a map. Its tiles are the items, and the value is ground."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely
from scipy import sparse

from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import flag, option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import Area, rings_of
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.wording import Wording
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.area_grid import main_direction, survey_cell_size, survey_grid
from marls_envs.tasks.building.maps import OwnMap, check_cells_suit_sensor, describe_grid
from marls_envs.tasks.building.open_ground import open_ground, world_of
from marls_envs.tasks.building.probability_map import gathered, over_area, over_map, read_raster
from marls_envs.tasks.building.robot_defaults import default_range, steps_to_sweep
from marls_envs.tasks.building.site import area_text, area_unit, read_area
from marls_envs.tasks.building.starts import read_starts, start_states
from marls_envs.tasks.building.team import horizon_of, per_agent, sensing, sensor_ranges, team_size
from marls_envs.worlds.grid import round_cell_size
from marls_envs.worlds.sight import without_hidden
from marls_envs.worlds.tiles import Tiles, main_range, swept_from, tiles_of

_RANGES_ACROSS = 25
_CELLS_IN_RANGE = 2


def on_area(setup: Setup, task: str, task_wording: Wording) -> TeamMDP:
    if (raster := read_raster(setup)) is None and "targets" in setup:
        raise ValueError(
            f"{option('area')} is the ground to cover, so beside it {option('targets')} can only be a raster "
            "of probabilities: leave out one of the two"
        )
    own = OwnMap(setup) if "map" in setup else None
    walls = None if own is None else own.fine
    area = read_area(setup, walls)
    starts = read_starts(setup, own, own is None and area.frame.kind == "lonlat")
    n_agents = team_size(setup, starts)
    if own is None:
        usual = round_cell_size(math.sqrt(area.shape.area) / _RANGES_ACROSS)
        radii = _ranges(setup, n_agents, usual, area)
        grid, obstacles = open_ground(setup, _grid_over(setup, area, starts, radii), area.shape, "the area")
        setup.note(f"an open grid lies over the area: {describe_grid(grid)}{_turn_text(grid)}")
        check_cells_suit_sensor(setup, grid)
    else:
        grid, obstacles = own.grid(starts), own.obstacles
        radii = _ranges(setup, n_agents, default_range(setup, grid, _CELLS_IN_RANGE), area)
    check_problem_size(n_agents, setup.get("horizon") or 1, int(grid.free.sum()), 1, setup["cumulative"])
    world = world_of(grid, obstacles)
    inside = shapely.contains_xy(area.shape, *grid.centres(world.cells).T)
    states = start_states(setup, world, starts, n_agents, own, obstacles, inside)
    tiles = (
        tiles_of(area.shape, grid, radii) if own is None else _tiles_of_floor(setup, area, grid, radii, own)
    )
    if obstacles.zones is not None and (closed := area.shape.intersection(obstacles.zones).area):
        setup.note(
            f"{area_text(closed, area.frame)} of the area lies in no-fly zones, and is still to be covered "
            "where sensors reach it from outside"
        )
    weights, wording = tiles.areas, _wording(task_wording, area)
    if raster is not None:
        heat = over_area(setup, raster, area) if own is None else over_map(setup, raster, own.fine)
        weights = gathered(setup, heat, area, grid.centres(tiles.positions), tiles.areas.mean() ** 0.5, walls)
        tiles, weights = Tiles(*(each[weights > 0] for each in tiles)), weights[weights > 0]
        wording = heat.wording(wording)
    needed = (
        None
        if "preset" in setup or setup.open_ended
        else steps_to_sweep(setup, world, states, radii, tiles.positions)
    )
    horizon = horizon_of(setup, needed, grid.cell_size)
    check_problem_size(n_agents, horizon, world.n_states, len(tiles.areas), setup["cumulative"])
    item_xy = grid.centres(tiles.positions)

    def view(radius: float) -> sparse.csr_array:
        swept = swept_from(world, tiles.positions, radius / grid.cell_size)
        if own is None or not setup["line_of_sight"]:
            return swept
        return without_hidden(swept, own.fine, grid.centres(world.cells), item_xy)

    reward = sensing(setup, radii, view, weights)
    if own is not None and not setup["line_of_sight"] and "line_of_sight" not in setup:
        setup.note(f"sensors see over walls; with {flag('line_of_sight')}, walls block them")
    scene = world.scene(
        task,
        item_xy=item_xy,
        radius=np.array(radii),
        area=rings_of(area.shape),
        zones=rings_of(obstacles.zones, grid),
        wording=wording,
    )
    moves = world.transitions(per_agent(setup, "slip", n_agents), setup["wind"])
    return TeamMDP(moves, states, horizon, reward, scene)


def _ranges(setup: Setup, n_agents: int, usual: float, area: Area) -> list[float]:
    radii = sensor_ranges(setup, n_agents, usual, area.frame.unit)
    if not min(radii) > 0:
        raise ValueError(f"a range of 0 sweeps no ground: raise {option('radius')}")
    return radii


def _grid_over(setup: Setup, area: Area, starts: np.ndarray | None, radii: list[float]) -> GridMap:
    """No cell is wider than a swath. A wind blows along the grid, which then keeps the input's axes."""
    radius = min(main_range(radii), 2 * min(radii))
    starts = None if starts is None else area.frame.to_plane(starts)
    cell_size = setup.get("cell_size") or survey_cell_size(setup, area, starts, radius)
    return survey_grid(
        area, starts, cell_size, radius, 0.0 if "wind" in setup else main_direction(area.shape)
    )


def _turn_text(grid: GridMap) -> str:
    degrees = math.degrees(math.atan2(grid.affine[1, 0], grid.affine[0, 0]))
    return f", turned by {abs(degrees):.3g}° to follow its sides" * bool(degrees)


def _tiles_of_floor(setup: Setup, area: Area, grid: GridMap, radii: list[float], own: OwnMap) -> Tiles:
    tiles = tiles_of(area.shape.intersection(own.extent), grid, radii)
    pixels = own.fine.cells(grid.centres(tiles.positions)).clip(0, np.array(own.fine.free.shape) - 1)
    floor = own.fine.free[tuple(pixels.T)]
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
