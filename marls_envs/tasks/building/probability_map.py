"""Where a raster of probabilities lies: where its file says, over a map or an area, or on its own cells.

A GeoTIFF or an ASCII grid lies where its file says, except on a map of cells. Any other raster has its first
row at the top. It lies over the whole `--map`, whose proportions it must have; or over the bounding box of
`--area`; or on cells of `--cell-size`, with its bottom left corner at 0,0; or else on cells of size 1, with x
the column and y the row.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # its subpackages load on first use
import shapely

from marls_envs.common.errors import InputError, warn
from marls_envs.common.limits import MAX_ITEMS, checked_count
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import quoted
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.geo.polygons import Area, extent_of
from marls_envs.inputs.gis.crs import converter
from marls_envs.inputs.gis.files import RASTERS, format_of
from marls_envs.inputs.maps.coarsening import MOST_FREE_CELLS
from marls_envs.inputs.rasters import Raster, is_npy, raster_of, read_georaster, read_matrix, read_npy
from marls_envs.inputs.tables.table import is_path
from marls_envs.model.wording import Wording
from marls_envs.options.setup import Setup
from marls_envs.options.types import Metres
from marls_envs.tasks.building.items import frame_of, is_array, name_of
from marls_envs.tasks.building.maps import MOST_DEFAULT_CELLS, OwnMap
from marls_envs.tasks.building.site import WIDEST_METRES
from marls_envs.tasks.building.systems import (
    is_on_placed_map,
    onto_map,
    record_system,
    refuse_unnamed_degrees,
    system_advice,
    system_given,
)
from marls_envs.tasks.building.team import shortest_range
from marls_envs.worlds.grid import grid_over, open_grid, values_at

_SAME_SHAPE = 0.05


class ProbabilityMap(NamedTuple):
    """A raster of probabilities, and where it lies.

    affine: (2, 3), from a pixel's (column, row, 1) to its centre in the input coordinates of `frame`.
    convert: for a raster in another system, from the points (N, 2) that `affine` gives to those coordinates.
    """

    raster: Raster
    affine: np.ndarray
    frame: Frame
    convert: Callable[[np.ndarray], np.ndarray] | None = None

    def on_plane(self, pixels: np.ndarray) -> np.ndarray:
        """The plane points (N, 2) of pixels given as fractional (column, row)."""
        points = pixels @ self.affine[:, :2].T + self.affine[:, 2]
        return self.frame.to_plane(points if self.convert is None else self.convert(points))

    @property
    def sides(self) -> np.ndarray:
        """(2,): the width and height of a pixel on the plane."""
        middle = 0 if self.raster.affine is None else np.array(self.raster.values.shape[::-1]) // 2
        first, *others = self.on_plane(middle + np.array([(0, 0), (1, 0), (0, 1)]))
        return np.linalg.norm(np.array(others) - first, axis=1)

    def samples(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Plane points (N, 2), at most `spacing` apart, that share each pixel's value (N,) among them."""
        across, down = np.ceil(self.sides / spacing - 1e-6).clip(1).astype(int).tolist()
        rows, columns = np.nonzero(self.raster.values)
        advice = f"scale it down, or raise {option('cell_size')}"
        checked_count(len(rows) * across * down, "the number of the raster's points", 5 * MAX_ITEMS, advice)
        within = np.meshgrid(*((np.arange(count) + 0.5) / count - 0.5 for count in (across, down)))
        pixels = np.column_stack([columns, rows])[:, None] + np.reshape(within, (2, -1)).T
        shares = self.raster.values[rows, columns] / (across * down)
        return self.on_plane(pixels.reshape(-1, 2)), shares.repeat(across * down)

    def wording(self, usual: Wording) -> Wording:
        noun = "probability" if self.raster.values.sum() < 1.01 else "weight"
        return replace(usual, item="tile", value=f"{noun} in view", value_once=f"{noun} found", unit="")


def bare_targets(setup: Setup) -> Any:
    """The targets if they are bare numbers, from an array or a .npy file: points, tracks or a raster."""
    source = setup.get("targets")
    if is_array(setup, "targets"):
        return source
    return read_npy(source) if is_path(source) and not setup.is_word("targets") and is_npy(source) else None


def read_raster(setup: Setup, bare: Any) -> Raster | None:
    """The targets, if they are a raster. `bare` is what `bare_targets` gave."""
    source, columns = setup.get("targets"), setup.get("columns", {})
    by_number = any(columns.get(role, "").isdigit() for role in ("x", "y", "lon", "lat"))
    if bare is not None:
        raster = raster_of(bare, name_of(setup, "targets"))
    elif not is_path(source) or setup.is_word("targets"):
        return None
    elif (form := format_of(source)) in RASTERS:
        raster = read_georaster(source, system_given(setup), columns)
        setup.columns_used.add("weight")
        record_system(setup, raster.system)
    else:
        raster = read_matrix(source) if form is None and not by_number else None
    if raster is not None:
        for key in "weights", "target_ids":
            setup.refuse_unused(key, "beside a raster")
    return raster


def lay_raster(setup: Setup, raster: Raster, own: OwnMap | None, area: Area | None = None) -> ProbabilityMap:
    """Lay a raster where its file says, or else over the whole map, over the area or on its own cells."""
    if own is None:
        return _on_own_cells(setup, raster) if area is None else _over_area(setup, raster, area)
    fine = own.fine
    if raster.affine is not None and (fine.frame.kind != "cells" or raster.system is not None):
        return _in_its_place(setup, raster, fine.frame, extent_of(fine), "the map")
    if raster.affine is not None:
        warn(f"{raster.name}: its position and its pixels' size are not used, since the map is in cells")
    down, across = np.array(fine.free.shape) / raster.values.shape
    if abs(math.log(down / across)) > _SAME_SHAPE + 1 / min(raster.values.shape):
        sizes = "{} rows and {} columns, and the map {} and {}".format(*raster.values.shape, *fine.free.shape)
        raise InputError.at(raster.name, None, f"it has {sizes}, so it cannot lie over the map")
    affine = fine.affine @ [[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]]
    return _noted(setup, ProbabilityMap(raster, affine, fine.frame), "over the whole map")


def _over_area(setup: Setup, raster: Raster, area: Area) -> ProbabilityMap:
    """Lay a raster on an area: where its file says, or else over the bounding box in input coordinates."""
    if raster.affine is not None:
        return _in_its_place(setup, raster, area.frame, area.shape, "the area")
    frame, corners = area.frame, area.frame.to_input(shapely.get_coordinates(area.shape))
    if frame.kind == "lonlat":
        corners[:, 0] -= 360 * np.round((corners[:, 0] - frame.centre[0]) / 360)
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    top, bottom = (bottom, top) if frame.kind == "cells" else (top, bottom)
    down, across = np.array([bottom - top, right - left]) / raster.values.shape
    affine = np.array([[across, 0, left + across / 2], [0, down, top + down / 2]])
    prior = ProbabilityMap(raster, affine, frame)
    if min(abs(math.log(abs(ratio))) for ratio in (down / across, np.divide(*prior.sides))) > 4 * _SAME_SHAPE:
        warn(f"{raster.name} is stretched to fit the area's bounding box: check that it shows that box")
    return _noted(setup, prior, "over the area's bounding box")


def _on_own_cells(setup: Setup, raster: Raster) -> ProbabilityMap:
    """Lay a raster on open ground, a pixel to a cell. With a size, its bottom left corner is at 0,0."""
    if raster.affine is not None:
        corners = _corners(raster)
        if raster.system is not None:
            corners = converter(raster.system, raster.system.name, raster.name, corners)(corners)
        else:
            refuse_unnamed_degrees(setup, raster.name, corners)
        return _in_its_place(setup, raster, frame_of(setup, raster.system is not None, corners))
    size, rows = setup.get("cell_size", 1.0), len(raster.values)
    usual = "cells"
    if "cell_size" in setup:
        in_metres = any(isinstance(setup.get(key), Metres) for key in ("cell_size", "radius", "speed"))
        usual = "metres" if in_metres else "plane"
    frame = setup.get("frame", usual)
    frame = frame if isinstance(frame, Frame) else Frame(frame)
    if frame.kind == "lonlat" or "crs" in setup:
        raise ValueError(
            f"a raster has no place on the Earth: give the ground that it shows as {option('area')}"
        )
    if frame.kind == "cells":
        affine, where = np.eye(2, 3), "with x the column and y the row"
    else:
        affine, where = np.array([[1, 0, 0.5], [0, -1, rows - 0.5]]), "with its bottom left corner at 0,0"
    if "cell_size" not in setup:
        where += f"; {flag('cell_size')} gives a pixel its size"
    return _noted(setup, ProbabilityMap(raster, size * affine, frame), where)


def grid_under(setup: Setup, prior: ProbabilityMap, starts: np.ndarray | None) -> GridMap:
    """The grid for a raster on open ground and the `starts` (N, 2). A large one may get larger cells."""
    if prior.raster.affine is not None:
        return _grid_around(setup, prior, starts)
    shape, factor = np.array(prior.raster.values.shape), 1
    if "cell_size" not in setup:
        wanted = math.ceil(math.sqrt(shape.prod() / MOST_FREE_CELLS))
        factor = int(max(min(wanted, shortest_range(setup)), 1))
    shift = (factor - 1) / 2
    affine = prior.affine @ [[factor, 0, shift], [0, factor, shift], [0, 0, 1]]
    grid = GridMap(np.ones((1, 1), bool), affine, prior.frame)
    cells = np.vstack([(0, 0), (shape - 1) // factor, *([] if starts is None else grid.cells(starts))])
    affine[:, 2] = grid.centres(cells.min(axis=0))
    counts = np.ptp(cells, axis=0)[::-1] + 1
    return open_grid(counts, affine, prior.frame, "scale the raster down, or start nearer")


def tile_weights(
    setup: Setup, prior: ProbabilityMap, area: Area, tiles: np.ndarray, side: float, fine: GridMap | None
) -> np.ndarray:
    """(M,): the probability in each of an area's tiles, which lie at the plane points `tiles` (M, 2)."""
    points, shares = prior.samples(side / 2)
    inside = shapely.contains_xy(area.shape, *points.T)
    if fine is not None:
        inside &= values_at(fine.free, fine, points)
    if not inside.any():
        raise InputError.at(prior.raster.name, None, "all that is above 0 lies outside the area")
    if not inside.all():
        lost = percent(shares[~inside].sum() / shares.sum())
        setup.note(f"{prior.raster.name}: {lost} of its sum lies outside the area, and does not count")
    return np.bincount(scipy.spatial.KDTree(tiles).query(points[inside])[1], shares[inside], len(tiles))


def _corners(raster: Raster) -> np.ndarray:
    """(4, 2): a raster's corners, in its file's coordinates."""
    (rows, columns), affine = raster.values.shape, np.asarray(raster.affine)
    pixels = np.array([(0, 0), (columns, 0), (columns, rows), (0, rows)]) - 0.5
    return pixels @ affine[:, :2].T + affine[:, 2]


def _in_its_place(
    setup: Setup, raster: Raster, frame: Frame, ground: Any = None, other: str = ""
) -> ProbabilityMap:
    """Lay a raster where its file says. It must meet the shape `ground`, whose name is `other`."""
    system = raster.system
    if other and (system is not None) != (frame.kind == "lonlat" or is_on_placed_map(setup)):
        placed, plain = (other, raster.name) if system is None else (raster.name, other)
        raise ValueError(f"{placed} has a place on the Earth, and {plain} has none: {system_advice(setup)}")
    convert = None
    if system is not None:
        to_degrees = converter(system, system.name, raster.name, _corners(raster))
        convert = to_degrees if frame.kind == "lonlat" else lambda xy: onto_map(setup, to_degrees(xy))
    prior = ProbabilityMap(raster, np.asarray(raster.affine), frame, convert)
    if ground is not None and not shapely.multipoints(_rim(prior)).convex_hull.intersects(ground):
        raise InputError.at(raster.name, None, f"all that is above 0 lies outside {other}")
    where = "where its file says" + ("" if system is None else f", in {quoted(system.name)}")
    return _noted(setup, prior, where)


def _rim(prior: ProbabilityMap) -> np.ndarray:
    """(N, 2): on the plane, the first and the last pixel above 0 of each row."""
    held = prior.raster.values > 0
    rows = np.flatnonzero(held.any(axis=1))
    ends = np.append(held[rows].argmax(axis=1), held.shape[1] - 1 - held[rows, ::-1].argmax(axis=1))
    points = prior.on_plane(np.column_stack([ends, np.tile(rows, 2)]))
    if not np.isfinite(points).all():
        raise InputError.at(prior.raster.name, None, "it does not lie within its coordinate system")
    return points


def _grid_around(setup: Setup, prior: ProbabilityMap, starts: np.ndarray | None) -> GridMap:
    """Cells as large as a pixel, or larger for a large raster, but within the shortest range."""
    points = np.vstack([_rim(prior), *([] if starts is None else [prior.frame.to_plane(starts)])])
    if prior.frame.kind == "lonlat" and abs(points).max() > WIDEST_METRES / 2:
        cause = f"with the starts it is over {WIDEST_METRES / 1e3:,.0f} km wide, too much for one grid"
        raise InputError.at(prior.raster.name, None, cause)
    ground, pixel = np.ptp(points, axis=0).prod(), prior.sides.max()
    size = pixel * max(math.ceil(math.sqrt(ground / MOST_FREE_CELLS) / pixel), 1)
    size = min(size, max(shortest_range(setup), math.sqrt(ground / MOST_DEFAULT_CELLS)))
    return grid_over(points, prior.frame, setup.get("cell_size", size))


def _noted(setup: Setup, prior: ProbabilityMap, where: str) -> ProbabilityMap:
    rows, columns = prior.raster.values.shape
    sides = " by ".join(dict.fromkeys(f"{side:.3g}" for side in prior.sides)) + prior.frame.suffix
    setup.note(
        f"{prior.raster.name}: a raster of {columns} by {rows} pixels, each {sides} wide, "
        f"that sum to {figure(prior.raster.values.sum())}; its first row is the top, and it lies {where}"
    )
    return prior
