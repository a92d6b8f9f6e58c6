"""Distances as a reward: how well each site serves each demand point."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.spelling import option
from marls_envs.geo.lines import StraightLines
from marls_envs.rewards.facility.nearest import NearestSite
from marls_envs.rewards.facility.reward import FacilityLocation
from marls_envs.rewards.items import checked_weights


def service_reward(
    distance: np.ndarray | StraightLines,
    weights: Any,
    objective: str,
    radius: float | None,
    far: float | None,
    existing: tuple[int, ...],
    one_shot: bool,
    names: tuple[str, ...] | None,
) -> tuple[FacilityLocation | NearestSite, float | None]:
    """The reward, and `far` for the median objective."""
    each = checked_weights(weights, distance.shape[1])[0]
    if not each.any():
        raise ValueError("every demand point has weight 0, so there is nothing to plan for")
    if objective != "cover":
        radius = None
    elif radius is None:
        raise ValueError(f"the cover objective needs a radius: give {option('radius')}")
    if isinstance(distance, StraightLines):
        return _from_coordinates(distance, each, radius, far, existing)
    if existing:
        distance = np.minimum(distance, distance[list(existing)].min(axis=0))
    whole = bool((each == np.round(each)).all())
    if radius is not None:
        utility, far, resolution = (distance <= radius) * 1.0, None, 1.0 * whole
        if not (np.atleast_2d(each) @ utility.max(axis=0)).any():
            raise _out_of_range(radius, distance.min())
    else:
        far = _farthest(distance, each, names) if far is None else far
        capped = np.minimum(distance, far)
        utility, resolution = 1 - capped / far, (whole and bool((capped == np.round(capped)).all())) / far
    if np.count_nonzero(utility) < utility.size / 4:
        return FacilityLocation(sparse.csr_array(utility), each, resolution), far
    return FacilityLocation(utility[None] if one_shot else utility, each, resolution), far


def _from_coordinates(
    lines: StraightLines,
    weights: np.ndarray,
    radius: float | None,
    far: float | None,
    existing: tuple[int, ...],
) -> tuple[NearestSite, float | None]:
    if radius is None:
        far = (lines.span or 1.0) if far is None else far
    else:
        from scipy.spatial import KDTree  # slow to import

        far, points = None, np.flatnonzero(np.atleast_2d(weights).any(axis=0))
        sites = KDTree(lines.in_space[0]).query(lines.in_space[1][points])[1]
        if (least := lines.between(sites, points).min()) > radius:
            raise _out_of_range(radius, least)
    shape = lines.geodesic, lines.rounded_down
    return NearestSite(
        lines.sites, lines.points, 1.0 if far is None else far, weights, radius, existing, *shape
    ), far


def _out_of_range(radius: float, least: float) -> ValueError:
    return ValueError(f"no demand lies within {radius:g} of a site; the nearest is {least:g} away")


def _farthest(distance: np.ndarray, weights: np.ndarray, names: tuple[str, ...] | None) -> float:
    reachable = np.isfinite(distance)
    cut_off = np.flatnonzero(~reachable.any(axis=0) & np.atleast_2d(weights).any(axis=0))
    if cut_off.size:
        listed = ", ".join(repr(names[point]) if names else f"number {point + 1}" for point in cut_off[:5])
        raise ValueError(
            f"no site can reach {len(cut_off)} demand point(s) ({listed}): try {option('objective', 'cover')}"
        )
    longest = float(distance.max(where=reachable, initial=0)) or 1.0
    if reachable.all():
        return longest
    # Leaving anyone unserved must cost more than any way of serving everyone; the cap keeps precision.
    return longest * min(float(np.ceil(weights.sum() / weights[weights > 0].min())) + 1, 1e6)
