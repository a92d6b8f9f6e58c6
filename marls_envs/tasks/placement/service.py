"""Distances as a reward: how well each site serves each demand point."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.spelling import option
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.problem import MOST_CAP_RATIO
from marls_envs.rewards.facility.nearest import NearestSite
from marls_envs.rewards.facility.reward import FacilityLocation
from marls_envs.rewards.items import checked_weights
from marls_envs.tasks.placement.region import Region


def service_reward(
    region: Region, radius: float | None = None, far: float | None = None, one_shot: bool = True
) -> tuple[FacilityLocation | NearestSite, float | None]:
    """The reward of the cover objective if there is a `radius`, or else of the median, with its `far`."""
    distance, existing = region.distance, sorted(set(region.existing or ()))
    weights = checked_weights(region.weights, distance.shape[1])[0]
    wanted = np.atleast_2d(weights).any(axis=0)
    if not wanted.any():
        raise ValueError("every demand point has weight 0, so there is nothing to plan for")
    if isinstance(distance, StraightLines):
        if radius is None:
            far = cap = (distance.span or 1.0) if far is None else far
        else:
            far, cap = None, 1.0
            _check_in_range(distance, np.flatnonzero(wanted), radius)
        shape = distance.geodesic, distance.rounded_down
        return NearestSite(distance.sites, distance.points, cap, weights, radius, existing, *shape), far
    if existing:
        distance = np.minimum(distance, distance[existing].min(axis=0))
    is_whole = (weights == np.round(weights)).all()
    if radius is not None:
        utility, far, step = (distance <= radius).astype(float), None, 1.0
        if not utility.max(axis=0)[wanted].any():
            raise _out_of_range(radius, distance.min())
    else:
        far = _farthest(distance, weights, region.demand_ids) if far is None else far
        capped = np.minimum(distance, far)
        utility, step, is_whole = 1 - capped / far, 1 / far, is_whole and (capped == np.round(capped)).all()
    resolution = step if is_whole else 0.0
    if np.count_nonzero(utility) < utility.size / 4:
        return FacilityLocation(sparse.csr_array(utility), weights, resolution), far
    return FacilityLocation(utility[None] if one_shot else utility, weights, resolution), far


def _check_in_range(lines: StraightLines, points: np.ndarray, radius: float) -> None:
    from scipy.spatial import KDTree  # slow to import

    sites = KDTree(lines.in_space[0]).query(lines.in_space[1][points])[1]
    if (least := lines.between(sites, points).min()) > radius:
        raise _out_of_range(radius, least)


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
    return longest * min(float(np.ceil(weights.sum() / weights[weights > 0].min())) + 1, MOST_CAP_RATIO)
