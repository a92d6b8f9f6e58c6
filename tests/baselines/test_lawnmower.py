import pytest

from marls_agents import lawnmower, likeliest_run
from tests.problems import homeward, open_ground, random_network


def test_lanes_are_a_sensors_width_apart():
    # Four lanes of 29 moves, and three changes of lane of 3 moves each.
    result = lawnmower(open_ground((12, 30), 4 * 29 + 3 * 3 + 1, radius=1.5, starts=(0, 1)))
    assert result.value == pytest.approx(1)
    assert (result.method, result.summary().turns) == ("lawnmower", 6)


def test_each_agent_takes_its_own_strip_and_gets_home():
    mdp = open_ground(10, 50, n_agents=2, starts=[(0, 5), (0, 0)])
    assert lawnmower(mdp).contributions == pytest.approx([0.5, 0.5])
    assert (likeliest_run(lawnmower(homeward(mdp))).states[-1] == mdp.starts).all()


def test_it_needs_a_grid():
    with pytest.raises(ValueError, match="on a grid"):
        lawnmower(random_network(0))
