"""How many agents are needed?"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.clock import Clock
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.gpo import Progress, certified_plan
from marls_agents.planners.placement.sites import SiteProblem
from marls_agents.planners.plan import plan
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count


def plan_by_team_size(
    mdp: TeamMDP,
    sizes: Iterable[int] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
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
        with clock.running():
            for done, count in enumerate(counts):
                share = (
                    None
                    if clock.limit is None
                    else max(clock.limit - clock.elapsed, 0) / (len(counts) - done)
                )
                result = plan(
                    mdp.subteam(range(count)), share, seed, progress and _within(progress, done, counts)
                )
                if previous is not None and result.value < previous.value:
                    result = max(result, _extended(previous, result, seed), key=lambda each: each.value)
                plans[count] = previous = result
                if result.details["stopped"] == "interrupted":
                    break
    except KeyboardInterrupt:
        if previous is None:
            raise
        previous.details["stopped"] = "interrupted"
    bound = np.inf
    for result in reversed(plans.values()):  # a larger team's bound holds for a smaller one
        result.upper_bound = bound = max(min(bound, result.upper_bound), result.value)
    curve = [
        {"agents": count, "value": result.value, "upper_bound": result.upper_bound}
        for count, result in plans.items()
    ]
    for result in plans.values():
        result.details["team_sizes"] = curve
    return plans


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
    if (sites := SiteProblem.of(mdp)) is not None:
        actions[:, 0, mdp.starts[0]] = sites.greedy(actions[:known, 0, mdp.starts[0]].tolist())
    else:
        responder = default_responder(mdp, np.random.default_rng(seed))
        team = [responder.member(agent, actions[agent]).effect for agent in range(known)]
        for agent in range(known, mdp.n_agents):
            actions[agent], effect = responder.respond(agent, team)
            team.append(effect)
    worth = evaluate(mdp, Policy(actions), seed=seed + 1)
    return replace(
        certified_plan(mdp, actions, worth, larger.upper_bound, "plan", {}), details=larger.details
    )
