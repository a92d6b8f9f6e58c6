"""One agent that remembers its last few states, and is paid only for what none of them saw.

A *node* is a state with such a memory, and an *edge* is a move from it. `fresh[e, m]` is the chance of
detecting m after move e, having missed it from every remembered state. The true chance of a first
detection is no greater, whatever else happened before, so this holds under slip and beside other agents.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marls_agents.planners.bounds.relaxed_problem import AgentGroup, AgentKind
from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.stack import Rows

_FLOOR = 1e-4
"""Usage only steers the prices, so it may drop smaller chances."""

_KEEN = 0.75
"""A sensor this sure gains little by a second look, so its memory is better spent on distinct states."""


@dataclass(frozen=True, eq=False)
class Memory:
    """Node n is in `state[n]`, and its edges `first[n]:first[n + 1]` lead to the nodes `target`.

    Nodes are in the order of `step`, the earliest at which they occur. The first are the distinct starts,
    which remember nothing: `Mission` has counted what they see.
    """

    kind: AgentKind
    dynamics: Dynamics
    state: np.ndarray
    step: np.ndarray
    first: np.ndarray
    target: np.ndarray
    fresh: sparse.csr_array

    @classmethod
    def of(
        cls, kind: AgentKind, dynamics: Dynamics, depth: int, horizon: int, wanted: np.ndarray, most: int
    ) -> Memory | None:
        """For `depth` states and the `wanted` items (M,); None if that needs more than `most` numbers."""
        moves, roots, n_items = Rows.of(kind.moves), np.unique(kind.starts), len(wanted)
        widest = int(np.diff(kind.moves.indptr).max())
        room = len(roots) + int(min(dynamics.n_states * float(widest) ** (depth - 1), most / 4))
        held, (state, step) = np.empty((room + 1, depth), np.int32), np.empty((2, room + 1), np.int32)
        state[: len(roots)], step[: len(roots)], held[: len(roots)] = roots, 0, -1
        first, target = np.zeros(room + 1, np.uint32), np.empty(min(room * widest, most), np.uint32)
        distinct = bool(kind.least.data.sum() >= _KEEN * kind.most.nnz)
        slots = np.zeros(2 << room.bit_length(), np.uint32)
        count = _explore(*moves[:2], len(roots), horizon, distinct, slots, state, step, held, first, target)
        if count < 0:
            return None
        first, target = first[: count + 1].copy(), target[: first[count]].copy()
        entries = min(len(target) * int(np.diff(kind.most.indptr).max()), most)
        fresh = np.zeros(len(target) + 1, np.int32), np.empty(entries, np.int32), np.empty(entries)
        views = *Rows.of(kind.most), *Rows.of(kind.least)
        if (entries := _list_fresh(*views, wanted, state, held, first, target, np.ones(n_items), *fresh)) < 0:
            return None
        matrix = sparse.csr_array((fresh[2][:entries], fresh[1][:entries], fresh[0]), (len(target), n_items))
        return cls(kind, dynamics, state[:count].copy(), step[:count].copy(), first, target, matrix)

    @property
    def plain(self) -> bool:
        """Whether the agent simply chooses an edge."""
        return self.kind.sure and np.ptp(self.dynamics.which[self.kind.agent]) == 0

    def effort(self, horizon: int, periods: int) -> float:
        """Estimated seconds for `best` for every party, with pricing and `usage`."""
        edges = float(self.first[self._counts(horizon)[:-1]].sum())
        outcomes = self.dynamics.matrix(self.kind.agent, 0).nnz / self.kind.moves.nnz
        sweep = edges * (2e-9 if self.plain else 4e-9 + 2e-9 * outcomes)
        return len(self.kind.parties) * (5e-5 + sweep) + periods * 2e-9 * (
            self.fresh.nnz + 2 * len(self.target)
        )

    def best(
        self, party: AgentGroup, rewards: np.ndarray, period: np.ndarray, flow: np.ndarray, risk: float
    ) -> np.ndarray:
        """What each of the party can earn, where edge e into step h pays `rewards[period[h], e]`.

        It adds how often they take each edge to `flow`, of the same shape. They may reach their end early.
        If they can slip, they pay a price for missing it, and get back `risk` times that.
        """
        period = period[: self.kind.steps]
        counts, dynamics = self._counts(len(period)), self.dynamics
        roots = np.searchsorted(self.state[: counts[0]], party.starts)
        widest = max(dynamics.n_actions, int(np.diff(self.kind.moves.indptr).max()))
        policy = np.empty((len(period), counts[-1]), np.uint8 if widest < 255 else np.uint32)
        values = np.empty((2, counts[-1]))
        values[(len(period) - 1) % 2] = np.where(party.home[self.state[: counts[-1]]] > 0, -np.inf, 0.0)
        if self.kind.aim >= 0:
            price = 0.5 * float(rewards.max(initial=0.0)) * (1 / max(risk, 1e-6) + len(period) / 4)
            values[(len(period) - 1) % 2] = price * (
                risk + 1e-12 - (self.state[: counts[-1]] != self.kind.aim)
            )
        which = np.resize(dynamics.which[self.kind.agent], len(period))
        model = (
            *dynamics.rows,
            which,
            dynamics.n_actions,
            self.plain,
            self.state,
            self.first,
            self.target,
            period,
        )
        by_state = np.empty(dynamics.n_states)
        _backward(*model, counts, party.home, party.end, rewards, by_state, values, policy)
        earned = values[0, roots]
        able = roots[earned >= 0]  # there is no plan at all if an agent cannot get to its end
        mass, listed = np.zeros((2, counts[-1])), np.empty((2, counts[-1]), np.int64)
        present = np.unique(able)
        mass[0], listed[0, : len(present)] = np.bincount(able, minlength=counts[-1]), present
        _forward(*model, policy, len(present), np.empty(dynamics.n_states, np.int64), mass, listed, flow)
        return np.maximum(earned, 0.0)

    def usage(self, flow: np.ndarray) -> np.ndarray:
        """(M,): flow @ fresh, for a flow (E,) that is mostly 0."""
        usage = np.zeros(self.fresh.shape[1])
        _add_rows(self.fresh.indptr, self.fresh.indices, self.fresh.data, flow, usage)
        return usage

    def loads(self, sizes: np.ndarray) -> np.ndarray:
        """(M,): the most that any action which can reveal an item reveals, if the items have these sizes."""
        by_edge = self.fresh @ sizes
        if not self.kind.sure:
            expected, by_state = np.zeros(len(by_edge)), np.empty(self.dynamics.n_states)
            for index in np.unique(self.dynamics.which[self.kind.agent]):
                model = (
                    *self.dynamics.rows,
                    index,
                    self.dynamics.n_actions,
                    self.state,
                    self.first,
                    self.target,
                )
                _most_expected(*model, by_edge, by_state, expected)
            by_edge = expected
        loads = np.zeros(len(sizes))
        np.maximum.at(loads, self.fresh.indices, np.repeat(by_edge, np.diff(self.fresh.indptr)))
        return loads

    def _counts(self, horizon: int) -> np.ndarray:
        return np.searchsorted(self.step, np.arange(horizon, dtype=np.int32), side="right")


# A breadth-first search over (state, memory). It returns the number of nodes, or -1 if there is no room.
@kernel
def _explore(
    indptr: np.ndarray,
    successors: np.ndarray,
    count: int,
    horizon: int,
    distinct: bool,
    slots: np.ndarray,
    state: np.ndarray,
    step: np.ndarray,
    held: np.ndarray,
    first: np.ndarray,
    target: np.ndarray,
) -> int:
    depth, mask, node, edges = held.shape[1], len(slots) - 1, 0, 0
    while node < count:
        for entry in range(indptr[state[node]], indptr[state[node] + (step[node] < horizon - 1)]):
            if count == len(state) or edges == len(target):
                return -1
            new, to, size = held[count], np.int64(successors[entry]), 1
            new[:] = -1
            new[0], code = to, (to + 1) * 6364136223846793005
            for old in held[node]:
                if size < depth and old >= 0 and not (distinct and old == to):
                    new[size], code = old, (code + old + 1) * 6364136223846793005
                    size += 1
            slot = (code >> 32) & mask
            while slots[slot]:
                equal = True
                for at in range(depth):
                    equal &= held[slots[slot], at] == new[at]
                if equal:
                    break
                slot = (slot + 1) & mask
            if not slots[slot]:
                slots[slot], state[count], step[count] = count, to, step[node] + 1
                count += 1
            target[edges] = slots[slot]
            edges += 1
        node += 1
        if node == len(first):
            return -1
        first[node] = edges
    return count


# fresh[e, m] = most[the state after e, m] prod_{remembered s} (1 - least[s, m]); -1 if there is no room
@kernel
def _list_fresh(
    views: np.ndarray,
    items: np.ndarray,
    most: np.ndarray,
    sure_views: np.ndarray,
    sure_items: np.ndarray,
    least: np.ndarray,
    wanted: np.ndarray,
    state: np.ndarray,
    held: np.ndarray,
    first: np.ndarray,
    target: np.ndarray,
    missed: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> int:
    total = 0
    for node in range(len(first) - 1):
        for old in held[node]:
            for entry in range(sure_views[max(old, 0)], sure_views[old + 1]):
                missed[sure_items[entry]] *= 1 - least[entry]
        for edge in range(first[node], first[node + 1]):
            for entry in range(views[state[target[edge]]], views[state[target[edge]] + 1]):
                if missed[items[entry]] > 0 and wanted[items[entry]]:
                    if total == len(data):
                        return -1
                    indices[total], data[total] = items[entry], missed[items[entry]] * most[entry]
                    total += 1
            indptr[edge + 1] = total
        for old in held[node]:
            for entry in range(sure_views[max(old, 0)], sure_views[old + 1]):
                missed[sure_items[entry]] = 1.0
    return total


# V[h, n] = max_a sum_s' P[h](s' | state[n], a) (R[edge to s'] + V[h + 1, its node]); V[h] is values[h % 2].
# The policy holds 1 + the action, or for a plain agent 1 + the edge's place; 0 stops at the end.
@kernel
def _backward(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    plain: bool,
    state: np.ndarray,
    first: np.ndarray,
    target: np.ndarray,
    period: np.ndarray,
    counts: np.ndarray,
    home: np.ndarray,
    end: int,
    rewards: np.ndarray,
    by_state: np.ndarray,
    values: np.ndarray,
    policy: np.ndarray,
) -> None:
    for step in range(len(period) - 2, -1, -1):
        later, now, pay, chosen = (
            values[1 - step % 2],
            values[step % 2],
            rewards[period[step + 1]],
            policy[step],
        )
        for node in range(np.uint64(counts[step])):
            here, best, choice = np.uint32(state[node]), -np.inf, 0
            if end >= 0 and home[here] >= len(period) - step:
                now[node] = best
                continue
            low, high = first[node], first[node + np.uint64(1)]
            if plain:
                for edge in range(low, high):
                    q = pay[edge] + later[target[edge]]
                    choice = int(np.int64(edge - low)) + 1 if q > best else choice
                    best = q if q > best else best
            else:
                for edge in range(low, high):
                    by_state[np.uint32(state[target[edge]])] = pay[edge] + later[target[edge]]
                row = (which[step] * len(by_state) + here) * n_actions
                for action in range(n_actions):
                    q = 0.0
                    for entry in range(indptr[np.uint64(row + action)], indptr[np.uint64(row + action + 1)]):
                        q += chances[entry] * by_state[successors[entry]]
                    choice = action + 1 if q > best else choice
                    best = q if q > best else best
            if here == end and best < 0:
                best, choice = 0.0, 0
            now[node], chosen[node] = best, choice


@kernel
def _forward(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    plain: bool,
    state: np.ndarray,
    first: np.ndarray,
    target: np.ndarray,
    period: np.ndarray,
    policy: np.ndarray,
    count: int,
    edge_to: np.ndarray,
    mass: np.ndarray,
    listed: np.ndarray,
    flow: np.ndarray,
) -> None:
    for step in range(len(period) - 1):
        now, later, following, added = mass[step % 2], mass[1 - step % 2], listed[1 - step % 2], 0
        for node in listed[step % 2, :count]:
            share, choice = now[node], np.int64(policy[step, node]) - 1
            now[node] = 0.0
            if share < _FLOOR or choice < 0:
                continue
            for edge in range(np.int64(first[node]), np.int64(first[node + 1])):
                edge_to[state[target[edge]]] = edge
            row = (which[step] * len(edge_to) + state[node]) * n_actions + (0 if plain else choice)
            for entry in range(indptr[row], indptr[row + 1]):  # a plain agent has one
                edge = int(first[node] + choice) if plain else edge_to[successors[entry]]
                if later[target[edge]] == 0:
                    following[added] = target[edge]
                    added += 1
                moved = max(share * chances[entry], 1e-300)
                later[target[edge]] += moved
                flow[period[step + 1], edge] += moved
        count = added


# most[e] = max(most[e], max_a sum_s' P(s' | s, a) amounts[edge to s']), for each edge e of a node in s
@kernel
def _most_expected(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    matrix: int,
    n_actions: int,
    state: np.ndarray,
    first: np.ndarray,
    target: np.ndarray,
    amounts: np.ndarray,
    by_state: np.ndarray,
    most: np.ndarray,
) -> None:
    for node in range(len(state)):
        for edge in range(first[node], first[node + 1]):
            by_state[state[target[edge]]] = amounts[edge]
        row, best = (matrix * len(by_state) + state[node]) * n_actions, 0.0
        for action in range(n_actions if first[node] < first[node + 1] else 0):
            q = 0.0
            for entry in range(indptr[row + action], indptr[row + action + 1]):
                q += chances[entry] * by_state[successors[entry]]
            best = max(best, q)
        for edge in range(first[node], first[node + 1]):
            most[edge] = max(most[edge], best)


@kernel
def _add_rows(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, shares: np.ndarray, total: np.ndarray
) -> None:
    for row in range(len(shares)):
        if shares[row] > 0:
            for entry in range(indptr[row], indptr[row + 1]):
                total[indices[entry]] += shares[row] * data[entry]
