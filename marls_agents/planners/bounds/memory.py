"""One agent that remembers its last few states, and is paid only for what none of them saw.

A *node* is a state with such a memory, and an *edge* is a move from it. `fresh[e, m]` is the chance of
detecting m after move e, having missed it from every remembered state. The true chance of a first
detection is no greater, whatever else happened before, so this holds under slip and beside other agents.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.dp.sweeps import AgentTransitions
from marls_agents.planners.bounds.relaxed_problem import AgentKind
from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.stack import Rows

_FLOOR = 1e-4
"""Usage only steers the prices, so it may drop smaller chances."""

_DISTINCT_FROM = 0.75
"""With this mean chance of detection a second look gains little, so the memory holds distinct states."""

_CALL_SECONDS, _ENTRY_SECONDS = 5e-5, 2e-9
"""Estimates for the calls on behalf of one kind, and for one pass over an edge or an entry."""

_HASH_FACTOR = 6364136223846793005


class _NodeGraph(NamedTuple):
    """Node n is in `state[n]`, and its edges `first[n]:first[n + 1]` lead to the nodes `target`.

    Nodes are in the order of `step`, the earliest at which they occur. The first are the distinct starts,
    which remember nothing: `RelaxedProblem` has counted what they see.
    """

    state: np.ndarray
    step: np.ndarray
    first: np.ndarray
    target: np.ndarray


class _Stages(NamedTuple):
    """Step h has the first `counts[h]` nodes, and edge e into it pays `rewards[period[h], e]`."""

    counts: np.ndarray
    period: np.ndarray
    rewards: np.ndarray


@dataclass(frozen=True, eq=False)
class Memory:
    """The single-agent problem of one kind of agent, on the graph of its memories. fresh: (E, M)."""

    kind: AgentKind
    dynamics: Dynamics
    graph: _NodeGraph
    fresh: sparse.csr_array

    @classmethod
    def of(
        cls, kind: AgentKind, dynamics: Dynamics, depth: int, horizon: int, wanted: np.ndarray, most: int
    ) -> Memory | None:
        """For `depth` states and the `wanted` items (M,); None if that needs more than `most` numbers."""
        roots, widest = np.unique(kind.starts), int(np.diff(kind.moves.indptr).max())
        room = len(roots) + int(min(dynamics.n_states * float(widest) ** (depth - 1), most / 4))
        state, step = np.zeros((2, room + 1), np.int32)
        first, target = np.zeros(room + 1, np.uint32), np.empty(min(room * widest, most), np.uint32)
        held = np.empty((room + 1, depth), np.int32)
        state[: len(roots)], held[: len(roots)] = roots, -1
        distinct = bool(kind.least.data.sum() >= _DISTINCT_FROM * kind.most.nnz)
        slots = np.zeros(2 << room.bit_length(), np.uint32)
        graph = _NodeGraph(state, step, first, target)
        count = _explore(Rows.of(kind.moves), len(roots), horizon, distinct, slots, held, graph)
        if count < 0:
            return None
        n_edges = int(first[count])
        graph = _NodeGraph(*map(np.copy, (state[:count], step[:count], first[: count + 1], target[:n_edges])))

        room = min(n_edges * int(np.diff(kind.most.indptr).max()), most)
        out = Rows(np.zeros(n_edges + 1, np.int32), np.empty(room, np.int32), np.empty(room))
        missed = np.ones(len(wanted))
        size = _list_fresh(Rows.of(kind.most), Rows.of(kind.least), wanted, graph, held, missed, out)
        if size < 0:
            return None
        fresh = sparse.csr_array((out.data[:size], out.indices[:size], out.indptr), (n_edges, len(wanted)))
        return cls(kind, dynamics, graph, fresh)

    @property
    def size(self) -> int:
        """Its edges and entries."""
        return len(self.graph.target) + self.fresh.nnz

    @property
    def _plain(self) -> bool:
        """Whether the agent simply chooses an edge."""
        return bool(self.kind.deterministic and np.ptp(self.dynamics.which[self.kind.agent]) == 0)

    def effort(self, horizon: int, periods: int) -> float:
        """Estimated seconds for `best`, with pricing and `usage`."""
        edges = float(self.graph.first[self._counts(horizon)[:-1]].sum())
        if not self._plain:
            edges *= 2 + self.dynamics.matrix(self.kind.agent, 0).nnz / self.kind.moves.nnz
        pricing = periods * (self.fresh.nnz + 2 * len(self.graph.target))
        return _CALL_SECONDS + _ENTRY_SECONDS * (edges + pricing)

    def best(self, rewards: np.ndarray, period: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """What each of the agents can earn, where edge e into step h pays `rewards[period[h], e]`.

        It adds how often they take each edge to `flow`, of the same shape. They may reach their end early.
        If they can slip, they pay a price for missing it, and get back their risk times that.
        """
        kind, graph, period = self.kind, self.graph, period[: self.kind.steps]
        horizon = len(period)
        stages = _Stages(self._counts(horizon), period, rewards)
        states = graph.state[: stages.counts[-1]]
        values = np.empty((2, len(states)))
        if kind.priced_end < 0:
            values[(horizon - 1) % 2] = np.where(kind.home[states] > 0, -np.inf, 0.0)
        else:
            # Any price is valid. With this one, all of the risk is worth about half a step.
            price = float(rewards.max(initial=0.0)) / 2 * (1 / max(kind.risk, 1e-6) + horizon / 4)
            values[(horizon - 1) % 2] = price * (
                kind.risk + 1e-12 - np.where(states == kind.priced_end, 0, 1)
            )
        widest = max(self.dynamics.n_actions, int(np.diff(kind.moves.indptr).max()))
        policy = np.empty((horizon, len(states)), np.uint8 if widest < 255 else np.uint32)
        transitions = AgentTransitions.of(self.dynamics, self.kind.agent)
        transitions = transitions._replace(which=np.resize(transitions.which, horizon))
        _backward(transitions, self._plain, graph, stages, kind.home, kind.end, values, policy)

        roots = np.searchsorted(states[: stages.counts[0]], kind.starts)
        earned = values[0, roots]
        able = np.sort(roots[earned >= 0])  # there is no plan at all if an agent cannot get to its end
        _forward(transitions, self._plain, graph, period, policy, able, self.dynamics.n_states, flow)
        return np.maximum(earned, 0.0)

    def usage(self, flow: np.ndarray) -> np.ndarray:
        """(M,): flow @ fresh, for a flow (E,) that is mostly 0."""
        usage = np.zeros(self.fresh.shape[1])
        _add_rows(self.fresh.indptr, self.fresh.indices, self.fresh.data, flow, usage)
        return usage

    def loads(self, sizes: np.ndarray) -> np.ndarray:
        """(M,): the most that any action which can reveal an item reveals, if the items have these sizes."""
        by_edge = self.fresh @ sizes
        if not self.kind.deterministic:
            transitions = AgentTransitions.of(self.dynamics, self.kind.agent)
            transitions = transitions._replace(which=np.unique(transitions.which))
            expected = np.zeros(len(by_edge))
            _most_expected(transitions, self.graph, by_edge, np.empty(self.dynamics.n_states), expected)
            by_edge = expected
        loads = np.zeros(len(sizes))
        np.maximum.at(loads, self.fresh.indices, np.repeat(by_edge, np.diff(self.fresh.indptr)))
        return loads

    def _counts(self, horizon: int) -> np.ndarray:
        return np.searchsorted(self.graph.step, np.arange(horizon, dtype=np.int32), side="right")


# A breadth-first search from the first `count` nodes. Node n remembers the states `held[n]`, latest first,
# and `slots` is a hash table of those. It returns the number of nodes, or -1 if there is no room.
@kernel
def _explore(
    moves: Rows,
    count: int,
    horizon: int,
    distinct: bool,
    slots: np.ndarray,
    held: np.ndarray,
    out: _NodeGraph,
) -> int:
    indptr, successors, _ = moves
    state, step, first, target = out
    depth, mask = held.shape[1], len(slots) - 1
    node = edges = 0
    while node < count:
        for entry in range(indptr[state[node]], indptr[state[node] + 1]):
            if step[node] >= horizon - 1:
                break
            if count == len(state) or edges == len(target):
                return -1
            new, to = held[count], np.int64(successors[entry])
            new[:] = -1
            new[0], size = to, 1
            code = (to + 1) * _HASH_FACTOR
            for old in held[node]:
                if size < depth and old >= 0 and not (distinct and old == to):
                    new[size] = old
                    code = (code + old + 1) * _HASH_FACTOR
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
                slots[slot] = count
                state[count], step[count] = to, step[node] + 1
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
    most: Rows,
    least: Rows,
    wanted: np.ndarray,
    graph: _NodeGraph,
    held: np.ndarray,
    missed: np.ndarray,
    out: Rows,
) -> int:
    state, _, first, target = graph
    total = 0
    for node in range(len(state)):
        for old in held[node]:  # -1 is no state, and has an empty range
            for entry in range(least.indptr[max(old, 0)], least.indptr[old + 1]):
                missed[least.indices[entry]] *= 1 - least.data[entry]
        for edge in range(first[node], first[node + 1]):
            to = state[target[edge]]
            for entry in range(most.indptr[to], most.indptr[to + 1]):
                item = most.indices[entry]
                if missed[item] > 0 and wanted[item]:
                    if total == len(out.data):
                        return -1
                    out.indices[total], out.data[total] = item, missed[item] * most.data[entry]
                    total += 1
            out.indptr[edge + 1] = total
        for old in held[node]:
            for entry in range(least.indptr[max(old, 0)], least.indptr[old + 1]):
                missed[least.indices[entry]] = 1.0
    return total


# V[h, n] = max_a sum_s' P[h](s' | state[n], a) (R[edge to s'] + V[h + 1, its node]); V[h] is values[h % 2].
# The policy holds 1 + the action, or for a plain agent 1 + the edge's place; 0 stops at the end.
@kernel
def _backward(
    transitions: AgentTransitions,
    plain: bool,
    graph: _NodeGraph,
    stages: _Stages,
    home: np.ndarray,
    end: int,
    values: np.ndarray,
    policy: np.ndarray,
) -> None:
    indptr, successors, chances, which, n_actions = transitions
    state, _, first, target = graph
    counts, period, rewards = stages
    by_state = np.empty(len(home))
    for step in range(len(period) - 2, -1, -1):
        later, now = values[1 - step % 2], values[step % 2]
        pay, chosen = rewards[period[step + 1]], policy[step]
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


# flow[period[h], e] += how often agents that follow the policy from `roots` take edge e into step h
@kernel
def _forward(
    transitions: AgentTransitions,
    plain: bool,
    graph: _NodeGraph,
    period: np.ndarray,
    policy: np.ndarray,
    roots: np.ndarray,
    n_states: int,
    flow: np.ndarray,
) -> None:
    indptr, successors, chances, which, n_actions = transitions
    state, _, first, target = graph
    mass, listed = np.zeros((2, policy.shape[1])), np.empty((2, policy.shape[1]), np.int64)
    edge_to, count = np.empty(n_states, np.int64), 0
    for root in roots:
        if mass[0, root] == 0:
            listed[0, count] = root
            count += 1
        mass[0, root] += 1
    for step in range(len(period) - 1):
        now, later = mass[step % 2], mass[1 - step % 2]
        following, added = listed[1 - step % 2], 0
        for node in listed[step % 2, :count]:
            share, choice = now[node], np.int64(policy[step, node]) - 1
            now[node] = 0.0
            if share < _FLOOR or choice < 0:
                continue
            for edge in range(np.int64(first[node]), np.int64(first[node + 1])):
                edge_to[state[target[edge]]] = edge
            row = (which[step] * n_states + state[node]) * n_actions + (0 if plain else choice)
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
    transitions: AgentTransitions,
    graph: _NodeGraph,
    amounts: np.ndarray,
    by_state: np.ndarray,
    most: np.ndarray,
) -> None:
    indptr, successors, chances, matrices, n_actions = transitions
    state, _, first, target = graph
    for node in range(len(state)):
        if first[node] == first[node + 1]:
            continue
        for edge in range(first[node], first[node + 1]):
            by_state[state[target[edge]]] = amounts[edge]
        for matrix in matrices:
            first_row = (matrix * len(by_state) + state[node]) * n_actions
            best = 0.0
            for row in range(first_row, first_row + n_actions):
                q = 0.0
                for entry in range(indptr[row], indptr[row + 1]):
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
