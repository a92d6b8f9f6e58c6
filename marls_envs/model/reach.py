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
    (indptr, indices, _), steps = dynamics.rows, steps or dynamics.which.shape[1]
    firsts = np.unique(dynamics.which[agent]) * dynamics.n_states
    sources = np.unique(starts).astype(np.int64)
    order, moves = _search(indptr, indices, firsts, dynamics.n_actions, dynamics.n_states, sources, steps - 1)
    return Reach(order, np.searchsorted(moves[order], np.arange(steps), side="right"))


def moves_to(indptr: np.ndarray, neighbours: np.ndarray, sources: np.ndarray | Sequence[int]) -> np.ndarray:
    """int32 (S,): the fewest moves from each state to any of `sources`, or FAR, by breadth-first search.

    `neighbours[indptr[s] : indptr[s + 1]]` are the states one move before s. Given the states one move after
    s instead, it counts the moves from `sources`.
    """
    links = np.asarray(indptr, np.int64).view(np.uint64), np.asarray(neighbours, np.int32).view(np.uint32)
    return _search(*links, np.zeros(1, np.int64), 1, len(indptr) - 1, np.array(sources, np.int64), FAR)[1]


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
    firsts: np.ndarray,
    n_actions: int,
    n_states: int,
    sources: np.ndarray,
    most_moves: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The states in the order found, and the moves (S,) to each. State s has rows (first + s) * A onwards."""
    moves, order = np.full(n_states, FAR, np.int32), np.empty(n_states, np.uint32)
    done = count = 0
    for state in sources:
        if moves[state] == FAR:
            moves[state], order[count], count = 0, state, count + 1
    while done < count and moves[order[done]] < most_moves:
        state, done = order[done], done + 1
        for first in firsts:
            row = (first + state) * n_actions
            for entry in range(indptr[row], indptr[row + n_actions]):
                if moves[indices[entry]] == FAR:
                    moves[indices[entry]], order[count], count = moves[state] + 1, indices[entry], count + 1
    return order[:count], moves
