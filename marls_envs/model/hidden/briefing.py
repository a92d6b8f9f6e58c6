"""What a team is told of a problem with a hidden state, before an episode."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import sparse

from marls_envs.model.hidden.sensors import Stencil
from marls_envs.model.reward import Sizes
from marls_envs.model.rules import Rules


@dataclass(frozen=True, eq=False)
class Targets:
    """The law of T independent targets.

    chain: (L*R*C, L*R*C), from the row's state to the column's. `motion` describes the states.
    priors: (1 or T, R*C), where each target is at step 0. Its layers are equally likely.
    cumulative: a target pays once, and not at every step at which it is detected.
    """

    count: int
    chain: sparse.csr_array
    priors: np.ndarray
    cumulative: bool

    @property
    def n_layers(self) -> int:
        return self.chain.shape[0] // self.priors.shape[1]


@dataclass(frozen=True, eq=False)
class HiddenBriefing:
    """All that a learner or a controller may know in advance. Its states are the map's R*C cells.

    map: uint8 (R, C), the flags that are known at the start. place_xy: (R*C, 2), the cells' centres.
    starts: (K,). rules: with cells for states.
    stencil, detection: what each agent may see, and (K,) its chance to notice each thing there.
    slip, slip_actions: (K,), the chance that an action is replaced, and (A,) the chances of its replacement.
    communication: its range in cells; infinite if the team shares everything, and None if nobody does.
    scale: the cells or the targets that a reward of 1 stands for.
    targets: None in mapping.
    """

    sizes: Sizes
    map: np.ndarray
    place_xy: np.ndarray
    starts: np.ndarray
    rules: Rules
    stencil: Stencil
    detection: np.ndarray
    slip: np.ndarray
    slip_actions: np.ndarray
    communication: float | None
    scale: int
    targets: Targets | None

    @property
    def last_steps(self) -> np.ndarray:
        """(K,): the last step at which each agent senses."""
        return self.rules.last_steps(self.sizes)

    @property
    def n_beliefs(self) -> int:
        """One for the team, or else one for each agent."""
        return 1 if self.communication == np.inf else self.sizes.n_agents

    @property
    def reward(self) -> NoReturn:
        raise ValueError("this method needs the reward function, which here depends on a hidden state")
