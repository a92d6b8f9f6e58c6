"""Which states an agent can have reached by each step, and which items that leaves out of sight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.mdp import TeamMDP


class Reach(NamedTuple):
    """`order[:counts[h]]` holds every state that can be occupied at step h or before."""

    order: np.ndarray
    counts: np.ndarray


def reach(dynamics: Dynamics, agent: int, starts: Sequence[int], steps: int | None = None) -> Reach:
    """A breadth-first search over the moves that any of the agent's steps allow; by default for H steps."""
    distinct = np.unique(starts)
    order = np.zeros(dynamics.n_states, np.uint32)
    order[: len(distinct)] = distinct
    count = np.full(steps or dynamics.which.shape[1], len(distinct), np.int64)
    matrices = np.unique(dynamics.which[agent])
    found = np.zeros(dynamics.n_states, np.bool_)
    found[distinct] = True
    _search(dynamics.rows.indptr, dynamics.rows.indices, matrices, dynamics.n_actions, found, order, count)
    return Reach(order[: count[-1]], count)


def out_of_sight(mdp: TeamMDP, ever: bool = True) -> np.ndarray | None:
    """(M,): the items of some weight that no agent can sense, `ever` or else within the horizon.

    None if the reward has no sensors.
    """
    reward, items, weights = mdp.reward, mdp.reward.item_table(), mdp.reward.item_weights()
    if items is None or weights is None or not items.independent:
        return None
    hidden = np.atleast_1d((weights if reward.varies_by_step else weights[:1]).any(axis=0))
    for agents in mdp.alike_agents():
        reached = np.zeros(mdp.n_states)
        within = reach(mdp.dynamics, agents[0], mdp.starts[agents].tolist(), mdp.n_states if ever else None)
        reached[within.order] = 1
        levels = items.levels.matrix(int(items.first_row[agents[0]]), reward.n_rows, len(hidden))
        hidden &= np.repeat(reached, reward.n_choices) @ levels == 0
    return hidden


def weights_in_sight(mdp: TeamMDP) -> np.ndarray | None:
    """`reward.item_weights()`, but 0 for what is ever `out_of_sight`, which does not count as missed."""
    weights, hidden = mdp.reward.item_weights(), out_of_sight(mdp)
    if weights is None or hidden is None or not hidden.any():
        return weights
    return np.broadcast_to((weights if mdp.reward.varies_by_step else weights[0]) * ~hidden, weights.shape)


@kernel
def _search(
    indptr: np.ndarray,
    indices: np.ndarray,
    matrices: np.ndarray,
    n_actions: int,
    found: np.ndarray,
    order: np.ndarray,
    count: np.ndarray,
) -> None:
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
