"""Playing a `BeliefController` against the hidden truth. One seed gives every controller the same luck."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from marls_agents.control.hidden.controller import BeliefController
from marls_agents.control.observing import Played
from marls_envs import Instances
from marls_envs.api.hidden.mapping import MappingSimulator
from marls_envs.api.hidden.tracking import TrackingSimulator
from marls_envs.api.simulator import THE_TEAM
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.model.hidden.problem import HiddenProblem


class Player:
    """Plays numbered episodes of one problem, with a copy of the controller.

    goal: a return at which the agents are recalled. The episode ends when they are back.
    revealing: the controller is told the targets' states, to show what hiding them costs.
    """

    def __init__(
        self,
        problem: HiddenProblem,
        controller: BeliefController,
        seed: int,
        goal: float = np.inf,
        revealing: bool = False,
    ) -> None:
        self.simulator: Any = (MappingSimulator if problem.targets is None else TrackingSimulator)(problem)
        self._problem, self._controller, self._seed = problem, copy.copy(controller), seed
        self._goal, self._revealing = goal, revealing

    def steps(self, episode: int) -> Iterator[float]:
        """The return so far at each step, while `simulator` is at that step."""
        simulator, controller, problem = self.simulator, self._controller, self._problem
        simulator.keys[0], own = np.random.default_rng([self._seed, episode]).integers(2**63, size=2)
        simulator.restart(THE_TEAM)
        controller.begin(problem.briefing, int(own))
        for step in range(problem.horizon):
            yield (earned := simulator.earned.item())
            if earned >= self._goal:
                controller.recall()
            if step == problem.horizon - 1 or (earned >= self._goal and self.conduct()[1].all()):
                return
            groups = simulator.situations()[0]
            actions = controller.decide([*map(self._revealed, groups)] if self._revealing else groups)
            simulator.advance(THE_TEAM, actions[None])

    def conduct(self) -> tuple[int, np.ndarray]:
        """The conflicts so far, if there are rules; and (K,) whether each agent is where it may end."""
        infos, n_agents = self.simulator.infos(), self._problem.n_agents
        return infos.get("meetings", [0])[0], infos.get("at_home", np.ones((1, n_agents)))[0] > 0

    def _revealed(self, group: GroupSituation) -> GroupSituation:
        assert group.chances is not None and self._problem.targets is not None
        chances = np.zeros_like(group.chances).reshape(len(group.chances), -1)
        is_paid = self.simulator.detected[0] & self._problem.targets.cumulative
        chances[np.arange(len(chances)), self.simulator.target_states[0]] = ~is_paid
        return group._replace(chances=chances.reshape(group.chances.shape))


def play_beliefs(problem: Any, controller: BeliefController, episodes: int, seed: int) -> Played:
    """As `play_policy`. It is told each instance's briefing, and shown no observations."""
    parts = []
    problems: Any = problem if isinstance(problem, Instances) else [problem]
    for offset, each in enumerate(problems):
        player, played = Player(each, controller, seed + offset), Played.blank(episodes, each.n_agents)
        for episode in range(episodes):
            *_, played.returns[episode] = player.steps(episode)
            played.conflicts[episode], played.at_home[episode] = player.conduct()
        parts.append(played)
    return Played(*map(np.array, zip(*parts, strict=True)))
