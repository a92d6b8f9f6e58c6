"""Responses for rewards that pay for each item once.

With u_i[h, m] the chance that agent i has not detected m by step h, the team earns
sum_{h,m} w[h, m] (U[h - 1, m] - U[h, m]) with U = prod_i u_i. That is linear in each agent's
first detections, but those depend on its whole path, so the best response is a heuristic: a route
from a beam search, a policy that tracks it, then coordinate ascent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.avoidance import dodge, shield
from marls_agents.constraints.rules import has_ends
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

_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True)
class CumulativeParams:
    """The heuristic best response.

    beam_bytes, least_width, most_width: the beam is as wide as that memory allows, within those limits.
    most_per_state: the most routes that it keeps in one state.
    search_width: the share of that width in a search, which needs many responses.
    tie_noise, search_noise: the relative noise on the items' pay: for a first plan, and in a search.
    pace_power: an agent is taken to get along a route at its moves' reliability to this power.
    sweeps, floor: the sweeps of coordinate ascent under slip, and the chances that they drop.
    """

    beam_bytes: int = 200_000_000
    least_width: int = 32
    most_width: int = 800
    most_per_state: int = 16
    search_width: float = 0.45
    tie_noise: float = 1e-6
    search_noise: float = 0.03
    pace_power: float = 1.5
    sweeps: int = 3
    floor: float = 1e-3


PARAMS = CumulativeParams()


class DetectionChances(NamedTuple):
    """chances (H, len(items)): that the agent has detected each of `items` by step h."""

    items: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray) -> DetectionChances:
        items = np.flatnonzero(first.any(axis=0))
        return cls(items, np.clip(np.cumsum(first[:, items], axis=0), 0, 1))


class CumulativeResponder:
    """A `Responder` for rewards that pay once. Its values are exact, but for chances below `floor`."""

    def __init__(self, mdp: TeamMDP, detections: DetectionModel, floor: float = sweeps.NEGLIGIBLE) -> None:
        self.mdp = mdp
        self._detections = detections
        self._floor = floor
        check_working_tables(mdp.n_agents, mdp.horizon, mdp.n_states, detections.weights.shape[1])
        self._drops = -np.diff(detections.weights, axis=0, append=0)
        self._width = int(
            np.clip(PARAMS.beam_bytes / self._drops.size, PARAMS.least_width, PARAMS.most_width)
        )

    @property
    def effort(self) -> float:
        horizon, n_items = self._drops.shape
        in_view = len(self._detections.detection.data) / (len(self._detections.detection.indptr) - 1)
        routes = min(self._width / 2, 8 * self.mdp.n_states) * (2e-7 + 2e-9 * in_view + 5e-11 * n_items)
        ascent = 5e-8 * min(horizon**2, 20 * self.mdp.n_states) * in_view**0.5
        if self._routes.reliability(0) >= 1:
            ascent = 0.0
        return horizon * (3e-5 + 2e-8 * n_items + routes + ascent)

    @cached_property
    def _routes(self) -> BeamSearch:
        return BeamSearch(self.mdp, self._detections, PARAMS.most_per_state)

    def member(self, agent: int, actions: np.ndarray) -> Response:
        first = FirstDetection(self.mdp, self._detections, agent).chances(actions, self._floor)
        return Response(actions, DetectionChances.of(first))

    def thinned(self, effect: DetectionChances, chance: float) -> DetectionChances:
        return DetectionChances(effect.items, chance * effect.chances)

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
        pace = reliability**PARAMS.pace_power
        if rng is None:  # slight noise makes equal scores mean equal detections
            width, noise = self._width, np.random.default_rng(0).normal(0, PARAMS.tie_noise, pay.shape[1])
        else:
            width, noise = (
                int(PARAMS.search_width * self._width),
                rng.normal(0, PARAMS.search_noise, pay.shape[1]),
            )
        route = self._routes.best(
            agent, pay * (1 + noise) * _chance_in_time(len(pay), pace), width, penalties
        )
        candidates = [self._track(agent, route, pace)]
        if reliability < 1:
            ascent = FirstDetection(self.mdp, self._detections, agent)
            for _ in range(PARAMS.sweeps):
                candidates[0] = ascent.improve(candidates[0], pay, PARAMS.floor)
            if current is not None:
                candidates.append(ascent.improve(current.actions, pay, PARAMS.floor))
            elif rng is None:
                candidates.append(ascent.improve(self._per_step_response(agent, others), pay, PARAMS.floor))
        elif rng is None and width < self.mdp.n_states and not has_ends(self.mdp):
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
        rewards = first_detection_gains(mdp.reward, agent, others)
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
            pull = np.zeros(actions.shape)
            pull[at, route.states[place]] = np.exp(-(lag**2) / 2)
            sweeps.backward_induction(mdp.dynamics, agent, [mdp.starts[agent]], pull, actions)
        actions[at, route.states[place]] = route.actions[place]
        return actions


class SampledCumulativeResponder(CumulativeResponder):
    """A `CumulativeResponder` that estimates what an agent finds from N of its trajectories."""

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
        first = np.zeros(self._drops.shape)
        batch = max(_BATCH_NUMBERS // n_items, 1)
        for done in range(0, self._count, batch):
            runs = sample_rows(self.mdp, agent, actions, min(batch, self._count - done), self._rng)
            unseen = np.ones((runs.shape[1], n_items))
            for step, rows in enumerate(runs[: self.mdp.last_steps[agent] + 1]):
                view = table[rows].tocoo()
                found = unseen[view.coords] * view.data
                unseen[view.coords] -= found
                first[step] += np.bincount(view.coords[1], found, n_items) / self._count
        return Response(actions, DetectionChances.of(first))


def first_detection_gains(reward: Reward, agent: int, others: Sequence[DetectionChances]) -> np.ndarray:
    """(H, S*C): what each row of a cumulative reward adds to the others, for an agent yet to see any."""
    detections = reward.detection_model()
    assert detections is not None
    rates = -np.diff(detections.weights, axis=0, append=0)
    for found in others:
        rates[:, found.items] *= 1 - found.chances
    view = detections.detection.matrix(int(detections.first_row[agent]), reward.n_rows, rates.shape[1])
    return np.ascontiguousarray(np.cumsum(rates[::-1], axis=0)[::-1] @ view.T)


def _chance_in_time(horizon: int, pace: float) -> np.ndarray:
    """(H, 1): roughly, the chance of getting to each place on a route before time runs out."""
    if pace >= 1:
        return np.ones((horizon, 1))
    deviation = np.sqrt(2 * pace * (1 - pace) * horizon) + 0.3
    return 1 / (1 + np.exp(np.minimum(1.7 * (np.arange(horizon)[:, None] - pace * horizon) / deviation, 8)))
