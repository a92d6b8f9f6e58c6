"""How many agents are needed?"""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterable
from dataclasses import replace

import numpy as np

from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.certificate import certified_plan, distance_score
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.plan import plan
from marls_agents.planners.site_plan import first_plan, site_problem
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search import Progress, Search, run
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count


def plan_by_team_size(
    mdp: TeamMDP,
    sizes: Iterable[int] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    workers: int | None = None,
) -> dict[int, Plan]:
    """A plan for the first k agents of `mdp`, for each k in `sizes` (by default 1..K).

    `time_limit` is for all of them together. Each plan's `details["team_sizes"]` lists
    `{"agents", "value", "upper_bound"}` for every size. After Ctrl-C it holds the sizes that were reached.
    """
    asked = range(1, mdp.n_agents + 1) if sizes is None else sizes
    counts = sorted({checked_count(count, "a team size", mdp.n_agents) for count in asked})
    if not counts:
        raise ValueError("sizes is empty")
    clock = Clock(time_limit)
    with using(workers):
        plans, stopped = run(_TeamSizeSearch(mdp, counts, clock, seed, progress), clock)
    if stopped == "interrupted":
        plans[max(plans)].stopped = stopped
    # Where an item pays once and more later, a further agent can cost value by finding it too early.
    if not (mdp.reward.is_cumulative and mdp.reward.varies_by_step):
        for larger, smaller in itertools.pairwise(reversed(plans.values())):
            _tighten(smaller, larger)
    curve = [
        {"agents": count, "value": result.value, "upper_bound": result.upper_bound}
        for count, result in plans.items()
    ]
    for result in plans.values():
        result.details["team_sizes"] = curve
    return plans


class _TeamSizeSearch(Search[dict[int, Plan]]):
    """Plans for each of the `counts` in turn, with an equal share of the time that is left."""

    def __init__(
        self, mdp: TeamMDP, counts: list[int], clock: Clock, seed: int, progress: Progress | None
    ) -> None:
        self._mdp, self._counts, self._clock, self._seed, self._progress = mdp, counts, clock, seed, progress
        self._plans: dict[int, Plan] = {}

    def steps(self) -> Generator[float, None, None]:
        mdp, previous = self._mdp, None
        for done, count in enumerate(self._counts):
            seconds = self._clock.remaining and self._clock.remaining / (len(self._counts) - done)
            result = plan(mdp.subteam(range(count)), seconds, self._seed, self._report)
            if previous is not None and _merit(result) < _merit(previous) and not mdp.rules:
                result = max(result, _extended(previous, result, self._seed), key=_merit)
            self._plans[count] = previous = result
            if result.stopped == "interrupted":
                return
            yield (done + 1) / len(self._counts)

    def finish(self) -> dict[int, Plan]:
        if not self._plans:
            raise KeyboardInterrupt
        return self._plans

    def is_optimal(self, answer: dict[int, Plan]) -> bool:
        return all(result.optimal for result in answer.values())

    def _report(self, stage: str, share: float, status: str) -> None:
        if self._progress:
            done = len(self._plans)
            share = (done + (0 if stage == "greedy" else share)) / len(self._counts)
            self._progress("team sizes", share, f"{self._counts[done]} agents: {status}")


def _merit(result: Plan) -> tuple[float, float]:
    """In the user's units, and then in reward, which tells apart plans that leave demand unserved."""
    score = result.score
    return -score.value if score.minimise else score.value, result.value


def _tighten(result: Plan, other: Plan) -> None:
    """Take over the bounds of a plan for the same team or a larger one, where they are tighter."""
    if other.upper_bound >= result.value:  # else they differ by rounding, or the value is a lucky estimate
        result.upper_bound = min(result.upper_bound, other.upper_bound)
    if result.measured is not None and other.score.bound > result.measured.bound:
        result.measured = distance_score(result.measured.value, other.score.bound)


def _extended(smaller: Plan, larger: Plan, seed: int) -> Plan:
    """The smaller team's plan with agents added greedily, so that more agents never earn less."""
    mdp, known = larger.mdp, smaller.policy.shape[0]
    assert mdp is not None
    actions = blank_actions(mdp.sizes)
    actions[:known] = smaller.policy.compact()
    if (sites := site_problem(mdp)) is not None:
        result = first_plan(mdp, sites, actions[:known, 0, mdp.starts[0]].tolist())
    else:
        responder = default_responder(mdp, np.random.default_rng(seed))
        team = [responder.member(agent, actions[agent]).effect for agent in range(known)]
        for agent in range(known, mdp.n_agents):
            actions[agent], effect = responder.respond(agent, team)
            team.append(effect)
        worth = evaluate(mdp, Policy(actions), seed=seed + 1)
        result = certified_plan(mdp, actions, worth, larger.upper_bound, "plan", {})
    _tighten(result, larger)
    return replace(result, method="plan", details=larger.details)
