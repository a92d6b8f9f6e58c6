"""Traffic where moves can slip. L counts the links: the pairs of states that are one move apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.conflicts import ConflictCounter
from marls_agents.dp import sweeps
from marls_envs import TeamMDP

# A chance that is dropped is lost for good, so the floor is this over the steps, of at least so many.
_DROPPED_CHANCE, _LEAST_STEPS = 1e-3, 30


class Flow(NamedTuple):
    """Where an agent that follows `actions` goes. `taken` (H, L) is its chance of taking each link."""

    agent: int
    actions: np.ndarray
    taken: sparse.csr_array


class StochasticTraffic:
    """A `Traffic` that follows each agent's chances of taking each link."""

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp
        self._counter = ConflictCounter(mdp)
        self._floor = _DROPPED_CHANCE / max(mdp.horizon, _LEAST_STEPS)
        self._from, self._to = (ends.astype(np.int64) for ends in self._counter.links.nonzero())
        count, reverse = len(self._to), self._counter.reverse
        self._into = sparse.csr_array((np.ones(count), (np.arange(count), self._to)), (count, mdp.n_states))
        self._out_of = sparse.csr_array(self._into.T)
        swaps = np.flatnonzero(reverse >= 0)
        self._back = sparse.csr_array((np.ones(len(swaps)), (swaps, reverse[swaps])), (count, count))
        self._near = self._counter.near.astype(float)
        self._outcomes = {int(index): self._by_link(index) for index in np.unique(mdp.dynamics.which)}
        self._causes = {index: sparse.csr_array(each.T) for index, each in self._outcomes.items()}

    def presence(self, agent: int, actions: np.ndarray) -> Flow:
        mdp = self._mdp
        start = mdp.starts[agent]
        where = sweeps.occupancy(mdp.dynamics, agent, [start], actions, mdp.n_actions, self._floor)
        indptr = np.minimum(where.indptr, where.indptr[-2]).astype(np.int64)  # the last action leads nowhere
        shape = mdp.horizon, mdp.n_states * mdp.n_actions
        pairs = sparse.csr_array((where.mass[: indptr[-1]], where.rows[: indptr[-1]], indptr), shape)
        return Flow(agent, actions, self._by_step(agent, pairs, self._outcomes))

    def hazards(self, agent: int, others: Sequence[Flow]) -> sparse.csr_array:
        depots = self._mdp.depots
        strangers = [each.taken for each in others if depots[each.agent] != depots[agent]]
        mates = [each.taken for each in others if depots[each.agent] == depots[agent]]
        by_link = self._link_conflicts(strangers, -1) + self._link_conflicts(mates, depots[agent])
        return self._by_step(agent, by_link, self._causes)

    def conflicts(self, team: Sequence[Flow]) -> float:
        return self._counter.expected(np.stack([each.actions for each in team]), self._floor)

    def _link_conflicts(self, flows: list[sparse.csr_array], depot: int) -> sparse.csr_array:
        """(H, L): the conflicts of taking each link with agents that share this `depot`, or -1 for none."""
        if not flows:
            return sparse.csr_array((self._mdp.horizon, len(self._to)))
        taken = sum(flows[1:], flows[0]).copy()
        taken.data *= self._to[taken.indices] != depot
        conflicts = taken @ self._into @ self._near @ self._out_of + taken @ self._back
        conflicts.data *= self._to[conflicts.indices] != depot
        return conflicts

    def _by_link(self, index: int) -> sparse.csr_array:
        """(S*A, L): one stored matrix, with links in place of successors."""
        moves, n_states = self._mdp.dynamics.stored(index).tocoo(), self._mdp.n_states
        keys = moves.coords[0].astype(np.int64) // self._mdp.n_actions * n_states + moves.coords[1]
        link = np.searchsorted(self._from * n_states + self._to, keys)
        return sparse.csr_array((moves.data, (moves.coords[0], link)), (moves.shape[0], len(self._to)))

    def _by_step(
        self, agent: int, table: sparse.csr_array, matrices: dict[int, sparse.csr_array]
    ) -> sparse.csr_array:
        """Each step's row of `table`, times the agent's matrix for that step."""
        which = self._mdp.dynamics.which[agent]
        if (which == which[0]).all():
            return table @ matrices[int(which[0])]
        parts = [
            sparse.diags_array(1.0 * (which == index)) @ table @ matrices[int(index)]
            for index in np.unique(which)
        ]
        return sparse.csr_array(sum(parts[1:], parts[0]))
