"""Planning one agent against the rest: the step from which every team planner is built."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from marls_agents.constraints.chance_constrained import ChanceConstrainedSolver
from marls_agents.constraints.rules import is_chance_constrained
from marls_agents.dp import sweeps
from marls_agents.dp.rollouts import sample_rows
from marls_agents.planners.best_response.sampled import Sample, SampledMarginals
from marls_agents.policy import blank_table
from marls_envs import TeamMDP
from marls_envs.model.reward import Effect, Marginals, effect_of

_RISK_SECONDS, _RISK_ENTRY_SECONDS = 3e-4, 2e-8
"""Estimates for the sweeps that find the price of a risk: in all, and for each step and state."""


class Response(NamedTuple):
    """One agent's actions (H, S), and what they leave for the others."""

    actions: np.ndarray
    effect: Effect


class Responder(Protocol):
    """Plans single agents, and values teams by their agents' effects."""

    @property
    def effort(self) -> float:
        """Estimated seconds for a response, apart from one sweep each way."""

    def member(self, agent: int, actions: np.ndarray) -> Response:
        """The effect of a given policy (H, S)."""

    def respond(
        self,
        agent: int,
        others: Sequence[Effect],
        current: Response | None = None,
        rng: np.random.Generator | None = None,
        penalties: sparse.csr_array | None = None,
    ) -> Response:
        """The best policy that can be found against `others`. A heuristic may use `current` and `rng`.

        penalties: (H, S*A), what the agent pays for taking an action in a state.
        """

    def thinned(self, effect: Effect, chance: float) -> Effect:
        """The effect of an agent that is present only with this chance."""

    def value(self, team: Sequence[Effect]) -> float: ...


class StepwiseResponder:
    """A `Responder` for rewards without memory, where one backward induction is a best response."""

    def __init__(self, mdp: TeamMDP, marginals: Marginals, floor: float = sweeps.NEGLIGIBLE) -> None:
        self.mdp = mdp
        self.marginals = marginals
        self.value = marginals.value
        self._floor = floor
        self._solver = ChanceConstrainedSolver(mdp)

    @property
    def effort(self) -> float:
        mdp = self.mdp
        effort = mdp.reward.gains_effort()
        if is_chance_constrained(mdp):
            effort += _RISK_SECONDS + _RISK_ENTRY_SECONDS * mdp.horizon * mdp.n_states
        return effort

    def thinned(self, effect: Effect, chance: float) -> Effect:
        return self.marginals.blend([effect], [chance])

    def member(self, agent: int, actions: np.ndarray) -> Response:
        mdp = self.mdp
        where = sweeps.sensing(mdp, [agent], actions, mdp.reward.n_choices, self._floor)
        return Response(actions, effect_of(self.marginals, agent, where))

    def respond(
        self,
        agent: int,
        others: Sequence[Effect],
        current: Response | None = None,
        rng: np.random.Generator | None = None,
        penalties: sparse.csr_array | None = None,
    ) -> Response:
        actions = blank_table(self.mdp.sizes)
        self._solver.respond(agent, self.marginals.gains(agent, others), actions, penalties)
        return self.member(agent, actions)


class TrajectoryResponder(StepwiseResponder):
    """A `Responder` that averages marginal rewards over N trajectories of each other agent, as GPO does."""

    def __init__(self, mdp: TeamMDP, count: int, rng: np.random.Generator) -> None:
        super().__init__(mdp, SampledMarginals(mdp.reward, count, rng))
        self._count = count
        self._rng = rng

    def member(self, agent: int, actions: np.ndarray) -> Response:
        return Response(actions, Sample(agent, sample_rows(self.mdp, agent, actions, self._count, self._rng)))
