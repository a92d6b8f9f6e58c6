"""What a plan is expected to do for each item."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.dp import sweeps
from marls_agents.dp.first_sight import FirstSight
from marls_agents.results.runs import Run
from marls_envs import TeamMDP
from marls_envs.model.reach import weights_in_sight
from marls_envs.model.reward import ItemTable, Sightings
from marls_envs.model.service import service_of

_FLOOR = 1e-7  # rarer positions cost time and change no printed digit


class Outcome(NamedTuple):
    """weight: (M,), each item's mean over the steps; or its largest, if it pays only once. It is 0 for an
        item that no agent can ever sense.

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
    objective, weights = mdp.objective, weights_in_sight(mdp)
    if weights is None:
        return None
    if objective.serving and mdp.scene is not None:
        levels = np.array([objective.levels(service_of(mdp.scene, places).distance) for places in run.places])
    elif (items := mdp.reward.item_table()) is None or not items.independent:
        return None
    elif objective.once:
        found, best = _found(mdp, items, weights.shape, table), weights.max(axis=0)
        earned = np.diff(found, axis=0, prepend=0) * weights
        so_far = earned.sum(axis=1).cumsum() / (best.sum() or 1)
        return Outcome(best, _ratio(earned.sum(axis=0), best), so_far, found)
    else:
        levels = _in_view(mdp, items, weights.shape, table)
    earned = weights * levels
    by_item, by_step = (_ratio(earned.sum(axis=axis), weights.sum(axis=axis)) for axis in (0, 1))
    return Outcome(weights.mean(axis=0), by_item, by_step)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)


def _in_view(mdp: TeamMDP, items: ItemTable, shape: tuple[int, ...], table: np.ndarray) -> np.ndarray:
    """(H, M): 1 - prod_i (1 - sum_s occupancy[i, h, s] detection[s, m])."""
    reward, missed = mdp.reward, np.ones(shape)
    for agent, start in enumerate(mdp.starts):
        where = sweeps.occupancy(mdp.dynamics, agent, [start], table[agent], reward.n_choices, _FLOOR)
        parts = where.mass, where.rows.astype(np.int32), where.indptr.astype(np.int32)
        detection = items.levels.matrix(int(items.first_row[agent]), reward.n_rows, shape[1])
        seen = (sparse.csr_array(parts, shape=(mdp.horizon, reward.n_rows)) @ detection).tocoo()
        missed[seen.coords] *= np.maximum(1 - seen.data, 0)
    return 1 - missed


def _found(mdp: TeamMDP, items: ItemTable, shape: tuple[int, ...], table: np.ndarray) -> np.ndarray:
    """(H, M). The reward's own sightings merge items that look alike, and a map needs each one."""
    unseen = np.ones(shape)
    unmerged = Sightings(items.levels, items.first_row, unseen)  # only the shape of the weights is used
    for agent in range(mdp.n_agents):
        first = FirstSight(mdp, unmerged, agent).chances(table[agent], _FLOOR)
        seen = np.flatnonzero(first.any(axis=0))
        unseen[:, seen] *= np.maximum(1 - first[:, seen].cumsum(axis=0), 0)
    return 1 - unseen
