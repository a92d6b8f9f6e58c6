"""Planning within the rules in the estimated model. The true one may still break them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from marls_agents.dp import sweeps
from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.smoothing import SmoothedModel
from marls_agents.learners.ucb_gvi.team import best_responses
from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError, give_way, move_apart
from marls_agents.policy import blank_table
from marls_envs import Briefing, Scene, TeamMDP
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.stack import Rows

_SHARE_OF_RISK = 0.5  # a plan leans on the moves that have been lucky so far, so it aims below the risk
_RISK_MARGIN = 1.5  # but it aims this many times above the least risk that is possible, where that is small
_UNREACHABLE = 0.999  # a least risk from which no way to an end counts as known


def constrained_team(
    briefing: Briefing,
    counts: Counts,
    starts: np.ndarray,
    rounds: int,
    floor: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Actions (K, H, S) by rounds of best responses, with any conflicts then resolved."""
    dynamics, substitutes = _tried_moves(counts)
    scene = Scene("estimate", place_xy=briefing.place_xy)
    mdp = TeamMDP(dynamics, starts, counts.sizes.horizon, briefing.reward, scene, briefing.rules)
    mdp = _within_reach(mdp)
    responder = default_responder(mdp, rng, floor)
    actions = best_responses(lambda agent: responder, mdp.n_agents, rounds)
    if mdp.keeps_apart:
        try:
            move_apart(mdp, responder, actions)
        except UnresolvedConflictError:
            actions = give_way(mdp, actions)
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
    rules, least = mdp.rules, 0.0
    if rules.ends is None:
        return mdp
    for agent, start in enumerate(mdp.starts.tolist()):
        home = np.zeros((mdp.horizon, mdp.n_states))
        home[mdp.last_steps[agent], rules.ends[agent]] = 1
        chance = sweeps.backward_induction(mdp.dynamics, agent, [start], home, blank_table(mdp.sizes))
        least = max(least, 1 - float(chance[0]))
    if least >= _UNREACHABLE:
        return mdp.replace(rules=replace(rules, ends=None))
    risk = max(_SHARE_OF_RISK * rules.risk, least * (_RISK_MARGIN - (_RISK_MARGIN - 1) * least) + 1e-9)
    return mdp.replace(rules=replace(rules, risk=risk))
