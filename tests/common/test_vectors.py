import numba
import numpy as np

from marls_envs.common import vectors
from marls_envs.common.vectors import (
    WIDTH,
    any_above,
    load,
    load_every,
    spread,
    store,
    total,
    transpose,
    where_above,
)


@numba.njit
def every_operation(numbers, results, small):
    a, b = load(numbers, 1), load_every(numbers, 2, 3)
    store(results, 0, (a + b) * a - b / spread(4.0))
    store(results, WIDTH, max(abs(a), b) + min(a, b))
    store(small, 1, where_above(a, b, spread(7.0), spread(200.0)))
    answers = total(a), any_above(a, b), any_above(a, a)
    transpose(numbers, 3)
    return answers


def test_vectors_agree_with_numpy():
    numbers = np.random.default_rng(0).normal(size=WIDTH**2 + 5)
    before, results, small = numbers.copy(), np.zeros((2, WIDTH)), np.zeros(WIDTH + 2, np.uint8)
    a, b = before[1 : 1 + WIDTH], before[2::3][:WIDTH]
    summed, *above = every_operation(numbers, results, small)
    np.testing.assert_allclose(summed, a.sum())
    assert above == [True, False]
    np.testing.assert_allclose(results, [(a + b) * a - b / 4, np.maximum(abs(a), b) + np.minimum(a, b)])
    assert small.tolist() == [0, *np.where(a > b, 7, 200), 0]
    before[3:-2] = before[3:-2].reshape(WIDTH, WIDTH).T.ravel()
    assert np.array_equal(numbers, before)


def test_blank_vectors_begin_on_a_cache_line():
    for count in range(1, 9):
        blank = vectors.blank_vectors(count, 3)
        assert blank.shape == (count, 3, WIDTH) and blank.ctypes.data % 64 == 0 and not blank.any()
