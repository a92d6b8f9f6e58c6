"""Planning one agent against the rest: the step from which every team planner is built."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from marls_agents.planners import sweeps
from marls_agents.planners.sampled import Sample, SampledMarginals
from marls_agents.policy import blank_table
from marls_envs import TeamMDP
from marls_envs.model.simulation import trajectories
from marls_envs.rewards.base import Footprint, Marginals


class Member(NamedTuple):
    """One agent's actions (H, S), and what they leave for the others."""

    actions: np.ndarray
    footprint: Footprint


class Responder(Protocol):
    @property
    def effort(self) -> float:
        """Estimated seconds for a response, apart from one sweep each way."""

    def member(self, agent: int, actions: np.ndarray) -> Member: ...

    def respond(
        self,
        agent: int,
        others: Sequence[Footprint],
        current: Member | None = None,
        rng: np.random.Generator | None = None,
    ) -> Member:
        """The best policy that can be found against `others`. A heuristic may use `current` and `rng`."""

    def blend(self, footprints: Sequence[Footprint], shares: Sequence[float]) -> Footprint: ...

    def value(self, team: Sequence[Footprint]) -> float: ...


class StepwiseResponder:
    """For rewards without memory, where one backward induction is a best response."""

    def __init__(self, mdp: TeamMDP, marginals: Marginals, floor: float = sweeps.NEGLIGIBLE) -> None:
        self.mdp = mdp
        self.marginals = marginals
        self.blend = marginals.blend
        self.value = marginals.value
        self._floor = floor

    @property
    def effort(self) -> float:
        return self.mdp.reward.gains_effort()

    def member(self, agent: int, actions: np.ndarray) -> Member:
        mdp = self.mdp
        where = sweeps.occupancy(
            mdp.dynamics, agent, [mdp.starts[agent]], actions, mdp.reward.n_choices, self._floor
        )
        return Member(actions, self.marginals.footprint(agent, where))

    def respond(
        self,
        agent: int,
        others: Sequence[Footprint],
        current: Member | None = None,
        rng: np.random.Generator | None = None,
    ) -> Member:
        mdp = self.mdp
        actions = blank_table(mdp.sizes)
        sweeps.best_policy(
            mdp.dynamics, agent, [mdp.starts[agent]], self.marginals.gains(agent, others), actions
        )
        return self.member(agent, actions)


class TrajectoryResponder(StepwiseResponder):
    """The paper's estimate: marginal rewards averaged over N sampled trajectories of each other agent."""

    def __init__(self, mdp: TeamMDP, count: int, rng: np.random.Generator) -> None:
        super().__init__(mdp, SampledMarginals(mdp.reward, count, rng))
        self._count = count
        self._rng = rng

    def member(self, agent: int, actions: np.ndarray) -> Member:
        return Member(actions, Sample(agent, sample_rows(self.mdp, agent, actions, self._count, self._rng)))


def sample_rows(
    mdp: TeamMDP, agent: int, actions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The reward's rows (H, N) along N runs of one agent."""
    states = trajectories(mdp.dynamics, agent, int(mdp.starts[agent]), actions, count, rng)
    if mdp.reward.n_choices > 1:
        states = mdp.reward.rows(states, np.take_along_axis(actions, states, axis=1))
    return states.astype(np.int32)


def exact_responder(mdp: TeamMDP, floor: float = sweeps.NEGLIGIBLE) -> Responder | None:
    """A responder whose values are exact, but for chances below `floor`, if the reward allows one."""
    from marls_agents.planners.cumulative import CumulativeResponder  # it builds on this module

    if (sightings := mdp.reward.sightings()) is not None:
        return CumulativeResponder(mdp, sightings, floor)
    marginals = mdp.reward.marginals(floor)
    return None if marginals is None else StepwiseResponder(mdp, marginals, floor)


def default_responder(mdp: TeamMDP, rng: np.random.Generator, floor: float = sweeps.NEGLIGIBLE) -> Responder:
    """Exact where the reward allows, and otherwise sampled."""
    if (responder := exact_responder(mdp, floor)) is not None:
        return responder
    if mdp.reward.new_memory(1) is not None:
        raise ValueError("a reward with memory can be planned for only if it has sightings()")
    return StepwiseResponder(mdp, SampledMarginals(mdp.reward, mdp.reward.default_samples, rng))
