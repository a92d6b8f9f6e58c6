"""The best sites so far, and what a search has proved about the rest."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator

import numpy as np

from marls_agents.planners.facility.problem import EPSILON, SiteProblem
from marls_agents.search.clock import MOST_EFFORT

_TIE = 64
"""A gain of at most this many rounding errors is not worth a search."""


class Incumbent(ABC):
    """A search's best sites, `chosen`, with their `loss` and a `bound` on that of any others.

    A branch is pruned if it can win by rounding at most, and `bound` remembers by how much it might.
    """

    most_effort = MOST_EFFORT
    """The `effort` after which to stop, if there is no time limit."""
    finishing_seconds = 0.0
    """The time to keep back for scoring the answer."""

    def __init__(self, problem: SiteProblem, chosen: np.ndarray) -> None:
        self._losses = problem
        self._open_bound = problem.simple_bound(chosen)
        self._pruned_bound = math.inf
        self.chosen, self.loss = chosen, math.inf
        self.offer(chosen)

    @abstractmethod
    def steps(self) -> Generator[None, None, None]:
        """Search until the optimum is proved, pausing often with `chosen`, `loss` and `bound` valid."""

    @property
    @abstractmethod
    def effort(self) -> float:
        """Estimated seconds so far."""

    @property
    def bound(self) -> float:
        """No choice loses less."""
        bound, resolution = min(self._open_bound, self._pruned_bound, self.loss), self._losses.resolution
        if resolution > self._error:
            steps = math.floor((self.loss - bound + self._error) / resolution)
            return max(bound, self.loss - steps * resolution)
        return bound

    def offer(self, chosen: np.ndarray) -> None:
        """Keep these sites if they are the best so far."""
        losses = self._losses
        if (loss := losses.loss(chosen)) < self.loss:
            self.chosen, self.loss = chosen.copy(), loss
            self._tolerance = _TIE * losses.rounding * min(loss, abs(losses.best_value - loss))
            # Distances are as the user gave them; utilities were rounded when they were made.
            self._error = 2 * losses.rounding * loss + 2 * EPSILON * max(losses.best_value, 0.0)

    def _prune(self, bounds: np.ndarray | float) -> np.ndarray:
        """Which branches with these bounds need no search."""
        gains = self.loss - np.asarray(bounds)
        beaten = gains + self._error < self._losses.resolution
        tied = (gains <= self._tolerance) & ~beaten
        if tied.any():
            self._pruned_bound = min(self._pruned_bound, float(np.min(bounds, where=tied, initial=np.inf)))
        return beaten | tied


def reversal_costs(excess: np.ndarray, count: int, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """Which sites a relaxation opens, and the least that its bound rises if each one's choice is reversed."""
    order = np.argsort(-excess, kind="stable")
    inside = np.zeros(len(excess), bool)
    inside[order[:count]] = True
    leaving = np.where(inside, excess, excess[order[count - 1]])
    joining = np.where(inside, excess[order[count]], excess)
    return inside, leaving - joining - rounding * (leaving + joining)


def shaken(chosen: np.ndarray, sites: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`chosen`, with up to `count` of them replaced by others of `sites` at random."""
    joining = rng.permutation(np.setdiff1d(sites, chosen))[: min(count, len(chosen))]
    return np.append(joining, rng.permutation(chosen)[len(joining) :])
