"""Where things are.

*Input coordinates* are the user's: (column, row), a robot's (x, y), or (longitude, latitude).
*Plane coordinates* are the same, except that longitude and latitude are projected to metres.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.geo.systems import in_degrees, system_from

_EARTH_METRES = 6.371e6


@dataclass(frozen=True)
class Frame:
    """The kind of input coordinates, and the way between them and the plane.

    `cells` has y pointing down. `metres` and `plane` (units unknown) have it pointing up. `lonlat`
    is an azimuthal equidistant projection of WGS 84 about `centre` (longitude, latitude).

    crs: the system that the user's files were in, as a code or as well-known text. It is empty for WGS 84,
    and where they had none.
    """

    kind: Literal["cells", "metres", "plane", "lonlat"] = "cells"
    centre: tuple[float, float] = (0.0, 0.0)
    crs: str = ""

    @classmethod
    def around(cls, lonlat: ArrayLike) -> Frame:
        """The projection centred on points (N, 2). Averaging directions is safe across the date line."""
        lon, lat = np.radians(np.asarray(lonlat, dtype=float).reshape(-1, 2)).T
        x, y, z = (np.cos(lat) * np.cos(lon)).mean(), (np.cos(lat) * np.sin(lon)).mean(), np.sin(lat).mean()
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls("lonlat", (float(centre[0]), float(centre[1])))

    @property
    def unit(self) -> str:
        return {"cells": "cells", "metres": "m", "plane": "units", "lonlat": "m"}[self.kind]

    @property
    def suffix(self) -> str:
        """What follows a length in print: only a real unit is worth naming."""
        return " m" if self.unit == "m" else ""

    def bow(self, length: float) -> float:
        """How far a leg strays if it is flown or drawn as straight in degrees: length² tan(latitude) / 8R."""
        if self.kind != "lonlat":
            return 0.0
        return 1.1 * length**2 * math.tan(math.radians(min(abs(self.centre[1]), 85))) / (8 * _EARTH_METRES)

    def to_plane(self, points: ArrayLike) -> np.ndarray:
        """Input coordinates (..., 2) as plane coordinates."""
        return self._convert(points, inverse=False)

    def to_input(self, points: ArrayLike) -> np.ndarray:
        """Plane coordinates (..., 2) as input coordinates."""
        return self._convert(points, inverse=True)

    def to_shown(self, points: ArrayLike) -> np.ndarray:
        """Plane coordinates (..., 2) as input coordinates, with few enough digits for a message."""
        return self.to_input(points).round(6 if self.kind == "lonlat" else 2)

    def to_system(self, points: ArrayLike) -> np.ndarray:
        """Plane coordinates (..., 2) in `crs`, to about a thousandth of its unit of length."""
        given = self.to_input(points)
        if not self.crs or self.kind != "lonlat":
            return given
        system = system_from(self.crs)
        return np.round(in_degrees(given, system, inverse=True), 9 if system.is_geographic else 3) + 0.0

    def distances(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """(N, M) between points in input coordinates; for longitude and latitude, metres on WGS 84."""
        if self.kind != "lonlat":
            return np.hypot(sources[:, :1] - targets[:, 0], sources[:, 1:] - targets[:, 1])
        from pyproj import Geod

        globe = Geod(ellps="WGS84")
        lon, lat = targets.T.tolist()
        return np.array([globe.inv([x] * len(lon), [y] * len(lon), lon, lat)[2] for x, y in sources.tolist()])

    def _convert(self, points: ArrayLike, inverse: bool) -> np.ndarray:
        pairs = np.asarray(points, dtype=float)
        if self.kind != "lonlat":
            return pairs
        from pyproj import Proj  # slow to import, and most maps never need it

        projection = Proj(proj="aeqd", lon_0=self.centre[0], lat_0=self.centre[1], ellps="WGS84")
        flat = pairs.reshape(-1, 2)
        converted: Any = projection(flat[:, 0].tolist(), flat[:, 1].tolist(), inverse=inverse)
        return np.column_stack(converted).reshape(pairs.shape)


@dataclass(frozen=True, eq=False)
class GridMap:
    """Square cells, row 0 at the top of the picture.

    free: (rows, columns), true where there is no wall.
    affine: (2, 3); the centre of a cell lies at `affine @ (column, row, 1)` in the plane.
    """

    free: np.ndarray
    affine: np.ndarray = field(default_factory=lambda: np.eye(2, 3))
    frame: Frame = field(default_factory=Frame)

    @property
    def cell_size(self) -> float:
        return float(np.hypot(*self.affine[:, 0]))

    def centres(self, cells: ArrayLike) -> np.ndarray:
        """Plane coordinates (..., 2) of cells given as (row, column)."""
        return np.asarray(cells, dtype=float)[..., ::-1] @ self.affine[:, :2].T + self.affine[:, 2]

    def positions(self, points: ArrayLike) -> np.ndarray:
        """Fractional (row, column) of plane points (..., 2); whole numbers are cell centres."""
        offsets = np.asarray(points, dtype=float) - self.affine[:, 2]
        return (offsets @ np.linalg.inv(self.affine[:, :2]).T)[..., ::-1]

    def cells(self, points: ArrayLike) -> np.ndarray:
        """The (row, column) holding each plane point (..., 2). It may lie off the map."""
        return np.floor(np.clip(self.positions(points), -1e9, 1e9) + 0.5).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Polylines:
    """L lines, of which line n is `points[first[n] : first[n + 1]]`. points: (P, 2). first: (L + 1,)."""

    points: np.ndarray
    first: np.ndarray
