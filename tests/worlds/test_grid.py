"""A grid's regions and its depot."""

import numpy as np
from hypothesis import given
from scipy import ndimage

from marls_envs import GridMap
from marls_envs.worlds.grid import GridWorld
from tests.problems import seeds


@given(seeds)
def test_the_depot_is_in_the_middle_of_the_largest_preferred_region(seed):
    free, preferred = np.random.default_rng(seed).random((2, 7, 9)) < 0.75
    world = GridWorld(GridMap(free))
    np.testing.assert_array_equal(world.regions + 1, ndimage.label(free)[0][free])
    labels = ndimage.label(free & preferred)[0]
    cells = np.argwhere(labels == np.bincount(labels[labels > 0]).argmax())
    middle = cells[((cells - cells.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    np.testing.assert_array_equal(world.cells[world.depot(preferred[free])], middle)
