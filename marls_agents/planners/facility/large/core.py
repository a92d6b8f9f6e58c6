"""What is left of a problem once the bound has ruled out most sites and pairs, as an integer program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.facility.near import kernels
from marls_agents.planners.facility.near.problem import NearProblem
from marls_agents.search.highs import Program
from marls_envs.common.kernels import dot


class Core(NamedTuple):
    """Choose the rest of the K sites from `free`: the first columns of `program`.

    A choice within the allowances that made it loses at least `offset` and the program's objective.
    """

    opened: np.ndarray
    free: np.ndarray
    offset: float
    program: Program
    n_pairs: int


def core_of(
    problem: NearProblem,
    opened: np.ndarray,
    free: np.ndarray,
    thresholds: np.ndarray,
    allowances: np.ndarray,
    most_pairs: int,
) -> Core | None:
    """None if it has too many pairs. Serving m from free site s needs w_m (cost - t_m) <= allowances[s].

    It is as in Elloumi (2010). Each point has its distinct costs c_1 < c_2 < ..., and z_k is 1 if no open
    site is within c_k: it pays c_1 + sum_k (c_{k+1} - c_k) z_k, with z_k >= z_{k-1} - (open sites at c_k).
    """
    weights = problem.weights
    with np.errstate(over="ignore"):
        limits = np.minimum(problem.costs(opened), thresholds + 2 * allowances.max() / (weights + 1e-300))
    pairs = np.empty((2, most_pairs), np.int64)
    count = kernels.list_pairs(problem.tree, thresholds, limits, problem.sites[free], allowances, pairs)
    if count < 0:
        return None
    sites, points = pairs[:, :count]
    costs = problem.trips.cost(problem.trips.lines.between(free[sites], problem.points[points]))
    order = np.lexsort((costs, points))
    order = order[(costs < limits[points])[order]]
    sites, points, costs = sites[order], points[order], costs[order]

    new = (np.diff(points, prepend=-1) != 0) | (np.diff(costs, prepend=-1.0) != 0)
    level, points, costs = np.cumsum(new) - 1, points[new], costs[new]
    lowest, highest = np.diff(points, prepend=-1) != 0, np.diff(points, append=-1) != 0
    rises = weights[points] * (np.where(highest, limits[points], np.roll(costs, -1)) - costs)
    limits[points[lowest]] = costs[lowest]
    size, higher = len(points), np.flatnonzero(~lowest)
    at_level = sparse.coo_array((np.ones(len(sites)), (level, sites)), (size, len(free)))
    below = sparse.coo_array((np.ones(len(higher)), (higher, higher - 1)), (size, size))
    chains = sparse.hstack([at_level, sparse.eye_array(size) - below])
    is_site = np.append(np.ones(len(free)), np.zeros(size))
    wanted = problem.count - len(opened)
    rows = sparse.vstack([chains, sparse.coo_array(is_site[None])], format="csc")
    lower, upper = np.append(lowest, wanted), np.append(np.full(size, np.inf), wanted)
    program = Program(np.append(np.zeros(len(free)), rises), is_site, rows, lower, upper)
    return Core(opened, free, dot(limits, weights), program, count)
