"""From a choice of sites and a bound on its loss to a `Plan`."""

from __future__ import annotations

import math

import numpy as np

from marls_agents.planners.certificate import certified_plan, distance_score
from marls_agents.planners.evaluation import Evaluation
from marls_agents.planners.facility.incumbent import weight_unit
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.planners.facility.sites import SiteProblem
from marls_agents.policy import blank_actions
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.model.objective import Score


def first_plan(mdp: TeamMDP, problem: SiteProblem | NearProblem) -> Plan:
    """The start of the search. With a table of distances it is the greedy plan."""
    chosen = problem.greedy()
    return sites_plan(mdp, problem, chosen, problem.simple_bound(chosen))


def sites_plan(
    mdp: TeamMDP,
    problem: SiteProblem | NearProblem,
    chosen: np.ndarray,
    least_loss: float,
    impossible: bool = False,
) -> Plan:
    """`impossible`: it is proved that no K sites give every point a route."""
    actions = blank_actions(mdp.sizes)
    actions[:, 0, mdp.starts[0]] = chosen
    if isinstance(problem, NearProblem):
        return _near_plan(mdp, problem, actions, least_loss)
    served, weights = np.maximum.accumulate(problem.utility[chosen]), problem.weights
    if (distances := problem.distances) is None:
        worth = Evaluation.of_prefixes([dot(each, weights) for each in served])
        bound = min(worth.value + _gap(problem, chosen, least_loss), 1.0)
        return certified_plan(mdp, actions, worth, bound, "gpo", {})

    far, weights = distances.far, distances.weights[0] / mdp.reward.scale
    nearest = np.minimum(np.minimum.accumulate(distances.table[chosen]), far)
    worth = Evaluation.of_prefixes([dot(1 - each / far, weights) for each in nearest])
    least = _least_distance(problem, least_loss) / mdp.reward.scale
    if far < -problem.unserved:  # the reward charges less for a point without a route than the search did
        lightest = float(weights[weights > 0].min())
        stranded = (least - dot(distances.longest, weights)) / -problem.unserved
        least = min(least, far * max(lightest, stranded))
    gap = max(dot(nearest[-1], weights) - least, 0.0) / far
    result = certified_plan(mdp, actions, worth, min(worth.value + gap, 1.0), "gpo", {})
    result.measured = sites_score(mdp, problem, chosen, least_loss, impossible)
    return result


def sites_score(
    mdp: TeamMDP, problem: SiteProblem, chosen: np.ndarray, least_loss: float, impossible: bool = False
) -> Score:
    if (distances := problem.distances) is None:
        value = dot(problem.served(chosen), problem.weights)
        return mdp.objective.score(value, value + _gap(problem, chosen, least_loss))
    total, least = distances.total(chosen), _least_distance(problem, least_loss)
    if math.isinf(total) and (impossible or least > 2 * dot(distances.longest, distances.weights[0])):
        least = math.inf
    return distance_score(total, least)


def near_score(mdp: TeamMDP, problem: NearProblem, loss: float, least_loss: float) -> Score:
    if mdp.objective.minimise:
        return distance_score(*(each * problem.unit + problem.constant for each in (loss, least_loss)))
    whole = problem.trips.far * mdp.reward.scale
    value = 1 - (loss * problem.unit + problem.constant) / whole
    return mdp.objective.score(value, value + (loss - least_loss) * problem.unit / whole)


def _near_plan(mdp: TeamMDP, problem: NearProblem, actions: np.ndarray, least_loss: float) -> Plan:
    chosen, whole = actions[:, 0, 0].astype(np.int64), problem.trips.far * mdp.reward.scale
    saved, costs = problem.trips.savings(chosen, problem.demand)
    worth = Evaluation.of_prefixes((saved.cumsum()[1:] / whole).tolist())
    loss = dot(np.minimum(costs[problem.points], problem.caps), problem.weights)
    bound = min(worth.value + (loss - least_loss) * problem.unit / whole, 1.0)
    result = certified_plan(mdp, actions, worth, bound, "gpo", {})
    if mdp.objective.minimise:
        result.measured = near_score(mdp, problem, loss, least_loss)
    return result


def _gap(problem: SiteProblem, chosen: np.ndarray, least_loss: float) -> float:
    return problem.loss(chosen) - least_loss


def _least_distance(problem: SiteProblem, least_loss: float) -> float:
    """In the user's units."""
    assert problem.distances is not None
    return (least_loss - dot(problem.top, problem.weights)) * weight_unit(problem.distances.weights[0])
