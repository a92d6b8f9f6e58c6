"""A layer of lines as a network. Lines join where they share a vertex, so a bridge joins nothing below it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely
from scipy import sparse

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.wording import listed
from marls_envs.geo.geometry import Polylines
from marls_envs.inputs.gis.crs import is_on_earth, warn_if_degrees
from marls_envs.inputs.gis.features import Layer, warn_of_left_out
from marls_envs.inputs.networks.costs import NetworkOptions, costs_of, measured_costs, street_tags
from marls_envs.inputs.networks.streets import (
    Streets,
    lonlat_or_plane,
    owners,
    runs,
    streets_of,
    true_lengths,
)
from marls_envs.inputs.networks.tags import Tags, can_be_joined, ways_of
from marls_envs.inputs.tables.cells import factorize
from marls_envs.inputs.tables.columns import choose
from marls_envs.inputs.tables.directions import ONEWAY

_SAME_DEGREES = 1e-7
"""Vertices this near, about a centimetre, are one. On a plane it is a share of the extent."""


def network_of_lines(layer: Layer, options: NetworkOptions) -> Streets:
    """Cut the lines into streets where they branch.

    The junctions are J1, J2 and so on: bare numbers could be mistaken for ids in the layer's columns.
    """
    path = layer.label
    tags, network_type, notes = street_tags(layer.columns, len(layer.geometries), path, options, False)
    lines, features = _parts(layer.geometries[tags.rows - 1], tags.rows, path)
    if layer.unnamed in ("unknown", "plane"):
        warn_if_degrees(lines.points, path)
    points, lonlat = lonlat_or_plane(lines.points, layer.crs, path), is_on_earth(layer.crs)
    vertices = _vertices(points, _SAME_DEGREES * (1 if lonlat else np.ptp(points, axis=0).max()))
    line = owners(lines)
    fresh = np.append(True, (np.diff(vertices) != 0) | (np.diff(line) != 0))
    points, vertices, line = points[fresh], vertices[fresh], line[fresh]
    cuts = np.flatnonzero(_are_junctions(vertices, line))
    within = line[cuts[:-1]] == line[cuts[1:]]
    starts, stops = cuts[:-1][within], cuts[1:][within]
    if not len(starts):
        raise InputError.at(path, None, "none of its lines has any length")
    tips = np.column_stack([starts, stops]).ravel()
    firsts, ends = factorize(vertices[tips])
    checked_count(len(firsts), f"the number of junctions in {path}", MAX_STATES)
    xy = points[tips[firsts]]
    nodes = tuple(f"J{number}" for number in range(1, len(firsts) + 1))

    # A feature's cost is shared among its streets by their lengths.
    pieces, feature = runs(points, starts, stops), features[line[starts]]
    lengths = true_lengths(pieces, lonlat)
    whole = np.bincount(feature, lengths, minlength=tags.count)
    costs = costs_of(tags, measured_costs(whole, lonlat), lonlat, options)
    ways, cause = ways_of(tags, network_type)
    if costs.unit is None:
        _warn_of_unused_costs(tags)
    each_way = np.where(ways, costs.each_way, np.inf)[feature] * (lengths / whole[feature])[:, None]
    costs = costs._replace(each_way=each_way, joinable=can_be_joined(tags)[feature])
    streets = streets_of(nodes, xy, ends.reshape(-1, 2), pieces, costs, layer.crs, path, cause)
    _warn_if_in_pieces(streets, path)
    return replace(streets, notes=(*layer.notes, *streets.notes, *notes))


def _warn_of_unused_costs(tags: Tags) -> None:
    """pgRouting's pair of costs may be all that marks a layer's one-way streets."""
    is_marked = ONEWAY.best(tags.header) or tags.settings.keys() & {"oneway", "distance"}
    if {"cost", "reverse_cost"} <= set(tags.header) and not is_marked:
        warn(
            f"{tags.path}: 'cost' and 'reverse_cost' are not used, so they close no direction. Use them with "
            f"{choose('distance=cost')}, or confirm with {choose('oneway=no')}"
        )


def _parts(shapes: np.ndarray, rows: np.ndarray, path: Label) -> tuple[Polylines, np.ndarray]:
    """Every line, a multi-line's parts apart, and the feature of each."""
    parts, features = shapely.get_parts(shapes, return_index=True)
    is_line = np.isin(shapely.get_type_id(parts), (1, 2)) & ~shapely.is_empty(parts)
    if not is_line.any():
        kinds = listed(sorted({part.geom_type for part in parts[:1000]})) or "no shapes"
        raise InputError.at(path, None, f"a network needs lines, and this holds {kinds}")
    others = np.setdiff1d(np.arange(len(shapes)), features[is_line])
    warn_of_left_out(path, rows[others].tolist(), "line")
    first = np.append(0, np.cumsum(shapely.get_num_coordinates(parts[is_line])))
    return Polylines(shapely.get_coordinates(parts[is_line]), first), features[is_line]


def _vertices(points: np.ndarray, tolerance: float) -> np.ndarray:
    """(P,): a number for each point, which those at one spot share."""
    from scipy.sparse.csgraph import connected_components  # slow to import
    from scipy.spatial import KDTree

    spots, which = np.unique(points @ np.array([1, 1j]), return_inverse=True)
    tree = KDTree(np.column_stack([spots.real, spots.imag]), balanced_tree=False)
    # A few neighbours each are enough to join a cluster, and a heap of points cannot make it quadratic.
    near = tree.query(tree.data, [2, 3, 4], distance_upper_bound=tolerance)[1]
    rows, columns = np.nonzero(near < len(spots))
    pairs = sparse.coo_array((np.ones(len(rows)), (rows, near[rows, columns])), shape=(len(spots),) * 2)
    return np.asarray(connected_components(pairs, directed=False)[1][which], np.int64)


def _are_junctions(vertices: np.ndarray, line: np.ndarray) -> np.ndarray:
    """(P,): where a line ends, or streets branch. A street that is drawn once each way does not branch."""
    inner, count = np.diff(line) == 0, int(vertices.max()) + 1
    low, high = np.sort([vertices[:-1][inner], vertices[1:][inner]], axis=0)
    segments = np.divmod(np.unique(low * count + high), count)
    junction = np.bincount(np.concatenate(segments), minlength=count) != 2
    junction[vertices[np.append(True, ~inner) | np.append(~inner, True)]] = True
    return junction[vertices]


def _warn_if_in_pieces(streets: Streets, path: Label) -> None:
    from scipy.sparse.csgraph import connected_components  # slow to import

    count, parts = connected_components(streets.lengths, directed=False)
    if count > 2 and (largest := np.bincount(parts).max()) < len(parts) / 2:
        warn(
            f"{path} falls into {count:,} separate pieces, and the largest has {largest:,} of {len(parts):,} "
            "junctions. Lines join only where they share a vertex: split them where they cross or touch"
        )
