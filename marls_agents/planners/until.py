"""How long, or how many: the fewest steps or agents that cover a share of all that can be seen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError
from marls_agents.planners.bounds.least import least_agents, least_steps
from marls_agents.planners.route_search import RouteSearch, usual_effort
from marls_agents.planners.routes.following import check_ends
from marls_agents.planners.routes.graph import FAR, MoveGraph, VisibilityTable, Walks, steady, walkable
from marls_agents.planners.routes.separating import PARTING, PrioritizedPlanner
from marls_agents.planners.routes.walk_search import SAME, Solution, WalkSearch
from marls_agents.results.plan import Plan
from marls_agents.search import Progress
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.validation import checked_number
from marls_envs.common.wording import counted

_FINISHING = 0.12
"""The share of the effort that is kept for tidying the walks and building the plan."""

_PROVING = 0.1
"""The share that the lower bound may take."""

_MOST_RETRIES, _RETRY_SECONDS = 12, 2.0
"""In tight places it takes luck to part the agents, and a late plan is better than none."""


def plan_until(
    mdp: TeamMDP,
    share: float,
    minimise: Literal["horizon", "agents"] = "horizon",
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
        _check_sure(mdp)
        search = (_FewestSteps if minimise == "horizon" else _FewestAgents)(mdp, share, clock, seed)
        stopped, unit = "progress ended", "step" if minimise == "horizon" else "agent"

        def follow(work: Iterator[None]) -> None:
            for _ in work:
                if progress:
                    status = "no plan yet" if search.found is None else counted(search.count, unit)
                    progress("refining", min(clock.spent / (search.effort or 1), 1.0), status)

        try:
            follow(search.steps())
        except KeyboardInterrupt:
            if search.found is None:
                raise
            stopped = "interrupted"
        routes, parting = search.routes(), mdp.keeps_apart and len(search.walks) > 1
        end = 0.0 if stopped == "interrupted" else max(search.effort * 0.95 - routes.finishing, 0)
        try:
            follow(search.separate(end) if parting else routes.tidy(end))
        except KeyboardInterrupt:
            if parting and not search.apart:
                raise
            stopped = "interrupted"
        result = search.routes().finish(search.walks) if parting else routes.finish()
    # Agents that cannot wait may have to leave their walks to end on time.
    if result.value < search.goal * (1 - 1e-9):
        raise search.failure(result.value)
    if stopped != "interrupted" and search.count == search.least:
        stopped = "optimal"
    elif stopped != "interrupted" and clock.limit is not None and not search.settled:
        stopped = "time limit"
    return replace(
        result, details={"stopped": stopped, "minimised": minimise, "least_possible": search.least}
    )


def _check_sure(mdp: TeamMDP) -> None:
    until = option("until")
    if (detections := mdp.reward.detection_model()) is None:
        raise ValueError(f"{until} needs items that pay once: set {option('cumulative', True)}")
    if not mdp.dynamics.deterministic:
        raise ValueError(f"{until} needs moves that never slip: set {option('slip', 0)}")
    if (detections.detection.data % 1).any():
        raise ValueError(f"{until} needs sure detection: set {option('detection', 1)}")
    if not (steady(mdp) and walkable(mdp if mdp.horizon > 1 else mdp.replace(horizon=2))):
        raise ValueError(
            f"{until} needs weights and moves that are the same at every step, and a reward that does not "
            "depend on the action"
        )


class _Until:
    """`found` holds the best walks that reach the goal, if any do, and `count` their steps or agents."""

    def __init__(self, mdp: TeamMDP, share: float, clock: Clock, seed: int) -> None:
        detections = mdp.reward.detection_model()
        assert detections is not None
        self._mdp, self._share, self._clock, self._seed = mdp, share, clock, seed
        self._rng = np.random.default_rng(seed)
        self._graph, self._views = MoveGraph.of(mdp), VisibilityTable.of(detections)
        self._visible = self._visible_weight()
        self.goal = share * self._visible * (1 - SAME)
        self.found: Solution | None = None
        self.count, self.least, self.effort, self.settled = 0, 1, clock.limit or 0.0, False
        self.apart = False
        """Whether `found` keeps the separation too."""
        self._patience = 1 if clock.limit is None else 6

    @property
    def walks(self) -> Walks:
        assert self.found is not None
        return self.found.walks

    def failure(self, value: float) -> ValueError:
        return ValueError(
            f"found no plan that covers {percent(self._share)} of what can be seen: the best covers "
            f"{percent(value / self._visible, math.floor)}. {self._advice}"
        )

    @property
    def _advice(self) -> str:
        if self._mdp.keeps_apart:
            return f"Lower {option('until')} or {option('separation')}"
        longer = " or give them longer" * (self._mdp.rules.deadlines is not None)
        return f"Lower {option('until')}, or raise {option('agents')}{longer}"

    def _prove(self, least: Callable[..., int | None], seconds: float) -> Iterator[None]:
        proved = least(self._mdp, self.goal, seconds, self.count or None)
        if proved is None:
            raise ValueError(f"no plan can cover {percent(self._share)} of what can be seen. {self._advice}")
        self.least = max(self.least, proved)
        self._clock.charge(seconds / 2)
        yield

    def _set_effort(self, steps: int) -> float:
        """Returns the deadline of the search."""
        self.effort = 2 * usual_effort(steps) if self._clock.limit is None else self._clock.limit
        share = 1 - _FINISHING - PARTING * self._mdp.keeps_apart
        return share * self.effort - 2e-9 * steps * self._mdp.n_states

    def _tidy(self, search: WalkSearch, deadline: float) -> Iterator[None]:
        return search.tidy(min((deadline - self._clock.spent) / 3, 6 * search.quick_run))

    def _part(self, mdp: TeamMDP, free: Solution, deadline: float, goal: float) -> Iterator[Solution]:
        """The best walks so far that keep apart in `mdp`, which has this team's first agents."""
        agents = list(range(mdp.n_agents))
        separator = PrioritizedPlanner(
            mdp, self._graph.only(agents), self._views.only(agents), self._clock, self._rng, goal
        )
        for _ in itertools.chain(separator.steps(free, deadline), [None]):
            assert separator.best is not None
            yield separator.best

    def _visible_weight(self) -> float:
        """What some agent can see from a state that it can get to, and get from to its end."""
        graph, views, seen = self._graph, self._views, np.zeros(len(self._views.weights), bool)
        members = np.column_stack([graph.kind, views.first_row, graph.starts, graph.ends])
        for agent in np.unique(members, axis=0, return_index=True)[1]:
            passable = graph.distances_from(agent, [graph.starts[agent]]) < FAR
            if graph.ends[agent] >= 0:
                passable &= graph.distances_to(agent, [graph.ends[agent]]) < FAR
            view = views.matrix(agent, len(passable))[passable]
            seen[view.indices[view.data > 0]] = True
        return float(views.weights[seen].sum())


class _FewestSteps(_Until):
    def steps(self) -> Iterator[None]:
        mdp, clock = self._mdp, self._clock
        limits = (
            np.full(mdp.n_agents, MAX_HORIZON) if mdp.rules.deadlines is None else mdp.rules.deadlines + 1
        )
        check_ends(mdp, self._graph, limits)
        search = self._free = WalkSearch(self._graph, self._views, limits, clock, self._rng, self.goal)
        search.squeeze()
        self._note(search.best)
        deadline = self._set_effort(mdp.n_agents * search.best.longest)
        for stage in (
            self._prove(least_steps, 0.0),
            search.mown(mdp.scene, deadline / 5),
            search.squeeze_mown(mdp.scene, deadline / 2),
            search.anneal(deadline / 4),
            self._prove(least_steps, _PROVING * deadline),
            search.anneal(deadline, self._patience),
        ):
            for _ in () if self.count == self.least else stage:
                self._note(search.best)
                yield
                if self.count == self.least:
                    break
            self._note(search.best)
        self.settled = search.settled
        if self.found is None:
            raise self.failure(search.best.value)

    def separate(self, deadline: float) -> Iterator[None]:
        """Time the walks so that they keep apart. At worst, the agents must go one after another."""
        yield from self._tidy(self._free, deadline)
        free = self._free.best
        most, horizon = min(2 * sum(map(len, free.walks)) + 20, MAX_HORIZON), free.longest
        retries, nearest, give_up = _MOST_RETRIES, 0.0, math.inf
        while not self.apart:
            horizon = min(3 * horizon // 2 + 10, most)
            try:
                for best in self._part(self._mdp.replace(horizon=horizon), free, deadline, self.goal):
                    self._note(best)
                    self.apart, nearest = best.value >= self.goal, max(nearest, best.value)
                    yield
            except UnresolvedConflictError:
                if horizon == most and not nearest:
                    raise
            if horizon == most and not self.apart:
                retries, give_up = retries - 1, min(give_up, self._clock.spent + _RETRY_SECONDS)
                if retries < 0 or self._clock.spent > give_up:
                    raise self.failure(nearest)

    def routes(self) -> RouteSearch:
        return RouteSearch(self._mdp.replace(horizon=self.count), self._clock, self._seed, start=self.walks)

    def _note(self, found: Solution) -> None:
        if found.value >= self.goal:
            self.found, self.count = found, found.longest


class _FewestAgents(_Until):
    def steps(self) -> Iterator[None]:
        """Grow the team until greedy walks will do, then bisect with annealing."""
        mdp, clock = self._mdp, self._clock
        check_ends(mdp, self._graph, mdp.last_steps + 1)
        self._searches: dict[int, WalkSearch] = {}
        yield from self._prove(least_agents, 0.0)
        size = self.least
        while not self._note(greedy := self._search(size).best) and size < mdp.n_agents:
            size = min(
                max(size + 1, math.ceil(size * self.goal / max(greedy.value, self.goal / 2))), mdp.n_agents
            )
        deadline = self._set_effort(size * mdp.horizon)
        if self.found is None:
            yield from self._attempt(size, deadline, self._patience)
        if self.found is None:
            raise self.failure(self._search(size).best.value)
        if self.count > self.least:
            yield from self._prove(least_agents, min(_PROVING * deadline, deadline - clock.spent))
        failed = self.least - 1
        while self.count > self.least and clock.spent < deadline:
            if failed < self.count - 1:
                size, tries = (failed + self.count) // 2, 1 + math.log2(self.count - failed)
                yield from self._attempt(size, clock.spent + (deadline - clock.spent) / tries, 1)
                failed = failed if self.count == size else size
            else:  # what is left goes to the smaller team that came nearest
                yield from self._attempt(failed, deadline, self._patience)
                if self.count > failed:
                    self.settled = self._search(failed).settled
                    return
                failed -= 1

    def _attempt(self, size: int, deadline: float, patience: int) -> Iterator[None]:
        search = self._search(size)
        for _ in itertools.chain(
            [None], search.mown(self._mdp.scene, deadline), search.anneal(deadline, patience)
        ):
            if self._note(search.best):
                return
            yield
        self._note(search.best)

    def separate(self, deadline: float) -> Iterator[None]:
        """Time the walks so that they keep apart, with more agents if that loses too much."""
        clock, first = self._clock, self.count
        yield from self._tidy(self._search(first), deadline)
        free = self._search(first).best
        for size in range(first, min(2 * first + 2, self._mdp.n_agents) + 1):
            start = self._search(size, free.walks + self._graph.standing()[len(free.walks) : size]).best
            for best in self._part(
                self._mdp.subteam(range(size)), start, (clock.spent + deadline) / 2, np.inf
            ):
                if self._note(best):
                    self.apart = True
                    return
                yield
        raise self.failure(best.value)

    def routes(self) -> RouteSearch:
        return RouteSearch(self._mdp.subteam(range(self.count)), self._clock, self._seed, start=self.walks)

    @property
    def _advice(self) -> str:
        return f"Lower {option('until')}, or raise {option('horizon')} or {option('agents')}"

    def _search(self, size: int, start: Walks | None = None) -> WalkSearch:
        if start or size not in self._searches:
            agents, limits = list(range(size)), self._mdp.last_steps[:size] + 1
            graph, views = self._graph.only(agents), self._views.only(agents)
            self._searches[size] = WalkSearch(graph, views, limits, self._clock, self._rng, start=start)
        return self._searches[size]

    def _note(self, found: Solution) -> bool:
        if found.value >= self.goal:
            self.found, self.count = found, len(found.walks)
        return found.value >= self.goal
