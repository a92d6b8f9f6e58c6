"""An area as the items of a reward: small tiles, each weighted by the ground that it holds.

A sensor sweeps a band along its leg, but the model senses from the centres of cells. So tiles end where those
bands do, and a cell's centre senses the band as far as the cell's own edges. A straight run then earns just
the ground that it sweeps, and only turns are approximate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy  # its subpackages load on first use
import shapely
from scipy import sparse

from marls_envs.common.limits import MAX_ITEMS, checked_count
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import GridMap
from marls_envs.worlds.grid import GridWorld, values_at
from marls_envs.worlds.sight import in_range, without_hidden

_TILES_IN_RANGE = 4
_LEAST_TILES = 3000
_MINOR_SHARE = 0.15
_MANY_PAIRS = 3_000_000
"""Of a state and a tile in its range. Past this, a long range has tiles as large as cells."""
_NEGLIGIBLE = 0.004
"""The share of the range by which a band's edge may miss a tile's."""


class Tiles(NamedTuple):
    """An area's tiles: the fractional (row, column) of their centroids (M, 2), and their areas (M,)."""

    positions: np.ndarray
    areas: np.ndarray


def main_range(radii: Sequence[float]) -> float:
    """The shortest range, apart from those that together sweep too little to matter."""
    ordered = np.sort(radii)
    return float(ordered[np.searchsorted(np.cumsum(ordered), _MINOR_SHARE * ordered.sum())])


def tiles_of(area: Any, grid: GridMap, radii: Sequence[float]) -> Tiles:
    """Cut a shape on the plane into tiles, which end where the bands of these ranges do."""
    shape = shapely.transform(area, grid.positions)
    ranges = sorted({radius / grid.cell_size for radius in radii})
    coarsest = main_range(radii) / grid.cell_size / _TILES_IN_RANGE
    # A small area needs finer tiles, unless it is small only because it is thin.
    widest = min(coarsest, max(math.sqrt(shape.area / _LEAST_TILES), shape.length / 20 / _LEAST_TILES))
    advice = f"raise {option('radius')}, or split the area"
    checked_count(int(shape.area / widest**2), "the number of tiles", MAX_ITEMS, advice)
    cuts = _cuts(ranges, widest)
    checked_count(int(shape.area * len(cuts) ** 2), "the number of tiles", MAX_ITEMS, advice)
    top, left, bottom, right = shape.bounds
    rows, columns = _edges(cuts, top, bottom), _edges(cuts, left, right)
    strips = shapely.box(rows[:-1], left - 1, rows[1:], right + 1)
    found = np.vstack([_along(strip, shape, columns) for strip in strips])
    found = found[found[:, 2] > 1e-6 * min(widest, 1) ** 2]
    return Tiles(found[:, :2], found[:, 2] * grid.cell_size**2)


def tiles_of_pixels(floor: GridMap, grid: GridMap, radii: Sequence[float]) -> Tiles:
    """Gather the free pixels of `floor`, whose axes are the grid's, into tiles. None spans a wall."""
    pixels, scale = np.argwhere(floor.free), floor.cell_size / grid.cell_size
    ranges, positions = np.unique(radii) / grid.cell_size, grid.positions(floor.centres(pixels))
    cuts = _cuts(ranges.tolist(), min(main_range(radii) / grid.cell_size / _TILES_IN_RANGE, 0.5))
    pairs = len(pixels) * math.pi * (scale * len(cuts) * ranges[-1]) ** 2
    if pairs > _MANY_PAIRS and ranges[-1] >= _TILES_IN_RANGE:
        cuts = cuts[:1]
    # With an empty line between tiles, each connected piece is one.
    spread = tuple((pixels + np.searchsorted(_edges(cuts, 0, max(grid.free.shape)), positions + 1e-7)).T)
    apart = sparse.coo_array((np.ones(len(pixels), bool), spread)).toarray()
    tile = scipy.ndimage.label(apart)[0][spread] - 1
    _, first, counts = np.unique(tile, return_index=True, return_counts=True)
    middles = np.column_stack([np.bincount(tile, each) / counts for each in positions.T])
    on_floor = values_at(floor.free, floor, grid.centres(middles))
    return Tiles(np.where(on_floor[:, None], middles, positions[first]), counts * floor.cell_size**2)


def swept_among(world: GridWorld, walls: GridMap, positions: np.ndarray, radius: float) -> sparse.csr_array:
    """(S, M): 1 where a tile is in sight and within `radius` of a state's place, or of its half of a move."""
    grid, reach = world.grid, min(radius / world.grid.cell_size, 1e9)
    pairs = in_range(world, positions, reach + 1.2, False).tocsc()  # a place can be a cell off its centre
    # A tile at just the range then counts on one side of a lane, and not on both.
    places, tiles = grid.positions(world.places) @ [1, 1j], (positions + 1e-7) @ [1, 1j]
    parts = []
    for part in np.array_split(np.arange(len(tiles)), 1 + pairs.nnz // _MANY_PAIRS):
        near = pairs[:, part].tocoo()
        offsets = tiles[part][near.col] - places[near.row]
        near.data = abs(offsets) <= reach
        rim = np.flatnonzero(~near.data & (abs(offsets) <= math.hypot(reach, 0.6)))
        legs = places[world.moves[near.row[rim]]] - places[near.row[rim], None]
        turned, length = offsets[rim, None] * legs.conj(), abs(legs)  # along each leg, and across it
        in_band = (turned.real > 0) & (turned.real <= length**2 / 2) & (abs(turned.imag) <= reach * length)
        near.data[rim] = in_band.any(axis=1)
        near.eliminate_zeros()
        parts.append(without_hidden(near, walls, world.places, grid.centres(positions[part])))
    return sparse.hstack(parts, format="csr")


def swept_from(world: GridWorld, positions: np.ndarray, radius: float) -> sparse.csr_array:
    """(S, M): 1 where a tile is within `radius` cells, or in the band of a leg through the state's cell."""
    states, tiles = in_range(world, positions, math.hypot(radius, 0.5), False).tocoo().coords
    down, right = (abs(world.cells[states, axis] - positions[tiles, axis]) for axis in (0, 1))
    in_band = (np.minimum(down, right) <= 0.5) & (np.maximum(down, right) <= radius)
    kept = in_band | (np.hypot(down, right) <= radius)
    places = states[kept], tiles[kept]
    return sparse.csr_array((np.ones(kept.sum()), places), shape=(world.n_states, len(positions)))


def _cuts(ranges: Sequence[float], widest: float) -> np.ndarray:
    """Where tiles begin within a cell, from 0 at its edge to below 1."""
    cuts = [0.0, 1.0]
    for radius in ranges:
        for cut in (0.5 + radius) % 1, (0.5 - radius) % 1:
            if min(abs(cut - other) for other in cuts) > _NEGLIGIBLE * radius:
                cuts.append(cut)
    cuts.sort()
    counts = np.ceil(np.diff(cuts) / widest - 1e-6).astype(int).clip(1)
    spans = zip(pairwise(cuts), counts.tolist(), strict=True)
    return np.concatenate([np.linspace(low, high, count, endpoint=False) for (low, high), count in spans])


def _edges(cuts: np.ndarray, low: float, high: float) -> np.ndarray:
    """The edges of the tiles along one axis, from at or before `low` to at or after `high`."""
    edges = (np.arange(math.floor(low) - 1, math.ceil(high) + 2)[:, None] - 0.5 + cuts).ravel()
    return edges[np.searchsorted(edges, low, "right") - 1 : np.searchsorted(edges, high) + 1]


def _along(strip: Any, shape: Any, columns: np.ndarray) -> np.ndarray:
    """(N, 3): the row, column and area of the tiles in one strip. Only those on the outline are cut."""
    top, _, bottom, _ = strip.bounds
    ground = shape.intersection(strip)
    if not ground.area:
        return np.empty((0, 3))
    middles = (columns[:-1] + columns[1:]) / 2
    tiles = np.column_stack([np.full(len(middles), (top + bottom) / 2), middles, np.diff(columns)])
    tiles[:, 2] *= np.where(shapely.contains_xy(ground, *tiles[:, :2].T), bottom - top, 0)
    crossed = np.zeros(len(middles), bool)
    for _, first, _, last in shapely.bounds(shapely.get_parts(shape.boundary.intersection(strip))):
        crossed |= (columns[1:] >= first) & (columns[:-1] <= last)
    pieces = shapely.intersection(
        ground, shapely.box(top, columns[:-1][crossed], bottom, columns[1:][crossed])
    )
    tiles[crossed, 2] = areas = shapely.area(pieces)
    cut = np.flatnonzero(crossed)[areas > 0]
    tiles[cut, :2] = shapely.get_coordinates(shapely.centroid(pieces[areas > 0]))
    return tiles[tiles[:, 2] > 0]
