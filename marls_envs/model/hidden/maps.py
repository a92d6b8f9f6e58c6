"""Maps as bit flags for each cell, and moving on them.

A map has R rows and C columns, and a cell goes by its flat index, `row * C + column`. The truth and a belief
have the same flags. An unknown cell has none, so whatever reads a belief takes it for open floor.
"""

from __future__ import annotations

import numpy as np

from marls_envs.common.kernels import kernel, subkernel

WALL, NO_ROOM, NO_DOWN, NO_RIGHT, KNOWN, SEEN = (1 << bit for bit in range(6))
"""It blocks sight. No agent may be in it. The move between it and the cell below, or to the right, is closed.
Its other flags have been sensed. It is floor that has been seen, and pays no more."""

N_ACTIONS = 5
"""Stay, up, down, left and right."""
UNREACHABLE = 2**30


@subkernel
def _destination(flags: np.ndarray, columns: int, cell: int, action: int) -> int:
    ahead = cell
    if action == 1 and cell >= columns:
        ahead = cell - columns
    elif action == 2 and cell + columns < len(flags):
        ahead = cell + columns
    elif action == 3 and cell % columns > 0:
        ahead = cell - 1
    elif action == 4 and cell % columns < columns - 1:
        ahead = cell + 1
    closed = NO_DOWN if action <= 2 else NO_RIGHT
    return cell if flags[ahead] & NO_ROOM or flags[min(cell, ahead)] & closed else ahead


@kernel
def destinations(maps: np.ndarray, columns: int, cells: np.ndarray) -> np.ndarray:
    """(N, J, A): where each action leads from `cells` (N, J). A blocked move stays.

    maps: uint8 (N, 1 or J, R*C), one for each team or for each of its cells.
    """
    ahead = np.empty((*cells.shape, N_ACTIONS), np.int64)
    for team in range(len(cells)):
        for index in range(cells.shape[1]):
            flags = maps[team, min(index, maps.shape[1] - 1)]
            for action in range(N_ACTIONS):
                ahead[team, index, action] = _destination(flags, columns, cells[team, index], action)
    return ahead


def move_table(flags: np.ndarray) -> np.ndarray:
    """(R*C, A): where each action leads from every cell of one map, uint8 (R, C)."""
    return destinations(flags.reshape(1, 1, -1), flags.shape[1], np.arange(flags.size)[None])[0]


@kernel
def known_distances(maps: np.ndarray, columns: int, sources: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(N, K, J): the moves from `sources` (N, K) to `cells` (N, K, J) over known cells, or `UNREACHABLE`.

    maps: uint8 (N, 1 or K, R*C).
    """
    found = np.empty_like(cells)
    distance, queue = np.empty(maps.shape[2], np.int64), np.empty(maps.shape[2], np.int64)
    for team in range(len(sources)):
        for agent in range(sources.shape[1]):
            flags = maps[team, min(agent, maps.shape[1] - 1)]
            distance.fill(UNREACHABLE)
            queue[0], distance[sources[team, agent]], head, tail = sources[team, agent], 0, 0, 1
            while head < tail:
                for action in range(1, N_ACTIONS):
                    ahead = _destination(flags, columns, queue[head], action)
                    if distance[ahead] == UNREACHABLE and flags[ahead] & KNOWN:
                        queue[tail], distance[ahead] = ahead, distance[queue[head]] + 1
                        tail += 1
                head += 1
            for index in range(cells.shape[2]):
                found[team, agent, index] = distance[cells[team, agent, index]]
    return found
