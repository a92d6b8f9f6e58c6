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
    actions = blank_actions(mdp.sizes)
    actions[:, 0, mdp.starts[0]] = chosen
    rewards, gap, loss = problem.assess(chosen, least_loss)
    worth = Evaluation.of_prefixes(rewards)
    result = certified_plan(mdp, actions, worth, min(worth.value + gap, 1.0), "gpo", {})
    result.measured = score_in_distance(mdp, problem, chosen, loss, least_loss)
    return result


def score_in_distance(
    mdp: TeamMDP, problem: SiteProblem, chosen: np.ndarray, loss: float, least_loss: float
) -> Score | None:
    """None unless the objective is a distance."""
    distances = problem.distances(chosen, loss, least_loss)
    return distance_score(*distances) if distances and mdp.objective.minimise else None
