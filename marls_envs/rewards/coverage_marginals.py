"""Exact expectations for coverage.

With q[j, h, m] the chance that agent j detects item m at step h, a newcomer in row r earns
R[h, r] = sum_m detection[r, m] w[h, m] prod_j (1 - q[j, h, m]).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.compiled import kernel
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.stack import Rows

_KEPT_TABLES = 4


class Sensors:
    """Agent i in row r detects with the chances in row `first_row[i] + r` of `detection`. weights: (H, M)."""

    def __init__(self, detection: Rows, first_row: np.ndarray, weights: np.ndarray, n_rows: int) -> None:
        self.detection = detection
        self.first_row = first_row
        self.weights = weights
        self.n_rows = n_rows
        self.horizon, self.n_items = weights.shape
        self._matrices: dict[int, sparse.csr_array] = {}
        self._columns: dict[int, tuple[Rows, bool]] = {}

    def matrix(self, agent: int) -> sparse.csr_array:
        first = int(self.first_row[agent])
        if first not in self._matrices:
            self._matrices[first] = self.detection.matrix(first, self.n_rows, self.n_items)
        return self._matrices[first]

    def columns(self, agent: int) -> tuple[Rows, bool]:
        """The table by item, and whether it holds differences between successive rows.

        Neighbouring states see nearly the same items, so the differences are the outline of a
        footprint where the table is its area.
        """
        first = int(self.first_row[agent])
        if first not in self._columns:
            table = self.matrix(agent)
            shift = sparse.eye_array(self.n_rows, k=-1, format="csr")
            changes = table - shift @ table
            differenced = changes.nnz + self.n_rows < table.nnz
            self._columns[first] = Rows.of((changes if differenced else table).T.tocsr()), differenced
        return self._columns[first]

    def expected(self, agent: int, occupancy: Occupancy) -> np.ndarray:
        """q (H, M) = occupancy @ detection."""
        seen = np.zeros((self.horizon, self.n_items))
        _expect(*self.detection, self.first_row[agent], *occupancy, seen)
        return seen


class PricedTable:
    """R = prices @ detection.T for one kind of agent, updated only for the prices that moved."""

    def __init__(self, sensors: Sensors, agent: int) -> None:
        self._columns, self._differenced = sensors.columns(agent)
        self._applied = np.zeros(sensors.weights.shape)
        self._sums = np.zeros((sensors.horizon, sensors.n_rows))
        self._table = np.zeros_like(self._sums) if self._differenced else self._sums

    def update(self, prices: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        _reprice(*self._columns, prices, tolerance, self._applied, self._sums, self._differenced, self._table)
        return self._table

    def clear(self) -> None:
        """Forget the rounding that updates have gathered."""
        self._applied.fill(0)
        self._sums.fill(0)


class PricedTables:
    """The tables of the kinds of agent that were asked for last."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._tables: dict[int, PricedTable] = {}

    def __getitem__(self, agent: int) -> PricedTable:
        key = int(self._sensors.first_row[agent])
        self._tables[key] = self._tables.pop(key, None) or PricedTable(self._sensors, agent)
        if len(self._tables) > _KEPT_TABLES:
            del self._tables[next(iter(self._tables))]
        return self._tables[key]


class Seen(NamedTuple):
    """The non-zero entries of q (H, M), by flat index."""

    places: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray) -> Seen:
        places = np.flatnonzero(dense.ravel() > 0)
        return cls(places.astype(np.uint32), np.minimum(dense.ravel()[places], 1.0))


class CoverageMarginals:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._tables = PricedTables(sensors)
        self._team: list[Seen] = []
        self._left = sensors.weights.copy()
        self._total = float(sensors.weights.sum())
        self._rounding = 1e-15 * float(sensors.weights.max())

    def footprint(self, agent: int, occupancy: Occupancy) -> Seen:
        return Seen.of(self._sensors.expected(agent, occupancy))

    def blend(self, footprints: Sequence[Seen], shares: Sequence[float]) -> Seen:
        dense = np.zeros(self._left.size)
        for seen, share in zip(footprints, shares, strict=True):
            dense[seen.places] += share * seen.chances
        return Seen.of(dense)

    def gains(self, agent: int, others: Sequence[Seen]) -> np.ndarray:
        return self._tables[agent].update(self._weight_left(others), self._rounding)

    def value(self, team: Sequence[Seen]) -> float:
        return float((self._sensors.weights - self._weight_left(team)).sum())

    def _weight_left(self, team: Sequence[Seen]) -> np.ndarray:
        """w prod_j (1 - q_j), going on from the last team if this one extends it."""
        known = len(self._team)
        if len(team) < known or any(old is not new for old, new in zip(self._team, team, strict=False)):
            known = 0
            self._left[:] = self._sensors.weights
        for seen in team[known:]:
            _discount(*seen, self._left.ravel())
        self._team = list(team)
        return self._left


@kernel
def _discount(places: np.ndarray, chances: np.ndarray, left: np.ndarray) -> None:
    for entry in range(len(places)):
        left[places[entry]] *= 1.0 - chances[entry]


# seen[h, m] = sum_r mass[h, r] detection[r, m]
@kernel
def _expect(
    indptr: np.ndarray, items: np.ndarray, chances: np.ndarray, first_row: int, steps: np.ndarray,
    rows: np.ndarray, mass: np.ndarray, seen: np.ndarray,
) -> None:  # fmt: skip
    for step in range(len(seen)):
        now = seen[step]
        for at in range(steps[step], steps[step + 1]):
            row, share = first_row + rows[at], mass[at]
            for entry in range(indptr[row], indptr[row + 1]):
                now[items[entry]] += share * chances[entry]


# sums[h, r] += (prices - applied)[h, m] columns[m, r]; table = the running sum of sums, if differenced
@kernel
def _reprice(
    indptr: np.ndarray, rows: np.ndarray, data: np.ndarray, prices: np.ndarray, tolerance: float,
    applied: np.ndarray, sums: np.ndarray, differenced: bool, table: np.ndarray,
) -> None:  # fmt: skip
    for step in range(len(prices)):
        now = sums[step]
        for item in range(prices.shape[1]):
            change = prices[step, item] - applied[step, item]
            if abs(change) > tolerance:
                applied[step, item] = prices[step, item]
                for entry in range(indptr[item], indptr[item + 1]):
                    now[rows[entry]] += change * data[entry]
        if differenced:
            running = 0.0
            for row in range(len(now)):
                running += now[row]
                table[step, row] = running
