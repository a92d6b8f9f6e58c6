"""Episodes of nearest-frontier explorers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.baselines.steering import Steering
from marls_agents.planners.best_response.beam import likeliest_moves
from marls_agents.planners.routes.visibility import stationary_weights
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.reward import DetectionModel
from marls_envs.model.simulation import next_states
from marls_envs.model.stack import Rows


class _Knowledge(NamedTuple):
    """What the team has found out in one episode.

    unseen: (M,), the chance that each item is still to be found. Only those above a half are worth a visit.
    blank: the views that have no worth.  barren: (K, S), the states from which an agent can reach only those.
    """

    unseen: np.ndarray
    blank: np.ndarray
    barren: np.ndarray


class _Turn(NamedTuple):
    """Each agent's state, transition matrix, allowed actions (K, A) and uniform draw to break a tie."""

    states: np.ndarray
    which: np.ndarray
    allowed: np.ndarray
    draws: np.ndarray


class Explorers:
    """One episode. After each `step`, `states` (K,) is where they are and `earned` (K,) what each has found.

    `actions` (K,) took them there, and `tied` says whether they have had to choose between equal views.
    Under rules they turn home in time, give way, and rest after their deadlines.
    """

    def __init__(
        self, mdp: TeamMDP, detections: DetectionModel, claims: bool, rng: np.random.Generator
    ) -> None:
        self._mdp, self._detections, self._claims, self._rng = mdp, detections, claims, rng
        self._ahead = likeliest_moves(mdp.dynamics)[0].reshape(-1, mdp.n_states, mdp.n_actions)
        self._lasting = stationary_weights(mdp) and mdp.dynamics.same_at_all_steps
        self._steering = Steering(mdp) if mdp.rules else None
        self._any_action = np.ones((mdp.n_agents, mdp.n_actions), bool)
        self.tied = False
        self.reset()

    def reset(self) -> None:
        mdp, (detection, _, weights) = self._mdp, self._detections
        self.states, self.earned = mdp.starts.copy(), np.zeros(mdp.n_agents)
        self.actions = np.zeros_like(self.states)
        blank, barren = np.zeros(len(detection.indptr), bool), np.zeros((mdp.n_agents, mdp.n_states), bool)
        self._known = _Knowledge(np.ones(weights.shape[1]), blank, barren)

    def step(self, step: int) -> None:
        dynamics, steering, last_steps = self._mdp.dynamics, self._steering, self._mdp.last_steps
        draws, active = self._rng.random((2, 1, len(self.states))), np.flatnonzero(step <= last_steps)
        if not self._lasting:
            self._known.blank[:] = self._known.barren[:] = False
        allowed = self._any_action if steering is None else steering.allowed(step, self.states)
        turn = _Turn(self.states, dynamics.which[:, step].copy(), allowed, draws[0, 0])
        sensors = *self._detections[:2], self._detections.weights[step]
        actions, tied = _choose(self._ahead, sensors, self._claims, active, turn, self._known, self.earned)
        self.tied = self.tied or tied
        if steering is not None:
            liking = self._liking(actions)
            chosen = steering.choose(step, self.states[None], liking[None])[0]
            self.tied, actions = self.tied or bool((chosen != actions).any()), chosen
        moved = next_states(dynamics, step, self.states[None], actions[None], draws[1])[0]
        self.actions = actions
        self.states = moved if steering is None else np.where(step < last_steps, moved, self.states)

    def _liking(self, actions: np.ndarray) -> np.ndarray:
        """(K, A). Second choices are random, or two who block each other would do so for good."""
        liking = self._rng.random(self._any_action.shape)
        liking[np.arange(len(actions)), actions] = 1
        return liking


@kernel
def _look(detection: Rows, row: int, weights: np.ndarray, left: np.ndarray) -> float:
    """The weight that a view finds of what is `left` (M,), which it updates."""
    indptr, items, chances = detection
    found = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        found += weights[items[entry]] * left[items[entry]] * chances[entry]
        left[items[entry]] *= 1 - chances[entry]
    return found


@kernel
def _choose(
    ahead: np.ndarray,
    sensors: tuple[Rows, np.ndarray, np.ndarray],
    claims: bool,
    active: np.ndarray,
    turn: _Turn,
    known: _Knowledge,
    earned: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Let the `active` agents look, and search breadth-first for views: their actions (K,), and any tie."""
    (detection, first_row, weights), (states, which, allowed, draws) = sensors, turn
    (indptr, items, chances), (unseen, blank, barren) = detection, known
    for agent in active:
        earned[agent] += _look(detection, first_row[agent] + states[agent], weights, unseen)
    n_states, unclaimed, actions, tied = ahead.shape[1], unseen.copy(), np.zeros_like(states), False
    queue, parent = np.empty(n_states + 1, np.int32), np.empty(n_states + 1, np.int32)
    worth, mark = np.empty(n_states + 1), np.zeros(n_states, np.bool_)
    for agent in active:
        moves, chosen, actions[agent] = ahead[which[agent]], 0, np.argmax(allowed[agent])
        for attempt in range(0 if claims else 1, 0 if barren[agent, states[agent]] else 2):
            left, queue[0], done, count, best = unseen if attempt else unclaimed, states[agent], 0, 1, 0.0
            while done < count and best == 0:
                layer = count
                for at in range(done, layer):
                    for action, state in enumerate(moves[queue[at]]):
                        if not mark[state] and (at > 0 or allowed[agent, action]):
                            mark[state], queue[count], parent[count] = True, state, at
                            row, gain, open_view = first_row[agent] + state, 0.0, False
                            for entry in range(indptr[row], indptr[row if blank[row] else row + 1]):
                                item = items[entry]
                                gain += weights[item] * chances[entry] * left[item] if left[item] > 0.5 else 0
                                open_view |= weights[item] > 0 and unseen[item] > 0.5
                            worth[count], blank[row], best = gain, not open_view, max(best, gain)
                            count += 1
                done = layer
            for state in queue[1:count]:
                mark[state] = False
                barren[agent, state] |= best == 0 and attempt == 1
            if best > 0:
                richest = np.flatnonzero(worth[done:count] >= best * (1 - 1e-9))
                chosen = done + richest[int(draws[agent] * len(richest))]
                tied |= len(richest) > 1
                break
        while chosen > 0:
            if claims:
                _look(detection, first_row[agent] + queue[chosen], weights, unclaimed)
            if parent[chosen] == 0:
                actions[agent] = np.argmax(allowed[agent] & (moves[states[agent]] == queue[chosen]))
            chosen = parent[chosen]
    return actions, tied
