import math
from types import SimpleNamespace

import pytest

from marls_agents.baselines.rivals import _fewest_steps


@pytest.mark.parametrize("horizon", [3, 20, 1000])
def test_the_fewest_steps_are_found_on_either_side_of_the_plans_own(horizon):
    """A rival that earns 1 a step needs as many steps as the goal."""
    sizes, most = SimpleNamespace(horizon=horizon, n_agents=2), 10 * horizon
    for goal in 2, horizon - 1, horizon, horizon + 1, 3 * horizon + 1, most:
        assert goal <= _fewest_steps(min, goal, sizes, 2, most) <= 1.005 * goal
    assert _fewest_steps(min, most + 1, sizes, 2, most) == math.inf
