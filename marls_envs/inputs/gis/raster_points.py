"""A raster as weighted points.

As demand, each pixel above 0 is a point at its centre, with an id such as `r12c40`. Its value is an amount
and not a density, and a GeoTIFF's scale and offset apply. What looks like classes of land cover gets a
warning: `--columns weight=value` confirms the weights, and `weight=none` counts each pixel once. As sites or
starts such a pixel is a place, and as an area or a zone it is ground.

More than 25,000 pixels of demand are merged into square blocks, each at its centre of weight, with a warning.
The answer and its bound are then for the blocks, whose size `--cell-size` chooses.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.inputs.gis.crs import fit_degrees
from marls_envs.inputs.gis.locating import Located, placed
from marls_envs.inputs.gis.pixels import MAX_HELD, read_pixels

MOST_POINTS = 25_000
"""Pixels are merged into no more blocks than this, unless the user gives the blocks' size."""


def raster_points(
    path: PathLike, default_crs: Any, wanted: Mapping[str, str], weighted: bool, cell_size: float | None
) -> tuple[Located, np.ndarray, tuple[str, ...]]:
    """N points, their weights (N,) and their ids. Only `weighted` pixels are merged: others are places."""
    pixels = read_pixels(path, default_crs, wanted, weighted)
    if not pixels.is_placed:
        warn(f"{path} does not say where it lies, so each pixel is 1 wide, from 0,0 at its bottom left")
    if not weighted and pixels.side > 1:
        raise TooLargeError(f"{path} has more than {MAX_HELD:,} pixels above 0, and each would be a place")
    size = pixels.pixel_size()
    if weighted and cell_size is None:
        pixels = pixels.at_most(MOST_POINTS)
    elif cell_size is not None and size > 0:
        factor = round(min(cell_size / size, 1e9) / pixels.side)
        if factor > 1:
            pixels = pixels.merged(factor * pixels.side)
    xy = pixels.at(pixels.positions)
    located = placed(Located(xy, np.arange(len(xy))), pixels.crs, path)
    if located.lonlat and not fit_degrees(located.xy):
        raise InputError.at(path, None, f"it does not lie within its system, {quoted(pixels.crs.name)}")
    width = figure(size * pixels.side) + (" m" if located.lonlat else "")
    note = f"each pixel above 0 is a point, about {width} from the next"
    if pixels.side > 1:
        note = f"each block of {pixels.side} by {pixels.side} pixels, {width} wide, is one point"
        if cell_size is None or size * pixels.side > 1.5 * cell_size:
            warn(
                f"{path} has too many pixels to take one by one, so they are merged into blocks {width} "
                f"wide, and the answer is for those. {option('cell_size')} sets their size"
            )
    if weighted:
        note += f"; the weights sum to {figure(pixels.values.sum())}"
    return replace(located, notes=(note, *located.notes)), pixels.values, tuple(pixels.names())
