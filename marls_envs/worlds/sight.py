"""What can be sensed from each cell of a grid."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel, subkernel
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.worlds.grid import WALL, GridWorld


def in_range(world: GridWorld, positions: np.ndarray, radius: float, walls_block: bool) -> sparse.csr_array:
    """(S, M): 1 where a (row, column) lies in the state's cell, or within `radius` cells of its centre."""
    most = len(positions) * min(np.pi * (min(radius, 1e9) + 1) ** 2, world.n_states)
    advice = f"lower {option('radius')} or raise {option('cell_size')}"
    check_memory(48 * most, f"sensing {len(positions):,} items", advice)
    indptr = np.zeros(len(positions) + 1, np.int64)
    states = np.empty(int(most) + 1, np.int32)
    positions = np.ascontiguousarray(np.clip(positions, -1e9, 1e9), dtype=float)
    _list_in_range(world.state_of, positions, min(radius, 1e10) + 1e-9, walls_block, indptr, states)
    parts = np.ones(indptr[-1]), states[: indptr[-1]], indptr.astype(np.int32 if most < 2**31 else np.int64)
    return sparse.csc_array(parts, shape=(world.n_states, len(positions))).tocsr()


def in_footprint(world: GridWorld, offsets: np.ndarray, walls_block: bool) -> sparse.csr_array:
    """(S, F): 1 where a cell of the floor is the state's plus one of the (row, column) offsets."""
    check_memory(80.0 * world.n_states * len(offsets), "the footprint", "make it smaller")
    cells, free = world.cells[:, None] + np.unique(offsets, axis=0), world.grid.free
    states, which = np.nonzero(((cells >= 0) & (cells < free.shape)).all(axis=-1))
    ends = tuple(cells[states, which].T)
    seen, kept = (np.cumsum(free).reshape(free.shape) - 1)[ends], free[ends]
    if walls_block:
        _keep_clear(world.state_of, world.cells[states], cells[states, which], kept)
    places = states[kept], seen[kept]
    return sparse.csr_array((np.ones(len(places[0])), places), shape=(world.n_states, len(world.floor)))


def without_hidden(
    view: sparse.csr_array, walls: GridMap, places: np.ndarray, items: np.ndarray
) -> sparse.csr_array:
    """`view` (S, M), less the pairs of plane points, (S, 2) and (M, 2), that have a wall between them."""
    states, seen = view.tocoo().coords
    kept = np.ones(len(seen), bool)
    _keep_clear(np.where(walls.free, 0, WALL), walls.cells(places)[states], walls.cells(items)[seen], kept)
    return sparse.csr_array((np.ones(kept.sum()), (states[kept], seen[kept])), shape=view.shape)


@subkernel
def _is_wall(state_of: np.ndarray, row: int, column: int) -> bool:
    return 0 <= row < state_of.shape[0] and 0 <= column < state_of.shape[1] and state_of[row, column] == WALL


@subkernel
def _clear(state_of: np.ndarray, row: int, column: int, end_row: int, end_column: int) -> bool:
    """Whether the line between two centres meets no wall before its end, which may hang on one.

    It may graze a corner, but not pass between two.
    """
    rows, columns = abs(end_row - row), abs(end_column - column)
    down, right = 1 if end_row > row else -1, 1 if end_column > column else -1
    lead = columns - rows  # positive when the next border crossed is a vertical one
    while row != end_row or column != end_column:
        if lead == 0 and _is_wall(state_of, row + down, column) and _is_wall(state_of, row, column + right):
            return False
        across, along = 1 if lead >= 0 else 0, 1 if lead <= 0 else 0
        column, row = column + right * across, row + down * along
        lead += 2 * (columns * along - rows * across)
        if _is_wall(state_of, row, column):
            return row == end_row and column == end_column
    return True


@kernel
def _keep_clear(state_of: np.ndarray, cells: np.ndarray, ends: np.ndarray, kept: np.ndarray) -> None:
    for pair in range(len(kept)):
        if kept[pair]:
            kept[pair] = _clear(state_of, cells[pair, 0], cells[pair, 1], ends[pair, 0], ends[pair, 1])


@kernel
def _list_in_range(
    state_of: np.ndarray,
    positions: np.ndarray,
    radius: float,
    walls_block: bool,
    indptr: np.ndarray,
    states: np.ndarray,
) -> None:
    count = 0
    for item in range(len(positions)):
        y, x = positions[item, 0], positions[item, 1]
        own_row, own_column = int(np.floor(y + 0.5)), int(np.floor(x + 0.5))
        span = int(radius) + 1
        for row in range(max(own_row - span, 0), min(own_row + span + 1, state_of.shape[0])):
            for column in range(max(own_column - span, 0), min(own_column + span + 1, state_of.shape[1])):
                own = row == own_row and column == own_column
                near = (own or (row - y) ** 2 + (column - x) ** 2 <= radius**2) and state_of[row, column] >= 0
                if near and (not walls_block or _clear(state_of, row, column, own_row, own_column)):
                    states[count] = state_of[row, column]
                    count += 1
        indptr[item + 1] = count
