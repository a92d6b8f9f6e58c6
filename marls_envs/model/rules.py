"""What a plan must keep to, whatever it earns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from marls_envs.common.limits import MAX_HORIZON, USUAL_RISK
from marls_envs.common.validation import as_indices, checked_number
from marls_envs.model.reward import Sizes

_BY_AGENT = "ends", "deadlines", "depots"


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules of a mission. None is no rule, and the arrays are (K,).

    ends: the state in which each agent must be at its last step.
    deadlines: each agent's last step, where the horizon does not come first. After it the agent earns
        nothing, and rests at its end or where it is.
    risk: the greatest chance that an agent may miss its end, where its moves can slip.
    separation: agents stay this far apart on the scene's plane, never share a state and never swap states.
    depots: two agents with the same depot have no conflict while either is on it. By default, the starts.
    """

    ends: np.ndarray | None = None
    deadlines: np.ndarray | None = None
    risk: float = USUAL_RISK
    separation: float | None = None
    depots: np.ndarray | None = None

    def __bool__(self) -> bool:
        return self.can_be_broken or self.deadlines is not None

    @property
    def can_be_broken(self) -> bool:
        """Whether there are ends or a separation. Deadlines are enforced, so no policy breaks them."""
        return self.ends is not None or self.separation is not None

    def last_steps(self, sizes: Sizes) -> np.ndarray:
        """(K,): the last step at which each agent earns."""
        last = np.full(sizes.n_agents, sizes.horizon - 1)
        return last if self.deadlines is None else np.minimum(last, self.deadlines)

    def homes(self, depots: np.ndarray) -> np.ndarray:
        """(K,): the ends, or without them the problem's `depots`."""
        return depots if self.ends is None else self.ends

    def fitted(self, sizes: Sizes) -> Rules:
        """These rules, checked against a problem."""
        if not 0 <= checked_number(self.risk, "risk") < 1:
            raise ValueError(f"risk must be a chance of 0 or more and below 1, not {self.risk}")
        if self.separation is not None:
            checked_number(self.separation, "separation", low=0)
        checked: dict[str, Any] = {}
        for name, values in self._arrays().items():
            if np.shape(values) != (sizes.n_agents,):
                raise ValueError(
                    f"{name} has shape {np.shape(values)}, but there are {sizes.n_agents} agents"
                )
            count = MAX_HORIZON if name == "deadlines" else sizes.n_states
            checked[name] = as_indices(values, name, count).astype(np.int64)
        return replace(self, **checked)

    def kind(self, agent: int) -> Hashable:
        """Agents of one kind are under the same rules, as far as each can keep them alone."""
        return tuple(None if each is None else int(each[agent]) for each in (self.ends, self.deadlines))

    def subteam(self, agents: np.ndarray) -> Rules:
        chosen: dict[str, Any] = {name: values[agents] for name, values in self._arrays().items()}
        return replace(self, **chosen)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: values for name in _BY_AGENT if (values := getattr(self, name)) is not None}
