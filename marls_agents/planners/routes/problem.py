"""The problem that the searches of this package solve, and its solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from marls_agents.planners.routes.graph import MoveGraph, Walks
from marls_agents.planners.routes.visibility import VisibilityTable
from marls_envs import TeamMDP
from marls_envs.model.reach import FAR

ROUNDING = 1e-12
"""Values that differ by less than this share count as equal."""


class Solution(NamedTuple):
    """A team's walks, and the weight that they find."""

    walks: Walks
    value: float

    @property
    def makespan(self) -> int:
        """The length of the longest walk."""
        return max(map(len, self.walks))


@dataclass(frozen=True, eq=False)
class RoutingProblem:
    """Find the most with walks no longer than `limits` (K,); or, given a `goal`, find that much soonest.

    to_end: (K, S), the fewest moves to each agent's end.
    cells: (S, 2), each state's row and column, on a grid.
    """

    graph: MoveGraph
    views: VisibilityTable
    to_end: np.ndarray
    limits: np.ndarray
    cells: np.ndarray | None
    goal: float = np.inf

    @classmethod
    def of(cls, mdp: TeamMDP) -> RoutingProblem:
        graph, model = MoveGraph.of(mdp), mdp.reward.detection_model()
        assert model is not None
        cells = None if mdp.scene is None else mdp.scene.cells
        return cls(graph, VisibilityTable.of(model), graph.distances_to_ends(), mdp.last_steps + 1, cells)

    @property
    def n_agents(self) -> int:
        return len(self.limits)

    @property
    def has_goal(self) -> bool:
        return self.goal < np.inf

    @property
    def least_moves(self) -> np.ndarray:
        """(K,): the fewest moves from each agent's start to its end."""
        return self.to_end[range(self.n_agents), self.graph.starts]

    def subteam(self, agents: list[int]) -> RoutingProblem:
        graph, views = self.graph.subteam(agents), self.views.subteam(agents)
        return replace(self, graph=graph, views=views, to_end=self.to_end[agents], limits=self.limits[agents])

    def within(self, makespan: int) -> RoutingProblem:
        """The same problem, with no walk longer than this."""
        return replace(self, limits=np.minimum(self.limits, makespan))

    def visible_weight(self) -> float:
        """What some agent can see, given time, from a state on some way from its start to its end."""
        graph, views, seen = self.graph, self.views, np.zeros(len(self.views.weights), bool)
        members = np.column_stack([graph.kind, views.first_row, graph.starts, graph.ends])
        for agent in np.unique(members, axis=0, return_index=True)[1]:
            passable = (graph.distances_from(agent, [graph.starts[agent]]) < FAR) & (self.to_end[agent] < FAR)
            view = views.matrix(agent, graph.n_states)[passable]
            seen[view.indices[view.data > 0]] = True
        return float(views.weights[seen].sum())

    def solution(self, walks: Walks) -> Solution:
        return Solution(walks, self.views.value(walks))

    def is_better(self, one: Solution, other: Solution, margin: float = ROUNDING) -> bool:
        """Whether `one` reaches the goal sooner; or if neither reaches it, finds more by that share."""
        if other.value >= self.goal:
            return one.value >= self.goal and one.makespan < other.makespan
        return one.value >= self.goal or one.value > other.value * (1 + margin)
