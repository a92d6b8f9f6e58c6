"""Exact expectations for coverage.

With q[j, h, m] the chance that agent j detects item m at step h, a newcomer in row r earns
R[h, r] = sum_m detection[r, m] w[h, m] prod_j (1 - q[j, h, m]).

All steps share the sensors' matrix, so the kernels take a vector of steps at a time. Tables of steps and
items are therefore kept *in blocks*, as (B, M, WIDTH), with step h in lane h % WIDTH of block h // WIDTH.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel, subkernel
from marls_envs.common.vectors import (
    WIDTH,
    any_above,
    blank_vectors,
    load,
    spread,
    store,
    total,
    transpose,
    where_above,
)
from marls_envs.model.occupancy import Occupancy
from marls_envs.model.stack import Rows

_KEPT_TABLES = 4
_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 4e-15
"""What a running sum of chances can leave behind."""

_DIFFERENCED_BELOW = 0.7
"""Differences are kept if they take less than this share of the work of the matrix itself."""

_LEAST_SLACK = 1e-19
"""Less slack than this rules out running sums and updates, which let heavy items drown light ones."""


class DifferencedRows(NamedTuple):
    """A sparse matrix, or the differences along its rows if those are fewer.

    Neighbouring states see nearly the same items, so the differences are the outline of a view
    where the matrix is its area. A running sum turns a product with them back.
    """

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    differenced: bool

    @classmethod
    def of(cls, matrix: sparse.csr_array, plain: bool = False) -> DifferencedRows:
        if plain:
            return cls(*Rows.of(matrix), False)
        shape = matrix.shape[0], matrix.shape[1] + 1  # so that every row ends by stepping back to 0
        level, shifted = (
            sparse.csr_array((matrix.data, matrix.indices + by, matrix.indptr), shape) for by in (0, 1)
        )
        changes = level - shifted
        differenced = changes.nnz + matrix.shape[1] < _DIFFERENCED_BELOW * matrix.nnz
        return cls(*Rows.of(changes if differenced else matrix), differenced)


class ExpectedDetections(NamedTuple):
    """The vectors `chances` (N, WIDTH) of q that are not 0. A place is block * M + item."""

    places: np.ndarray
    chances: np.ndarray


class _Listing(NamedTuple):
    """Scratch space for one block: the occupied `rows`, from 1 on, with their `shares` at its steps.

    place: for each row, its place in `rows`, or 0.
    """

    place: np.ndarray
    rows: np.ndarray
    shares: np.ndarray


class Sensors:
    """Agent i in row r detects with the chances in row `first_row[i] + r` of `detection`. weights: (H, M)."""

    def __init__(self, detection: Rows, first_row: np.ndarray, weights: np.ndarray, n_rows: int) -> None:
        self.detection = detection
        self.first_row = first_row
        self.weights = weights
        self.n_rows = n_rows
        self.horizon, self.n_items = weights.shape
        self._matrices: dict[int, sparse.csr_array] = {}
        self._differenced: dict[tuple[int, bool, bool], DifferencedRows] = {}

    @cached_property
    def weight_blocks(self) -> np.ndarray:
        """The weights in blocks. Steps past the horizon weigh nothing."""
        blocks = np.zeros((-(-self.horizon // WIDTH), self.n_items, WIDTH))
        for lane in range(WIDTH):
            steps = self.weights[lane::WIDTH]
            blocks[: len(steps), :, lane] = steps
        return blocks

    def matrix(self, agent: int) -> sparse.csr_array:
        """The agent's chances of detection, (S*C, M)."""
        first = int(self.first_row[agent])
        if first not in self._matrices:
            self._matrices[first] = self.detection.matrix(first, self.n_rows, self.n_items)
        return self._matrices[first]

    def by_item(self, agent: int, plain: bool = False) -> DifferencedRows:
        return self.by_row(agent, plain, transposed=True)

    def by_row(self, agent: int, plain: bool = False, transposed: bool = False) -> DifferencedRows:
        key, matrix = (int(self.first_row[agent]), plain, transposed), self.matrix(agent)
        if key not in self._differenced:
            self._differenced[key] = DifferencedRows.of(matrix.T.tocsr() if transposed else matrix, plain)
        return self._differenced[key]

    def expected(
        self, agent: int, occupancy: Occupancy, most: float = 1.0, plain: bool = False
    ) -> ExpectedDetections:
        """q = min(occupancy @ detection, most)."""
        capacity = self.weight_blocks.size // WIDTH
        out = ExpectedDetections(np.empty(capacity, np.uint32), np.empty((capacity, WIDTH)))
        size = min(len(occupancy.rows), self.n_rows) + 1
        listing = _Listing(
            np.zeros(self.n_rows, np.uint32), np.empty(size, np.uint32), np.empty((size, WIDTH))
        )
        sums = blank_vectors(self.n_items + 1)
        count = _expect(self.by_row(agent, plain), occupancy, most, listing, sums, out)
        return ExpectedDetections(out.places[:count].copy(), out.chances[:count].copy())


class PricedTable:
    """R = prices @ detection.T for one kind of agent, updated only for the prices that moved.

    With `plain` it is summed afresh from positive terms, and is accurate however small an entry is.
    """

    def __init__(self, sensors: Sensors, agent: int, plain: bool = False) -> None:
        self._columns = sensors.by_item(agent, plain)
        self._plain = plain
        self._applied = blank_vectors(*sensors.weight_blocks.shape[:2])
        self._padded = blank_vectors(len(self._applied) * sensors.n_rows + 1).ravel()
        self._table = self._padded[: sensors.horizon * sensors.n_rows].reshape(sensors.horizon, -1)
        self._changes = blank_vectors(sensors.n_rows + WIDTH)
        matrix = sensors.matrix(agent)
        self._widest = int(max(np.diff(matrix.indptr).max(), np.bincount(matrix.indices, minlength=1).max()))
        self._rounding = 0.0
        self.shortfall = 0.0
        """The most that a row can be too low, summed over the steps."""

    def update(self, prices: np.ndarray, tolerance: float = 0.0, afresh: bool = False) -> np.ndarray:
        """R (H, S*C) for prices in blocks. Those that moved by at most `tolerance` may wait.

        afresh: forget the last prices, and the rounding that updates have gathered.
        """
        afresh = afresh or self._plain
        if afresh:
            self._rounding = 0.0
        moved = _reprice(self._columns, prices, tolerance, afresh, self._applied, self._changes, self._padded)
        if not self._plain:
            # A price enters at most `widest` partial sums, and an entry has at most that many prices.
            self._rounding += 2 * _EPSILON * (self._widest + 2) * moved
        self.shortfall = self._rounding + tolerance * self._widest * len(self._table)
        return self._table


class PricedTables:
    """The tables of the kinds of agent that were asked for last."""

    def __init__(self, sensors: Sensors, plain: bool = False) -> None:
        self._sensors = sensors
        self._plain = plain
        self._tables: dict[int, PricedTable] = {}

    def __getitem__(self, agent: int) -> PricedTable:
        key = int(self._sensors.first_row[agent])
        table = self._tables.pop(key, None)
        self._tables[key] = table or PricedTable(self._sensors, agent, self._plain)  # now the latest
        if len(self._tables) > _KEPT_TABLES:
            del self._tables[next(iter(self._tables))]
        return self._tables[key]


class CoverageMarginals:
    """Exact `Marginals` for coverage. A step's gains may be off by `slack`."""

    def __init__(self, sensors: Sensors, slack: float) -> None:
        self._sensors = sensors
        self._plain = slack < _LEAST_SLACK
        self._tables = PricedTables(sensors, self._plain)
        self._team: list[ExpectedDetections] = []
        self._left = sensors.weight_blocks.copy()
        self._value = 0.0
        self._tolerance = slack * float(sensors.weights.mean())
        self.shortfall = 0.0

    def effect(self, agent: int, occupancy: Occupancy) -> ExpectedDetections:
        return self._sensors.expected(agent, occupancy, plain=self._plain)

    footprint = effect  # its released name

    def blend(self, effects: Sequence[ExpectedDetections], shares: Sequence[float]) -> ExpectedDetections:
        if len(effects) == 1:
            return ExpectedDetections(effects[0].places, shares[0] * effects[0].chances)
        places, inverse = np.unique(np.concatenate([seen.places for seen in effects]), return_inverse=True)
        chances, parts = np.zeros((len(places), WIDTH)), zip(effects, shares, strict=True)
        np.add.at(chances, inverse, np.concatenate([share * seen.chances for seen, share in parts]))
        return ExpectedDetections(places, np.minimum(chances, 1.0, out=chances))

    def gains(self, agent: int, others: Sequence[ExpectedDetections]) -> np.ndarray:
        table = self._tables[agent]
        gains = table.update(self._weight_left(others), self._tolerance)
        self.shortfall = table.shortfall
        return gains

    def value(self, team: Sequence[ExpectedDetections]) -> float:
        self._weight_left(team)
        return self._value

    def _weight_left(self, team: Sequence[ExpectedDetections]) -> np.ndarray:
        """w prod_j (1 - q_j), going on from the last team if this one has all of its members."""
        joining, names = list(team), list(map(id, team))
        for name in map(id, self._team):
            if name not in names:
                joining, self._value = list(team), 0.0
                self._left[:] = self._sensors.weight_blocks
                break
            place = names.index(name)
            del joining[place], names[place]
        for seen in joining:
            self._value += discount(seen, self._left)
        self._team = list(team)
        return self._left


# found = left q;  left -= found. It returns the sum of what is found.
@kernel
def discount(seen: ExpectedDetections, left: np.ndarray) -> float:
    places, chances = seen
    taken = spread(0.0)
    for entry in range(len(places)):
        before = load(left, places[entry] * WIDTH)
        found = before * load(chances, entry * WIDTH)
        store(left, places[entry] * WIDTH, before - found)
        taken += found
    return total(taken)


# blocks += q
@kernel
def accumulate(seen: ExpectedDetections, blocks: np.ndarray) -> None:
    places, chances = seen
    for entry in range(len(places)):
        at = places[entry] * WIDTH
        store(blocks, at, load(blocks, at) + load(chances, entry * WIDTH))


# q[h, m] = sum_r mass[h, r] detection[r, m]. It returns how many vectors of q it wrote.
@kernel
def _expect(
    detection: DifferencedRows,
    occupancy: Occupancy,
    most: float,
    listing: _Listing,
    sums: np.ndarray,
    out: ExpectedDetections,
) -> int:
    indptr, items, data, differenced = detection
    steps, rows, mass = occupancy
    place_in_list, listed, shares = listing
    places, chances = out
    count, n_items, zero = 0, len(sums) - 1, spread(0.0)
    noise = spread(_ROUNDING if differenced else 0.0)
    carried = spread(1.0 if differenced else 0.0)
    for first in range(0, len(steps) - 1, WIDTH):
        n_listed = 0
        for lane in range(WIDTH):
            if first + lane + 1 == len(steps):
                break
            for at in range(steps[first + lane], steps[first + lane + 1]):
                row = rows[at]
                if place_in_list[row] == 0:
                    n_listed += 1
                    place_in_list[row], listed[n_listed] = n_listed, row
                    store(shares, n_listed * WIDTH, zero)
                shares[place_in_list[row], np.uint64(lane)] += mass[at]
        for index in range(1, n_listed + 1):
            row, share = listed[index], load(shares, index * WIDTH)
            place_in_list[row] = 0
            for entry in range(indptr[row], indptr[row + 1]):
                item = items[entry] * WIDTH
                store(sums, item, load(sums, item) + share * spread(data[entry]))
        running = zero
        for item in range(n_items):
            running = carried * running + load(sums, item * WIDTH)
            store(sums, item * WIDTH, zero)
            if any_above(running, noise):
                places[count] = first // WIDTH * n_items + item
                store(chances, count * WIDTH, where_above(running, noise, min(running, spread(most)), zero))
                count += 1
    return count


# table[h, r] += sum_m (prices - applied)[h, m] detection[r, m], by spans of rows that change.
# It returns how far the prices moved in all.
@kernel
def _reprice(
    by_item: DifferencedRows,
    prices: np.ndarray,
    tolerance: float,
    afresh: bool,
    applied: np.ndarray,
    changes: np.ndarray,
    table: np.ndarray,
) -> float:
    indptr, rows, data, differenced = by_item
    n_rows, n_items = len(changes) - WIDTH, prices.shape[1]
    moved = spread(0.0)
    for block in range(len(prices)):
        corner, low, high = block * WIDTH * n_rows, n_rows, 0
        if afresh:
            for at in range(corner, corner + WIDTH * n_rows, WIDTH):
                store(table, at, spread(0.0))
        for item in range(n_items):
            at = (block * n_items + item) * WIDTH
            if afresh:
                store(applied, at, spread(0.0))
            change = load(prices, at) - load(applied, at)
            if not any_above(abs(change), spread(tolerance)) or indptr[item] == indptr[item + 1]:
                continue
            store(applied, at, load(prices, at))
            moved += abs(change)
            first = int(np.int64(rows[indptr[item]]))
            last = int(np.int64(rows[np.int64(indptr[item + 1]) - 1]))
            if first > high:
                _apply(changes, low, high, differenced, table, corner)
                low = first
            low, high = min(low, first), max(high, last)
            for entry in range(indptr[item], indptr[item + 1]):
                row = rows[entry] * WIDTH
                store(changes, row, load(changes, row) + change * spread(data[entry]))
        _apply(changes, low, high, differenced, table, corner)
    return total(moved)


# Move rows low..high of `changes` into the block of `table` that begins at `corner`. Past them it adds 0.
@subkernel
def _apply(
    changes: np.ndarray, low: int, high: int, differenced: bool, table: np.ndarray, corner: int
) -> None:
    running, n_rows = spread(0.0), len(changes) - WIDTH
    if differenced:
        for row in range(low, high):
            running += load(changes, row * WIDTH)
            store(changes, row * WIDTH, running)
        store(changes, high * WIDTH, spread(0.0))
    for row in range(low, high if differenced else high + 1, WIDTH):
        transpose(changes, row * WIDTH)
        for lane in range(WIDTH):
            at = corner + lane * n_rows + row
            store(table, at, load(table, at) + load(changes, (row + lane) * WIDTH))
            store(changes, (row + lane) * WIDTH, spread(0.0))
