"""An exact Bayes filter for each target: the forward algorithm of a hidden Markov model.

A step predicts by the chain. Then a miss multiplies the cells in the agent's sight by its chance to miss, and
a detection keeps only the target's cell.

Agents that were out of contact exchange their readings, and never their beliefs, so that nothing counts
twice. A vector clock says up to which step each belief has each agent's readings. When older ones arrive, the
filter runs again from a checkpoint, which is the last step for which it had everyone's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.hidden.motion import BAND_DIAGONALS, BAND_LENGTH

_TINY = np.float32(1e-30)
"""Smaller chances are dropped, as arithmetic on subnormal numbers is very slow."""


class _Posteriors(NamedTuple):
    """Each array is (N, B, ...). A row of `chances` has a margin of one band on each side."""

    chances: np.ndarray
    density: np.ndarray
    last_cells: np.ndarray
    last_steps: np.ndarray
    clocks: np.ndarray
    checkpoints: np.ndarray


class _Readings(NamedTuple):
    """visible (N, D, K, V) and hits (N, D, K, T) of the last D steps, and the sensors' `misses` (K,)."""

    visible: np.ndarray
    hits: np.ndarray
    misses: np.ndarray
    n_layers: int
    cumulative: bool
    share_prior: bool


class TargetFilter:
    """The beliefs of N teams, which each have B = 1 or K, about T targets.

    density: float32 (N, B, R*C), the expected number of targets in each cell.
    last_cells, last_steps: (N, B, T), the latest detection that is known of each target, or -1.
    Where targets pay once, one that is known to have been found has no chance anywhere.
    """

    def __init__(self, briefing: HiddenBriefing, n_teams: int) -> None:
        targets, (n_agents, _, n_cells, _) = briefing.targets, briefing.sizes
        assert targets is not None
        width, depth = _width_and_depth(briefing)
        each, by_target = (n_teams, briefing.n_beliefs), (n_teams, briefing.n_beliefs, targets.count)
        self._shape = targets.n_layers, n_cells
        self._posteriors = _Posteriors(
            np.zeros((*by_target, width), np.float32),
            np.zeros((*each, n_cells), np.float32),
            np.full(by_target, -1),
            np.full(by_target, -1),
            np.full((*each, n_agents), -1),
            np.zeros((*by_target, width if depth > 1 else 0), np.float32),
        )
        _, self.density, self.last_cells, self.last_steps, _, _ = self._posteriors
        self._readings = _Readings(
            np.zeros((n_teams, depth, n_agents, len(briefing.stencil.offsets)), np.int32),
            np.zeros((n_teams, depth, n_agents, targets.count), np.int32),
            (1 - briefing.detection).astype(np.float32),
            targets.n_layers,
            targets.cumulative,
            len(targets.priors) == 1,
        )

    @staticmethod
    def bytes_for_each(briefing: HiddenBriefing) -> float:
        """The memory that one team takes."""
        assert briefing.targets is not None
        (width, depth), count = _width_and_depth(briefing), briefing.targets.count
        readings = depth * briefing.sizes.n_agents * (len(briefing.stencil.offsets) + count)
        return 4.0 * (min(depth, 2) * briefing.n_beliefs * count * width + readings)

    @property
    def chances(self) -> np.ndarray:
        """float32 (N, B, T, L, R*C), a view: the chance of each state, given the readings so far."""
        padded = self._posteriors.chances
        inner = padded[..., BAND_LENGTH : BAND_LENGTH + self._shape[0] * self._shape[1]]
        return inner.reshape(*padded.shape[:-1], *self._shape)

    def restart(self, teams: np.ndarray, priors: np.ndarray) -> None:
        """The `teams` (N,) that are marked go back to their `priors` (n, 1 or T, R*C)."""
        self.chances[teams] = (priors / self._shape[0]).astype(np.float32)[:, None, :, None]
        posteriors = self._posteriors
        self.last_cells[teams] = self.last_steps[teams] = posteriors.clocks[teams] = -1
        if posteriors.checkpoints.size:
            posteriors.checkpoints[teams] = posteriors.chances[teams]

    def update(
        self, steps: np.ndarray, groups: np.ndarray, visible: np.ndarray, hits: np.ndarray, bands: tuple
    ) -> None:
        """Take in the readings of `steps` (N,), which is -1 for a team that is to be left as it is.

        groups: (N, K), as `groups_of` gives them. visible: (N, K, V), the cells in each agent's sight, or -1.
        hits: (N, K, T), the cell in which each agent detected each target, or -1.
        bands: each team's slot (N,), and by slot the count, the ends and the chances of its `Bands`, flat.
        """
        teams, readings = np.flatnonzero(steps >= 0), self._readings
        at = teams, steps[teams] % readings.hits.shape[1]
        readings.visible[at], readings.hits[at] = visible[teams], hits[teams]
        _update(self._posteriors, readings, bands, steps, groups)


def _width_and_depth(briefing: HiddenBriefing) -> tuple[int, int]:
    """The length of a target's row of chances, and the steps whose readings may still be asked for."""
    assert briefing.targets is not None
    width = (-(-briefing.targets.chain.shape[0] // BAND_LENGTH) + 2) * BAND_LENGTH
    return width, 1 if briefing.communication in (None, np.inf) else briefing.sizes.horizon + 1


@subkernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@subkernel
def _predict(count: int, ends: np.ndarray, chances: np.ndarray, padded: np.ndarray, out: np.ndarray) -> None:
    for state in range(len(out)):
        out[state] = 0.0
    for band in range(count):
        at, chance = ends[band * (1 + BAND_DIAGONALS) :], chances[band * BAND_DIAGONALS * BAND_LENGTH :]
        sums = out[at[0] :]
        a, b, c = padded[BAND_LENGTH + at[1] :], padded[BAND_LENGTH + at[2] :], padded[BAND_LENGTH + at[3] :]
        d, e = padded[BAND_LENGTH + at[4] :], padded[BAND_LENGTH + at[5] :]
        for index in range(BAND_LENGTH):
            sums[index] += (
                chance[index] * a[index]
                + chance[index + BAND_LENGTH] * b[index]
                + chance[index + 2 * BAND_LENGTH] * c[index]
                + chance[index + 3 * BAND_LENGTH] * d[index]
                + chance[index + 4 * BAND_LENGTH] * e[index]
            )


@subkernel
def _keep_cell(chances: np.ndarray, cell: int, n_cells: int, n_layers: int, found: bool) -> None:
    for layer in range(n_layers):
        own = chances[layer * n_cells :]
        kept = max(own[cell], _TINY)  # the cell may have been dropped as too unlikely
        for other in range(n_cells):
            own[other] = 0.0
        own[cell] = 0.0 if found else kept


@subkernel
def _store(
    weights: np.ndarray, scale: np.float32, n_layers: int, chances: np.ndarray, density: np.ndarray
) -> None:
    for layer in range(n_layers):
        given, own = weights[layer * len(density) :], chances[layer * len(density) :]
        for cell in range(len(density)):
            chance = given[cell] * scale
            own[cell] = chance if chance > _TINY else np.float32(0.0)
            density[cell] += chance


@subkernel
def _filter_step(
    posteriors: _Posteriors,
    readings: _Readings,
    bands: tuple,
    team: int,
    own: int,
    step: int,
    new: np.ndarray,
) -> None:
    """Bring one belief to `step`, with the readings of that step that its clock says it has."""
    (slots, counts, ends, chances), n_layers = bands, readings.n_layers
    slot, row, clock = slots[team], step % readings.hits.shape[1], posteriors.clocks[team, own]
    density, visible, hits = (
        posteriors.density[team, own],
        readings.visible[team, row],
        readings.hits[team, row],
    )
    for cell in range(len(density)):
        density[cell] = 0.0
    beliefs, last_steps, undetected = posteriors.chances[team, own], posteriors.last_steps[team, own], -1
    for target in range(hits.shape[1]):
        hit = -1
        for agent in range(len(clock)):
            if clock[agent] >= step:
                hit = max(hit, hits[agent, target])
        if hit >= 0 and step > last_steps[target]:
            last_steps[target], posteriors.last_cells[team, own, target] = step, hit
        chances_now = beliefs[target, BAND_LENGTH:]
        if readings.share_prior and last_steps[target] < 0:
            if undetected >= 0:  # targets that have never been detected have the same belief
                _store(beliefs[undetected, BAND_LENGTH:], np.float32(1), n_layers, chances_now, density)
                continue
            undetected = target
        if step:
            _predict(counts[slot, 0], ends[slot], chances[slot], beliefs[target], new)
        else:
            _copy(chances_now, new)
        if hit >= 0:
            _keep_cell(new, hit, len(density), n_layers, readings.cumulative)
        for agent in range(len(clock) if hit < 0 else 0):
            for index in range(visible.shape[1] if clock[agent] >= step else 0):
                cell, miss = visible[agent, index], readings.misses[agent]
                if cell >= 0:
                    for layer in range(n_layers):
                        new[np.uint64(layer * len(density) + cell)] *= miss
        total = np.float32(0.0)
        for state in range(len(new)):
            total += new[state]
        _store(new, np.float32(1) / max(total, _TINY), n_layers, chances_now, density)


@subkernel
def _copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(target)):
        _copy(source[row], target[row])


@subkernel
def _least(clock: np.ndarray) -> int:
    least = clock[0]
    for step in clock:  # `clock.min()` takes a second to compile
        least = min(least, step)
    return int(least)


@kernel
def _update(
    posteriors: _Posteriors, readings: _Readings, bands: tuple, steps: np.ndarray, groups: np.ndarray
) -> None:
    chances, density, last_cells, last_steps, clocks, checkpoints = posteriors
    new = np.zeros(chances.shape[3] - 2 * BAND_LENGTH, np.float32)
    for team in range(len(steps)):
        step = steps[team]
        for own in range(chances.shape[1] if step >= 0 else 0):
            first = groups[team, own]
            if first != own:
                _copy_rows(chances[team, first], chances[team, own])
                _copy_rows(checkpoints[team, first], checkpoints[team, own])
                _copy(density[team, first], density[team, own])
                _copy(last_cells[team, first], last_cells[team, own])
                _copy(last_steps[team, first], last_steps[team, own])
                _copy(clocks[team, first], clocks[team, own])
                continue
            clock, start = clocks[team, own], step
            checkpoint = _least(clock)
            for agent in range(len(clock)):
                heard = step if groups[team, agent] == own else -1
                for member in range(own, clocks.shape[1]):
                    if groups[team, member] == own:
                        heard = max(heard, clocks[team, member, agent])
                if min(heard, step - 1) > clock[agent]:
                    start = checkpoint + 1
                clock[agent] = heard
            if start < step:
                _copy_rows(checkpoints[team, own], chances[team, own])
            for now in range(start, step + 1):
                _filter_step(posteriors, readings, bands, team, own, now, new)
                if now == _least(clock):
                    _copy_rows(chances[team, own], checkpoints[team, own])
