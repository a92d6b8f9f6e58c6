"""What a learner is told of a reward whose weights it has to find out.

A problem's own items often lie just where the weight is. So wherever the sensors follow from the
geometry, they are given over every cell of the grid, or over a lattice around the sites, instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from marls_envs.common.limits import check_memory
from marls_envs.model.reward import Reward, Sizes
from marls_envs.model.scene import Scene
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.rewards.facility.reward import FacilityLocation
from marls_envs.worlds.grid import Clear, GridWorld
from marls_envs.worlds.sight import in_range

_MISMATCH = 0.01  # of a table's sum: projections and points on a border between cells round either way
_POINTS_IN_RANGE, _LATTICE_SIDES = 3, (12, 40)

_Tables = list[sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Sensing:
    """A reward of sum_m w[h, m] level[h, m], without w.

    tables: for each agent, (S*C, M): what it does for each item from each row, in [0, 1].
    independent: the agents' entries are chances that combine as 1 - prod(1 - entry). Else the best counts.
    pays_once: an item pays only when it is first detected.
    item_xy: (M, 2), where the items are, if that is known.
    """

    sizes: Sizes
    tables: _Tables
    independent: bool
    pays_once: bool
    item_xy: np.ndarray | None = None

    @classmethod
    def of(cls, reward: Reward, scene: Scene | None = None) -> Sensing:
        """For a reward that is fitted to its problem. Without a `scene`, the items are the reward's own."""
        table, once = reward.item_table(), reward.is_cumulative
        if table is None or not (table.independent if once else reward.new_memory(1) is None):
            raise ValueError(
                "only a weighted sum over items can be learned, with a table of what each agent does for "
                f"each item; {type(reward).__name__} has no such item_table(), so it needs the reward oracle"
            )
        first_rows, n_items = table.first_row.tolist(), reward.n_items or 0
        kinds = {first: table.levels.matrix(first, reward.n_rows, n_items).copy() for first in first_rows}
        tables, item_xy = [kinds[first] for first in first_rows], None if scene is None else scene.item_xy
        if scene is not None and item_xy is not None and item_xy.shape == (n_items, 2):
            widen = _over_cells if table.independent else _over_lattice
            tables, item_xy = widen(tables, scene, item_xy) or (tables, item_xy.copy())
        else:
            item_xy = None
        return cls(reward.sizes, tables, table.independent, once, item_xy)

    @property
    def n_items(self) -> int:
        return int(self.tables[0].shape[1])

    def reward(self, weights: np.ndarray | None = None) -> Reward:
        """The reward that these sensors would earn from `weights`, (M,) or (H, M)."""
        tables = self.tables[0] if len(self._distinct) == 1 else self.tables
        if self.independent:
            return Coverage(tables, weights, self.pays_once).fitted(self.sizes)
        return FacilityLocation(tables, weights).fitted(self.sizes)

    def levels(self, rows: np.ndarray) -> np.ndarray:
        """(n, M): the share of each item's weight that a team earns in the n steps of `rows` (n, K).

        Row -1 is an absent agent. If items pay once, the steps must be the first of an episode.
        """
        stacked, first_row = self._stacked
        steps, agents = np.nonzero(rows >= 0)
        seen = stacked[first_row[agents] + rows[steps, agents]]
        places = np.repeat(steps * self.n_items, np.diff(seen.indptr)) + seen.indices
        missed = np.ones((len(rows), self.n_items))
        (np.multiply if self.independent else np.minimum).at(missed.ravel(), places, 1 - seen.data)
        return -np.diff(missed.cumprod(axis=0), axis=0, prepend=1) if self.pays_once else 1 - missed

    @property
    def views(self) -> sparse.csr_array:
        """The distinct tables, one above another."""
        return self._stacked[0]

    @property
    def _distinct(self) -> dict[int, sparse.csr_array]:
        return {id(table): table for table in self.tables}

    @cached_property
    def _stacked(self) -> tuple[sparse.csr_array, np.ndarray]:
        distinct = self._distinct
        kinds = np.array([list(distinct).index(id(table)) for table in self.tables])
        return sparse.vstack(list(distinct.values()), format="csr"), kinds * self.tables[0].shape[0]


def _agree(guess: sparse.csr_array, table: sparse.csr_array) -> bool:
    return guess.shape == table.shape and bool(abs(guess - table).sum() <= _MISMATCH * table.sum())


def _over_cells(tables: _Tables, scene: Scene, item_xy: np.ndarray) -> tuple[_Tables, np.ndarray] | None:
    """The sensors over every cell, if they are discs on a grid, and the items are not just the free cells."""
    grid = scene.grid
    if grid is None or scene.cells is None or scene.radius is None or len(scene.radius) != len(tables):
        return None
    standing, anywhere = np.zeros_like(grid.free), np.ones_like(grid.free)
    standing[tuple(scene.cells.T)] = True
    world, items = GridWorld(grid, Clear(standing, anywhere, anywhere)), grid.positions(item_xy)
    if items.shape == world.floor.shape and np.allclose(items, world.floor):
        return None
    ranges = (scene.radius / grid.cell_size).tolist()
    sensors = [(radius, float(table.max()) or 1.0) for radius, table in zip(ranges, tables, strict=True)]
    known, cells = dict(zip(sensors, tables, strict=True)), np.argwhere(anywhere)

    def discs(positions: np.ndarray, walls_block: bool) -> dict[tuple[float, float], sparse.csr_array]:
        return {(radius, top): top * in_range(world, positions, radius, walls_block) for radius, top in known}

    def mismatch(walls_block: bool) -> float:
        guesses = discs(items, walls_block)
        if not all(_agree(guesses[sensor], table) for sensor, table in known.items()):
            return np.inf
        return sum(abs(guesses[sensor] - table).sum() for sensor, table in known.items())

    over_walls, blocked = mismatch(False), mismatch(True)
    if min(over_walls, blocked) == np.inf:
        return None
    wide = discs(cells, bool(blocked < over_walls))
    seen = np.unique(np.concatenate([table.indices for table in wide.values()]))
    wide = {sensor: table[:, seen] for sensor, table in wide.items()}
    return [wide[sensor] for sensor in sensors], grid.centres(cells[seen])


def _over_lattice(tables: _Tables, scene: Scene, item_xy: np.ndarray) -> tuple[_Tables, np.ndarray] | None:
    """The service of a lattice, if it goes by straight lines, and the items are not just the sites."""
    sites, reach = scene.place_xy, scene.distance_cap if scene.radius is None else float(scene.radius[0])
    if sites is None or not reach or np.array_equal(sites, item_xy):
        return None

    def service(points: np.ndarray) -> sparse.csr_array:
        check_memory(48.0 * len(sites) * len(points), "serving a lattice of points", "give fewer sites")
        distance = np.hypot(sites[:, :1] - points[:, 0], sites[:, 1:] - points[:, 1])
        if scene.existing:
            distance = np.minimum(distance, distance[list(scene.existing)].min(axis=0))
        falling = np.maximum(1 - distance / reach, 0)
        return sparse.csr_array(falling if scene.radius is None else (distance <= reach) * 1.0)

    guess = service(item_xy)
    if not all(_agree(guess, table) for table in {id(table): table for table in tables}.values()):
        return None
    middle, extent = (sites.min(axis=0) + sites.max(axis=0)) / 2, np.ptp(sites, axis=0)
    extent = extent + min(reach, extent.max() / 4) if extent.any() else np.full(2, reach)
    spacing = extent.max() / np.clip(extent.max() * _POINTS_IN_RANGE / reach, *_LATTICE_SIDES)
    counts = np.ceil(extent / spacing - 1e-9).astype(int)
    points = middle + spacing * (np.argwhere(np.ones(counts)) - (counts - 1) / 2)
    table = service(points)
    seen = np.unique(table.indices)
    return ([table[:, seen]] * len(tables), points[seen]) if len(seen) else None
