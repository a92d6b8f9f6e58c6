"""Reading an elevation model onto a survey's plane."""

from __future__ import annotations

import math

import numpy as np
import shapely
from scipy import ndimage

from marls_envs.common.errors import InputError
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.geo.systems import in_degrees
from marls_envs.geo.terrain import Terrain
from marls_envs.inputs.gis.crs import is_on_earth
from marls_envs.inputs.gis.files import RASTERS, format_of
from marls_envs.inputs.gis.raster_files import RasterFile, open_raster
from marls_envs.inputs.tables.table import is_path
from marls_envs.model.survey.problem import SurveyProblem
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.systems import system_given

_MOST_NODES = 2_000_000
_LOWEST, _HIGHEST = -500.0, 9000.0
"""In metres. Any other value marks a gap, whether or not the file says so."""


def read_terrain(setup: Setup, problem: SurveyProblem) -> Terrain:
    """The heights round the ground and the pads. It raises if there is a gap in them on either."""
    path, frame = setup["terrain"], problem.scene.frame
    if not (is_path(path) and format_of(path) in RASTERS):
        raise ValueError(f"{option('terrain')} must be a GeoTIFF or an ASCII grid of heights")
    work = np.vstack([shapely.get_coordinates(problem.ground), problem.pads])
    rim = np.ptp(work, axis=0).max() / 4 + 2 * problem.spacing
    low, size = work.min(axis=0) - rim, np.ptp(work, axis=0) + 2 * rim
    with open_raster(path) as file:
        if file.affine is None or not np.isfinite(file.affine).all() or not np.linalg.det(file.affine[:, :2]):
            raise InputError.at(path, None, "it does not say where it lies")
        crs, affine = file.crs or system_given(setup), file.affine

        def pixels(xy: np.ndarray) -> np.ndarray:
            given = frame.to_input(xy)
            if frame.kind == "lonlat" and is_on_earth(crs):
                given = in_degrees(given, crs, inverse=True)
            return np.nan_to_num(
                (given - affine[:, 2]) @ np.linalg.inv(affine[:, :2]).T, nan=-1e9, posinf=1e9, neginf=-1e9
            )

        pixel = 1 / max(math.dist(*pixels(np.array([work[0], work[0] + 1]))) / math.sqrt(2), 1e-9)
        step = max(min(pixel / 2, problem.spacing), math.sqrt(size.prod() / _MOST_NODES))
        x, y = np.meshgrid(
            *(start + step * np.arange(side // step + 2) for start, side in zip(low, size, strict=True))
        )
        heights = _sampled(file, pixels(np.column_stack([x.ravel(), y.ravel()])), 1.5 * step / pixel)
    terrain = Terrain(heights.reshape(x.shape).astype(np.float32), tuple(low.tolist()), step)
    inside = shapely.contains_xy(problem.ground, x, y)
    points = np.vstack([problem.pads, np.column_stack([x[inside], y[inside]]), work])
    if (gaps := np.isnan(known := terrain.at(points))).any():
        advice = (
            f"is it for another place, or in a system that {option('crs')} must name?"
            if gaps.all()
            else "fill the gap, or extend it"
        )
        raise InputError.at(path, None, f"it has no height at {problem.place(points[gaps][0])}: {advice}")
    setup.note(f"{path}: the ground lies from {known.min():,.0f} to {known.max():,.0f}, taken as metres")
    return terrain


def _sampled(file: RasterFile, pixels: np.ndarray, rim: float) -> np.ndarray:
    """(N,): the heights at fractional (column, row). The edge's own hold for `rim` pixels beyond it."""
    last = np.array(file.shape[::-1]) - 1
    on_file = ((pixels >= -0.5 - rim) & (pixels <= last + 0.5 + rim)).all(axis=1)
    heights, pixels = np.full(len(pixels), np.nan), np.clip(pixels[on_file], 0, last)
    if on_file.any():
        low, high = pixels.min(axis=0).astype(int), np.ceil(pixels.max(axis=0)).astype(int) + 1
        check_memory(20.0 * np.prod(high - low, dtype=float), "the terrain", "scale it down")
        rows, top = [], 0
        for strip in file.strips():
            rows.append(strip[max(low[1] - top, 0) : max(high[1] - top, 0), low[0] : high[0]].copy())
            top += len(strip)
        window = np.vstack(rows)
        window[(window < _LOWEST) | (window > _HIGHEST)] = np.nan
        heights[on_file] = ndimage.map_coordinates(window, (pixels - low).T[::-1], order=1, mode="nearest")
    return heights
