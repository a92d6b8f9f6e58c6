"""Moving on a grid. The states are the free cells, row by row."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.inputs import parse_ascii_map, read_map
from marls_envs.model.geometry import GridMap
from marls_envs.model.scene import Scene
from marls_envs.tasks.options import as_points, choose, one_each

ACTIONS = ("stay", "up", "down", "left", "right")
_OFFSETS = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
_WINDS = {None: None, "up": 1, "down": 2, "left": 3, "right": 4}


def as_grid(source: Any) -> GridMap:
    """A `GridMap`, a file, lines of text, or a two-dimensional array that is true where free."""
    if isinstance(source, list | tuple) and source and all(isinstance(line, str) for line in source):
        source = "\n".join(source) + "\n"
    if isinstance(source, str) and "\n" in source:
        source = parse_ascii_map(source)
    elif isinstance(source, str | os.PathLike):
        source = read_map(source)
    elif not isinstance(source, GridMap):
        free = np.asarray(source)
        if free.ndim != 2 or free.dtype != bool:
            raise ValueError(
                "a map is a file, lines of text, a GridMap, or a 2-D boolean array (True is free)"
            )
        source = GridMap(free.copy())
    if not source.free.any():
        raise ValueError("the map has no free cell")
    return source


def square_side(size: int) -> int:
    return checked_count(size, "size", int(MAX_STATES**0.5))


class GridWorld:
    def __init__(self, grid: GridMap) -> None:
        self.grid = grid
        self.cells = np.argwhere(grid.free)
        self.n_states = len(self.cells)
        self.state_of = np.full(grid.free.shape, -1, np.int64)
        self.state_of[grid.free] = np.arange(self.n_states)
        rows, columns = np.moveaxis(self.cells[:, None] + _OFFSETS + 1, -1, 0)
        ahead = np.pad(self.state_of, 1, constant_values=-1)[rows, columns]
        self.moves = np.where(ahead < 0, np.arange(self.n_states)[:, None], ahead)
        """(S, A): where each action leads. A blocked move stays."""

    def transitions(self, slips: list[float], wind: str | None = None) -> list[sparse.csr_array]:
        """For each agent. A slip replaces the move by the wind's, or without wind by a random one."""
        push = choose(_WINDS, wind, "wind")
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

    def regions(self) -> np.ndarray:
        """(S,): a label for each connected part of the map."""
        if self.grid.free.all():
            return np.zeros(self.n_states, np.int64)
        from scipy.sparse.csgraph import connected_components  # slow to import

        sources = np.repeat(np.arange(self.n_states), len(ACTIONS))
        return connected_components(sparse.csr_array((np.ones(len(sources)), (sources, self.moves.ravel()))))[
            1
        ]

    def depot(self) -> int:
        """The state of the largest region that is nearest to its middle."""
        regions = self.regions()
        states = np.flatnonzero(regions == np.bincount(regions).argmax())
        middle = self.cells[states].mean(axis=0)
        return int(states[((self.cells[states] - middle) ** 2).sum(axis=1).argmin()])

    def start_states(self, starts: Any, n_agents: int) -> np.ndarray:
        """(K,), from positions in input coordinates."""
        scene = self.scene("coverage")
        states = []
        for agent, position in enumerate(as_points(starts, "starts")):
            try:
                states.append(scene.state_at(position))
            except ValueError as error:
                raise ValueError(f"the start of agent {agent}: {error}") from None
        return one_each(np.array(states), n_agents)

    def scene(self, task: Any, **details: Any) -> Scene:
        places = self.grid.centres(self.cells)
        return Scene(task, self.grid.frame, self.grid, self.cells, places, action_names=ACTIONS, **details)


def grid_over(points: np.ndarray, frame: Any, cell_size: float | None = None) -> GridMap:
    """An open grid around plane points (M, 2). By default it has round cells, 26 to 52 on its longer side."""
    low, high = points.min(axis=0), points.max(axis=0)
    if cell_size is None:
        rough = float((high - low).max()) / 50 or 1.0
        decade = 10 ** np.floor(np.log10(rough))
        cell_size = float(next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= rough))
    if not 0 < cell_size < np.inf:
        raise ValueError(f"the cell size must be above 0, not {cell_size}")
    columns, rows = np.minimum(np.ceil((high - low) / cell_size) + 1, 1e9)
    checked_count(int(rows * columns), "the number of cells", MAX_STATES, "raise --cell-size")
    down = 1.0 if frame.kind == "cells" else -1.0
    corner = (low + high) / 2 - cell_size * np.array([columns - 1, down * (rows - 1)]) / 2
    affine = np.array([[cell_size, 0, corner[0]], [0, down * cell_size, corner[1]]])
    return GridMap(np.ones((int(rows), int(columns)), bool), affine, frame)
