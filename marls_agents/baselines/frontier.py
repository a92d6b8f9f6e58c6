"""Nearest-frontier exploration: the standard baseline for cumulative coverage."""

from __future__ import annotations

import numpy as np

from marls_agents.planners.evaluation import Evaluation, standard_error
from marls_agents.planners.routes.explorers import Explorers
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count


def nearest_frontier(mdp: TeamMDP, episodes: int = 200, seed: int = 0, claims: bool = True) -> Evaluation:
    """The mean return of explorers that head, afresh at every step, for the nearest view of something unseen.

    They know the walls, as the planner does, and share at once what they have seen, which a `Policy`
    cannot. Of equally near views they take the richest. With `claims`, each leaves alone what
    lies on the way of those that chose before it.
    """
    sightings = mdp.reward.sightings()
    if sightings is None or mdp.reward.n_choices > 1:
        raise ValueError("the frontier baseline needs cumulative coverage that does not depend on the action")
    explorers = Explorers(mdp, sightings, claims, np.random.default_rng(seed))
    returns = np.zeros((checked_count(episodes, "episodes", 10**9, least=2), mdp.n_agents))
    for earned in returns:
        explorers.reset()
        for step in range(mdp.horizon):
            explorers.step(step)
        if mdp.dynamics.deterministic and not explorers.tied:  # every episode would be this one
            return Evaluation.of_prefixes(np.cumsum(explorers.earned))
        earned[:] = explorers.earned
    return Evaluation.of_prefixes(np.cumsum(returns.mean(axis=0)), standard_error(mdp, returns.sum(axis=1)))
