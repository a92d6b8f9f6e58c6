"""The expected number of conflicts of a policy. `marls_envs.model.conflicts` says what a conflict is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.dp.neighbours import links, within
from marls_agents.dp.sweeps import NEGLIGIBLE
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.conflicts import least_distance
from marls_envs.model.stack import Rows


class _Adjacency(NamedTuple):
    """The pattern of a sparse (S, S) matrix with sorted rows."""

    indptr: np.ndarray
    indices: np.ndarray


class _Whereabouts(NamedTuple):
    """Agent i is in `states[i, n]` with the chance `masses[i, n]`, for each n below `counts[i]`."""

    counts: np.ndarray
    states: np.ndarray
    masses: np.ndarray

    @classmethod
    def at_start(cls, mdp: TeamMDP) -> _Whereabouts:
        shape = mdp.n_agents, mdp.n_states
        where = cls(np.ones(mdp.n_agents, np.int64), np.empty(shape, np.int64), np.empty(shape))
        where.states[:, 0], where.masses[:, 0] = mdp.starts, 1.0
        return where


class _Tally(NamedTuple):
    """A vector of `chances`, with room to list the entries that are not 0."""

    chances: np.ndarray
    listed: np.ndarray


class ConflictCounter:
    """Counts expected conflicts exactly. Agents move independently, so a pair's chance is a product.

    links: (S, S), the L pairs of states that are one move apart.  near: (S, S), those that are too near.
    reverse: (L,), the link that leads back; -1 if there is none, or if its states are too near anyway.
    """

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp
        self.links, self.near = links(mdp), within(mdp, least_distance(mdp))
        linked, near = (
            _Adjacency(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))
            for matrix in (self.links, self.near)
        )
        self.reverse = _reverse_links(linked, near)
        self._tables = linked, near, self.reverse

    def expected(self, actions: np.ndarray, floor: float = NEGLIGIBLE) -> float:
        """Over all pairs and steps, for `actions` (K, H, S). Chances below `floor` are dropped."""
        mdp, dynamics = self._mdp, self._mdp.dynamics
        team = np.argsort(mdp.depots, kind="stable"), mdp.depots, _Whereabouts.at_start(mdp)
        size = mdp.n_states + len(self.reverse)
        tallies = tuple(_Tally(np.zeros(size), np.empty(size, np.int64)) for _ in range(4))
        moves = dynamics.rows, dynamics.which, mdp.n_actions
        return _expected(*moves, self._tables, team, actions, floor, tallies)


@subkernel
def _find(matrix: _Adjacency, row: int, column: int) -> int:
    """The index of an entry, or -1."""
    low, high = matrix.indptr[row], matrix.indptr[row + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if matrix.indices[middle] < column else (low, middle)
    return low if low < matrix.indptr[row + 1] and matrix.indices[low] == column else -1


@kernel
def _reverse_links(linked: _Adjacency, near: _Adjacency) -> np.ndarray:
    reverse = np.full(len(linked.indices), -1)
    for state in range(len(linked.indptr) - 1):
        for link in range(linked.indptr[state], linked.indptr[state + 1]):
            if _find(near, state, linked.indices[link]) < 0:
                reverse[link] = _find(linked, linked.indices[link], state)
    return reverse


@subkernel
def _add(part: _Tally, size: int, to: _Tally, count: int) -> int:
    """Move the `size` entries of one tally into another that has `count`, and return how many it then has."""
    for at in range(size):
        index = part.listed[at]
        if to.chances[index] == 0 < part.chances[index]:
            to.listed[count], count = index, count + 1
        to.chances[index] += part.chances[index]
        part.chances[index] = 0.0
    return count


# sum_h sum_{i < j} sum_s d_i[h, s] (sum_{s' near s} d_j[h, s'] + sum_s' P_i(s' | s) flow_j[h, s' -> s]).
# `own` holds one agent's chances by state, and then by link. `mates` sums them over the earlier agents of its
# depot, and `others` over those of earlier depots.
@kernel
def _expected(
    moves: Rows,
    which: np.ndarray,
    n_actions: int,
    tables: tuple[_Adjacency, _Adjacency, np.ndarray],
    team: tuple[np.ndarray, np.ndarray, _Whereabouts],
    policy: np.ndarray,
    floor: float,
    tallies: tuple[_Tally, ...],
) -> float:
    linked, near, reverse = tables
    order, depots, (counts, states, masses) = team  # the agents are taken in the order of their depots
    (_, horizon, n_states), total = policy.shape, 0.0
    others, mates, own, (arriving, reached) = tallies
    for step in range(horizon):
        n_others = n_mates = 0
        for place in range(len(order)):
            agent, n_own, n_reached = order[place], 0, 0
            depot = depots[agent]
            for at in range(counts[agent]):
                state = states[agent, at]
                mass = own.chances[state] = masses[agent, at]
                own.listed[n_own], n_own = state, n_own + 1
                for entry in range(near.indptr[state], near.indptr[state + 1]):
                    other = np.int64(near.indices[entry])
                    mate = 0.0 if depot in (state, other) else mates.chances[other]
                    total += mass * (others.chances[other] + mate)
                if step == horizon - 1:
                    continue
                action = np.int64(policy[agent, step, state])
                row = (which[agent, step] * n_states + state) * n_actions + action
                for entry in range(moves.indptr[row], moves.indptr[row + 1]):
                    to, flow = np.int64(moves.indices[entry]), mass * moves.data[entry]
                    if flow > 0 and arriving[to] == 0:
                        reached[n_reached], n_reached = to, n_reached + 1
                    arriving[to] += flow
                    link = _find(linked, state, to)
                    if flow > 0 and reverse[link] >= 0:
                        back = n_states + reverse[link]
                        mate = 0.0 if depot in (state, to) else mates.chances[back]
                        total += flow * (others.chances[back] + mate)
                        own.chances[n_states + link] = flow
                        own.listed[n_own], n_own = n_states + link, n_own + 1
            n_mates = _add(own, n_own, mates, n_mates)
            if place + 1 == len(order) or depots[order[place + 1]] != depot:
                n_others, n_mates = _add(mates, n_mates, others, n_others), 0
            counts[agent] = 0
            for at in range(n_reached):
                to = reached[at]
                if arriving[to] >= floor:
                    states[agent, counts[agent]], masses[agent, counts[agent]] = to, arriving[to]
                    counts[agent] += 1
                arriving[to] = 0.0
        for at in range(n_others):
            others.chances[others.listed[at]] = 0.0
    return total
