"""Moving on a grid. The states are the free cells on which an agent may stand, row by row."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.model.scene import Scene

ACTIONS = ("stay", "up", "down", "left", "right")
_OFFSETS = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
WALL, OFF_LIMITS = -1, -2


class Clear(NamedTuple):
    """Three masks (rows, columns): whether an agent may be in a cell, and move between it and the next."""

    cells: np.ndarray
    down: np.ndarray
    right: np.ndarray


class GridWorld:
    """A grid's states and moves. floor: (F, 2), the free cells. cells: (S, 2), those that are `clear`.

    places: (S, 2), where on the plane an agent stands in each, by default at its centre.
    step_length: the longest move, if the places are given.
    """

    def __init__(self, grid: GridMap, clear: Clear | None = None, places: np.ndarray | None = None) -> None:
        self.grid = grid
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
        self.places = grid.centres(self.cells) if places is None else places
        self.step_length = None
        if places is not None:
            lengths = np.linalg.norm(places[self.moves] - places[:, None], axis=-1)
            self.step_length = float(lengths.max(initial=grid.cell_size))

    def transitions(self, slips: list[float], wind: str | None = None) -> list[sparse.csr_array]:
        """For each agent, (S*A, S). A slip replaces the move by the wind's, or else by a random one."""
        n_actions = len(ACTIONS)
        drift = np.full(n_actions, 1 / n_actions) if wind is None else np.eye(n_actions)[ACTIONS.index(wind)]
        places = np.arange(self.moves.size).repeat(n_actions), self.moves.repeat(n_actions, axis=0).ravel()
        matrices = {}
        for slip in set(slips):
            chances = np.tile(((1 - slip) * np.eye(n_actions) + slip * drift).ravel(), self.n_states)
            matrices[slip] = sparse.csr_array((chances, places), shape=(self.moves.size, self.n_states))
        return [matrices[slip] for slip in slips]

    @cached_property
    def regions(self) -> np.ndarray:
        """(S,): a label for each connected part of the map."""
        return connected_components(_adjacency(self.moves), directed=False)[1]

    def hops_from(self, states: np.ndarray) -> np.ndarray:
        """(S,): the moves from the nearest of `states`; infinite where there is no way."""
        return dijkstra(_adjacency(self.moves), indices=np.unique(states), unweighted=True, min_only=True)

    def depot(self, within: np.ndarray | None = None) -> int:
        """The state of the largest region that is nearest to its middle. Only those `within` (S,) count."""
        if within is None:
            regions = self.regions
        else:
            moves = np.where(within[:, None] & within[self.moves], self.moves, self.moves[:, :1])
            regions = connected_components(_adjacency(moves), directed=False)[1]
        states = np.flatnonzero(regions == np.bincount(regions, within).argmax())
        middle = self.cells[states].mean(axis=0)
        return int(states[((self.cells[states] - middle) ** 2).sum(axis=1).argmin()])

    def scene(self, task: str, **details: Any) -> Scene:
        details |= {"action_names": ACTIONS, "step_length": self.step_length}
        return Scene(task, self.grid.frame, self.grid, self.cells, self.places, **details)


def _adjacency(moves: np.ndarray) -> sparse.csr_array:
    """(S, S): 1 where one of the `moves` (S, A) leads."""
    rows = np.arange(0, moves.size + 1, moves.shape[1], dtype=np.int32)
    return sparse.csr_array((np.ones(moves.size), moves.ravel().astype(np.int32), rows), (len(moves),) * 2)


def values_at(table: np.ndarray, grid: GridMap, points: np.ndarray) -> np.ndarray:
    """The entries of `table` (rows, columns) at plane points (..., 2). Off the grid, those at its edge."""
    cells = grid.cells(points).clip(0, np.array(table.shape) - 1)
    return table[cells[..., 0], cells[..., 1]]


def round_cell_size(least: float) -> float:
    """The next of 1, 2, 2.5 and 5 times a power of ten."""
    decade = 10 ** np.floor(np.log10(least))
    return float(next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least))


def open_grid(counts: np.ndarray, affine: np.ndarray, frame: Frame, advice: str) -> GridMap:
    """A grid without walls, of `counts` (columns, rows) cells. `advice` is for when those are too many."""
    columns, rows = map(int, np.minimum(counts, 1e9))
    checked_count(rows * columns, "the number of cells", MAX_STATES, advice)
    return GridMap(np.ones((rows, columns), bool), affine, frame)


def grid_over(points: np.ndarray, frame: Frame, cell_size: float) -> GridMap:
    """An open grid around plane points (M, 2)."""
    low, high = points.min(axis=0), points.max(axis=0)
    counts = np.ceil((high - low) / cell_size) + 1
    sides = cell_size * np.array([1.0, 1.0 if frame.kind == "cells" else -1.0])
    affine = np.column_stack([np.diag(sides), (low + high) / 2 - sides * (counts - 1) / 2])
    return open_grid(counts, affine, frame, f"raise {option('cell_size')}")
