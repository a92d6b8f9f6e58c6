"""The simulator of robots that map an unknown place."""

from __future__ import annotations

import numpy as np

from marls_envs.api.hidden.draws import DETECTIONS, uniform_draws
from marls_envs.api.hidden.simulator import HiddenSimulator
from marls_envs.api.sightings import Sensed
from marls_envs.beliefs.mapping import mark_seen, merge_maps
from marls_envs.model.hidden.maps import KNOWN, SEEN, WALL, move_table
from marls_envs.model.hidden.sensors import cast_rays


class MappingSimulator(HiddenSimulator):
    """seen: bool (N, R*C), the floor that anyone in each team has seen."""

    def weights(self, teams: int | slice = slice(None)) -> np.ndarray:
        return (self.maps[teams] & (WALL | SEEN) == 0).astype(np.float32)

    def true_weights(self, teams: int | slice = slice(None)) -> np.ndarray:
        return ((self.flags[teams] & WALL == 0) & ~self.seen[teams]).astype(np.float32)

    def sensed(self, actions: np.ndarray) -> Sensed:
        noticed = self._noticed(self._counts(), np.zeros((len(actions), 0, 0), np.uint8))
        known = self._worlds.buffer.fields.known[self._worlds.slots[:, None, None], noticed]
        return Sensed.surely(np.where(known & SEEN, -1, noticed), 1 / self.briefing.scale, cumulative=True)

    def _allocate(self) -> None:
        self.maps = np.repeat(self.maps, self.briefing.n_beliefs, axis=1)
        self.seen = np.zeros(self.flags.shape, bool)
        self._neighbours = move_table(np.zeros_like(self.briefing.map))

    def _reset(self, teams: np.ndarray) -> None:
        self.seen[teams] = self.maps[teams, 0] & SEEN > 0

    def _move(self, actions: np.ndarray) -> np.ndarray:
        """A robot learns of the cell that it makes for, whether it gets there or bumps."""
        teams, agents = np.arange(len(actions))[:, None], np.arange(actions.shape[1])
        tried = self._neighbours[self.states, actions]
        self.maps[teams, agents % self.maps.shape[1], tried] |= self.flags[teams, tried] | KNOWN
        return super()._move(actions)

    def _sense(self, teams: np.ndarray, counts: np.ndarray) -> np.ndarray:
        new = mark_seen(self.maps, self._noticed(counts, self.maps), self.seen)
        merge_maps(self.maps, self.groups)
        return new

    def _noticed(self, counts: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        """(N, K, V): the floor that each agent sees, or -1. The `beliefs` learn of the walls."""
        briefing = self.briefing
        noticed = cast_rays(briefing.stencil, self.flags, self._columns, self.states, counts, beliefs)
        if (briefing.detection < 1).any():
            draws = uniform_draws(self.keys, self.steps, DETECTIONS, noticed[0].size).reshape(noticed.shape)
            noticed[draws >= briefing.detection[:, None]] = -1
        return noticed
