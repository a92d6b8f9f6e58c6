"""Moving on a grid. The states are the free cells on which an agent may stand, row by row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.model.scene import Scene

ACTIONS = ("stay", "up", "down", "left", "right")
_OFFSETS = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])


WALL, OFF_LIMITS = -1, -2


class Clear(NamedTuple):
    """Each is (rows, columns): whether an agent may be in a cell, and move between it and the next."""

    cells: np.ndarray
    down: np.ndarray
    right: np.ndarray


class GridWorld:
    """floor: (F, 2), the free cells. cells: (S, 2), those of them that are `clear`, and so are states."""

    def __init__(self, grid: GridMap, clear: Clear | None = None) -> None:
        self.grid, self._is_open = grid, clear is None and grid.free.all()
        self.floor = np.argwhere(grid.free)
        self.cells = self.floor if clear is None else np.argwhere(grid.free & clear.cells)
        self.n_states = len(self.cells)
        self.state_of = np.where(grid.free, OFF_LIMITS, WALL).astype(np.int64)
        self.state_of[tuple(self.cells.T)] = np.arange(self.n_states)
        rows, columns = np.moveaxis(self.cells[:, None] + _OFFSETS + 1, -1, 0)
        ahead = np.pad(self.state_of, 1, constant_values=WALL)[rows, columns]
        if clear is not None:
            row, column = self.cells.T
            legs = clear.down[row - 1, column], clear.down[row, column]
            ahead[:, 1:3][~np.column_stack(legs)] = WALL
            legs = clear.right[row, column - 1], clear.right[row, column]
            ahead[:, 3:][~np.column_stack(legs)] = WALL
        self.moves = np.where(ahead < 0, np.arange(self.n_states)[:, None], ahead)
        """(S, A): where each action leads. A blocked move stays."""

    def transitions(self, slips: list[float], wind: str | None = None) -> list[sparse.csr_array]:
        """For each agent. A slip replaces the move by the wind's, or without wind by a random one."""
        push = None if wind is None else ACTIONS.index(wind)
        n_actions = len(ACTIONS)
        drift = np.full(n_actions, 1 / n_actions) if push is None else np.eye(n_actions)[push]
        places = (
            np.repeat(np.arange(self.moves.size), n_actions),
            np.repeat(self.moves, n_actions, axis=0).ravel(),
        )
        matrices = {}
        for slip in set(slips):
            chances = np.tile(((1 - slip) * np.eye(n_actions) + slip * drift).ravel(), self.n_states)
            matrices[slip] = sparse.csr_array((chances, places), shape=(self.moves.size, self.n_states))
        return [matrices[slip] for slip in slips]

    def regions(self, within: np.ndarray | None = None) -> np.ndarray:
        """(S,): a label for each connected part of the map, or of the states that are `within` (S,)."""
        if self._is_open and within is None:
            return np.zeros(self.n_states, np.int64)
        regions = np.full(self.n_states, -1, np.int64)
        _label(self.moves, np.ones(self.n_states, bool) if within is None else within, regions)
        return regions

    def hops_from(self, states: np.ndarray) -> np.ndarray:
        """(S,): the moves from the nearest of `states`; infinite where there is no way."""
        from scipy.sparse.csgraph import dijkstra

        rows = np.arange(0, self.moves.size + 1, len(ACTIONS), dtype=np.int32)
        parts = np.ones(self.moves.size), self.moves.ravel().astype(np.int32), rows
        links = sparse.csr_array(parts, shape=(self.n_states, self.n_states))
        return dijkstra(links, indices=np.unique(states), unweighted=True, min_only=True)

    def depot(self, within: np.ndarray | None = None) -> int:
        """The state of the largest region that is nearest to its middle."""
        regions = self.regions(within)
        states = np.flatnonzero(regions == np.bincount(regions, within).argmax())
        middle = self.cells[states].mean(axis=0)
        return int(states[((self.cells[states] - middle) ** 2).sum(axis=1).argmin()])

    def scene(self, task: str, **details: Any) -> Scene:
        places = self.grid.centres(self.cells)
        return Scene(task, self.grid.frame, self.grid, self.cells, places, action_names=ACTIONS, **details)


@kernel
def _label(moves: np.ndarray, within: np.ndarray, regions: np.ndarray) -> None:
    stack, label = np.empty(len(moves), np.int64), 0
    for first in range(len(moves)):
        if regions[first] < 0:
            regions[first], stack[0], count = label, first, 1 if within[first] else 0
            while count:
                count -= 1
                for ahead in moves[stack[count]]:
                    if regions[ahead] < 0 and within[ahead]:
                        regions[ahead], stack[count] = label, ahead
                        count += 1
            label += 1


def values_at(table: np.ndarray, grid: GridMap, points: np.ndarray) -> np.ndarray:
    """The entries of `table` (rows, columns) at plane points (..., 2). Off the grid, those at its edge."""
    cells = grid.cells(points).clip(0, np.array(table.shape) - 1)
    return table[cells[..., 0], cells[..., 1]]


def round_cell_size(least: float) -> float:
    """The next of 1, 2, 2.5 and 5 times a power of ten."""
    decade = 10 ** np.floor(np.log10(least))
    return float(next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least))


def grid_over(points: np.ndarray, frame: Frame, cell_size: float) -> GridMap:
    """An open grid around plane points (M, 2)."""
    low, high = points.min(axis=0), points.max(axis=0)
    columns, rows = np.minimum(np.ceil((high - low) / cell_size) + 1, 1e9)
    checked_count(int(rows * columns), "the number of cells", MAX_STATES, f"raise {option('cell_size')}")
    down = 1.0 if frame.kind == "cells" else -1.0
    corner = (low + high) / 2 - cell_size * np.array([columns - 1, down * (rows - 1)]) / 2
    affine = np.array([[cell_size, 0, corner[0]], [0, down * cell_size, corner[1]]])
    return GridMap(np.ones((int(rows), int(columns)), bool), affine, frame)
