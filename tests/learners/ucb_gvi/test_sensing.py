import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_envs import Coverage, FacilityLocation, Sensing, make_mdp
from marls_envs.model.reward import Sizes


def sensing_of(mdp):
    return Sensing.of(mdp.reward, mdp.scene)


def assert_same(first, second):
    np.testing.assert_array_equal(first.item_xy, second.item_xy)
    assert all((one != other).nnz == 0 for one, other in zip(first.tables, second.tables, strict=True))


@given(st.integers(0, 2**32), st.sampled_from(["chances", "once", "best"]), st.booleans())
def test_levels_times_weights_are_the_rewards(seed, family, by_action):
    rng, sizes = np.random.default_rng(seed), Sizes(3, 5, 4, 2)
    shape = (4, 2, 6) if by_action else (4, 6)
    tables = [rng.random(shape) * (rng.random(shape) < 0.5) for _ in range(2)]
    arguments = [tables[0], tables[1], tables[0]], rng.random((5, 6))
    reward = FacilityLocation(*arguments) if family == "best" else Coverage(*arguments, family == "once")
    reward = reward.fitted(sizes)
    rows, sensing = rng.integers(-1, reward.n_rows, size=(5, 3)), Sensing.of(reward)
    expected = (sensing.levels(rows) * arguments[1]).sum(axis=1) / reward.scale
    for each in reward, sensing.reward(arguments[1]):
        memory = each.new_memory(1)
        np.testing.assert_allclose(
            [each.values(h, rows[[h]], memory)[0] for h in range(5)], expected, atol=1e-12
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"line_of_sight": True, "radius": 3, "no_fly": 0.2},
        {"radius": [1, 2, 1, 0], "detection": [1, 0.5, 0.7, 1]},
    ],
)
def test_the_cells_of_a_grid_do_not_say_where_the_targets_are(options):
    one, other = (
        make_mdp("DroneCoverage-v0", seed=3, **options, **more)
        for more in ({}, {"n_targets": 25, "moving": False})
    )
    assert one.reward.n_items != other.reward.n_items
    sensing = sensing_of(one)
    assert_same(sensing, sensing_of(other))
    # The true weights, put on their cells, give the true rewards.
    weights = one.reward.weights @ (one.scene.item_xy[:, None] == sensing.item_xy).all(axis=-1)
    rows = np.random.default_rng(0).integers(one.n_states, size=(one.horizon, one.n_agents))
    paid = [one.reward.values(step, rows[[step]])[0] * one.reward.scale for step in range(one.horizon)]
    np.testing.assert_allclose((sensing.levels(rows) * weights).sum(axis=1), paid)


@pytest.mark.parametrize(
    "options", [{"far": 40}, {"objective": "cover", "radius": 20}, {"far": 40, "horizon": 3, "existing": [2]}]
)
def test_a_lattice_does_not_say_where_the_demand_is(options):
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 100, (30, 2))
    one, other = (
        make_mdp("FacilityPlacement-v0", sites=sites, demand=rng.uniform(low, low + 40, (20, 2)), **options)
        for low in (0, 60)
    )
    sensing = sensing_of(one)
    assert_same(sensing, sensing_of(other))
    # It is the service that demand on the lattice would get.
    twin = make_mdp("FacilityPlacement-v0", sites=sites, demand=sensing.item_xy, **options)
    np.testing.assert_allclose(sensing.tables[0].toarray(), twin.reward.table().toarray(), atol=1e-12)


def test_items_stay_where_the_geometry_does_not_give_the_sensors():
    rng = np.random.default_rng(0)
    places = {"sites": rng.random((6, 2)), "demand": rng.random((9, 2))}
    for mdp in (
        make_mdp("MapExploration-v0"),
        make_mdp("FacilityPlacement-v0", distances=rng.random((6, 9)), **places),
        make_mdp("FacilityPlacement-v0", distances=rng.random((6, 9))),
    ):
        assert (sensing_of(mdp).tables[0] != mdp.reward.table()).nnz == 0
