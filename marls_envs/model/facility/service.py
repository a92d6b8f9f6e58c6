"""Which facility serves each demand point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.geo.lines import StraightLines
from marls_envs.model.reward import Reward
from marls_envs.model.scene import Scene


class Service(NamedTuple):
    """sites: (F,), the agents' and then the existing ones.

    facility: (M,), the index into `sites` that serves each point, or -1.
    distance: (M,), to the nearest facility, whether or not that is in range.
    """

    sites: np.ndarray
    facility: np.ndarray
    distance: np.ndarray


def has_service(scene: Scene | None, reward: Reward) -> bool:
    """Whether the reward's items are demand points, at the scene's distances from its places."""
    if scene is None or scene.distance is None or reward.item_weights() is None:
        return False
    return scene.distance.shape[1:] == (reward.n_items,)


def service_of(scene: Scene, places: np.ndarray) -> Service:
    """With agents at `places` (K,). A tie goes to an existing facility, and then to the first agent."""
    assert scene.distance is not None
    sites = np.append(places, scene.existing).astype(np.int64)
    order = np.roll(np.arange(len(sites)), len(scene.existing))
    if not len(sites):
        return Service(sites, np.full(scene.distance.shape[1], -1), np.full(scene.distance.shape[1], np.inf))
    if isinstance(scene.distance, StraightLines):
        nearest, distance = scene.distance.nearest(sites[order])
    else:
        table = scene.distance[sites[order]]
        nearest, distance = table.argmin(axis=0), table.min(axis=0)
    served = np.isfinite(distance)
    if scene.objective == "cover" and scene.radius is not None:
        served &= distance <= scene.radius.max()
    return Service(sites, np.where(served, order[nearest], -1), distance)
