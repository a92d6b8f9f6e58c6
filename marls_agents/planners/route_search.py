"""`plan` for rewards that pay once: how the time is shared among walks, best responses and bounds.

It builds first walks, greedily and as a lawnmower would; anneals them; on a short mission tries best
responses too; and tidies away the steps and turns that add nothing. Under slip the agents track their walks,
and the value is sampled from 200 to 2,000 episodes if an exact one would take too long. Transitions that
change by step, and rewards that depend on the action, get only best responses.
"""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from marls_agents.constraints.conflicts import ConflictCounter
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError
from marls_agents.planners.best_response.cumulative import CumulativeResponder
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate
from marls_agents.planners.gpo import greedy_plan
from marls_agents.planners.keeping import resolve_conflicts
from marls_agents.planners.plan_search import PlanSearch
from marls_agents.planners.routes import prioritized, walk_search
from marls_agents.planners.routes.graph import Walks
from marls_agents.planners.routes.problem import ROUNDING, RoutingProblem
from marls_agents.planners.routes.stochastic import PolicySearch
from marls_agents.planners.routes.tables import check_ends, table_of, walks_of
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.routes.walk_search import BackgroundJob, WalkSearch
from marls_agents.planners.sampling import value_under_slip
from marls_agents.planners.team_search import TeamSearch
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP, TooLargeError
from marls_envs.model.objective import Score

Stage = Callable[[float], Iterator[object]]
"""Works until a deadline, in the clock's `spent`, and pauses often."""


@dataclass(frozen=True)
class RouteSearchParams:
    """When each stage runs. A *share* is of the effort that is left when the stage begins."""

    short_horizon: int = 100
    """Up to here a beam search over a whole walk can beat annealing, so best responses are tried."""
    most_dense_numbers: int = 10_000_000
    """The beam keeps tables of (H, M) and (H, S), and is left out where they would be larger."""
    most_greedy_seconds: float = 2.5
    most_greedy_share: float = 0.125
    """It is also left out if one pass over the team costs more: without a time limit, and with one."""
    construction_share: float = 0.3
    first_share: float = 0.1
    """For annealing, before best responses or the bound."""
    unlimited_first_share: float = 0.5
    """The same without a time limit, where best responses have an effort of their own."""
    response_share: float = 0.85
    tidy_share: float = 0.1
    patience: int = 4
    """Under a time limit, the cycles without gain after which annealing ends. Without one it is 1."""
    bound_share: float = 0.3
    least_bound_iterations: int = 150
    """The bound is not worth improving unless its share has room for so many."""
    bound_patience: int = 150
    bound_progress: float = 0.01
    """It ends after that many iterations that closed less than this share of the gap."""
    evaluation_seconds: float = 2.0
    evaluation_share: float = 0.05
    """For the value under slip: without a time limit, and with one."""
    margin: float = 0.02
    """Of a time limit, kept against overruns."""


PARAMS = RouteSearchParams()


def usual_effort(steps: int) -> float:
    """Estimated seconds for a search without a time limit, from the steps of the whole team."""
    return float(np.clip(0.8 * (steps / 200) ** 0.75, 0.15, 30))


def route_search(mdp: TeamMDP, clock: Clock, seed: int, known: np.ndarray | None = None) -> RouteSearch:
    """The search that suits a `walkable` problem. `known` holds actions (K, H, S) to search from as well."""
    kind = DeterministicRouteSearch if mdp.dynamics.deterministic else StochasticRouteSearch
    return kind(mdp, clock, seed, known)


class RouteSearch(PlanSearch):
    """The stages that are the same with and without slip. It has a plan as soon as it is built."""

    walks: WalkSearch
    """Weights that change by step count at their mean in it."""

    def __init__(
        self, mdp: TeamMDP, clock: Clock, seed: int, known: np.ndarray | None, bound_share: float
    ) -> None:
        model, self._problem = mdp.reward.detection_model(), RoutingProblem.of(mdp)
        assert model is not None
        check_ends(mdp, self._problem.least_moves, self._problem.limits)
        self._mdp, self._model, self._clock, self._seed, self._known = mdp, model, clock, seed, known
        self._rng, self._stationary = np.random.default_rng(seed), stationary_weights(mdp)
        self._objective = mdp.objective
        self._effort = usual_effort(mdp.n_agents * mdp.horizon) if clock.limit is None else clock.limit
        self._patience = 1 if clock.limit is None else PARAMS.patience
        self._bounds = PayOnceBound(mdp, bound_share * self._effort)
        self._delivered_bound = self._bounds.bound
        """Without a time limit, what another thread is doing to the bound must not steer the search."""
        self._team: TeamSearch | None = None
        self._team_plan: Plan | None = None
        self._conflict_price = 0.0

    @property
    def score(self) -> Score:
        walked = self._value if self._stationary else 0.0
        return self._objective.score(max(walked, self._team.value if self._team else 0.0), self._bound)

    @property
    def finishing(self) -> float:
        """Estimated seconds that `finish` will take of a time limit."""
        mdp = self._mdp
        each_step = 3e-5 + 1e-9 * mdp.n_agents * (mdp.n_states + 100 * mdp.n_agents)
        return 0.0 if self._clock.limit is None else mdp.horizon * each_step

    def steps(self) -> Generator[float, None, None]:
        for _ in self._work((1 - PARAMS.margin) * self._effort - self.finishing):
            yield self._clock.spent / (self._effort or 1)

    def finish(self) -> Plan:
        """The better of the walks and the best responses."""
        mdp, rival = self._mdp, self._team_plan or (self._team.finish() if self._team else None)
        try:
            actions = self.actions()
        except UnresolvedConflictError:
            if rival is None:
                raise
            actions = rival.policy.compact(mdp)
        worth = self._evaluate(actions, exactly=rival is not None)
        if rival is not None:
            table = rival.policy.compact(mdp)
            if rival.value - self._penalty(table) > worth.value * (1 + 10 * ROUNDING) - self._penalty(
                actions
            ):
                actions, worth = table, Evaluation(rival.value, rival.stderr, rival.contributions)
        return certified_plan(mdp, actions, worth, self._bound, "plan", {})

    @abstractmethod
    def actions(self) -> np.ndarray:
        """(K, H, S), for the best walks so far."""

    @property
    @abstractmethod
    def _value(self) -> float:
        """Of `actions`, but for conflicts; or 0 while it is not known."""

    @abstractmethod
    def _work(self, deadline: float) -> Iterator[object]: ...

    @abstractmethod
    def _improve(self, deadline: float, beside: BackgroundJob | None = None) -> Iterator[None]: ...

    @abstractmethod
    def _offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]: ...

    def _evaluate(self, actions: np.ndarray, exactly: bool) -> Evaluation:
        return evaluate(self._mdp, Policy(actions))

    def _penalty(self, actions: np.ndarray) -> float:
        """The price of the conflicts that are left."""
        return 0.0

    @property
    def _bound(self) -> float:
        bound = self._delivered_bound if self._clock.limit is None else self._bounds.bound
        return min(bound, self._team.bound if self._team else np.inf)

    def _search(self, deadline: float) -> Iterator[None]:
        """All the stages, until the plan is proved optimal."""
        for stage, share in [(self._construct, PARAMS.construction_share), *self._stages()]:
            if self.score.optimal:
                return
            for _ in stage(self._clock.spent + share * (deadline - self._clock.spent)):
                yield
                if self.score.optimal:
                    break

    def _stages(self) -> list[tuple[Stage, float]]:
        if not self._stationary:
            return [(self._improve, PARAMS.first_share), (self._respond, 1.0)]
        if self._responses_pay():
            first = PARAMS.unlimited_first_share if self._clock.limit is None else PARAMS.first_share
            return [(self._improve, first), (self._respond, PARAMS.response_share), (self._improve, 1.0)]
        if PARAMS.least_bound_iterations * self._bounds.effort < PARAMS.bound_share * self._effort:
            return [(self._improve, PARAMS.first_share), (self._improve_with_bound, 1.0)]
        return [(self._improve, 1.0)]

    def _responses_pay(self) -> bool:
        mdp, limit = self._mdp, self._clock.limit
        dense = max(self._model.weights.size, mdp.horizon * mdp.n_states)
        if mdp.horizon > PARAMS.short_horizon or dense > PARAMS.most_dense_numbers:
            return False
        allowed = PARAMS.most_greedy_seconds if limit is None else max(PARAMS.most_greedy_share * limit, 0.02)
        try:
            return mdp.n_agents * CumulativeResponder(mdp, self._model).effort < allowed
        except TooLargeError:
            return False

    def _construct(self, deadline: float) -> Iterator[object]:
        if self._known is not None:
            yield from self._offer(self._known, deadline)
        yield None
        yield from self.walks.sweeps(deadline)

    def _respond(self, deadline: float) -> Iterator[None]:
        """GPO, and then the search that other rewards have."""
        mdp, clock = self._mdp, self._clock.until(deadline)
        try:
            start, conflict_price = greedy_plan(mdp, seed=self._seed)
        except UnresolvedConflictError:  # timing the walks may yet find room
            return
        self._team = TeamSearch(mdp, start, conflict_price, clock, self._seed)
        self._conflict_price = conflict_price or 0.0
        for _ in self._team.steps():
            if self.score.optimal:
                break
            yield
        self._team_plan, self.out_of_time = self._team.finish(), self._team.out_of_time
        if self._stationary:
            yield from self._offer(
                self._team_plan.policy.compact(mdp), np.inf if clock.limit is None else deadline
            )

    def _improve_with_bound(self, deadline: float) -> Iterator[None]:
        """Lower the bound beside the search, until the gap has stopped closing, as it soon does."""
        bounds, value, seconds = (
            self._bounds,
            self._value,
            PARAMS.bound_share * (deadline - self._clock.spent),
        )

        def work(clock: Clock) -> Iterator[None]:
            idle, mark, end = 0, bounds.bound, clock.spent + seconds
            while not bounds.done and clock.spent + bounds.effort < end and idle < PARAMS.bound_patience:
                clock.charge(bounds.effort)
                bounds.iterate()
                closing = mark - bounds.bound > PARAMS.bound_progress * (mark - value)
                idle, mark = (0, bounds.bound) if closing else (idle + 1, mark)
                yield
                if self._objective.score(value, bounds.bound).optimal:
                    return

        def deliver() -> None:
            self._delivered_bound = bounds.bound

        return self._improve(deadline, BackgroundJob(work, deliver))


class DeterministicRouteSearch(RouteSearch):
    """The search where moves never slip. A `start` is walks that need only `tidy`, and no better bound."""

    def __init__(
        self,
        mdp: TeamMDP,
        clock: Clock,
        seed: int,
        known: np.ndarray | None = None,
        start: Walks | None = None,
    ) -> None:
        super().__init__(mdp, clock, seed, known, PARAMS.bound_share if start is None else 0.0)
        self.walks = WalkSearch(self._problem, clock, self._rng, start)
        self._planner = None
        if mdp.keeps_apart:
            self._planner = prioritized.PrioritizedPlanner(mdp, self._problem, clock, self._rng)

    def actions(self) -> np.ndarray:
        found = self.walks.best
        if self._planner:
            found = self._planner.best or self._planner.first(found.walks)
        return table_of(self._mdp, self._problem.graph, found.walks)

    def keep(self, walks: Walks) -> None:
        """Take these walks, which keep every rule, just as they are."""
        self.walks.best, self._planner = self._problem.solution(walks), None

    def tidy(self, deadline: float) -> Iterator[None]:
        """Once there is nothing more to find, find it sooner. Then take out needless steps and turns."""
        clock, search = self._clock, self.walks
        if search.exhausted() and clock.spent < deadline:
            problem = replace(self._problem, goal=search.best.value * (1 - ROUNDING))
            search = WalkSearch(problem, clock, self._rng, search.best.walks)
            yield from search.anneal(search.best.walks, min((deadline - clock.spent) / 2, self._tidy_seconds))
        yield from search.tidy(deadline - clock.spent)
        self.walks.best = search.best

    @property
    def _tidy_seconds(self) -> float:
        return walk_search.PARAMS.tidy_length * self.walks.run_seconds

    @property
    def _value(self) -> float:
        return self.walks.best.value

    def _work(self, deadline: float) -> Iterator[object]:
        end = deadline * (1 - prioritized.PARAMS.share) if self._planner else deadline
        yield from self._search(end - min(PARAMS.tidy_share * end, self._tidy_seconds))
        self.out_of_time |= self._clock.limit is not None and not self.walks.settled
        yield from self.tidy(end)
        if self._planner:
            with contextlib.suppress(UnresolvedConflictError):  # best responses may have found room
                yield from self._planner.steps(self.walks.best, deadline)

    def _improve(self, deadline: float, beside: BackgroundJob | None = None) -> Iterator[None]:
        return self.walks.improve(deadline, self._patience, beside)

    def _offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]:
        self.walks.offer(walks_of(self._mdp, actions))
        yield


class StochasticRouteSearch(RouteSearch):
    """The search where moves can slip. Its `score` is an estimate until `finish`."""

    def __init__(self, mdp: TeamMDP, clock: Clock, seed: int, known: np.ndarray | None = None) -> None:
        super().__init__(mdp, clock, seed, known, PARAMS.bound_share)
        self._policies = PolicySearch(mdp, self._problem, self._model, clock, self._rng)
        self.walks = self._policies.first
        self._evaluating = PARAMS.evaluation_seconds
        if clock.limit is not None:
            self._evaluating = PARAMS.evaluation_share * max(clock.limit, 1)

    @property
    def finishing(self) -> float:
        mdp = self._mdp
        dodging = mdp.n_agents * mdp.horizon * (4e-4 + 8e-8 * mdp.n_states) if mdp.keeps_apart else 0.0
        return 0.0 if self._clock.limit is None else super().finishing + dodging + 1.5 * self._evaluating

    def actions(self) -> np.ndarray:
        return resolve_conflicts(self._mdp, self._policies.actions(), self._clock).actions

    @property
    def _value(self) -> float:
        return 0.0 if self._policies.best is None else self._policies.best.value

    def _work(self, deadline: float) -> Iterator[object]:
        yield from self._search(deadline)
        self.out_of_time |= self._clock.limit is not None and not self._policies.settled

    def _improve(self, deadline: float, beside: BackgroundJob | None = None) -> Iterator[None]:
        if beside:  # walks are searched too briefly here to have a job run beside them
            yield from beside.work(self._clock)
            beside.deliver()
        yield from self._policies.improve(deadline, self._patience)

    def _offer(self, actions: np.ndarray, deadline: float) -> Iterator[None]:
        return self._policies.offer(actions.copy(), deadline)

    def _evaluate(self, actions: np.ndarray, exactly: bool) -> Evaluation:
        if exactly or not self._stationary:
            return super()._evaluate(actions, exactly)
        return value_under_slip(self._mdp, self._model, actions, self._evaluating, self._seed + 1)

    def _penalty(self, actions: np.ndarray) -> float:
        return (
            self._conflict_price * ConflictCounter(self._mdp).expected(actions)
            if self._conflict_price
            else 0.0
        )
