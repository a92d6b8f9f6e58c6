"""Traffic where moves never slip. Agents fly each leg straight and at an even pace.

This is stricter than a meeting: agents also keep their distance between steps, and never swap with a depot.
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
from marls_envs.model.conflicts import least_distance, meetings_at
from marls_envs.model.simulation import trajectories


class Path(NamedTuple):
    """states: (H,)."""

    agent: int
    states: np.ndarray


class SureTraffic:
    """Agents that start too near each other get a few steps, `grace`, to move apart."""

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp
        moves, least = links(mdp), least_distance(mdp)
        self._xy, self.grace = np.zeros((mdp.n_states, 2)), 0
        if least:
            assert mdp.scene is not None
            self._xy = np.array(mdp.scene.place_xy, float, order="C")
            lengths = np.hypot(*np.subtract(*self._xy[np.array(moves.nonzero())]).T)
            nearby = within(mdp, (least + 2 * lengths.max()) * (1 + 1e-6))
            if lengths.any() and meetings_at(mdp, mdp.starts[None], mdp.starts[None]).any():
                self.grace = math.ceil(least / np.median(lengths[lengths > 0])) + 1
        else:
            nearby = sparse.csr_array(moves @ moves.T + moves.T)
        self._nearby = nearby.indptr.astype(np.int64), nearby.indices.astype(np.int64)
        """For each state, those from which one move could clash with a move from it."""
        self.crowding = nearby.nnz / mdp.n_states
        self._least = least * (np.arange(mdp.horizon) >= self.grace - 1)

    def presence(self, agent: int, actions: np.ndarray) -> Path:
        mdp = self._mdp
        states = trajectories(
            mdp.dynamics, agent, int(mdp.starts[agent]), actions, 1, np.random.default_rng(0)
        )
        return Path(agent, states[:, 0])

    def hazards(self, agent: int, others: Sequence[Path]) -> sparse.csr_array:
        mdp, shape = self._mdp, (self._mdp.horizon, self._mdp.n_states * self._mdp.n_actions)
        paths, depots = self._stacked(others)
        indptr = np.zeros(mdp.horizon + 1, np.int64)
        pairs = np.empty(mdp.n_actions * int(np.diff(self._nearby[0])[paths].sum()), np.int64)
        moves = mdp.dynamics.rows.indices, mdp.dynamics.which[agent], mdp.n_actions
        _clashing(
            *moves, *self._nearby, self._xy, self._least, mdp.depots[agent], paths, depots, indptr, pairs
        )
        hazards = sparse.csr_array((np.ones(indptr[-1]), pairs[: indptr[-1]], indptr), shape)
        hazards.sum_duplicates()
        return hazards

    def meetings(self, team: Sequence[Path]) -> float:
        return float(self.clashes(team).sum() / 2)

    def clashes(self, team: Sequence[Path]) -> np.ndarray:
        """(N, N): for each two of `team`, the legs on which they clash."""
        counts = np.zeros((len(team), len(team)), np.int64)
        _count(self._xy, self._least, *self._stacked(team), counts)
        return counts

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
def _clashing(
    successors: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    first_nearby: np.ndarray,
    nearby: np.ndarray,
    xy: np.ndarray,
    least: np.ndarray,
    depot: int,
    paths: np.ndarray,
    depots: np.ndarray,
    indptr: np.ndarray,
    pairs: np.ndarray,
) -> None:
    count = 0
    for step in range(len(which) - 1):
        for other in range(len(paths)):
            here, there, shared = (
                paths[other, step],
                paths[other, step + 1],
                depot if depots[other] == depot else -1,
            )
            for state in nearby[first_nearby[here] : first_nearby[here + 1]]:
                for pair in range(state * n_actions, (state + 1) * n_actions):
                    to = np.int64(successors[which[step] * len(xy) * n_actions + pair])
                    if _clash(xy, least[step], shared, state, to, here, there):
                        pairs[count], count = pair, count + 1
        indptr[step + 1] = count
    indptr[-1] = count


@kernel
def _count(
    xy: np.ndarray, least: np.ndarray, paths: np.ndarray, depots: np.ndarray, counts: np.ndarray
) -> None:
    for one in range(len(paths)):
        for other in range(one):
            own, theirs, shared = (
                paths[one],
                paths[other],
                depots[one] if depots[one] == depots[other] else -1,
            )
            for step in range(len(own) - 1):
                counts[one, other] += _clash(
                    xy, least[step], shared, own[step], own[step + 1], theirs[step], theirs[step + 1]
                )
            counts[other, one] = counts[one, other]
