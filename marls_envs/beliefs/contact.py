"""Which agents can share what they know."""

from __future__ import annotations

import numpy as np

from marls_envs.common.kernels import kernel


def groups_of(cells: np.ndarray, columns: int, communication: float | None) -> np.ndarray:
    """(N, K): for agents in `cells` (N, K), the first agent that each can reach, if need be through others.

    communication: as in `HiddenBriefing`. Walls do not stop it.
    """
    if communication is None:
        return np.tile(np.arange(cells.shape[1]), (len(cells), 1))
    if communication == np.inf:
        return np.zeros_like(cells)
    return _components(*np.divmod(cells, columns), (min(communication, 1e10) + 1e-9) ** 2)


@kernel
def _components(rows: np.ndarray, columns: np.ndarray, square: float) -> np.ndarray:
    groups, stack = np.full(rows.shape, -1), np.empty(rows.shape[1], np.int64)
    for team in range(len(rows)):
        row, column, group = rows[team], columns[team], groups[team]
        for first in range(len(group)):
            if group[first] >= 0:
                continue
            group[first], stack[0], size = first, first, 1
            while size:
                size -= 1
                one = stack[size]
                for other in range(first + 1, len(group)):
                    gap = (row[one] - row[other]) ** 2 + (column[one] - column[other]) ** 2
                    if group[other] < 0 and gap <= square:
                        group[other], stack[size] = first, other
                        size += 1
    return groups
