"""Any Python function of a set of (state, action) pairs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from marls_envs.model.reward import Reward, Sizes

Pairs = frozenset[tuple[int, int]]

_REMEMBERED_NUMBERS = 8_000_000


class SetFunction(Reward):
    """A reward given as `f(frozenset of (state, action)) -> [0, 1]`. Two agents on one pair count once.

    f must be monotone, submodular and free of side effects; `check_submodular` tests the first two.
    """

    varies_by_step = False

    def __init__(self, f: Callable[[Pairs], float]) -> None:
        if not callable(f):
            raise ValueError(f"SetFunction needs a function, not {f!r}")
        self.f = f

    def fit(self, sizes: Sizes) -> None:
        super().fit(sizes)
        self._gains: dict[Pairs, np.ndarray] = {}
        self._singles: list[Pairs] = []

    def __getstate__(self) -> dict[str, object]:
        """What it remembers is no part of what it is."""
        return {**vars(self), "_gains": {}, "_singles": []}

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        teams = [self._pairs(team) for team in rows.tolist()]
        distinct = {pairs: self._call(pairs) for pairs in set(teams)}
        return np.array([distinct[pairs] for pairs in teams])

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        total = np.zeros(self.n_rows)
        for team, share in zip(rows.tolist(), shares, strict=True):
            total += share * self._gains_over(self._pairs(team))
        return total

    def gains_effort(self) -> float:
        return super().gains_effort() / 10  # most teams have been met before

    def _gains_over(self, pairs: Pairs) -> np.ndarray:
        if (gains := self._gains.get(pairs)) is None:
            if len(self._gains) * (self.n_rows + 64) > _REMEMBERED_NUMBERS:
                self._gains.clear()
            self._singles = self._singles or [self._pairs([row]) for row in range(self.n_rows)]
            joined = [self._call(pairs | single) for single in self._singles]
            gains = self._gains[pairs] = np.array(joined) - self._call(pairs)
        return gains

    def _pairs(self, team: list[int]) -> Pairs:
        return frozenset(divmod(row, self.n_choices) for row in team if row >= 0)

    def _call(self, pairs: Pairs) -> float:
        result = self.f(pairs)
        try:
            value = float(result)
            if -1e-9 <= value <= 1 + 1e-9:
                return value
        except (TypeError, ValueError):
            pass
        raise ValueError(f"f({sorted(pairs)}) returned {result!r}; it must return a number in [0, 1]")
