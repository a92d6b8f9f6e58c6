"""Larger cells for a map, without ever opening a wall."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap

# Up to this many free cells, a map plans in seconds.
MOST_FREE_CELLS = 65_536
# A robot's map is far finer than its moves, so it aims lower, with cells that still fit through a door.
_ROBOT_FREE_CELLS = 5_000
_ROBOT_CELL_METRES = 0.3
_LEAST_FREE_CELLS = 200
# Corridors count as open while this share of the main area is in or beside its coarse twin.
KEPT_SHARE = 0.97
# The user's own cell size gets a warning below this share.
_WARNED_SHARE = 0.9
# Cells that close a corridor are tried again at this fraction of their size.
_SHRINK = 0.85


def coarsen(grid: GridMap, cell_size: float) -> GridMap:
    """The map with cells of `cell_size`, in its own units. A cell is free only if all that it touches is."""
    factor = cell_size / grid.cell_size
    if not 1 - 1e-6 <= factor < math.inf:
        raise ValueError(
            f"the cell size must be at least the map's own, {grid.cell_size:g}, not {cell_size:g}"
        )
    if abs(factor - round(factor)) < 1e-6:
        factor = round(factor)
    if factor == 1:
        return grid
    coarse = scaled(grid, min(factor, 2 * max(grid.free.shape) + 1))
    if not coarse.free.any():
        raise ValueError(f"no cell of size {cell_size:g} is wholly free: lower {option('cell_size')}")
    share = share_kept(main_area(grid.free), main_area(coarse.free), factor)
    if share < _WARNED_SHARE:
        warn(
            f"cells of size {cell_size:g} close passages: {1 - share:.0%} of the map's main area is cut off. "
            f"Lower {option('cell_size')} to keep it"
        )
    return coarse


def default_factor(grid: GridMap, whole_mission: bool = False) -> int:
    """How many pixels wide a cell should be, to plan in seconds.

    For a `whole_mission` on a small map, a robot still takes strides and not steps of one pixel.
    """
    n_free = np.count_nonzero(grid.free)
    factor = math.ceil(math.sqrt(n_free / MOST_FREE_CELLS))
    if grid.frame.kind != "metres":
        return factor
    wanted = math.ceil(math.sqrt(n_free / _ROBOT_FREE_CELLS))
    if whole_mission:
        wanted = max(wanted, int(math.sqrt(n_free / _LEAST_FREE_CELLS)))
    return max(factor, min(wanted, int(_ROBOT_CELL_METRES / grid.cell_size + 1e-6)))


def coarsen_by_default(
    grid: GridMap, factor: int | None = None, accept: Callable[[GridMap], bool] | None = None
) -> GridMap:
    """Cells of `factor` pixels, or as near to that as leaves the corridors open and passes `accept`."""
    factor = default_factor(grid) if factor is None else factor
    if factor <= 1:
        return grid
    main = main_area(grid.free)
    while factor > 1:
        coarse = scaled(grid, factor)
        is_open = coarse.free.any() and share_kept(main, main_area(coarse.free), factor) >= KEPT_SHARE
        if is_open and (accept is None or accept(coarse)):
            return coarse
        factor = min(factor - 1, round(factor * _SHRINK))
    return grid


def scaled(grid: GridMap, factor: float, shift: tuple[int, int] = (0, 0)) -> GridMap:
    """Cells of `factor` pixels, of which the first begins `shift` rows and columns before the map does."""
    free = np.pad(grid.free, ((shift[0], 0), (shift[1], 0))) if any(shift) else grid.free
    free = _merge_rows(_merge_rows(free, factor).T, factor).T
    down, right = (factor - 1) / 2 - np.array(shift)
    affine = grid.affine @ np.array([[factor, 0, right], [0, factor, down], [0, 0, 1]])
    return GridMap(np.ascontiguousarray(free), affine, grid.frame)


def halved(grid: GridMap) -> GridMap:
    """Cells half as wide, centred on the pixels, on the edges between them and on their corners."""
    doubled = grid.free.repeat(2, axis=0).repeat(2, axis=1)
    free = doubled[:-1, :-1] & doubled[1:, :-1] & doubled[:-1, 1:] & doubled[1:, 1:]
    return GridMap(free, grid.affine * [0.5, 0.5, 1], grid.frame)


def _first_rows(n_rows: int, factor: float) -> np.ndarray:
    """The first fine row under each coarse row."""
    return np.floor(np.arange(math.ceil(n_rows / factor - 1e-9)) * factor + 1e-9).astype(np.int64)


def _merge_rows(free: np.ndarray, factor: float) -> np.ndarray:
    first = _first_rows(len(free), factor)
    ends = (np.arange(len(first)) + 1) * factor
    # Unless the factor is whole, the last fine row is shared with the next coarse row.
    last = np.minimum(np.ceil(ends - 1e-9).astype(np.int64), len(free)) - 1
    merged = np.logical_and.reduceat(free, first) & free[last]
    merged[ends - factor / 2 > len(free)] = False  # its centre would lie off the map
    return merged


def main_area(free: np.ndarray) -> np.ndarray:
    """The largest connected set of free cells."""
    from scipy import ndimage

    labels, count = ndimage.label(free)
    return free if count == 1 else labels == np.bincount(labels[free]).argmax()


def share_kept(area: np.ndarray, region: np.ndarray, factor: float) -> float:
    """The share of the fine `area` that lies in or beside the coarse `region`."""
    from scipy import ndimage

    near = ndimage.binary_dilation(region, np.ones((3, 3), bool))
    for axis, length in enumerate(area.shape):
        near = np.repeat(near, np.diff(_first_rows(length, factor), append=length), axis)
    return np.count_nonzero(near & area) / np.count_nonzero(area)
