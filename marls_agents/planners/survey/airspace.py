"""The quickest ways between points, round zones and within a fence, on a visibility graph."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from marls_agents.planners.survey.params import PARAMS
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.model.survey.problem import SurveyProblem


class Airspace:
    """The connected part of a problem's free space that holds its pads.

    Times are those of the team's middle drone by speed, as the mean of the two directions.
    """

    def __init__(self, problem: SurveyProblem) -> None:
        self.problem, self.spacing = problem, problem.spacing
        vehicles = sorted((drone.vehicle for drone in problem.drones), key=lambda vehicle: vehicle.speed)
        self.vehicle = vehicles[len(vehicles) // 2]
        pads = shapely.points(problem.pads)
        self.free = min(shapely.get_parts(problem.free), key=pads[0].distance)
        if (apart := ~shapely.intersects(self.free, pads)).any():
            raise ValueError(
                f"zones or the fence cut the pad at {problem.place(pads[apart][0])} off from the one at "
                f"{problem.place(pads[0])}: plan a survey for each side"
            )
        self.blocked = self.free.envelope.buffer(4 * self.spacing, join_style="mitre") - self.free
        shapely.prepare(self.blocked)
        self.inner = self.free.buffer(-problem.margin / 8, join_style="mitre")
        """What is clipped to this does not touch `blocked`."""
        self.corners, sides = self._corners()
        check_memory(
            40.0 * len(self.corners) ** 2, "the ways round the zones", f"simplify {option('no_fly')}"
        )
        self._tree = KDTree(self.corners)
        self._between, self._before = csgraph.dijkstra(self._graph(sides), False, return_predecessors=True)

    def seconds(self, offsets: np.ndarray) -> np.ndarray:
        """(...,): for straight legs (..., 2)."""
        problem, vehicle = self.problem, self.vehicle
        there = problem.leg_seconds(vehicle, offsets)
        return (there + problem.leg_seconds(vehicle, -offsets)) / 2 if any(problem.wind) else there

    def is_clear(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(...,): whether straight legs between points (..., 2) may be flown."""
        legs = np.stack(np.broadcast_arrays(starts, ends), axis=-2)
        return ~shapely.intersects(self.blocked, shapely.linestrings(legs))

    def table(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """(N, M): the seconds between points. In a large table, those of far pairs are estimates."""
        straight = np.array([self.seconds(targets - source) for source in sources])
        if not len(self.corners):
            return straight
        to_corners = np.full((len(sources), len(self.corners)), np.inf)
        for corner, seconds in zip(*self._in_sight(sources), strict=True):
            np.minimum(to_corners, seconds[:, None] + self._between[corner], out=to_corners)
        table, to_corners = np.full(straight.shape[::-1], np.inf), to_corners.T.copy()
        for corner, seconds in zip(*self._in_sight(targets), strict=True):
            np.minimum(table, seconds[:, None] + to_corners[corner], out=table)
        table, count = table.T, min(PARAMS.most_sight_lines // len(sources), len(targets))
        rows, near = np.arange(len(sources))[:, None], np.argpartition(straight, count - 1)[:, :count]
        clear = self.is_clear(sources[:, None], targets[near])
        table[rows, near] = np.where(clear, straight[rows, near], table[rows, near])
        return table

    def way(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """(N, 2): the waypoints between two points, without those."""
        if self.is_clear(start, end):
            return np.empty((0, 2))
        corners, seconds = self._in_sight(np.array([start, end]), everywhere=True)
        total = seconds[:, :1] + self._between[np.ix_(corners[:, 0], corners[:, 1])] + seconds[:, 1]
        if not np.isfinite(total).any():
            return self._by_triangles(start, end)
        first, last = np.unravel_index(total.argmin(), total.shape)
        path = [corners[first, 0]]
        while path[-1] != corners[last, 1]:
            path.append(self._before[corners[last, 1], path[-1]])
        return self.corners[path]

    def _by_triangles(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """A way where the coarse corners give none, as out of a narrow bay. It is pulled taut greedily."""
        triangles, places, centres, graph = self._mesh
        first, last = (centres[triangles.nearest(shapely.Point(each))] for each in (start, end))
        before, path = csgraph.dijkstra(graph, False, last, return_predecessors=True)[1], [first]
        while path[-1] != last:
            path.append(before[path[-1]])
        points, kept = np.vstack([start, places[path], end]), [0]
        while (at := kept[-1]) < len(points) - 1:
            kept.append(at + 1 + np.flatnonzero(self.is_clear(points[at], points[at + 1 :])).max())
        return points[kept[1:-1]]

    @cached_property
    def _mesh(self) -> tuple[shapely.STRtree, np.ndarray, np.ndarray, sparse.csr_array]:
        """Triangles of the free space; their centres and the middles of their sides; which of those points
        is each one's centre; and the legs from each centre to its sides."""
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self.free))
        corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
        own = np.hstack([corners[:, :3].mean(axis=1, keepdims=True), (corners[:, :3] + corners[:, 1:]) / 2])
        points, index = np.unique(own.reshape(-1, 2), axis=0, return_inverse=True)
        index = index.reshape(-1, 4)
        centres, middles = index[:, 0].repeat(3), index[:, 1:].ravel()
        lengths = np.hypot(*(points[centres] - points[middles]).T)
        graph = sparse.csr_array((lengths, (centres, middles)), shape=(len(points),) * 2)
        return shapely.STRtree(triangles), points, index[:, 0], graph

    def _in_sight(self, points: np.ndarray, everywhere: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Corners (C, N) near each of some points, and the seconds (C, N) to each; infinite if hidden."""
        count = min(PARAMS.near_corners * (4 if everywhere else 1), len(self.corners))
        corners = self._tree.query(points, list(range(1, count + 1)))[1].T
        clear = self.is_clear(points, self.corners[corners])
        for point in np.flatnonzero(~clear.any(axis=0)):
            seen = np.flatnonzero(self.is_clear(points[point], self.corners))[:count]
            corners[: len(seen), point], clear[: len(seen), point] = seen, True
        return corners, np.where(clear, self.seconds(self.corners[corners] - points), np.inf)

    def _corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners (C, 2) that a way can bend round, and the two sides (2, C, 2) that meet at each."""
        found = [np.empty((3, 0, 2))]
        for index, ring in enumerate(shapely.get_rings(self.free)):
            outline = self._coarse(shapely.Polygon(ring), outwards=1 if index else -1)
            for each in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(outline))):
                points = shapely.get_coordinates(each)[:-1]
                before, after = np.roll(points, 1, axis=0) - points, np.roll(points, -1, axis=0) - points
                juts = _cross(after, before) * (1 if index else -1) > 0
                found.append(np.array([points, before, after])[:, juts])
        joined = np.concatenate(found, axis=1)
        joined = joined[:, ~shapely.intersects_xy(self.blocked, *joined[0].T)]
        return joined[0], joined[1:]

    def _coarse(self, outline: Any, outwards: int) -> Any:
        """An outline just on the free side of this one. Each corner costs a stop, so it has few."""
        gap = self.problem.margin / 4
        for tolerance in min(self.spacing / 2, math.sqrt(outline.area) / 18) / np.array([1, 4, 16]):
            simple = outline.simplify(tolerance)
            offset = shapely.hausdorff_distance(outline, simple) + gap
            coarse = simple.buffer(outwards * offset, join_style="mitre")
            is_close = shapely.hausdorff_distance(outline, coarse) < 3 * offset
            if is_close and not self.blocked.intersects(coarse.boundary):
                return coarse
        return outline.buffer(outwards * gap / 8, join_style="mitre")

    def _graph(self, sides: np.ndarray) -> sparse.csr_array:
        """Legs between corners. Among many corners, only those that are tangent at both ends."""
        count = len(self.corners)
        first, second = np.triu_indices(count, 1)
        if len(first) > PARAMS.most_sight_lines / 10:
            for end in 0, 1:
                offsets, at = self.corners[second] - self.corners[first], second if end else first
                tangent = _cross(offsets, sides[0, at]) * _cross(offsets, sides[1, at]) >= -1e-9
                first, second = first[tangent], second[tangent]
        clear = self.is_clear(self.corners[first], self.corners[second])
        first, second = first[clear], second[clear]
        seconds = self.seconds(self.corners[second] - self.corners[first])
        return sparse.csr_array((seconds, (first, second)), shape=(count, count))


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
