"""The steps that the tasks with a hidden state share."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.spelling import flag
from marls_envs.geo.geometry import GridMap
from marls_envs.model.hidden.maps import N_ACTIONS, NO_DOWN, NO_RIGHT, NO_ROOM, WALL, move_table
from marls_envs.model.hidden.sensors import stencil_of
from marls_envs.options.hidden import NOBODY, WHOLE_TEAM
from marls_envs.tasks.building.grid_defaults import GridTeam, default_range
from marls_envs.tasks.building.grid_problem import GridItems, GridRecipe, build_grid_problem
from marls_envs.tasks.building.team import per_agent, sensor_ranges
from marls_envs.worlds.grid import ACTIONS, GridWorld
from marls_envs.worlds.layouts import LAYOUTS
from marls_envs.worlds.obstacles import Obstacles
from marls_envs.worlds.sight import in_range


class HiddenRecipe(GridRecipe):
    """Every free cell of the user's map, or of a generated one, is an item."""

    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        setup = self.setup
        if self.own is not None:
            return self.own.grid(starts), self.own.obstacles
        setup.note(f"no {flag('map')}, so one is generated from seed {setup['seed']} ({flag('layout')})")
        grid = GridMap(LAYOUTS[setup["layout"]](setup["size"], setup.rng))
        return grid, Obstacles(grid, None, setup.get("robot_radius", 0.0))

    def ranges(self, world: GridWorld, n_agents: int) -> list[float]:
        setup, grid = self.setup, world.grid
        is_generated = "map" not in setup and "targets" not in setup
        usual = setup.preset["radius"] if is_generated else default_range(setup, grid)
        return sensor_ranges(setup, n_agents, usual, grid.frame.unit)

    def floor_items(self, team: GridTeam, weights: np.ndarray, steps: int | None = None) -> GridItems:
        """The free cells, with their `weights` (R, C). `steps` is the task's own default horizon."""
        self._team, world = team, team.world

        def view(radius: float) -> sparse.csr_array:
            return in_range(world, world.floor, radius / world.grid.cell_size, self.setup["line_of_sight"])

        horizon = team.horizon(steps or team.steps_for_map(), len(world.floor))
        return GridItems(horizon, world.floor, view, weights[world.grid.free])

    def fields(self, task: str) -> dict[str, Any]:
        """Build the model, and return the fields of a `HiddenProblem` that every task fills alike."""
        setup, mdp = self.setup, build_grid_problem(task, self)
        grid, wind, communication = self._team.world.grid, setup["wind"], setup["communication"]
        radii = tuple(radius / grid.cell_size for radius in self._team.radii)
        words = {WHOLE_TEAM: np.inf, NOBODY: None}
        slip_actions = np.eye(N_ACTIONS)[ACTIONS.index(wind)] if wind else np.full(N_ACTIONS, 1 / N_ACTIONS)
        return {
            "mdp": mdp,
            "flags": _flags_of(self._team.world),
            "stencil": stencil_of(radii, grid.free.shape, setup["line_of_sight"]),
            "detection": np.array(per_agent(setup, "detection", mdp.n_agents)),
            "slip": np.array(per_agent(setup, "slip", mdp.n_agents)),
            "slip_actions": slip_actions,
            "communication": words[communication]
            if communication in words
            else communication / grid.cell_size,
        }


def _flags_of(world: GridWorld) -> np.ndarray:
    """uint8 (R, C). A move is marked as closed only where there is room at both its ends."""
    flags = (np.where(world.grid.free, 0, WALL) | np.where(world.state_of < 0, NO_ROOM, 0)).astype(np.uint8)
    cells = np.flatnonzero(world.state_of >= 0)
    is_closed = move_table(flags)[cells] != cells[world.moves]
    for action, closed in ("down", NO_DOWN), ("right", NO_RIGHT):
        flags.flat[cells[is_closed[:, ACTIONS.index(action)]]] |= closed
    return flags
