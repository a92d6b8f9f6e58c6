"""The search for one `Model`: local search for a choice, prices for a bound, and HiGHS for the gap."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from marls_agents.planners.siting.exchanges import ExchangeSearch
from marls_agents.planners.siting.model import Model, Selection
from marls_agents.planners.siting.program import Kept, solve_program
from marls_agents.planners.siting.swaps import descend, first_sites
from marls_agents.planners.siting.tree import PriceTree
from marls_agents.search.clock import Clock
from marls_envs.model.objective import TOLERANCE

Steps = Generator[None, None, None]


@dataclass(frozen=True)
class SitingParams:
    """Times are shares of the seconds that a search is given."""

    first_cooling: float = 0.06
    root: float = 0.25
    before_solver: float = 0.15
    branching: tuple[float, float] = 0.8, 0.1
    """Its share beside the local search, up to `most_points_to_prove` and past that."""
    most_points_to_prove: int = 450
    tried_again: int = 3
    trying: float = 2.0
    trial_per_point: float = 3e-4
    """Where capacity has a price, the best sites are full to the brim, and no local move leads to them.
    So the relaxation's sites are tried for these seconds each, and for `trying` times the branching's."""
    cooling_per_point: float = 4e-3
    """In seconds, the most that the first runs take for each point. Later ones double."""
    warmth: tuple[float, float] = 0.3, 0.015
    most_pairs: int = 60_000
    """HiGHS gets no more with capacities, five times as many without, and 50 times as many covers."""
    solver_factor: float = 4.0
    """Without a time limit, HiGHS gets this many times the seconds, so that most searches repeat exactly."""
    pause: float = 0.05


PARAMS = SitingParams()


class Minimiser:
    """best: None until there is one. bound: on the value of any choice; infinite if there is none.

    any_will_do: stop at the first choice that keeps the rules.
    """

    def __init__(
        self,
        model: Model,
        clock: Clock,
        rng: np.random.Generator,
        start: Selection | None = None,
        any_will_do: bool = False,
    ) -> None:
        self.model, self._clock, self._rng, self._any_will_do = model, clock, rng, any_will_do
        self.best, self.bound = start and model.judge(start.is_open, start.shares), 0.0
        self._search: ExchangeSearch | None = None
        self._tried, self._trying, self._has_strayed = dict[bytes, tuple[float, float]](), 0.0, False
        self._sites = first_sites(model, rng) if start is None else start.is_open
        least = np.zeros(0) if model.cost is None else model.cost.min(axis=1)
        if len(least):
            self._raise(
                np.minimum(
                    least, model.miss if model.covers is None or model.capacity is not None else np.inf
                ).sum()
                * (1 - 1e-13)
            )

    @property
    def done(self) -> bool:
        if self.best is None:
            return self.bound == np.inf
        return self._any_will_do or self.bound >= self.best.value * (1 - TOLERANCE)

    def steps(self, seconds: float, proving: bool = True) -> Steps:
        """Work for that long; or without a time limit, for that estimate. It may be called again."""
        model, end = self.model, self._clock.spent + seconds
        cooling = (
            PARAMS.cooling_per_point * len(model.miss) * min(model.miss.size * model.fixed.size / 5000, 1)
        )
        if model.covers is not None:
            yield from self._swap(end - 0.7 * seconds)
        yield from self._cool(min(cooling, PARAMS.first_cooling * seconds if proving else seconds))
        if self.done or not proving:
            return
        tree = None
        if self.best is not None and model.cost is not None and np.isinf(model.allowance):
            tree = PriceTree(model, int(self.best.is_open.sum()))
            yield from self._branch(tree, self._clock.spent + PARAMS.root * seconds, root_only=True)
            yield from self._cool(min(cooling, PARAMS.first_cooling * seconds))
        is_timed, is_exact = self._clock.limit is not None, model.covers is None and not model.split
        early = self._clock.spent + (PARAMS.before_solver * seconds if is_timed else end)
        if tree and is_exact:
            yield from self._search_on(tree, min(early, end, self._clock.spent + 20 * cooling), cooling)
        for _ in range(3):  # a first choice, or a far better one, gives HiGHS its scale
            before = self._cutoff
            kept = None if self.done else Kept.all_of(model, before) if tree is None else tree.kept(before)
            entries = len(kept.pairs[0]) / (5 if model.capacity is None else 1) if kept else np.inf
            if (
                not kept
                or entries + (0 if model.covers is None else model.covers.nnz / 50) > PARAMS.most_pairs
            ):
                break
            beside = self._search_on(tree if is_exact else None, end if is_timed else 0.0, 2 * cooling)
            yield from self._prove(
                kept, end - self._clock.spent if is_timed else PARAMS.solver_factor * seconds, beside
            )
            if self._cutoff > before / 2:
                break
        yield from self._search_on(tree if is_exact else None, end, 8 * cooling)

    @property
    def _cutoff(self) -> float:
        """A better choice has at most this value."""
        if self.best is None:
            return np.inf
        return self.best.value - max(0.999 * self.model.resolution, 0.3 * TOLERANCE * self.best.value)

    def _offer(self, choice: Selection | None) -> None:
        if choice is not None and (self.best is None or choice.value < self.best.value):
            self.best = choice

    def _raise(self, bound: float) -> None:
        if self.model.resolution and bound < 2**50:
            bound = math.ceil(bound - 1e-6)
        self.bound = max(self.bound, min(bound, np.inf if self.best is None else self.best.value))

    def _swap(self, end: float) -> Steps:
        model, sites = self.model, self._sites
        assert model.covers is not None
        for sites in descend(model, self._sites, self._rng):  # noqa: B007
            self._clock.charge(
                3e-4 + 1e-8 * model.covers.nnz + 2e-6 * len(model.miss) * (model.cost is not None)
            )
            if self._clock.spent > end:
                break
            yield
        self._sites = sites
        if model.capacity is None:
            self._offer(model.judge(sites))

    def _cool(self, seconds: float, sites: np.ndarray | None = None) -> Steps:
        """One run of local search, from warm to cold; with `sites` (A,), for the assignment to those."""
        model, clock, began = self.model, self._clock, self._clock.spent
        if self.done or model.cost is None or (model.covers is not None and model.capacity is None):
            return
        search = self._search = self._search or ExchangeSearch(model, self._sites, self._rng)
        if sites is not None or self._has_strayed:
            search.restart(search.best_sites if sites is None else sites)
            self._has_strayed = sites is not None
        (warm, cold), pause, share = PARAMS.warmth, min(PARAMS.pause, seconds / 20), 0.0
        while share < 1 and not self.done:
            self._offer(search.work(max(pause, 1e-4), warm * (cold / warm) ** share, sites is not None))
            clock.charge(max(pause, 1e-4))
            share = (clock.spent - began) / max(seconds, 1e-9)
            yield
        if sites is not None:
            self._tried[sites.tobytes()] = min(self._tried[sites.tobytes()], search.standing)
        if model.split and sites is None and not self.done:  # only a linear program can share out the points
            sites = search.best_sites
            kept = Kept(sites, sites, np.nonzero(np.isfinite(model.cost) & sites))
            self._offer((yield from solve_program(model, kept, np.inf, clock.remaining or 60))[0])

    def _search_on(self, tree: PriceTree | None, end: float, cooling: float) -> Steps:
        """Branch, and cool for longer and longer, by turns. The nearer a proof is, the more time it gets."""
        while not self.done and (left := end - self._clock.spent) > 1e-3:
            share = 0.0
            if tree and tree.has_work:
                share = PARAMS.branching[self.model.miss.size > PARAMS.most_points_to_prove]
                yield from self._branch(
                    tree, self._clock.spent + min(cooling * share / (1 - share), share * left)
                )
            elif self._search is None:
                return
            for key in sorted(self._tried, key=self._tried.__getitem__)[: PARAMS.tried_again]:
                if self._tried[key][0] < np.inf and (left := end - self._clock.spent) > 0:
                    yield from self._cool(min(cooling, left) / 2, np.frombuffer(key, bool))
            left = end - self._clock.spent
            yield from self._cool(
                left if left < 2 * cooling and left * share < cooling else min(cooling, left)
            )
            cooling *= 2

    def _branch(self, tree: PriceTree, end: float, root_only: bool = False) -> Steps:
        paused = self._clock.spent
        while (
            self.best
            and tree.has_work
            and (tree.at_root or not root_only)
            and not self.done
            and self._clock.spent < end
        ):
            self._offer(tree.step(self._cutoff))
            self._raise(tree.bound)
            self._clock.charge(tree.effort)
            self._trying += (
                PARAMS.trying * tree.effort * (self.model.capacity is not None and self.model.fixed.any())
            )
            if self._trying > 0 and not tree.at_root and (key := tree.chosen.tobytes()) not in self._tried:
                self._tried[key] = np.inf, np.inf
                self._trying -= (seconds := PARAMS.trial_per_point * len(self.model.miss))
                if self.model.openings.allow(tree.chosen):
                    yield from self._cool(seconds, tree.chosen.copy())
            if self._clock.spent > paused + PARAMS.pause:
                paused = self._clock.spent
                yield

    def _prove(self, kept: Kept, seconds: float, beside: Steps) -> Steps:
        """HiGHS has a process of its own, so under a time limit other work goes on `beside` it."""
        value, model = np.inf if self.best is None else self.best.value, self.model
        if self._any_will_do:
            model = replace(
                model, cost=None if model.cost is None else np.where(np.isinf(model.cost), np.inf, 0.0)
            )
        gap = 1.0 if self._any_will_do else 0.0
        with closing(solve_program(model, kept, self._cutoff, seconds, gap)) as solving:
            try:
                while not self.done:
                    yield next(solving)
                    for _ in range(8):
                        yield next(beside, None)
            except StopIteration as result:
                choice, bound = result.value
                self._offer(choice and self.model.judge(choice.is_open, choice.shares))
                if self.best is None or self.best.value > value / 1e3 or value == np.inf:
                    self._raise(min(bound, value))
