"""Mapping and tracking. Each wraps a `TeamMDP` on a grid, which holds its team, rules and scene."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from marls_envs.geo.geometry import GridMap
from marls_envs.model.hidden.briefing import HiddenBriefing, Targets
from marls_envs.model.hidden.maps import KNOWN, N_ACTIONS, SEEN, WALL
from marls_envs.model.hidden.motion import bands_of
from marls_envs.model.hidden.sensors import Stencil
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.reward import Sizes
from marls_envs.model.rules import Rules
from marls_envs.model.scene import Scene


class PackedWorld(NamedTuple):
    """What differs among the instances of a set, as flat arrays. Mapping has only the first three."""

    flags: np.ndarray
    known: np.ndarray
    starts: np.ndarray
    priors: np.ndarray = np.zeros(0)
    chain_first: np.ndarray = np.zeros(0)
    chain_ends: np.ndarray = np.zeros(0)
    chain_chances: np.ndarray = np.zeros(0)
    n_bands: np.ndarray = np.zeros(0)
    band_ends: np.ndarray = np.zeros(0)
    band_chances: np.ndarray = np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False)
class HiddenProblem:
    """A problem whose team does not see all of the state. It holds the truth, and `briefing` does not.

    mdp: the same team on the true map, with every free cell as an item, row by row.
    flags: uint8 (R, C), the true map. known: bool (R, C), the cells that are known at the start.
    The other fields are as in `HiddenBriefing`. Its own states, unlike those of `mdp`, are all the R*C cells.
    """

    mdp: TeamMDP
    flags: np.ndarray
    known: np.ndarray
    stencil: Stencil
    detection: np.ndarray
    slip: np.ndarray
    slip_actions: np.ndarray
    communication: float | None
    targets: Targets | None = None

    n_actions = N_ACTIONS

    @property
    def n_agents(self) -> int:
        return self.mdp.n_agents

    @property
    def horizon(self) -> int:
        return self.mdp.horizon

    @property
    def n_states(self) -> int:
        return self.flags.size

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.n_agents, self.horizon, self.n_states, self.n_actions)

    @property
    def scene(self) -> Scene:
        assert self.mdp.scene is not None
        return self.mdp.scene

    @property
    def grid(self) -> GridMap:
        assert self.scene.grid is not None
        return self.scene.grid

    @property
    def scale(self) -> int:
        """What a reward of 1 stands for. In mapping it is all the cells, as the free ones are not known."""
        return self.n_states if self.targets is None else self.targets.count

    @cached_property
    def cell_of(self) -> np.ndarray:
        """(S,): the cell of each state of `mdp`, in rising order."""
        return np.asarray(self.scene.cells) @ [self.flags.shape[1], 1]

    @cached_property
    def state_of(self) -> np.ndarray:
        """(R*C,): the state of `mdp` in each cell, or -1."""
        states = np.full(self.n_states, -1)
        states[self.cell_of] = np.arange(len(self.cell_of))
        return states

    @property
    def starts(self) -> np.ndarray:
        return self.cell_of[self.mdp.starts]

    @cached_property
    def rules(self) -> Rules:
        rules = self.mdp.rules
        ends, depots = (None if each is None else self.cell_of[each] for each in (rules.ends, rules.depots))
        return replace(rules, ends=ends, depots=depots)

    @cached_property
    def briefing(self) -> HiddenBriefing:
        return HiddenBriefing(
            self.sizes,
            self._first_belief(),
            self.grid.centres(np.indices(self.flags.shape).reshape(2, -1).T),
            self.starts,
            self.rules,
            self.stencil,
            self.detection,
            self.slip,
            self.slip_actions,
            self.communication,
            self.scale,
            self.targets,
        )

    @property
    def reward(self) -> NoReturn:
        raise ValueError(
            f"this method needs a known model, but the task {self.scene.task} has a hidden state"
        )

    dynamics = reward

    def packed(self) -> PackedWorld:
        fields = [self.flags, self._first_belief(), self.starts]
        if self.targets is not None:
            chain, bands = self.targets.chain, bands_of(self.targets.chain)
            fields += [self.targets.priors, chain.indptr.astype(np.int64), chain.indices.astype(np.int32)]
            fields += [chain.data, np.array(len(bands.ends)), *bands]
        return PackedWorld(*map(np.ravel, fields))

    def _first_belief(self) -> np.ndarray:
        mapped = np.where(self.flags & WALL, KNOWN, KNOWN | SEEN)
        return np.where(self.known, self.flags | mapped, 0).astype(np.uint8)

    def __repr__(self) -> str:
        rows, columns = self.flags.shape
        return f"{type(self).__name__}(K={self.n_agents}, H={self.horizon}, map={columns}x{rows})"


class MappingProblem(HiddenProblem):
    """The walls are hidden, and each free cell pays when it is first seen.

    `mdp` is the problem with the map revealed. Its reward has a scale of its own.
    """


class TrackingProblem(HiddenProblem):
    """The map is known, and `targets` move on it at random. The weights of `mdp` are their prior."""
