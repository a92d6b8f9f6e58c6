"""Geometries as points: points as they are, and lines and polygons by their centroids."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, Label, warn
from marls_envs.common.wording import counted, listed, quoted

_GEOMETRIES = {"point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon"}


@dataclass(frozen=True)
class Located:
    """N points. A geometry of several points gives a row for each.

    xy: (N, 2). owners: (N,), the geometry of each, from 0. lines, polygons: how many became a centroid.
    """

    xy: np.ndarray
    owners: np.ndarray
    lonlat: bool = False
    lines: int = 0
    polygons: int = 0
    notes: tuple[str, ...] = ()


def locate(geometries: Iterable[Any], path: Label, in_degrees: bool) -> Located:
    """Each geometry is a GeoJSON mapping, a tuple (x, y) or None."""
    places: list[tuple[float, float]] = []
    owners: list[int] = []
    kinds: list[str] = []
    empty = []
    for index, geometry in enumerate(geometries):
        if type(geometry) is tuple:  # a plain point, as nearly all are in a large file
            places.append(geometry)
            owners.append(index)
            continue
        try:
            found = _places(geometry, in_degrees, kinds)
        except (ValueError, TypeError, IndexError, KeyError, OverflowError, RecursionError) as error:
            cause = str(error) if isinstance(error, InputError) else "its coordinates are not valid"
            raise InputError.at(path, index + 1, cause) from None
        if not found:
            empty.append(index + 1)
        places += found
        owners += [index] * len(found)
    if not places:
        raise InputError.at(path, None, f"no {path.unit} has a geometry")
    if empty:
        warn(f"{path}: left out {counted(len(empty), path.unit)} without a geometry: number {listed(empty)}")
    polygons = sum(kind.endswith("polygon") for kind in kinds)
    return Located(np.array(places), np.array(owners), in_degrees, len(kinds) - polygons, polygons)


def kind_of(item: dict[str, Any]) -> str:
    return str(item.get("type", "")).strip().lower()


def _places(geometry: Any, wraps: bool, reduced: list[str]) -> list[tuple[float, float]]:
    """`reduced` gains the kind of each shape that is taken at its centroid."""
    if geometry is None:
        return []
    if not isinstance(geometry, dict):
        raise InputError("this is not a feature or a geometry")
    kind = kind_of(geometry)
    if kind == "geometrycollection":
        return [place for part in geometry["geometries"] for place in _places(part, wraps, reduced)]
    if kind not in _GEOMETRIES:
        raise InputError(f"{quoted(geometry.get('type'))} is not a type of geometry")
    if geometry["coordinates"] in ([], ()):
        return []
    parts = geometry["coordinates"] if kind.startswith("multi") else [geometry["coordinates"]]
    if kind.endswith("point"):
        return [_position(part) for part in parts]
    outlines = [(ring, index > 0) for part in parts for index, ring in enumerate(part)]
    if kind.endswith("linestring"):
        outlines = [(part, False) for part in parts]
    reduced.append(kind)
    return [_centroid(outlines, kind.endswith("polygon"), wraps)]


def _position(position: Any) -> tuple[float, float]:
    if not isinstance(position, list | tuple) or any(isinstance(value, bool) for value in position):
        raise TypeError
    return float(position[0]), float(position[1])


def _centroid(outlines: list[tuple[Any, bool]], closed: bool, wraps: bool) -> tuple[float, float]:
    """The centre of area of (ring, is a hole) pairs; without area, the centre of length."""
    anchor = np.array(_position(outlines[0][0][0]))
    by_area, by_length = np.zeros(3), np.zeros(3)  # moments in x and y, then the mass
    with np.errstate(all="ignore"):
        for outline, is_hole in outlines:
            here = np.array([_position(position) for position in outline]) - anchor
            if wraps:  # longitudes count from the anchor, so the date line is no edge
                here[:, 0] -= 360 * np.round(here[:, 0] / 360)
            here, after = (here, np.roll(here, -1, axis=0)) if closed else (here[:-1], here[1:])
            lengths = np.hypot(*(after - here).T)
            by_length += np.append(lengths @ (here + after) / 2, lengths.sum())
            cross = closed * (here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1])
            sign = np.sign(cross.sum()) * (-1 if is_hole else 1)
            by_area += sign * np.append(cross @ (here + after) / 3, cross.sum())
        moments = by_area if by_area[2] > 1e-12 * by_length[2] ** 2 else by_length
        x, y = anchor + (moments[:2] / moments[2] if moments[2] else 0)
        return float(x - 360 * np.round(x / 360) if wraps and abs(anchor[0]) <= 360 else x), float(y)
