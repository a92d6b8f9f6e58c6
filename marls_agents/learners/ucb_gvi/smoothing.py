"""The best guess at the transitions: each count is shrunk towards those of its relatives.

A pair (s, a) borrows from all the tried actions of s, and an agent's or a step's own table borrows
from all the tables together. With p the relatives' distribution,

    P(s' | s, a) = (N(s, a, s') + strength p(s')) / (N(s, a) + strength).

The strength is the one that best predicts each observation from the rest, so it is 0 where the
relatives tell nothing, and a pair's own counts prevail in the end.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.learners.ucb_gvi.counts import Counts, EstimatedModel
from marls_agents.learners.ucb_gvi.params import PARAMS
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.stack import Rows


class SmoothedModel:
    """The transitions by the formula above, for any agent."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        pooled = counts.pooled()
        times = _times(pooled, 0)
        self._visits = times.sum(axis=1)
        self._pooled = _shrink(times, *_across_actions(times, self._visits))
        self._strength = _across_tables(counts, times, self._visits) if counts.shape != (1, 1) else 0.0

    def estimate(self, agent: int) -> EstimatedModel:
        """An agent's model. What a pair borrows from other tables counts among its visits."""
        counts, matrix, visits = self._counts, self._pooled, self._visits
        if counts.shape != (1, 1):
            own = _times(counts, agent)
            pairs = np.arange(own.shape[0]) % len(visits)
            matrix = _shrink(own, matrix[pairs], self._strength)
            visits = own.sum(axis=1) + np.minimum(visits[pairs], self._strength)
        return EstimatedModel(Dynamics(Rows.of(matrix), counts.which, *counts.sizes[2:]), visits)


def best_strength(times: np.ndarray, visits: np.ndarray, prior: np.ndarray) -> float:
    """The strength with the highest leave-one-out likelihood.

    Each entry is a successor, seen `times` in its pair's `visits`, to which the relatives give the
    chance `prior` once one of those times is left out.
    """
    times, visits, prior = (part[visits > 1] for part in (times, visits, prior))

    def log_likelihood(strength: float) -> float:
        chances = (times - 1 + strength * prior) / (visits - 1 + strength)
        return (times * np.log(chances + PARAMS.unforeseen)).sum()

    return max(PARAMS.strengths, key=log_likelihood)


def _times(counts: Counts, agent: int) -> sparse.csr_array:
    """N(s, a, s') of the agent's tables, one above another."""
    _, _, n_states, n_actions = counts.sizes
    keys, times = counts.of_agent(agent)
    return _from_keys(keys, times, (counts.shape[1] * n_states * n_actions, n_states))


def _from_keys(keys: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """A matrix from its sorted flat indices."""
    indptr = np.searchsorted(keys, np.arange(shape[0] + 1) * shape[1])
    return sparse.csr_array((values.astype(float), keys % shape[1], indptr), shape=shape)


def _across_actions(times: sparse.csr_array, visits: np.ndarray) -> tuple[sparse.csr_array, float]:
    """The prior (S*A, S) and its strength. It is the mean over a state's tried actions, or else staying."""
    n_pairs, n_states = times.shape
    state_of = np.arange(n_pairs) // (n_pairs // n_states)
    n_tried = np.bincount(state_of, visits > 0)
    rows = np.repeat(np.arange(n_pairs), np.diff(times.indptr))
    states, frequencies = state_of[rows], times.data / visits[rows]
    keys, place = np.unique(states * n_states + times.indices, return_inverse=True)
    means = np.bincount(place, frequencies / n_tried[states])
    lends = np.bincount(keys // n_states, minlength=n_states) <= PARAMS.most_borrowed

    without = means[place] + (_left_out(times.data, visits[rows]) - frequencies) / n_tried[states]
    strength = best_strength(*(part[lends[states]] for part in (times.data, visits[rows], without)))
    # Row s holds the means of s, and row S + s stays in s.
    stays = n_states**2 + np.arange(n_states) * (n_states + 1)
    chances = np.append(means, np.ones(n_states))
    choices = _from_keys(np.append(keys, stays), chances, (2 * n_states, n_states))
    prior = choices[np.where(lends[state_of] & (visits > 0), state_of, n_states + state_of)]
    prior.data[np.repeat(~lends[state_of] & (visits > 0), np.diff(prior.indptr))] = 0
    return prior, strength


def _across_tables(counts: Counts, pooled: sparse.csr_array, pooled_visits: np.ndarray) -> float:
    """The strength of all tables together as a prior for each."""
    n_states = counts.sizes.n_states
    row = np.unique(counts.keys // n_states, return_inverse=True)[1]
    transitions, place = np.unique(counts.keys % counts.table_size, return_inverse=True)
    without = _left_out(pooled.data, pooled_visits[transitions // n_states])[place]
    return best_strength(counts.times, np.bincount(row, counts.times)[row], without)


def _left_out(times: np.ndarray, visits: np.ndarray) -> np.ndarray:
    return (times - 1) / np.maximum(visits - 1, 1)


def _shrink(times: sparse.csr_array, prior: sparse.csr_array, strength: float) -> sparse.csr_array:
    """The formula above; an untried pair gets the prior itself. It overwrites `prior`."""
    prior.data *= np.repeat(np.where(np.diff(times.indptr) > 0, strength, 1.0), np.diff(prior.indptr))
    total = times + prior
    total.data /= np.repeat(total.sum(axis=1), np.diff(total.indptr))
    return total
