"""Nearest-frontier exploration: the standard baseline for cumulative coverage (Yamauchi, 1997)."""

from __future__ import annotations

import numpy as np

from marls_agents.baselines.explorers import Explorers
from marls_agents.constraints.rules import end_states
from marls_agents.control.acting import ControllerEvaluation
from marls_agents.control.repair import needs_repair, repaired_run
from marls_agents.dp.rollouts import random_states
from marls_agents.planners.evaluation import Evaluation, evaluate, standard_error
from marls_agents.policy import Policy
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count
from marls_envs.model.conflicts import conflicts_in


def nearest_frontier(
    mdp: TeamMDP, episodes: int = 200, seed: int = 0, claims: bool = True
) -> ControllerEvaluation:
    """The mean return of explorers that head, afresh at every step, for the nearest view of something unseen.

    They know the walls, as the planner does, and share at once what they have seen, which a `Policy`
    cannot. Of equally near views they take the richest. With `claims`, each leaves alone what
    lies on the way of those that chose before it. Under rules they turn home in time, and give way.
    """
    detections = mdp.reward.detection_model()
    if detections is None or mdp.reward.n_choices > 1:
        raise ValueError("the frontier baseline needs cumulative coverage that does not depend on the action")
    explorers = Explorers(mdp, detections, claims, np.random.default_rng(seed))
    returns = np.zeros((checked_count(episodes, "episodes", 10**9, least=2), mdp.n_agents))
    run, taken = np.empty((2, mdp.horizon, mdp.n_agents), np.int64)
    at_home, conflicts = np.zeros(mdp.n_agents), 0
    for earned in returns:
        explorers.reset()
        for step in range(mdp.horizon):
            run[step] = explorers.states
            explorers.step(step)
            taken[step] = explorers.actions
        earned[:] = explorers.earned
        if needs_repair(mdp):
            table = repaired_run(mdp, run, taken)
            earned[:] = evaluate(mdp, Policy(table)).contributions
            run = random_states(mdp, table, 1, 0)[..., 0]
        if mdp.rules:
            at_home += run[-1] == end_states(mdp)
            conflicts += len(conflicts_in(mdp, run))
        if mdp.dynamics.deterministic and not explorers.tied:  # every episode would be this one
            worth = Evaluation.of_prefixes(np.cumsum(earned))
            return ControllerEvaluation.of(mdp, worth, at_home, float(conflicts))
    worth = Evaluation.of_prefixes(np.cumsum(returns.mean(axis=0)), standard_error(mdp, returns.sum(axis=1)))
    return ControllerEvaluation.of(mdp, worth, at_home / episodes, conflicts / episodes)
