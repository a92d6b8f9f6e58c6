"""How many agents are needed?"""

from __future__ import annotations

from collections.abc import Iterable

from marls_agents.planners.anytime import plan
from marls_agents.planners.greedy import Progress
from marls_agents.result import Plan
from marls_envs import TeamMDP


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
    counts = sorted(set(range(1, mdp.n_agents + 1) if sizes is None else sizes))
    each = time_limit and time_limit / len(counts)
    plans = {count: plan(mdp.subteam(range(count)), each, seed, progress) for count in counts}
    curve = [
        {"agents": count, "value": made.value, "upper_bound": made.upper_bound}
        for count, made in plans.items()
    ]
    for made in plans.values():
        made.details["team_sizes"] = curve
    return plans
