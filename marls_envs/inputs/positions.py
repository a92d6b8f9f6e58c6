"""Whether coordinates are plausible: in range, in the units that they claim, and near each other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from marls_envs.common.errors import unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import listed
from marls_envs.inputs.tables.amounts import check_amounts, refuse_any


def check_positions(xy: np.ndarray, lonlat: bool, path: PathLike, lines: Sequence[int]) -> None:
    """Refuse points (N, 2) that are out of range, and warn of those that look like mistakes."""
    x, y = xy.T
    if lonlat:
        advice = "are longitude and latitude swapped, or not in degrees?"
        refuse_any(abs(y) > 90, y, f"the latitude {{:g}} is outside -90 to 90: {advice}", path, lines)
        complaint = "the longitude {:g} is outside -180 to 360: is it in degrees?"
        refuse_any((x < -180) | (x > 360), x, complaint, path, lines)
    check_amounts({"x": x, "y": y}, path, lines)

    def warn_of(rows: np.ndarray, fault: str) -> None:
        if rows.any():
            where = listed([lines[row] for row in np.flatnonzero(rows).tolist()])
            warn(f"{path}, {unit_of(path)} {where}: {fault}. It counts as it is, so correct or delete it")

    at_origin = (x == 0) & (y == 0)
    if 0 < at_origin.sum() < len(xy) - 1 and _far_from_origin(xy[~at_origin], lonlat):
        fault = "0, 0 is far from the other points, and often stands for an address that was not found"
        warn_of(at_origin, fault)
    if lonlat and len(xy) > 4:
        fault = "this is far from the other points, but among them with its axes swapped or a sign changed"
        warn_of(_mistyped(xy), fault)


def _far_from_origin(xy: np.ndarray, lonlat: bool) -> bool:
    nearest, spread = abs(xy).max(axis=1).min(), np.ptp(xy, axis=0).max()
    if lonlat:  # in the Gulf of Guinea, unless it is part of a lattice of round numbers
        return bool(nearest > 2 and (nearest > 3 * spread or _are_precise(xy, 10)))
    return bool(nearest > max(1e4, 3 * spread) or (nearest > 20 * spread and look_like_degrees(xy)))


def _mistyped(xy: np.ndarray) -> np.ndarray:
    """(N,): the points far from the bulk that a slip of the hand would explain."""
    some = xy[:: len(xy) // 2000 + 1]
    centre = np.median(some, axis=0)
    reach = 3 * np.quantile(abs(some - centre).max(axis=1), 0.75)
    far = np.maximum(abs(xy[:, 0] - centre[0]), abs(xy[:, 1] - centre[1])) > max(5 * reach, 2)
    far &= abs(xy[:, 0]) < 170  # both signs are at home on the date line
    slips = (xy[far, ::-1], xy[far] * [-1, 1], xy[far] * [1, -1])
    far[far] = np.any([abs(slip - centre).max(axis=1) <= reach for slip in slips], axis=0)
    return far


def could_be_degrees(xy: np.ndarray) -> bool:
    """Whether points (N, 2) are in range one way round, and mostly have two decimals or more."""
    extent = abs(xy).max(axis=0)
    return bool(extent.min() <= 90 and extent.max() <= 180 and _are_precise(xy, 10))


def look_like_degrees(xy: np.ndarray) -> bool:
    """Whether they also have many decimals, and lie away from the origin, unlike a local survey."""
    offset, span, extent = abs(xy).min(axis=0).max(), np.ptp(xy, axis=0).max(), abs(xy).max(axis=0)
    # A few places in one town may be mostly round numbers.
    is_local = 0 < span < min(0.5, offset / 20) and extent.min() <= 90 and extent.max() <= 180
    if is_local and (abs(xy * 100 - np.round(xy * 100)) > 1e-6).any():
        return True
    return bool(could_be_degrees(xy) and offset > span and _are_precise(xy, 100))


def _are_precise(xy: np.ndarray, parts: int) -> bool:
    """Whether most coordinates are finer than this many parts of a unit."""
    return bool(np.mean(abs(xy * parts - np.round(xy * parts)) > 1e-6) > 0.5)
