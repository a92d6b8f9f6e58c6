"""The value of a policy for a long mission under slip, in the time that there is."""

from __future__ import annotations

import numpy as np

from marls_agents.dp.first_detection import FirstDetection
from marls_agents.dp.rollouts import sample_rows
from marls_agents.dp.sweeps import NEGLIGIBLE
from marls_agents.planners.evaluation import Evaluation, evaluate, standard_error
from marls_agents.policy import Policy
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.reward import DetectionModel
from marls_envs.model.stack import Rows

_LEAST_EPISODES, _MOST_EPISODES = 200, 2000
_BATCH_NUMBERS = 4_000_000

# Estimated seconds for each step and item, number carried forward, sampled step, and entry of a table
_ITEM_SECONDS, _CARRY_SECONDS, _STEP_SECONDS, _ENTRY_SECONDS = 1.5e-8, 4e-9, 4e-8, 2e-9


def value_under_slip(
    mdp: TeamMDP, detections: DetectionModel, actions: np.ndarray, seconds: float, seed: int
) -> Evaluation:
    """Exact if that is estimated to take no more than `seconds`, and otherwise from fresh episodes.

    The weights must be the same at every step.
    """
    cost = _ITEM_SECONDS * mdp.n_agents * detections.weights.size + _ENTRY_SECONDS * actions.size
    for agent, table in enumerate(actions):
        if cost <= seconds:
            cost += _CARRY_SECONDS * FirstDetection(mdp, detections, agent).size(table, NEGLIGIBLE)
    if cost <= seconds:
        return evaluate(mdp, Policy(actions))
    detection, first_row, weights = detections
    in_view = len(detection.data) / len(detection.indptr)
    episode = mdp.n_agents * mdp.horizon * (_STEP_SECONDS + _ENTRY_SECONDS * in_view)
    count = int(np.clip(seconds / episode, _LEAST_EPISODES, _MOST_EPISODES))
    batch = max(_BATCH_NUMBERS // max(weights.shape), 1)
    returns, rng = np.zeros((mdp.n_agents, count)), np.random.default_rng(seed)
    for first in range(0, count, batch):
        unseen = np.ones((min(batch, count - first), weights.shape[1]))
        for agent, table in enumerate(actions):
            runs = sample_rows(mdp, agent, table, len(unseen), rng)[: mdp.last_steps[agent] + 1]
            rows = np.ascontiguousarray(first_row[agent] + runs.T)
            returns[agent, first : first + batch] = _earn(detection, weights[0], rows, unseen)
    returns = returns.cumsum(axis=0)
    return Evaluation.of_prefixes(returns.mean(axis=1), standard_error(mdp, returns[-1]))


# What one more agent adds in each of N episodes, along its rows (N, H). Their order does not matter.
@kernel
def _earn(detection: Rows, weights: np.ndarray, rows: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    indptr, items, chances = detection
    earned = np.zeros(len(rows))
    for episode in range(len(rows)):
        for row in rows[episode]:
            for entry in range(indptr[row], indptr[row + 1]):
                found = unseen[episode, items[entry]] * chances[entry]
                unseen[episode, items[entry]] -= found
                earned[episode] += weights[items[entry]] * found
    return earned
