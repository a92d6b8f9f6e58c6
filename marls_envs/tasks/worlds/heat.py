"""Where a raster of probabilities lies: over a map, over an area, or on cells of its own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from marls_envs.common.errors import InputError, warn
from marls_envs.common.limits import MAX_ITEMS, MAX_STATES, checked_count
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import flag, option
from marls_envs.inputs.maps.coarsening import MOST_FREE_CELLS
from marls_envs.inputs.rasters import Raster, is_npy, raster_of, read_matrix, read_npy
from marls_envs.inputs.tables.table import is_path
from marls_envs.model.geometry import Frame, GridMap
from marls_envs.model.wording import Wording
from marls_envs.tasks.items import is_array, name_of
from marls_envs.tasks.kinds import Metres
from marls_envs.tasks.setup import Setup
from marls_envs.tasks.team import ranges_given
from marls_envs.tasks.worlds.site import Area

_SAME_SHAPE = 0.05


class Heat(NamedTuple):
    """affine: (2, 3), from a pixel's (column, row, 1) to its centre in the input coordinates of `frame`."""

    raster: Raster
    affine: np.ndarray
    frame: Frame

    @property
    def sides(self) -> np.ndarray:
        """(2,): the width and height of a pixel on the plane."""
        corners = np.array([(0, 0, 1), (1, 0, 1), (0, 1, 1)]) @ self.affine.T
        first, *others = self.frame.to_plane(corners)
        return np.linalg.norm(np.array(others) - first, axis=1)

    def samples(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Plane points (N, 2), at most `spacing` apart, that share each pixel's value (N,) among them."""
        across, down = np.ceil(self.sides / spacing - 1e-6).clip(1).astype(int).tolist()
        rows, columns = np.nonzero(self.raster.values)
        advice = f"scale it down, or raise {option('cell_size')}"
        checked_count(len(rows) * across * down, "the number of the raster's points", 5 * MAX_ITEMS, advice)
        within = np.meshgrid(*((np.arange(count) + 0.5) / count - 0.5 for count in (across, down)))
        pixels = np.column_stack([columns, rows])[:, None] + np.reshape(within, (2, -1)).T
        points = pixels.reshape(-1, 2) @ self.affine[:, :2].T + self.affine[:, 2]
        shares = self.raster.values[rows, columns] / (across * down)
        return self.frame.to_plane(points), shares.repeat(across * down)

    def wording(self, usual: Wording) -> Wording:
        noun = "probability" if self.raster.values.sum() < 1.01 else "weight"
        return replace(usual, item="tile", value=f"{noun} in view", value_once=f"{noun} found", unit="")


def read_raster(setup: Setup) -> Raster | None:
    """The targets, if they are a raster. Each pixel then pays once, unless the user says otherwise."""
    source, name = setup.get("targets"), name_of(setup, "targets")
    if source is None or setup.is_word("targets"):
        return None
    if is_array(setup, "targets"):
        raster = raster_of(source, name)
    elif not is_path(source):
        return None
    elif is_npy(source):
        setup.given["targets"] = array = read_npy(source)  # points and tracks go on as arrays do
        raster = raster_of(array, name)
    else:
        columns = setup.get("columns", {})
        by_number = any(columns.get(role, "").isdigit() for role in ("x", "y", "lon", "lat"))
        raster = None if by_number else read_matrix(source)
    if raster is not None:
        for key in "weights", "target_ids":
            setup.refuse_unused(key, "beside a raster")
        setup.implied["cumulative"] = True
    return raster


def over_map(setup: Setup, raster: Raster, fine: GridMap) -> Heat:
    down, across = np.array(fine.free.shape) / raster.values.shape
    if abs(math.log(down / across)) > _SAME_SHAPE + 1 / min(raster.values.shape):
        raise InputError.at(
            raster.name,
            None,
            "it has {} rows and {} columns, and the map {} and {}, so it cannot lie over the map".format(
                *raster.values.shape, *fine.free.shape
            ),
        )
    affine = fine.affine @ [[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]]
    return _noted(setup, Heat(raster, affine, fine.frame), "over the whole map")


def over_area(setup: Setup, raster: Raster, area: Area) -> Heat:
    """It fills the area's bounding box in the input's own coordinates."""
    frame, corners = area.frame, area.frame.to_input(shapely.get_coordinates(area.shape))
    if frame.kind == "lonlat":
        corners[:, 0] -= 360 * np.round((corners[:, 0] - frame.centre[0]) / 360)
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    top, bottom = (bottom, top) if frame.kind == "cells" else (top, bottom)
    down, across = np.array([bottom - top, right - left]) / raster.values.shape
    heat = Heat(raster, np.array([[across, 0, left + across / 2], [0, down, top + down / 2]]), frame)
    if min(abs(math.log(abs(ratio))) for ratio in (down / across, np.divide(*heat.sides))) > 4 * _SAME_SHAPE:
        warn(f"{raster.name} is stretched to fit the area's bounding box: check that it shows that box")
    return _noted(setup, heat, "over the area's bounding box")


def on_own_cells(setup: Setup, raster: Raster) -> Heat:
    """A pixel is a cell. With a size, the bottom left corner is at 0,0, as on a ROS map."""
    size, rows = setup.get("cell_size", 1.0), len(raster.values)
    in_metres = any(isinstance(setup.get(key), Metres) for key in ("cell_size", "radius", "speed"))
    frame = setup.get("frame", "cells" if "cell_size" not in setup else "metres" if in_metres else "plane")
    frame = frame if isinstance(frame, Frame) else Frame(frame)
    if frame.kind == "lonlat" or "crs" in setup:
        raise ValueError(
            f"a raster has no place on the Earth: give the ground that it shows as {option('area')}"
        )
    if frame.kind == "cells":
        heat, where = Heat(raster, size * np.eye(2, 3), frame), "with x the column and y the row"
    else:
        heat = Heat(raster, size * np.array([[1, 0, 0.5], [0, -1, rows - 0.5]]), frame)
        where = "with its bottom left corner at 0,0"
    return _noted(
        setup, heat, where + f"; {flag('cell_size')} gives a pixel its size" * ("cell_size" not in setup)
    )


def grid_under(setup: Setup, heat: Heat, starts: np.ndarray | None) -> GridMap:
    """For a raster `on_own_cells`. It also holds the `starts`. A large one may get larger cells."""
    shape, factor = np.array(heat.raster.values.shape), 1
    if "cell_size" not in setup:
        shortest = min(filter(None, ranges_given(setup)), default=np.inf)
        factor = int(max(min(math.ceil(math.sqrt(shape.prod() / MOST_FREE_CELLS)), shortest), 1))
    shift = (factor - 1) / 2
    affine = heat.affine @ [[factor, 0, shift], [0, factor, shift], [0, 0, 1]]
    grid = GridMap(np.ones((1, 1), bool), affine, heat.frame)
    cells = np.vstack([(0, 0), (shape - 1) // factor, *([] if starts is None else grid.cells(starts))])
    rows, columns = (np.ptp(cells, axis=0) + 1).tolist()
    checked_count(rows * columns, "the number of cells", MAX_STATES, "scale the raster down, or start nearer")
    affine[:, 2] = grid.centres(cells.min(axis=0))
    return GridMap(np.ones((rows, columns), bool), affine, heat.frame)


def gathered(
    setup: Setup, heat: Heat, area: Area, tiles: np.ndarray, side: float, fine: GridMap | None
) -> np.ndarray:
    """(M,): the probability in each of an area's tiles, which lie at the plane points `tiles` (M, 2)."""
    from scipy.spatial import KDTree

    points, shares = heat.samples(side / 2)
    inside = shapely.contains_xy(area.shape, *points.T)
    if fine is not None:
        inside &= fine.free[tuple(fine.cells(points).clip(0, np.array(fine.free.shape) - 1).T)]
    if not inside.any():
        raise InputError.at(heat.raster.name, None, "all that is above 0 lies outside the area")
    if not inside.all():
        lost = percent(shares[~inside].sum() / shares.sum())
        setup.note(f"{heat.raster.name}: {lost} of its sum lies outside the area, and does not count")
    return np.bincount(KDTree(tiles).query(points[inside])[1], shares[inside], len(tiles))


def _noted(setup: Setup, heat: Heat, where: str) -> Heat:
    rows, columns = heat.raster.values.shape
    sides = " by ".join(dict.fromkeys(f"{side:.3g}" for side in heat.sides))
    setup.note(
        f"{heat.raster.name}: a raster of {columns} by {rows} pixels, each {sides}{heat.frame.suffix} wide, "
        f"that sum to {figure(heat.raster.values.sum())}; its first row is the top, and it lies {where}"
    )
    return heat
