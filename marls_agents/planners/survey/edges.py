"""A pass along the walls of a floor, which a round tool cannot reach from the ends of lanes."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.planners.survey.params import PARAMS


def edge_pass(airspace: Airspace, ground: Any, price: float) -> np.ndarray:
    """Lanes (N, 2, 2) round the rim of the free space, where that is beside the `ground`.

    price: the seconds that a square metre of missed ground is worth.
    """
    rings = shapely.get_rings(shapely.get_parts(airspace.inner))
    lanes = np.vstack([_round(airspace, shapely.get_coordinates(ring), price) for ring in rings])
    shapely.prepare(ground)
    return lanes[shapely.dwithin(ground, shapely.linestrings(lanes), airspace.spacing / 4)]


def _round(airspace: Airspace, ring: np.ndarray, price: float) -> np.ndarray:
    """A map's walls are stairs of pixels, and each corner costs a stop, so legs cut some of them.

    The legs are a shortest path over the corners (Imai and Iri, 1988), at their time plus the area cut off.
    """
    count = len(ring)
    first, ahead = np.mgrid[:count, 1 : PARAMS.edge_window + 1].reshape(2, -1)
    first, last = first[first + ahead < count], (first + ahead)[first + ahead < count]
    points = (ring - ring[0]) @ [1, 1j]
    swept = np.append(0, (points[:-1].conj() * points[1:]).imag.cumsum())
    cut_off = abs(swept[last] - swept[first] - (points[first].conj() * points[last]).imag) / 2
    worth = price * cut_off < (last - first) * airspace.seconds(np.array([airspace.spacing, 0]))
    worth[worth] = airspace.is_clear(ring[first[worth]], ring[last[worth]])
    kept = worth | (last == first + 1)
    costs = airspace.seconds(ring[last] - ring[first]) + price * cut_off + 1e-9
    graph = sparse.csr_array((costs[kept], (first[kept], last[kept])), shape=(count, count))
    before, path = csgraph.dijkstra(graph, indices=0, return_predecessors=True)[1], [count - 1]
    while path[-1]:
        path.append(before[path[-1]])
    lanes = np.stack([ring[path[:-1]], ring[path[1:]]], axis=1)
    return lanes[(lanes[:, 0] != lanes[:, 1]).any(axis=1)]
