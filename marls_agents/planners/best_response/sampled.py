"""Expectations for any reward, from its oracle alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marls_agents.dp.sweeps import NEGLIGIBLE
from marls_envs import Reward
from marls_envs.common.kernels import dot, kernel
from marls_envs.common.limits import check_memory
from marls_envs.model.occupancy import Occupancy


class Sample(NamedTuple):
    """One agent's reward rows (H, N) in N runs, and its exact occupancy where that may be used."""

    agent: int
    draws: np.ndarray
    occupancy: Occupancy | None = None


class SampledMarginals:
    """`Marginals` that list every team if there are at most `count`, and else average that many draws."""

    def __init__(self, reward: Reward, count: int, rng: np.random.Generator) -> None:
        n_agents, horizon = reward.sizes[:2]
        needed = 12.0 * (n_agents + 2) * horizon * count
        check_memory(needed, f"{count:,} trajectories", "raise epsilon or lower samples")
        self._reward = reward
        self._count = count
        self._steps = range(horizon)
        self._rng = rng
        self._strata: dict[int, np.ndarray] = {}

    def effect(self, agent: int, occupancy: Occupancy) -> Sample:
        # An agent keeps its strata, so that two of its policies are compared on like draws.
        if agent not in self._strata:
            evenly = (np.arange(self._count) + self._rng.random((len(self._steps), 1))) / self._count
            self._strata[agent] = self._rng.permuted(evenly, axis=1)
        draws = np.empty((len(self._steps), self._count), np.int32)
        for step in self._steps:
            rows, mass = occupancy.at(step)
            order = np.argsort(rows)
            place = np.searchsorted(np.cumsum(mass[order]), self._strata[agent][step])
            draws[step] = np.append(rows[order].astype(np.int32), -1)[place]
        return Sample(agent, draws, occupancy)

    def blend(self, effects: Sequence[Sample], shares: Sequence[float]) -> Sample:
        parts = [sample.occupancy for sample in effects if sample.occupancy is not None]
        return self.effect(effects[0].agent, Occupancy.blend(parts, shares))

    def gains(self, agent: int, others: Sequence[Sample]) -> np.ndarray:
        return np.array(
            [self._reward.mean_gains(step, agent, *self.teams(step, others)) for step in self._steps]
        )

    def value(self, team: Sequence[Sample]) -> float:
        return float(self.step_values(team).sum())

    def step_values(self, team: Sequence[Sample]) -> np.ndarray:
        """(H,): the team's expected reward at each step."""
        listed = (self.teams(step, team) for step in self._steps)
        return np.array(
            [dot(shares, self._reward.values(step, rows)) for step, (rows, shares) in enumerate(listed)]
        )

    def teams(self, step: int, team: Sequence[Sample]) -> tuple[np.ndarray, np.ndarray]:
        """Distinct rows (N, K) of the team at a step, and their shares (N,)."""
        n_agents = self._reward.sizes.n_agents
        known = {sample.agent: sample.occupancy for sample in team if sample.occupancy is not None}
        if len(known) == len(team) and count_teams(step, list(known.values())) <= self._count:
            return list_teams(step, known, n_agents)
        columns = np.array([sample.draws[step] for sample in team], np.int32)
        agents = np.array([sample.agent for sample in team])
        rows, counts = np.empty((self._count, n_agents), np.int64), np.empty(self._count)
        slots = np.full(1 << self._count.bit_length() + 1, -1, np.int32)
        size = _merge_equal(columns, agents, np.zeros(self._count, np.int64), slots, rows, counts)
        return rows[:size], counts[:size] / self._count


def count_teams(step: int, occupancies: Sequence[Occupancy]) -> int:
    """How many combinations of rows the agents can be in at a step."""
    return math.prod(int(part.indptr[step + 1] - part.indptr[step]) for part in occupancies)


def list_teams(step: int, occupancies: dict[int, Occupancy], n_agents: int) -> tuple[np.ndarray, np.ndarray]:
    """Every combination (N, K) of the given agents' rows at a step, and its chance (N,)."""
    teams, shares = np.full((1, n_agents), -1, np.int64), np.ones(1)
    for agent, occupancy in occupancies.items():
        rows, mass = occupancy.at(step)
        absent = 1 - mass.sum()
        if absent > NEGLIGIBLE:
            rows, mass = np.append(rows.astype(np.int64), -1), np.append(mass, absent)
        teams = np.repeat(teams, len(rows), axis=0)
        teams[:, agent] = np.tile(rows, len(shares))
        shares = np.outer(shares, mass).ravel()
    return teams, shares


# List each distinct column once, as a row, with its count. Columns are told apart by a 64-bit hash:
# a collision, at odds of about N^2 in 10^19, would only count one sample as another.
@kernel
def _merge_equal(
    columns: np.ndarray,
    agents: np.ndarray,
    codes: np.ndarray,
    slots: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
) -> int:
    for column in columns:
        for run in range(len(codes)):
            codes[run] = (codes[run] + column[run]) * 6364136223846793005
    mask, size = len(slots) - 1, 0
    for run in range(len(codes)):
        code = codes[run]
        slot = (code >> 32) & mask
        while slots[slot] >= 0 and codes[slots[slot]] != code:
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot], codes[size], counts[size] = size, code, 0.0
            for agent in range(rows.shape[1]):
                rows[size, agent] = -1
            for at in range(len(agents)):
                rows[size, agents[at]] = columns[at, run]
            size += 1
        counts[slots[slot]] += 1
    return size
