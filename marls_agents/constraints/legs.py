"""Traffic where moves never slip. Agents fly each leg straight and at an even pace.

Two legs *clash* if they end in a conflict, come too near between the steps, or swap, even with a depot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.dp.neighbours import links, within
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.conflicts import conflicts_at, least_distance
from marls_envs.model.simulation import trajectories


class Path(NamedTuple):
    """The `states` (H,) that an agent passes."""

    agent: int
    states: np.ndarray


class _Geometry(NamedTuple):
    """What decides whether legs clash.

    xy: (S, 2).  least: (H,), the distance to keep on the leg from each step.
    nearby[first_nearby[s] : first_nearby[s + 1]]: the states from which a leg could clash with one from s.
    """

    xy: np.ndarray
    least: np.ndarray
    first_nearby: np.ndarray
    nearby: np.ndarray


class DeterministicTraffic:
    """A `Traffic` of `Path`s. Agents that start too near each other get a few steps to move apart.

    crowding: the mean number of states from which a leg could clash with a given one.
    """

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp
        moves, distance = links(mdp), least_distance(mdp)
        xy, least = np.zeros((mdp.n_states, 2)), np.full(mdp.horizon, distance)
        if distance:
            assert mdp.scene is not None
            xy = np.array(mdp.scene.place_xy, float, order="C")
            lengths = np.hypot(*np.subtract(*xy[np.array(moves.nonzero())]).T)
            nearby = within(mdp, (distance + 2 * lengths.max()) * (1 + 1e-6))
            if lengths.any() and conflicts_at(mdp, mdp.starts[None], mdp.starts[None]).any():
                least[: math.ceil(distance / np.median(lengths[lengths > 0]))] = 0.0
        else:
            nearby = sparse.csr_array(moves @ moves.T + moves.T)
        self._geometry = _Geometry(xy, least, nearby.indptr.astype(np.int64), nearby.indices.astype(np.int64))
        self.crowding = nearby.nnz / mdp.n_states

    def presence(self, agent: int, actions: np.ndarray) -> Path:
        start, rng = int(self._mdp.starts[agent]), np.random.default_rng(0)
        return Path(agent, trajectories(self._mdp.dynamics, agent, start, actions, 1, rng)[:, 0])

    def hazards(self, agent: int, others: Sequence[Path]) -> sparse.csr_array:
        mdp, geometry = self._mdp, self._geometry
        paths, depots = self._stacked(others)
        shared = np.where(depots == mdp.depots[agent], depots, -1)
        pairs = np.empty(mdp.n_actions * int(np.diff(geometry.first_nearby)[paths].sum()), np.int64)
        ahead = mdp.dynamics.rows.indices.reshape(-1, mdp.n_states, mdp.n_actions)
        indptr = _list_clashes(geometry, ahead, mdp.dynamics.which[agent], paths, shared, pairs)
        shape = mdp.horizon, mdp.n_states * mdp.n_actions
        hazards = sparse.csr_array((np.ones(indptr[-1]), pairs[: indptr[-1]], indptr), shape)
        hazards.sum_duplicates()
        return hazards

    def conflicts(self, team: Sequence[Path]) -> float:
        return float(self.clashes(team).sum() / 2)

    def clashes(self, team: Sequence[Path]) -> np.ndarray:
        """(N, N): for each two of `team`, the legs on which they clash."""
        return _count_clashes(self._geometry, *self._stacked(team))

    def clear_of(self, states: np.ndarray) -> np.ndarray:
        """The states in which an agent could wait while others stood in any of `states`."""
        near = within(self._mdp, least_distance(self._mdp))[np.unique(states)].indices
        return np.setdiff1d(np.arange(self._mdp.n_states), near)

    def _stacked(self, team: Sequence[Path]) -> tuple[np.ndarray, np.ndarray]:
        paths = np.array([path.states for path in team], np.int64).reshape(len(team), self._mdp.horizon)
        return paths, self._mdp.depots[[path.agent for path in team]]


@subkernel
def _clash(xy: np.ndarray, least: float, depot: int, state: int, to: int, other: int, other_to: int) -> bool:
    """Whether two legs clash. `depot` is the one that the agents share, or -1."""
    if state == other_to and to == other and state != to:
        return True
    if depot in (to, other_to):
        return False
    x, y = xy[to, 0] - xy[other_to, 0], xy[to, 1] - xy[other_to, 1]
    if to == other_to or x * x + y * y < least * least:
        return True
    dx, dy = xy[state, 0] - xy[other, 0] - x, xy[state, 1] - xy[other, 1] - y
    closing, squared = -(x * dx + y * dy), dx * dx + dy * dy
    if depot in (state, other) or not 0 < closing < squared:
        return False
    return x * x + y * y - closing * closing / squared < least * least


@kernel
def _list_clashes(
    geometry: _Geometry,
    ahead: np.ndarray,
    which: np.ndarray,
    paths: np.ndarray,
    shared: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """Fill `pairs` with each step's s * A + a that clash with one of `paths`, and return their indptr."""
    xy, least, first_nearby, nearby = geometry
    n_actions, indptr, count = ahead.shape[2], np.zeros(len(which) + 1, np.int64), 0
    for step in range(len(which) - 1):
        for other in range(len(paths)):
            here, there = paths[other, step], paths[other, step + 1]
            for state in nearby[first_nearby[here] : first_nearby[here + 1]]:
                for action in range(n_actions):
                    to = np.int64(ahead[which[step], state, action])
                    if _clash(xy, least[step], shared[other], state, to, here, there):
                        pairs[count], count = state * n_actions + action, count + 1
        indptr[step + 1] = count
    indptr[-1] = count
    return indptr


@kernel
def _count_clashes(geometry: _Geometry, paths: np.ndarray, depots: np.ndarray) -> np.ndarray:
    xy, least, counts = geometry.xy, geometry.least, np.zeros((len(paths), len(paths)), np.int64)
    for one in range(len(paths)):
        for other in range(one):
            own, theirs = paths[one], paths[other]
            shared = depots[one] if depots[one] == depots[other] else -1
            for step in range(len(own) - 1):
                if _clash(xy, least[step], shared, own[step], own[step + 1], theirs[step], theirs[step + 1]):
                    counts[one, other] += 1
            counts[other, one] = counts[one, other]
    return counts
