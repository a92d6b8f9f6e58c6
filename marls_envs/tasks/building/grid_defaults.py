"""The default range and horizon on a grid.

The cells of a robot's map are a matter of resolution, so there a default that counts cells would mislead.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from marls_envs.common.limits import MAX_HORIZON
from marls_envs.geo.geometry import GridMap
from marls_envs.options.setup import Setup
from marls_envs.worlds.grid import GridWorld

CELLS_IN_RANGE = 2
_LEAST_RANGE_METRES = 1.0
_LEAST_STEPS, _MOST_STEPS = 20, 1000
_SPARE = 1.25
"""For slips and detours."""


class GridTeam(NamedTuple):
    """A team on its grid. starts: (K,) states. radii: each agent's range, on the plane."""

    world: GridWorld
    starts: np.ndarray
    radii: list[float]


def default_range(setup: Setup, grid: GridMap, cells: float = CELLS_IN_RANGE) -> float:
    """So many `cells`, but on a robot's map at least a metre."""
    least = _LEAST_RANGE_METRES if _is_robots_map(setup, grid) else 0.0
    return max(cells * grid.cell_size, least)


def may_choose_horizon(setup: Setup) -> bool:
    """Whether the default horizon is left to the files, and not to a preset or to the planner."""
    return "preset" not in setup and not setup.open_ended


def default_steps(setup: Setup, team: GridTeam, cumulative: bool) -> int | None:
    """Enough to cross a robot's map or, where items pay once, to sweep it. None leaves it to the preset."""
    grid = team.world.grid
    if not _is_robots_map(setup, grid) or setup.timed or not may_choose_horizon(setup):
        return None
    hops = team.world.hops_from(team.starts)
    sweep = 0.0
    if cumulative:
        sweep = np.isfinite(hops).sum() / sum(max(2 * radius / grid.cell_size, 1) for radius in team.radii)
    return min(_with_travel(setup, hops, sweep), _MOST_STEPS)


def steps_to_sweep(setup: Setup, team: GridTeam, tiles: np.ndarray, cumulative: bool) -> int:
    """Enough to get to the farthest of the `tiles` (M, 2) and, where they pay once, to sweep them all."""
    from scipy import ndimage

    world, starts, radii = team
    ground = np.zeros(world.grid.free.shape, bool)
    ground[tuple(np.floor(tiles + 0.5).astype(np.int64).clip(0, np.array(ground.shape) - 1).T)] = True
    sweep = 0.0
    if cumulative:
        swaths = sum(max(int(2 * radius / world.grid.cell_size + 1e-6), 1) for radius in radii)
        # Lanes turn at the edges, and go round what is in their way.
        inner = ground & (world.state_of >= 0)
        edges = np.count_nonzero(inner & ~ndimage.binary_erosion(inner))
        sweep = ground.sum() / swaths + edges / 2 / len(radii)
    return min(_with_travel(setup, world.hops_from(starts)[ground[tuple(world.cells.T)]], sweep), MAX_HORIZON)


def _with_travel(setup: Setup, hops: np.ndarray, sweep: float) -> int:
    """The steps of a `sweep`, of the way to the farthest state, and some to spare, in whole tens."""
    travel = hops.max(where=np.isfinite(hops), initial=0) * (2 if setup.get("return_home") else 1)
    return max(10 * math.ceil(_SPARE * (travel + sweep) / 10), _LEAST_STEPS)


def _is_robots_map(setup: Setup, grid: GridMap) -> bool:
    return "map" in setup and grid.frame.kind == "metres" and not setup.versioned
