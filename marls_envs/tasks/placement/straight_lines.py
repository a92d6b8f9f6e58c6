"""Placement where trips are straight lines, or geodesics."""

from __future__ import annotations

import numpy as np

from marls_envs.common.limits import check_memory, memory_budget
from marls_envs.common.spelling import option
from marls_envs.geo.geometry import Frame
from marls_envs.geo.lines import LARGEST_COORDINATE, StraightLines
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import Items, frame_of
from marls_envs.tasks.placement.region import Region

MOST_TABLED_PAIRS = 1_000_000
"""Past this, distances are worked out as they are needed."""

_BYTES_PER_PAIR = 56.0


def in_straight_lines(setup: Setup, demand: Items, sites: Items) -> Region:
    frame = frame_of(setup, demand.lonlat, np.vstack([demand.xy, sites.xy]))
    pairs = len(sites.xy) * len(demand.xy)
    # A versioned id gives the table that was released, wherever there is room for it.
    large = pairs > MOST_TABLED_PAIRS and not (setup.versioned and _BYTES_PER_PAIR * pairs <= memory_budget())
    distance: np.ndarray | StraightLines
    if large and max(abs(sites.xy).max(), abs(demand.xy).max()) <= LARGEST_COORDINATE:
        distance = StraightLines(sites.xy, demand.xy, frame.kind == "lonlat")
    else:
        distance = all_pairs(frame, sites.xy, demand.xy)
    return Region(
        distance, demand.weights, sites.ids, demand.ids, sites.xy, demand.xy, frame, marked=sites.marked
    )


def all_pairs(frame: Frame, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
    what = f"the distances from {len(sites):,} sites to {len(points):,} points"
    advice = f"give fewer candidates with {option('sites')}"
    check_memory(_BYTES_PER_PAIR * len(sites) * len(points), what, advice)
    return frame.distances(sites, points)
