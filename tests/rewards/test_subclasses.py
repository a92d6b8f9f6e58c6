"""A subclass of a built-in reward is planned for by what it pays."""

import numpy as np
import pytest

from marls_agents import exact, plan
from marls_envs import Coverage, FacilityLocation, TeamMDP

RING = np.stack([np.eye(5), np.roll(np.eye(5), 1, axis=1)], axis=1)


@pytest.mark.parametrize("family", [Coverage, FacilityLocation])
def test_changed_values_get_their_own_certificate(family):
    class Concave(family):
        def values(self, step, rows, memory=None):
            return np.sqrt(super().values(step, rows, memory))

    mdp = TeamMDP(RING, [0, 0], 4, Concave(np.eye(5), [1, 0, 4, 0, 4]))
    best = (1 + 1 + 5**0.5 + 5**0.5) / 3  # one waits on the first item, and the other goes to the third
    result = plan(mdp)
    assert exact(mdp).value == pytest.approx(best) == result.value
    assert result.upper_bound >= best - 1e-12


def test_a_wrapper_keeps_the_exact_planners():
    class Counted(Coverage):
        calls = 0

        def values(self, step, rows, memory=None):
            self.calls += 1
            return super().values(step, rows, memory)

    class Halved(Coverage):
        def values(self, step, rows, memory=None):
            return super().values(step, rows, memory) / 2

    assert plan(TeamMDP(RING, [0], 3, Counted(np.eye(5), cumulative=True))).value == pytest.approx(0.6)
    with pytest.raises(ValueError, match="only if it has sightings"):
        plan(TeamMDP(RING, [0], 3, Halved(np.eye(5), cumulative=True)))
