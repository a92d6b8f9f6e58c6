"""How long, or how many: the fewest steps or agents that cover a share of all that can be seen."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from marls_agents.constraints.rules import has_deadlines, step_limits
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError
from marls_agents.planners.bounds.least import least_agents, least_steps
from marls_agents.planners.route_search import DeterministicRouteSearch, usual_effort
from marls_agents.planners.routes import prioritized
from marls_agents.planners.routes.graph import Walks, walkable
from marls_agents.planners.routes.prioritized import PrioritizedPlanner
from marls_agents.planners.routes.problem import ROUNDING, RoutingProblem, Solution
from marls_agents.planners.routes.tables import check_ends
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.results.plan import Plan
from marls_agents.search import Bracket, Progress, Search, run, smallest_feasible
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.validation import checked_number
from marls_envs.common.wording import counted

Minimised = Literal["horizon", "agents"]


class GoalNotReachedError(ValueError):
    """No plan was found that covers the share that was asked for."""


@dataclass(frozen=True)
class UntilParams:
    """Shares of the effort, and how long to keep trying."""

    effort: float = 2
    """Without a time limit, as a multiple of what `plan` would take."""
    finishing: float = 0.12
    """Kept for tidying the walks and building the plan, which gets the last `margin`."""
    margin: float = 0.05
    proving: float = 0.1
    """For the lower bound."""
    sweeps: tuple[float, float] = 0.2, 0.5
    """By when the first sweeps must be done, and their bisection."""
    first_annealing: float = 0.25
    patience: int = 6
    """Under a time limit, the cycles without gain after which annealing ends. Without one it is 1."""
    retries: int = 12
    retry_seconds: float = 2.0
    """In tight places it takes luck to resolve the conflicts, and a late plan is better than none."""


PARAMS = UntilParams()


def plan_until(
    mdp: TeamMDP,
    share: float,
    minimise: Minimised = "horizon",
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    workers: int | None = None,
) -> Plan:
    """Cover `share` of the weight that can be seen at all, in the fewest steps or with the fewest agents.

    For "horizon" the problem's own horizon is ignored. For "agents" it stands, and the team is the first
    agents of `mdp`. The plan's `mdp` has the horizon or the team that was found, and
    `details["least_possible"]` is a proved lower bound on it. Time limits, Ctrl-C, seeds and `workers` are as
    in `plan`. Items must pay once, detection must be sure, and moves must not slip.
    """
    if minimise not in ("horizon", "agents"):
        raise ValueError(f"minimise must be 'horizon' or 'agents', not {minimise!r}")
    if not 0 < checked_number(share, option("until")) <= 1:
        raise ValueError(f"{option('until')} must be a share above 0 and at most 100%, not {share!r}")
    clock = Clock(time_limit)
    with using(workers):
        _check_deterministic(mdp)
        search = (_FewestSteps if minimise == "horizon" else _FewestAgents)(mdp, share, clock, seed)
        result, stopped = run(search, clock, progress)
    return replace(
        result, details={"stopped": stopped, "minimised": minimise, "least_possible": search.least}
    )


def _check_deterministic(mdp: TeamMDP) -> None:
    until = option("until")
    if (model := mdp.reward.detection_model()) is None:
        raise ValueError(f"{until} needs items that pay once: set {option('cumulative', True)}")
    if not mdp.dynamics.deterministic:
        raise ValueError(f"{until} needs moves that never slip: set {option('slip', 0)}")
    if (model.detection.data % 1).any():
        raise ValueError(f"{until} needs sure detection: set {option('detection', 1)}")
    if not (stationary_weights(mdp) and walkable(mdp if mdp.horizon > 1 else mdp.replace(horizon=2))):
        raise ValueError(
            f"{until} needs weights and moves that are the same at every step, and a reward that does not "
            "depend on the action"
        )


class _UntilSearch(Search[Plan]):
    """Minimises a `count` of steps or agents, of which `least` is a proved lower bound."""

    _unit: Literal["step", "agent"]
    _source: WalkSearch
    """The search that found the walks."""

    def __init__(self, mdp: TeamMDP, share: float, clock: Clock, seed: int) -> None:
        self._mdp, self._share, self._clock, self._seed = mdp, share, clock, seed
        self._problem, self._rng = RoutingProblem.of(mdp), np.random.default_rng(seed)
        self._visible = self._problem.visible_weight()
        self._goal = share * self._visible * (1 - ROUNDING)
        self.least, self._effort = 1, clock.limit or 0.0
        self._patience = 1 if clock.limit is None else PARAMS.patience
        self._walks: Walks = []
        """The best that reach the goal, if any do."""
        self._apart = False
        """Whether they keep the separation too."""
        self._tidier: DeterministicRouteSearch | None = None

    @property
    def count(self) -> int:
        return max(map(len, self._walks), default=0) if self._unit == "step" else len(self._walks)

    @property
    def status(self) -> str:
        return counted(self.count, self._unit) if self._walks else "no plan yet"

    def is_optimal(self, answer: Plan) -> bool:
        return self.count == self.least

    def steps(self) -> Generator[float, None, None]:
        for _ in itertools.chain(self._minimise(), self._polish()):
            yield self._clock.spent / (self._effort or 1)

    def finish(self) -> Plan:
        if not self._walks:
            raise KeyboardInterrupt
        if self._tidier is None:
            if self._mdp.keeps_apart and len(self._walks) > 1 and not self._apart:
                for _ in self._separate(0.0):
                    pass
            self._tidier = self._route_search()
        if self._apart:
            self._tidier.keep(self._walks)
        # Agents that cannot wait may have to leave their walks to end on time.
        if (result := self._tidier.finish()).value < self._goal * (1 - 1e-9):
            raise self._failure(result.value)
        return result

    def fallback(self) -> Plan:
        raise KeyboardInterrupt

    @abstractmethod
    def _minimise(self) -> Iterator[None]:
        """Find the walks, without regard to conflicts."""

    @abstractmethod
    def _roomier(self) -> tuple[list[TeamMDP], list[TeamMDP]]:
        """Problems with ever more room for the walks to keep apart, and those that are worth trying again."""

    @abstractmethod
    def _route_search(self) -> DeterministicRouteSearch: ...

    def _polish(self) -> Iterator[None]:
        routes = self._route_search()
        deadline = max((1 - PARAMS.margin) * self._effort - routes.finishing, 0)
        if self._mdp.keeps_apart and len(self._walks) > 1:
            yield from self._separate(deadline)
        else:
            self._tidier = routes
            yield from routes.tidy(deadline)

    def _separate(self, deadline: float) -> Iterator[None]:
        """Time the walks so that they keep apart, which may raise the count."""
        clock, rng = self._clock, self._rng
        yield from self._source.tidy((deadline - clock.spent) / 3)
        self._note(self._source)
        walks, (first, again), nearest, give_up = self._walks, self._roomier(), 0.0, math.inf
        for tried, mdp in enumerate(first + list(itertools.islice(itertools.cycle(again), PARAMS.retries))):
            problem = replace(self._problem.subteam(list(range(mdp.n_agents))), goal=self._goal)
            free = problem.solution(walks + problem.graph.empty_walks()[len(walks) :])
            try:
                for best in PrioritizedPlanner(mdp, problem, clock, rng).steps(free, deadline):
                    self._apart, nearest = self._take(best), max(nearest, best.value)
                    if self._apart and self._unit == "agent":
                        return
                    yield
            except UnresolvedConflictError:
                if tried + 1 >= len(first) + len(again) and not nearest:
                    raise
            if tried + 1 == len(first):
                give_up = max(deadline, clock.spent + PARAMS.retry_seconds)
            if self._apart:
                return
            if clock.spent > give_up:
                break
        raise self._failure(nearest)

    def _note(self, search: WalkSearch) -> bool:
        """Take the best walks of a search if they reach the goal, and say whether they do."""
        if reached := self._take(search.best):
            self._source = search
        return reached

    def _take(self, found: Solution) -> bool:
        if found.value >= self._goal:
            self._walks = found.walks
        return found.value >= self._goal

    def _failure(self, value: float) -> ValueError:
        advice = self._advice
        if self._clock.limit is not None:
            advice += f"; or raise {option('time_limit')}, since a longer search may yet find one"
        return GoalNotReachedError(
            f"found no plan that covers {percent(self._share)} of what can be seen: the best covers "
            f"{percent(value / self._visible, math.floor)}. {advice}"
        )

    @property
    def _advice(self) -> str:
        if self._mdp.keeps_apart:
            return f"Lower {option('until')} or {option('separation')}"
        longer = " or give them longer" if has_deadlines(self._mdp) else ""
        return f"Lower {option('until')}, or raise {option('agents')}{longer}"

    def _prove(self, least: Callable[..., int | None], seconds: float) -> Iterator[None]:
        proved = least(self._mdp, self._goal, seconds, self.count or None)
        if proved is None:
            scope = " on this grid" if self._mdp.scene and self._mdp.scene.has_imposed_grid else ""
            claim = f"no plan can cover {percent(self._share)} of what can be seen{scope}"
            raise GoalNotReachedError(f"{claim}. {self._advice}")
        self.least = max(self.least, proved)
        self._clock.charge(seconds / 2)
        yield

    def _deadline(self, steps: int) -> float:
        """When `_minimise` must end, for a team that takes about so many steps in all. It sets the effort."""
        limit = self._clock.limit
        self._effort = PARAMS.effort * usual_effort(steps) if limit is None else limit
        share = 1 - PARAMS.finishing - (prioritized.PARAMS.share if self._mdp.keeps_apart else 0)
        return share * self._effort - 2e-9 * steps * self._mdp.n_states


class _FewestSteps(_UntilSearch):
    _unit = "step"

    def _minimise(self) -> Iterator[None]:
        problem = replace(self._problem, limits=step_limits(self._mdp), goal=self._goal)
        check_ends(self._mdp, problem.least_moves, problem.limits)
        search = WalkSearch(problem, self._clock, self._rng)
        for _ in search.tighten(int(problem.least_moves.max())):
            pass
        self._note(search)
        deadline = self._deadline(problem.n_agents * search.best.makespan)
        yield from self._prove(least_steps, 0.0)
        sweeping, bisecting = np.multiply(PARAMS.sweeps, deadline)
        for stage in (
            search.sweeps(sweeping),
            search.tighten(self.least - 1, bisecting, sweeping=True),
            search.improve(PARAMS.first_annealing * deadline),
            self._prove(least_steps, PARAMS.proving * deadline),
            search.improve(deadline, self._patience),
        ):
            for _ in itertools.chain([None], stage, [None]):
                if self._note(search) and self.count == self.least:
                    break
                yield
        self.out_of_time = self._clock.limit is not None and not search.settled
        if not self._walks:
            raise self._failure(search.best.value)

    def _roomier(self) -> tuple[list[TeamMDP], list[TeamMDP]]:
        """At worst, the agents must go one after another."""
        most, horizon = min(2 * sum(map(len, self._walks)) + 20, MAX_HORIZON), self.count
        problems: list[TeamMDP] = []
        while not problems or horizon < most:
            problems.append(self._mdp.replace(horizon=(horizon := min(3 * horizon // 2 + 10, most))))
        return problems, problems[-1:]

    def _route_search(self) -> DeterministicRouteSearch:
        mdp = self._mdp.replace(horizon=self.count)
        return DeterministicRouteSearch(mdp, self._clock, self._seed, start=self._walks)


class _FewestAgents(_UntilSearch):
    _unit = "agent"

    def _minimise(self) -> Iterator[None]:
        """Grow the team until greedy walks or sweeps will do, and then bisect with annealing."""
        mdp, clock = self._mdp, self._clock
        check_ends(mdp, self._problem.least_moves, self._problem.limits)
        self._searches: dict[int, WalkSearch] = {}
        yield from self._prove(least_agents, 0.0)
        size = self.least
        sweeping = math.inf if clock.limit is None else clock.spent + PARAMS.sweeps[1] * clock.limit
        while not (yield from self._attempt(size, sweeping, 0)) and size < mdp.n_agents:
            enough = math.ceil(size * self._goal / max(self._search(size).best.value, self._goal / 2))
            size = min(max(size + 1, enough), mdp.n_agents)
        deadline = self._deadline(size * mdp.horizon)
        if not self._walks and not (yield from self._attempt(size, deadline, self._patience)):
            raise self._failure(self._search(size).best.value)
        if self.count > self.least:
            yield from self._prove(least_agents, min(PARAMS.proving * deadline, deadline - clock.spent))
        bracket = Bracket(self.least - 1, self.count)

        def attempt(size: int) -> Generator[None, None, int | None]:
            return self._attempt(
                size, clock.spent + (deadline - clock.spent) / (1 + math.log2(bracket.width)), 1
            )

        for _ in smallest_feasible(attempt, bracket):
            if clock.spent >= deadline:
                break
            yield
        # What is left goes to the smaller team that came nearest.
        while self.count > self.least and clock.spent < deadline:
            if not (yield from self._attempt(self.count - 1, deadline, self._patience)):
                break
        nearest = self._searches.get(self.count - 1)
        self.out_of_time = clock.limit is not None and (
            clock.spent >= deadline or not (nearest and nearest.settled)
        )

    def _attempt(self, size: int, deadline: float, patience: int) -> Generator[None, None, int | None]:
        """Sweeps, and then annealing unless `patience` is 0. It returns the size if that is enough."""
        search = self._search(size)
        work = search.sweeps(deadline), search.improve(deadline, patience) if patience else ()
        for _ in itertools.chain([None], *work, [None]):
            if self._note(search):
                return size
            yield
        return None

    def _roomier(self) -> tuple[list[TeamMDP], list[TeamMDP]]:
        sizes = range(self.count, min(2 * self.count + 2, self._mdp.n_agents) + 1)
        problems = [self._mdp.subteam(range(size)) for size in sizes]
        return problems, problems

    def _route_search(self) -> DeterministicRouteSearch:
        mdp = self._mdp.subteam(range(self.count))
        return DeterministicRouteSearch(mdp, self._clock, self._seed, start=self._walks)

    @property
    def _advice(self) -> str:
        return f"Lower {option('until')}, or raise {option('horizon')} or {option('agents')}"

    def _search(self, size: int) -> WalkSearch:
        if size not in self._searches:
            team = self._problem.subteam(list(range(size)))
            self._searches[size] = WalkSearch(team, self._clock, self._rng)
        return self._searches[size]
