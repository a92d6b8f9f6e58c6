"""Sight on a map of flags, true or believed, by the rule of `worlds.sight`."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.model.hidden.maps import KNOWN, WALL


class Stencil(NamedTuple):
    """The V cells that an agent may see, relative to its own, and the cells that can hide each.

    offsets: (V, 2) rows and columns, nearest first. Agent k's range takes in the first `counts[k]`.
    gates: (G, 2) flat offsets. Offset v is hidden if both cells of one of `gates[first[v] : first[v + 1]]`
        are walls. They are the two sides of a corner that the line of sight passes, or one cell twice.
    """

    offsets: np.ndarray
    counts: np.ndarray
    first: np.ndarray
    gates: np.ndarray

    def table(self, flags: np.ndarray, agent: int, cells: np.ndarray | None = None) -> np.ndarray:
        """int32 (J, V): the floor that `agent` sees from `cells` (J,), or from all, of one map (R, C).

        An offset that is hidden, out of range, off the map or a wall has -1.
        """
        origins = np.arange(flags.size)[None] if cells is None else np.array(cells, np.int64)[None]
        counts, nobody = np.full(origins.shape, self.counts[agent]), np.zeros((1, 0, 0), np.uint8)
        return cast_rays(self, flags.reshape(1, -1), flags.shape[1], origins, counts, nobody)[0]


@lru_cache(maxsize=4)
def stencil_of(radii: tuple[float, ...], shape: tuple[int, int], walls_block: bool) -> Stencil:
    """For agents with these ranges in cells, on a map of this shape."""
    limits = (np.minimum(radii, 1e10) + 1e-9) ** 2
    rows, columns = (min(int(max(radii) + 1e-9), side - 1) for side in shape)
    each = 64.0 + (32 * (rows + columns) if walls_block else 0)
    advice = f"lower {option('radius')} or raise {option('cell_size')}"
    check_memory(each * (2 * rows + 1) * (2 * columns + 1), "the lines of sight", advice)
    offsets = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1).T
    squares = (offsets**2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    counts = np.searchsorted(squares[order], limits, side="right")
    offsets = np.ascontiguousarray(offsets[order[: counts.max()]])
    if not walls_block:
        return Stencil(offsets, counts, np.zeros(len(offsets) + 1, np.int64), np.zeros((0, 2), np.int64))
    return Stencil(offsets, counts, *_gates(offsets, shape[1]))


@kernel
def _gates(offsets: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    first, gates = np.zeros(len(offsets) + 1, np.int64), np.empty((np.abs(offsets).sum(), 2), np.int64)
    count = 0
    for index in range(len(offsets)):
        rows, columns = abs(offsets[index, 0]), abs(offsets[index, 1])
        down, right = width * np.sign(offsets[index, 0]), np.sign(offsets[index, 1])
        cell, lead, left = 0, columns - rows, rows + columns  # `lead` > 0: a vertical border comes next
        while left:
            if lead == 0:
                gates[count, 0], gates[count, 1] = cell + down, cell + right
                count += 1
            across, along = 1 if lead >= 0 else 0, 1 if lead <= 0 else 0
            cell, left = cell + right * across + down * along, left - across - along
            lead += 2 * (columns * along - rows * across)
            if left:
                gates[count, 0] = gates[count, 1] = cell
                count += 1
        first[index + 1] = count
    return first, gates[:count]


@kernel
def cast_rays(
    stencil: Stencil, maps: np.ndarray, columns: int, cells: np.ndarray, counts: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """int32 (N, K, V): the floor in sight of `cells` (N, K) on `maps` (N, R*C), or -1.

    counts: (N, K), the offsets that each agent tries.
    known: (N, 0, 1 or K, R*C) beliefs. Every cell that is read is copied to them, so that the result depends
        on nothing that they lack.
    """
    offsets, _, first, gates = stencil
    rows, n_beliefs = maps.shape[1] // columns, known.shape[1]
    visible = np.full((*cells.shape, len(offsets)), -1, np.int32)
    unkept = np.zeros(maps.shape[1], np.uint8)
    for team in range(len(cells)):
        flags = maps[team]
        for agent in range(cells.shape[1]):
            belief = known[team, min(agent, n_beliefs - 1)] if n_beliefs else unkept
            cell = cells[team, agent]
            row, column = divmod(cell, columns)
            for index in range(counts[team, agent]):
                down, across = offsets[index, 0], offsets[index, 1]
                if not (0 <= row + down < rows and 0 <= column + across < columns):
                    continue
                for gate in range(np.uint64(first[index]), np.uint64(first[index + 1])):
                    one, other = np.uint64(cell + gates[gate, 0]), np.uint64(cell + gates[gate, 1])
                    belief[one] |= flags[one] | KNOWN
                    belief[other] |= flags[other] | KNOWN
                    if flags[one] & flags[other] & WALL:
                        break
                else:
                    end = np.uint64(cell + down * columns + across)
                    belief[end] |= flags[end] | KNOWN
                    if not flags[end] & WALL:
                        visible[team, agent, index] = end
    return visible
