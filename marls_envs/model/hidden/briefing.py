"""What a team is told of a problem with a hidden state, before an episode."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse

from marls_envs.model.hidden.sensors import Stencil
from marls_envs.model.reward import Sizes
from marls_envs.model.rules import Rules

WALLS, TARGETS = HIDDEN = "walls", "targets"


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

    @property
    def stand_still(self) -> bool:
        return self.n_layers == 1 and self.chain.nnz == np.count_nonzero(self.chain.diagonal())

    @cached_property
    def forward(self) -> sparse.csr_array:
        """`forward @ chances` takes the chances of the states a step on."""
        return sparse.csr_array(self.chain.T)

    def first_states(self, priors: np.ndarray | None = None) -> np.ndarray:
        """(L*R*C,): the expected number of targets in each state at step 0; or a chance, for one prior."""
        cells = self.count * self.priors.mean(axis=0) if priors is None else priors
        return np.tile(cells / self.n_layers, self.n_layers)

    def by_cell(self, states: np.ndarray) -> np.ndarray:
        """(..., R*C): the sums over the layers of (..., L*R*C)."""
        return states.reshape(*states.shape[:-1], self.n_layers, -1).sum(axis=-2)

    def forecast(self, states: np.ndarray, steps: int) -> np.ndarray:
        """(steps, R*C): where the targets of `states` (L*R*C,) are after each step, if nobody looks."""
        cells = np.empty((steps, self.priors.shape[1]), states.dtype)
        for row in cells:
            row[:] = self.by_cell(states := self.forward @ states)
        return cells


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
    def hides(self) -> str:
        """One of `HIDDEN`."""
        return WALLS if self.targets is None else TARGETS

    @property
    def last_steps(self) -> np.ndarray:
        """(K,): the last step at which each agent senses."""
        return self.rules.last_steps(self.sizes)

    @property
    def n_beliefs(self) -> int:
        """One for the team, or else one for each agent."""
        return 1 if self.communication == np.inf else self.sizes.n_agents

    @property
    def belief_size(self) -> int:
        """The numbers in one team's beliefs."""
        return (
            self.n_beliefs
            * self.map.size
            * (self.targets.count * self.targets.n_layers if self.targets else 1)
        )

    @property
    def reward(self) -> NoReturn:
        raise ValueError("this method needs the reward function, which here depends on a hidden state")
