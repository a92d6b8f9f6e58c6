"""Lines of sight on a grid."""

from fractions import Fraction

import numpy as np
from hypothesis import given

from marls_envs.tasks import map_exploration
from tests.problems import seeds


def crosses_wall(free, start, end):
    """Walk the segment in exact fractions; at a corner, both cells beside it must be walls."""
    steps = 4 * max(abs(end[0] - start[0]), 1) * max(abs(end[1] - start[1]), 1)
    for step in range(steps + 1):
        y, x = (a + Fraction(1, 2) + Fraction(step, steps) * (b - a) for a, b in zip(start, end, strict=True))
        if y.denominator == x.denominator == 1:
            around = ~free[int(y) - 1 : int(y) + 1, int(x) - 1 : int(x) + 1]
            if around.diagonal().all() or around[::-1].diagonal().all():
                return True
        elif 1 not in (y.denominator, x.denominator) and not free[int(y), int(x)]:
            return True
    return False


@given(seeds)
def test_walls_block_sight(seed):
    free = np.random.default_rng(seed).random((4, 5)) < 0.7
    free[0, 0] = True
    mdp = map_exploration(map=free, radius=3.7)
    cells = mdp.scene.cells.tolist()
    meant = [
        [np.hypot(*np.subtract(a, b)) <= 3.7 and not crosses_wall(free, a, b) for b in cells] for a in cells
    ]
    np.testing.assert_array_equal(mdp.reward.table().toarray(), meant)
