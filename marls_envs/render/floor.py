"""Items that are ground, such as a map's cells or an area's tiles, as the pixels of a picture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_MOST_PIXELS = 60_000


class Floor(NamedTuple):
    """Items drawn as ground. Pixel n is the square of this `side` at `centres[n]` (N, 2).

    It shows item `items[n]`. The squares are counted from the corner of the layout's box.
    tiles: they only sample the items, which differ in size, and reach a little beyond the area.
    """

    centres: np.ndarray
    items: np.ndarray
    side: float
    tiles: bool


def floor_of_tiles(items: np.ndarray, box: tuple[float, float, float, float]) -> Floor:
    """Each pixel shows the nearest of the tiles at `items` (M, 2), if any is near."""
    from scipy.spatial import KDTree  # slow to import

    corner, extent, tree = np.array(box[:2]), np.subtract(box[2:], box[:2]), KDTree(items)
    side = float(np.sqrt(extent.prod() / _MOST_PIXELS))
    columns, rows = (np.arange(count) + 0.5 for count in extent // side + 1)
    centres = corner + side * np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
    spacing = np.quantile(tree.query(items[:: len(items) // 500 + 1], [min(len(items), 8)])[0], 0.9)
    distances, nearest = tree.query(centres, distance_upper_bound=(spacing or 1.0) + 1.5 * side)
    near = np.isfinite(distances) & (centres < box[2:]).all(axis=1)
    return Floor(centres[near], nearest[near], side, True)
