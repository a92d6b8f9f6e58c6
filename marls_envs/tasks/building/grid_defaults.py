"""The default range and horizon on a grid.

The cells of a robot's map are a matter of resolution, so there a default that counts cells would mislead.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from marls_envs.common.limits import MAX_HORIZON, check_problem_size
from marls_envs.geo.geometry import GridMap
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.team import horizon_of
from marls_envs.worlds.grid import GridWorld

_CELLS_IN_RANGE = 2
_LEAST_RANGE_METRES = 1.0
_LEAST_STEPS, _MOST_STEPS = 20, 1000
_SPARE = 1.25
"""For slips and detours."""


def default_range(setup: Setup, grid: GridMap, cells: float = _CELLS_IN_RANGE) -> float:
    """So many `cells`, but on a robot's map at least a metre."""
    least = _LEAST_RANGE_METRES if _is_robots_map(setup, grid) else 0.0
    return max(cells * grid.cell_size, least)


def may_choose_horizon(setup: Setup) -> bool:
    """Whether the default horizon is left to the files, and not to a preset or to the planner."""
    return "preset" not in setup and not setup.open_ended


class GridTeam(NamedTuple):
    """A team on its grid, and the horizons that suit it. A default of None is left to the preset.

    starts: (K,) states. radii: each agent's range, on the plane. cumulative: each item pays once.
    """

    setup: Setup
    world: GridWorld
    starts: np.ndarray
    radii: list[float]
    cumulative: bool

    def horizon(self, default: int | None, n_items: int) -> int:
        """The horizon, once it is clear that the problem fits in memory."""
        horizon = horizon_of(self.setup, default, self.world.step_length or self.world.grid.cell_size)
        check_problem_size(len(self.starts), horizon, self.world.n_states, n_items, self.cumulative)
        return horizon

    def steps_for_map(self) -> int | None:
        """Enough to cross a robot's map or, where items pay once, to sweep it."""
        setup, grid = self.setup, self.world.grid
        if not _is_robots_map(setup, grid) or setup.timed or not may_choose_horizon(setup):
            return None
        hops = self.world.hops_from(self.starts)
        swaths = sum(max(2 * radius / grid.cell_size, 1) for radius in self.radii)
        return min(self._steps(hops, np.isfinite(hops).sum() / swaths), _MOST_STEPS)

    def steps_for_tiles(self, tiles: np.ndarray) -> int | None:
        """Enough to get to the farthest of the `tiles` (M, 2) and, where they pay once, to sweep them all."""
        if not may_choose_horizon(self.setup):
            return None
        world, ground = self.world, np.zeros(self.world.grid.free.shape, bool)
        ground[tuple(np.floor(tiles + 0.5).astype(np.int64).clip(0, np.array(ground.shape) - 1).T)] = True
        swaths = sum(max(int(2 * radius / world.grid.cell_size + 1e-6), 1) for radius in self.radii)
        # Lanes turn at the edges, and go round what is in their way.
        inner = ground & (world.state_of >= 0)
        edges = np.count_nonzero(inner & ~scipy.ndimage.binary_erosion(inner))
        hops = world.hops_from(self.starts)[ground[tuple(world.cells.T)]]
        return min(self._steps(hops, ground.sum() / swaths + edges / 2 / len(self.radii)), MAX_HORIZON)

    def _steps(self, hops: np.ndarray, sweep: float) -> int:
        """The way to the farthest state, the `sweep` if items pay once, and some to spare, in whole tens."""
        travel = hops.max(where=np.isfinite(hops), initial=0) * (2 if self.setup.get("return_home") else 1)
        return max(10 * math.ceil(_SPARE * (travel + (sweep if self.cumulative else 0)) / 10), _LEAST_STEPS)


def _is_robots_map(setup: Setup, grid: GridMap) -> bool:
    return "map" in setup and grid.frame.kind == "metres" and not setup.versioned
