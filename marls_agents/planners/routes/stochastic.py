"""Policies for moves that can slip: find walks, track them, and improve each action by coordinate ascent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from marls_agents.constraints.avoidance import shield
from marls_agents.constraints.rules import has_ends
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.planners.routes.graph import Walks, intended_moves
from marls_agents.planners.routes.problem import RoutingProblem
from marls_agents.planners.routes.tracking import track
from marls_agents.planners.routes.visibility import VisibilityTable
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.policy import blank_actions
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.limits import memory_budget
from marls_envs.model.reward import DetectionModel


@dataclass(frozen=True)
class PolicySearchParams:
    """How walks are planned for agents that slip. The best *stretch* and *discount* are found by trial.

    The stretch scales the length of walk that an agent can track on average. The discount scales each chance
    of detection: an agent may miss what its walk passes, so discounted walks overlap more.
    """

    first_stretch: float = 0.99
    first_discount: float = 0.9
    stretches: tuple[float, float] = 0.88, 1.12
    discounts: tuple[float, ...] = 0.6, 0.8, 0.95
    nearby: float = 0.03
    """Half of the trials keep the best walks, and change the stretch by up to this share."""
    most_perturbed: int = 4
    """The other half draw both anew, and send up to this many agents off afresh."""
    home_deviations: float = 5
    """The time in hand for the way home, in standard deviations of delay."""
    first_share: tuple[float, float] = 0.125, 0.35
    """Of the time, for the first walks: the least, and the most if `first_runs` runs need it."""
    first_runs: float = 6
    sweeps: int = 2
    last_sweeps: int = 12
    """Of coordinate ascent, for a trial and at the end."""
    patience: int = 15
    progress: float = 1e-5
    memory: int = 12
    """Looks at an item that are more steps apart than this are taken to be independent, while searching."""
    lost_chance: float = 1e-3
    """About how much chance may be dropped over a whole mission, to keep the sweeps sparse."""


PARAMS = PolicySearchParams()


class TeamPolicy(NamedTuple):
    """A team's `actions` (K, H, S), with their estimated value and the walks that they track, if any.

    missed: (K, M), roughly the chance that each agent never detects each item.
    """

    actions: np.ndarray
    missed: np.ndarray
    value: float
    walks: Walks | None


class PolicySearch:
    """The search for the best policy under slip. Until there is a `best`, it tracks the walks of `first`."""

    def __init__(
        self,
        mdp: TeamMDP,
        problem: RoutingProblem,
        model: DetectionModel,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._mdp, self._model, self._clock, self._rng = mdp, model, clock, rng
        self._problem, which = problem, mdp.dynamics.which[:, 0]
        moves = {index: intended_moves(mdp.dynamics, index) for index in np.unique(which)}
        self._moves = [moves[index] for index in which]
        self._agents = [FirstDetection(mdp, model, agent, PARAMS.memory) for agent in range(mdp.n_agents)]
        self._floor = PARAMS.lost_chance / max(mdp.horizon, 100)
        self._sweep_seconds = 0.0
        """An estimate, for one agent."""
        self._setting = PARAMS.first_stretch, PARAMS.first_discount
        self.first = self._walk_search(*self._setting, None)
        self.best: TeamPolicy | None = None
        self._begun = self.settled = False

    def actions(self) -> np.ndarray:
        return self._tracking(self.first.best.walks) if self.best is None else self.best.actions

    def offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]:
        """Improve a policy (K, H, S) in place, and keep it if it is the best so far."""
        yield from self._ascend(self._measured(actions), 1, deadline)

    def improve(self, deadline: float, patience: int) -> Iterator[None]:
        """Try other walks until `patience` times the usual number of trials have found nothing."""
        clock, rng, quick = self._clock, self._rng, self.first.run_seconds
        if not self._begun:
            least, most = np.multiply(PARAMS.first_share, deadline - clock.spent)
            yield from self.first.improve(clock.spent + min(most, max(least, PARAMS.first_runs * quick)))
            if clock.spent + 5e-5 * sum(map(len, self.first.best.walks)) > deadline:
                return
            self._begun = True
            yield from self._try(self.first.best.walks, deadline)
        assert self.best is not None
        sweep, idle, self.settled = self._sweep_seconds * self._mdp.n_agents, 0, False
        fits = 3 * self.best.actions.nbytes < memory_budget()
        while fits and clock.spent + 2 * quick + 4 * sweep < deadline and not self.settled:
            before = self.best
            if before.walks is not None and rng.random() < 0.5:
                setting = self._setting[0] * (1 + PARAMS.nearby * rng.uniform(-1, 1)), self._setting[1]
                search = self._walk_search(*setting, before.walks)
            else:
                setting = rng.uniform(*PARAMS.stretches), rng.choice(PARAMS.discounts)
                search, count = self._walk_search(*setting, before.walks), rng.integers(PARAMS.most_perturbed)
                search.best = search.perturbed(rng.permutation(self._mdp.n_agents)[: count + 1])
            yield from search.anneal(search.best.walks, max(2 * quick, sweep))
            yield from self._try(search.best.walks, deadline)
            if self.best.value > before.value * (1 + PARAMS.progress):
                self._setting, idle = setting, 0
            idle += 1
            self.settled = idle > PARAMS.patience * patience
        yield from self._ascend(self.best, PARAMS.last_sweeps, deadline)

    def _walk_search(self, stretch: float, discount: float, start: Walks | None) -> WalkSearch:
        steps, paces = self._problem.limits, np.array([moves.pace for moves in self._moves])
        deviation = np.sqrt(steps * (1 - paces))
        lengths = steps * paces * stretch + deviation + 1
        if has_ends(self._mdp):  # the way home needs time in hand, and cannot be cut short
            lengths = np.maximum(lengths - PARAMS.home_deviations * deviation, self._problem.least_moves + 1)
        limits = np.where(paces < 1, np.minimum(lengths, steps), steps).astype(np.int64)
        problem = replace(self._problem, views=VisibilityTable.of(self._model, discount), limits=limits)
        return WalkSearch(problem, self._clock, self._rng, start)

    def _try(self, walks: Walks, deadline: float) -> Iterator[None]:
        return self._ascend(self._measured(self._tracking(walks), walks), PARAMS.sweeps, deadline)

    def _tracking(self, walks: Walks) -> np.ndarray:
        actions = blank_actions(self._mdp.sizes)
        for agent, (moves, walk) in enumerate(zip(self._moves, walks, strict=True)):
            track(self._problem.graph, moves, agent, walk, actions[agent, : self._problem.limits[agent]])
            shield(self._mdp, agent, actions[agent])
        self._clock.charge(5e-6 * actions[:, :, 0].size + 1e-9 * actions.size)
        return actions

    def _measured(self, actions: np.ndarray, walks: Walks | None = None) -> TeamPolicy:
        missed = np.array([self._missed(agent, table) for agent, table in enumerate(actions)])
        self._sweep_seconds = (
            1e-3 + 2e-8 * self._agents[0].size(actions[0], self._floor) + 2e-9 * actions[0].size
        )
        self._clock.charge(self._sweep_seconds * len(actions) / 3)
        return TeamPolicy(actions, missed, self._value(missed), walks)

    def _ascend(self, policy: TeamPolicy, sweeps: int, deadline: float) -> Iterator[None]:
        """Improve each agent in place, for what the others miss. The best so far gets two more sweeps."""
        clock, seconds = self._clock, self._sweep_seconds
        self._keep(policy)
        for sweep in range(sweeps + 2):
            before = policy.value
            if sweep >= sweeps and self.best is not policy:
                return
            for agent, detection in enumerate(self._agents):
                if (began := clock.spent) + seconds > deadline:
                    return
                pay = self._problem.views.weights * np.delete(policy.missed, agent, axis=0).prod(axis=0)
                table = detection.improve(policy.actions[agent], pay[None], self._floor)
                shield(self._mdp, agent, table)
                if dot(pay, missed := self._missed(agent, table)) < dot(pay, policy.missed[agent]):
                    policy.actions[agent], policy.missed[agent] = table, missed
                    self._keep(policy := policy._replace(value=self._value(policy.missed)))
                clock.charge(self._sweep_seconds)
                seconds = clock.spent - began
                yield
            if policy.value <= before * (1 + PARAMS.progress):
                return

    def _missed(self, agent: int, table: np.ndarray) -> np.ndarray:
        return self._agents[agent].missed(table, self._floor / 100)

    def _value(self, missed: np.ndarray) -> float:
        return dot(self._problem.views.weights, 1 - missed.prod(axis=0))

    def _keep(self, policy: TeamPolicy) -> None:
        if self.best is None or policy.value > self.best.value:
            self.best = policy
