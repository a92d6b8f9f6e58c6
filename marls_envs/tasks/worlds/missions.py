"""Defaults for a robot's map. Its cells are a matter of resolution, so counting in cells would mislead."""

from __future__ import annotations

import math

import numpy as np

from marls_envs.model.geometry import GridMap
from marls_envs.tasks.setup import Setup
from marls_envs.tasks.worlds.grid import GridWorld

_LEAST_RANGE_METRES = 1.0
_LEAST_STEPS, _MOST_STEPS = 20, 1000
_SPARE = 1.25
"""For slips and detours."""


def is_robots_map(setup: Setup, grid: GridMap) -> bool:
    return "map" in setup and grid.frame.kind == "metres" and not setup.pinned


def default_range(setup: Setup, grid: GridMap, cells: float) -> float:
    return max(cells * grid.cell_size, _LEAST_RANGE_METRES * is_robots_map(setup, grid))


def default_steps(setup: Setup, world: GridWorld, starts: np.ndarray, radii: list[float]) -> int | None:
    """Enough to cross the map or, where items pay once, to sweep it. None leaves it to the preset."""
    if not is_robots_map(setup, world.grid) or setup.given.keys() & {"horizon", "preset", "until"}:
        return None
    hops = world.hops_from(starts)
    reached = hops[np.isfinite(hops)]
    steps = reached.max()
    if setup["cumulative"]:
        swaths = sum(max(2 * radius / world.grid.cell_size, 1) for radius in radii)
        steps += len(reached) / swaths
    return int(np.clip(10 * math.ceil(_SPARE * steps / 10), _LEAST_STEPS, _MOST_STEPS))
