"""Making any table of actions keep the rules, with as little change as it takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.constraints.avoidance import shield
from marls_agents.planners.best_response.conflict_price import (
    UnresolvedConflictError,
    check_apart,
    follow_run,
    give_way,
    move_apart,
)
from marls_agents.planners.best_response.responders import Responder
from marls_agents.planners.routes.graph import walkable
from marls_agents.planners.routes.prioritized import PrioritizedPlanner
from marls_agents.planners.routes.problem import RoutingProblem
from marls_agents.planners.routes.tables import table_of, walks_of
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP


class Resolution(NamedTuple):
    """A team's `actions` (K, H, S), and the `price` of a conflict if the agents planned again under one."""

    actions: np.ndarray
    price: float | None = None


def kept_to_rules(mdp: TeamMDP, actions: np.ndarray, clock: Clock | None = None) -> np.ndarray:
    """A copy of `actions` (K, H, S) that gets home in time, and keeps apart as far as it can."""
    actions = actions.copy()
    for agent, table in enumerate(actions):
        shield(mdp, agent, table)
    return resolve_conflicts(mdp, actions, clock).actions


def resolve_conflicts(
    mdp: TeamMDP,
    actions: np.ndarray,
    clock: Clock | None = None,
    responder: Responder | None = None,
    strict: bool = False,
) -> Resolution:
    """Keep the agents of `actions` (K, H, S) apart, if they must be. The table itself is not changed.

    Walks without slip are retimed by prioritized planning, and in any other table the agents give way.

    responder: if given, each agent instead plans again with it, and pays a price for conflicts.
    strict: if conflicts remain without slip, raise `UnresolvedConflictError`. Otherwise a cruder method gets
        rid of as many as it can.
    """
    if not mdp.keeps_apart:
        return Resolution(actions)
    clock = clock or Clock(None)
    try:
        if responder is not None:
            return Resolution(*move_apart(mdp, responder, actions))
        resolved = _least_changed(mdp, actions, clock)
        check_apart(mdp, resolved)
        return Resolution(resolved)
    except UnresolvedConflictError:
        if strict:
            raise
    if responder is not None:
        return Resolution(give_way(mdp, actions, clock))
    return Resolution(follow_run(mdp, np.array(walks_of(mdp, actions)).T))


def _least_changed(mdp: TeamMDP, actions: np.ndarray, clock: Clock) -> np.ndarray:
    if not (mdp.dynamics.deterministic and walkable(mdp)):
        return give_way(mdp, actions, clock)
    problem = RoutingProblem.of(mdp)
    planner = PrioritizedPlanner(mdp, problem, clock, np.random.default_rng(0))
    return table_of(mdp, problem.graph, planner.first(walks_of(mdp, actions)).walks)
