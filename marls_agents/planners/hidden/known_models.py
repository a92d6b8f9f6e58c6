"""The models without anything hidden that stand in for a `HiddenProblem`, to plan on, to bound or to draw."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from marls_agents.policy import blank_actions
from marls_envs import Coverage, TeamMDP
from marls_envs.model.hidden.maps import move_table
from marls_envs.model.hidden.problem import HiddenProblem


def without_slips(problem: HiddenProblem, on_known_cells: bool = False) -> TeamMDP:
    """The true model with sure moves. Every run of the problem is a walk in it."""
    ahead = _moves(problem)
    if on_known_cells:
        ahead = np.where(problem.known.ravel()[problem.cell_of][ahead], ahead, ahead[:, :1])
    entries = np.ones(ahead.size), ahead.ravel(), np.arange(ahead.size + 1)
    return problem.mdp.replace(transitions=sparse.csr_array(entries, (ahead.size, len(ahead))))


def without_misses(mdp: TeamMDP) -> TeamMDP:
    """The model in which whatever is in view is detected."""
    weights = mdp.reward.item_weights()
    assert weights is not None
    return mdp.replace(reward=Coverage(_sensors(mdp, slice(None), sure=True), weights[0], cumulative=True))


def paid_for(mdp: TeamMDP, problem: HiddenProblem, weights: np.ndarray) -> TeamMDP:
    """A model of the problem whose cells have `weights` (H, R*C), and pay at every step."""
    weights = weights[:, problem.grid.free.ravel()]
    items = np.flatnonzero(weights.any(axis=0)) if weights.any() else np.zeros(1, np.int64)
    assert mdp.scene is not None and mdp.scene.item_xy is not None
    reward = Coverage(_sensors(mdp, items), weights[:, items])
    return mdp.replace(reward=reward, scene=replace(mdp.scene, item_xy=mdp.scene.item_xy[items]))


def on_the_prior(problem: HiddenProblem) -> TeamMDP:
    """The model that pays for the detections to be expected of a team which ignores what it senses."""
    targets = problem.targets
    assert targets is not None
    first = targets.first_states()
    forecast = np.vstack([targets.by_cell(first), targets.forecast(first, problem.horizon - 1)])
    return paid_for(problem.mdp, problem, forecast)


def table_along(problem: HiddenProblem, cells: np.ndarray) -> np.ndarray:
    """The actions (K, H, S) that, without slips, go through `cells` (H, K)."""
    states, ahead = problem.state_of[cells], _moves(problem)
    table = blank_actions(problem.mdp.sizes._replace(horizon=len(cells)))
    taken = (ahead[states[:-1]] == states[1:, :, None]).argmax(axis=2)
    table[np.arange(problem.n_agents), np.arange(len(taken))[:, None], states[:-1]] = taken
    return table


def _moves(problem: HiddenProblem) -> np.ndarray:
    """(S, A), in the states of `problem.mdp`."""
    return problem.state_of[move_table(problem.flags)[problem.cell_of]]


def _sensors(mdp: TeamMDP, items: np.ndarray | slice, sure: bool = False) -> list[sparse.csr_array]:
    """Each agent's table (S, M) for some of the items."""
    table, found = mdp.reward.item_table(), {}
    assert table is not None and mdp.reward.n_items
    for first in set(table.first_row.tolist()):
        own = table.levels.matrix(first, mdp.n_states, mdp.reward.n_items)[:, items]
        found[first] = own.sign() if sure else own
    return [found[first] for first in table.first_row.tolist()]
