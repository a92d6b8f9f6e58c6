"""The breadth-first search, against SciPy's shortest paths."""

import numpy as np
from hypothesis import given
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from marls_envs.model.reach import FAR, moves_to, reach
from tests.problems import random_problem, seeds


@given(seeds)
def test_moves_are_counted_from_the_nearest_source(seed):
    rng = np.random.default_rng(seed)
    links, sources = sparse.csr_array(rng.random((12, 12)) < 0.12), rng.integers(12, size=2)
    expected = dijkstra(links, indices=sources, unweighted=True, min_only=True)
    assert moves_to(links.indptr, links.indices, sources).tolist() == np.minimum(expected, FAR).tolist()


@given(seeds)
def test_reach_holds_just_the_states_within_so_many_moves(seed):
    problem = random_problem(seed, "coverage", n_states=30, horizon=3)
    moves = dijkstra(problem.moves[0].any(axis=(0, 2)), indices=3, unweighted=True)
    order, counts = reach(problem.mdp.dynamics, 0, [3, 3])
    assert len(order) == counts[-1]
    for step, count in enumerate(counts):
        assert sorted(order[:count]) == np.flatnonzero(moves <= step).tolist()
