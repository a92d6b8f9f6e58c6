"""What can be planned in advance where something is hidden: a search, a patrol, or a map's next goals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from marls_agents.baselines.hidden.methods import CONTROLLERS, RIVALS
from marls_agents.baselines.hidden.open_loop import walks_unanswered
from marls_agents.constraints.rules import has_ends
from marls_agents.experiments.hidden.figures import AS_MODELLED, hidden_figures
from marls_agents.planners.hidden.ground import Ground, in_view
from marls_agents.planners.hidden.known_models import on_the_prior, paid_for, table_along, without_slips
from marls_agents.planners.hidden.search import TargetSearch
from marls_agents.policy import Policy
from marls_agents.results.hidden import HiddenResult
from marls_agents.results.plan import Plan
from marls_agents.results.result import Rival, RivalScores
from marls_agents.search import Progress, run
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.common.spelling import option
from marls_envs.model.hidden.briefing import TARGETS
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.reach import FAR
from marls_envs.scenarios.scenario import Scenario

_LOOK_AHEAD, _DOUBLINGS = 10, 3
"""The moves past the nearest view of the unmapped, and how often all are doubled while a robot is idle."""

_FIXED = (
    "The bound is for routes that are fixed in advance. A controller that reacts may do better: simulate one."
)
_UNMAPPED = (
    "The routes keep to mapped floor. The value and the bound take unmapped ground for open floor, so less "
    "may be seen. Plan again as the map grows."
)


def plan_hidden(
    problem: HiddenProblem, job: Scenario, progress: Progress | None, plan_known: Callable[[TeamMDP], Plan]
) -> Plan:
    """plan_known: plans the job on a model with nothing hidden."""
    targets, mdp = problem.targets, problem.mdp
    if targets is None:
        return _next_goals(problem, job, plan_known)
    caveats = [AS_MODELLED, *([_FIXED] if len(targets.priors) > 1 or not targets.cumulative else [])]
    if targets.stand_still or not targets.cumulative:
        known = mdp if targets.stand_still else on_the_prior(problem)
        scene = replace(known.scene or problem.scene, wording=replace(mdp.wording, item="cell"))
        return plan_known(_noted(known.replace(scene=scene), caveats=caveats))
    _refuse_slips(problem)
    if job.until or isinstance(job.agents, range):
        given = option("until") if job.until else f"a range of {option('agents')}"
        raise ValueError(f"{given} needs targets that stand still: give {option('target_speed', 0)}")
    search = TargetSearch(problem, clock := Clock(job.time_limit), job.seed)
    (found, bound), stopped = (search.finish(), None) if job.method == "gpo" else run(search, clock, progress)
    earned = found.by_agent / targets.count
    details = {"caveats": caveats, "hidden": hidden_figures(problem, earned.sum(axis=1).cumsum(), {})}
    result = HiddenResult(
        Policy(table_along(problem, found.cells)),
        float(earned.sum()),
        bound / targets.count,
        earned.sum(axis=0),
        None,
        method=job.method,
        details=details | ({"stopped": stopped} if stopped else {}),
        outline=paid_for(mdp, problem, found.unfound),
    )

    def rivals() -> RivalScores:
        scores = []
        for name in "peak", "greedy":
            cells = walks_unanswered(problem, CONTROLLERS[TARGETS][name](problem))
            scores.append(Rival(RIVALS[name], float(search.found(cells).by_agent.sum())))
        return RivalScores(sorted(scores, key=lambda rival: -rival.amount))

    result.find_rivals = rivals
    return result


def _next_goals(problem: HiddenProblem, job: Scenario, plan_known: Callable[[TeamMDP], Plan]) -> Plan:
    _refuse_slips(problem)
    mdp = _noted(
        without_slips(problem, on_known_cells=True), caveats=[_UNMAPPED], has_goals=not has_ends(problem.mdp)
    )
    ground, unmapped, nearest = Ground(problem.briefing), (~problem.known).ravel().astype(np.float32), []
    for agent, start in enumerate(problem.starts.tolist()):
        distances = ground.distances(start, ground.on_known_cells())
        nearest.append(distances.min(where=in_view(ground.views(agent), unmapped) > 0, initial=FAR))
    if min(nearest) == FAR:
        raise ValueError(
            "no unmapped ground is in sight of any floor that the robots can reach: the map is done"
        )
    if job.until or job.setup().timed or any(member.duration for member in job.team):
        return plan_known(mdp)
    moves = (max(each for each in nearest if each < FAR) + _LOOK_AHEAD) * (2 if has_ends(mdp) else 1)
    for doubling in range(_DOUBLINGS + 1):
        result = plan_known(mdp.replace(horizon=int(moves << doubling) + 1))
        if (
            result.contributions.all()
            or (result.summary().share or 0) > 0.99
            or result.stopped == "interrupted"
        ):
            break
    return result


def _noted(mdp: TeamMDP, **details: object) -> TeamMDP:
    mdp.origin = {**mdp.origin, **details}
    return mdp


def _refuse_slips(problem: HiddenProblem) -> None:
    if problem.slip.any():
        raise ValueError(f"these routes are planned without slips: leave out {option('slip')}, or simulate")
