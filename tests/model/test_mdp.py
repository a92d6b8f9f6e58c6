import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

from marls_envs import Coverage, InformationGain, TeamMDP, TooLargeError
from marls_envs.model.simulation import next_states, trajectories
from tests.problems import random_moves, random_problem, seeds

RING = np.stack([np.eye(3), np.roll(np.eye(3), 1, axis=1)], axis=1)


def build(transitions=RING, starts=(0, 1), horizon=4):
    return TeamMDP(transitions, starts, horizon, Coverage(np.eye(3)))


def edited(place, value, shape=RING.shape):
    moves = np.broadcast_to(RING, shape).copy()
    moves[place] = value
    return moves


@given(seeds)
def test_every_form_of_transitions_gives_the_same_model(seed):
    moves = random_moves(np.random.default_rng(seed), 2, 4, 3, 2)
    lists = [[sparse.coo_matrix(step.reshape(6, 3)) for step in agent] for agent in moves]
    forms = [(moves, moves), (lists, moves), (moves.tolist(), moves), (list(moves), moves)]
    forms += [(moves[:, 0], moves[:, [0] * 4]), ([agent[0] for agent in lists], moves[:, [0] * 4])]
    forms += [(form, np.broadcast_to(moves[0, 0], moves.shape)) for form in (moves[0, 0], lists[0][0])]
    for form, meant in forms:
        dynamics = build(form).dynamics
        for agent, step in np.ndindex(2, 4):
            np.testing.assert_allclose(
                dynamics.matrix(agent, step).toarray(), meant[agent, step].reshape(6, 3)
            )


def test_equal_matrices_are_stored_once():
    dynamics = build(np.tile(RING, (2, 4, 1, 1, 1))).dynamics
    assert len(dynamics.rows.data) == 6
    assert dynamics.same_for_all_agents and dynamics.same_at_all_steps
    differing = build(edited((1, 2, 0, 0), [0, 0, 1], (2, 4, 3, 2, 3))).dynamics
    assert len(differing.rows.data) == 12
    assert not differing.same_for_all_agents and not differing.same_at_all_steps


def test_sparse_stays_sparse():
    identity = sparse.eye_array(300_000, format="csr")  # dense, it would be 720 GB
    assert len(TeamMDP(identity, [0] * 5, 20, Coverage(identity)).dynamics.rows.data) == 300_000


def test_the_model_keeps_its_own_copy():
    moves = sparse.csr_array(RING.reshape(6, 3))
    mdp = build(moves)
    moves.data[:] = 7
    assert mdp.dynamics.matrix(0, 0).sum() == 6


def test_single_precision_rows_are_made_to_sum_to_one():
    rows = build(np.full((3, 2, 3), 1 / 3, np.float32)).dynamics.matrix(0, 0).sum(axis=1)
    np.testing.assert_allclose(rows, 1, atol=1e-15, rtol=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": edited((2, 1, 1), 0.5)}, "state 2, action 1 sums to 1.5"),
        (
            {"transitions": edited((1, 3, 2, 0, 2), 0, (2, 4, 3, 2, 3))},
            "agent 1 at step 3: the row of state 2, action 0",
        ),
        ({"transitions": edited((1, 0, 2), np.nan)}, "state 1, action 0 leads to state 2 is NaN"),
        ({"transitions": edited((0, 1), [-0.5, 1, 0.5])}, "state 0, action 1 leads to state 0 is -0.5"),
        ({"transitions": np.ones((3, 2, 4)) / 4}, r"shape \(3, 2, 4\)"),
        ({"transitions": np.eye(3)}, r"shape \(3, 3\)"),
        ({"transitions": sparse.csr_array(np.ones((7, 3)) / 3)}, r"shape \(7, 3\)"),
        ({"transitions": np.tile(RING, (3, 1, 1, 1))}, "3 entries, but there are 2 agents"),
        ({"transitions": np.tile(RING, (2, 5, 1, 1, 1))}, "5 entries, but there are 4 steps"),
        ({"transitions": [RING, RING[:, :1]]}, "agent 1 has shape"),
        ({"transitions": "ring"}, "array of real numbers"),
        ({"starts": [0, 3]}, r"starts\[1\] is 3, out of range"),
        ({"starts": [-1]}, r"starts\[0\] is -1"),
        ({"starts": [0.5]}, "whole numbers"),
        ({"starts": []}, "at least one agent"),
        ({"starts": 0}, "one state for each agent"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
    ],
)
def test_bad_models_are_refused_by_place(arguments, message):
    with pytest.raises(ValueError, match=message):
        build(**arguments)


def test_huge_problems_are_refused_with_the_figure(monkeypatch):
    with pytest.raises(TooLargeError, match=r"1,000,000,000.*`horizon`"):
        build(horizon=10**9)
    monkeypatch.setenv("MARLS_MEMORY_GB", "1")
    with pytest.raises(TooLargeError, match=r"would need about .* GB"):
        build(starts=[0] * 10_000, horizon=100_000)


def test_a_plain_function_is_pointed_to_set_function():
    with pytest.raises(ValueError, match="SetFunction"):
        TeamMDP(RING, [0], 2, len)


def test_one_reward_can_serve_two_problems():
    reward = InformationGain(np.eye(3), 1.0)
    pair, trio = TeamMDP(RING, [0, 1], 2, reward), TeamMDP(RING, [0, 1, 2], 2, reward)
    assert pair.reward.scale == pytest.approx(np.log(2))
    assert trio.reward.scale == pytest.approx(1.5 * np.log(2))


@given(seeds)
def test_a_subteam_earns_what_those_agents_earn(seed):
    problem = random_problem(seed, "coverage", n_agents=3)
    part = pickle.loads(pickle.dumps(problem.mdp.subteam([2, 0])))
    rows = part.reward.rows(part.starts[None], np.zeros((1, 2), int))
    meant = problem.pay(0, {agent: (problem.mdp.starts[agent], 0) for agent in (2, 0)}, problem.unseen)[0]
    assert part.reward.values(0, rows)[0] == pytest.approx(meant)
    np.testing.assert_allclose(part.dynamics.matrix(0, 0).toarray().ravel(), problem.moves[2, 0].ravel())


def test_draws_follow_the_transitions():
    rng = np.random.default_rng(0)
    moves = rng.dirichlet(np.ones(3), (2, 4, 3, 2))
    dynamics, count = build(moves).dynamics, 40_000
    moved = next_states(
        dynamics, 2, np.tile([2, 0], (count, 1)), np.tile([0, 1], (count, 1)), rng.random((count, 2))
    )
    np.testing.assert_allclose(np.bincount(moved[:, 1]) / count, moves[1, 2, 0, 1], atol=0.01)
    states = trajectories(dynamics, 1, 2, np.ones((4, 3), np.uint8), count, rng)
    np.testing.assert_allclose(
        np.bincount(states[2]) / count, moves[1, 0, 2, 1] @ moves[1, 1, :, 1], atol=0.01
    )
