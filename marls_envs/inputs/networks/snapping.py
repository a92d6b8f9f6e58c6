"""Where points meet the streets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from marls_envs.inputs.networks.streets import Streets, chosen, owners
from marls_envs.inputs.tables.graphs import shortest_arcs

_AT_JUNCTION = 0.5
"""In metres."""


class Spots(NamedTuple):
    """Where N points meet the streets.

    street: (N,). share: (N,) of the way along it. gap: (N,) from the point, in the plane.
    diverted: (N,), whether a street outside the main components was nearer, and was passed over.
    barred: (N,), the same for a tunnel, a bridge or a motorway.
    """

    street: np.ndarray
    share: np.ndarray
    gap: np.ndarray
    diverted: np.ndarray
    barred: np.ndarray


class Snapper:
    """Finds the nearest spot on a street of the network's main components that a point may join."""

    def __init__(self, streets: Streets) -> None:
        self._shapes = shapely.linestrings(streets.lines.points, indices=owners(streets.lines))
        usable = self._connected = streets.connected[streets.ends].all(axis=1)
        if streets.joinable is not None and (usable & streets.joinable).any():
            usable = usable & streets.joinable
        self._usable = shapely.STRtree(np.where(usable, self._shapes, None))
        self._others = shapely.STRtree(np.where(usable, None, self._shapes))
        self._at_junction = _AT_JUNCTION if streets.frame.suffix else 0.0

    def snap(self, xy: np.ndarray) -> Spots:
        """The spots nearest to points (N, 2) in the streets' plane."""
        points = shapely.points(xy)
        (_, street), gap = self._usable.query_nearest(points, return_distance=True, all_matches=False)
        (which, other), other_gap = self._others.query_nearest(
            points, return_distance=True, all_matches=False
        )
        nearer = other_gap < gap[which] * (1 - 1e-6) - 1e-6
        which, other, other_gap = which[nearer], other[nearer], other_gap[nearer]
        # A point at the very end of a bridge or a motorway was put there on purpose.
        tips = shapely.get_point(self._shapes[other, None], [0, -1])
        stays = shapely.dwithin(tips, points[which, None], self._at_junction).any(axis=1)
        stays &= self._connected[other]
        street[which[stays]], gap[which[stays]] = other[stays], other_gap[stays]
        diverted, barred = np.zeros((2, len(xy)), bool)
        diverted[which], barred[which] = ~self._connected[other], self._connected[other] & ~stays
        with np.errstate(invalid="ignore"):  # a street may have no length
            share = np.nan_to_num(shapely.line_locate_point(self._shapes[street], points, normalized=True))
        return Spots(street, share.round(9), gap, diverted, barred)


def split_at(streets: Streets, street: np.ndarray, share: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The lengths with a node at each of N spots, and those nodes (N,)."""
    n_nodes, inside = len(streets.nodes), (share > 0) & (share < 1)
    cuts, which = np.unique(street[inside] + 1j * share[inside], return_inverse=True)
    nodes = np.where(share > 0.5, streets.ends[street, 1], streets.ends[street, 0])
    nodes[inside] = n_nodes + which
    every = np.arange(len(streets.ends))
    owner = np.concatenate([every, cuts.real.astype(np.int64), every])
    along = np.concatenate([np.zeros(len(every)), cuts.imag, np.ones(len(every))])
    node = np.concatenate([streets.ends[:, 0], n_nodes + np.arange(len(cuts)), streets.ends[:, 1]])
    order = np.argsort(owner, kind="stable")
    same = np.diff(owner[order]) == 0
    before, after = order[:-1][same], order[1:][same]
    costs = streets.costs[owner[before]] * (along[after] - along[before])[:, None]
    return shortest_arcs(np.column_stack([node[before], node[after]]), costs, n_nodes + len(cuts))[0], nodes


def positions_at(streets: Streets, street: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The points (N, 2) in the plane that lie this `share` of the way along each `street`."""
    if not len(street):
        return np.empty((0, 2))
    used, which = np.unique(street, return_inverse=True)
    lines = chosen(streets.lines, used)
    shapes = shapely.linestrings(lines.points, indices=owners(lines))
    points = shapely.line_interpolate_point(shapes[which], share, normalized=True)
    return np.asarray(shapely.get_coordinates(points))
