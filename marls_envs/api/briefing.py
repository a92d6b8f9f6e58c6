"""What a learner is told before its first episode."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np

from marls_envs.model.mdp import TeamMDP
from marls_envs.model.reward import Reward, Sizes
from marls_envs.model.rules import Rules


class _Fields(NamedTuple):
    sizes: Sizes
    reward: Reward
    same_for_all_agents: bool
    same_at_all_steps: bool


class Briefing(_Fields):
    """All that a learner may know in advance: never the transitions themselves.

    It unpacks to its first four fields. The others are attributes:

    rules: what the team must keep to.
    place_xy: (S, 2), where the states are, if the rules have a distance to keep.
    """

    rules: Rules = Rules()
    place_xy: np.ndarray | None = None

    def __new__(
        cls,
        sizes: Sizes,
        reward: Reward,
        same_for_all_agents: bool,
        same_at_all_steps: bool,
        rules: Rules | None = None,
        place_xy: np.ndarray | None = None,
    ) -> Self:
        briefing = super().__new__(cls, sizes, reward, same_for_all_agents, same_at_all_steps)
        if rules is not None:
            briefing.rules = rules.fitted(sizes)
        if briefing.rules.separation:
            briefing.place_xy = np.asarray(place_xy, float)
            if briefing.place_xy.shape != (sizes.n_states, 2) or not np.isfinite(briefing.place_xy).all():
                raise ValueError(
                    f"a separation needs place_xy: finite numbers of shape ({sizes.n_states}, 2)"
                )
        return briefing

    @classmethod
    def of(cls, mdp: TeamMDP, declare_shared: bool = True) -> Self:
        """Unless `declare_shared`, it does not say that agents or steps share their dynamics."""
        by_agents = declare_shared and mdp.dynamics.same_for_all_agents
        by_steps = declare_shared and mdp.dynamics.same_at_all_steps
        places = mdp.scene.place_xy if mdp.scene else None
        return cls(mdp.sizes, mdp.reward, by_agents, by_steps, mdp.rules, places)

    @property
    def last_steps(self) -> np.ndarray | None:
        """(K,): the step from which each agent rests. None without rules, where nobody does."""
        return self.rules.last_steps(self.sizes) if self.rules else None

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)

    __replace__ = _replace
