"""Nearest-frontier exploration: the standard baseline for cumulative coverage."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.planners.evaluation import Evaluation, standard_error
from marls_agents.planners.routes.beam import likeliest_moves
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count
from marls_envs.model.simulation import next_states


def nearest_frontier(mdp: TeamMDP, episodes: int = 200, seed: int = 0, claims: bool = True) -> Evaluation:
    """The mean return of explorers that head, afresh at every step, for the nearest view of something unseen.

    They know the walls, as the planner does, and share at once what they have seen, which a `Policy`
    cannot. Of equally near views they take the richest. With `claims`, each leaves alone what
    lies on the way of those that chose before it.
    """
    sightings = mdp.reward.sightings()
    if sightings is None or mdp.reward.n_choices > 1:
        raise ValueError("the frontier baseline needs cumulative coverage that does not depend on the action")
    n_items, rng = sightings.weights.shape[1], np.random.default_rng(seed)
    views = [sightings.detection.matrix(int(first), mdp.n_states, n_items) for first in sightings.first_row]
    ahead = likeliest_moves(mdp.dynamics)[0].reshape(-1, mdp.n_states, mdp.n_actions).tolist()
    returns = np.zeros((checked_count(episodes, "episodes", 10**9, least=2), mdp.n_agents))
    sure = mdp.dynamics.deterministic
    for earned in returns:
        states, unseen = mdp.starts[None].copy(), np.ones(n_items)
        for step in range(mdp.horizon):
            for agent, view in enumerate(views):
                earned[agent] += sightings.weights[step] @ _look(view, states[0, agent], unseen)
            actions, unclaimed = np.zeros_like(states), unseen.copy()
            for agent, view in enumerate(views):
                moves, path = ahead[mdp.dynamics.which[agent, step]], []
                for left in unclaimed, unseen:
                    # A view that is more likely seen than not is no frontier.
                    worth = view @ (sightings.weights[step] * left * (left > 0.5))
                    if paths := _paths_to_nearest(moves, int(states[0, agent]), worth):
                        path, sure = paths[rng.choice(len(paths))], sure and len(paths) == 1
                        actions[0, agent] = moves[states[0, agent]].index(path[0])
                        break
                for state in path if claims else ():
                    _look(view, state, unclaimed)
            states = next_states(mdp.dynamics, step, states, actions, rng.random(states.shape))
    stderr = 0.0 if sure else standard_error(mdp, returns.sum(axis=1))
    return Evaluation.of_prefixes(np.cumsum(returns.mean(axis=0)), stderr)


def _look(view: sparse.csr_array, state: int, unseen: np.ndarray) -> np.ndarray:
    """(M,): what is found from a state, which is taken out of `unseen`."""
    entries = slice(view.indptr[state], view.indptr[state + 1])
    found = np.zeros(len(unseen))
    found[view.indices[entries]] = view.data[entries]
    found *= unseen
    unseen -= found
    return found


def _paths_to_nearest(moves: list[list[int]], start: int, worth: np.ndarray) -> list[list[int]]:
    """The states after `start` on the way to each of the richest of the nearest states of positive worth."""
    paths: dict[int, list[int]] = {}
    layer: list[list[int]] = [[]]
    while layer:
        following = []
        for path in layer:
            for state in moves[path[-1] if path else start]:
                if state not in paths:
                    paths[state] = [*path, state]
                    following.append(paths[state])
        layer = following
        if layer and (gains := worth[[path[-1] for path in layer]]).max() > 0:
            return [layer[at] for at in np.flatnonzero(gains >= gains.max() * (1 - 1e-9))]
    return []
