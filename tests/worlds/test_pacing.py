"""Places along the edges of a network."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from marls_envs.inputs.networks.formats import read_network
from marls_envs.worlds.pacing import places_on


@given(
    st.lists(st.tuples(*[st.integers(0, 4)] * 2, *[st.integers(-1, 9)] * 2), min_size=1),
    st.sampled_from([1, 2.5, 4]),
)
def test_an_edge_takes_its_length_in_whole_steps_each_way(edges, step):
    lengths = np.full((5, 5), np.inf)
    for u, v, *costs in edges:
        lengths[u, v], lengths[v, u] = (np.inf if cost < 0 or u == v else cost for cost in costs)
    tails, heads = np.nonzero(np.isfinite(lengths))
    matrix = sparse.csr_array((lengths[tails, heads], (tails, heads)), shape=(5, 5))
    graph = read_network({"u": list("abcd"), "v": list("bcde")})
    places = places_on(type(graph)(graph.nodes, matrix, None, ()), step)
    steps = sparse.csr_array((np.ceil(matrix.data / step).clip(1), matrix.indices, matrix.indptr), (5, 5))
    np.testing.assert_array_equal(dijkstra(places.lengths, unweighted=True)[:5, :5], dijkstra(steps))
    np.testing.assert_allclose(dijkstra(places.lengths)[:5, :5], dijkstra(matrix))
    assert len(set(places.ids)) == places.lengths.shape[0]
