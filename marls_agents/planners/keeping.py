"""Making any table of actions keep the rules, with as little change as it takes."""

from __future__ import annotations

import numpy as np

from marls_agents.dp.homing import shield
from marls_agents.planners.apart.pricing import give_way
from marls_agents.planners.clock import Clock
from marls_agents.planners.routes.following import table_of, walks_of
from marls_agents.planners.routes.graph import Graph, Views, walkable
from marls_agents.planners.routes.separating import Separator
from marls_envs import TeamMDP


def kept_to_rules(mdp: TeamMDP, actions: np.ndarray, clock: Clock | None = None) -> np.ndarray:
    """A copy of `actions` (K, H, S) that gets home in time, and keeps apart as far as it can."""
    actions, clock = actions.copy(), clock or Clock(None)
    for agent, table in enumerate(actions):
        shield(mdp, agent, table)
    if not mdp.keeps_apart:
        return actions
    if mdp.dynamics.deterministic and walkable(mdp) and (sightings := mdp.reward.sightings()) is not None:
        graph, rng = Graph.of(mdp), np.random.default_rng(0)
        separator = Separator(mdp, graph, Views.of(sightings), clock, rng)
        return table_of(mdp, graph, separator.first(walks_of(mdp, actions)).walks)
    return give_way(mdp, actions, clock)
