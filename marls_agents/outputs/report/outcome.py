"""What a plan is expected to do for each item."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.dp import sweeps
from marls_agents.dp.first_sight import FirstSight
from marls_agents.results.runs import Run
from marls_envs import Scene, TeamMDP
from marls_envs.model.reward import Sightings
from marls_envs.model.service import service_of
from marls_envs.rewards.items import ItemReward

_FLOOR = 1e-7  # rarer positions cost time and change no printed digit


class Outcome(NamedTuple):
    """weight: (M,), each item's mean over the steps; or its largest, if it pays only once.

    level: (M,), the share of that weight that is covered; for the median objective, the mean distance.
    by_step: (H,), the same over all items at each step.
    found: (H, M), the chance that each item has been detected by each step, if it pays only once.
    """

    weight: np.ndarray
    level: np.ndarray
    by_step: np.ndarray
    found: np.ndarray | None = None


def outcome_of(mdp: TeamMDP, table: np.ndarray, run: Run) -> Outcome | None:
    """For the policy `table` (K, H, S). Placement goes by its likeliest `run`. None if there are no items."""
    reward, scene = mdp.reward, mdp.scene
    if not isinstance(reward, ItemReward):
        return None
    weights = np.broadcast_to(reward.weights, (mdp.horizon, reward.n_items))
    if reward.sightings() is not None:
        found = _found(mdp, reward, table)
        best = weights.max(axis=0)
        earned = np.diff(found, axis=0, prepend=0) * weights
        return Outcome(
            best, _ratio(earned.sum(axis=0), best), earned.sum(axis=1).cumsum() / reward.scale, found
        )
    if scene is not None and scene.distance is not None:
        levels = np.array([_served(scene, places) for places in run.places])
    elif reward.table_name == "detection":
        levels = _in_view(mdp, reward, table)
    else:
        return None
    earned = weights * levels
    by_item, by_step = (_ratio(earned.sum(axis=axis), weights.sum(axis=axis)) for axis in (0, 1))
    return Outcome(weights.mean(axis=0), by_item, by_step)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)


def _in_view(mdp: TeamMDP, reward: ItemReward, table: np.ndarray) -> np.ndarray:
    """(H, M): 1 - prod_i (1 - sum_s occupancy[i, h, s] detection[s, m])."""
    missed = np.ones((mdp.horizon, reward.n_items))
    for agent, start in enumerate(mdp.starts):
        where = sweeps.occupancy(mdp.dynamics, agent, [start], table[agent], reward.n_choices, _FLOOR)
        parts = where.mass, where.rows.astype(np.int32), where.indptr.astype(np.int32)
        seen = (sparse.csr_array(parts, shape=(mdp.horizon, reward.n_rows)) @ reward.table(agent)).tocoo()
        missed[seen.coords] *= np.maximum(1 - seen.data, 0)
    return 1 - missed


def _found(mdp: TeamMDP, reward: ItemReward, table: np.ndarray) -> np.ndarray:
    """(H, M). The reward's own sightings merge items that look alike, and a map needs each one."""
    unseen = np.ones((mdp.horizon, reward.n_items))
    unmerged = Sightings(*reward.stacked, unseen)  # only the shape of the weights is used
    for agent in range(mdp.n_agents):
        first = FirstSight(mdp, unmerged, agent).chances(table[agent], _FLOOR)
        items = np.flatnonzero(first.any(axis=0))
        unseen[:, items] *= np.maximum(1 - first[:, items].cumsum(axis=0), 0)
    return 1 - unseen


def _served(scene: Scene, places: np.ndarray) -> np.ndarray:
    service = service_of(scene, places)
    return 1.0 * (service.facility >= 0) if scene.far is None else np.minimum(service.distance, scene.far)
