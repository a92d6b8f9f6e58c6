"""The steps from options to a `TeamMDP` on a grid. A task supplies what is its own as a `GridRecipe`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.geo.polygons import Rings, rings_of
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.wording import Wording
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.grid_defaults import GridTeam
from marls_envs.tasks.building.maps import OwnMap
from marls_envs.tasks.building.site import zone_advice
from marls_envs.tasks.building.starts import depot_of, read_starts, start_states
from marls_envs.tasks.building.team import per_agent, sensing, team_size
from marls_envs.worlds.grid import GridWorld
from marls_envs.worlds.obstacles import Obstacles


class GridItems(NamedTuple):
    """What there is to sense on a grid, and for how many steps.

    positions: (M, 2), each item's fractional (row, column). weights: (M,), (H, M), or None for equal ones.
    view: from a range to a table (S, M) that is 1 where a state senses an item.
    ids, wording, area: for the `Scene`.
    """

    horizon: int
    positions: np.ndarray
    view: Callable[[float], sparse.csr_array]
    weights: Any = None
    ids: tuple[str, ...] | None = None
    wording: Wording | None = None
    area: Rings = ()


class GridRecipe(ABC):
    """A task's own steps of `build_grid_problem`, which calls each once, in the order written here.

    Its constructor reads the files. That order fixes the order of random draws, and of the notes.

    own: the user's map, if there is one. lonlat: the other inputs are in degrees, so the starts must be.
    cumulative: each item pays once.
    """

    lonlat = False

    def __init__(self, setup: Setup, own: OwnMap | None = None) -> None:
        self.setup = setup
        self.own = own or (OwnMap(setup) if "map" in setup else None)
        self.cumulative: bool = setup["cumulative"]

    @abstractmethod
    def ground(self, starts: np.ndarray | None, n_agents: int) -> tuple[GridMap, Obstacles]:
        """The grid and its obstacles. It must hold the `starts` (N, 2), which are in input coordinates."""

    def world(self, grid: GridMap, obstacles: Obstacles) -> GridWorld:
        """The states and moves on that grid."""
        return obstacles.world(grid)

    def depot_candidates(self, world: GridWorld) -> np.ndarray | None:
        """(S,): the states to prefer for a depot, where no start is given."""
        return None

    @abstractmethod
    def ranges(self, world: GridWorld, n_agents: int) -> list[float]:
        """Each agent's range, on the plane."""

    @abstractmethod
    def items(self, team: GridTeam) -> GridItems:
        """The items, and the horizon from `team.horizon`. Either may depend on the other."""


def build_grid_problem(task: str, recipe: GridRecipe) -> TeamMDP:
    """Lay the grid, put the team on it, and reward the team for sensing the recipe's items."""
    setup = recipe.setup
    starts = read_starts(setup, recipe.own, recipe.lonlat)
    n_agents = team_size(setup, starts)
    grid, obstacles = recipe.ground(starts, n_agents)
    check_problem_size(n_agents, setup.get("horizon", 1), int(grid.free.sum()), once=recipe.cumulative)
    world = _checked(setup, recipe.world(grid, obstacles), obstacles)
    if starts is None:
        states = np.full(n_agents, depot_of(setup, world, recipe.own, recipe.depot_candidates(world)))
    else:
        states = np.resize(start_states(setup, world, starts, recipe.own, obstacles), n_agents)
    radii = recipe.ranges(world, n_agents)
    items = recipe.items(GridTeam(setup, world, states, radii, recipe.cumulative))
    reward = sensing(setup, radii, items.view, items.weights, recipe.cumulative)
    scene = world.scene(
        task,
        item_xy=grid.centres(items.positions),
        item_ids=items.ids,
        radius=np.array(radii),
        area=items.area,
        zones=rings_of(obstacles.zones, grid),
        wording=items.wording,
    )
    moves = world.transitions(per_agent(setup, "slip", n_agents), setup["wind"])
    return TeamMDP(moves, states, items.horizon, reward, scene)


def _checked(setup: Setup, world: GridWorld, obstacles: Obstacles) -> GridWorld:
    if world.n_states:
        return world
    if not obstacles.radius:
        raise ValueError(f"the no-fly zones leave no cell for an agent to be in{zone_advice(setup)}")
    raise ValueError(
        f"a robot of radius {obstacles.radius:g} {world.grid.frame.unit} fits in no cell: "
        f"lower {option('robot_radius')} or {option('cell_size')}{zone_advice(setup)}"
    )
