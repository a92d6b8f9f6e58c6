"""Exploration: every free cell is an item, and walls block sight."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.errors import warn
from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import flag, option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import rings_of
from marls_envs.model.mdp import TeamMDP
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.areas import on_area
from marls_envs.tasks.building.items import as_points
from marls_envs.tasks.building.maps import OwnMap
from marls_envs.tasks.building.open_ground import world_of
from marls_envs.tasks.building.robot_defaults import default_range, default_steps
from marls_envs.tasks.building.starts import read_starts, start_states
from marls_envs.tasks.building.team import (
    horizon_of,
    per_agent,
    ranges_given,
    sensing,
    sensor_ranges,
    team_size,
)
from marls_envs.tasks.exploration import TASK
from marls_envs.worlds.generators import rooms
from marls_envs.worlds.grid import GridWorld
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import in_footprint, in_range

_CELLS_IN_RANGE = 2


def build(setup: Setup) -> TeamMDP:
    if "area" in setup:
        return on_area(setup, TASK.name, TASK.wording)
    own = OwnMap(setup) if "map" in setup else None
    starts = read_starts(setup, own)
    n_agents = team_size(setup, starts)
    if own is None:
        setup.note(f"no {flag('map')}, so a map of rooms is generated from seed {setup['seed']}")
    grid = GridMap(rooms(setup["size"], setup.rng)) if own is None else own.grid(starts)
    n_cells = int(grid.free.sum())
    check_problem_size(n_agents, setup.get("horizon") or 1, n_cells, n_cells, setup["cumulative"])
    obstacles = Obstacles(grid, None, setup.get("robot_radius", 0.0)) if own is None else own.obstacles
    world = world_of(grid, obstacles)
    states = start_states(setup, world, starts, n_agents, own, obstacles)

    if "footprint" in setup:
        offsets = as_points(setup["footprint"], "footprint")[:, ::-1]
        if ranges_given(setup) or (offsets != np.round(offsets)).any():
            raise ValueError("a footprint is whole numbers of cells, and replaces the radius")
        radii = [float(np.hypot(*offsets.T).max()) * grid.cell_size] * n_agents
    else:
        usual = setup.preset["radius"] if own is None else default_range(setup, grid, _CELLS_IN_RANGE)
        radii = sensor_ranges(setup, n_agents, usual, grid.frame.unit)
    horizon = horizon_of(setup, default_steps(setup, world, states, radii), grid.cell_size)
    check_problem_size(n_agents, horizon, n_cells, n_cells, setup["cumulative"])

    def view(radius: float) -> sparse.csr_array:
        if "footprint" in setup:
            return _footprint_view(setup, world, offsets.astype(np.int64))
        return in_range(world, world.floor, radius / grid.cell_size, setup["line_of_sight"])

    reward = sensing(setup, radii, view)
    scene = world.scene(
        TASK.name,
        item_xy=grid.centres(world.floor),
        radius=np.array(radii),
        zones=rings_of(obstacles.zones, grid),
    )
    moves = world.transitions(per_agent(setup, "slip", n_agents), setup["wind"])
    return TeamMDP(moves, states, horizon, reward, scene)


def _footprint_view(setup: Setup, world: GridWorld, offsets: np.ndarray) -> sparse.csr_array:
    """Under the versioned id a footprint has always reached through walls, and its reward must not change."""
    view = in_footprint(world, offsets, setup["line_of_sight"])
    if not setup.versioned or "line_of_sight" in setup:
        return view
    if (released := in_footprint(world, offsets, False)).nnz > view.nnz:
        warn(
            f"in {TASK.id} a footprint reaches through walls, unless you give {option('line_of_sight', True)}"
        )
    return released
