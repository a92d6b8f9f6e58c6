"""The reward oracle's account of one step, agent by agent, from which marginal gains follow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.api.packing import PackedTeams
from marls_envs.common.kernels import kernel
from marls_envs.model.reward import Reward


class Sensed(NamedTuple):
    """What each agent of N teams does for which items at a step. The arrays are (N, K, J).

    items: their numbers, or -1.  levels: in [0, 1].  weights: what each is worth, in units of reward.
    independent: levels combine as 1 - prod(1 - level). Otherwise the best one counts.
    cumulative: an item pays once in an episode.
    """

    items: np.ndarray
    levels: np.ndarray
    weights: np.ndarray
    independent: bool
    cumulative: bool

    @classmethod
    def surely(cls, items: np.ndarray, weight: float, cumulative: bool) -> Sensed:
        ones = np.ones(items.shape, np.float32)
        return cls(items.astype(np.int32), ones, ones * np.float32(weight), True, cumulative)

    @classmethod
    def by_table(
        cls, reward: Reward, teams: PackedTeams, states: np.ndarray, steps: np.ndarray, actions: np.ndarray
    ) -> Sensed:
        """For teams whose rewards are like `reward`."""
        table = reward.item_table()
        if table is None or reward.item_weights() is None:
            raise ValueError(f"this {type(reward).__name__} is not a table of weighted items")
        packed, slots, n_agents = teams.buffer.fields, teams.slots[:, None], states.shape[1]
        rows = packed.first_row[slots, np.arange(n_agents)] + reward.rows(states, actions)
        first, end = (packed.level_first[slots, rows + more].astype(np.int64) for more in (0, 1))
        counts = (end - first) * (steps[:, None] <= packed.last_steps[slots, np.arange(n_agents)])
        sizes = packed.sizes[teams.slots]
        now = np.minimum(steps, sizes[:, 2] - 1) * sizes[:, 1]
        items, levels, weights = _entries(
            teams.slots, first, counts, now, packed.level_item, packed.level, packed.weights
        )
        return cls(items, levels, weights, table.independent, reward.is_cumulative)


@kernel
def _entries(
    slots: np.ndarray,
    first: np.ndarray,
    counts: np.ndarray,
    now: np.ndarray,
    all_items: np.ndarray,
    all_levels: np.ndarray,
    all_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = len(slots), first.shape[1], counts.max()
    items, levels, weights = (
        np.full(shape, -1, np.int32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
    )
    for team, slot in enumerate(slots):
        for agent in range(shape[1]):
            for index in range(counts[team, agent]):
                items[team, agent, index] = item = all_items[slot, first[team, agent] + index]
                levels[team, agent, index] = all_levels[slot, first[team, agent] + index]
                weights[team, agent, index] = all_weights[slot, now[team] + np.int64(item)]
    return items, levels, weights
