import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents.dp import sweeps
from marls_agents.dp.stencils import find_stencils
from marls_envs import make_mdp
from marls_envs.model.dynamics import read_dynamics
from tests.effort import examples
from tests.problems import random_moves, seeds


def plain_values(moves, rewards):
    """moves: (H, S, A, S). rewards: (H, S, 1 or A)."""
    values = np.zeros(moves.shape[1])
    for step in reversed(range(len(moves))):
        values = (rewards[step] + moves[step] @ values).max(axis=1)
    return values


def plain_occupancy(moves, start, actions):
    states, rows = np.arange(moves.shape[1]), [np.eye(moves.shape[1])[start]]
    for step in range(len(moves) - 1):
        rows.append(rows[-1] @ moves[step, states, actions[step]])
    return np.array(rows)


def check(dynamics, moves, starts, n_choices, rng):
    horizon, n_states = moves.shape[:2]
    rewards, actions = (
        rng.normal(size=(horizon, n_states, n_choices)),
        np.zeros((horizon, n_states), np.uint8),
    )
    values = sweeps.backward_induction(dynamics, 0, starts, rewards.reshape(horizon, -1), actions)
    np.testing.assert_allclose(values, plain_values(moves, rewards)[starts])
    where = sweeps.occupancy(dynamics, 0, starts, actions, n_choices).dense(n_states * n_choices)
    assert where.ravel() @ rewards.ravel() == pytest.approx(values.sum())
    plain = sum(plain_occupancy(moves, start, actions) for start in starts)
    np.testing.assert_allclose(where.reshape(rewards.shape).sum(axis=2), plain, atol=1e-11)


@given(seeds, st.sampled_from([1, 3]))
def test_sweeps_match_plain_numpy(seed, n_choices):
    rng = np.random.default_rng(seed)
    moves = random_moves(rng, 1, 5, 12, 3, most=3)
    check(read_dynamics(moves, 1, 5), moves[0], rng.integers(12, size=3).tolist(), n_choices, rng)


@examples(6)
@given(seeds, st.sampled_from([1, 3]))
def test_stencil_sweeps_match_on_a_users_own_matrix(seed, n_choices):
    rng = np.random.default_rng(seed)
    moves = np.broadcast_to(random_moves(rng, 1, 1, 400, 3)[0], (90, 400, 3, 400))
    dynamics = read_dynamics(moves[0], 1, 90)
    check(dynamics, moves, [0, 7], n_choices, rng)
    assert sweeps._CACHES[dynamics]["stencils", 0] is not None


@pytest.mark.parametrize("options", [{}, {"slip": 0}, {"wind": "left", "slip": 0.3}, {"no_fly": 0.1}])
def test_stencil_sweeps_match_on_a_grid(options):
    mdp = make_mdp("DroneCoverage-v0", size=28, horizon=60, n_agents=1, **options)
    moves = mdp.dynamics.matrix(0, 0).toarray().reshape(mdp.n_states, 5, mdp.n_states)
    check(
        mdp.dynamics,
        np.broadcast_to(moves, (60, *moves.shape)),
        [int(mdp.starts[0])],
        1,
        np.random.default_rng(0),
    )
    assert any(key[0] == "runs" for key in sweeps._CACHES[mdp.dynamics])


def test_uneven_rows_are_not_padded():
    moves = np.repeat(np.eye(60)[:, None], 2, axis=1)
    moves[0, 0] = 1 / 60
    assert find_stencils(read_dynamics(moves, 1, 1).matrix(0, 0), 2) is None
