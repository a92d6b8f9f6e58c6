"""Where an agent can get to: by each step, in how many moves, and whether to its end in time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.mdp import TeamMDP

FAR = 2**30
"""The number of moves to a state that cannot be reached."""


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


def moves_to(indptr: np.ndarray, neighbours: np.ndarray, sources: np.ndarray | Sequence[int]) -> np.ndarray:
    """int32 (S,): the fewest moves from each state to any of `sources`, or FAR, by breadth-first search.

    `neighbours[indptr[s] : indptr[s + 1]]` are the states one move before s. Given the states one move after
    s instead, it counts the moves from `sources`.
    """
    return _breadth_first(
        np.asarray(indptr, np.int64), np.asarray(neighbours, np.int32), np.array(sources, np.int64)
    )


class MissChances(NamedTuple):
    """The least chances that an agent misses its end, from one step on.

    by_action: (A, S), if it takes that action first.  least: (S,), if it takes the safest.
    moves: (A * S, S), the step's transitions. Actions come first, since NumPy is slow to reduce a short
        last axis.
    """

    step: int
    by_action: np.ndarray
    least: np.ndarray
    moves: sparse.csr_array


def away_from_end(mdp: TeamMDP, agent: int) -> np.ndarray:
    """(S,): the chance of missing the end at the agent's last step, which is 0 there and 1 elsewhere."""
    assert mdp.rules.ends is not None
    return (np.arange(mdp.n_states) != mdp.rules.ends[agent]).astype(float)


def miss_chances(mdp: TeamMDP, agent: int, choices: np.ndarray | None = None) -> Iterator[MissChances]:
    """Backward induction, m[h] = min over a of P[h, a] m[h + 1], from the agent's last move to its first.

    choices: (transition matrices, S, A) marks the actions to choose among. The others get infinity.
    """
    shape = mdp.n_actions, mdp.n_states
    actions_first = np.arange(mdp.n_states * mdp.n_actions).reshape(mdp.n_states, -1).T.ravel()
    least, index = away_from_end(mdp, agent), None
    for step in reversed(range(mdp.last_steps[agent])):
        if mdp.dynamics.which[agent, step] != index:
            index = mdp.dynamics.which[agent, step]
            moves = mdp.dynamics.stored(index)[actions_first]
            barred = 0.0 if choices is None else np.where(choices[index].T.copy(), 0.0, np.inf)
        by_action = (moves @ least).reshape(shape) + barred
        least = by_action.min(axis=0)
        yield MissChances(step, by_action, least, moves)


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


@kernel
def _breadth_first(indptr: np.ndarray, neighbours: np.ndarray, sources: np.ndarray) -> np.ndarray:
    moves = np.full(len(indptr) - 1, FAR, np.int32)
    queue = np.empty(len(moves), np.int32)
    done = count = 0
    for state in sources:
        if moves[state] == FAR:
            moves[state], queue[count] = 0, state
            count += 1
    while done < count:
        state = queue[done]
        done += 1
        for other in neighbours[indptr[state] : indptr[state + 1]]:
            if moves[other] == FAR:
                moves[other], queue[count] = moves[state] + 1, other
                count += 1
    return moves
