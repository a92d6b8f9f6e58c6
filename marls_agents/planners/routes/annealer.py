"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) on a team's whole walks.

A hard limit on length would block most moves, so each step has a price instead, which is adjusted to hold
each walk near its limit. Only towards the end of a run does the limit harden. Temperatures are in
steps' prices, so they suit any weights and any sensor.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.routes import moves
from marls_agents.planners.routes.graph import Walks
from marls_agents.planners.routes.parallel import ParallelAnnealer
from marls_agents.planners.routes.problem import RoutingProblem, Solution

Rounds = Iterable[tuple[float, int]]
"""For each round at one temperature: the share of the run that is over, and the work to do."""


@dataclass(frozen=True)
class AnnealingParams:
    """The schedules of a run. A pair goes from start to end. Prices are shares of a step's mean gain."""

    odds: moves.MoveOdds = moves.MoveOdds()  # noqa: RUF009
    last_temperature: float = 0.08
    last_softness: float = 15.0
    """A step costs double this far past the limit. At the start, it is the limit itself."""
    feedback: float = 0.2
    """The most that the logarithm of a price changes in a round."""
    least_relative_price: float = 0.1
    """No agent's price falls below this share of the team's mean."""
    hardening: float = 0.8
    """The share of a run after which the limits, or the goal, are enforced."""
    targets: int = 1000
    """How many states with something left to find are drawn for the insertions."""

    # For the most value:
    first_price: float = 0.6
    least_price: tuple[float, float] = 0.025, 1e-4
    last_overrun_price: float = 3.0
    """What a step past the limit costs at the end, in steps."""

    # For a goal:
    first_goal_price: float = 0.3
    goal_feedback: float = 0.1
    """For all prices together. The temperature follows them, so it must be gentler."""
    shortfall: float = 0.004
    """The share of the goal that may be missing at the start. Gaps let walks slide past each other."""

    # For tidying:
    tidy_price: float = 1e-4
    tidy_temperature: tuple[float, float] = 0.25, 0.03
    turn_steps: float = 1.0
    """Between walks of equal value, a turn counts as this many steps."""


PARAMS = AnnealingParams()
_TINY = 1e-6
"""Keeps prices above 0."""


class Annealer:
    """One run from `walks`, which may not grow much past `capacity`. Each of `groups` can have a thread."""

    def __init__(
        self, problem: RoutingProblem, walks: Walks, capacity: int, rng: np.random.Generator, groups: int = 1
    ) -> None:
        self._problem, self._rng = problem, rng
        views, n_states = problem.views, problem.graph.n_states
        sensors = np.unique(views.first_row, return_index=True)[1]
        self._sensors = [views.matrix(agent, n_states) for agent in sensors]
        self._span = int(np.clip(np.sqrt(len(views.items) / len(views.weights) / len(sensors)), 1, 20))
        capacity += 40 + 10 * self._span  # room for any one detour
        self._caps, exposed = np.full(len(walks), capacity), views.exposed(walks)
        self._buffers = moves.Buffers.of(n_states, capacity, rng)
        self._state = moves.WalkState.of(walks, capacity, n_states, exposed, views.found(exposed))
        self._parallel = ParallelAnnealer(problem, groups, capacity, rng) if groups > 1 else None
        self._targets, self._redraw_at = np.zeros(0, np.int64), 0

    @property
    def current(self) -> Solution:
        """The walks of the moment, which may be too long."""
        return Solution(self._state.walks_of(range(len(self._caps))), self._value)

    @property
    def best(self) -> Solution:
        state = self._state
        walks = [row[:length].copy() for row, length in zip(state.best, state.best_lengths, strict=True)]
        return Solution(walks, self.record[0])

    @property
    def record(self) -> tuple[float, float]:
        """The value and the makespan of `best`, without copying it."""
        return float(self._state.totals[moves.BEST_VALUE]), float(self._state.totals[moves.BEST_LENGTH])

    def maximise(self, heat: float, rounds: Rounds) -> Iterator[None]:
        """Find the most within the limits. `heat` is the first temperature."""
        limits, rate, params = self._problem.limits, self._rate(), PARAMS
        prices = np.full(len(limits), params.first_price * rate)
        for done, work in rounds:
            energy = self._energy(prices, limits, prices.mean() * _temperature(heat, done), done)
            hardness = max(done - params.hardening, 0) / (1 - params.hardening)
            overrun_price = params.last_overrun_price * prices.mean() * hardness**2
            self._anneal(energy._replace(overrun_price=overrun_price), work)
            if not hardness:
                prices *= self._price_changes(energy)
            least = rate * _between(*params.least_price, done)
            prices = np.maximum(prices, max(params.least_relative_price * prices.mean(), least))
            yield

    def shorten(self, heat: float, rounds: Rounds) -> Iterator[None]:
        """Reach the goal with the least makespan. The price of all steps rises while the goal is held."""
        caps, goal, params = self._problem.limits, self._problem.goal, PARAMS
        self._caps = np.minimum(self._caps, caps)
        lengths, rate = self._state.lengths, self._rate()
        level, shares = params.first_goal_price * rate, np.ones(len(lengths))
        if self._value < goal:
            self._state.totals[moves.BEST_LENGTH] = np.inf
        for done, work in rounds:
            uncapped = caps >= lengths.max()
            limits = np.minimum(caps, np.average(lengths[uncapped], weights=shares[uncapped]))
            energy = self._energy(level * shares, limits, level * _temperature(heat, done), done)
            self._anneal(energy._replace(goal=float(goal)), work)
            shares *= self._price_changes(energy)
            shares = np.maximum(shares / shares.mean(), params.least_relative_price)
            allowed = params.shortfall * goal * max(1 - done / params.hardening, 0) ** 2
            change = -params.goal_feedback if self._value < goal - allowed else params.goal_feedback
            level = np.clip(level * np.exp(change), _TINY * rate, rate)
            yield

    def tidy(self, floor: float, rounds: Rounds) -> Iterator[None]:
        """Take steps and turns out of `current`, within the limits and with a value of at least `floor`."""
        limits, price = self._problem.limits, PARAMS.tidy_price * self._rate()
        fixed = {"softness": 1e12, "overrun_price": 1e9, "turn_price": PARAMS.turn_steps * price}
        for done, work in rounds:
            temperature = price * _between(*PARAMS.tidy_temperature, done)
            energy = self._energy(np.full(len(limits), price), limits, temperature, done)
            self._anneal(energy._replace(floor=float(floor), **fixed), work)  # type: ignore[arg-type]
            yield

    @property
    def _value(self) -> float:
        return float(self._state.totals[moves.VALUE])

    def _rate(self) -> float:
        """What a step has earned on average."""
        return max(self._value, _TINY * self._problem.views.weights.sum(), 1e-300) / self._state.lengths.sum()

    def _price_changes(self, energy: moves.Energy) -> np.ndarray:
        """(K,): factors that make steps dearer for walks that are too long, and cheaper for the rest."""
        excess = (self._state.lengths - energy.limits) / np.sqrt(energy.softness * PARAMS.last_softness)
        return np.exp(PARAMS.feedback * np.clip(excess, -1, 1))

    def _energy(
        self, prices: np.ndarray, limits: np.ndarray, temperature: float, done: float
    ) -> moves.Energy:
        if self._buffers.counts[moves.WORK] >= self._redraw_at:
            self._draw_targets()
        softness = _between(max(limits.max(), PARAMS.last_softness), PARAMS.last_softness, done)
        fixed = self._caps, self._span, self._targets, np.cumsum(PARAMS.odds)
        return moves.Energy(prices, limits.astype(float), softness, float(temperature), *fixed)

    def _draw_targets(self) -> None:
        """In proportion to what is left in their views, and seldom enough to cost little."""
        views = self._problem.views
        left = views.remaining(self._state.exposed)
        self._state.totals[moves.VALUE] = (views.weights - left).sum()  # sheds the rounding of many sums
        gains = np.cumsum(sum(sensor @ left for sensor in self._sensors))
        draws = self._rng.random(min(len(gains), PARAMS.targets) if gains[-1] > 0 else 0)
        self._targets = np.searchsorted(gains, draws * gains[-1])
        self._redraw_at = self._buffers.counts[moves.WORK] + 20 * len(views.items) + 500_000

    def _anneal(self, energy: moves.Energy, work: int) -> None:
        if self._parallel:
            self._parallel.anneal(self._state, energy, work)
            self._buffers.counts[moves.WORK] += work
            work = 0  # the call below then only notes a record
        moves.anneal(self._problem.graph, self._problem.views, self._state, self._buffers, energy, work)


def _temperature(heat: float, done: float) -> float:
    return _between(heat, min(PARAMS.last_temperature, heat), done)


def _between(first: float, last: float, share: float) -> float:
    """Geometric interpolation."""
    return float(first * (last / first) ** share)
