"""Generated maps."""

import numpy as np
from hypothesis import given

from marls_envs import GridMap
from marls_envs.worlds.generators import rooms
from marls_envs.worlds.grid import GridWorld
from tests.problems import seeds


@given(seeds)
def test_generated_rooms_are_connected(seed):
    assert GridWorld(GridMap(rooms(7 + seed % 30, np.random.default_rng(seed)))).regions.max() == 0
