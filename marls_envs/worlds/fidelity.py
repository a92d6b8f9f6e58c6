"""Whether a grid of larger cells is still true to the map, as seen from the starts."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy  # its subpackages load on first use

from marls_envs.common.wording import counted
from marls_envs.geo.geometry import GridMap
from marls_envs.inputs.maps.coarsening import KEPT_SHARE, main_area, share_kept

Cell = tuple[int, int]

_CELLS_SEARCHED = 4
"""How far a start may be moved."""


class Fidelity:
    """A check that coarse cells keep the `starts` connected to their floor and to the `targets`.

    starts, targets: (N, 2) in input coordinates. radius: the longest range, if any is stated.
    """

    def __init__(
        self, fine: GridMap, starts: np.ndarray | None, targets: np.ndarray | None, radius: float | None
    ) -> None:
        self._fine = fine
        self._starts = () if starts is None else np.unique(starts, axis=0)
        self._targets = np.empty((0, 2)) if targets is None else fine.frame.to_plane(targets)
        self._radius = radius

    def fault(self, coarse: GridMap) -> str | None:
        """What these cells do wrong, as the end of a sentence about them."""
        if not len(self._starts) and not len(self._targets):
            return None
        fine, labels = self._fine, scipy.ndimage.label(coarse.free)[0]
        reached = np.zeros(coarse.free.shape, bool) if self._start_areas else main_area(coarse.free)
        checked = set()
        for start, area in self._start_areas:
            where = "the start {:.7g},{:.7g}".format(*start)
            if (cell := nearest_on_this_side(fine, coarse, start)) is None:
                return f"leave no free cell near {where}"
            if (area, labels[cell]) not in checked:
                checked.add((area, labels[cell]))
                reached |= (region := labels == labels[cell])
                kept = share_kept(self._areas == area, region, coarse.cell_size / fine.cell_size)
                if kept < KEPT_SHARE:
                    return f"shut a door on {where}, and cut off {1 - kept:.0%} of the floor that it leads to"
        if lost := self.loses_targets(coarse, reached):
            return f"shut a door on {counted(lost, 'target')}, which the map itself leaves in reach"
        return None

    def loses_targets(self, coarse: GridMap, reached: np.ndarray | None = None) -> int:
        """How many the map leaves in sight, but not the `reached` cells, which by default are all."""
        if not len(self._targets):
            return 0
        # Without a stated range, the default is at least a cell.
        radius = coarse.cell_size if self._radius is None else self._radius
        reached = coarse.free if reached is None else reached
        missed = self._targets[~_in_sight(coarse, reached, self._targets, radius)]
        return len(missed) and int(_in_sight(self._fine, self._reached, missed, self._radius or 0.0).sum())

    @cached_property
    def _areas(self) -> np.ndarray:
        return scipy.ndimage.label(self._fine.free)[0]

    @cached_property
    def _start_areas(self) -> list[tuple[np.ndarray, int]]:
        """A start that is in a wall, whatever the cells, is left for a clearer error."""
        pixels = [(start, _free_cell(self._fine, start)) for start in self._starts]
        return [(start, int(self._areas[pixel])) for start, pixel in pixels if pixel is not None]

    @cached_property
    def _reached(self) -> np.ndarray:
        areas = [area for _, area in self._start_areas]
        return np.isin(self._areas, areas) if areas else main_area(self._fine.free)


def nearest_on_this_side(fine: GridMap, coarse: GridMap, start: np.ndarray) -> Cell | None:
    """The free coarse cell that is the shortest walk on the fine map from a start, if there is one nearby."""
    if (cell := _free_cell(coarse, start)) is not None or (pixel := _free_cell(fine, start)) is None:
        return cell
    span = int(_CELLS_SEARCHED * coarse.cell_size / fine.cell_size) + 1
    corner = np.maximum(np.array(pixel) - span, 0)
    free = fine.free[corner[0] : pixel[0] + span + 1, corner[1] : pixel[1] + span + 1]
    walked = np.zeros(free.shape, bool)
    walked[tuple(pixel - corner)] = True
    for _ in range(span):
        front = (grown := scipy.ndimage.binary_dilation(walked, mask=free)) & ~walked
        cells = coarse.cells(fine.centres(np.argwhere(front) + corner))
        cells = cells[_is_set(coarse.free, cells)]
        if len(cells):
            lengths = np.linalg.norm(coarse.centres(cells) - fine.frame.to_plane(start), axis=1)
            row, column = cells[lengths.argmin()].tolist()
            return row, column
        walked = grown
    return None


def _free_cell(grid: GridMap, position: np.ndarray) -> Cell | None:
    cell = grid.cells(grid.frame.to_plane(position))
    return (int(cell[0]), int(cell[1])) if _is_set(grid.free, cell[None])[0] else None


def _is_set(mask: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(N,), for (row, column) pairs that may lie off the map."""
    inside = np.all((cells >= 0) & (cells < mask.shape), axis=1)
    return inside & mask[tuple(np.where(inside, cells.T, 0))]


def _in_sight(grid: GridMap, reached: np.ndarray, points: np.ndarray, radius: float) -> np.ndarray:
    """(N,): whether each plane point lies in a reached cell, or within `radius` of the centre of one."""
    seen: np.ndarray = _is_set(reached, grid.cells(points))
    if not seen.all() and radius:
        rim = grid.centres(np.argwhere(reached & ~scipy.ndimage.binary_erosion(reached)))
        seen[~seen] = scipy.spatial.KDTree(rim).query(points[~seen])[0] <= radius * (1 + 1e-9)
    return seen
