"""The least longest trip, by bisection on the distances. Each question is whether some sites cover enough.

Only a proved "no" raises the bound: from HiGHS, or from more points than there are sites, no two of which one
site can cover.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from marls_agents.planners.facility.set_cover import SetCoverSearch
from marls_agents.planners.siting.minimiser import Minimiser, Steps
from marls_agents.planners.siting.model import Model, Selection
from marls_agents.search.clock import Clock

_FIRST_SHARE = 0.004
"""Of the seconds, for each of the first questions. It doubles whenever the bisection is stuck."""
_GAPS, _FEW_POINTS = (0.2, 0.08, 0.03, 0.01, 0.0), 500
"""The shares below the best radius at which proofs are tried. With few points the last comes first."""
_MOST_HALVINGS = 9
_LEAST_PROOF = 4.0
"""Seconds. HiGHS takes one to start."""


class CenterSearch:
    """radii: the sorted distances that the answer is among. None below `radii[low]` will do.

    model_for: the model for a longest trip. longest: that of a choice.
    """

    def __init__(
        self,
        radii: np.ndarray,
        model_for: Callable[[float], Model],
        longest: Callable[[Selection], float],
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._radii, self._model_for, self._longest, self._clock, self._rng = (
            radii,
            model_for,
            longest,
            clock,
            rng,
        )
        self.best: Selection | None = None
        self._low, self._high, self._n_points = 0, len(radii), 0

    @property
    def bound(self) -> float:
        return float(np.append(self._radii, np.inf)[self._low])

    @property
    def done(self) -> bool:
        return self._low >= self._high

    def steps(self, seconds: float) -> Steps:
        """Local searches go down until they fail, HiGHS comes up to meet them, and both get more time."""
        end, each = self._clock.spent + seconds, _FIRST_SHARE * seconds
        if not self.done:
            yield from self._ask(self._high - 1, seconds, proving=True)
        if self.best is not None and self._n_points > _FEW_POINTS:
            yield from self._pack(end)
        stride = self._high
        while self.best is not None and not self.done and self._clock.spent < end:
            while stride and not self.done and self._clock.spent < end:
                stride = min(stride, -(-(self._high - self._low) // 2))
                is_found = yield from self._ask(self._high - stride, each, proving=False)
                stride = 2 * stride if is_found else stride // 3
            yield from self._raise_low(max(10 * each, _LEAST_PROOF), end)
            each, stride = 2 * each, max((self._high - self._low) // 30, 1)

    def _pack(self, end: float) -> Steps:
        """A first bound, by bisection with `lacks_sites` alone, for tables that are too large for HiGHS."""
        high = self._high
        for _ in range(_MOST_HALVINGS):
            if self._low < high and self._clock.spent < end:
                middle = (self._low + high) // 2
                if self._model_for(float(self._radii[middle])).lacks_sites():
                    self._low = middle + 1
                else:
                    high = middle
                yield

    def _raise_low(self, seconds: float, end: float) -> Steps:
        """Ask about ever nearer radii, until there is no proof in time."""
        for gap in _GAPS if self._n_points > _FEW_POINTS else _GAPS[-1:] + _GAPS[:-1]:
            if self.done or (left := end - self._clock.spent) <= 0:
                return
            trial = min(
                int(np.searchsorted(self._radii, (1 - gap) * self._radii[self._high])), self._high - 1
            )
            if trial >= self._low:
                is_found = yield from self._ask(trial, min(seconds, left), proving=True)
                self._clock.charge(seconds / 10)
                if is_found or (trial >= self._low and gap):
                    return

    def _ask(self, index: int, seconds: float, proving: bool) -> Generator[None, None, bool]:
        """Whether a choice was found with no trip above that radius."""
        model = self._model_for(float(self._radii[index]))
        self._n_points = len(model.miss)
        self._clock.charge(2e-4 + 3e-9 * model.miss.size * model.fixed.size)
        search = Minimiser(model, self._clock, self._rng, self.best, any_will_do=True)
        is_plain = (
            model.capacity is None
            and model.backup == 1
            and np.isinf(model.miss).all()
            and model.openings.only_count
        )
        if is_plain and not proving and self.best is not None:
            search.best = yield from self._cover(model, self.best, seconds)
        else:
            yield from search.steps(seconds, proving)
        if search.best is not None:
            self.best = search.best
            self._high = min(int(np.searchsorted(self._radii, self._longest(search.best))), index)
        elif search.done:
            self._low = index + 1
        return search.best is not None

    def _cover(
        self, model: Model, start: Selection, seconds: float
    ) -> Generator[None, None, Selection | None]:
        """Row weighting, which is far stronger than swaps where only the number of sites counts."""
        assert model.covers is not None and model.openings.count is not None
        existing, count = model.openings.existing, model.openings.count
        new = np.flatnonzero(~existing)
        covers = model.covers[model.covers @ existing.astype(np.int32) == 0][:, new].T.toarray() > 0
        if not (covers.size and covers.any(axis=0).all()):
            return model.judge(start.is_open)
        cover = np.flatnonzero(start.is_open[new])
        while len(left := np.flatnonzero(~covers[cover].any(axis=0))):
            cover = np.append(cover, (covers[:, left[0]] * (1 + covers[:, left[:200]].sum(axis=1))).argmax())
        search, end = SetCoverSearch(covers, cover), self._clock.spent + seconds
        while len(search.best) > count and self._clock.spent < end:
            search.swap(batch := int(min(0.02, seconds / 4) / search.effort) + 1, self._rng)
            self._clock.charge(batch * search.effort)
            yield
        is_open = existing.copy()
        is_open[new[search.best]] = True
        is_open[np.flatnonzero(~is_open)[: max(count - len(search.best), 0)]] = True
        return model.judge(is_open)
