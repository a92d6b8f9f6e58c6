"""Shapes with fewer corners. A map's walls are stairs of pixels, and each corner costs a robot a stop."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

_MOST_CUT = 48
"""Corners, by one side."""


def smoothed(shape: Any, corner_area: float) -> Any:
    """Polygons within these, with the least sum of the area that is lost and `corner_area` a corner."""
    allowed = shape.buffer(1e-7, join_style="mitre")
    shapely.prepare(allowed)
    parts = []
    for polygon in shapely.get_parts(shape):
        rings = map(shapely.get_coordinates, shapely.get_rings(polygon))
        outline, *holes = (_smoothed_ring(ring, allowed, corner_area) for ring in rings)
        parts.append(outline - shapely.union_all(holes))
    return shapely.union_all(parts)


def _smoothed_ring(ring: np.ndarray, allowed: Any, corner_area: float) -> Any:
    """A shortest path over the corners (N, 2), by the chords that are allowed (Imai and Iri, 1988)."""
    count = len(ring)
    first, ahead = np.mgrid[:count, 1 : _MOST_CUT + 1].reshape(2, -1)
    first, last = first[first + ahead < count], (first + ahead)[first + ahead < count]
    points = (ring - ring[0]) @ [1, 1j]
    swept = np.append(0, (points[:-1].conj() * points[1:]).imag.cumsum())
    lost = abs(swept[last] - swept[first] - (points[first].conj() * points[last]).imag) / 2
    kept = lost < (last - first - 1) * corner_area
    chords = shapely.linestrings(np.stack([ring[first[kept]], ring[last[kept]]], axis=1))
    kept[kept] = shapely.covers(allowed, chords)
    kept |= last == first + 1
    graph = sparse.csr_array((lost[kept] + corner_area, (first[kept], last[kept])), shape=(count, count))
    before, path = csgraph.dijkstra(graph, indices=0, return_predecessors=True)[1], [count - 1]
    while path[-1]:
        path.append(before[path[-1]])
    return shapely.Polygon(ring[path] if len(path) > 3 else ring).buffer(0)
