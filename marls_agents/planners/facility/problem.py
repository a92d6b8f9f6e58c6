"""What searches and plans need of a choice of K sites, however its costs are held."""

from __future__ import annotations

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

EPSILON = float(np.finfo(float).eps)


class Assessment(NamedTuple):
    """rewards: (K,), as each site opens. gap: the most reward that another choice can add."""

    rewards: list[float]
    gap: float
    loss: float


class SiteProblem(ABC):
    """Choose `count` of the `candidates` for the least *loss*, a weighted sum of costs that are not negative.

    resolution: any two losses differ by a multiple of it, if it is not 0.
    rounding: the most that a sum over the points and K sites can be off, as a share of its terms.
    best_value: the value of losing nothing. It is at most 0 if the loss is a distance.
    """

    candidates: np.ndarray
    count: int
    resolution: float
    rounding: float
    best_value: float

    @abstractmethod
    def loss(self, chosen: np.ndarray) -> float: ...

    @abstractmethod
    def greedy(self, given: Sequence[int] = ()) -> np.ndarray:
        """K sites that begin with the `given` ones. For speed, each may be the best of only a sample."""

    @abstractmethod
    def simple_bound(self, chosen: np.ndarray) -> float:
        """A lower bound on the loss that takes little time. `chosen` is any K sites."""

    @abstractmethod
    def greedy_with_bound(self) -> tuple[np.ndarray, float]:
        """K sites, each the best of all to add to those before it, and a lower bound on the loss."""

    @abstractmethod
    def by_usefulness(self, chosen: np.ndarray) -> np.ndarray:
        """These sites, in the order in which the greedy algorithm takes them."""

    @abstractmethod
    def reward(self, loss: float) -> float:
        """A loss as a reward. It is quick, and less exact than `assess`."""

    @abstractmethod
    def assess(self, chosen: np.ndarray, least_loss: float) -> Assessment:
        """The sites in terms of reward, where no choice loses less than `least_loss`."""

    def bound_by_gains(self, loss: float, gains: np.ndarray) -> float:
        """No K sites lose less than any `loss`, less the K largest of the candidates' `gains` over it."""
        gain = float(np.sort(gains)[-self.count :].sum())
        return max(loss - gain - 4 * self.rounding * (loss + gain), 0.0)

    def distances(self, chosen: np.ndarray, loss: float, least_loss: float) -> tuple[float, float] | None:
        """The weighted cost of `chosen` and its bound in the user's units, if the form has costs."""
        return None

    def routes_needed(self, chosen: np.ndarray) -> np.ndarray | None:
        """If `chosen` leaves a point without a route that it needs: (A, N), the routes to all that do."""
        return None


class GainQueue:
    """Sites by their gain. Gains only fall, so one is recomputed only when it leads (Minoux, 1978)."""

    def __init__(self, sites: np.ndarray, gains: np.ndarray) -> None:
        self._heap = sorted(zip((-gains).tolist(), sites.tolist(), strict=True))

    def pop(self, gain_of: Callable[[int], float]) -> tuple[int, float]:
        """Remove the best site, and return it with its gain."""
        _, site = heapq.heappop(self._heap)
        while True:
            key, leader = heapq.heappushpop(self._heap, (-gain_of(site), site))
            if leader == site:
                return site, -key
            site = leader


def weight_unit(weights: np.ndarray) -> float:
    """A power of two near the total, by which weights divide without rounding."""
    return float(2.0 ** np.frexp(weights.sum())[1])
