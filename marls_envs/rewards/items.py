"""What coverage and facility rewards share: a table of agents' rows against weighted items."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.common.validation import as_csr, as_floats, check_entries, check_range
from marls_envs.model.reward import ItemTable, Reward, Sizes
from marls_envs.model.stack import Rows, stack_distinct

_CACHED_NUMBERS = 32_768


class ItemReward(Reward):
    """A weighted sum over M items, divided by the largest total weight of one step."""

    default_samples = 1000
    table_name: str
    independent = False
    n_items: int

    def __init__(self, table: Any, weights: ArrayLike | None) -> None:
        self._by_agent = isinstance(table, list | tuple) and any(
            getattr(part, "ndim", 0) >= 2 for part in table
        )
        parts = table if self._by_agent else [table]
        checked: dict[int, Any] = {}
        for agent, part in enumerate(parts):
            if id(part) not in checked:
                checked[id(part)] = _checked_table(part, self._name_of_table(agent))
        self._tables = [checked[id(part)] for part in parts]
        self.n_items = self._tables[0].shape[-1]
        for agent, part in enumerate(self._tables):
            if part.shape[-1] != self.n_items:
                raise ValueError(
                    f"{self._name_of_table(agent)} has {part.shape[-1]} items, not {self.n_items}"
                )
        self.weights, self.scale = checked_weights(weights, self.n_items)
        self.varies_by_step = self.weights.ndim == 2

    def _name_of_table(self, agent: int) -> str:
        return f"{self.table_name} of agent {agent}" if self._by_agent else self.table_name

    def fit(self, sizes: Sizes) -> None:
        n_agents, horizon, n_states, n_actions = sizes
        if self._by_agent and len(self._tables) != n_agents:
            raise ValueError(f"{self.table_name} lists {len(self._tables)} agents, but there are {n_agents}")
        if self.weights.ndim == 2 and len(self.weights) != horizon:
            raise ValueError(f"weights has {len(self.weights)} steps, but the horizon is {horizon}")
        allowed = (n_states,), (n_states, n_actions), (n_states * n_actions,)
        for agent, part in enumerate(self._tables):
            if part.shape[:-1] not in allowed[: 3 if sparse.issparse(part) else 2]:
                raise ValueError(
                    f"{self._name_of_table(agent)} has shape {part.shape}; "
                    f"it must be (S, M) or (S, A, M), with S = {n_states} states and A = {n_actions} actions"
                )
        self.n_choices = n_actions if any(part.shape[:-1] != (n_states,) for part in self._tables) else 1
        self._drop_caches()

    def subteam(self, agents: np.ndarray) -> Self:
        reward = super().subteam(agents)
        if self._by_agent:
            reward._tables = [self._tables[agent] for agent in agents]
        reward._drop_caches()
        return reward

    def onward(self, history: np.ndarray) -> Self:
        reward = copy.copy(self)
        reward.weights = self.weights[len(history) :] if self.varies_by_step else self.weights
        if self.pays_once:
            for agent, rows in enumerate(history.T):
                seen, missed = self.table(agent)[rows[rows >= 0]], np.ones(self.n_items)
                np.multiply.at(missed, seen.indices, 1 - seen.data)
                reward.weights = reward.weights * missed
        reward.scale = float(reward.weights.sum(axis=-1).max()) or 1.0
        reward.sizes = self.sizes._replace(horizon=self.sizes.horizon - len(history))
        reward._drop_caches()
        return reward

    def _drop_caches(self) -> None:
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)

    @cached_property
    def stacked(self) -> tuple[Rows, np.ndarray]:
        """The distinct tables, each (S*C, M), and each agent's first row among them (K,)."""
        distinct = {id(part): part for part in self._tables}
        matrices = []
        for part in distinct.values():
            matrix = sparse.csr_array(part if sparse.issparse(part) else part.reshape(-1, self.n_items))
            if matrix.shape[0] != self.n_rows:
                matrix = matrix[np.arange(self.n_rows) // self.n_choices]
            matrices.append(matrix)
        rows, places = stack_distinct(matrices)
        place_of = dict(zip(distinct, places, strict=True))
        kinds = np.resize([place_of[id(part)] for part in self._tables], self.sizes.n_agents)
        return rows, kinds * self.n_rows

    def first_rows(self, rows: np.ndarray) -> np.ndarray:
        """Each column's first row in `stacked`. A column past the K agents is one more like them."""
        first_row = self.stacked[1]
        if rows.shape[1] <= len(first_row):
            return first_row
        if first_row.any():
            raise ValueError(
                "the agents have their own tables, so a reward that overrides values needs mean_gains too"
            )
        return np.zeros(rows.shape[1], first_row.dtype)

    def kind(self, agent: int) -> int:
        return int(self.stacked[1][agent]) // self.n_rows if self._by_agent else 0

    def table(self, agent: int = 0) -> sparse.csr_array:
        """One agent's table, (S*C, M)."""
        rows, first_row = self.stacked
        return rows.matrix(int(first_row[agent]), self.n_rows, self.n_items)

    def weights_at(self, step: int) -> np.ndarray:
        """(M,), in the user's units."""
        return self.weights if self.weights.ndim == 1 else self.weights[step]

    def item_weights(self) -> np.ndarray:
        return np.broadcast_to(self.weights, (self.sizes.horizon, self.n_items))

    def item_table(self) -> ItemTable:
        return ItemTable(*self.stacked, self.independent)

    def arguments(self) -> dict[str, Any]:
        return {self.table_name: self._tables if self._by_agent else self._tables[0], "weights": self.weights}


def checked_weights(weights: ArrayLike | None, n_items: int) -> tuple[np.ndarray, float]:
    """A private copy, (M,) or (H, M), and the largest total of one step."""
    own = np.ones(n_items) if weights is None else as_floats(weights, "weights").copy()
    if own.ndim not in (1, 2) or own.shape[-1] != n_items or not own.size:
        raise ValueError(f"weights has shape {own.shape}; it must be (M,) or (H, M), M = {n_items}")
    check_range(own, "weights", low=0)
    with np.errstate(over="ignore"):
        scale = float(own.sum(axis=-1).max()) or 1.0
    if not np.isfinite(scale):
        raise ValueError("weights are too large to add up")
    return own, scale


def _checked_table(table: Any, name: str) -> Any:
    """A private copy: CSR if the table is sparse, else dense."""
    if not sparse.issparse(table):
        table = as_floats(table, name)
    if table.ndim not in (2, 3) or 0 in table.shape:
        raise ValueError(f"{name} has shape {table.shape}; it must be (S, M) or (S, A, M), and not empty")
    if sparse.issparse(table):
        matrix = as_csr(table if table.ndim == 2 else table.reshape((-1, table.shape[-1])), name)
        check_entries(matrix, lambda row, item: f"{name}[{row}, {item}]")
        return matrix
    own = np.array(table, order="C")
    flat = own.reshape(-1)
    for first in range(0, flat.size, _CACHED_NUMBERS):  # in pieces, so that memory is read once
        piece = flat[first : first + _CACHED_NUMBERS]
        if not (piece.min() >= 0 and piece.max() <= 1):
            if not (piece.min() >= 0 and piece.max() <= 1 + 1e-9):
                check_range(table, name, 0, 1)
            np.minimum(piece, 1.0, out=piece)
    return own
