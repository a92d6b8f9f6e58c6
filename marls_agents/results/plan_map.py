"""The `MapView` of a plan: its routes, and what it is expected to do for each item."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from marls_agents.dp import sweeps
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.dp.rollouts import random_states
from marls_agents.results.base import BasePlan
from marls_agents.results.plan_records import site_view_of
from marls_agents.results.result import ItemLayer, ItemOutcome, MapView, spaced
from marls_agents.results.runs import Run, can_slip, likeliest_run, problem_of
from marls_envs import TeamMDP
from marls_envs.model.conflicts import conflicts_in
from marls_envs.model.facility.service import has_service, service_of
from marls_envs.model.reach import out_of_sight, weights_in_sight
from marls_envs.model.reward import DetectionModel, ItemTable
from marls_envs.render.mdp_layout import homes_of, layout_of
from marls_envs.render.recording import replay, sensed

_FLOOR = 1e-7  # rarer positions cost time and change no printed digit
_MOST_FRAMES, _MOST_NUMBERS = 1000, 20_000_000
_MOST_RUNS, _MOST_LOOKS = 30, 400_000


def map_view_of(plan: BasePlan) -> MapView:
    """The view along each agent's likeliest route."""
    mdp, run = problem_of(plan), likeliest_run(plan)
    table, scene, reward, slips = plan.policy.compact(mdp), mdp.scene, mdp.reward, can_slip(mdp)
    items = None
    if (weights := reward.item_weights()) is not None:
        items = ItemLayer(weights, partial(_owners, mdp, run), reward.varies_by_step, out_of_sight(mdp))
    detections = reward.item_table()
    return MapView(
        scene,
        layout_of(mdp, run.places[0], None if slips else run.places),
        run.places,
        mdp.last_steps,
        homes_of(mdp),
        conflicts=conflicts_in(mdp, run.states) if mdp.horizon > 1 and mdp.n_agents > 1 else None,
        random_runs=partial(random_states, mdp, table, seed=0) if slips else None,
        items=items,
        outcome=outcome_of(mdp, table, run),
        service=service_of(scene, run.places[-1]) if scene and has_service(scene, reward) else None,
        deterministic=not slips and detections is not None and not (detections.levels.data % 1).any(),
        sites=site_view_of(plan),
    )


def _owners(mdp: TeamMDP, run: Run, steps: np.ndarray) -> Iterator[np.ndarray]:
    wanted = set(steps.tolist())
    return (each.owner() for step, each in enumerate(replay(mdp, run.states, run.actions)) if step in wanted)


def outcome_of(mdp: TeamMDP, table: np.ndarray, run: Run) -> ItemOutcome | None:
    """For the policy `table` (K, H, S). Placement goes by its likeliest `run`. None if there are no items."""
    objective, weights = mdp.objective, weights_in_sight(mdp)
    if weights is None:
        return None
    if objective.serving and mdp.scene is not None:
        trips = np.array([service_of(mdp.scene, places).distance for places in run.places])
        # The objective may cap a trip, but whoever makes it goes the whole way.
        levels = np.where(np.isfinite(trips) & objective.minimise, trips, objective.levels(trips))
    elif (items := mdp.reward.item_table()) is None or not items.independent:
        return None
    elif objective.once:
        return _paid_once(mdp, items, weights, table, run)
    else:
        levels = _in_view(mdp, items, weights.shape, table)
    earned = weights * levels
    by_item, by_step = (_ratio(earned.sum(axis=axis), weights.sum(axis=axis)) for axis in (0, 1))
    return ItemOutcome(weights.mean(axis=0), by_item, by_step)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)


def _in_view(mdp: TeamMDP, items: ItemTable, shape: tuple[int, ...], table: np.ndarray) -> np.ndarray:
    """(H, M): 1 - prod_i (1 - sum_s occupancy[i, h, s] detection[s, m])."""
    reward, missed = mdp.reward, np.ones(shape)
    for agent in range(mdp.n_agents):
        where = sweeps.sensing(mdp, [agent], table[agent], reward.n_choices, _FLOOR)
        parts = where.mass, where.rows.astype(np.int32), where.indptr.astype(np.int32)
        detection = items.levels.matrix(int(items.first_row[agent]), reward.n_rows, shape[1])
        seen = (sparse.csr_array(parts, shape=(mdp.horizon, reward.n_rows)) @ detection).tocoo()
        missed[seen.coords] *= np.maximum(1 - seen.data, 0)
    return 1 - missed


def _paid_once(
    mdp: TeamMDP, items: ItemTable, weights: np.ndarray, table: np.ndarray, run: Run
) -> ItemOutcome:
    """A long mission has no room for a table of (H, M), and is followed run by run."""
    best, slips, runs = weights.max(axis=0), can_slip(mdp), 0
    frames = spaced(mdp.horizon, min(_MOST_FRAMES, max(_MOST_NUMBERS // len(best), 2)))
    if slips and weights.size <= _MOST_NUMBERS:
        found = _found(mdp, items, weights.shape, table)
        earned = np.diff(found, axis=0, prepend=0) * weights
        by_item, by_step, found = earned.sum(axis=0), earned.sum(axis=1), found[frames]
    else:
        states = run.states[..., None]
        if slips:
            runs = int(np.clip(_MOST_LOOKS // run.states.size, 1, _MOST_RUNS))
            states = random_states(mdp, table, runs, seed=0)
        by_item, by_step, found = _along(mdp, items, weights, table, states, frames)
    return ItemOutcome(best, _ratio(by_item, best), by_step.cumsum() / (best.sum() or 1), found, runs)


def _along(
    mdp: TeamMDP,
    items: ItemTable,
    weights: np.ndarray,
    table: np.ndarray,
    runs: np.ndarray,
    frames: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means over `runs` (H, K, N): the pay by item and by step, and what is found by each of `frames`."""
    by_item, by_step = np.zeros(weights.shape[1]), np.zeros(mdp.horizon)
    found, agents = np.zeros((len(frames), len(by_item)), np.float32), np.arange(mdp.n_agents)
    for run in np.moveaxis(runs, -1, 0):
        unseen, frame = np.ones(len(by_item)), 0
        for step, states in enumerate(run):
            for _, in_view, chance in sensed(items, mdp.rows(step, states, table[agents, step, states])):
                pay = weights[step, in_view] * unseen[in_view] * chance
                by_item[in_view] += pay
                by_step[step] += pay.sum()
                unseen[in_view] *= 1 - chance
            if step == frames[frame]:
                found[frame] += 1 - unseen
                frame += 1
    found /= runs.shape[2]
    return by_item / runs.shape[2], by_step / runs.shape[2], found


def _found(mdp: TeamMDP, items: ItemTable, shape: tuple[int, ...], table: np.ndarray) -> np.ndarray:
    """(H, M). The reward's own detections merge items that look alike, and a map needs each one."""
    unseen = np.ones(shape)
    unmerged = DetectionModel(items.levels, items.first_row, unseen)  # only the shape of the weights is used
    for agent in range(mdp.n_agents):
        first = FirstDetection(mdp, unmerged, agent).chances(table[agent], _FLOOR)
        seen = np.flatnonzero(first.any(axis=0))
        unseen[:, seen] *= np.maximum(1 - first[:, seen].cumsum(axis=0), 0)
    return 1 - unseen
