"""Weighted probabilistic coverage: f = sum_m w_m (1 - prod_i (1 - detection[s_i, m]))."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.reward import DetectionModel, Dual, Marginals
from marls_envs.model.stack import Rows
from marls_envs.rewards.coverage.dual import CoverageDual, CumulativeDual
from marls_envs.rewards.coverage.marginals import CoverageMarginals, Sensors
from marls_envs.rewards.items import ItemReward


class Coverage(ItemReward):
    """The expected weight of the items that at least one agent detects.

    detection: chances in [0, 1]; (S, M) dense or sparse, (S, A, M), or a list of one per agent.
    weights: (M,) or (H, M); all 1 by default.
    cumulative: pay for each item once an episode, at the weight of the step that first detects it.
    """

    table_name = "detection"
    independent = True

    def __init__(self, detection: Any, weights: ArrayLike | None = None, cumulative: bool = False) -> None:
        super().__init__(detection, weights)
        self.cumulative = bool(cumulative)

    @cached_property
    def sensors(self) -> Sensors:
        """The tables that kernels use: items that every sensor sees alike are merged, and weights scaled."""
        rows, first_row = self.stacked
        matrix = rows.matrix(0, len(rows.indptr) - 1, self.n_items)
        # Equal columns have equal random projections, and unequal ones almost surely do not.
        # The logarithms tell a tiny chance from none.
        probes = np.random.default_rng(0).uniform(1, 2, (matrix.shape[0], 2))
        logarithms = sparse.csr_array(
            (np.log(np.maximum(matrix.data, 1e-300)), matrix.indices, matrix.indptr), matrix.shape
        )
        signature = np.column_stack([matrix.T @ probes, logarithms.T @ probes[:, 0]])
        _, first, group = np.unique(signature, axis=0, return_index=True, return_inverse=True)
        members = sparse.csr_array((np.ones(self.n_items), (group.ravel(), np.arange(self.n_items))))
        weights = (members @ np.atleast_2d(self.weights).T).T / self.scale
        # Neighbours in state order stay neighbours in memory.
        columns = sparse.csc_array(matrix[:, first])
        first_seen = np.append(columns.indices, 0)[columns.indptr[:-1]]
        order = np.argsort(first_seen, kind="stable")
        weights = np.ascontiguousarray(weights[:, order])
        shape = self.sizes.horizon, len(order)
        if self.cumulative and len(weights) == 1:
            # On a long mission all steps share one row. Kernels would compile again for a read-only one.
            weights = np.lib.stride_tricks.as_strided(weights, shape, (0, weights.itemsize))
        else:
            weights = np.broadcast_to(weights, shape).copy()
        return Sensors(Rows.of(columns[:, order].tocsr()), first_row, weights, self.n_rows)

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        sensors = self.sensors
        missed = np.ones((1, sensors.n_items)) if memory is None else memory
        totals, first_row = np.zeros(len(rows)), self.first_rows(rows)
        _cover(sensors.detection, first_row, sensors.weights[step], rows, missed, memory is None, totals)
        return totals

    def new_memory(self, count: int) -> np.ndarray | None:
        return np.ones((count, self.sensors.n_items)) if self.cumulative else None

    def mean_gains(self, step: int, agent: int, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        sensors = self.sensors
        covered = np.zeros(sensors.n_items)
        _mean_cover(sensors.detection, sensors.first_row, rows, shares, np.ones(sensors.n_items), covered)
        return sensors.matrix(agent) @ (sensors.weights[step] * (shares.sum() - covered))

    def gains_effort(self) -> float:
        return self.pricing_effort() / 2

    def pricing_effort(self) -> float:
        sensors = self.sensors
        entries = len(sensors.by_item(0).data) + self.n_rows + 10 * sensors.n_items
        return 1e-9 * entries * (100 if self.cumulative else self.sizes.horizon)

    def marginals(self, slack: float = 0.0) -> Marginals | None:
        return None if self.cumulative else CoverageMarginals(self.sensors, slack)

    def dual(self, dynamics: Dynamics) -> Dual:
        if self.cumulative:
            return CumulativeDual(self.sensors, dynamics)
        return CoverageDual(self.sensors, dynamics)

    def sightings(self) -> DetectionModel | None:
        if not self.cumulative:
            return None
        return DetectionModel(self.sensors.detection, self.sensors.first_row, self.sensors.weights)

    @property
    def pays_once(self) -> bool:
        return self.cumulative

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "cumulative": self.cumulative}


# Each agent in turn earns w_m * missed_m * detection, and leaves missed_m * (1 - detection).
@kernel
def _cover(
    detection: Rows,
    first_row: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    memory: np.ndarray,
    forget: bool,
    totals: np.ndarray,
) -> None:
    indptr, items, chances = detection
    for team in range(rows.shape[0]):
        missed = memory[0 if forget else team]
        total = 0.0
        for agent in range(rows.shape[1]):
            if rows[team, agent] >= 0:
                row = first_row[agent] + rows[team, agent]
                for entry in range(indptr[row], indptr[row + 1]):
                    found = missed[items[entry]] * chances[entry]
                    total += weights[items[entry]] * found
                    missed[items[entry]] -= found
        totals[team] = total
        if forget:
            _forget(detection, first_row, rows[team], missed)


# covered_m = sum_n shares_n (1 - prod_i (1 - detection[rows[n, i], m]))
@kernel
def _mean_cover(
    detection: Rows,
    first_row: np.ndarray,
    rows: np.ndarray,
    shares: np.ndarray,
    missed: np.ndarray,
    covered: np.ndarray,
) -> None:
    indptr, items, chances = detection
    for team in range(rows.shape[0]):
        for agent in range(rows.shape[1]):
            if rows[team, agent] >= 0:
                row = first_row[agent] + rows[team, agent]
                for entry in range(indptr[row], indptr[row + 1]):
                    found = missed[items[entry]] * chances[entry]
                    covered[items[entry]] += shares[team] * found
                    missed[items[entry]] -= found
        _forget(detection, first_row, rows[team], missed)


@subkernel
def _forget(detection: Rows, first_row: np.ndarray, team: np.ndarray, missed: np.ndarray) -> None:
    """Set `missed` back to 1 for the items that the team (K,) has in view."""
    for agent in range(len(team)):
        if team[agent] >= 0:
            row = first_row[agent] + team[agent]
            for entry in range(detection.indptr[row], detection.indptr[row + 1]):
                missed[detection.indices[entry]] = 1.0
