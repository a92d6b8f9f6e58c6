"""The simulator of drones that track targets."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from marls_envs.api.hidden.draws import DETECTIONS, TARGETS, uniform_draws
from marls_envs.api.hidden.simulator import HiddenSimulator
from marls_envs.api.sightings import Sensed
from marls_envs.beliefs.tracking import TargetFilter
from marls_envs.common.kernels import kernel
from marls_envs.model.hidden.briefing import Targets
from marls_envs.model.hidden.motion import next_target_states
from marls_envs.model.hidden.sensors import cast_rays


class TrackingSimulator(HiddenSimulator):
    """target_states: (N, T), the truth. detected: bool (N, T), now or, where targets pay once, ever."""

    @property
    def target_cells(self) -> np.ndarray:
        return self.target_states % self.flags.shape[1]

    def weights(self, teams: int | slice = slice(None)) -> np.ndarray:
        return self.filter.density[teams]

    def true_weights(self, teams: int | slice = slice(None)) -> np.ndarray:
        counts, cells = np.zeros_like(self.flags[teams], np.float32), self.target_cells[teams]
        unpaid = np.nonzero(~(self.detected[teams] & self._targets.cumulative))
        np.add.at(counts, (*unpaid[:-1], cells[unpaid]), 1)
        return counts

    def sensed(self, actions: np.ndarray) -> Sensed:
        hits = self._looks(self._counts())[1]
        targets = np.where(hits >= 0, np.arange(self._targets.count), -1)
        return Sensed.surely(targets, 1 / self.briefing.scale, self._targets.cumulative)

    @cached_property
    def _targets(self) -> Targets:
        assert self.briefing.targets is not None
        return self.briefing.targets

    def _belief_bytes(self) -> float:
        return super()._belief_bytes() + TargetFilter.bytes_for_each(self.briefing)

    def _allocate(self) -> None:
        self.maps = self.maps.copy()
        self.target_states = np.zeros((len(self.steps), self._targets.count), np.int64)
        self.detected = np.zeros(self.target_states.shape, bool)
        self.filter = TargetFilter(self.briefing, len(self.steps))

    def _reset(self, teams: np.ndarray) -> None:
        targets, n_cells = self._targets, self.flags.shape[1]
        priors = self._field("priors", teams, targets.priors.size).reshape(-1, *targets.priors.shape)
        draws = uniform_draws(self.keys[teams], self.steps[teams], TARGETS, 2 * targets.count)
        totals = priors.cumsum(axis=2)
        cells = np.count_nonzero(totals <= draws[:, ::2, None] * totals[..., -1:], axis=2)
        layers = (draws[:, 1::2] * targets.n_layers).astype(np.int64)
        self.target_states[teams], self.detected[teams] = layers * n_cells + cells, False
        self.filter.restart(teams, priors)

    def _sense(self, teams: np.ndarray, counts: np.ndarray) -> np.ndarray:
        worlds, slots = self._worlds.buffer.fields, self._worlds.slots
        draws = uniform_draws(self.keys, self.steps, TARGETS, self._targets.count)
        chains = worlds.chain_first, worlds.chain_ends, worlds.chain_chances
        moved = next_target_states(chains, slots, self.target_states, draws)
        np.copyto(self.target_states, moved, where=(teams & (self.steps > 0))[:, None])

        visible, hits, now = self._looks(counts)
        bands = slots, worlds.n_bands, worlds.band_ends, worlds.band_chances
        self.filter.update(np.where(teams, self.steps, -1), self.groups, visible, hits, bands)

        paid = self.detected & self._targets.cumulative
        np.copyto(self.detected, now | paid, where=teams[:, None])
        return np.count_nonzero(now & ~paid, axis=1)

    def _looks(self, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cells (N, K, V) that are in sight, and what `_detect` finds there."""
        briefing, nobody = self.briefing, np.zeros((len(counts), 0, 0), np.uint8)
        visible = cast_rays(briefing.stencil, self.flags, self._columns, self.states, counts, nobody)
        draws = uniform_draws(self.keys, self.steps, DETECTIONS, counts.shape[1] * self._targets.count)
        return visible, *_detect(visible, self.target_cells, briefing.detection, draws)

    def _target_beliefs(self, team: int, agent: int) -> tuple[np.ndarray, ...]:
        chances = self.filter.chances[team, agent]
        own = self.filter.last_cells[team, agent].copy(), self.filter.last_steps[team, agent].copy()
        return chances.reshape(*chances.shape[:2], *self.briefing.map.shape).copy(), *own


@kernel
def _detect(
    visible: np.ndarray, cells: np.ndarray, detection: np.ndarray, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cell (N, K, T) in which each agent detects each target, or -1; and (N, T) whether anyone does."""
    (n_teams, n_targets), n_agents = cells.shape, len(detection)
    hits, detected = np.full((n_teams, n_agents, n_targets), -1, np.int32), np.zeros(cells.shape, np.bool_)
    for team in range(n_teams):
        for agent in range(n_agents):
            for target in range(n_targets):
                cell, in_sight = np.int32(cells[team, target]), False
                for index in range(visible.shape[2]):
                    in_sight |= visible[team, agent, index] == cell
                if in_sight and draws[team, agent * n_targets + target] < detection[agent]:
                    hits[team, agent, target], detected[team, target] = cell, True
    return hits, detected
