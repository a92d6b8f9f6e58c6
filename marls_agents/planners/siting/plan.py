"""Plans for a `SitingProblem`, and the least distance among the equal covers of an ordinary placement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marls_agents.planners.site_plan import site_problem
from marls_agents.planners.siting.search import SitingSearch
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.results.plan_summary import team_size_row
from marls_agents.results.siting_plan import SitingPlan
from marls_agents.search import Progress, run
from marls_agents.search.clock import Clock
from marls_envs.common.errors import warn
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import flag
from marls_envs.common.wording import counted
from marls_envs.model.siting import InfeasibleError, Openings, SitingProblem

_MOST_TIED_PAIRS, _MOST_PROVED_PAIRS, _TIE_SECONDS = 4_000_000, 4000, 0.3


def plan_sites(
    problem: SitingProblem, time_limit: float | None = None, seed: int = 0, progress: Progress | None = None
) -> SitingPlan:
    """The best sites that can be found, with a bound. An `InfeasibleError` says what demand has no place."""
    clock = Clock(time_limit)
    search = SitingSearch(problem, clock, seed)
    (allocation, bound), stopped = run(search, clock, progress)
    before = None
    if problem.openings.existing.any():
        before = (
            allocation if np.array_equal(allocation.is_open, problem.openings.existing) else search.today()
        )
    details = {**problem.origin, "stopped": stopped, "caveats": []}
    result, scene = SitingPlan(problem, allocation, before, bound, details), problem.scene
    if problem.far is not None:
        details["caveats"].append(
            f"The objective counts no trip as longer than {figure(problem.far)} ({flag('far')})."
        )
    sites, points = scene.place_xy, scene.item_xy
    are_at_points = sites is not None and points is not None and np.array_equal(sites, points)
    if are_at_points and not scene.streets and problem.openings.count != 0:
        details["caveats"].append(
            "The bound holds only for sites at the demand points. Sites between them may do better."
        )
    if problem.capacity is not None and len(allocation.points):
        details["caveats"].append(
            "Points go where the plan sends them, which need not be to their nearest site."
        )
    return result


def plan_sites_by_count(
    problem: SitingProblem,
    counts: Sequence[int],
    time_limit: float | None,
    seed: int,
    progress: Progress | None,
) -> SitingPlan:
    """The plan for the last of the `counts` of new sites, with a row for each that serves the demand."""
    clock, plans, too_few = Clock(time_limit), list[SitingPlan](), []
    for done, count in enumerate(counts):
        seconds = clock.remaining and clock.remaining / (len(counts) - done)
        try:
            plans.append(
                plan_sites(
                    replace(problem, openings=replace(problem.openings, count=count)), seconds, seed, progress
                )
            )
        except InfeasibleError:
            if count == counts[-1]:
                raise
            too_few.append(count)
        if plans and plans[-1].stopped == "interrupted":
            break
    if too_few:
        sizes = f"{counted(len(too_few), 'size')}, up to {max(too_few)}"
        warn(f"found no plan that serves the demand for {sizes}: the curve leaves them out")
    plans[-1].team_sizes = [team_size_row(each.summary()) for each in plans]
    return plans[-1]


def nearest_of_equal_covers(result: Plan) -> Plan:
    """A one-shot cover with sites that cover as much, at as little distance as can quickly be found."""
    mdp, units = result.mdp, result.objective
    if (
        mdp is None
        or (scene := mdp.scene) is None
        or not scene.one_shot
        or units.demand is None
        or units.minimise
    ):
        return result
    n_pairs, sites = np.prod(scene.distance.shape), site_problem(mdp)
    if scene.radius is None or sites is None or n_pairs > _MOST_TIED_PAIRS or result.stopped == "interrupted":
        return result
    existing = np.isin(np.arange(mdp.n_actions), scene.existing)
    openings, is_open = Openings(existing, np.zeros(len(existing)), mdp.n_agents), existing.copy()
    is_open[result.policy.compact()[:, 0, mdp.starts[0]]] = True
    problem = SitingProblem(scene, units.demand, units.demand, openings, "cover", float(scene.radius.max()))
    found = SitingSearch(problem, Clock(None), 0).ties_broken(
        is_open, _TIE_SECONDS, n_pairs <= _MOST_PROVED_PAIRS
    )
    if np.array_equal(found, is_open):
        return result
    actions = blank_actions(mdp.sizes)
    actions[:, 0, mdp.starts[0]] = chosen = sites.by_usefulness(np.flatnonzero(found & ~existing))
    rewards = sites.assess(chosen, 0.0).rewards
    value = min(float(rewards[-1]), result.upper_bound)  # they may differ by rounding
    return replace(result, policy=Policy(actions), value=value, contributions=np.diff(rewards, prepend=0))
