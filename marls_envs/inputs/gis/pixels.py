"""The pixels above 0 of a GeoTIFF or an ASCII grid: as weighted points, as a grid, or as polygons."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, recorded_warnings, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.wording import listed, quoted
from marls_envs.geo.geometry import Frame
from marls_envs.inputs.gis.crs import converter, is_on_earth
from marls_envs.inputs.gis.raster_files import RasterFile, open_raster
from marls_envs.inputs.nodata import NoDataScan
from marls_envs.inputs.tables.columns import choose, is_declined

MAX_HELD = 2_000_000
"""More pixels than this are merged into blocks while they are read."""

_MOST_CLASSES = 32
_MOST_RUNS = 200_000
_PATCHY = 0.6
"""Among classes, more than this share of neighbouring pixels are equal."""


class Pixels(NamedTuple):
    """N square blocks of `side` pixels, row by row, that hold anything.

    positions: (N, 2), each one's centre of weight, as (column, row) in pixels. values: (N,), their sums.
    shape, affine and crs are the file's. is_placed: the file says where it lies.
    """

    positions: np.ndarray
    values: np.ndarray
    side: int
    shape: tuple[int, int]
    affine: np.ndarray
    crs: Any
    is_placed: bool
    name: str

    @property
    def corners(self) -> np.ndarray:
        """(4, 2), of the whole raster, in the file's coordinates."""
        rows, columns = self.shape
        return self.at(np.array([(0, 0), (columns, 0), (columns, rows), (0, rows)]) - 0.5)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The file's coordinates (N, 2) of fractional (column, row)."""
        return positions @ self.affine[:, :2].T + self.affine[:, 2]

    def pixel_size(self) -> float:
        """The side of a square as large as a pixel amid the data: in metres, or else in the file's units."""
        xy = self.at(self.positions.mean(axis=0) + np.array([(0, 0), (1, 0), (0, 1)]))
        frame = Frame("plane")
        if is_on_earth(self.crs):
            frame = Frame("lonlat")
            xy = converter(self.crs, self.crs.name, self.name, self.corners)(xy)
        return math.sqrt(frame.distances(xy[:1], xy[1:]).prod())

    def merged(self, side: int) -> Pixels:
        """In blocks of this side, which is a multiple of the present one."""
        blocks = self._blocks(side)
        keys = blocks[:, 1] * (self.shape[1] // side + 1) + blocks[:, 0]
        if keys.max(initial=0) > 4 * MAX_HELD:
            keys = np.unique(keys, return_inverse=True)[1]
        sums, *moments = (np.bincount(keys, self.values * each) for each in (1, *self.positions.T))
        held = sums > 0
        positions = np.column_stack([each[held] for each in moments]) / sums[held, None]
        return self._replace(positions=positions, values=sums[held], side=side)

    def at_most(self, count: int) -> Pixels:
        """In the smallest blocks of which no more than `count` hold anything."""
        found, factor = self, max(int(math.sqrt(len(self.values) / count)), 2)
        while len(found.values) > count:
            found, factor = self.merged(self.side * factor), factor + 1 + factor // 16
        return found

    def names(self) -> list[str]:
        """The row and column, from 1, of each block's first pixel."""
        return [f"r{row}c{column}" for column, row in (self._blocks(self.side) * self.side + 1).tolist()]

    def as_grid(self, most: int) -> tuple[np.ndarray, np.ndarray, int]:
        """At most `most` values (rows, columns), their affine (2, 3), and the side of each in pixels."""
        side = self.side * math.ceil(math.sqrt(math.prod(self.shape) / most) / self.side)
        values = np.zeros([-(-length // side) for length in self.shape])
        np.add.at(values, tuple(self._blocks(side).T[::-1]), self.values)
        return values, self.affine @ [[side, 0, (side - 1) / 2], [0, side, (side - 1) / 2], [0, 0, 1]], side

    def polygons(self) -> Any:
        """The ground that the pixels cover, as one shapely geometry in the file's coordinates."""
        breaks = (np.diff(self.positions, axis=0) != [1, 0]).any(axis=1)
        firsts, lasts = self.positions[np.append(True, breaks)], self.positions[np.append(breaks, True)]
        if self.side > 1 or len(firsts) > _MOST_RUNS:
            raise TooLargeError(f"{self.name} is too fine to outline: scale it down, or give it as polygons")
        ground = shapely.union_all(shapely.box(*(firsts - 0.5).T, *(lasts + 0.5).T))
        return shapely.transform(shapely.simplify(ground, 0), self.at)

    def _blocks(self, side: int) -> np.ndarray:
        return (self.positions + 0.5).astype(np.int64) // side


def read_pixels(path: PathLike, default_crs: Any, wanted: Mapping[str, str], weighted: bool = True) -> Pixels:
    """Read a GeoTIFF or an ASCII grid. In the roles `wanted`, `weight=none` counts each pixel once."""
    as_ones = not weighted or is_declined("weight", wanted)
    if not as_ones and wanted.get("weight", "value").casefold() != "value":
        cause = f"a raster has no column {quoted(wanted['weight'])}: its weight is `value` or `none`"
        raise InputError.at(path, None, cause)
    with open_raster(path) as file:
        # Without a position, the bottom left corner is at 0,0, as on a ROS map.
        affine = np.array([[1, 0, 0.5], [0, -1, file.shape[0] - 0.5]]) if file.affine is None else file.affine
        if not (np.isfinite(affine).all() and np.linalg.det(affine[:, :2])):
            raise InputError.at(path, None, "its pixels have no size")
        is_placed = file.affine is not None
        crs = (file.crs or default_crs) if is_placed else None
        empty = Pixels(np.empty((0, 2)), np.empty(0), 1, file.shape, affine, crs, is_placed, str(path))
        scan = NoDataScan(path)
        pixels, classes = _gather(empty, file, scan.amounts, as_ones)
        if (marker := scan.high_marker) is not None:  # known too late to keep it out of merged blocks
            with recorded_warnings(muted=True):  # the first pass gave them
                pixels, classes = _gather(empty, file, lambda strip: (strip > 0) & (strip < marker), as_ones)
    if not len(pixels.values):
        raise InputError.at(path, None, "no value in the raster is above 0")
    scan.warn()
    if weighted and "weight" not in wanted:
        classes.warn(path, file.has_legend)
    return pixels


def _gather(
    pixels: Pixels, file: RasterFile, counts: Callable[[np.ndarray], np.ndarray], as_ones: bool
) -> tuple[Pixels, _ClassScan]:
    """Add to `pixels` those of each strip that `counts` selects, merged as far as memory requires."""
    classes, top = _ClassScan(), 0
    for strip in file.strips():
        held = counts(strip)
        classes.add(strip, held)
        rows, columns = np.nonzero(held)
        pixels = pixels._replace(
            positions=np.vstack([pixels.positions, np.column_stack([columns, rows + top])]),
            values=np.append(pixels.values, np.ones(len(rows)) if as_ones else strip[held]),
        )
        if pixels.side > 1:
            pixels = pixels.merged(pixels.side)
        while len(pixels.values) > MAX_HELD:
            pixels = pixels.merged(2 * pixels.side)
        top += len(strip)
    return pixels, classes


class _ClassScan:
    """Tells codes of classes, which are few whole numbers in patches, from counts, which vary by pixel."""

    def __init__(self) -> None:
        self._classes: np.ndarray | None = np.empty(0)
        self._pairs = self._equal_pairs = 0

    def add(self, strip: np.ndarray, held: np.ndarray) -> None:
        if self._classes is None:
            return
        self._classes = np.union1d(self._classes, strip[held])
        if len(self._classes) > _MOST_CLASSES or (self._classes % 1).any():
            self._classes = None
        both = held[:, 1:] & held[:, :-1]
        self._pairs += int(both.sum())
        self._equal_pairs += int((both & (strip[:, 1:] == strip[:, :-1])).sum())

    def warn(self, path: PathLike, has_legend: bool) -> None:
        classes = self._classes
        in_patches = classes is not None and self._equal_pairs > _PATCHY * self._pairs
        if (in_patches or has_legend) and (classes is None or len(classes) > 1):
            shown = "" if classes is None else f" ({listed([f'{each:g}' for each in classes])})"
            warn(
                f"{path}: its values{shown} look like the codes of classes, but are read as weights. "
                f"Confirm that with {choose('weight=value')}, or count each pixel once with "
                f"{choose('weight=none')}"
            )
