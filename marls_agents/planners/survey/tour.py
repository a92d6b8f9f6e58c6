"""One path over all the ground, and a local search on its waypoints that measures coverage exactly."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import shapely

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.search.clock import Clock

_SLIDES = np.array(
    [(-1, -1), (-1, 0), (0, -1), (1, 0), (0, 1), (1, 1), (-1, 1), (1, -1), (-3, -3), (-3, 0), (0, -3)]
)
"""How far each of two waypoints moves on along the leg that holds it from outside, in steps."""


class Tour:
    """A path (P, 2) whose two ends stay where they are.

    covers: (P - 1,), the legs whose strips count.
    slack: the area that it covers beyond the problem's goal.
    """

    def __init__(self, airspace: Airspace, points: np.ndarray, covers: np.ndarray, clock: Clock) -> None:
        self._airspace, self._problem, self._clock = airspace, airspace.problem, clock
        self.points, self.covers = _without_repeats(points, covers)
        self._strips = self._strips_of(self.points, self.covers)
        self._bounds = shapely.bounds(self._strips)
        allowed = self._problem.ground.area - self._problem.goal
        self.slack = allowed - self.missed().area
        self._cushion = min(allowed / 20, 1e-4 * self._problem.goal)  # for the rounding of exported positions

    @property
    def seconds(self) -> float:
        return float(self._airspace.seconds(np.diff(self.points, axis=0)).sum())

    @property
    def legs(self) -> np.ndarray:
        """(P - 1, 2, 2)."""
        return np.stack([self.points[:-1], self.points[1:]], axis=1)

    def copy(self) -> Tour:
        return copy.copy(self)  # its arrays are replaced, and never written to

    def missed(self) -> Any:
        self._clock.charge(1e-4 * len(self.points))
        return self._problem.left_by(self.legs[self.covers])

    def needed(self) -> np.ndarray:
        """(P - 1,): legs that cover all that the tour does, to within its slack. The others are links."""
        strips, needed = self._strips, self.covers.copy()
        tree, ground = shapely.STRtree(strips), self._problem.ground
        spare = min(max(self.slack, 0) / len(strips), 1e-6 * self._problem.spacing**2)
        for leg in sorted(np.flatnonzero(needed), key=lambda leg: strips[leg].area):
            others = tree.query(strips[leg], "intersects")
            others = others[needed[others] & (others != leg)]
            needed[leg] = ((strips[leg] - shapely.union_all(strips[others])) & ground).area > spare
        self._clock.charge(4e-4 * len(strips))
        return needed

    def with_spurs(self, lanes: np.ndarray) -> Tour:
        """The tour with a flight to each lane and back, from its nearest waypoint. No leg is lost."""
        points, covers, way = self.points, self.covers, self._airspace.way
        for start, end in lanes:
            at = int(np.hypot(*(points - start).T).argmin())
            spur = way(points[at], start), start, end, way(end, points[at])
            points = np.vstack([points[: at + 1], *spur, points[at:]])
            covers = np.insert(covers, at, np.full(len(points) - 1 - len(covers), True))
        return Tour(self._airspace, points, covers, self._clock)

    def improve(self, price: float, rng: np.random.Generator, until: float, keep_goal: bool = True) -> None:
        """Move each pair of waypoints in turn, to lower the seconds plus `price` times the missed area."""
        index = 1
        while index < len(self.points) - 2 and self._clock.spent < until:
            old, covers = self.points[index - 1 : index + 3], self.covers[index - 1 : index + 2]
            new, covers = _without_repeats(self._moved(index, price, rng, keep_goal), covers)
            if not np.array_equal(old, new):
                strips = self._strips_of(new, covers)
                self.covers = np.concatenate([self.covers[: index - 1], covers, self.covers[index + 2 :]])
                self.points = np.vstack([self.points[: index - 1], new, self.points[index + 3 :]])
                self._strips = np.concatenate([self._strips[: index - 1], strips, self._strips[index + 2 :]])
                bounds = self._bounds[: index - 1], shapely.bounds(strips), self._bounds[index + 2 :]
                self._bounds = np.vstack(bounds)
            index = index + 1 if len(new) == len(old) else max(index - 1, 1)

    def _moved(self, index: int, price: float, rng: np.random.Generator, keep_goal: bool) -> np.ndarray:
        """(4, 2): the waypoints from `index - 1` on, after the best moves of the middle two."""
        window, airspace = self.points[index - 1 : index + 3], self._airspace
        own, covers = self._left_to(index), self.covers[index - 1 : index + 2]
        left = self._uncovered(own, window[None], covers)[0]
        for attempt in range(4):
            options = self._options(window, rng, reshape=not attempt and covers.min() == covers.max())
            added = airspace.seconds(np.diff(options, axis=1)).sum(axis=1)
            added -= airspace.seconds(np.diff(window, axis=0)).sum()
            hopeful = added < price * left
            hopeful[hopeful] = airspace.is_clear(options[hopeful, :-1], options[hopeful, 1:]).all(axis=1)
            options, added = options[hopeful], added[hopeful]
            lost = self._uncovered(own, options, covers) - left
            change = added + price * lost
            if keep_goal:
                change[lost > max(self.slack - self._cushion, 0)] = np.inf
            self._clock.charge(6e-4 + 1.2e-4 * len(options))
            if not change.min(initial=0) < -1e-3:
                break
            best = change.argmin()
            window, left = options[best], left + lost[best]
            self.slack -= lost[best]
            if (window[1:] == window[:-1]).all(axis=1).any():
                break
        return window

    def _left_to(self, index: int) -> Any:
        """The ground near the three legs from waypoint `index - 1` that no other leg covers."""
        line = shapely.LineString(self.points[index - 1 : index + 3])
        near = line.buffer(1.45 * self._problem.spacing, quad_segs=2)
        box, bounds = np.array(near.bounds), self._bounds
        overlaps = (bounds[:, :2] < box[2:]).all(axis=1) & (bounds[:, 2:] > box[:2]).all(axis=1)
        overlaps[index - 1 : index + 2] = False
        shapely.prepare(near)
        others = self._strips[overlaps]
        others = others[shapely.intersects(near, others)]
        self._clock.charge(4e-4 + 5e-5 * len(others))
        return (near - shapely.union_all(others)) & self._problem.ground

    def _uncovered(self, ground: Any, windows: np.ndarray, covers: np.ndarray) -> np.ndarray:
        """(N,): the area of `ground` that each of some paths (N, 4, 2) leaves."""
        strips = self._problem.strips(windows[:, :-1].reshape(-1, 2), windows[:, 1:].reshape(-1, 2))
        left = np.full(len(windows), ground)
        for leg in np.flatnonzero(covers):
            left = shapely.difference(left, strips[leg::3])
        return shapely.area(left)

    def _strips_of(self, points: np.ndarray, covers: np.ndarray) -> np.ndarray:
        return np.where(covers, self._problem.strips(points[:-1], points[1:]), shapely.Polygon())

    def _options(self, window: np.ndarray, rng: np.random.Generator, reshape: bool) -> np.ndarray:
        """(N, 4, 2): other places for the middle two waypoints. With `reshape`, also fewer waypoints."""
        before, first, second, after = window
        outer = np.array([first - before, second - after])
        lengths = np.hypot(*outer.T)
        outer /= lengths[:, None]
        step = self._problem.spacing * np.exp(rng.uniform(np.log(0.04), np.log(0.7)))
        slides = np.maximum(step * _SLIDES, -lengths)
        pairs = [*(window[1:3] + slides[:, :, None] * outer)]
        pairs += [window[1:3] + step * rng.normal(size=(2, 2)) * mask for mask in ([[1], [0]], [[0], [1]])]
        if reshape:
            merged = [before, first, second, (first + second) / 2]
            if abs(np.linalg.det(outer)) > 0.05:  # where the outer legs would meet
                merged.append(first + outer[0] * np.linalg.solve(outer.T, second - first)[0])
            pairs += [np.array([point, point]) for point in merged]
        options = np.repeat(window[None], len(pairs), axis=0)
        options[:, 1:3] = pairs
        # A leg too short to survive an export's rounding has no direction, so it may not count as cover.
        legs = np.hypot(*np.diff(options, axis=1).T).T
        shortest = np.minimum(np.hypot(*np.diff(window, axis=0).T), self._problem.margin * 4)
        return options[((legs == 0) | (legs >= shortest)).all(axis=1)]


def _without_repeats(points: np.ndarray, covers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    moves = (points[1:] != points[:-1]).any(axis=1)
    return points[np.append(True, moves)], covers[moves]
