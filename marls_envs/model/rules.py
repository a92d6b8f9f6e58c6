"""What a plan must keep to, whatever it earns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from marls_envs.common.validation import as_indices
from marls_envs.model.reward import Sizes


@dataclass(frozen=True, eq=False)
class Rules:
    """ends: (K,), the state in which each agent must be at the last step; None if it may end anywhere."""

    ends: np.ndarray | None = None

    def __bool__(self) -> bool:
        return any(rule is not None for rule in vars(self).values())

    def fitted(self, sizes: Sizes) -> Rules:
        """These rules, checked against a problem."""
        if self.ends is None:
            return self
        if np.shape(self.ends) != (sizes.n_agents,):
            raise ValueError(f"ends has shape {np.shape(self.ends)}, but there are {sizes.n_agents} agents")
        return replace(self, ends=as_indices(self.ends, "ends", sizes.n_states).astype(np.int64))

    def kind(self, agent: int) -> int | None:
        """Agents of one kind are under the same rules."""
        return None if self.ends is None else int(self.ends[agent])

    def kept_at(self, states: np.ndarray) -> np.ndarray:
        """(N,): whether teams that are in `states` (N, K) at the last step have kept the rules."""
        return np.full(len(states), True) if self.ends is None else np.all(states == self.ends, axis=1)

    def subteam(self, agents: np.ndarray) -> Rules:
        return self if self.ends is None else replace(self, ends=self.ends[agents])
