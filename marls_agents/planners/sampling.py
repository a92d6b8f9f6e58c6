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

_EPISODES = 2000


def value_under_slip(
    mdp: TeamMDP, detections: DetectionModel, actions: np.ndarray, seconds: float, seed: int
) -> Evaluation:
    """Exact if that is estimated to take no more than `seconds`, and otherwise from fresh episodes.

    The weights must be the same at every step.
    """
    cost = 1.5e-8 * mdp.n_agents * detections.weights.size + 2e-9 * actions.size
    for agent, table in enumerate(actions):
        if cost <= seconds:
            cost += 4e-9 * FirstDetection(mdp, detections, agent).size(table, NEGLIGIBLE)
    if cost <= seconds:
        return evaluate(mdp, Policy(actions))
    detection, first_row, weights = detections
    episode = mdp.n_agents * mdp.horizon * (4e-8 + 2e-9 * len(detection.data) / len(detection.indptr))
    count, rng = int(np.clip(seconds / episode, 200, _EPISODES)), np.random.default_rng(seed)
    returns = np.zeros((mdp.n_agents, count))
    for first in range(0, count, batch := max(4_000_000 // max(weights.shape), 1)):
        unseen = np.ones((min(batch, count - first), weights.shape[1]))
        for agent, table in enumerate(actions):
            rows = (
                first_row[agent]
                + sample_rows(mdp, agent, table, len(unseen), rng)[: mdp.last_steps[agent] + 1].T
            )
            returns[agent, first : first + batch] = _earn(
                *detection, weights[0], np.ascontiguousarray(rows), unseen
            )
    returns = returns.cumsum(axis=0)
    return Evaluation.of_prefixes(returns.mean(axis=1), standard_error(mdp, returns[-1]))


# What one more agent adds in each of N episodes, along its rows (N, H). The order of sightings is immaterial.
@kernel
def _earn(
    indptr: np.ndarray,
    items: np.ndarray,
    chances: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    unseen: np.ndarray,
) -> np.ndarray:
    earned = np.zeros(len(rows))
    for episode in range(len(rows)):
        for row in rows[episode]:
            for entry in range(indptr[row], indptr[row + 1]):
                found = unseen[episode, items[entry]] * chances[entry]
                unseen[episode, items[entry]] -= found
                earned[episode] += weights[items[entry]] * found
    return earned
