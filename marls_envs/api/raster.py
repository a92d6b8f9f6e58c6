"""A problem's places and items on square cells, which is how an observation shows them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from marls_envs.model.mdp import TeamMDP


class SceneRaster(NamedTuple):
    """A map's own grid; off a grid, about one cell for each place. Without coordinates it is empty.

    free: (rows, columns), true where an agent can be.
    cells: (S, 2), each state's row and column. An agent that has yet to choose a site is in the middle.
    positions: (S, 2), the same unrounded, with the longer side running from -1 to 1.
    places: (S,), the index of each state's cell on a grid, and otherwise of the state.
    item_cells: (M,), flat. An item beyond the edge is on the edge.
    ahead: (S, A, 2), off a grid: where each action leads, in units of the longest move.
    """

    free: np.ndarray
    cells: np.ndarray
    positions: np.ndarray
    places: np.ndarray
    item_cells: np.ndarray
    ahead: np.ndarray
    cell_size: float = 1.0

    @classmethod
    def of(cls, mdp: TeamMDP) -> SceneRaster:
        scene, places = mdp.scene, np.arange(mdp.n_states)
        nowhere, ahead = np.zeros((0, 2), np.int64), np.zeros((mdp.n_states, 0, 2))
        if scene is None or scene.place_xy is None:
            return cls(np.zeros((0, 0), bool), nowhere, nowhere, places, nowhere[:, 0], ahead)
        item_xy = nowhere if scene.item_xy is None else scene.item_xy
        if scene.grid is not None and scene.cells is not None:
            shape, size = np.array(scene.grid.free.shape), scene.grid.cell_size
            spots, items = scene.cells, scene.grid.positions(item_xy)
            states, places = spots, np.ravel_multi_index(tuple(spots.T), tuple(shape))
        else:
            low, high = scene.place_xy.min(axis=0), scene.place_xy.max(axis=0)
            size = float((high - low).max()) / max(math.ceil(len(scene.place_xy) ** 0.5) - 1, 1) or 1.0
            corner = np.array([low[0], high[1]])  # row 0 is at the top
            spots, items = (((xy - corner) * [1, -1] / size)[:, ::-1] for xy in (scene.place_xy, item_xy))
            shape = _nearest(spots).max(axis=0) + 1
            states = (shape[None] - 1) / 2 if scene.one_shot else spots
            ahead = spots[np.arange(mdp.n_actions)[None] if scene.one_shot else _destinations(mdp)]
            ahead = ahead - states[:, None]
            ahead /= abs(ahead).max() or 1.0
        free = np.zeros(shape, bool)
        free[tuple(_nearest(spots).T)] = True
        item_cells = np.ravel_multi_index(tuple(_nearest(items).T), tuple(shape), mode="clip")
        positions = ((2 * states - shape + 1) / max(shape.max() - 1, 1)).clip(-1, 1)
        return cls(free, _nearest(states), positions, places, item_cells, ahead, size)


def _nearest(positions: np.ndarray) -> np.ndarray:
    return np.floor(np.clip(positions, -1e9, 1e9) + 0.5).astype(np.int64)


def _destinations(mdp: TeamMDP) -> np.ndarray:
    """(S, A): the likeliest other state that each action leads to, or where there is none, its own."""
    moves = mdp.dynamics.matrix(0, 0)
    row = np.repeat(np.arange(moves.shape[0]), np.diff(moves.indptr))
    order = np.lexsort((moves.data * (moves.indices != row // mdp.n_actions), row))
    return moves.indices[order[moves.indptr[1:] - 1]].reshape(mdp.n_states, mdp.n_actions)
