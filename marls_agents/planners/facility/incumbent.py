"""The best sites so far, and what a search has proved about the rest."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

EPSILON = float(np.finfo(float).eps)


def weight_unit(weights: np.ndarray) -> float:
    """A power of two near the total, by which weights divide without rounding."""
    return float(2.0 ** np.frexp(weights.sum())[1])


class Losses(Protocol):
    @property
    def resolution(self) -> float:
        """Any two losses differ by a multiple of it, if it is not 0."""

    @property
    def rounding(self) -> float:
        """The most that a loss can be off, as a share of it."""

    @property
    def best_value(self) -> float:
        """The value of losing nothing."""

    def loss(self, chosen: np.ndarray) -> float: ...


class Incumbent:
    """A branch is dropped if it can win by rounding at most, and `bound` remembers by how much it might."""

    def __init__(self, losses: Losses, chosen: np.ndarray, bound: float) -> None:
        self._losses = losses
        self._open_bound, self._dropped = bound, math.inf
        self.chosen, self.loss = chosen, math.inf
        self.offer(chosen)

    @property
    def bound(self) -> float:
        """No choice loses less."""
        bound, resolution = min(self._open_bound, self._dropped, self.loss), self._losses.resolution
        if resolution > self._error:
            steps = math.floor((self.loss - bound + self._error) / resolution)
            return max(bound, self.loss - steps * resolution)
        return bound

    def offer(self, chosen: np.ndarray) -> None:
        """Keep these sites if they are the best so far."""
        losses = self._losses
        if (loss := losses.loss(chosen)) < self.loss:
            self.chosen, self.loss = chosen.copy(), loss
            self._tolerance = 64 * losses.rounding * min(loss, abs(losses.best_value - loss))
            # Distances are as the user gave them; utilities were rounded when they were made.
            self._error = 2 * losses.rounding * loss + 2 * EPSILON * max(losses.best_value, 0.0)

    def _drop(self, bounds: np.ndarray | float) -> np.ndarray:
        """Which branches with these bounds need no search."""
        gains = self.loss - np.asarray(bounds)
        beaten = gains + self._error < self._losses.resolution
        tied = (gains <= self._tolerance) & ~beaten
        if tied.any():
            self._dropped = min(self._dropped, float(np.min(bounds, where=tied, initial=np.inf)))
        return beaten | tied


def reversal_costs(excess: np.ndarray, count: int, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """Which sites a relaxation opens, and the least that its bound rises if each one's choice is reversed."""
    order = np.argsort(-excess, kind="stable")
    inside = np.zeros(len(excess), bool)
    inside[order[:count]] = True
    leaving = np.where(inside, excess, excess[order[count - 1]])
    joining = np.where(inside, excess[order[count]], excess)
    return inside, leaving - joining - rounding * (leaving + joining)
