"""Responses for rewards that pay for each item once.

With u_i[h, m] the chance that agent i has not detected m by step h, the team earns
sum_{h,m} w[h, m] (U[h - 1, m] - U[h, m]) with U = prod_i u_i. That is linear in each agent's
first detections, but those depend on its whole path, so the best response is a heuristic: a route
from a beam search, a policy that tracks it, then coordinate ascent.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.avoidance import dodge
from marls_agents.constraints.chance_constrained import shield
from marls_agents.dp import sweeps
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.dp.rollouts import sample_rows
from marls_agents.planners.best_response.beam import BeamSearch, Trajectory
from marls_agents.planners.best_response.responders import Response
from marls_agents.policy import blank_table
from marls_envs import Reward, TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.limits import check_working_tables
from marls_envs.model.reward import DetectionModel

_BEAM_BYTES = 200_000_000
_ASCENT_FLOOR = 1e-3


class DetectionChances(NamedTuple):
    """chances (H, len(items)): that the agent has detected each of `items` by step h."""

    items: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, first_sight: np.ndarray) -> DetectionChances:
        items = np.flatnonzero(first_sight.any(axis=0))
        return cls(items, np.clip(np.cumsum(first_sight[:, items], axis=0), 0, 1))


class CumulativeResponder:
    def __init__(self, mdp: TeamMDP, detections: DetectionModel, floor: float = sweeps.NEGLIGIBLE) -> None:
        self.mdp = mdp
        self._detections = detections
        self._floor = floor
        check_working_tables(mdp.n_agents, mdp.horizon, mdp.n_states, detections.weights.shape[1])
        self._drops = -np.diff(detections.weights, axis=0, append=0)
        self.beam_width = int(np.clip(_BEAM_BYTES / detections.weights.size, 32, 800))
        self.ascent_sweeps = 3

    @property
    def effort(self) -> float:
        horizon, n_items = self._drops.shape
        in_view = len(self._detections.detection.data) / (len(self._detections.detection.indptr) - 1)
        routes = min(self.beam_width / 2, 8 * self.mdp.n_states) * (2e-7 + 2e-9 * in_view + 5e-11 * n_items)
        ascent = 5e-8 * min(horizon**2, 20 * self.mdp.n_states) * in_view**0.5
        return horizon * (3e-5 + 2e-8 * n_items + routes + ascent * (self._routes.reliability(0) < 1))

    @cached_property
    def _routes(self) -> BeamSearch:
        return BeamSearch(self.mdp, self._detections)

    def member(self, agent: int, actions: np.ndarray) -> Response:
        return Response(
            actions,
            DetectionChances.of(
                FirstDetection(self.mdp, self._detections, agent).chances(actions, self._floor)
            ),
        )

    def blend(self, effects: Sequence[DetectionChances], shares: Sequence[float]) -> DetectionChances:
        total = np.zeros(self._drops.shape)
        for found, share in zip(effects, shares, strict=True):
            total[:, found.items] += share * found.chances
        items = np.flatnonzero(total[-1])
        return DetectionChances(items, total[:, items])

    def value(self, team: Sequence[DetectionChances]) -> float:
        return dot(self._drops, 1 - self._unseen(team))

    def respond(
        self,
        agent: int,
        others: Sequence[DetectionChances],
        current: Response | None = None,
        rng: np.random.Generator | None = None,
        penalties: sparse.csr_array | None = None,
    ) -> Response:
        rates = self._drops * self._unseen(others)
        pay = np.ascontiguousarray(np.cumsum(rates[::-1], axis=0)[::-1])  # for first detecting m at step h
        pay[self.mdp.last_steps[agent] + 1 :] = 0.0
        reliability = self._routes.reliability(agent)
        pace = reliability ** (1.5 if rng is None else rng.uniform(1, 2.2))
        # Slight noise makes equal scores mean equal detections; more of it varies the routes.
        noise = (rng or np.random.default_rng(0)).normal(0, 1e-6 if rng is None else 0.03, pay.shape[1])
        width = self.beam_width if rng is None else int(self.beam_width * 0.15 ** rng.random()) + 1
        route = self._routes.best(
            agent, pay * (1 + noise) * _chance_of_getting(len(pay), pace), width, penalties
        )
        candidates = [self._track(agent, route, pace)]
        if reliability < 1:
            sight = FirstDetection(self.mdp, self._detections, agent)
            for _ in range(self.ascent_sweeps):
                candidates[0] = sight.improve(candidates[0], pay, _ASCENT_FLOOR)
            if current is not None:
                candidates.append(sight.improve(current.actions, pay, _ASCENT_FLOOR))
            elif rng is None or rng.random() < 0.2:
                candidates.append(sight.improve(self._per_step_response(agent, others), pay, _ASCENT_FLOOR))
        elif rng is None and self.beam_width < self.mdp.n_states and self.mdp.rules.ends is None:
            candidates.append(self._per_step_response(agent, others))  # it crosses ground that pays nothing

        def gain(member: Response) -> float:
            return dot(rates[:, member.effect.items], member.effect.chances)

        for actions in candidates:
            shield(self.mdp, agent, actions)
        best = max((self.member(agent, actions) for actions in candidates), key=gain)
        if penalties is None:
            return best
        dodge(self.mdp, agent, best.actions, penalties, gain(best))
        return self.member(agent, best.actions)

    def _unseen(self, team: Sequence[DetectionChances]) -> np.ndarray:
        unseen = np.ones(self._drops.shape)
        for found in team:
            unseen[:, found.items] *= 1 - found.chances
        return unseen

    def _per_step_response(self, agent: int, others: Sequence[DetectionChances]) -> np.ndarray:
        """The best policy if items paid at every step. It finds ways that only unlikely outcomes open."""
        mdp = self.mdp
        actions = blank_table(mdp.sizes)
        rewards = first_sight_gains(mdp.reward, agent, others)
        sweeps.backward_induction(mdp.dynamics, agent, [mdp.starts[agent]], rewards, actions)
        return actions

    def _track(self, agent: int, route: Trajectory, pace: float) -> np.ndarray:
        """A policy that carries on from wherever it is on the route, and heads back to it from elsewhere."""
        mdp = self.mdp
        expected = pace * np.arange(mdp.horizon)[:, None]
        spread = np.sqrt(2 * (1 - pace) * expected) + 0.3
        reach = int(3 * spread.max()) + 1
        nearby = np.round(expected).astype(np.int64) + np.arange(-reach, reach + 1)  # places on the route
        lags = np.abs(nearby - expected) / spread
        at, which = np.nonzero((lags < 3) & (nearby >= 0) & (nearby < mdp.horizon))
        nearest_last = np.argsort(-lags[at, which], kind="stable")
        at, which = at[nearest_last], which[nearest_last]
        place, lag = nearby[at, which], lags[at, which]
        actions = blank_table(mdp.sizes)
        if pace < 1:
            lure = np.zeros(actions.shape)
            lure[at, route.states[place]] = np.exp(-(lag**2) / 2)
            sweeps.backward_induction(mdp.dynamics, agent, [mdp.starts[agent]], lure, actions)
        actions[at, route.states[place]] = route.actions[place]
        return actions


class SampledCumulativeResponder(CumulativeResponder):
    """The same, with what each agent finds estimated from N of its trajectories."""

    def __init__(
        self, mdp: TeamMDP, detections: DetectionModel, count: int, rng: np.random.Generator
    ) -> None:
        super().__init__(mdp, detections)
        self._count = count
        self._rng = rng

    def member(self, agent: int, actions: np.ndarray) -> Response:
        n_items = self._drops.shape[1]
        detection, first_row, _ = self._detections
        table = detection.matrix(int(first_row[agent]), self.mdp.reward.n_rows, n_items)
        first_sight = np.zeros(self._drops.shape)
        batch = max(4_000_000 // n_items, 1)
        for done in range(0, self._count, batch):
            runs = sample_rows(self.mdp, agent, actions, min(batch, self._count - done), self._rng)
            unseen = np.ones((runs.shape[1], n_items))
            for step, rows in enumerate(runs[: self.mdp.last_steps[agent] + 1]):
                view = table[rows].tocoo()
                found = unseen[view.coords] * view.data
                unseen[view.coords] -= found
                first_sight[step] += np.bincount(view.coords[1], found, n_items) / self._count
        return Response(actions, DetectionChances.of(first_sight))


def first_sight_gains(reward: Reward, agent: int, others: Sequence[DetectionChances]) -> np.ndarray:
    """(H, S*C): what each row of a cumulative reward adds to the others, for an agent yet to see any."""
    detections = reward.detection_model()
    assert detections is not None
    rates = -np.diff(detections.weights, axis=0, append=0)
    for found in others:
        rates[:, found.items] *= 1 - found.chances
    view = detections.detection.matrix(int(detections.first_row[agent]), reward.n_rows, rates.shape[1])
    return np.ascontiguousarray(np.cumsum(rates[::-1], axis=0)[::-1] @ view.T)


def _chance_of_getting(horizon: int, pace: float) -> np.ndarray:
    """(H, 1): roughly, the chance of getting to each place on a route before time runs out."""
    if pace >= 1:
        return np.ones((horizon, 1))
    deviation = np.sqrt(2 * pace * (1 - pace) * horizon) + 0.3
    return 1 / (1 + np.exp(np.minimum(1.7 * (np.arange(horizon)[:, None] - pace * horizon) / deviation, 8)))
