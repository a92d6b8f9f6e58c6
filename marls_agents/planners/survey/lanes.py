"""Lanes that cover ground. An array of lanes has the shape (N, 2, 2): each one's two ends."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.planners.survey.params import PARAMS
from marls_agents.search.clock import Clock
from marls_envs.model.survey.problem import polygons_of

_SCAN_LINES = np.linspace(-0.48, 0.48, 5)
"""Where a strip is probed for ground, in spacings from its middle."""
_PITCH = 1 - 1e-7
"""Strips overlap by a hair, so that their union has no slivers."""
_SHORTEST = 0.02
"""In spacings. A lane needs some length to have a direction."""


class LaneSet(NamedTuple):
    """Lanes (N, 2, 2), the ground (N,) that each was laid for, and an estimate of the seconds for all."""

    lanes: np.ndarray
    areas: np.ndarray
    seconds: float


class LaneLayer:
    """Lays lanes in an airspace. price: the seconds that a square metre of missed ground is worth."""

    def __init__(self, airspace: Airspace, price: float, clock: Clock) -> None:
        self._airspace, self._price, self._clock = airspace, price, clock
        self._problem, self._width = airspace.problem, airspace.spacing
        self._turn = float(airspace.seconds(np.array([PARAMS.turn * self._width, 0])))

    def costs(self, lanes: np.ndarray) -> np.ndarray:
        """(N,): the seconds for each lane and the turn after it."""
        return self._airspace.seconds(lanes[:, 1] - lanes[:, 0]) + self._turn

    def parallel(self, ground: Any, angle: float | None = None) -> list[LaneSet]:
        """Layouts of parallel lanes, at many offsets and angles or at this one, with the quickest first."""
        centre, width = np.reshape(ground.bounds, (2, 2)).mean(axis=0), self._width * _PITCH
        edges = edges_of(ground) - centre
        angles, offsets = self._trials(ground, centre, angle)
        # Every strip of every trial is laid end to end on one axis, so that one sort serves them all.
        radius = np.hypot(*edges.T).max() + 2 * width
        axis = _StripAxis(width, 2 * math.ceil(radius / width) + 2, 6 * radius + self._bridged)
        offsets %= width
        scans = np.hstack([axis.inside(edges, angles, offsets + width * line) for line in _SCAN_LINES])
        near = polygons_of(self._airspace.blocked & ground.envelope.buffer(2 * width, join_style="mitre"))
        closed = axis.inside(edges_of(near) - centre, angles, offsets)
        self._clock.charge(2e-3 + 4e-7 * scans.size)
        if not scans.size:
            return []
        spans, areas, totals = self._spans(np.sort(scans), closed, axis.bounds(len(angles)))
        trials, lanes = axis.on_plane(spans, angles, offsets)
        costs = np.minimum(self.costs(lanes), self._price * areas)
        unlaid = np.maximum(totals - np.bincount(trials, areas, len(angles)), 0)
        seconds = np.bincount(trials, costs, len(angles)) + PARAMS.unlaid_price * self._price * unlaid
        cuts = np.searchsorted(trials, np.arange(1, len(angles)))
        found = map(LaneSet, np.split(lanes + centre, cuts), np.split(areas, cuts), seconds)
        return sorted((each for each in found if len(each.lanes)), key=lambda each: each.seconds)

    def relaid(self, layout: LaneSet, ground: Any, rng: np.random.Generator, until: float) -> LaneSet:
        """The layout, with groups of short lanes that lie side by side turned to any quicker angle."""
        tried = set()
        for _ in range(PARAMS.relays):
            lanes = layout.lanes
            if self._clock.spent > until:
                break
            strips = self._problem.strips(lanes[:, 0], lanes[:, 1])
            costs = np.minimum(self.costs(lanes), self._price * layout.areas)
            lengths, seed = np.hypot(*(lanes[:, 1] - lanes[:, 0]).T), rng.integers(len(lanes))
            short = lengths <= (lengths[seed] + self._width) * rng.uniform(1, 2)
            pairs = shapely.STRtree(strips).query(strips, "intersects")
            links = pairs[:, short[pairs].all(axis=0)]
            graph = sparse.coo_array((np.ones(links.shape[1]), links), shape=(len(lanes),) * 2)
            labels = csgraph.connected_components(graph, directed=False)[1]
            group = labels == labels[seed]
            self._clock.charge(1e-3 + 3e-5 * len(lanes))
            if group.all() or group.sum() < 2 or (key := lanes[group].tobytes()) in tried:
                continue
            tried.add(key)
            beside = np.unique(pairs[1, group[pairs[0]] & ~group[pairs[1]]])
            part = polygons_of(
                (ground & shapely.union_all(strips[group])) - shapely.union_all(strips[beside])
            )
            for other in self.parallel(part)[:1] if part.area else ():
                if (saved := costs[group].sum() - other.seconds - PARAMS.part_turns * self._turn) > 0:
                    areas = np.append(layout.areas[~group], other.areas)
                    layout = LaneSet(np.vstack([lanes[~group], other.lanes]), areas, layout.seconds - saved)
        return layout

    def with_headland(self, layout: LaneSet, ground: Any) -> Iterator[LaneSet]:
        """Layouts at the same angle, whose lanes end at a headland: a pass along one side of the ground.

        A tour must cross the lanes again to come home, and on a headland that leg covers new ground.
        """
        inner = shapely.get_parts(ground.buffer(-self._width / 2 * _PITCH, join_style="mitre"))
        if (largest := max(inner, key=shapely.area, default=shapely.Polygon())).is_empty:
            return
        ring = shapely.get_coordinates(shapely.Polygon(largest.exterior).simplify(self._width / 8))[:-1]
        east, north = layout.lanes[0, 1] - layout.lanes[0, 0]
        across = ring @ [-north, east]
        for first, last in itertools.permutations([across.argmin(), across.argmax()]):
            side = np.roll(ring, -first, axis=0)[: (last - first) % len(ring) + 1]
            lanes = edges_of(shapely.LineString(side) & self._airspace.inner)
            sides = lanes[:, 1] - lanes[:, 0]
            lengths = np.hypot(*sides.T)
            crosses = abs(sides @ [-north, east]) > PARAMS.headland_sine * lengths * math.hypot(east, north)
            rest = self._problem.left_by(lanes := lanes[crosses], ground)
            for other in self.parallel(rest, math.atan2(north, east))[:1] if len(lanes) and rest.area else ():
                areas = np.append(lengths[crosses] * self._width, other.areas)
                yield LaneSet(np.vstack([lanes, other.lanes]), areas, other.seconds + self.costs(lanes).sum())

    def along(self, lines: Any, corridor: float) -> LaneSet:
        """Lanes that follow the bends of a corridor."""
        count = math.ceil(corridor / self._width - 1e-6)
        pitch = min(corridor / count, self._width * _PITCH)
        lines = shapely.get_parts(shapely.simplify(lines, max(self._width - pitch, self._width / 100) / 2))
        offsets = (np.arange(count) - (count - 1) / 2) * pitch
        curves = shapely.offset_curve(lines[:, None], offsets, join_style="mitre").ravel()
        lanes = edges_of(shapely.intersection(curves, self._airspace.inner))
        areas = np.hypot(*(lanes[:, 1] - lanes[:, 0]).T) * self._width
        return LaneSet(lanes, areas, float(self.costs(lanes).sum()))

    def contour(self, ground: Any) -> np.ndarray:
        """Lanes out along one side of the ground and back along the other; none if it needs more than two."""
        half_width, width = ground.area / ground.length, self._width
        if half_width > 1.02 * width or ground.buffer(-1.5 * half_width).area > ground.area / 50:
            return np.empty((0, 2, 2))
        pitch = min(half_width, width * _PITCH)
        rings = ground.buffer(-pitch / 2, join_style="mitre").boundary
        return edges_of(rings.simplify(max(width - pitch, width / 100) / 2) & self._airspace.inner)

    def edge_pass(self, ground: Any) -> np.ndarray:
        """Lanes along the walls beside the ground, which a round tool cannot sweep from the ends of lanes."""
        lanes = edges_of(self._airspace.inner)
        shapely.prepare(ground)
        return lanes[shapely.dwithin(ground, shapely.linestrings(lanes), self._width / 4)]

    def worthwhile(self, layout: LaneSet, spare: float) -> np.ndarray:
        """The lanes without those that cover least for their time, which cover at most the area `spare`."""
        order = np.argsort(layout.areas / self.costs(layout.lanes))
        count = min(int(np.searchsorted(layout.areas[order].cumsum(), spare)), len(order) - 1)
        return layout.lanes[np.sort(order[count:])]

    def patches(self, missed: Any, wanted: float) -> np.ndarray:
        """Lanes over the largest pieces of `missed` ground, that cover the area `wanted` if they can."""
        pieces, lanes = sorted(shapely.get_parts(missed), key=shapely.area), []
        while wanted > 0 and pieces:
            piece = pieces.pop()
            options = np.array(list(self._patches_of(piece))).reshape(-1, 2, 2)
            options = options[self._airspace.is_clear(options[:, 0], options[:, 1])]
            strips = self._problem.strips(options[:, 0], options[:, 1])
            gains = shapely.area(shapely.intersection(piece, strips))
            self._clock.charge(3e-3)
            if gains.max(initial=0) > 1e-9 * self._width**2:
                best = (gains / (self.costs(options) + self._turn)).argmax()
                lanes.append(options[best])
                wanted -= gains[best]
                pieces += list(polygons_of(piece - strips[best]).geoms)
                pieces.sort(key=shapely.area)
        return np.reshape(lanes, (-1, 2, 2))

    @property
    def _bridged(self) -> float:
        """The widest gap in the ground that is quicker to fly over than to turn at."""
        return self._turn * self._airspace.vehicle.speed

    def _patches_of(self, piece: Any) -> Iterator[np.ndarray]:
        """Lanes (2, 2) along a piece's longest sides; and in case zones bar those, short ones near it."""
        width, points = self._width, shapely.get_coordinates(piece)
        sides = np.diff(shapely.get_coordinates(piece.convex_hull), axis=0)
        lengths = np.hypot(*sides.T)
        near = self._airspace.inner & piece.envelope.buffer(width, join_style="mitre")
        if near.is_empty:
            return
        inside = np.array(shapely.shortest_line(near, piece.point_on_surface()).coords)
        for side in np.argsort(-lengths)[:3]:
            along = sides[side] / lengths[side]
            basis = np.array([along, [-along[1], along[0]]])
            (left, low), (right, high) = (points @ basis.T).min(axis=0), (points @ basis.T).max(axis=0)
            half = max(right - left - width, _SHORTEST * width) / 2
            for y in low + width * _PITCH / 2, (low + high) / 2, high - width * _PITCH / 2:
                lane = np.array([[(left + right) / 2 + x, y] for x in (-half, half)]) @ basis
                yield from edges_of(shapely.LineString(lane) & near)
            yield np.array([inside[0], inside[0] + along * self._problem.margin / 16])
        if (gap := math.dist(*inside)) > 0:  # the corner of a strip reaches furthest
            east, north = (inside[0] - inside[1]) / gap
            yield inside[0] + np.array([[0, 0], [east - north, east + north]]) * self._problem.margin / 32

    def _trials(self, ground: Any, centre: np.ndarray, only: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Angles (T,), and the offsets (T,) of lanes whose strips begin at an edge or at the far side."""
        edges = edges_of(ground.simplify(self._width / 4)) - centre
        hull = shapely.get_coordinates(ground.convex_hull) - centre
        edges = np.vstack([edges, np.stack([hull[:-1], hull[1:]], axis=1)])
        sides = edges[:, 1] - edges[:, 0]
        longest = np.argsort(-np.hypot(*sides.T), kind="stable")[: 2 * PARAMS.edge_angles]
        own = np.arctan2(sides[longest, 1], sides[longest, 0]) % np.pi
        angles = np.append(own, np.arange(PARAMS.even_angles) * np.pi / PARAMS.even_angles)
        if only is not None:
            own, longest, angles = own[:0], longest[:0], np.array([only])
        normals = np.column_stack([-np.sin(angles), np.cos(angles)])
        low, high = (hull @ normals.T).min(axis=0), (hull @ normals.T).max(axis=0)
        centred = (low + high - np.ceil((high - low) / self._width - 1e-3) * self._width) / 2
        flush = (edges[longest, 0] * normals[: len(own)]).sum(axis=1)
        trials = np.column_stack([np.r_[own, angles, angles, angles], np.r_[flush, low, high, centred]])
        trials[:, 1] += self._width / 2
        keys = np.round(np.column_stack([trials[:, 0] * 300, trials[:, 1] / self._width % 1 * 30]))
        angles, offsets = trials[np.unique(keys, axis=0, return_index=True)[1]].T
        return angles, offsets

    def _spans(self, scans: np.ndarray, closed: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, ...]:
        """Lanes (2, N) on the axis, their areas (N,), and the area between each two of the `bounds`.

        scans: (2, S), the sorted starts and ends of ground on the scan lines. closed: (2, Z), of zones.
        """
        half, order = self._width / 2, np.argsort(scans.ravel(), kind="stable")
        events, depth = scans.ravel()[order], np.repeat([1, -1], scans.shape[1])[order].cumsum()
        area = np.append(0, (depth[:-1] * np.diff(events)).cumsum()) * self._width / len(_SCAN_LINES)
        ground, bridged = _merged(scans, 0), _merged(scans, self._bridged)
        closed = closed + np.array([[-1], [1]]) * self._problem.margin / 4
        events_free = np.concatenate([bridged[0], closed[1], bridged[1], closed[0]])
        order = np.argsort(events_free, kind="stable")
        is_open = np.flatnonzero(np.repeat([1, -1], len(order) // 2)[order].cumsum() == 1)
        start, end = events_free[order[is_open]], events_free[order[is_open + 1]]
        first = np.minimum(np.searchsorted(ground[1], start - half), ground.shape[1] - 1)
        low = np.maximum(ground[0, first], start - half)
        high = np.minimum(ground[1, np.searchsorted(ground[0], end + half) - 1], end + half)
        overhangs = self._width * (PARAMS.round_overhang if self._problem.on_floor else 1)
        reach = np.maximum(high - low - overhangs, _SHORTEST * self._width) / 2
        spans = np.clip((low + high) / 2 + np.array([-reach, reach]), start, end)
        areas = np.interp(high, events, area) - np.interp(low, events, area)
        kept = (areas > 0) & (spans[1] > spans[0])
        return spans[:, kept], areas[kept], np.diff(np.interp(bounds, events, area))


class _StripAxis(NamedTuple):
    """One axis on which each trial has `rows` strips, and each strip has the length `period`."""

    width: float
    rows: int
    period: float

    def bounds(self, trials: int) -> np.ndarray:
        return np.arange(trials + 1) * self.rows * self.period

    def inside(self, edges: np.ndarray, angles: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(2, N): where each trial's lines enter and leave the polygons with these edges (E, 2, 2)."""
        cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
        x = (edges[..., 0] * cos + edges[..., 1] * sin).reshape(-1, 2)
        y = ((edges[..., 1] * cos - edges[..., 0] * sin - offsets[:, None, None]) / self.width).reshape(-1, 2)
        first, last = np.clip(np.ceil(np.sort(y).T), -self.rows // 2, self.rows // 2).astype(np.int64)
        edge = np.repeat(np.arange(len(y)), counts := last - first)
        row = np.arange(len(edge)) - (counts.cumsum() - counts - first)[edge]
        along = x[edge, 0] + (row - y[edge, 0]) * np.diff(x)[edge, 0] / np.diff(y)[edge, 0]
        strip = edge // max(len(edges), 1) * self.rows + row + self.rows // 2
        return np.sort((strip + 0.5) * self.period + along).reshape(-1, 2).T

    def on_plane(self, spans: np.ndarray, angles: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """The trial (N,) of each span (2, N), and its lane (N, 2, 2)."""
        strip = (spans[0] // self.period).astype(np.int64)
        trial, row = np.divmod(strip, self.rows)
        x, y = spans - (strip + 0.5) * self.period, (row - self.rows // 2) * self.width + offsets[trial]
        cos, sin = np.cos(angles)[trial], np.sin(angles)[trial]
        return trial, np.array([x * cos - y * sin, x * sin + y * cos]).T


def _merged(spans: np.ndarray, gap: float) -> np.ndarray:
    """(2, N): the union of intervals whose starts and ends (2, S) are each sorted, with small gaps closed."""
    breaks = spans[0, 1:] > spans[1, :-1] + gap
    return np.array([spans[0, np.append(True, breaks)], spans[1, np.append(breaks, True)]])


def edges_of(shapes: Any) -> np.ndarray:
    """(E, 2, 2): the edges of polygons, or of lines."""
    parts = shapely.get_parts(shapes)
    lines = np.append(shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1])
    points, line = shapely.get_coordinates(lines, return_index=True)
    edges = np.stack([points[:-1], points[1:]], axis=1)
    return edges[(line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(axis=1)]
