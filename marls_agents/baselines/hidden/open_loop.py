"""Walks that ignore what is sensed, and what a controller does while it senses nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_agents.control.hidden.controller import BeliefController, Outset
from marls_agents.planners.gpo import gpo
from marls_agents.planners.hidden.ground import Ground
from marls_agents.planners.hidden.known_models import on_the_prior
from marls_agents.planners.hidden.search import TargetSearch
from marls_agents.search.clock import Clock
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.model.hidden.briefing import TARGETS, HiddenBriefing
from marls_envs.model.hidden.problem import HiddenProblem


class PriorGPO(BeliefController):
    """GPO on the forecast from the prior, planned once. If targets pay once, it is a search's first walks."""

    hides, given = (TARGETS,), "model"

    def __init__(self, env: Any, seed: int | None = 0) -> None:
        self._problem = problem = env if isinstance(env, HiddenProblem) else getattr(env, "mdp", env)
        super().__init__(env, seed)
        if problem.targets and problem.targets.cumulative:
            self._planned = TargetSearch(problem, Clock(None), seed or 0).finish()[0].cells
        else:
            self._planned = gpo(on_the_prior(problem), seed=seed).policy.compact()

    def begin(self, briefing: HiddenBriefing, seed: int | None = None) -> None:
        if briefing is not self._problem.briefing:
            raise ValueError("GPO on the prior plans for one problem: make another for each instance")
        super().begin(briefing, seed)

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        planned, step, states = self._planned, group.step, self._problem.state_of
        if planned.ndim == 2:
            return [ground.toward(cell, planned[step + 1, agent], own.noise) for agent, cell, own in outsets]
        return [ground.moves[cell, planned[agent, step, states[cell]]] for agent, cell, _ in outsets]


def walks_unanswered(problem: HiddenProblem, controller: BeliefController) -> np.ndarray:
    """(H, K): where a controller for targets that pay once goes as long as it finds none, without slips."""
    briefing, targets, agents = problem.briefing, problem.targets, np.arange(problem.n_agents)
    assert targets is not None
    controller.begin(briefing, 0)
    ground, cells, never = Ground(briefing), [problem.starts], np.full(targets.count, -1)
    states, masks = targets.first_states(), np.ones((problem.n_agents, problem.n_actions), bool)
    for step in range(problem.horizon - 1):
        for agent in np.flatnonzero(step <= briefing.last_steps).tolist():
            view = ground.view(agent, cells[-1][agent])
            states.reshape(targets.n_layers, -1)[:, view] *= 1 - problem.detection[agent]
        chances = np.zeros((targets.count, targets.n_layers, *briefing.map.shape), np.float32)
        chances[0].flat = states  # the rules read only their sum
        group = GroupSituation(step, agents, cells[-1], masks, briefing.map, chances, never, never)
        cells.append(ground.moves[cells[-1], controller.decide([group])].astype(np.int64))
        states = targets.forward @ states
    return np.array(cells)
