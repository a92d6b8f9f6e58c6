import pytest

from marls_agents import gpo
from marls_agents.baselines.frontier import nearest_frontier
from marls_envs import make_mdp


def corridor(n_agents, horizon, **options):
    return make_mdp(
        "MapExploration-v0", map=["." * 21], n_agents=n_agents, horizon=horizon, radius=1, slip=0, **options
    )


def test_one_explorer_sees_a_new_cell_at_every_step():
    assert nearest_frontier(corridor(1, 6), 5).value * 21 == pytest.approx(3 + 5)


def test_it_turns_back_at_a_dead_end():
    assert nearest_frontier(corridor(1, 30, starts=(3, 0)), 10).value > 0.9


def test_claims_send_a_pair_opposite_ways():
    assert nearest_frontier(corridor(2, 6), 5).value * 21 == pytest.approx(3 + 10)


def test_planning_ahead_beats_it_in_rooms():
    mdp = make_mdp("MapExploration-v0", size=24, radius=2, horizon=25)
    baseline = nearest_frontier(mdp, 20)
    assert gpo(mdp).value > baseline.value + 3 * baseline.stderr


def test_it_needs_a_cumulative_reward():
    with pytest.raises(ValueError, match="cumulative"):
        nearest_frontier(corridor(1, 3, cumulative=False))
