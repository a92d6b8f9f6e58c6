"""A k-d tree over the demand points, and the scale on which its chords become costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.geo.lines import EQUATORIAL_RADIUS, FLATTENING, NEARLY_WHOLE
from marls_envs.model.facility.trips import Trips


class Metric(NamedTuple):
    """From a chord to a cost that is never above the true one, and on a plane differs only by rounding.

    On the globe it is the arc at the least curvature, `bend` being 1 / (2 R)^2. That is short of a geodesic
    by 2e-7 of it at 100 km, and by 2e-5 at 1,000 km. `radius` is negative if a trip costs its length.
    """

    bend: float
    factor: float
    slack: float
    rounded_down: bool
    radius: float
    far: float

    @classmethod
    def of(cls, trips: Trips) -> Metric:
        lines = trips.lines
        bend = ((1 - FLATTENING) / (2 * EQUATORIAL_RADIUS)) ** 2 if lines.geodesic else 0.0
        factor, slack = (1 + NEARLY_WHOLE / 2, 0.0) if lines.rounded_down else (1 - 1e-15, 1e-150)
        radius = -1.0 if trips.radius is None else trips.radius
        return cls(bend, factor, 1e-7 if lines.geodesic else slack, lines.rounded_down, radius, trips.far)


class Tree(NamedTuple):
    """Node n has children 2n and 2n + 1, from the root at 1. Each leaf has `leaf` points, in order.

    xyz: (3, M). weights: (M,). boxes: (nodes, 6), the least and then the greatest coordinates.
    """

    xyz: np.ndarray
    weights: np.ndarray
    boxes: np.ndarray
    leaf: int
    metric: Metric

    @classmethod
    def over(cls, points: np.ndarray, weights: np.ndarray, leaf: int, metric: Metric) -> Tree:
        """For points (M, 3) in `spatial_order`, which fill their leaves."""
        leaves = points.reshape(-1, leaf, 3)
        width = 1 << (len(leaves) - 1).bit_length()
        low, high = np.full((2 * width, 3), np.inf), np.full((2 * width, 3), -np.inf)
        low[width : width + len(leaves)], high[width : width + len(leaves)] = leaves.min(1), leaves.max(1)
        while width := width // 2:
            children = slice(2 * width, 4 * width)
            low[width : 2 * width] = low[children].reshape(-1, 2, 3).min(axis=1)
            high[width : 2 * width] = high[children].reshape(-1, 2, 3).max(axis=1)
        return cls(np.ascontiguousarray(points.T), weights, np.hstack([low, high]), leaf, metric)


def spatial_order(points: np.ndarray, leaf: int) -> np.ndarray:
    """An order of points (N, 3) in which each aligned run of `leaf` times a power of two is compact."""
    order = np.arange(len(points))
    size = leaf << ((len(points) - 1) // leaf).bit_length()
    while size > leaf:
        xyz, firsts, node = points[order], np.arange(0, len(points), size), np.arange(len(points)) // size
        low = np.minimum.reduceat(xyz, firsts)
        widths = np.maximum.reduceat(xyz, firsts) - low
        axis = widths.argmax(axis=1)[node]
        along = (xyz[np.arange(len(xyz)), axis] - low[node, axis]) / (2 * widths[node, axis] + 1e-300)
        order, size = order[np.argsort(node + along, kind="stable")], size // 2
    return order
