"""Walks that find moving targets which pay once, with their exact value and a bound.

A miss is all that a searcher learns, so walks that are fixed in advance lose nothing if the targets share a
prior. This is the forward and backward method of Brown (1980) and Washburn: a look is worth the chance that a
target gets there unseen, times the chance that it would escape the later looks. One agent at a time plans the
rest of its walk again from a random step, with a random look ahead, and keeps it if the team finds more.
"""

from __future__ import annotations

from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from marls_agents.constraints.believed import BelievedRules
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError
from marls_agents.planners.hidden.ground import Ground
from marls_agents.planners.hidden.known_models import table_along, without_slips
from marls_agents.planners.hidden.lookahead import NO_WALK, Lookahead, repeats_of
from marls_agents.planners.hidden.search_bound import SearchBound
from marls_agents.planners.keeping import resolve_conflicts
from marls_agents.planners.routes.tables import walks_of
from marls_agents.search import Search
from marls_agents.search.clock import MOST_EFFORT, Clock
from marls_envs.common.number_format import percent
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.objective import Score


@dataclass(frozen=True)
class SearchParams:
    """depths, discounts: a look ahead is drawn from these. patience: tries without gain, for each agent."""

    first: Lookahead = Lookahead(depth=24, width=48, discount=0.95)  # noqa: RUF009
    depths: tuple[int, ...] = 12, 24, 48
    discounts: tuple[float, ...] = 0.85, 0.95, 0.98, 0.999
    patience: int = 60
    bound_iterations: int = 300


PARAMS = SearchParams()


class Found(NamedTuple):
    """What walks `cells` (H, K) are expected to find.

    by_agent: (H, K), at each look. unfound: (H, S), the targets in each cell before a step's looks.
    """

    cells: np.ndarray
    by_agent: np.ndarray
    unfound: np.ndarray


class TargetSearch(Search[tuple[Found, float]]):
    """Its answer is the best walks, and the bound. Both count targets."""

    def __init__(self, problem: HiddenProblem, clock: Clock, seed: int) -> None:
        assert problem.targets is not None
        self._problem, self._targets, self._clock = problem, problem.targets, clock
        self._first, self._rng = problem.targets.first_states(), np.random.default_rng(seed)
        self._bound, self._ground = SearchBound(problem, self._first), Ground(problem.briefing)
        self._rules, self._last = BelievedRules(problem.briefing), problem.briefing.last_steps
        cells = np.full((problem.horizon, problem.n_agents), -1)  # an agent is absent until it has planned
        cells[0] = problem.starts
        for agent in range(problem.n_agents):
            cells[:, agent] = self._respond(cells, agent, 0, PARAMS.first)
        self._best = self.found(self._apart(cells))

    @property
    def score(self) -> Score:
        return Score(float(self._best.by_agent.sum()), self._bound.bound)

    @property
    def status(self) -> str:
        return f"certified {percent(self.score.certified, np.floor, 1)}"

    def steps(self) -> Generator[float, None, None]:
        """The walks and the bound get equal shares of the effort."""
        clock, bounding = self._clock, 0.0
        tries, iterations = self._improve(), islice(self._bound.steps(), PARAMS.bound_iterations)
        pending = [tries, iterations]
        while pending and not self.score.optimal and (clock.limit is not None or clock.spent < MOST_EFFORT):
            part, before = pending[-1 if 2 * bounding <= clock.spent else 0], clock.spent
            if not clock.allows(self._bound.effort if part is iterations else 0.0):
                self.out_of_time = True
                pending.remove(part)
            elif next(part, True):
                pending.remove(part)
            elif part is iterations:
                clock.charge(self._bound.effort)
                bounding += clock.spent - before
            yield clock.spent / MOST_EFFORT

    def finish(self) -> tuple[Found, float]:
        return self._best, self._bound.bound

    def is_optimal(self, answer: tuple[Found, float]) -> bool:
        return self.score.optimal

    def found(self, cells: np.ndarray) -> Found:
        result = Found(cells, np.zeros(cells.shape), np.empty((len(cells), self._problem.n_states)))
        states = self._first.copy()
        for step, row in enumerate(result.by_agent):
            states = self._targets.forward @ states if step else states
            result.unfound[step] = self._targets.by_cell(states)
            row[:] = [self._look(states, cells, step, agent) for agent in range(len(row))]
        return result

    def _look(self, states: np.ndarray, cells: np.ndarray, step: int, agent: int) -> float:
        """Take from `states` (L*S,) what an agent finds at a step, and return how much that is."""
        if step > self._last[agent] or cells[step, agent] < 0:
            return 0.0
        layers, view = (
            states.reshape(self._targets.n_layers, -1),
            self._ground.view(agent, cells[step, agent]),
        )
        found = layers[:, view] * self._problem.detection[agent]
        layers[:, view] -= found
        return float(found.sum())

    def _improve(self) -> Generator[None, None, None]:
        problem, rng, idle = self._problem, self._rng, 0
        while idle < PARAMS.patience * problem.n_agents:
            cells, idle = self._best.cells.copy(), idle + 1
            agents = rng.permutation(problem.n_agents)[: rng.integers(1, 3)].tolist()
            step = int(rng.random() ** 2 * (problem.horizon - 1))
            ahead = Lookahead(
                int(rng.choice(PARAMS.depths)), PARAMS.first.width, rng.choice(PARAMS.discounts)
            )
            cells[step + 1 :, agents] = -1
            for agent in agents:
                cells[:, agent] = self._respond(cells, agent, step, ahead)
            trial, least = self.found(cells), self._best.by_agent.sum() * (1 + 1e-9)
            if trial.by_agent.sum() > least and problem.mdp.keeps_apart:
                with suppress(UnresolvedConflictError):
                    trial = self._best
                    trial = self.found(self._apart(cells))
            if trial.by_agent.sum() > least:
                self._best, idle = trial, 0
            yield

    def _respond(self, cells: np.ndarray, agent: int, step: int, ahead: Lookahead) -> np.ndarray:
        """(H,): a new walk for an agent that is absent from `cells` (H, K) after `step`."""
        targets, ground, cells, team = self._targets, self._ground, cells.copy(), range(cells.shape[1])
        escapes, missed = np.ones((2, len(cells), len(self._first)), np.float32)
        for now, row in enumerate(missed):
            for other in team:
                self._look(row, cells, now, other)
        for now in range(len(cells) - 1, step, -1):
            escapes[now - 1] = targets.chain @ (escapes[now] * missed[now])
        states = self._first * missed[0]
        for now in range(1, step + 1):
            states = targets.forward @ states * missed[now]
        noise, repeats = self._rng.random(len(ground.flags)), repeats_of(self._problem.detection[agent])
        walk, each_step = NO_WALK, 4e-5 + 4e-9 * targets.chain.nnz
        while step < self._last[agent]:
            once, coming = (
                np.empty((min(ahead.depth, self._last[agent] - step), len(noise)), np.float32),
                states,
            )
            for now, row in enumerate(once, step + 1):
                coming = targets.forward @ coming * missed[now]
                row[:] = targets.by_cell(coming * escapes[now])
            latest = self._rules.latest(agent, step, ground.flags, ground.moves, ground.distances)
            cell = cells.item(step, agent)
            walk = ahead.seek(ground, ground.terrain(agent, latest, noise), cell, once, walk, repeats=repeats)
            if not len(walk) or latest[walk[0]] < 1:  # it has nothing to do but to go home
                walk = np.array([ground.moves[cell, latest[ground.moves[cell]].argmax()]], np.int64)
            taken = walk[: max(ahead.depth // 3, 1)][: self._last[agent] - step]
            for cell in taken.tolist():
                step += 1
                cells[step, agent], states = cell, targets.forward @ states * missed[step]
                self._look(states, cells, step, agent)
            walk = walk[len(taken) :]
            self._clock.charge(
                len(once) * (each_step + 6e-7 * ground.views(agent).shape[1]) + 5e-8 * len(noise)
            )
        self._clock.charge(len(cells) * (each_step + 2e-5 * len(team)))
        cells[step:, agent] = cells[step, agent]
        return cells[:, agent]

    def _apart(self, cells: np.ndarray) -> np.ndarray:
        if not self._problem.mdp.keeps_apart:
            return cells
        mdp = without_slips(self._problem)
        actions = resolve_conflicts(mdp, table_along(self._problem, cells), strict=True).actions
        return self._problem.cell_of[np.array(walks_of(mdp, actions)).T]
