"""Defaults for a robot's map. Its cells are a matter of resolution, so counting in cells would mislead."""

from __future__ import annotations

import math

import numpy as np

from marls_envs.common.limits import MAX_HORIZON
from marls_envs.geo.geometry import GridMap
from marls_envs.options.setup import Setup
from marls_envs.worlds.grid import GridWorld

_LEAST_RANGE_METRES = 1.0
_LEAST_STEPS, _MOST_STEPS = 20, 1000
_SPARE = 1.25
"""For slips and detours."""


def is_robots_map(setup: Setup, grid: GridMap) -> bool:
    return "map" in setup and grid.frame.kind == "metres" and not setup.versioned


def default_range(setup: Setup, grid: GridMap, cells: float) -> float:
    return max(cells * grid.cell_size, _LEAST_RANGE_METRES * is_robots_map(setup, grid))


def default_steps(setup: Setup, world: GridWorld, starts: np.ndarray, radii: list[float]) -> int | None:
    """Enough to cross the map or, where items pay once, to sweep it. None leaves it to the preset."""
    if not is_robots_map(setup, world.grid) or setup.timed or setup.given.keys() & {"preset", "until"}:
        return None
    hops = world.hops_from(starts)
    reached = hops[np.isfinite(hops)]
    steps = reached.max() * (2 if setup.get("return_home") else 1)
    if setup["cumulative"]:
        swaths = sum(max(2 * radius / world.grid.cell_size, 1) for radius in radii)
        steps += len(reached) / swaths
    return int(np.clip(10 * math.ceil(_SPARE * steps / 10), _LEAST_STEPS, _MOST_STEPS))


def steps_to_sweep(
    setup: Setup, world: GridWorld, starts: np.ndarray, radii: list[float], tiles: np.ndarray
) -> int:
    """Enough to get to the farthest of the `tiles` (M, 2) and, where they pay once, to sweep them all."""
    from scipy import ndimage

    ground = np.zeros(world.grid.free.shape, bool)
    ground[tuple(np.floor(tiles + 0.5).astype(np.int64).clip(0, np.array(ground.shape) - 1).T)] = True
    hops = world.hops_from(starts)[ground[tuple(world.cells.T)]]
    steps = hops.max(where=np.isfinite(hops), initial=0) * (2 if setup.get("return_home") else 1)
    if setup["cumulative"]:
        swaths = sum(max(int(2 * radius / world.grid.cell_size + 1e-6), 1) for radius in radii)
        # Lanes turn at the edges, and go round what is in their way.
        inner = ground & (world.state_of >= 0)
        edges = np.count_nonzero(inner & ~ndimage.binary_erosion(inner))
        steps += ground.sum() / swaths + edges / 2 / len(radii)
    return int(np.clip(10 * math.ceil(_SPARE * steps / 10), _LEAST_STEPS, MAX_HORIZON))
