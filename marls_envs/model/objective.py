"""A problem's value in the user's units, and what "certified" and "optimal" mean in them.

Planners maximise reward. An *amount* is the same thing as the user counts it: weight, cells, or a
distance, of which less is better. A share of the reward says little about a distance, so searches stop
on a `Score`, and every output prints one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.number_format import figure, percent
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.service import has_service
from marls_envs.model.facility.trips import Trips
from marls_envs.model.reward import Reward
from marls_envs.model.scene import Scene
from marls_envs.model.wording import Wording

TOLERANCE = 1e-9
"""A gap of at most this share of the amount is closed. No absolute gap is small enough to ignore."""

SUM_ERROR = 1e-12
"""A gap of at most this share is only the rounding of two sums, and is reported as 0."""

Z_99 = 2.326
"""Standard errors by which a sampled value is marked down before it is certified."""

_REWARD_ERROR = 1e-13
"""How far rounding and ties may move a value or a bound, as a share of the most reward there is."""


class Score(NamedTuple):
    """A plan's amount, and the bound that no plan can pass: an upper one, or with `minimise` a lower one.

    An infinite `value` leaves demand with no route to a facility; an infinite `bound` proves that all do.
    """

    value: float
    bound: float
    stderr: float = 0.0
    minimise: bool = False

    @property
    def gap(self) -> float:
        if self.value == self.bound:
            return 0.0
        return max(self.value - self.bound if self.minimise else self.bound - self.value, 0.0)

    @property
    def certified(self) -> float:
        """The lesser of value and bound over the greater, with 99% confidence; exactly 1 if optimal."""
        margin = Z_99 * self.stderr
        low, high = (self.bound, self.value + margin) if self.minimise else (self.value - margin, self.bound)
        if low >= high * (1 - TOLERANCE):
            return 1.0
        return low / high if low > 0 else 0.0

    @property
    def optimal(self) -> bool:
        return self.certified == 1

    def bound_text(self, decimals: int = 0) -> str:
        """Rounded outwards, so that it stays true; an optimal plan's reads as its value does."""
        if self.optimal:
            return figure(self.value, decimals=decimals)
        return figure(self.bound, math.floor if self.minimise else math.ceil, decimals)


@dataclass(frozen=True, eq=False)
class Objective:
    """`amount = offset + slope * reward`. Get it from `mdp.objective`.

    name, unit: of an amount, as in "weighted distance" and "m". The unit may be empty.
    total: the weight that there is to earn or serve in an episode, if the reward has items.
    once: each item pays once, so an amount is not a sum over the steps.
    demand: (M,), each point's weight over all steps, if facilities serve the items of `scene`.
    """

    name: str = Wording.value
    unit: str = ""
    slope: float = 1.0
    offset: float = 0.0
    total: float | None = None
    once: bool = False
    demand: np.ndarray | None = field(default=None, repr=False)
    scene: Scene | None = field(default=None, repr=False)

    @classmethod
    def of(cls, reward: Reward, scene: Scene | None, wording: Wording) -> Objective:
        scale, weights, once = float(reward.scale), reward.item_weights(), reward.is_cumulative
        name = (once and wording.value_once) or wording.value
        if weights is None:
            return cls(name, wording.unit, scale, once=once)
        if once and not weights.strides[0]:  # the same at every step
            weights = weights[:1]
        by_item = weights.max(axis=0) if once else weights.sum(axis=0)
        total = float(by_item.sum())
        if scene is not None and has_service(scene, reward) and not once:
            if scene.distance_cap is not None:
                unit, far = scene.distance_suffix.strip(), float(scene.distance_cap)
                return cls("weighted distance", unit, -far * scale, far * total, total, once, by_item, scene)
            if scene.objective == "cover" and scene.radius is not None:
                return cls("weight covered", wording.unit, scale, 0.0, total, once, by_item, scene)
        return cls(name, wording.unit, scale, 0.0, total, once)

    @property
    def minimise(self) -> bool:
        return self.slope < 0

    @property
    def serving(self) -> bool:
        """Whether an amount follows from the distances between demand points and their facilities."""
        return self.demand is not None

    @property
    def bound_name(self) -> str:
        return "lower bound" if self.minimise else "upper bound"

    @property
    def rounding(self) -> float:
        """How far from the truth an amount may be, if it was converted from a reward."""
        return _REWARD_ERROR * self.offset

    def amount(self, reward: ArrayLike) -> Any:
        """Returns, one or an array of them, in the user's units."""
        amounts = self.offset + self.slope * np.asarray(reward, dtype=float)
        return (np.maximum(amounts, 0.0) if self.minimise else amounts)[()]

    def reward(self, amount: float) -> float:
        """The inverse of `amount`."""
        return (amount - self.offset) / self.slope

    def difference(self, reward: float) -> float:
        """A gain or a standard error in the user's units. A gain stays positive where less is better."""
        return abs(self.slope) * float(reward)

    def with_unit(self, number: str) -> str:
        return f"{number} {self.unit}" if self.unit else number

    def level_text(self, level: float) -> str:
        """An amount for each unit of weight: the share that is covered, or the mean distance."""
        return self.with_unit(figure(level)) if self.minimise else percent(level)

    def score(self, value: float, bound: float, stderr: float = 0.0, sites: ArrayLike | None = None) -> Score:
        """From a value and an upper bound in reward. The `sites` (K,) of a one-shot placement make it exact.

        A distance is a small difference of large rewards, so its bound gives way by what rounding may hide.
        Where that is too much, a planner should work in distances and make the `Score` itself.
        """
        amount, error = float(self.amount(value)), self.rounding
        if sites is not None and self.serving:
            exact = float(self.amounts_at(sites)[-1])
            # A hand-built scene need not describe its reward.
            amount = exact if abs(exact - amount) <= 1e-6 * max(self.offset, exact) else amount
        elif error and amount <= error:  # either truly nothing, or lost in the rounding
            amount = 0.0 if error <= 1e-6 * self._least_amount() else error
        gap = self.difference(bound - value) + error
        gap = 0.0 if abs(gap) <= SUM_ERROR * amount else gap  # a bound on the wrong side stays in view
        limit = max(amount - gap, 0.0) if self.minimise else amount + gap
        return Score(amount, limit, self.difference(stderr), self.minimise)

    def amounts_at(self, sites: ArrayLike) -> np.ndarray:
        """(K + 1,): the amount with the existing facilities alone, and as each of `sites` (K,) opens."""
        scene, distance, demand = self._served()
        if isinstance(distance, StraightLines):
            radius = (
                None if scene.distance_cap is not None or scene.radius is None else float(scene.radius.max())
            )
            saved, left = Trips(distance, scene.distance_cap or 1.0, radius, scene.existing).savings(
                sites, demand
            )
            if radius is not None:
                return saved.cumsum()
            return np.append(left @ demand, saved[:0:-1]).cumsum()[::-1]
        nearest = distance[list(scene.existing)].min(axis=0, initial=np.inf)
        steps = np.minimum.accumulate(np.vstack([nearest, distance[np.asarray(sites, np.int64)]]))
        return self.levels(steps) @ demand

    def levels(self, nearest: np.ndarray) -> np.ndarray:
        """What a unit of weight counts at each distance from a facility: the distance, or 1 if in range."""
        scene = self._served()[0]
        if scene.distance_cap is not None:
            return np.minimum(nearest, scene.distance_cap)
        assert scene.radius is not None
        return 1.0 * (nearest <= scene.radius.max())

    def stranded(self, sites: ArrayLike) -> np.ndarray:
        """The demand points that must be served, and have no route to `sites` or to an existing facility."""
        scene, distance, demand = self._served()
        if isinstance(distance, StraightLines):
            return np.empty(0, np.int64)
        cut_off = np.isinf(distance[np.append(sites, scene.existing).astype(np.int64)]).all(axis=0)
        return np.flatnonzero(cut_off & (demand > 0) & self.minimise)

    def longest_distance(self) -> float:
        """Where there is no table to search, it may be too long."""
        distance = self._served()[1]
        if isinstance(distance, StraightLines):
            return distance.span
        return float(distance.max(where=np.isfinite(distance), initial=0))

    def _least_amount(self) -> float:
        """The least that one journey can add to a distance."""
        _, distance, demand = self._served()
        if isinstance(distance, StraightLines):
            return 0.0
        return math.prod(float(part.min(where=part > 0, initial=np.inf)) for part in (distance, demand))

    def _served(self) -> tuple[Scene, np.ndarray | StraightLines, np.ndarray]:
        if self.scene is None or self.scene.distance is None or self.demand is None:
            raise ValueError("this problem has no facilities that serve demand")
        return self.scene, self.scene.distance, self.demand
