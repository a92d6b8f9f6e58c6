import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from marls_agents import UCBGVI
from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.smoothing import SmoothedModel, best_strength
from marls_envs import Coverage, TeamEnv, TeamMDP
from marls_envs.model.reward import Sizes

SIZES = K, H, S, A = Sizes(3, 4, 5, 2)


def dense_model(estimate, agent=0):
    return np.array([estimate.dynamics.matrix(agent, step).toarray() for step in range(H)]).reshape(
        H, S, A, S
    )


def counts_from(transitions, runs, pooling, rng):
    """Random actions under `transitions` (K, S, A, S)."""
    actions, states = rng.integers(A, size=(runs, H, K)), rng.integers(S, size=(runs, H + 1, K))
    for step in range(H):
        sums = transitions[np.arange(K), states[:, step], actions[:, step]].cumsum(axis=-1)
        states[:, step + 1] = (rng.random((runs, K, 1)) > sums[..., :-1]).sum(axis=-1)
    counts = Counts(SIZES, *pooling)
    counts.add_keys(counts.keys_of(states, actions))
    return counts


@pytest.mark.parametrize("pool_agents", [False, True])
@pytest.mark.parametrize("pool_steps", [False, True])
def test_sparse_counts_match_a_dense_table(pool_agents, pool_steps):
    rng = np.random.default_rng(0)
    counts, dense = Counts(SIZES, pool_agents, pool_steps), np.zeros((K, H, S, A, S))
    for first in 0, 0, 2, 0, 1, 3:
        states, actions = rng.integers(S, size=(H - first + 1, K)), rng.integers(A, size=(H - first, K))
        before = dense.sum(axis=-1)
        for step, agent in np.ndindex(actions.shape):
            place = agent * (not pool_agents), (first + step) * (not pool_steps)
            dense[*place, states[step, agent], actions[step, agent], states[step + 1, agent]] += 1
        growth = np.log1p(dense.sum(axis=-1)) - np.log1p(before)
        assert counts.add_keys(counts.keys_of(states, actions, first)) == pytest.approx(
            growth[growth > 0].mean()
        )
    assert len(counts.keys) == np.count_nonzero(dense)
    assert counts.pooled().times.tolist() == [n for n in dense.sum(axis=(0, 1)).ravel() if n]
    for agent in range(K):
        own = dense[agent * (not pool_agents), np.arange(H) * (not pool_steps)]
        visits = own.sum(axis=-1, keepdims=True)
        wanted = np.where(visits > 0, own / np.maximum(visits, 1), np.eye(S)[:, None])
        estimate = counts.estimate(agent)
        np.testing.assert_allclose(dense_model(estimate, agent), wanted)
        np.testing.assert_array_equal(estimate.visits, visits[: 1 if pool_steps else H].ravel())


@pytest.mark.parametrize("mode", ["practical", "paper"])
def test_memory_follows_what_was_seen(mode):
    n_states, n_agents, horizon = 2000, 6, 10
    ahead = (np.arange(2 * n_states) // 2 + np.tile([-1, 1], n_states)) % n_states
    ring = sparse.eye_array(n_states, format="csr")
    env = TeamEnv(TeamMDP(ring[ahead], [0] * n_agents, horizon, Coverage(ring[:, :9])), declare_shared=False)
    UCBGVI(env, mode=mode).learn(1).policy.act(0, 0, 0)  # compiling is not the learner's memory
    tracemalloc.start()
    learner = UCBGVI(env, mode=mode).learn(3)
    learner.policy.act(0, 0, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert learner.counts.times.sum() == 3 * n_agents * horizon >= len(learner.counts.keys)
    assert peak < 10e6  # a dense table of bytes would take 480 MB


def test_the_strength_predicts_left_out_observations_best():
    rng = np.random.default_rng(1)
    prior = np.array([0.5, 0.3, 0.2])
    for true_strength in 0.2, 6.4:
        times = np.array([rng.multinomial(8, rng.dirichlet(true_strength * prior)) for _ in range(3000)])
        row, successor = np.nonzero(times)
        assert best_strength(times[row, successor], np.full(len(row), 8), prior[successor]) == true_strength


def test_smoothing_leaves_deterministic_moves_alone():
    rng = np.random.default_rng(2)
    moves = np.eye(S)[rng.integers(S, size=(K, S, A))]
    counts = counts_from(moves, 100, (False, True), rng)
    for agent in range(K):
        np.testing.assert_array_equal(dense_model(SmoothedModel(counts).estimate(agent))[0], moves[agent])


@pytest.mark.parametrize(("alike", "most_error"), [(True, 0.45), (False, 1.0)])
def test_agents_borrow_as_much_as_helps(alike, most_error):
    rng = np.random.default_rng(3)
    truth = np.resize(rng.dirichlet(np.full(S, 0.3), (1 if alike else K, S, A)), (K, S, A, S))
    counts = counts_from(truth, 40, (False, False), rng)
    raw, smooth = (
        np.array([dense_model(model.estimate(agent)) for agent in range(K)])
        for model in (counts, SmoothedModel(counts))
    )
    np.testing.assert_allclose(smooth.sum(axis=-1), 1)
    assert ((smooth - truth[:, None]) ** 2).sum() < most_error * ((raw - truth[:, None]) ** 2).sum()


def test_states_with_many_successors_stay_sparse():
    size = 40
    counts = Counts(Sizes(1, 1, size, size), True, True)
    state, action = np.divmod(np.arange(size**2).repeat(4), size)
    ends = np.where(np.arange(len(state)) % 4, action, state)
    counts.add_keys(counts.keys_of(np.column_stack([state, ends])[..., None], action[:, None, None]))
    smooth, raw = (model.estimate(0).dynamics.matrix(0, 0) for model in (SmoothedModel(counts), counts))
    assert smooth.nnz == raw.nnz
    np.testing.assert_allclose(smooth.toarray(), raw.toarray())
