"""A network whose edges have shapes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted
from marls_envs.geo.geometry import Frame, Polylines
from marls_envs.geo.systems import is_wgs84
from marls_envs.inputs.gis.crs import converter, fit_degrees, is_on_earth
from marls_envs.inputs.networks.costs import Costs
from marls_envs.inputs.tables.graphs import Graph, shortest_arcs

_MINOR_SHARE, _MINOR_NODES = 0.1, 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Streets(Graph):
    """A graph of E streets, each listed once whichever ways it runs, in the plane of `frame`.

    ends: (E, 2) nodes. costs: (E, 2), forward and backward, and infinite where it does not run that way.
    lines: from each street's first node to its second. xy: (nodes, 2).
    system: the pyproj system of the input, if it has one.
    joinable: (E,), whether a point may join each street, unless it may join all.
    """

    ends: np.ndarray
    costs: np.ndarray
    lines: Polylines
    xy: np.ndarray
    frame: Frame
    system: Any = None
    joinable: np.ndarray | None = None

    @cached_property
    def connected(self) -> np.ndarray:
        """(nodes,): false in strong components far smaller than the largest, such as one-way stubs.

        Where those are most of the network, as among rivers, they are all that there is, and so count.
        """
        from scipy.sparse.csgraph import connected_components  # slow to import

        parts = connected_components(self.lengths, connection="strong")[1]
        sizes = np.bincount(parts)
        major = (sizes >= max(min(_MINOR_SHARE * sizes.max(), _MINOR_NODES), 2))[parts]
        return major if major[self.ends].all(axis=1).mean() >= 0.5 else np.ones(len(parts), bool)


def owners(lines: Polylines) -> np.ndarray:
    """(P,): the line of each point."""
    return np.repeat(np.arange(len(lines.first) - 1), np.diff(lines.first))


def runs(points: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Polylines:
    """The lines from `points[starts[n]]` to `points[stops[n]]`, which may run backward."""
    sizes = abs(stops - starts) + 1
    first = np.append(0, np.cumsum(sizes))
    along = np.arange(first[-1]) - np.repeat(first[:-1], sizes)
    step = np.repeat(np.sign(stops - starts), sizes)
    return Polylines(points[np.repeat(starts, sizes) + along * step], first)


def chosen(lines: Polylines, which: np.ndarray, turned: np.ndarray | bool = False) -> Polylines:
    """The lines with these indices, of which those that are `turned` run backward."""
    starts, stops = lines.first[:-1][which], lines.first[1:][which] - 1
    return runs(lines.points, np.where(turned, stops, starts), np.where(turned, starts, stops))


def true_lengths(lines: Polylines, lonlat: bool) -> np.ndarray:
    """(E,): in metres on WGS 84, or else in the units of the plane."""
    before, after = lines.points.T, np.roll(lines.points, -1, axis=0).T
    if lonlat:
        from pyproj import Geod

        legs = Geod(ellps="WGS84").inv(*before, *after)[2]
    else:
        legs = np.hypot(*(after - before))
    legs[lines.first[1:] - 1] = 0
    return np.add.reduceat(legs, lines.first[:-1])


def lonlat_or_plane(xy: np.ndarray, crs: Any, path: PathLike) -> np.ndarray:
    """Points (N, 2) as longitude and latitude if their system is on the Earth, or else as they are."""
    if not np.isfinite(xy).all():
        raise InputError.at(path, None, "some coordinates are not finite numbers")
    if not is_on_earth(crs):
        return xy
    if not is_wgs84(crs):
        xy = converter(crs, crs.name, path, xy)(xy)
    if not fit_degrees(xy):
        raise InputError.at(path, None, f"its coordinates do not lie within its system, {crs.name!r}")
    return xy


def without_twins(
    ends: np.ndarray, costs: np.ndarray, lines: Polylines
) -> tuple[np.ndarray, np.ndarray, Polylines, np.ndarray]:
    """Merge edges of one shape into one street, so that a point on it can leave either way.

    The last result is the index of one edge of each street.
    """
    after, before = lines.points[lines.first[:-1] + 1], lines.points[lines.first[1:] - 2]
    loop_turned = (ends[:, 0] == ends[:, 1]) & (after @ [1, np.pi] > before @ [1, np.pi])
    turned = (ends[:, 0] > ends[:, 1]) | loop_turned
    ends, costs = (np.where(turned[:, None], pairs[:, ::-1], pairs) for pairs in (ends, costs))
    lines = chosen(lines, np.arange(len(ends)), turned)
    keys = np.column_stack([ends, np.diff(lines.first), np.add.reduceat(lines.points, lines.first[:-1])])
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero(np.append(True, np.diff(keys[order], axis=0).any(axis=1)))
    least = np.minimum.reduceat(costs[order], starts)
    is_open = np.isfinite(least).any(axis=1)
    kept = order[starts[is_open]]
    return ends[kept], least[is_open], chosen(lines, kept), kept


def streets_of(
    nodes: tuple[str, ...],
    xy: np.ndarray,
    ends: np.ndarray,
    lines: Polylines,
    costs: Costs,
    crs: Any,
    path: PathLike,
    aside: str = "",
) -> Streets:
    """Build the network. `xy` and `lines` are in degrees if `crs` is on the Earth. `aside` ends the note."""
    if not np.isfinite(costs.each_way).any():
        raise InputError.at(path, None, "every street is closed both ways")
    ends, each_way, lines, kept = without_twins(ends, costs.each_way, lines)
    frame = Frame.around(xy) if is_on_earth(crs) else Frame("plane")
    one_way = int(np.isinf(each_way).any(axis=1).sum())
    note = f"{path}: {counted(len(nodes), 'junction')} and {counted(len(ends), 'street')}, {costs.words}; "
    note += f"{one_way:,} one-way" if one_way else "each runs both ways"
    return Streets(
        nodes,
        shortest_arcs(ends, each_way, len(nodes))[0],
        None,
        (note + aside,),
        costs.unit,
        ends=ends,
        costs=each_way,
        lines=Polylines(frame.to_plane(lines.points), lines.first),
        xy=frame.to_plane(xy),
        frame=frame,
        system=crs if is_on_earth(crs) else None,
        joinable=None if costs.joinable is None else costs.joinable[kept],
    )
