"""The best guess at the transitions: each count is shrunk towards those of its relatives.

A pair (s, a) borrows from the other actions of s, and an agent's or a step's own table borrows
from all the tables together. With p the relatives' distribution,

    P(s' | s, a) = (N(s, a, s') + strength p(s')) / (N(s, a) + strength).

The strength is the one that best predicts each observation from the rest, so it is 0 where the
relatives tell nothing, and an agent's own counts prevail in the end.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.learners.counts import Counts, Estimate
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.stack import Rows

STRENGTHS = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 12.8, 25.6, 51.2])
_UNFORESEEN = 1e-3  # the chance that is granted to a successor that nothing else suggests
_MOST_BORROWED = 16  # successors of one state; more would make the model dense


class SmoothedModel:
    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        _, _, self._n_states, self._n_actions = counts.sizes
        n_pairs = self._n_states * self._n_actions
        pooled = self._matrix(counts.keys % counts.table_size, counts.times, n_pairs)
        self._visits = pooled.sum(axis=1)
        siblings, strength = self._siblings(pooled)
        self._pooled = _shrink(pooled, siblings, strength)
        self._strength = self._table_strength(pooled) if counts.shape != (1, 1) else 0.0

    def estimate(self, agent: int) -> Estimate:
        counts, matrix, visits = self._counts, self._pooled, self._visits
        if counts.shape != (1, 1):
            own = self._matrix(*counts.of_agent(agent), counts.shape[1] * len(visits))
            matrix = _shrink(own, matrix[np.arange(own.shape[0]) % len(visits)], self._strength)
            visits = own.sum(axis=1)
        return Estimate(Dynamics(Rows.of(matrix), counts.which, self._n_states, self._n_actions), visits)

    def _matrix(self, keys: np.ndarray, values: np.ndarray, n_rows: int) -> sparse.csr_array:
        return sparse.csr_array(
            (values.astype(float), np.divmod(keys, self._n_states)), shape=(n_rows, self._n_states)
        )

    def _siblings(self, pooled: sparse.csr_array) -> tuple[sparse.csr_array, float]:
        """(S*A, S): the mean over the tried actions of each pair's state, or else staying; and its strength."""
        n_states, n_actions = self._n_states, self._n_actions
        rows = np.repeat(np.arange(pooled.shape[0]), np.diff(pooled.indptr))
        states, visits = rows // n_actions, self._visits[rows]
        keys, place = np.unique(states * n_states + pooled.indices, return_inverse=True)
        sums = np.bincount(place, pooled.data / visits, len(keys))
        n_tried = np.count_nonzero(self._visits.reshape(n_states, n_actions), axis=1)
        without = (sums[place] - pooled.data / visits + _share(pooled.data - 1, visits - 1)) / n_tried[states]
        widths = np.bincount(keys // n_states, minlength=n_states)
        lends = (widths > 0) & (widths <= _MOST_BORROWED)
        kept, alone = lends[keys // n_states], np.flatnonzero(~lends)
        means = self._matrix(
            np.append(keys[kept], alone * (n_states + 1)),
            np.append((sums / n_tried[keys // n_states])[kept], np.ones(len(alone))),
            n_states,
        )
        telling = lends[states] & (visits > 1)
        strength = best_strength(pooled.data[telling], visits[telling], without[telling])
        return means[np.arange(pooled.shape[0]) // n_actions], strength

    def _table_strength(self, pooled: sparse.csr_array) -> float:
        counts = self._counts
        place = np.unique(counts.keys // self._n_states, return_inverse=True)[1]
        visits = np.bincount(place, counts.times)[place]
        pairs = counts.keys % counts.table_size // self._n_states
        everywhere = pooled.data[np.unique(counts.keys % counts.table_size, return_inverse=True)[1]]
        without = _share(everywhere - 1, self._visits[pairs] - 1)
        return best_strength(counts.times[visits > 1], visits[visits > 1], without[visits > 1])


def best_strength(times: np.ndarray, visits: np.ndarray, prior: np.ndarray) -> float:
    """The strength with the highest leave-one-out likelihood.

    Each entry is a successor, seen `times` in at least two `visits`, to which the relatives give
    the chance `prior` once one of those times is left out.
    """
    scores = [
        times @ np.log((times - 1 + strength * prior) / (visits - 1 + strength) + _UNFORESEEN)
        for strength in STRENGTHS
    ]
    return float(STRENGTHS[np.argmax(scores)])


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.maximum(whole, 1)


def _shrink(times: sparse.csr_array, prior: sparse.csr_array, strength: float) -> sparse.csr_array:
    """It scales `prior` in place."""
    prior.data *= np.repeat(np.where(np.diff(times.indptr) > 0, strength, 1.0), np.diff(prior.indptr))
    total = times + prior
    total.data /= np.repeat(total.sum(axis=1), np.diff(total.indptr))
    return total
