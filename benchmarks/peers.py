"""The same work, done as one would without marls."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from marls_envs import TeamMDP


def _backward(moves: sparse.csr_array, rewards: np.ndarray) -> np.ndarray:
    horizon, n_states = rewards.shape
    values, policy, states = np.zeros(n_states), np.empty((horizon, n_states), int), np.arange(n_states)
    for step in reversed(range(horizon)):
        q = (moves @ values).reshape(n_states, -1)
        policy[step] = q.argmax(axis=1)
        values = rewards[step] + q[states, policy[step]]
    return policy


def _tables(mdp: TeamMDP) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    weights = np.array([mdp.reward.weights_at(step) for step in range(mdp.horizon)]) / mdp.reward.scale
    return mdp.dynamics.matrix(0, 0), mdp.reward.table(), weights


def numpy_gpo(mdp: TeamMDP) -> float:
    """The value of GPO with exact marginals, for coverage by alike agents."""
    moves, detection, weights = _tables(mdp)
    arrivals, left, first_pair = moves.T.tocsr(), weights.copy(), np.arange(mdp.n_states) * mdp.n_actions
    for start in mdp.starts:
        policy = _backward(moves, np.ascontiguousarray((detection @ left.T).T))
        occupancy = np.zeros(policy.shape)
        occupancy[0, start] = 1
        for step in range(mdp.horizon - 1):
            pairs = np.zeros(moves.shape[0])
            pairs[first_pair + policy[step]] = occupancy[step]
            occupancy[step + 1] = arrivals @ pairs
        left *= 1 - occupancy @ detection
    return float((weights - left).sum())


def _walk(mdp: TeamMDP, start: int, policy: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The states (H, N) of N runs."""
    moves = mdp.dynamics.matrix(0, 0)
    width = np.diff(moves.indptr).max()
    places = np.minimum(moves.indptr[:-1, None] + np.arange(width), moves.indptr[1:, None] - 1)
    successors, thresholds = moves.indices[places], np.cumsum(moves.data[places], axis=1)[:, :-1]
    states = np.full((mdp.horizon, count), start)
    for step in range(mdp.horizon - 1):
        pairs = states[step] * mdp.n_actions + policy[step, states[step]]
        states[step + 1] = successors[pairs, (rng.random((count, 1)) >= thresholds[pairs]).sum(axis=1)]
    return states


def numpy_sampled_gpo(mdp: TeamMDP, count: int, seed: int) -> np.ndarray:
    """The actions of GPO from `count` trajectories, for coverage or facilities, vectorised over them."""
    moves, table, weights = _tables(mdp)
    rng, covering = np.random.default_rng(seed), mdp.scene.task == "coverage"
    dense = table.toarray().astype(np.float32)
    # For each step, run and item: the chance that it is still missed, or the best utility so far.
    so_far = np.full((mdp.horizon, count, dense.shape[1]), covering, np.float32)
    policies = []
    for start in mdp.starts:
        if covering:
            rewards = (table @ (weights * so_far.mean(axis=1)).T).T
        else:
            rewards = np.array(
                [_mean_excess(dense, best) @ now for best, now in zip(so_far, weights, strict=True)]
            )
        policies.append(_backward(moves, rewards))
        for now, states in zip(so_far, _walk(mdp, start, policies[-1], count, rng), strict=True):
            if covering:
                now *= (1 - dense)[states]
            else:
                np.maximum(now, dense[states], out=now)
    return np.array(policies)


def numpy_information_gpo(mdp: TeamMDP, count: int, seed: int) -> np.ndarray:
    """The same for information gain, with each run's posterior variance at every state."""
    covariance, rng = mdp.reward.covariance / mdp.reward.noise, np.random.default_rng(seed)
    runs, policies = np.empty((mdp.horizon, count, 0), int), []
    for start in mdp.starts:
        rewards = []
        for teams in runs:
            lower = np.linalg.cholesky(covariance[teams[:, :, None], teams[:, None]] + np.eye(teams.shape[1]))
            factors = np.linalg.inv(lower) @ covariance[teams]
            rewards.append(
                np.log(1 + covariance.diagonal() - np.einsum("nks,nks->ns", factors, factors)).mean(axis=0)
            )
        policies.append(_backward(mdp.dynamics.matrix(0, 0), np.array(rewards)))
        runs = np.dstack([runs, _walk(mdp, start, policies[-1], count, rng)])
    return np.array(policies)


def _mean_excess(utility: np.ndarray, best: np.ndarray) -> np.ndarray:
    """(S, M): the mean over runs of (utility - best)+, by sorting each item's runs."""
    ordered = np.sort(best.T, axis=1)
    sums = np.pad(np.cumsum(ordered, axis=1, dtype=float), ((0, 0), (1, 0)))
    below = np.array([np.searchsorted(runs, column) for runs, column in zip(ordered, utility.T, strict=True)])
    return (below * utility.T - np.take_along_axis(sums, below, axis=1)).T / len(best)


def highs_median(distances: np.ndarray, count: int, weights: np.ndarray | None = None) -> float:
    """The p-median optimum by the radius formulation, which is far smaller than one variable a pair.

    z[m, k] is 1 if no open site lies within point m's k-th smallest distance.
    """
    n_sites, n_points = distances.shape
    costs, openings, chains, firsts, base = [np.zeros(n_sites)], [], [], [], 0.0
    for column, weight in zip(distances.T, np.ones(n_points) if weights is None else weights, strict=True):
        radii, rank = np.unique(column, return_inverse=True)
        size = len(radii)
        base += weight * radii[0]
        costs.append(weight * np.diff(radii))
        openings.append(sparse.csr_array((np.ones(n_sites), (rank, np.arange(n_sites)))))
        chains.append(sparse.eye_array(size, size - 1) - sparse.eye_array(size, size - 1, k=-1))
        firsts.append(np.arange(size) == 0)
    matrix = sparse.hstack([sparse.vstack(openings), sparse.block_diag(chains)])
    is_site = np.arange(matrix.shape[1]) < n_sites
    rules = [
        LinearConstraint(matrix, lb=np.concatenate(firsts) * 1.0),
        LinearConstraint(is_site * 1.0, count, count),
    ]
    options = {"mip_rel_gap": 0}
    return (
        base
        + milp(
            np.concatenate(costs),
            constraints=rules,
            integrality=is_site,
            bounds=Bounds(0, 1),
            options=options,
        ).fun
    )


def highs_cover(within: np.ndarray, count: int, weights: np.ndarray) -> float:
    """The most weight that `count` sites cover. within: (sites, points)."""
    n_sites, n_points = within.shape
    is_site = np.arange(n_sites + n_points) < n_sites
    rules = [
        LinearConstraint(np.hstack([within.T, -np.eye(n_points)]), lb=0),
        LinearConstraint(is_site * 1.0, ub=count),
    ]
    costs, options = np.append(np.zeros(n_sites), -weights), {"mip_rel_gap": 0}
    return -milp(costs, constraints=rules, integrality=is_site, bounds=Bounds(0, 1), options=options).fun
