"""Local views, against a plain twin that works from the model's positions and weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_envs import SetFunction, TeamEnv, make, make_mdp


def weight_by_cell(mdp, history, whole_rest):
    """What the next step, or on average each later one, would pay for each cell."""
    weights = mdp.reward.item_weights()[min(len(history), mdp.horizon - 1) :] / mdp.reward.scale
    weights = weights.mean(axis=0) if whole_rest else weights[0]
    for step, states in enumerate(history if mdp.reward.is_cumulative else []):
        for agent in np.flatnonzero(step <= mdp.last_steps):
            weights = weights * (1 - mdp.reward.table(agent).toarray()[states[agent]])
    cells = np.zeros(mdp.scene.grid.free.shape)
    np.add.at(cells, tuple(mdp.scene.grid.cells(mdp.scene.item_xy).T), weights)
    return cells


def around(cells, centre, side, block, outside=0.0):
    reach = side * block // 2
    part = np.pad(cells * 1.0, reach, constant_values=outside)[centre[0] :, centre[1] :]
    return part[: side * block, : side * block].reshape(side, block, side, block).sum(axis=(1, 3))


def plain_view(mdp, history, agent, side):
    walls, cells, step = ~mdp.scene.grid.free, mdp.scene.cells[history[-1]], len(history) - 1
    block = next(each for each in range(1, 99, 2) if side * each // 2 >= max(walls.shape) - 1)
    mates, own = np.zeros(walls.shape), cells[agent]
    for mate in np.flatnonzero(min(step, mdp.horizon - 1) <= mdp.last_steps):
        mates[tuple(cells[mate])] += mate != agent
    by_step = np.zeros((mdp.horizon, *walls.shape))
    np.add.at(by_step, (slice(None), *mdp.scene.grid.cells(mdp.scene.item_xy).T), mdp.reward.item_weights())
    planes = [
        around(walls, own, side, 1, outside=1),
        around(weight_by_cell(mdp, history, False), own, side, 1) * mdp.reward.scale / by_step.max(),
        around(mates, own, side, 1) > 0,
        around(walls, own, side, block, outside=1) / block**2,
        np.sqrt(around(weight_by_cell(mdp, history, True), own, side, block)),
        around(mates, own, side, block) / max(mdp.n_agents - 1, 1),
    ]
    time_left = max(mdp.last_steps[agent] + 1 - step, 0) / mdp.horizon
    home = (mdp.scene.cells[mdp.starts[agent]] - own) / max(walls.shape)
    return np.concatenate([np.ravel(planes), [time_left, agent / max(mdp.n_agents - 1, 1)], home])


@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(2, 14), st.integers(2, 14)),
    side=st.sampled_from([3, 5, 7, 11]),
    n_agents=st.integers(1, 4),
    kind=st.sampled_from(["moving", "once", "exploring", "tiring"]),
)
def test_a_view_on_a_grid(seed, shape, side, n_agents, kind):
    rng = np.random.default_rng(seed)
    free = rng.random(shape) > 0.2
    free[0] = free[:, 0] = True
    task, options = {
        "moving": ("coverage", {"targets": "generated"}),
        "once": ("coverage", {"targets": "generated", "cumulative": True, "radius": 1.5}),
        "exploring": ("exploration", {"detection": 0.7}),
        "tiring": ("exploration", {"speed": 1, "team": [{"duration": 2 + each} for each in range(n_agents)]}),
    }[kind]
    mdp = make_mdp(
        task,
        map=free,
        n_agents=n_agents,
        seed=seed,
        **options | {"horizon": 6} if kind != "tiring" else options,
    )
    env, twin = TeamEnv(mdp, observations="local", window=side), TeamEnv(mdp)
    seen, history = env.reset(seed=seed)[0], [twin.reset(seed=seed) and twin.state()[:-1]]
    while True:
        for agent, name in enumerate(env.possible_agents):
            assert seen[name] in env.observation_space(name)
            np.testing.assert_allclose(seen[name], plain_view(mdp, history, agent, side), atol=1e-6)
        assert env.state() in env.state_space
        assert env.state()[-1] == pytest.approx(weight_by_cell(mdp, history, True).sum(), abs=1e-6)
        if not env.agents:
            break
        actions = dict(zip(env.agents, rng.integers(5, size=n_agents), strict=True))
        seen = env.step(actions)[0]
        twin.step(actions)
        history.append(twin.state()[:-1])


def test_off_a_grid_the_view_shows_where_each_action_leads():
    sites = [(0, 0), (10, 0), (0, 10), (10, 10)]
    env = make(
        "placement",
        sites=sites,
        demand=[(9, 9), (40, -3)],
        weights=[3, 1],
        n_agents=1,
        horizon=2,
        starts=["1"],
        slip=0.6,
        observations="local_channels",
        window=3,
    )
    seen = env.reset(seed=0)[0]["agent_0"]
    assert seen[0].tolist() == [[1, 0, 0], [1, 0, 0], [1, 1, 1]]
    np.testing.assert_allclose(seen[1], [[0, 0, 1], [0, 0, 1 / 3], [0, 0, 0]], atol=1e-6)
    assert sorted(seen[10:, 0, 0].reshape(4, 2).tolist()) == [[-1, 0], [-1, 1], [0, 0], [0, 1]]


def test_channels_hold_the_same_numbers():
    flat, planes = (
        make("placement", instances="test", observations=kind).reset(seed=0)[0]["agent_2"]
        for kind in ("local", "local_channels")
    )
    assert planes.shape == (20, 7, 7) and not np.ptp(planes[6:], axis=(1, 2)).any()
    assert flat.tolist() == [*planes[:6].ravel(), *planes[6:, 0, 0]]


def test_the_state_is_a_map_of_the_whole():
    env = make("exploration", map=["..#", "..."], starts=[(0, 0), (2, 1)], radius=0, observations="local")
    env.reset(seed=0)
    walls, weight, agents = env.state()[:27].reshape(3, 3, 3)
    assert walls.tolist() == [[0, 0, 1], [0, 0, 0], [1, 1, 1]]
    np.testing.assert_allclose(weight**2 * 5, [[0, 1, 0], [1, 1, 0], [0, 0, 0]], atol=1e-6)
    assert agents.tolist() == [[0.5, 0, 0], [0, 0, 0.5], [0, 0, 0]]
    np.testing.assert_allclose(env.state()[27:], [-0.5, -1, 0.5, 1, 1, 0.6])


def test_the_usual_window_reaches_past_the_sensor():
    sides = [
        make("coverage", radius=radius, observations="local_channels").observation_space("agent_0").shape[1]
        for radius in (1, 2, 2.5, 50)
    ]
    assert sides == [7, 7, 9, 21]


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: make("coverage", observations="local", window=4), "must be odd"),
        (lambda: make("coverage", observations="local", window=1), "at least 3"),
        (lambda: make("coverage", window=5), "no effect"),
        (lambda: make("placement", distances=np.eye(3), n_agents=1, observations="local"), "coordinates"),
        (
            lambda: TeamEnv(make_mdp("coverage").replace(reward=SetFunction(len)), observations="local"),
            "SetFunction has none",
        ),
    ],
)
def test_what_is_refused(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
