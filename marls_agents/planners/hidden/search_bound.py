"""An upper bound on the chance that a team finds a moving target.

Until it is found, a target tells the team nothing, so the team's walks do not depend on its path X. Let N(X)
be a sum over the team's looks that is at least the chance of finding it on that path. For any t(X) in [0, 1],

    P(found) <= E[1 - t(X)] + E[t(X) N(X)].

If t is a product of a factor for each step and cell, the forward and backward passes of a hidden Markov model
give the first term, and the second is a longest path for each agent alone. A look with the chance p adds p to
N, less p^2 if the same agent had the target in view a step before (Lau, Huang and Dissanayake, 2008), and any
larger p will do too. Where p is small, Washburn's bound is tighter: a look adds -log(1 - p), and E[t log t]
is added. The factors follow the average of the longest paths, as in the Frank-Wolfe method. All are valid.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from marls_agents.constraints.rules import end_states
from marls_agents.planners.bounds.prices import raised
from marls_agents.planners.hidden.ground import Ground, in_view
from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory, shrinking_advice
from marls_envs.model.hidden.problem import HiddenProblem

_WEAK, _STRONG = 0.45, 0.75
"""Sensors below the first chance are counted by Washburn's bound, and those above the second as sure."""
_PACE = 0.6
"""The factors are exp(-_PACE * the average of N), or without that for Washburn's bound."""


class SearchBound:
    """For the targets whose expected numbers are in the states `first` (L*S,) at step 0.

    It holds for any controller if they share one prior, and otherwise for any walks that are fixed in
    advance. Slips are ignored, and with them the ends, which a search that has found nothing need not then
    keep.

    effort: the estimated seconds of an iteration.
    """

    def __init__(self, problem: HiddenProblem, first: np.ndarray) -> None:
        assert problem.targets is not None
        self._problem, self._targets, self._first = problem, problem.targets, first
        check_memory(
            8.0 * problem.horizon * (len(first) + 8 * problem.n_states), "the bound", shrinking_advice()
        )
        self._ground, self.bound = Ground(problem.briefing), float(first.sum())
        self._groups, self._last = problem.mdp.alike_agents(), problem.briefing.last_steps
        self._ends = np.where(problem.slip.any(), -1, end_states(problem.mdp))
        self._by_effort = problem.detection.max() < _WEAK
        self._entries = entries = self._targets.chain.tocoo()
        cells = problem.n_states
        keys = entries.row.astype(np.int64) % cells * cells + entries.col % cells
        pairs, self._pair_of = np.unique(keys, return_inverse=True)
        self._pairs = sparse.csr_array((np.ones(len(pairs)), np.divmod(pairs, cells)), (cells, cells))
        looks = len(self._groups) * cells * (len(problem.stencil.offsets) + 3)
        self.effort = problem.horizon * (1e-4 + 2e-8 * looks + 2e-8 * entries.nnz)

    def steps(self) -> Iterator[None]:
        """Lower `bound`, for ever."""
        usage = np.zeros((self._problem.horizon, self._problem.n_states))
        for count in itertools.count():
            bound, used = self._at(usage if self._by_effort else _PACE * usage)
            self.bound = min(self.bound, float(bound))
            usage += (used - usage) * (2 / (count + 6))
            yield

    def _rates(self, agent: int) -> tuple[float, float]:
        """What a look adds to N, and what is taken off if it follows another."""
        chance = float(self._problem.detection[agent])
        if self._by_effort:
            return -np.log1p(-chance), 0.0
        return (1.0, 1.0) if chance >= _STRONG else (chance, chance**2)

    def _at(self, usage: np.ndarray) -> tuple[float, np.ndarray]:
        """The bound with the factors exp(-usage) (H, S), and what its longest paths add to N in each cell."""
        problem, targets, ground, entries = self._problem, self._targets, self._ground, self._entries
        before = np.empty(
            (problem.horizon, len(self._first))
        )  # the forward pass, with each step's own factor
        for step, row in enumerate(before):
            row[:] = targets.forward @ before[step - 1] if step else self._first
            row *= np.tile(np.exp(-usage[step]), targets.n_layers)
        bound, after = self._first.sum() - before[-1].sum(), np.ones(len(self._first))
        values = np.zeros((len(self._groups), problem.n_states))
        for value, (agent, *_) in zip(values, self._groups, strict=True):
            if self._ends[agent] >= 0:
                value[:] = np.where(problem.state_of == self._ends[agent], 0, -1e9 * (1 + self.bound))
        actions = np.zeros((len(self._groups), *usage.shape), np.uint8)
        for step in reversed(range(problem.horizon)):
            mass = targets.by_cell(before[step] * after)
            bound -= (mass * usage[step]).sum() if self._by_effort else 0.0
            after *= np.tile(np.exp(-usage[step]), targets.n_layers)
            flows = before[step - 1][entries.row] * entries.data * after[entries.col]
            joint = self._pairs.indptr, self._pairs.indices, np.bincount(self._pair_of, flows)
            after = targets.chain @ after
            for value, table, (agent, *_) in zip(values, actions, self._groups, strict=True):
                if step <= self._last[agent]:
                    (rate, again), views = self._rates(agent), ground.views(agent)
                    value += rate * in_view(views, mass)
                    if step:
                        value[:] = _best_moves(ground.moves, views, value, joint, again, table[step - 1])
        used = np.zeros_like(usage)
        for value, table, agents in zip(values, actions, self._groups, strict=True):
            for start, count in zip(*np.unique(problem.starts[agents], return_counts=True), strict=True):
                bound += count * value[start]
                rates = count * np.array(self._rates(agents[0]))
                self._add_looks(used, agents[0], start, table, before, rates)
        return raised(problem.horizon, bound) + 1e-12 * self._first.sum(), used

    def _add_looks(
        self,
        used: np.ndarray,
        agent: int,
        cell: int,
        table: np.ndarray,
        before: np.ndarray,
        rates: np.ndarray,
    ) -> None:
        targets, was_seen = self._targets, np.zeros((self._targets.n_layers, self._problem.n_states))
        for step in range(self._last[agent] + 1):
            view = self._ground.view(agent, cell)
            used[step, view] += rates[0]
            if step and rates[1]:
                there = targets.forecast(before[step - 1], 1)[0, view]
                stayed = targets.forecast(before[step - 1] * was_seen.ravel(), 1)[0, view]
                used[step, view] -= rates[1] * stayed / np.maximum(there, 1e-300)
            was_seen[:], cell = 0, self._ground.moves[cell, table[step, cell]]
            was_seen[:, view] = 1


@kernel
def _best_moves(
    moves: np.ndarray, views: np.ndarray, values: np.ndarray, joint: tuple, again: float, actions: np.ndarray
) -> np.ndarray:
    """max over a of values[c'] - again * (the `joint` mass that goes from the view of c to that of c').

    joint: a CSR matrix (S, S) from cell to cell. The best a goes into `actions` (S,).
    """
    first, ends, flows = joint
    best, marks, overlap = np.empty(len(moves)), np.zeros(len(moves), np.uint8), np.zeros(1 << moves.shape[1])
    for cell in range(len(moves)):
        overlap.fill(0.0)
        has_mass = False
        for seen in views[cell]:
            if seen >= 0 and again > 0 and not has_mass:
                for entry in range(first[seen], first[seen + 1]):
                    has_mass |= flows[entry] > 0
        if has_mass:
            for action in range(moves.shape[1]):
                for seen in views[moves[cell, action]]:
                    if seen >= 0:
                        marks[seen] |= 1 << action
            for seen in views[cell]:
                if seen >= 0:
                    for entry in range(first[seen], first[seen + 1]):
                        overlap[marks[ends[entry]]] += flows[entry]
        best[cell] = -np.inf
        for action in range(moves.shape[1]):
            value = values[moves[cell, action]]
            if has_mass:
                for mark in range(len(overlap)):
                    value -= again * overlap[mark] * (mark >> action & 1)
                for seen in views[moves[cell, action]]:
                    marks[seen] = 0
            if value > best[cell]:
                best[cell], actions[cell] = value, action
    return best
