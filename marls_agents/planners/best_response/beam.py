"""Beam search for one route that sees much, taking every move to have its likeliest outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.ends import ending_states
from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import DetectionModel


class Route(NamedTuple):
    """States (H,) and actions (H,)."""

    states: np.ndarray
    actions: np.ndarray


def likeliest_moves(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the dynamics, the likeliest next state and its chance."""
    indptr, successors, chances = dynamics.rows
    starts = indptr[:-1].astype(np.int64)
    sureness = np.maximum.reduceat(chances, starts)
    likeliest = np.flatnonzero(chances == np.repeat(sureness, np.diff(indptr).astype(np.int64)))
    return successors[likeliest[np.searchsorted(likeliest, starts)]].astype(np.int64), sureness


class BeamSearch:
    def __init__(self, mdp: TeamMDP, detections: DetectionModel) -> None:
        self._mdp = mdp
        self._detections = detections
        self._ahead, self._sureness = likeliest_moves(mdp.dynamics)
        self._anywhere = np.ones(mdp.n_states, bool)

    def reliability(self, agent: int) -> float:
        """The mean chance of a move's likeliest outcome."""
        by_matrix = self._sureness.reshape(-1, self._mdp.n_states * self._mdp.n_actions)
        return float(by_matrix[np.unique(self._mdp.dynamics.which[agent])].mean())

    def best(
        self, agent: int, pay: np.ndarray, width: int, penalties: sparse.csr_array | None = None
    ) -> Route:
        """A route with a high sum of pay[h, m] over first detections, from a beam of `width` routes.

        Each state keeps its own few best routes, so that the beam spreads over the whole map. Routes that
        could no longer get to the agent's end are dropped. Each pays the `penalties` (H, S*A) on its way.
        """
        mdp, (indptr, items, detection) = self._mdp, self._detections.detection
        start, which = int(mdp.starts[agent]), mdp.dynamics.which[agent]
        count = sweeps.reachable(mdp.dynamics, agent, [start]).counts
        per_state = np.clip(width // count, 1, 16)
        capacity = int(min(width, (per_state * count).max())) * mdp.n_actions
        history = np.zeros((mdp.horizon, capacity // mdp.n_actions, 3), np.int32)
        unseen = np.full((2, capacity // mdp.n_actions, pay.shape[1]), 255, np.uint8)
        beam = _Beam(np.full(capacity, start), np.zeros(capacity), 1)
        sensor = indptr[self._detections.first_row[agent] :], items, detection, mdp.reward.n_choices
        ahead = self._ahead.reshape(-1, mdp.n_states * mdp.n_actions)
        taken, last_score = np.zeros(mdp.n_states, np.int64), np.zeros(mdp.n_states)
        scores, can_end = np.empty(capacity), ending_states(mdp, agent)
        for step in range(mdp.horizon):
            before, after = unseen[step % 2], unseen[1 - step % 2]
            _score(*sensor, mdp.n_actions, pay[step], beam.states[: beam.size], beam.scores, before, scores)
            if penalties is not None:
                due, entries = (
                    np.zeros(penalties.shape[1]),
                    slice(penalties.indptr[step], penalties.indptr[step + 1]),
                )
                due[penalties.indices[entries]] = penalties.data[entries]
                scores[: beam.size * mdp.n_actions] -= due.reshape(mdp.n_states, -1)[
                    beam.states[: beam.size]
                ].ravel()
            order = np.argsort(-scores[: beam.size * mdp.n_actions], kind="stable")
            quota = per_state[min(step + 1, mdp.horizon - 1)]
            states, kept = np.empty_like(beam.states), np.empty_like(beam.scores)
            allowed = self._anywhere if can_end is None or step + 1 == mdp.horizon else can_end[step + 1]
            choice = ahead[which[step]], allowed, beam.states, scores, order, quota, taken, last_score
            size = _select(*sensor, mdp.n_actions, *choice, before, after, history[step], states, kept)
            beam = _Beam(states, kept, size)
        path = np.empty((mdp.horizon, 3), np.int64)
        for step in reversed(range(mdp.horizon)):
            path[step] = history[step, path[step + 1, 0] if step + 1 < mdp.horizon else 0]
        return Route(path[:, 1], path[:, 2])


class _Beam(NamedTuple):
    states: np.ndarray
    scores: np.ndarray
    size: int


# scores[n, a] = the route's score + sum_m pay_m unseen[n, m] detection[(s, a), m]; unseen is in 255ths
@kernel
def _score(
    views: np.ndarray,
    items: np.ndarray,
    detection: np.ndarray,
    n_choices: int,
    n_actions: int,
    pay: np.ndarray,
    states: np.ndarray,
    so_far: np.ndarray,
    unseen: np.ndarray,
    scores: np.ndarray,
) -> None:
    for route in range(len(states)):
        gain, left = 0.0, unseen[route]
        for action in range(n_actions):
            if action < n_choices:
                gain, view = 0.0, states[route] * n_choices + action
                for entry in range(views[view], views[view + 1]):
                    gain += pay[items[entry]] * detection[entry] * left[items[entry]]
            scores[route * n_actions + action] = so_far[route] + gain


# Keep the best extensions, at most `quota` into each state, and none that only repeats a score there.
@kernel
def _select(
    views: np.ndarray,
    items: np.ndarray,
    detection: np.ndarray,
    n_choices: int,
    n_actions: int,
    ahead: np.ndarray,
    allowed: np.ndarray,
    states: np.ndarray,
    scores: np.ndarray,
    order: np.ndarray,
    quota: int,
    taken: np.ndarray,
    last_score: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    history: np.ndarray,
    next_states: np.ndarray,
    next_scores: np.ndarray,
) -> int:
    size = 0
    for candidate in order:
        route, action = candidate // n_actions, candidate % n_actions
        state = ahead[states[route] * n_actions + action]
        if (
            not allowed[state]
            or taken[state] >= quota
            or (taken[state] and last_score[state] == scores[candidate])
        ):
            continue
        taken[state] += 1
        last_score[state] = scores[candidate]
        history[size, 0], history[size, 1], history[size, 2] = route, states[route], action
        next_states[size], next_scores[size] = state, scores[candidate]
        old, new = before[route], after[size]
        for item in range(len(new)):
            new[item] = old[item]
        view = states[route] * n_choices + action % n_choices
        for entry in range(views[view], views[view + 1]):
            new[items[entry]] = new[items[entry]] * (1 - detection[entry])
        size += 1
        if size == len(after):
            break
    for route in range(size):
        taken[next_states[route]] = 0
    return size
