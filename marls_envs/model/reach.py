"""Which states an agent can have reached by each step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics


class Reach(NamedTuple):
    """`order[:counts[h]]` holds every state that can be occupied at step h or before."""

    order: np.ndarray
    counts: np.ndarray


def reach(dynamics: Dynamics, agent: int, starts: Sequence[int]) -> Reach:
    """A breadth-first search over the moves that any of the agent's steps allow."""
    distinct = np.unique(starts)
    order = np.zeros(dynamics.n_states, np.uint32)
    order[: len(distinct)] = distinct
    count = np.full(dynamics.which.shape[1], len(distinct), np.int64)
    matrices = np.unique(dynamics.which[agent])
    found = np.zeros(dynamics.n_states, np.bool_)
    found[distinct] = True
    _search(dynamics.rows.indptr, dynamics.rows.indices, matrices, dynamics.n_actions, found, order, count)
    return Reach(order[: count[-1]], count)


@kernel
def _search(
    indptr: np.ndarray, indices: np.ndarray, matrices: np.ndarray, n_actions: int, found: np.ndarray,
    order: np.ndarray, count: np.ndarray,
) -> None:  # fmt: skip
    done, total = 0, count[0]
    for step in range(1, len(count)):
        for at in range(done, count[step - 1]):
            for matrix in matrices:
                row = (matrix * len(found) + order[at]) * n_actions
                for entry in range(indptr[row], indptr[row + n_actions]):
                    if not found[indices[entry]]:
                        found[indices[entry]] = True
                        order[total] = indices[entry]
                        total += 1
        done, count[step] = count[step - 1], total
