"""How well a policy keeps the rules, exactly. `marls_envs.model.conflicts` says what a meeting is."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.chance_constrained import home_chance
from marls_agents.dp.neighbours import links, within
from marls_agents.dp.sweeps import NEGLIGIBLE
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.conflicts import least_distance
from marls_envs.model.stack import Rows


class Compliance(NamedTuple):
    """home_chance: (K,), of being at the end in time; None without ends.  meetings: expected, in all.

    kept: no agent runs more than the risk, and if agents must keep apart and cannot slip, none meet.
    """

    home_chance: np.ndarray | None
    meetings: float
    kept: bool


def compliance(mdp: TeamMDP, actions: np.ndarray) -> Compliance:
    """For the table `actions` (K, H, S), in the kernels' type."""
    rules, chances = mdp.rules, None
    meetings = Meetings(_frozen(mdp)).expected(actions) if mdp.n_agents > 1 else 0.0
    kept = not (meetings and rules.separation is not None and mdp.dynamics.deterministic)
    if rules.ends is not None:
        chances = np.array([home_chance(mdp, agent, table) for agent, table in enumerate(actions)])
        kept &= bool(chances.min() >= 1 - rules.risk - 1e-9)
    return Compliance(chances, meetings, kept)


def _frozen(mdp: TeamMDP) -> TeamMDP:
    """An agent stays where it is from its deadline on, whatever its table says."""
    if mdp.rules.deadlines is None:
        return mdp
    dynamics, count = mdp.dynamics, int(mdp.dynamics.which.max()) + 1
    stay = sparse.eye_array(mdp.n_states, format="csr")[np.arange(mdp.n_states).repeat(mdp.n_actions)]
    rows = Rows.of(sparse.vstack([*map(dynamics.stored, range(count)), stay], format="csr"))
    which = np.where(np.arange(mdp.horizon) < mdp.last_steps[:, None], dynamics.which, count)
    return mdp.replace(transitions=replace(dynamics, rows=rows, which=which))


class Meetings:
    """Agents move independently, so the chance that two meet is a product of their own chances."""

    def __init__(self, mdp: TeamMDP) -> None:
        self._mdp = mdp
        self.links, self.near = links(mdp), within(mdp, least_distance(mdp))
        rows = self.links.indptr.astype(np.int64), self.links.indices.astype(np.int64)
        self._tables = *rows, self.near.indptr.astype(np.int64), self.near.indices.astype(np.int32)
        self.reverse = _reverses(*self._tables)
        """For each link, the one back; -1 if there is none, or if its states are too near anyway."""

    def expected(self, actions: np.ndarray, floor: float = NEGLIGIBLE) -> float:
        mdp = self._mdp
        team = np.argsort(mdp.depots, kind="stable"), mdp.starts, mdp.depots
        moves = *mdp.dynamics.rows, mdp.dynamics.which, mdp.n_actions
        return float(_expected(*moves, *self._tables, self.reverse, *team, actions, floor))


@subkernel
def _find(indptr: np.ndarray, indices: np.ndarray, row: int, column: int) -> int:
    low, high = indptr[row], indptr[row + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if indices[middle] < column else (low, middle)
    return low if low < indptr[row + 1] and indices[low] == column else -1


@kernel
def _reverses(
    first_link: np.ndarray, linked: np.ndarray, first_near: np.ndarray, near: np.ndarray
) -> np.ndarray:
    reverse = np.full(len(linked), -1)
    for state in range(len(first_link) - 1):
        for link in range(first_link[state], first_link[state + 1]):
            if _find(first_near, near, state, linked[link]) < 0:
                reverse[link] = _find(first_link, linked, linked[link], state)
    return reverse


# sum_h sum_{i < j} sum_s d_i[h, s] (sum_{s' near s} d_j[h, s'] + sum_s' P_i(s' | s) flow_j[h, s' -> s]).
# `mates` sums the earlier agents of this depot and `others` the rest: by state, and then by link.
@kernel
def _expected(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    first_link: np.ndarray,
    linked: np.ndarray,
    first_near: np.ndarray,
    near: np.ndarray,
    reverse: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    depots: np.ndarray,
    policy: np.ndarray,
    floor: float,
) -> float:
    n_states, size, total = policy.shape[2], policy.shape[2] + len(linked), 0.0
    others, mates, own, arriving = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(n_states)
    used, own_used, reached = np.empty(2 * size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    states, masses = [np.array([start]) for start in starts], [np.ones(1) for _ in starts]
    for step in range(policy.shape[1]):
        n_used = first_of_depot = 0
        for place, agent in enumerate(order):
            depot, n_own, n_reached = depots[agent], 0, 0
            for at, state in enumerate(states[agent]):
                mass = own[state] = masses[agent][at]
                own_used[n_own], n_own = state, n_own + 1
                for other in near[first_near[state] : first_near[state + 1]]:
                    total += mass * (others[other] + mates[other] * (state != depot and other != depot))
                row = (which[agent, step] * n_states + state) * n_actions + np.int64(
                    policy[agent, step, state]
                )
                for entry in range(indptr[row], indptr[row + (step + 1 < policy.shape[1])]):
                    to, flow = np.int64(successors[entry]), mass * chances[entry]
                    if flow > 0 and arriving[to] == 0:
                        reached[n_reached], n_reached = to, n_reached + 1
                    arriving[to] += flow
                    link = _find(first_link, linked, state, to)
                    if flow > 0 and reverse[link] >= 0:
                        back = n_states + reverse[link]
                        total += flow * (others[back] + mates[back] * (state != depot and to != depot))
                        own[n_states + link], own_used[n_own], n_own = flow, n_states + link, n_own + 1
            for index in own_used[:n_own]:
                if mates[index] == 0:
                    if n_used == len(used):
                        used = np.concatenate((used, used))
                    used[n_used], n_used = index, n_used + 1
                mates[index] += own[index]
            if place + 1 == len(order) or depots[order[place + 1]] != depot:
                for index in used[first_of_depot:n_used]:
                    others[index], mates[index] = others[index] + mates[index], 0.0
                first_of_depot = n_used
            kept = reached[:n_reached][arriving[reached[:n_reached]] >= floor]
            states[agent], masses[agent] = kept, arriving[kept]
            arriving[reached[:n_reached]] = 0.0
        others[used[:n_used]] = 0.0
    return total
