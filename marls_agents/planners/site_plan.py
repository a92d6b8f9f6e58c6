"""One-shot placement as a `TeamMDP`: from the model to a `SiteProblem`, and from chosen sites to a `Plan`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from marls_agents.planners.certificate import certified_plan, distance_score
from marls_agents.planners.evaluation import Evaluation
from marls_agents.planners.facility.problem import SiteProblem
from marls_agents.planners.facility.solvers import formulate
from marls_agents.policy import blank_actions
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.model.facility.problem import FacilityProblem
from marls_envs.model.facility.service import service_of
from marls_envs.model.objective import Score


def site_problem(mdp: TeamMDP) -> SiteProblem | None:
    """The problem as a choice of sites, if it has one step and interchangeable agents."""
    facility = FacilityProblem.one_shot(mdp.reward, mdp.scene, mdp.starts)
    if facility is None or mdp.n_actions == 1 or facility.count > len(facility.candidates):
        return None
    return formulate(facility)


def first_plan(mdp: TeamMDP, problem: SiteProblem, given: Sequence[int] = ()) -> Plan:
    """A quick plan that includes the `given` sites."""
    chosen = problem.greedy(given)
    return sites_plan(mdp, problem, chosen, problem.simple_bound(chosen))


def sites_plan(mdp: TeamMDP, problem: SiteProblem, chosen: np.ndarray, least_loss: float) -> Plan:
    """The plan that opens `chosen` (K,), where no choice loses less than `least_loss`."""
    rewards, gap, loss = problem.assess(chosen, least_loss)
    if len(chosen) == 1 or not np.diff(rewards).all():
        chosen = min(_with_spares_near_demand(mdp, problem, chosen), chosen, key=problem.loss)
        rewards, gap, loss = problem.assess(chosen, least_loss)
    actions = blank_actions(mdp.sizes)
    actions[:, 0, mdp.starts[0]] = chosen
    worth = Evaluation.of_prefixes(rewards)
    result = certified_plan(mdp, actions, worth, min(worth.value + gap, 1.0), "gpo", {})
    result.measured = score_in_distance(mdp, problem, chosen, loss, least_loss)
    return result


def _with_spares_near_demand(mdp: TeamMDP, problem: SiteProblem, chosen: np.ndarray) -> np.ndarray:
    """`chosen`, with each site that adds nothing moved to the free one nearest the costliest point."""
    scene, units = mdp.scene, mdp.objective
    if scene is None or units.demand is None:
        return chosen
    sites = chosen[np.diff(units.amounts_at(chosen)) != 0]
    trips = np.minimum(service_of(scene, sites).distance, units.longest_distance())
    while len(sites) < len(chosen):
        free, point = np.setdiff1d(problem.candidates, sites), np.argmax((trips + 1e-9) * units.demand)
        sites = np.append(sites, site := free[scene.distance[free, point].argmin()])
        trips = np.minimum(trips, scene.distance[site])
        trips[point] = 0  # no other site would be nearer
    return sites


def score_in_distance(
    mdp: TeamMDP, problem: SiteProblem, chosen: np.ndarray, loss: float, least_loss: float
) -> Score | None:
    """None unless the objective is a distance."""
    distances = problem.distances(chosen, loss, least_loss)
    return distance_score(*distances) if distances and mdp.objective.minimise else None
