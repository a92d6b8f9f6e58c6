"""The base of the controllers that act on a belief."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from marls_agents.constraints.believed import BelievedRules
from marls_agents.planners.hidden.beam import Surroundings
from marls_agents.planners.hidden.ground import Ground
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.model.hidden.briefing import HIDDEN, HiddenBriefing

_HURRY = 4


class Outset(NamedTuple):
    """An agent that may still move, the cell that it is in, and where it can go from there."""

    agent: int
    cell: int
    terrain: Surroundings


class BeliefController(ABC):
    """Chooses for each group of agents from the briefing and that group's situation, and nothing else.

    It heeds the masks, so it gets home in time. Under a separation, agents that are in contact give way.
    A subclass says where they would like to go, in `_next_cells`.
    """

    given = "belief"
    learns = False
    episodes = 0
    hides: tuple[str, ...] = HIDDEN
    """What may be hidden in the problems that it plays."""

    def __init__(self, env: Any, seed: int | None = 0) -> None:
        briefing = getattr(env, "briefing", None)
        if not isinstance(briefing, HiddenBriefing):
            raise ValueError(
                f"{type(self).__name__} needs the env of a task with a hidden state, not {env!r}"
            )
        self._env, self._seeds = env, np.random.default_rng(seed)
        self.begin(briefing)

    def begin(self, briefing: HiddenBriefing, seed: int | None = None) -> None:
        """Forget the last episode. Nothing is changed in place, so a shallow copy may begin its own."""
        if briefing.hides not in self.hides:
            raise ValueError(f"{type(self).__name__} is for hidden {self.hides[0]}, not {briefing.hides}")
        self.briefing, self._rules = briefing, BelievedRules(briefing)
        root = np.random.default_rng(self._seeds.integers(2**63) if seed is None else seed)
        self._rngs = root.spawn(briefing.sizes.n_agents)  # one stream would be a channel between the groups
        self._noise = [rng.random(briefing.map.size) for rng in self._rngs]
        self._grounds: dict[int, Ground] = {}
        self._ranks, self._recalled = root.random(briefing.sizes.n_agents), False

    def recall(self) -> None:
        """End the mission: from now on the agents go home, if they have to, and wait."""
        self._recalled = True

    def decide(self, groups: Sequence[GroupSituation]) -> np.ndarray:
        """The actions (K,) for a team's `env.situations()`. The steps come in order, from 0."""
        actions = np.zeros(self.briefing.sizes.n_agents, np.int64)
        for group in groups:
            actions[group.agents] = self._actions(group)
        return actions

    def predict(self, observations: Any = None) -> dict[str, int]:
        """The actions for `env.step`, from the present situations of the env that it was made with."""
        groups = self._env.situations()
        if groups[0].step == 0:
            self.begin(self._env.briefing)
        return dict(zip(self._env.possible_agents, self.decide(groups).tolist(), strict=True))

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        return self

    @abstractmethod
    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        """For each of `outsets`, its own cell or a neighbour."""

    def _actions(self, group: GroupSituation) -> np.ndarray:
        first, rules = group.agents.item(0), self._rules
        ground = self._grounds[first] = self._grounds.get(first) or Ground(self.briefing)
        ground.update(group.map)
        options, outsets, spare = ground.moves[group.cells], [], []
        liking = self._rngs[first].random(options.shape) / 2
        for row, (agent, cell) in enumerate(zip(group.agents.tolist(), group.cells.tolist(), strict=True)):
            latest = rules.latest(agent, group.step, ground.flags, ground.moves, ground.distances)
            spare.append(latest[cell])
            if self._recalled:
                latest -= latest.max()
            liking[row] += 2 * np.minimum(latest[options[row]] - 1, 0)  # when it is late, the way home
            if latest[options[row]].max() > 0:
                outsets.append(Outset(agent, cell, ground.terrain(agent, latest, self._noise[agent])))
            else:
                liking[row, 0] += 1
        rows = np.searchsorted(group.agents, [each.agent for each in outsets])
        if outsets:
            liking[rows] += options[rows] == np.array(self._next_cells(group, ground, outsets))[:, None]
        liking[~group.masks] = -np.inf
        wanted = liking.argmax(axis=1)
        if not rules.keeps_apart:
            return wanted
        # Those with no time to spare choose first. One that is held up draws a new rank, which ends a jam.
        order = np.lexsort((self._ranks[group.agents], np.minimum(spare, _HURRY)))
        actions = rules.give_way(group, options, liking, order)
        held_up = group.agents[(actions == 0) & (wanted > 0)]
        self._ranks[held_up] = self._rngs[first].random(len(held_up))
        return actions
