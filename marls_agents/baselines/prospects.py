"""What lies ahead of each action, worked out from one agent's local view and nothing else.

The view's cells and its blocks are each a raster of walls, weight and team-mates. On each, the weight is
shared with the team-mates in two ways: what they sense from where they stand is taken out, or each cell
counts as far as the agent is nearer to it than they are. A breadth-first search from the agent then gives
three sums for each first move, at each of `DISCOUNTS` for every further move:

    sweep   the most that comes newly into sight along a shortest path
    dwell   the most that is in sight at each step, along a shortest path and then waiting at its end
    mass    all the weight, where a cell is split evenly among the shortest paths to it

None of these depends on the size of the map or of the team, and turning the map only reorders them.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from marls_envs.api.local_views import OWN_NUMBERS, PLANES
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.common.vectors import WIDTH, load, spread, store, where_above

DISCOUNTS = 0.4, 0.7, 0.85, 0.95
CELLS, BLOCKS = range(2)
SWEEP, DWELL, MASS = range(3)
UNSENSED, NEARER = range(2)
SUMS_SHAPE = 2, 3, 2, len(DISCOUNTS)
"""By raster, kind of sum, way of sharing and discount."""

_COMPASS = np.array([[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]], np.float32)  # the actions on a grid
_RATES, _WAYS = (
    np.tile(DISCOUNTS, 2),
    np.repeat([float(UNSENSED), NEARER], len(DISCOUNTS)),
)  # a vector's lanes
_WAITING = (1 - _RATES ** np.arange(64)[:, None]) / (1 - _RATES)
_FAR, _WALL = 10_000, 20_000
_LEFT_BY_A_MATE = 0.15
_LEAD = 8
_NEARER_SHARE = (1 / (1 + np.exp(-np.arange(-_LEAD, _LEAD + 1) / 1.5))).astype(np.float32)


class Outlook(NamedTuple):
    """For B views and A actions.

    sums: (B, A, *SUMS_SHAPE).  moves: (B, A, 2), the rows and the columns that each action goes.
    is_open: bool (B, A), false for a move into a wall.  numbers: (B, 4), the view's own.
    is_crowded: bool (B,), whether a team-mate is in the agent's cell.
    """

    sums: np.ndarray
    moves: np.ndarray
    is_open: np.ndarray
    numbers: np.ndarray
    is_crowded: np.ndarray


class Lookout(NamedTuple):
    """What an agent knows of itself, with which it reads its view.

    reach: its sensor's range, in cells.  squared: whether the view shows the roots of the cells' weights.
    """

    n_actions: int
    horizon: int
    reach: float
    on_grid: bool
    squared: bool

    def __call__(self, views: np.ndarray) -> Outlook:
        """For flat local views (B, D) with any window."""
        n_numbers = OWN_NUMBERS + (0 if self.on_grid else 2 * self.n_actions)
        side = math.isqrt(max(views.shape[1] - n_numbers, 0) // PLANES)
        if side < 3 or side % 2 == 0 or views.shape[1] != PLANES * side**2 + n_numbers:
            raise ValueError(
                f"this acts on observations='local' of a task with {self.n_actions} actions, "
                f"{'on' if self.on_grid else 'off'} a grid; {views.shape[1]:,} numbers are not such a view"
            )
        planes = views[:, :-n_numbers].reshape(-1, 2, 3, side, side)
        numbers = views[:, -n_numbers:]
        moves_left = np.maximum(np.rint(numbers[:, 0] * self.horizon).astype(np.int64) - 1, 1)
        sums = np.zeros((2, len(views), len(_COMPASS), 3, WIDTH), np.float32)
        views, reach = np.ascontiguousarray(views), min(self.reach, side // 2)
        _search(views, 0, side, self.on_grid, self.squared, _footprint(reach), moves_left, sums[CELLS])
        unlimited = np.full_like(moves_left, 2 * side)  # the view does not say how large a block is
        _search(views, 3, side, self.on_grid, True, _footprint(1), unlimited, sums[BLOCKS])
        by_move = sums.transpose(1, 2, 0, 3, 4).reshape(len(views), len(_COMPASS), -1)
        if self.on_grid:
            rows, columns = (side // 2 + _COMPASS.astype(int)).T
            is_open = planes[:, CELLS, 0, rows, columns] < 1
            is_open[:, 0] = True
            moves = np.broadcast_to(_COMPASS, (*is_open.shape, 2))
            by_action = np.where(is_open[..., None], by_move, by_move[:, :1])
        else:
            moves = numbers[:, OWN_NUMBERS:].reshape(len(views), -1, 2)
            is_open, by_action = np.ones(moves.shape[:2], bool), _between_compass_points(moves) @ by_move
        is_crowded = planes[:, CELLS, 2, side // 2, side // 2] > 0
        by_action = by_action.reshape(*is_open.shape, *SUMS_SHAPE)
        return Outlook(by_action, moves, is_open, numbers[:, :OWN_NUMBERS], is_crowded)


def _between_compass_points(moves: np.ndarray) -> np.ndarray:
    """(B, A, 5): each of `moves` (B, A, 2) as a mix of the actions on a grid."""
    shares = np.maximum(moves @ _COMPASS.T, 0)
    shares[..., 0] = 1e-6
    return shares / shares.sum(axis=-1, keepdims=True)


def _footprint(reach: float) -> np.ndarray:
    """(V, 6): the row and the column of each cell in range, and whether each move newly brings it in."""
    limit = int(reach + 1e-9)
    offsets = np.mgrid[-limit : limit + 1, -limit : limit + 1].reshape(2, -1).T
    is_out = ((offsets[:, None] + _COMPASS) ** 2).sum(axis=2) > (reach + 1e-9) ** 2
    return np.hstack([offsets, is_out[:, 1:]])[~is_out[:, 0]]


@subkernel
def _number(distances: np.ndarray, queue: np.ndarray, count: int, steps: tuple) -> int:
    """Breadth-first search from the first `count` cells of `queue`. Returns how many cells it then holds."""
    head = 0
    while head < count:
        cell = queue[np.uint64(head)]
        head, farther = head + 1, distances[np.uint64(cell)] + 1
        for move in range(4):
            beside = np.uint64(cell + steps[move])
            is_new = distances[beside] == _FAR
            distances[beside], queue[np.uint64(count)] = farther if is_new else distances[beside], beside
            count += is_new
    return count


@subkernel
def _add_in_sight(
    weights: np.ndarray, there: np.ndarray, here: np.ndarray, most: int, gains: np.ndarray
) -> None:
    """A cell is behind a wall if the way to it is longer by more than `most` moves."""
    for at in range(len(gains)):
        gains[at] += weights[at] if abs(there[at] - here[at]) <= most else np.float32(0.0)


@subkernel
def _add(weights: np.ndarray, gains: np.ndarray) -> None:
    for at in range(len(gains)):
        gains[at] += weights[at]


@subkernel
def _sense(
    shared: np.ndarray, own: np.ndarray, footprint: np.ndarray, span: tuple, gains: np.ndarray
) -> None:
    """gains[0]: the weight in range of each cell. gains[m]: what comes into sight as move m arrives there."""
    width, first, end = span
    for way in range(2):
        for move in range(5):
            for at in range(first, end):
                gains[move, way, at] = 0.0
        for index in range(len(footprint)):
            down, across = footprint[index, 0], footprint[index, 1]
            at, most = first + down * width + across, abs(down) + abs(across)
            _add(shared[way, at:], gains[0, way, first:end])
            for move in range(1, 5):
                if footprint[index, 1 + move]:
                    _add_in_sight(shared[way, at:], own[at:], own[first:], most, gains[move, way, first:end])


@subkernel
def _both_ways(pair: np.ndarray, cell: int) -> Any:
    """A vector of `pair[UNSENSED, cell]` for each discount, and then of `pair[NEARER, cell]`."""
    first, second = spread(pair[UNSENSED, np.uint64(cell)]), spread(pair[NEARER, np.uint64(cell)])
    return where_above(load(_WAYS, 0), spread(0.0), second, first)


@subkernel
def _gather(
    queue: np.ndarray, own: np.ndarray, steps: tuple, left: int, tables: tuple, sums: np.ndarray
) -> None:
    """Pass the sums back along the shortest paths, from the farthest cell of `queue` to the first."""
    (shared, gains, best), rates, nothing = tables, load(_RATES, 0), spread(0.0)
    for index in range(len(queue) - 1, -1, -1):
        cell, n_parents = np.int64(queue[index]), 0
        distance, sweep, dwell, mass = own[np.uint64(cell)], nothing, nothing, nothing
        for move in range(4):
            beside = cell + steps[move]
            n_parents += own[np.uint64(beside)] == distance - 1
            # A factor of 0 is quicker than a branch that cannot be predicted.
            counts, at = spread(own[np.uint64(beside)] == distance + 1 <= left), 3 * WIDTH * beside
            sweep = max(sweep, counts * (_both_ways(gains[move + 1], beside) + load(best, at)))
            dwell = max(dwell, counts * load(best, at + WIDTH))
            mass += counts * load(best, at + 2 * WIDTH)
        in_range, at = _both_ways(gains[0], cell), 3 * WIDTH * cell
        waiting = load(_WAITING, WIDTH * min(left - max(distance, 1), len(_WAITING) - 1))
        store(best, at, rates * sweep)
        store(best, at + WIDTH, in_range + rates * max(dwell, in_range * waiting))
        store(best, at + 2 * WIDTH, (_both_ways(shared, cell) + rates * mass) * spread(1 / (n_parents or 4)))
    for move in range(5):
        cell = queue[0] + (steps[move - 1] if move else 0)
        for kind in range(3 if own[cell] <= 1 else 0):
            for lane in range(WIDTH):
                new = gains[move, int(_WAYS[lane]), cell] if move and kind == SWEEP else 0.0
                sums[move, kind, lane] = new + best[cell, kind, lane]


@kernel
def _search(
    views: np.ndarray,
    plane: int,
    side: int,
    has_walls: bool,
    squared: bool,
    footprint: np.ndarray,
    moves_left: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` (B, 5, 3, lanes), for the raster whose walls are that `plane` of `views` (B, D)."""
    margin, area = footprint[-1, 0] + 1, side * side
    width = side + 2 * margin
    size, steps = width * width, (-width, width, -1, 1)
    own, mates = np.full(size, _WALL, np.int32), np.full(size, _WALL, np.int32)
    queue = np.empty(area + 1, np.int32)
    shared, gains = np.zeros((2, size), np.float32), np.zeros((5, 2, size), np.float32)
    best = np.zeros((size, 3, WIDTH))
    for index in range(len(views)):
        seen, count = views[index, plane * area :], 0
        for row in range(side):
            for column in range(side):
                at, cell = np.uint64(row * side + column), np.uint64((row + margin) * width + column + margin)
                own[cell] = mates[cell] = _WALL if has_walls and seen[at] >= 1 else _FAR
                weight = seen[at + np.uint64(area)]
                shared[UNSENSED, cell] = shared[NEARER, cell] = weight * weight if squared else weight
                if seen[at + np.uint64(2 * area)] > 0:
                    mates[cell], queue[count] = 0, cell
                    count += 1
        for mate in queue[:count]:
            for offset in range(len(footprint)):
                shared[UNSENSED, mate + footprint[offset, 0] * width + footprint[offset, 1]] *= (
                    _LEFT_BY_A_MATE
                )
        _number(mates, queue, count, steps)
        own[size // 2], queue[0] = 0, size // 2
        reached = queue[: _number(own, queue, 1, steps)]
        for each in range(size):
            shared[NEARER, each] *= _NEARER_SHARE[min(max(mates[each] - own[each], -_LEAD), _LEAD) + _LEAD]
        count = len(reached)
        while own[reached[count - 1]] > moves_left[index]:
            count -= 1
        first = end = size // 2
        for cell in reached[:count]:
            first, end = min(first, cell), max(end, cell)
        _sense(shared, own, footprint, (width, first, end + 1), gains)
        _gather(reached[:count], own, steps, moves_left[index], (shared, gains, best), sums[index])
