"""Simulated annealing on a team's whole walks.

A hard limit on length would block most moves, so each step has a price instead, which is adjusted to hold
each walk near its limit. Only towards the end of a run does the limit harden. Temperatures are in
steps' prices, so they suit any weights and any sensor.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from marls_agents.planners.routes import moves
from marls_agents.planners.routes.graph import MoveGraph, VisibilityTable, Walks
from marls_agents.planners.routes.squads import ParallelAnnealer

WORK_A_SECOND = 2.5e8
"""About how many of the kernel's units of work make a second."""

TURN_STEPS = 1.0
"""Between walks of equal value, a turn counts as this many steps."""

_COLD = 0.08
"""The temperature at which a run ends."""

_FIRST_GIVE, _LAST_GIVE = 1.0, 15.0
"""How far past its limit a walk's step costs double: at first a share of the limit, at last a count."""

_FEEDBACK = 0.2
"""The most that a price changes in a round."""

_LEVEL_FEEDBACK = 0.1
"""The same for all prices together, on the way to a goal. The temperature follows, so it must be gentler."""

_HARDENING = 0.8
"""The share of a run after which the limits, or the goal, are enforced."""

_SHORTFALL = 0.004
"""The share of a goal that may be missing at the start of a run. Gaps let walks slide past each other."""


class Annealer:
    """`best` holds the best walks that any of its runs has met; `walks` are those of the moment."""

    def __init__(
        self,
        graph: MoveGraph,
        views: VisibilityTable,
        walks: Walks,
        capacity: int,
        rng: np.random.Generator,
        squads: int = 1,
    ) -> None:
        """`capacity` is the longest that a walk may get on the way. `squads` can each have a thread."""
        self._graph, self._views, self._rng = graph, views, rng
        n_agents, n_states = len(walks), graph.ahead.shape[1]
        viewers = len(views.items) / len(views.weights) / len(np.unique(views.first_row))
        self._span = int(np.clip(np.sqrt(viewers), 1, 20))
        capacity += 40 + 10 * self._span
        self._caps, exposed = np.full(n_agents, capacity), views.exposed(walks)
        self._scratch = moves.Scratch.of(n_states, capacity, rng)
        self._state = moves.State.of(walks, capacity, n_states, exposed, views.found(exposed))
        self._squads = ParallelAnnealer(graph, views, squads, capacity, rng) if squads > 1 else None
        sensors = np.unique(views.first_row, return_index=True)[1]
        self._sensors = [views.matrix(agent, n_states) for agent in sensors]
        self._wanted, self._wanted_until = np.zeros(0, np.int64), 0

    @property
    def walks(self) -> Walks:
        return [
            row[:length].copy() for row, length in zip(self._state.walks, self._state.lengths, strict=False)
        ]

    @property
    def best(self) -> Walks:
        return [
            row[:length].copy()
            for row, length in zip(self._state.best, self._state.best_lengths, strict=True)
        ]

    @property
    def value(self) -> float:
        return float(self._state.totals[moves.VALUE])

    @property
    def record(self) -> tuple[float, float]:
        """The value and the longest length of `best`."""
        return float(self._state.totals[moves.BEST_VALUE]), float(self._state.totals[moves.BEST_LENGTH])

    def raise_value(
        self, limits: np.ndarray, heat: float, rounds: Iterable[tuple[float, int]]
    ) -> Iterator[None]:
        """Find the most within `limits` (K,). A round is the share of the run that is over, and its work."""
        lengths, rate = self._state.lengths, self._rate()
        prices = np.full(len(limits), 0.6 * rate)
        for done, work in rounds:
            give = _between(max(_FIRST_GIVE * limits.max(), _LAST_GIVE), _LAST_GIVE, done)
            level = prices.mean()
            hardness = max(done - _HARDENING, 0) / (1 - _HARDENING)
            temperature = level * _between(heat, min(_COLD, heat), done)
            self._anneal(work, prices, limits, give, temperature, 3 * level * hardness**2)
            if not hardness:
                prices *= np.exp(_FEEDBACK * np.clip((lengths - limits) / np.sqrt(give * _LAST_GIVE), -1, 1))
            prices = np.maximum(prices, max(0.1 * prices.mean(), rate * _between(0.025, 1e-4, done)))
            yield

    def shorten(
        self, goal: float, caps: np.ndarray, heat: float, rounds: Iterable[tuple[float, int]]
    ) -> Iterator[None]:
        """Reach `goal` with the shortest longest walk, and none longer than its `caps` (K,)."""
        self._caps = np.minimum(self._caps, caps)
        lengths, rate = self._state.lengths, self._rate()
        level, shares = 0.3 * rate, np.ones(len(lengths))
        if self.value < goal:
            self._state.totals[moves.BEST_LENGTH] = np.inf
        for done, work in rounds:
            free = shares * (caps >= lengths.max())
            mean = float(free @ lengths / free.sum())
            give = _between(max(_FIRST_GIVE * mean, _LAST_GIVE), _LAST_GIVE, done)
            temperature = level * _between(heat, min(_COLD, heat), done)
            limits = np.minimum(caps, mean)
            self._anneal(work, level * shares, limits, give, temperature, goal=goal)
            shares *= np.exp(_FEEDBACK * np.clip((lengths - limits) / np.sqrt(give * _LAST_GIVE), -1, 1))
            shares = np.maximum(shares / shares.mean(), 0.1)
            allowed = _SHORTFALL * goal * max(1 - done / _HARDENING, 0) ** 2
            if self.value < goal - allowed:
                level = max(level * np.exp(-_LEVEL_FEEDBACK), 1e-6 * rate)
            else:
                level = min(level * np.exp(_LEVEL_FEEDBACK), rate)
            yield

    def tidy(self, limits: np.ndarray, floor: float, rounds: Iterable[tuple[float, int]]) -> Iterator[None]:
        """Take out steps and turns, within `limits` and with a value of at least `floor`. See `walks`."""
        price = 1e-4 * self._rate()
        for done, work in rounds:
            prices, temperature = np.full(len(limits), price), price * _between(0.25, 0.03, done)
            self._anneal(work, prices, limits, 1e12, temperature, 1e9, TURN_STEPS * price, floor)
            yield

    def _rate(self) -> float:
        """What a step has earned on average."""
        return max(self.value, 1e-6 * self._views.weights.sum(), 1e-300) / self._state.lengths.sum()

    def _anneal(
        self,
        work: int,
        prices: np.ndarray,
        limits: np.ndarray,
        give: float,
        temperature: float,
        wall: float = 0.0,
        turn_price: float = 0.0,
        floor: float = -np.inf,
        goal: float = np.inf,
    ) -> None:
        state, done = self._state, self._scratch.counts[moves.WORK]
        if done >= self._wanted_until:
            left = self._views.left(state.exposed)
            state.totals[moves.VALUE] = (self._views.weights - left).sum()  # sheds the rounding of many sums
            appeal = np.cumsum(sum(sensor @ left for sensor in self._sensors))
            draws = self._rng.random(min(len(appeal), 1000) if appeal[-1] > 0 else 0)
            self._wanted = np.searchsorted(appeal, draws * appeal[-1])
            self._wanted_until = done + 20 * len(self._views.items) + 500_000
        terms = moves.Terms(
            prices,
            limits.astype(float),
            float(give),
            float(wall),
            float(turn_price),
            float(temperature),
            float(floor),
            float(goal),
            self._caps,
            self._span,
            self._wanted,
        )
        if self._squads:
            self._squads.anneal(state, terms, work)
            self._scratch.counts[moves.WORK] += work
        # With no work, it only notes a record.
        moves.anneal(self._graph, self._views, state, self._scratch, terms, 0 if self._squads else work)


def _between(first: float, last: float, share: float) -> float:
    return float(first * (last / first) ** share)
