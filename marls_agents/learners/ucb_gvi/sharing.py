"""Noticing that agents or steps, whose counts are pooled, do not share their dynamics after all.

For each pooled pair (s, a) and each group g (an agent, or a step), with n_g the successors that g saw
and N those that all saw,

    evidence = DM(n_g) DM(N - n_g) / max_p prod_s' p(s')^N(s'),

where DM is the chance of a sequence under a Dirichlet(1/S) prior. If the dynamics are shared, this lies
below a martingale of mean 1, however the actions were chosen. So by Ville's inequality it ever exceeds x
with a chance of at most 1/x.
"""

from __future__ import annotations

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from marls_agents.learners.ucb_gvi.counts import Counts
from marls_envs.common.errors import warn

FALSE_ALARM = 1e-6  # the chance of a warning, ever, where the dynamics are shared
_DECLARATIONS = ("agents", "same_for_all_agents"), ("steps", "same_at_all_steps")
_FIRST_RUNS = 50  # episodes before the first test
_MOST_KEPT = 1 << 20  # transitions


class Contradiction(NamedTuple):
    """The pair (s, a) and the group that speak most against shared dynamics."""

    log_evidence: float
    row: int
    group: int


class SharingCheck:
    """Keeps the latest transitions with their agent and step, and tests them whenever they double."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        n_agents, horizon = counts.sizes[:2]
        self._pooled = counts.pool_agents and n_agents > 1, counts.pool_steps and horizon > 1
        self._watching = any(self._pooled)
        self._sources = np.arange(n_agents * horizon).reshape(n_agents, horizon).T.copy()
        self._keys, self._seen_by = bytearray(), bytearray()
        self._due = min(_FIRST_RUNS * n_agents * horizon, _MOST_KEPT)

    def add(self, keys: np.ndarray, step: int = 0) -> None:
        """`keys` (..., n, K) are those of `Counts`, from `step` on. It warns once at most."""
        if not self._watching:
            return
        self._keys += keys.tobytes()
        self._seen_by += self._sources[step : step + keys.shape[-2]].tobytes() * math.prod(keys.shape[:-2])
        if (kept := len(self._keys) // 8) < self._due:
            return
        complaint = self._test(np.frombuffer(self._keys, np.int64))
        self._due = min(2 * kept, _MOST_KEPT)
        if complaint or kept >= _MOST_KEPT:
            self._keys, self._seen_by = bytearray(), bytearray()
        if complaint:
            self._watching = False
            warn(complaint)

    def _test(self, keys: np.ndarray) -> str | None:
        n_agents, horizon, n_states, n_actions = self._counts.sizes
        moved = keys >= 0
        if not moved.any():
            return None
        keys, groups = keys[moved], np.divmod(np.frombuffer(self._seen_by, np.int64)[moved], horizon)
        found, axis = max(
            (strongest_contradiction(keys, groups[axis], n_states), axis)
            for axis in (0, 1)
            if self._pooled[axis]
        )
        n_tests = (n_agents + horizon) * (self._counts.n_keys // n_states)
        if found.log_evidence <= math.log(n_tests / FALSE_ALARM):
            return None
        state, action = divmod(found.row % (n_states * n_actions), n_actions)
        # Agents pass a pair at different steps, so the evidence cannot tell which declaration is wrong.
        kinds, fields = zip(*compress(_DECLARATIONS, self._pooled), strict=True)
        return (
            f"the briefing declares that all {' and '.join(kinds)} share their dynamics, but action {action} "
            f"in state {state} has had other outcomes {('for agent', 'at step')[axis]} {found.group} than "
            "otherwise. Pooled counts may give a poor policy for good: start again with "
            + " and ".join(f"{field}=False" for field in fields)
        )


def strongest_contradiction(keys: np.ndarray, groups: np.ndarray, n_states: int) -> Contradiction:
    """The greatest evidence, where `groups[j]` observed `keys[j]`, which is row * S + s'."""

    def rising(times: np.ndarray) -> np.ndarray:
        return gammaln(times + 1 / n_states) - gammaln(1 / n_states)

    n_groups = int(groups.max()) + 1
    cells, own = np.unique(keys * n_groups + groups, return_counts=True)
    transitions, transition = np.unique(cells // n_groups, return_inverse=True)
    rows, row_of = np.unique(transitions // n_states, return_inverse=True)
    times = np.bincount(transition, own)
    visits, pooled = np.bincount(row_of, times), rising(times)
    base = np.bincount(row_of, pooled - times * np.log(times / visits[row_of]))

    tests, test_of = np.unique(row_of[transition] * n_groups + cells % n_groups, return_inverse=True)
    row, own_visits = tests // n_groups, np.bincount(test_of, own)
    split = np.bincount(test_of, rising(own) + rising(times[transition] - own) - pooled[transition])
    evidence = base[row] + split - gammaln(own_visits + 1) - gammaln(visits[row] - own_visits + 1)
    best = int(evidence.argmax())
    return Contradiction(float(evidence[best]), int(rows[row[best]]), int(tests[best] % n_groups))
