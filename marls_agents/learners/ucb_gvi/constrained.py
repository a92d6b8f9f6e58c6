"""Planning within the rules in the estimated model. The true one may still break them.

It aims for a part of the risk, and never relies on an action that nobody has tried. Episodes of pure
exploration take no notice of homes or of other agents.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.constraints.rules import allowed_risk, end_states, has_ends, with_risk, without_ends
from marls_agents.dp import sweeps
from marls_agents.learners.ucb_gvi.counts import Counts, PlanningInput
from marls_agents.learners.ucb_gvi.params import PARAMS
from marls_agents.learners.ucb_gvi.smoothing import SmoothedModel
from marls_agents.learners.ucb_gvi.team import best_responses
from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.keeping import resolve_conflicts
from marls_agents.policy import blank_table
from marls_envs import Scene, TeamMDP
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.stack import Rows


def constrained_team(given: PlanningInput, rounds: int) -> np.ndarray:
    """Actions (K, H, S) by rounds of best responses, with any conflicts then resolved."""
    briefing, counts, starts, _, rng = given
    dynamics, substitutes = _tried_moves(counts)
    scene = Scene("estimate", place_xy=briefing.place_xy)
    mdp = TeamMDP(dynamics, starts, counts.sizes.horizon, briefing.reward, scene, briefing.rules)
    mdp = _within_reach(mdp) if has_ends(mdp) else mdp
    responder = default_responder(mdp, rng, PARAMS.floor)
    actions = best_responses(lambda agent: responder, mdp.n_agents, rounds)
    actions = resolve_conflicts(mdp, actions, responder=responder).actions
    return substitutes.astype(actions.dtype)[np.arange(mdp.n_states), actions]


def _tried_moves(counts: Counts) -> tuple[Dynamics, np.ndarray]:
    """Every agent's model, and (S, A) the action that each one stands for.

    An action that nobody has tried would pass for a safe way to wait, so it stands for the most tried one.
    """
    n_states, n_actions = counts.sizes[2:]
    visits = counts.pooled().estimate(0).visits.reshape(n_states, n_actions)
    substitutes = np.where(visits > 0, np.arange(n_actions), visits.argmax(axis=1, keepdims=True))
    rows = (np.arange(counts.shape[1] * n_states).reshape(-1, n_states, 1) * n_actions + substitutes).ravel()
    model = SmoothedModel(counts)
    own = (model.estimate(agent).dynamics.rows for agent in range(counts.shape[0]))
    stacked = sparse.vstack([each.matrix(0, len(rows), n_states)[rows] for each in own], format="csr")
    return Dynamics(Rows.of(stacked), np.array(counts.tables), n_states, n_actions), substitutes


def _within_reach(mdp: TeamMDP) -> TeamMDP:
    """The problem with the risk to aim for; without its ends while no way to one of them is known."""
    least, ends, margin = 0.0, end_states(mdp), PARAMS.risk_margin
    for agent, start in enumerate(mdp.starts.tolist()):
        home = np.zeros((mdp.horizon, mdp.n_states))
        home[mdp.last_steps[agent], ends[agent]] = 1
        chance = sweeps.backward_induction(mdp.dynamics, agent, [start], home, blank_table(mdp.sizes))
        least = max(least, 1 - float(chance[0]))
    if least >= PARAMS.unreachable:
        return without_ends(mdp)
    possible = least * (margin - (margin - 1) * least) + 1e-9
    return with_risk(mdp, max(PARAMS.share_of_risk * allowed_risk(mdp), possible))
