"""Simple rules for hidden targets."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_agents.control.hidden.controller import BeliefController, Outset
from marls_agents.planners.hidden.ground import Ground, in_view
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import checked_number
from marls_envs.model.hidden.briefing import TARGETS, HiddenBriefing


class PeakSeekers(BeliefController):
    """Drone after drone heads for the peak of the forecast, and what it would see there is taken out.

    The peak is the view with the most targets, times `discount` for each move to it. The drone whose peak is
    highest chooses first.
    """

    hides = (TARGETS,)
    _reach = np.inf

    def __init__(self, env: Any, seed: int | None = 0, discount: float = 0.92) -> None:
        self._rate = np.log(checked_number(discount, "discount", 0.01, 1))
        super().__init__(env, seed)

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        assert self.briefing.targets is not None and group.chances is not None
        weights = self.briefing.targets.forecast(group.chances.sum(axis=0).ravel(), 1)[0]
        costs, cells = {}, [each.cell for each in outsets]
        for row, (_, cell, terrain) in enumerate(outsets):
            moves = np.maximum(ground.distances(cell), 1)
            is_open = (moves <= terrain.latest) & (moves <= self._reach)
            costs[row] = np.where(is_open, self._rate * moves + 1e-6 * terrain.noise, -np.inf)
        while costs:
            tables = {id(views): views for views in (outsets[row].terrain.views for row in costs)}
            gains = {key: np.log(in_view(views, weights) + 1e-30) for key, views in tables.items()}
            values = {row: cost + gains[id(outsets[row].terrain.views)] for row, cost in costs.items()}
            row = max(values, key=lambda row: values[row].max())
            (agent, cell, terrain), peak = outsets[row], int(values[row].argmax())
            cells[row] = ground.toward(cell, peak, gains[id(terrain.views)])
            weights[ground.view(agent, peak)] *= 1 - self.briefing.detection[agent]
            del costs[row]
        return cells


class GreedyTrackers(PeakSeekers):
    """Drone after drone takes the move that adds most to the detections expected at the next step."""

    _reach = 1


class Chasers(BeliefController):
    """Each drone heads for where a target was last seen, the nearest pairs first. It uses no filter.

    A sighting is dropped after `memory` steps. A drone without one flies to random cells, one after another.
    """

    hides = (TARGETS,)

    def __init__(self, env: Any, seed: int | None = 0, memory: int = 4) -> None:
        self._memory = checked_count(memory, "memory", 10**6, least=0)
        super().__init__(env, seed)

    def begin(self, briefing: HiddenBriefing, seed: int | None = None) -> None:
        super().begin(briefing, seed)
        self._goals = briefing.starts.copy()

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        assert self.briefing.targets and group.last_cells is not None and group.last_steps is not None
        is_fresh = group.last_steps >= max(group.step - self._memory, 0)
        sightings = group.last_cells[is_fresh & (not self.briefing.targets.cumulative)]
        distances = np.array([ground.distances(each.cell) for each in outsets])
        costs, chased = distances[:, sightings].astype(float), {}
        while costs.size and costs.min() < len(ground.flags):
            row, target = divmod(int(costs.argmin()), len(sightings))
            chased[row] = goal = sightings[target]
            costs[row] = costs[:, target] = np.inf
            costs[:, np.isin(sightings, ground.view(outsets[row].agent, goal))] = np.inf
        cells = []
        for row, (agent, cell, terrain) in enumerate(outsets):
            in_time = np.maximum(distances[row], 1) <= terrain.latest
            if self._goals[agent] == cell or not in_time[self._goals[agent]]:
                self._goals[agent] = self._rngs[agent].choice(np.flatnonzero(in_time))
            cells.append(ground.toward(cell, chased.get(row, self._goals[agent]), terrain.noise))
        return cells


class Wanderers(BeliefController):
    """Every agent takes a random one of the moves that it believes open."""

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        return [self._rngs[agent].choice(np.unique(ground.moves[cell])) for agent, cell, _ in outsets]
