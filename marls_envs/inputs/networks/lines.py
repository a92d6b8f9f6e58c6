"""A layer of lines as a network. Lines join where they share a vertex, so a bridge joins nothing below it."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import sparse

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, listed
from marls_envs.geo.geometry import Polylines
from marls_envs.inputs.gis.layers import Layer
from marls_envs.inputs.networks.costs import Costs, Request, costs_of, ways_of
from marls_envs.inputs.networks.streets import Streets, in_degrees, owners, runs, streets_of, true_lengths
from marls_envs.inputs.positions import look_like_degrees

_SAME_DEGREES = 1e-7
"""Vertices this near, about a centimetre, are one. On a plane it is a share of the extent."""


def network_of_lines(layer: Layer, request: Request) -> Streets:
    """The junctions are J1, J2 and so on: bare numbers could be mistaken for ids in the layer's columns."""
    shapes, attributes, system, path = layer.geometries, layer.columns, layer.system, layer.label
    lines, features = _parts(shapes, path)
    if layer.unnamed == "unknown" and look_like_degrees(lines.points):
        warn(
            f"{path} names no crs, so it is read as a plane, but it looks like degrees. "
            f"If it is, say {option('crs', 'EPSG:4326')}"
        )
    points, lonlat = in_degrees(lines.points, system, path)
    vertices = _vertices(points, _SAME_DEGREES * (1 if lonlat else np.ptp(points, axis=0).max()))
    line = owners(lines)
    fresh = np.append(True, (np.diff(vertices) != 0) | (np.diff(line) != 0))
    points, vertices, line = points[fresh], vertices[fresh], line[fresh]
    cuts = np.flatnonzero(_are_junctions(vertices, line))
    within = line[cuts[:-1]] == line[cuts[1:]]
    starts, stops = cuts[:-1][within], cuts[1:][within]
    if not len(starts):
        raise InputError.at(path, None, "none of its lines has any length")
    _, firsts, ends = np.unique(vertices[np.column_stack([starts, stops])].ravel(), True, True)
    checked_count(len(firsts), f"the number of junctions in {path}", MAX_STATES)
    ends = np.argsort(np.argsort(firsts))[ends].reshape(-1, 2)
    xy = points[np.column_stack([starts, stops]).ravel()[np.sort(firsts)]]

    pieces, feature = runs(points, starts, stops), features[line[starts]]
    lengths = true_lengths(pieces, lonlat)
    used, feature = np.unique(feature, return_inverse=True)
    whole = np.zeros(len(shapes))
    whole[used] = np.bincount(feature, lengths)
    measured = Costs(np.column_stack([whole] * 2), None, "as long as their shapes" + ", in metres" * lonlat)
    costs = costs_of(attributes, measured, lonlat, request, path)
    ways, cause = ways_of(attributes, len(shapes), request, path)
    feature = used[feature]
    each_way = np.where(ways, costs.each_way, np.inf)[feature] * (lengths / whole[feature])[:, None]
    nodes = tuple(f"J{number}" for number in range(1, len(xy) + 1))
    costs = costs._replace(each_way=each_way)
    streets = streets_of(nodes, xy, ends, pieces, costs, system if lonlat else None, path, cause)
    _warn_if_in_pieces(streets, path)
    return streets


def _parts(shapes: np.ndarray, path: Label) -> tuple[Polylines, np.ndarray]:
    """Every line, a multi-line's parts apart, and the feature of each."""
    parts, features = shapely.get_parts(shapes, return_index=True)
    is_line = np.isin(shapely.get_type_id(parts), (1, 2)) & ~shapely.is_empty(parts)
    if not is_line.any():
        kinds = sorted({part.geom_type for part in parts[:1000]})
        raise InputError.at(
            path, None, f"a network needs lines, and this holds {listed(kinds) or 'no shapes'}"
        )
    if len(others := np.setdiff1d(np.arange(len(shapes)), features[is_line])):
        warn(
            f"{path}: left out {counted(len(others), path.unit)} without a line: "
            f"number {listed((others + 1).tolist())}"
        )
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
    junction = (
        np.bincount(np.concatenate(np.divmod(np.unique(low * count + high), count)), minlength=count) != 2
    )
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
