"""How many agents are needed?"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.certificate import certified_plan, distance_score
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.plan import plan
from marls_agents.planners.site_plan import first_plan, site_problem
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search import Progress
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
    plans: dict[int, Plan] = {}
    clock, previous = Clock(time_limit), None
    try:
        with using(workers):
            for done, count in enumerate(counts):
                share = (
                    None
                    if clock.limit is None
                    else max(clock.limit - clock.elapsed, 0) / (len(counts) - done)
                )
                result = plan(
                    mdp.subteam(range(count)), share, seed, progress and _within(progress, done, counts)
                )
                if previous is not None and _merit(result) < _merit(previous) and not mdp.rules:
                    result = max(result, _extended(previous, result, seed), key=_merit)
                plans[count] = previous = result
                if result.details["stopped"] == "interrupted":
                    break
    except KeyboardInterrupt:
        if previous is None:
            raise
        previous.details["stopped"] = "interrupted"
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


def _within(progress: Progress, done: int, counts: list[int]) -> Progress:
    def report(stage: str, share: float, status: str) -> None:
        progress(
            "team sizes",
            (done + share * (stage != "greedy")) / len(counts),
            f"{counts[done]} agents: {status}",
        )

    return report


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
