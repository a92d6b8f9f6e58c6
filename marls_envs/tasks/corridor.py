"""A hard place to explore: a corridor whose current carries agents back to the entrance."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_envs.common.limits import MAX_STATES, check_problem_size, checked_count
from marls_envs.common.validation import checked_number
from marls_envs.model.mdp import TeamMDP
from marls_envs.rewards.coverage.reward import Coverage

N_ACTIONS = 3
_BAIT, _PRIZE, _DETECTION = 0.02, 1.0, 0.6


def corridor(
    length: int = 12,
    n_agents: int = 2,
    horizon: int | None = None,
    current: float = 0.3,
    cumulative: bool = False,
    seed: int = 0,
) -> TeamMDP:
    """Agents start in cell 0, beside a target of weight 0.02; one of weight 1 lies in the last cell.

    In each cell one of three actions, drawn by `seed`, swims upstream. The current defeats it with
    chance `current`: the agent then holds its place three times in four, and else slips back a cell.
    The other two actions drift back a cell, so random moves almost never reach the far end.
    The horizon is three times the length by default.
    """
    checked_count(length, "length", MAX_STATES, least=2)
    horizon = 3 * length if horizon is None else horizon
    check_problem_size(n_agents, horizon, length)
    current = checked_number(current, "current", 0, 1)
    cells = np.arange(length)
    back, ahead = np.maximum(cells - 1, 0), np.minimum(cells + 1, length - 1)
    outcomes = np.repeat(np.column_stack([ahead, cells, back]), N_ACTIONS, axis=0)
    chances = np.tile([0.0, 0.0, 1.0], (len(outcomes), 1))
    upstream = cells * N_ACTIONS + np.random.default_rng(seed).integers(N_ACTIONS, size=length)
    chances[upstream] = 1 - current, 0.75 * current, 0.25 * current
    rows = np.repeat(np.arange(len(outcomes)), outcomes.shape[1])
    transitions = sparse.csr_array((chances.ravel(), (rows, outcomes.ravel())), shape=(len(outcomes), length))
    detection = np.zeros((length, 2))
    detection[[0, -1], [0, 1]] = _DETECTION
    reward = Coverage(detection, [_BAIT, _PRIZE], cumulative)
    return TeamMDP(transitions, np.zeros(n_agents, int), horizon, reward)
