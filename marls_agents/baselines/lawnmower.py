"""The lawnmower: the pattern of search teams and cleaning robots, as a baseline for cumulative coverage."""

from __future__ import annotations

from dataclasses import replace

from marls_agents.planners.route_search import route_search
from marls_agents.planners.routes.graph import walkable
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP


def lawnmower(mdp: TeamMDP, seed: int = 0) -> Plan:
    """Each agent takes a strip of the grid, and sweeps it in lanes that are a sensor's width apart.

    It skips ground from which nothing can be seen, goes round obstacles to the nearest lane that is left,
    and spends any steps that remain on what the lanes missed. Lanes along the rows and along the columns
    are both tried. Under slip the agents track their lanes as `plan`'s do.
    """
    if not walkable(mdp) or mdp.scene is None or mdp.scene.cells is None:
        raise ValueError(
            "the lawnmower needs cumulative coverage on a grid, for more than one step, with moves that do "
            "not change and a reward that does not depend on the action"
        )
    search = route_search(mdp, Clock(None), seed)
    search.walks.best = max(search.walks.sweeps(), key=lambda found: found.value, default=search.walks.best)
    return replace(search.finish(), method="lawnmower")
