"""Placement where trips are straight lines, or geodesics."""

from __future__ import annotations

import numpy as np

from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.tasks.items import (
    Items,
    frame_of,
)
from marls_envs.tasks.placement.region import Region
from marls_envs.tasks.setup import Setup


def in_straight_lines(setup: Setup, demand: Items, sites: Items) -> Region:
    frame = frame_of(setup, demand.lonlat, np.vstack([demand.xy, sites.xy]))
    what = f"the distances from {len(sites.xy):,} sites to {len(demand.xy):,} points"
    check_memory(56.0 * len(sites.xy) * len(demand.xy), what, f"give fewer candidates with {option('sites')}")
    distance = frame.distances(sites.xy, demand.xy)
    return Region(distance, demand.weights, sites.ids, demand.ids, sites.xy, demand.xy, frame)
