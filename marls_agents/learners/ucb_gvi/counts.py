"""The transitions that a team has seen, and the model that they suggest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs import Briefing, TooLargeError
from marls_envs.common.kernels import kernel
from marls_envs.common.spelling import option
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import Sizes
from marls_envs.model.stack import Rows


class EstimatedModel(NamedTuple):
    """One agent's model, lent to all K, and how often each of its rows was tried."""

    dynamics: Dynamics
    visits: np.ndarray


class Counts:
    """Transition counts N(s, a, s'), in one table for each agent and step, or fewer if pooled.

    Only what was seen is stored: `keys` is sorted, and holds ((table * S + s) * A + a) * S + s'.
    Under rules, an agent rests from its entry of `last_steps` (K,) on, which says nothing of its moves.
    """

    def __init__(
        self, sizes: Sizes, pool_agents: bool, pool_steps: bool, last_steps: np.ndarray | None = None
    ) -> None:
        self.sizes, self.last_steps = sizes, last_steps
        self.pool_agents, self.pool_steps = pool_agents, pool_steps
        self.shape = 1 if pool_agents else sizes.n_agents, 1 if pool_steps else sizes.horizon
        self.table_size = sizes.n_states**2 * sizes.n_actions
        self.n_keys = self.shape[0] * self.shape[1] * self.table_size
        if self.n_keys >= 2**63:
            raise TooLargeError(
                f"there are over 2^63 possible transitions to count: raise {option('cell_size')}"
            )
        self.tables = np.broadcast_to(np.arange(np.prod(self.shape)).reshape(self.shape), sizes[:2])
        """(K, H): the table of each agent and step."""
        self.which = np.ascontiguousarray(self.tables % self.shape[1], np.int64)
        """(K, H): the same, numbered within the agent's own tables."""
        self.keys = np.zeros(0, np.int64)
        self.times = np.zeros(0, np.int64)

    def keys_of(self, states: np.ndarray, actions: np.ndarray, step: int = 0) -> np.ndarray:
        """(..., n, K), for states (..., n + 1, K) and actions (..., n, K) from `step` on; -1 for a rest."""
        _, _, n_states, n_actions = self.sizes
        tables = self.tables.T[step : step + actions.shape[-2]]
        rows = (tables * n_states + states[..., :-1, :]) * n_actions + actions
        keys = rows * n_states + states[..., 1:, :]
        if self.last_steps is not None:
            keys[..., np.arange(step, step + len(tables))[:, None] >= self.last_steps] = -1
        return keys

    def add_keys(self, seen: np.ndarray) -> float:
        """Count them, and return their growth: the mean growth of log(1 + N(s, a)) over their pairs."""
        if self.last_steps is not None:
            seen = seen[seen >= 0]
        seen, n_states = np.sort(seen, axis=None), self.sizes.n_states
        self.keys, self.times, growth = _merge(self.keys, self.times, seen, n_states)
        return growth

    @property
    def mean_visits(self) -> float:
        """N(s, a), averaged over all pairs of all tables."""
        return int(self.times.sum()) / (self.n_keys // self.sizes.n_states)

    @property
    def n_tried(self) -> int:
        """How many pairs (s, a) have been tried, summed over the tables."""
        rows = self.keys // self.sizes.n_states
        return int(np.count_nonzero(rows[1:] != rows[:-1])) + 1 if len(rows) else 0

    def pooled(self) -> Counts:
        """The sum of all the tables."""
        if self.shape == (1, 1):
            return self
        total = Counts(self.sizes, True, True, self.last_steps)
        total.keys, place = np.unique(self.keys % self.table_size, return_inverse=True)
        total.times = np.bincount(place, self.times).astype(np.int64)
        return total

    def of_agent(self, agent: int) -> tuple[np.ndarray, np.ndarray]:
        """The keys, with tables numbered as in `which`, and the times of what informs one agent."""
        if self.pool_agents:
            return self.keys, self.times
        span = self.shape[1] * self.table_size
        first, last = np.searchsorted(self.keys, [agent * span, (agent + 1) * span])
        return self.keys[first:last] - agent * span, self.times[first:last]

    def estimate(self, agent: int) -> EstimatedModel:
        """The empirical model, P(s' | s, a) = N(s, a, s') / N(s, a). An untried pair stays in place."""
        _, _, n_states, n_actions = self.sizes
        keys, times = self.of_agent(agent)
        visits = np.zeros(self.shape[1] * n_states * n_actions)
        room = len(visits) + len(keys)
        rows = Rows(np.zeros(len(visits) + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))
        _frequencies(keys, times, n_states, n_actions, visits, rows)
        used = Rows(rows.indptr, rows.indices[: rows.indptr[-1]], rows.data[: rows.indptr[-1]])
        return EstimatedModel(Dynamics(used, self.which, n_states, n_actions), visits)


class PlanningInput(NamedTuple):
    """All that a plan is made from. The briefing's reward is a guess if the true one is unknown."""

    briefing: Briefing
    counts: Counts
    starts: np.ndarray
    episode: int
    rng: np.random.Generator


# Both lists are sorted, and are merged one pair (s, a) at a time.
@kernel
def _merge(
    old_keys: np.ndarray, old_times: np.ndarray, seen: np.ndarray, n_states: int
) -> tuple[np.ndarray, np.ndarray, float]:
    keys = np.empty(len(old_keys) + len(seen), np.int64)
    times = np.empty_like(keys)
    old = new = size = n_pairs = 0
    growth = 0.0
    while new < len(seen):
        first = seen[new] - seen[new] % n_states
        before, added = 0, 0
        while new < len(seen) and seen[new] < first + n_states:
            while old < len(old_keys) and old_keys[old] <= seen[new]:
                keys[size], times[size] = old_keys[old], old_times[old]
                if old_keys[old] >= first:
                    before += old_times[old]
                old, size = old + 1, size + 1
            if size == 0 or keys[size - 1] != seen[new]:
                keys[size], times[size] = seen[new], 0
                size += 1
            times[size - 1] += 1
            new, added = new + 1, added + 1
        rest = old
        while rest < len(old_keys) and old_keys[rest] < first + n_states:
            before += old_times[rest]
            rest += 1
        growth += np.log1p(added / (before + 1))
        n_pairs += 1
    for rest in range(old, len(old_keys)):
        keys[size], times[size] = old_keys[rest], old_times[rest]
        size += 1
    return keys[:size], times[:size], growth / max(n_pairs, 1)


# visits[row] = sum_s' N(row, s');  chances = N(row, s') / visits[row]
@kernel
def _frequencies(
    keys: np.ndarray, times: np.ndarray, n_states: int, n_actions: int, visits: np.ndarray, rows: Rows
) -> None:
    indptr, successors, chances = rows
    at, size = 0, 0
    for row in range(len(visits)):
        first = size
        while at < len(keys) and keys[at] < (row + 1) * n_states:
            successors[size], chances[size] = keys[at] - row * n_states, times[at]
            visits[row] += times[at]
            at, size = at + 1, size + 1
        for entry in range(first, size):
            chances[entry] /= visits[row]
        if size == first:
            successors[size], chances[size] = row // n_actions % n_states, 1.0
            size += 1
        indptr[row + 1] = size
