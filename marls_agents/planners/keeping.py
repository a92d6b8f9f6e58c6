"""Making any table of actions keep the rules, with as little change as it takes."""

from __future__ import annotations

import contextlib

import numpy as np

from marls_agents.constraints.chance_constrained import ChanceConstrainedSolver, shield
from marls_agents.planners.best_response.conflict_penalty import traffic_of
from marls_agents.planners.best_response.conflict_price import (
    UnresolvedConflictError,
    check_apart,
    give_way,
    standing,
)
from marls_agents.planners.routes.following import table_of, walks_of
from marls_agents.planners.routes.graph import MoveGraph, VisibilityTable, walkable
from marls_agents.planners.routes.separating import PrioritizedPlanner
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP

_MOST_LAG = 10


def kept_to_rules(mdp: TeamMDP, actions: np.ndarray, clock: Clock | None = None) -> np.ndarray:
    """A copy of `actions` (K, H, S) that gets home in time, and keeps apart as far as it can."""
    actions, clock = actions.copy(), clock or Clock(None)
    for agent, table in enumerate(actions):
        shield(mdp, agent, table)
    if not mdp.keeps_apart:
        return actions
    if not mdp.dynamics.deterministic:
        return give_way(mdp, actions, clock)
    with contextlib.suppress(UnresolvedConflictError):
        check_apart(mdp, parted := _parted(mdp, actions, clock))
        return parted
    return _following(mdp, np.array(walks_of(mdp, actions)).T)


def _parted(mdp: TeamMDP, actions: np.ndarray, clock: Clock) -> np.ndarray:
    if not walkable(mdp) or (detections := mdp.reward.detection_model()) is None:
        return give_way(mdp, actions, clock)
    graph = MoveGraph.of(mdp)
    separator = PrioritizedPlanner(
        mdp, graph, VisibilityTable.of(detections), clock, np.random.default_rng(0)
    )
    return table_of(mdp, graph, separator.first(walks_of(mdp, actions)).walks)


def _following(mdp: TeamMDP, run: np.ndarray) -> np.ndarray:
    """From standing still, each agent in turn follows as much of its `run` (H, K) as the others allow."""
    traffic, homing, actions = traffic_of(mdp), ChanceConstrainedSolver(mdp), standing(mdp)
    team = [traffic.presence(*each) for each in enumerate(actions)]
    for agent in [*range(mdp.n_agents)] * 2:
        lure = np.zeros(actions.shape[1:])
        for lag in sorted(range(-_MOST_LAG, _MOST_LAG + 1), key=abs, reverse=True):
            places = np.clip(np.arange(mdp.horizon) + lag, 0, mdp.horizon - 1)
            lure[np.arange(mdp.horizon), run[places, agent]] = 0.8 ** abs(lag)
        hazards = traffic.hazards(agent, team[:agent] + team[agent + 1 :])
        homing.respond(agent, lure, actions[agent], 2.0 * mdp.horizon * hazards)
        team[agent] = traffic.presence(agent, actions[agent])
    return actions
