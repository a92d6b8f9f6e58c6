"""What agents and controllers observe, and the spaces that hold it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import ENCODINGS, Encoding
from marls_envs.api.instance_cache import Holding, InstanceCache
from marls_envs.api.local_views import LOCAL, Layout, LocalView
from marls_envs.api.masks import ActionMasks
from marls_envs.api.own_views import EncodedView, IndexView, PlaceView, View
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances

OBSERVATIONS = "index", *ENCODINGS, *LOCAL

Problem = TeamMDP | Instances
Masks = Callable[[np.ndarray, Any], np.ndarray]


def first_model(problem: Problem) -> TeamMDP:
    return problem if isinstance(problem, TeamMDP) else problem[problem.numbers[0]]


class Observer:
    """Builds fresh observations for N teams, of one of the `OBSERVATIONS`, and with masks if asked.

    masks: int8 (N, K, A), for `states` (N, K) at `steps`, which is (N,) or one step for all.
    """

    view: View
    masks: Masks

    def __init__(
        self, problem: Problem, observations: str, masks: bool, window: int | None, n_teams: int = 1
    ) -> None:
        if observations not in OBSERVATIONS:
            raise ValueError(f"observations must be one of {', '.join(OBSERVATIONS)}; not {observations!r}")
        if window is not None and observations not in LOCAL:
            raise ValueError(f"window has no effect unless observations is {' or '.join(LOCAL)}")
        like = first_model(problem)
        self._kind, self._masked, self._n_teams = observations, bool(masks), n_teams
        self._n_agents, self._horizon, _, self._n_actions = like.sizes
        self._n_places = problem.n_places if isinstance(problem, Instances) else None
        self._layout = Layout(like, window) if observations in LOCAL else None
        self._encoding = Encoding.of(like, observations) if observations in ENCODINGS else None
        self.watch(like)

    def watch(self, mdp: TeamMDP) -> None:
        """From now on, all the teams play `mdp`."""
        needs_packing = self._layout or (self._encoding and self._n_places)
        self.view = self._view(Holding(mdp, self._n_teams) if needs_packing else None, mdp.n_states)
        self.masks = ActionMasks(mdp)

    def watch_bank(self, bank: InstanceCache, masks: Masks) -> None:
        """From now on, each team plays what `bank` holds for it."""
        self.view, self.masks = self._view(bank, 0), masks

    def space(self, n_agents: int) -> spaces.Space:
        """The space of one who sees, and acts for, `n_agents` agents."""
        seen = self.view.space(n_agents)
        if not self._masked:
            return seen
        masks = spaces.Box(0, 1, (n_agents * self._n_actions,), np.int8)
        return spaces.Dict(observation=seen, action_mask=masks)

    def each(self, states: np.ndarray, step: int) -> list[Any]:
        """Every agent's own observation, for one team."""
        seen = self.view.each(states, step)
        if not self._masked:
            return seen
        masks = self.masks(states, step)[0]
        return [{"action_mask": mask, "observation": own} for mask, own in zip(masks, seen, strict=True)]

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> Any:
        """(N, ...): the controllers' observations."""
        seen = self.view.joint(states, steps)
        if not self._masked:
            return seen
        return {"action_mask": self.masks(states, steps).reshape(len(states), -1), "observation": seen}

    def split(self, joint: Any) -> Any:
        """(N, K, ...): the agents' own observations, out of `joint`."""
        if not isinstance(joint, Mapping):
            return self.view.split(np.asarray(joint), self._n_agents)
        masks = joint["action_mask"].reshape(-1, self._n_agents, self._n_actions)
        return {"action_mask": masks, "observation": self.split(joint["observation"])}

    def _view(self, packed: InstanceCache | Holding | None, n_states: int) -> View:
        if packed and self._layout:
            return LocalView(packed, self._layout, channels=self._kind == "local_channels")
        if packed and self._encoding and self._n_places:
            return PlaceView(packed, self._n_places, self._encoding)
        if self._encoding:
            return EncodedView(self._encoding)
        return IndexView(self._n_places or n_states, self._horizon)


def of_first(seen: Any) -> Any:
    """The first team's part of observations (N, ...), with masks or without."""
    return {key: part[0] for key, part in seen.items()} if isinstance(seen, dict) else seen[0]
