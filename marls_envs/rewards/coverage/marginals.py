"""Exact expectations for coverage.

With q[j, h, m] the chance that agent j detects item m at step h, a newcomer in row r earns
R[h, r] = sum_m detection[r, m] w[h, m] prod_j (1 - q[j, h, m]).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.stack import Rows

_KEPT_TABLES = 4
_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 4e-15
"""What a running sum of chances can leave behind."""

_LEAST_SLACK = 1e-19
"""Less slack than this rules out running sums and updates, which let heavy items drown light ones."""


class Outline(NamedTuple):
    """A sparse matrix, or the differences along its rows if those are fewer.

    Neighbouring states see nearly the same items, so the differences are the outline of a view
    where the matrix is its area. A running sum turns a product with them back.
    """

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    differenced: bool

    @classmethod
    def of(cls, matrix: sparse.csr_array, plain: bool = False) -> Outline:
        if plain:
            return cls(*Rows.of(matrix), False)
        shape = matrix.shape[0], matrix.shape[1] + 1  # so that every row ends by stepping back to 0
        level, shifted = (
            sparse.csr_array((matrix.data, matrix.indices + by, matrix.indptr), shape) for by in (0, 1)
        )
        changes = level - shifted
        differenced = changes.nnz + matrix.shape[1] < 0.7 * matrix.nnz
        return cls(*Rows.of(changes if differenced else matrix), differenced)


class Sensors:
    """Agent i in row r detects with the chances in row `first_row[i] + r` of `detection`. weights: (H, M)."""

    def __init__(self, detection: Rows, first_row: np.ndarray, weights: np.ndarray, n_rows: int) -> None:
        self.detection = detection
        self.first_row = first_row
        self.weights = weights
        self.n_rows = n_rows
        self.horizon, self.n_items = weights.shape
        self._matrices: dict[int, sparse.csr_array] = {}
        self._outlines: dict[tuple[int, str, bool], Outline] = {}

    def matrix(self, agent: int) -> sparse.csr_array:
        first = int(self.first_row[agent])
        if first not in self._matrices:
            self._matrices[first] = self.detection.matrix(first, self.n_rows, self.n_items)
        return self._matrices[first]

    def by_item(self, agent: int, plain: bool = False) -> Outline:
        key = int(self.first_row[agent]), "item", plain
        if key not in self._outlines:
            self._outlines[key] = Outline.of(self.matrix(agent).T.tocsr(), plain)
        return self._outlines[key]

    def by_row(self, agent: int, plain: bool = False) -> Outline:
        key = int(self.first_row[agent]), "row", plain
        if key not in self._outlines:
            self._outlines[key] = Outline.of(self.matrix(agent), plain)
        return self._outlines[key]

    def expected(
        self, agent: int, occupancy: Occupancy, out: np.ndarray | None = None, plain: bool = False
    ) -> np.ndarray:
        """q (H, M) = occupancy @ detection."""
        seen = np.empty(self.weights.shape) if out is None else out
        _expect(*self.by_row(agent, plain), *occupancy, np.zeros(self.n_items + 1), seen)
        return seen


class PricedTable:
    """R = prices @ detection.T for one kind of agent, updated only for the prices that moved.

    With `plain` it is summed afresh from positive terms, and is accurate however small an entry is.
    """

    def __init__(self, sensors: Sensors, agent: int, plain: bool = False) -> None:
        self._columns = sensors.by_item(agent, plain)
        self._plain = plain
        self._applied = np.zeros(sensors.weights.shape)
        self._table = np.zeros((sensors.horizon, sensors.n_rows))
        self._changes = np.zeros(sensors.n_rows + 1)
        matrix = sensors.matrix(agent)
        self._widest = int(max(np.diff(matrix.indptr).max(), np.bincount(matrix.indices, minlength=1).max()))
        self._rounding = 0.0
        self.shortfall = 0.0
        """The most that a row can be too low, summed over the steps."""

    def update(self, prices: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """Prices that moved by at most `tolerance` wait until they have moved further."""
        if self._plain:
            self.clear()
        moved = _reprice(*self._columns, prices, tolerance, self._applied, self._changes, self._table)
        # A price enters at most `widest` partial sums, and an entry has at most that many prices.
        self._rounding += 0.0 if self._plain else 2 * _EPSILON * (self._widest + 2) * moved
        self.shortfall = self._rounding + tolerance * self._widest * len(prices)
        return self._table

    def clear(self) -> None:
        """Forget the rounding that updates have gathered."""
        self._applied.fill(0)
        self._table.fill(0)
        self._rounding = 0.0


class PricedTables:
    """The tables of the kinds of agent that were asked for last."""

    def __init__(self, sensors: Sensors, plain: bool = False) -> None:
        self._sensors = sensors
        self._plain = plain
        self._tables: dict[int, PricedTable] = {}

    def __getitem__(self, agent: int) -> PricedTable:
        key = int(self._sensors.first_row[agent])
        self._tables[key] = (
            self._tables.pop(key) if key in self._tables else PricedTable(self._sensors, agent, self._plain)
        )
        if len(self._tables) > _KEPT_TABLES:
            del self._tables[next(iter(self._tables))]
        return self._tables[key]


class Seen(NamedTuple):
    """The non-zero entries of q (H, M), by flat index."""

    places: np.ndarray
    chances: np.ndarray


class CoverageMarginals:
    def __init__(self, sensors: Sensors, slack: float) -> None:
        self._sensors = sensors
        self._plain = slack < _LEAST_SLACK
        self._tables = PricedTables(sensors, self._plain)
        self._team: list[Seen] = []
        self._left = sensors.weights.copy()
        self._value = 0.0
        self._dense = np.zeros(self._left.shape)
        self._sparse = Seen(np.empty(self._left.size, np.uint32), np.empty(self._left.size))
        self._tolerance = slack * float(sensors.weights.mean())
        self.shortfall = 0.0

    def effect(self, agent: int, occupancy: Occupancy) -> Seen:
        self._sensors.expected(agent, occupancy, self._dense, self._plain)
        return self._take_dense()

    footprint = effect  # its released name

    def blend(self, effects: Sequence[Seen], shares: Sequence[float]) -> Seen:
        if len(effects) == 1:
            return Seen(effects[0].places, shares[0] * effects[0].chances)
        self._dense.fill(0)
        for seen, share in zip(effects, shares, strict=True):
            self._dense.ravel()[seen.places] += share * seen.chances
        return self._take_dense()

    def gains(self, agent: int, others: Sequence[Seen]) -> np.ndarray:
        table = self._tables[agent]
        gains = table.update(self._weight_left(others), self._tolerance)
        self.shortfall = table.shortfall
        return gains

    def value(self, team: Sequence[Seen]) -> float:
        self._weight_left(team)
        return self._value

    def _take_dense(self) -> Seen:
        count = _gather(self._dense.ravel(), *self._sparse)
        return Seen(self._sparse.places[:count].copy(), self._sparse.chances[:count].copy())

    def _weight_left(self, team: Sequence[Seen]) -> np.ndarray:
        """w prod_j (1 - q_j), going on from the last team if this one extends it."""
        known = len(self._team)
        if len(team) < known or any(old is not new for old, new in zip(self._team, team, strict=False)):
            known, self._value = 0, 0.0
            self._left[:] = self._sensors.weights
        for seen in team[known:]:
            self._value += _discount(*seen, self._left.ravel())
        self._team = list(team)
        return self._left


# found = left q;  left -= found
@kernel
def _discount(places: np.ndarray, chances: np.ndarray, left: np.ndarray) -> float:
    total = 0.0
    for entry in range(len(places)):
        found = left[places[entry]] * chances[entry]
        left[places[entry]] -= found
        total += found
    return total


# seen[h, m] = sum_r mass[h, r] detection[r, m]
@kernel
def _expect(
    indptr: np.ndarray, items: np.ndarray, data: np.ndarray, differenced: bool, steps: np.ndarray,
    rows: np.ndarray, mass: np.ndarray, sums: np.ndarray, seen: np.ndarray,
) -> None:  # fmt: skip
    for step in range(len(seen)):
        for at in range(steps[step], steps[step + 1]):
            row, share = rows[at], mass[at]
            for entry in range(indptr[row], indptr[row + 1]):
                sums[items[entry]] += share * data[entry]
        running, now = 0.0, seen[step]
        for item in range(len(now)):
            running = running + sums[item] if differenced else sums[item]
            now[item] = running * (running > _ROUNDING * differenced)
            sums[item] = 0.0


# table[h, r] += sum_m (prices - applied)[h, m] detection[r, m], over the span of rows that changes.
# It returns how far the prices moved in all.
@kernel
def _reprice(
    indptr: np.ndarray, rows: np.ndarray, data: np.ndarray, differenced: bool, prices: np.ndarray,
    tolerance: float, applied: np.ndarray, changes: np.ndarray, table: np.ndarray,
) -> float:  # fmt: skip
    moved = 0.0
    for step in range(len(prices)):
        target = changes if differenced else table[step]
        low, high = np.int64(len(changes)), np.int64(0)
        for item in range(prices.shape[1]):
            change = prices[step, item] - applied[step, item]
            first, last = np.int64(indptr[item]), np.int64(indptr[item + 1])
            if abs(change) > tolerance and first < last:
                applied[step, item] = prices[step, item]
                moved += abs(change)
                low, high = min(low, np.int64(rows[first])), max(high, np.int64(rows[last - 1]))
                for entry in range(indptr[item], indptr[item + 1]):
                    target[rows[entry]] += change * data[entry]
        if differenced:
            running, span, steps = 0.0, table[step, low:high], changes[low:]
            for at in range(len(span)):
                running += steps[at]
                span[at] += running
                steps[at] = 0.0
            changes[high] = 0.0
    return moved


# List the positive entries of `dense` in (places, chances).
@kernel
def _gather(dense: np.ndarray, places: np.ndarray, chances: np.ndarray) -> int:
    count = np.uint64(0)
    for place in range(len(dense)):
        places[count], chances[count] = place, min(dense[place], 1.0)
        count += np.uint64(dense[place] > 0)
    return int(count)
