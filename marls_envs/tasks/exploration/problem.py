"""Exploration: the items are the floor of a map in metres, or else the free cells. Walls block sight."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.errors import warn
from marls_envs.common.spelling import flag, option
from marls_envs.geo.geometry import GridMap
from marls_envs.model.mdp import TeamMDP
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.areas import AreaSweep
from marls_envs.tasks.building.floor import FloorSweep
from marls_envs.tasks.building.grid_defaults import GridTeam, default_range
from marls_envs.tasks.building.grid_problem import GridItems, GridRecipe, build_grid_problem
from marls_envs.tasks.building.items import as_points
from marls_envs.tasks.building.maps import OwnMap
from marls_envs.tasks.building.team import ranges_given, sensor_ranges
from marls_envs.tasks.exploration import TASK
from marls_envs.worlds.generators import rooms
from marls_envs.worlds.grid import GridWorld
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import in_footprint, in_range


def build(setup: Setup) -> TeamMDP:
    own = OwnMap(setup) if "map" in setup else None
    if own and own.fine.frame.kind != "cells" and not setup.versioned:
        in_steps = {"cell_size", "horizon", "robot_radius", "until", "area"} & setup.given.keys()
        if in_steps != {"cell_size", "horizon"} and "footprint" not in setup and all(ranges_given(setup)):
            return build_grid_problem(TASK.name, FloorSweep(setup, own))
        setup.note("the job is stated in cells, so it counts whole cells: that is not the floor that is seen")
    recipe = AreaSweep(setup, TASK.wording, own) if "area" in setup else _FloorExploration(setup, own)
    return build_grid_problem(TASK.name, recipe)


class _FloorExploration(GridRecipe):
    """Every free cell of the user's map, or of generated rooms, is an item."""

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup = self.setup
        if self.own is not None:
            return self.own.grid(starts), self.own.obstacles
        setup.note(f"no {flag('map')}, so a map of rooms is generated from seed {setup['seed']}")
        grid = GridMap(rooms(setup["size"], setup.rng))
        return grid, Obstacles(grid, None, setup.get("robot_radius", 0.0))

    def ranges(self, world: GridWorld, n_agents: int) -> list[float]:
        setup, grid = self.setup, world.grid
        if "footprint" in setup:
            return [float(np.hypot(*_footprint(setup).T).max()) * grid.cell_size] * n_agents
        usual = setup.preset["radius"] if self.own is None else default_range(setup, grid)
        return sensor_ranges(setup, n_agents, usual, grid.frame.unit)

    def items(self, team: GridTeam) -> GridItems:
        setup, world = self.setup, team.world

        def view(radius: float) -> sparse.csr_array:
            if "footprint" in setup:
                return _footprint_view(setup, world, _footprint(setup).astype(np.int64))
            return in_range(world, world.floor, radius / world.grid.cell_size, setup["line_of_sight"])

        horizon = team.horizon(team.steps_for_map(), len(world.floor))
        return GridItems(horizon, world.floor, view)


def _footprint(setup: Setup) -> np.ndarray:
    """(N, 2): the offsets of the footprint, as (row, column)."""
    offsets = as_points(setup["footprint"], "footprint")[:, ::-1]
    if ranges_given(setup) or (offsets != np.round(offsets)).any():
        raise ValueError("a footprint is whole numbers of cells, and replaces the radius")
    return offsets


def _footprint_view(setup: Setup, world: GridWorld, offsets: np.ndarray) -> sparse.csr_array:
    """(S, M): what a footprint covers. Under the versioned id it reaches through walls, as released."""
    view = in_footprint(world, offsets, setup["line_of_sight"])
    if not setup.versioned or "line_of_sight" in setup:
        return view
    if (released := in_footprint(world, offsets, False)).nnz > view.nnz:
        warn(
            f"in {TASK.id} a footprint reaches through walls, unless you give {option('line_of_sight', True)}"
        )
    return released
