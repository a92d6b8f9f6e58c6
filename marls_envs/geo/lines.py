"""A table of distances that holds only coordinates, and works out the entries that are asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory
from marls_envs.common.validation import as_floats

EQUATORIAL_RADIUS, FLATTENING = 6_378_137.0, 1 / 298.257223563
"""WGS 84."""

NEARLY_WHOLE = 1e-14
"""A distance that is short of a whole number by this share is not rounded down past it."""

LARGEST_COORDINATE = 1e100
_MOST_SCANNED_SITES = 300


@dataclass(frozen=True, eq=False)
class StraightLines:
    """The distances (A, M) from `sites` (A, 2) to `points` (M, 2). Indexing gives rows, as of an array.

    geodesic: the coordinates are longitude and latitude, and distances are metres on WGS 84.
    rounded_down: to whole numbers, as in the published instances of the p-median problem.
    """

    sites: np.ndarray
    points: np.ndarray
    geodesic: bool = False
    rounded_down: bool = False

    def __post_init__(self) -> None:
        for name in "sites", "points":
            xy = np.array(as_floats(getattr(self, name), name), order="C")
            if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy):
                raise ValueError(f"{name} has shape {xy.shape}; it must be (N, 2), and not empty")
            if not (abs(xy) <= (LARGEST_COORDINATE, 90 if self.geodesic else LARGEST_COORDINATE)).all():
                raise ValueError(f"{name} has coordinates that are out of range")
            object.__setattr__(self, name, xy)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sites), len(self.points)

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, index: Any) -> np.ndarray:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        sites, points = np.arange(len(self.sites))[rows], np.arange(len(self.points))[columns]
        if isinstance(rows, slice) or isinstance(columns, slice):
            what = f"the distances from {sites.size:,} sites to {points.size:,} points"
            check_memory(56.0 * sites.size * points.size, what, "use fewer sites")
            sites = np.reshape(sites, sites.shape + (1,) * points.ndim)
        return self.between(sites, points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def between(self, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The entries at these indices, which broadcast together."""
        ends = self.sites[sites, 0], self.sites[sites, 1], self.points[points, 0], self.points[points, 1]
        if self.geodesic:
            from pyproj import Geod  # slow to import

            spread = np.broadcast_arrays(*ends)
            flat: Any = [part.item() if part.size == 1 else part.ravel() for part in spread]
            lengths = np.reshape(Geod(ellps="WGS84").inv(*flat)[2], spread[0].shape)
        else:
            lengths = np.hypot(ends[0] - ends[2], ends[1] - ends[3])
        return np.floor(lengths * (1 + NEARLY_WHOLE)) if self.rounded_down else lengths

    @cached_property
    def in_space(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites (A, 3) and points (M, 3), placed so that no chord is longer than its distance."""
        place = _on_the_globe if self.geodesic else lambda xy: np.column_stack([xy, np.zeros(len(xy))])
        return place(self.sites), place(self.points)

    @cached_property
    def span(self) -> float:
        """No distance is longer: any pair can meet at the point that is nearest the middle."""
        points = self.in_space[1]
        middle = ((points - (points.min(axis=0) + points.max(axis=0)) / 2) ** 2).sum(axis=1).argmin()
        hub = self.points[[middle]]
        legs = (StraightLines(hub, ends, self.geodesic)[0].max() for ends in (self.sites, self.points))
        longest = float(sum(legs)) * (1 + 1e-12)
        return float(np.ceil(longest)) if self.rounded_down else longest

    def nearest(self, sites: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """For each point, the first of `sites` that is nearest and its distance; or -1 and infinity."""
        ranks, points, lengths = self._records(sites, last_only=True)
        which, distance = np.full(len(self.points), -1), np.full(len(self.points), np.inf)
        last = np.diff(points, append=-1) != 0
        which[points[last]], distance[points[last]] = ranks[last], lengths[last]
        return which, distance

    def approaches(self, sites: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each time that one of `sites` is nearer a point than those before: its rank, the point, how far.

        They are sorted by point, and then by rank.
        """
        return self._records(sites, last_only=False)

    def _records(self, sites: ArrayLike, last_only: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chosen = np.asarray(sites, np.int64)
        if not len(chosen):
            return chosen, chosen, np.empty(0)
        # The globe's curvature varies by 1%, so of two chords that differ by more, the longer is farther.
        margin = (1.05, 1e-9) if self.geodesic else (1 + 1e-14, 1e-300)
        starts, ends = self.in_space[0][chosen], self.in_space[1]
        unsure, sure = np.arange(len(ends)), np.empty((2, 0), np.int64)
        # Rounding makes ties, which the first site wins even if its chord is longer.
        tie = 1.0 if self.rounded_down else 0.0
        if last_only and len(chosen) > _MOST_SCANNED_SITES:
            from scipy.spatial import KDTree  # slow to import

            chords, found = KDTree(starts).query(ends, 2)
            clear = chords[:, 1] ** 2 > (chords[:, 0] + tie) ** 2 * margin[0] + margin[1]
            unsure, sure = unsure[~clear], np.array([found[clear, 0], unsure[clear]])
        arguments = starts.T.copy(), ends[unsure], *margin, tie, last_only, np.empty(len(chosen))
        pairs = np.empty((2, len(unsure) * (2 if last_only else 4 + len(chosen).bit_length())), np.int64)
        if (count := _contenders(*arguments, pairs)) > pairs.shape[1]:
            _contenders(*arguments, pairs := np.empty((2, count), np.int64))
        ranks, points = np.append(pairs[0, :count], sure[0]), np.append(unsure[pairs[1, :count]], sure[1])
        lengths, kept = self.between(chosen[ranks], points), np.empty(len(points), np.bool_)
        _mark_records(points, lengths, kept)
        return ranks[kept], points[kept], lengths[kept]


def _on_the_globe(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(np.fmod(lonlat, 360)).T
    squashed = (1 - FLATTENING) ** 2
    normal = EQUATORIAL_RADIUS / np.sqrt(1 - (1 - squashed) * np.sin(lat) ** 2)
    across = normal * np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), squashed * normal * np.sin(lat)])


# The (rank, point) whose squared chord is within a margin of the least so far, or of the least of all.
@kernel
def _contenders(
    sites: np.ndarray,
    points: np.ndarray,
    ratio: float,
    extra: float,
    tie: float,
    last_only: bool,
    squares: np.ndarray,
    pairs: np.ndarray,
) -> int:
    count = 0
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        for rank in range(len(squares)):
            squares[rank] = (sites[0, rank] - x) ** 2 + (sites[1, rank] - y) ** 2 + (sites[2, rank] - z) ** 2
        limit = np.inf
        if last_only:
            for rank in range(len(squares)):
                if squares[rank] < limit:
                    limit = squares[rank]
            limit = (np.sqrt(limit) + tie) ** 2 * ratio + extra
        for rank in range(len(squares)):
            if squares[rank] <= limit:
                if count < pairs.shape[1]:
                    pairs[0, count], pairs[1, count] = rank, point
                count += 1
                limit = min(limit, squares[rank] * ratio + extra) if squares[rank] > 0 else -1.0
    return count


@kernel
def _mark_records(points: np.ndarray, lengths: np.ndarray, kept: np.ndarray) -> None:
    least = np.inf
    for at in range(len(points)):
        kept[at] = at == 0 or points[at] != points[at - 1] or lengths[at] < least
        if kept[at]:
            least = lengths[at]
