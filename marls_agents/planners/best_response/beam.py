"""Beam search for one route that sees much, taking every move to have its likeliest outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.ends import ending_states
from marls_agents.dp import sweeps
from marls_agents.dp.first_detection import AgentSensor
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import DetectionModel


class Trajectory(NamedTuple):
    """States (H,) and actions (H,)."""

    states: np.ndarray
    actions: np.ndarray


class _Beam(NamedTuple):
    """Routes so far: their states (N,), scores (N,) and chances (N, M) of having missed each item, in 255ths.

    The arrays may be longer than `size`.
    """

    states: np.ndarray
    scores: np.ndarray
    unseen: np.ndarray
    size: int


class _Admission(NamedTuple):
    """Where routes may go in one step: pair s*A + a leads to `ahead`, if that state is `allowed`.

    quota: the most routes in one state.  taken, last_score: (S,), scratch space to count them.
    """

    ahead: np.ndarray
    allowed: np.ndarray
    quota: int
    taken: np.ndarray
    last_score: np.ndarray


def likeliest_moves(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the dynamics, the likeliest next state and its chance."""
    indptr, successors, chances = dynamics.rows
    starts = indptr[:-1].astype(np.int64)
    highest = np.maximum.reduceat(chances, starts)
    likeliest = np.flatnonzero(chances == np.repeat(highest, np.diff(indptr).astype(np.int64)))
    return successors[likeliest[np.searchsorted(likeliest, starts)]].astype(np.int64), highest


class BeamSearch:
    """Finds routes for the agents of a problem whose items pay once."""

    def __init__(self, mdp: TeamMDP, detections: DetectionModel, most_per_state: int) -> None:
        self._most_per_state = most_per_state
        self._mdp = mdp
        self._detections = detections
        n_pairs = mdp.n_states * mdp.n_actions
        self._ahead, self._chances = (part.reshape(-1, n_pairs) for part in likeliest_moves(mdp.dynamics))

    def reliability(self, agent: int) -> float:
        """The mean chance of a move's likeliest outcome."""
        return float(self._chances[np.unique(self._mdp.dynamics.which[agent])].mean())

    def best(
        self, agent: int, pay: np.ndarray, width: int, penalties: sparse.csr_array | None = None
    ) -> Trajectory:
        """A route with a high sum of pay[h, m] over first detections, from a beam of `width` routes.

        Each state keeps its own few best routes, so that the beam spreads over the whole map. Routes that
        could no longer get to the agent's end are dropped. Each pays the `penalties` (H, S*A) on its way.
        """
        mdp, start = self._mdp, int(self._mdp.starts[agent])
        sensor = AgentSensor.of(mdp, self._detections, agent)
        counts = sweeps.reachable(mdp.dynamics, agent, [start]).counts
        quotas = np.clip(width // counts, 1, self._most_per_state)
        width = int(min(width, (quotas * counts).max()))
        beam, following = (
            _Beam(np.full(width, start), np.zeros(width), np.full((width, pay.shape[1]), 255, np.uint8), 1)
            for _ in range(2)
        )
        history = np.zeros((mdp.horizon, width, 3), np.int32)  # the route extended, its state and action
        can_end, anywhere = ending_states(mdp, agent), np.ones(mdp.n_states, bool)
        scratch = np.zeros(mdp.n_states, np.int64), np.zeros(mdp.n_states)
        for step, matrix in enumerate(mdp.dynamics.which[agent]):
            scores = np.empty((beam.size, mdp.n_actions))
            _score(sensor, pay[step], beam, scores)
            if penalties is not None:
                scores -= _dense_row(penalties, step).reshape(mdp.n_states, -1)[beam.states[: beam.size]]
            then = min(step + 1, mdp.horizon - 1)
            allowed = anywhere if can_end is None or then == step else can_end[then]
            admission = _Admission(self._ahead[matrix], allowed, quotas[then], *scratch)
            order = np.argsort(-scores.ravel(), kind="stable")
            size = _select(sensor, admission, scores, order, beam, following, history[step])
            beam, following = following._replace(size=size), beam
        states, actions = np.empty((2, mdp.horizon), np.int64)
        route = 0
        for step in reversed(range(mdp.horizon)):
            route, states[step], actions[step] = history[step, route]
        return Trajectory(states, actions)


def _dense_row(matrix: sparse.csr_array, row: int) -> np.ndarray:
    dense, entries = np.zeros(matrix.shape[1]), slice(matrix.indptr[row], matrix.indptr[row + 1])
    dense[matrix.indices[entries]] = matrix.data[entries]
    return dense


# scores[n, a] = the route's score + sum_m pay_m unseen[n, m] detection[(s, a), m]
@kernel
def _score(sensor: AgentSensor, pay: np.ndarray, beam: _Beam, scores: np.ndarray) -> None:
    views, items, detection, n_choices = sensor
    states, so_far, unseen, size = beam
    for route in range(size):
        gain, left = 0.0, unseen[route]
        for action in range(scores.shape[1]):
            if action < n_choices:
                gain, view = 0.0, states[route] * n_choices + action
                for entry in range(views[view], views[view + 1]):
                    gain += pay[items[entry]] * detection[entry] * left[items[entry]]
            scores[route, action] = so_far[route] + gain


# Keep the best extensions, at most `quota` into each state, and none that only repeats a score there.
@kernel
def _select(
    sensor: AgentSensor,
    admission: _Admission,
    scores: np.ndarray,
    order: np.ndarray,
    beam: _Beam,
    following: _Beam,
    history: np.ndarray,
) -> int:
    views, items, detection, n_choices = sensor
    ahead, allowed, quota, taken, last_score = admission
    states, _, before, _ = beam
    next_states, next_scores, after, _ = following
    n_actions, size = scores.shape[1], 0
    for candidate in order:
        route, action = candidate // n_actions, candidate % n_actions
        state, score = ahead[states[route] * n_actions + action], scores[route, action]
        if not allowed[state] or taken[state] >= quota or (taken[state] and last_score[state] == score):
            continue
        taken[state] += 1
        last_score[state] = score
        history[size, 0], history[size, 1], history[size, 2] = route, states[route], action
        next_states[size], next_scores[size] = state, score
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
