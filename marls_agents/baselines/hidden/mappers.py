"""Frontier exploration: alone (Yamauchi, 1997), with a discount (Burgard et al., 2005), or by assignment.

A frontier is a known cell beside one that is not yet seen. If none can be reached, any known cell from which
something unseen is in view will do. Robots keep to known cells, and choose again at every step.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from marls_agents.control.hidden.controller import BeliefController, Outset
from marls_agents.planners.hidden.ground import Ground, in_view
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.common.validation import checked_number
from marls_envs.model.hidden.briefing import WALLS
from marls_envs.model.hidden.maps import SEEN, WALL
from marls_envs.model.reach import FAR

_GROUPS_EACH = 3


class NearestFrontier(BeliefController):
    """Each robot heads for the frontier that is nearest to it. Ties are broken at random."""

    hides = (WALLS,)
    _richness = 0.0
    """How much the size of a view counts among ties. Robots that all liked the largest would cluster."""

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        unseen, moves = (ground.flags & (WALL | SEEN) == 0).astype(np.float32), ground.on_known_cells()
        tables = {id(each.terrain.views): each.terrain.views for each in outsets}
        by_table = {key: in_view(views, unseen) for key, views in tables.items()}
        gains = np.array([by_table[id(each.terrain.views)] for each in outsets])
        distances = np.array([ground.distances(each.cell, moves) for each in outsets])
        in_time = distances <= np.array([each.terrain.latest for each in outsets])
        if not (is_open := in_time & unseen[ground.moves].any(axis=1)).any():
            is_open = in_time & (gains > 0)
        if not (frontiers := np.flatnonzero(is_open.any(axis=0))).size:
            return [each.cell for each in outsets]
        liking = self._richness * gains / max(gains.max(), 1) + [
            0.01 * each.terrain.noise for each in outsets
        ]
        costs, cells = (np.where(is_open, distances, FAR) - liking)[:, frontiers], []
        for own, goal, likes in zip(outsets, self._goals(ground, frontiers, costs), liking, strict=True):
            way = ground.way(own.cell, ground.distances(frontiers[goal], moves), likes)
            beside = ground.moves[own.cell]  # one that has arrived, and has not seen it, goes in
            cells.append(way.item(0) if len(way) else beside.item(unseen[beside].argmax()))
        return cells

    def _goals(self, ground: Ground, frontiers: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """(n,): each robot's choice among the F `frontiers`, from the `costs` (n, F) of getting there."""
        return costs.argmin(axis=1)


class CoordinatedFrontier(NearestFrontier):
    """The robots share out the frontiers.

    By default, the robot and the frontier with the most utility less cost are paired, again and again, and
    the frontiers near that one lose utility. With `assignment`, the frontiers are grouped, and the robots are
    matched to the groups at the least total cost, by the Hungarian method.

    reach: how near that is, along the floor, in sensor ranges. By default 3, or 2 with `assignment`.
    utility: what a frontier loses at most, in moves.
    """

    _richness = 0.9

    def __init__(
        self,
        env: Any,
        seed: int | None = 0,
        assignment: bool = False,
        reach: float | None = None,
        utility: float = 20.0,
    ) -> None:
        self._assignment, self._utility = assignment, checked_number(utility, "utility", 0, 1e6)
        self._reach = (2 if assignment else 3) if reach is None else checked_number(reach, "reach", 0.01, 1e6)
        super().__init__(env, seed)

    def _goals(self, ground: Ground, frontiers: np.ndarray, costs: np.ndarray) -> np.ndarray:
        reach, goals = self._reach * max(ground.sight, 1), costs.argmin(axis=1)
        if self._assignment:
            free, nearest = np.ones(len(frontiers), bool), list[np.ndarray]()
            while free.any() and len(nearest) < _GROUPS_EACH * len(costs):
                first = np.where(free, costs.min(axis=0), np.inf).argmin()
                members = free & (ground.distances(frontiers[first])[frontiers] <= reach)
                nearest.append(np.where(members, costs, np.inf).argmin(axis=1))
                free &= ~members
            options = np.column_stack(nearest)
            robots, groups = scipy.optimize.linear_sum_assignment(np.take_along_axis(costs, options, axis=1))
            goals[robots] = options[robots, groups]
            return goals
        for _ in range(len(costs)):
            robot, goal = np.unravel_index(costs.argmin(), costs.shape)
            nearness = np.maximum(1 - ground.distances(frontiers[goal])[frontiers] / reach, 0)
            goals[robot], costs = goal, costs + self._utility * nearness
            costs[robot] = np.inf
        return goals


class GreedyMappers(BeliefController):
    """Robot after robot takes the move that brings most unseen cells into view. Ties are broken at random."""

    hides = (WALLS,)

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        unseen, cells = (ground.flags & (WALL | SEEN) == 0).astype(np.float32), []
        for agent, cell, terrain in outsets:
            options = np.unique(ground.moves[cell])
            gains = in_view(terrain.views[options], unseen) + 0.01 * self._rngs[agent].random(len(options))
            cells.append(options.item(np.where(terrain.latest[options] > 0, gains, -1).argmax()))
            unseen[ground.view(agent, cells[-1])] *= 1 - self.briefing.detection[agent]
        return cells
