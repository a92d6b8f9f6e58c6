"""Positions for problems that come without coordinates."""

from __future__ import annotations

import numpy as np
from scipy import sparse

_LANDMARKS = 48
_MOST_RELAXED_NODES = 500
_RELAXATIONS = 60
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def lattice(count: int) -> np.ndarray:
    """(count, 2), row by row in a square."""
    return np.column_stack(np.divmod(np.arange(count), int(np.ceil(count**0.5))))[:, ::-1].astype(float)


def from_edges(count: int, edges: np.ndarray) -> np.ndarray:
    """(count, 2) whose distances are near the numbers of hops along `edges` (E, 2)."""
    from scipy.sparse.csgraph import connected_components, shortest_path  # slow to import

    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), shape=(count, count))
    parts = connected_components(graph, directed=False)[1]
    # Tying the parts together sets them side by side.
    firsts = np.unique(parts, return_index=True)[1].astype(np.int32)
    graph.data[:] = 1
    graph += sparse.csr_array((np.full(len(firsts) - 1, 2.0), (firsts[1:], firsts[:-1])), shape=graph.shape)
    marks = _spaced(count, _MOST_RELAXED_NODES if count <= _MOST_RELAXED_NODES else _LANDMARKS)
    hops = shortest_path(graph, directed=False, indices=marks)
    points = _triangulate(hops[:, marks], hops) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
    if len(marks) == count:
        for _ in range(_RELAXATIONS):
            points = (points + _relax(points, points, hops, power=2)) / 2
    return points


def from_distances(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Sites (N, 2) and points (M, 2) that lie about `distance` (N, M) apart, and the relative error."""
    longest = float(distance.max(where=np.isfinite(distance), initial=0)) or 1.0
    table = np.minimum(distance / longest, 1.2)
    marks, sample = _spaced(len(table), _LANDMARKS), _spaced(table.shape[1], 200)
    known = table[marks][:, sample]
    # The triangle inequality brackets the distance between two sites.
    between = (np.abs(known[:, None] - known).max(axis=2) + (known[:, None] + known).min(axis=2)) / 2
    np.fill_diagonal(between, 0)
    anchors, points = _triangulate(between, between), _triangulate(between, table[marks])
    points = np.clip(points, -1, 1) + np.random.default_rng(0).normal(0, 0.01, points.shape)
    for _ in range(int(np.clip(400_000 // table.shape[1], 4, 100))):
        points = _relax(points, anchors, table[marks].T)
        anchors = _relax(anchors, points[sample], known)
    nearest = table.argmin(axis=1)
    sites = points[nearest]
    for _ in range(30):
        sites = _relax(sites, points[sample], table[:, sample])
    on_a_point = table.min(axis=1) == 0
    sites[on_a_point] = points[nearest[on_a_point]]
    drawn = np.linalg.norm(sites[marks][:, None] - points[sample], axis=2)
    return sites, points, float(np.linalg.norm(drawn - known) / max(float(np.linalg.norm(known)), 1e-12))


def around_hubs(distance: np.ndarray, hubs: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Each point (M, 2) at its true distance from the nearest hub, and the sites (N, 2), NaN but for hubs.

    Points beyond `reach` get a circle of their own.
    """
    hubs = np.array(list(dict.fromkeys(hubs.tolist())))
    length = distance[hubs].min(axis=0)
    served = np.isfinite(length) & (length <= reach)
    group = np.where(served, distance[hubs].argmin(axis=0), len(hubs))
    count = len(hubs) if served.all() else len(hubs) + 1
    row, column = np.divmod(np.arange(count), int(np.ceil(count**0.5)))
    centres = np.column_stack([2.2 * column + 1.1 * (row % 2), 1.95 * row])
    longest = float(length.max(where=served, initial=0)) or 1.0
    points = np.empty((len(length), 2))
    for index, centre in enumerate(centres):
        members = np.flatnonzero(group == index)
        members = members[np.argsort(length[members], kind="stable")]
        turn = np.arange(len(members))
        out = length[members] / longest if index < len(hubs) else 0.8 * np.sqrt(turn / len(members))
        angle = turn * _GOLDEN_ANGLE + index
        points[members] = centre + out[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    sites = np.full((len(distance), 2), np.nan)
    sites[hubs] = centres[: len(hubs)]
    return sites, points


def _spaced(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


def _triangulate(between: np.ndarray, to_points: np.ndarray) -> np.ndarray:
    """Points (N, 2) from distances among landmarks (L, L), and from them to the points (L, N).

    This is landmark multidimensional scaling (de Silva and Tenenbaum, 2004).
    """
    squares = between**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    points = np.zeros((to_points.shape[1], 2))
    for index, (size, axis) in enumerate(zip(sizes[:-3:-1], axes.T[:-3:-1], strict=True)):
        if size > 1e-9:
            points[:, index] = (squares.mean(axis=1) - to_points.T**2) @ axis / (2 * size**0.5)
    return points


def _relax(points: np.ndarray, anchors: np.ndarray, wanted: np.ndarray, power: int = 1) -> np.ndarray:
    """One step of stress majorisation towards distances `wanted` (N, L). Short ones count most."""
    here, there = points @ np.array([1, 1j]), anchors @ np.array([1, 1j])
    offsets = here[:, None] - there
    goals = there + offsets * (wanted / np.maximum(np.abs(offsets), 1e-9))
    weights = np.where(offsets != 0, (wanted + 0.1 * wanted.mean() + 1e-9) ** -power, 0) + 1e-12
    moved = (weights * goals).sum(axis=1) / weights.sum(axis=1)
    return np.column_stack([moved.real, moved.imag])
