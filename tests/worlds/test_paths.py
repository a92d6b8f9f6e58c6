"""Shortest paths between some nodes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from marls_envs.worlds import paths


@given(st.integers(0, 10_000), st.integers(1, 60))
def test_the_threshold_search_is_dijkstra_s(seed, count):
    rng = np.random.default_rng(seed)
    graph = sparse.random_array((count, count), density=rng.uniform(0, 0.2), format="csr", rng=rng)
    graph.data = rng.choice([0, 1e-3, 1, 1e9], graph.nnz) * graph.data
    sources, targets = (rng.integers(count, size=rng.integers(1, 9)) for _ in range(2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "_LITTLE_WORK", 0)
        found = paths.path_lengths(graph, sources, targets)
    np.testing.assert_allclose(found, dijkstra(graph)[np.ix_(sources, targets)], rtol=1e-12)
