import numpy as np
import pytest

from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.optimism import Optimism, cautious_policy, most_to_come, optimistic_policy
from marls_envs.model.reward import Sizes

H, S, A = 5, 6, 3


def thin_estimate(rng, pool_steps):
    counts = Counts(Sizes(1, H, S, A), True, pool_steps)
    runs = 5 if pool_steps else 25
    counts.add_keys(
        counts.keys_of(rng.integers(S, size=(runs, H + 1, 1)), rng.integers(A, size=(runs, H, 1)))
    )
    estimate = counts.estimate(0)
    chances = np.array([estimate.dynamics.matrix(0, step).toarray().reshape(S, A, S) for step in range(H)])
    return estimate, chances, np.resize(estimate.visits, (H, S, A))


def plain_q(chances, rewards, future):
    """(H, S, A), with `future(step, mean, variance)` in place of the mean of the next values."""
    q, later = np.zeros((H, S, A)), np.zeros(S)
    for step in reversed(range(H)):
        mean = chances[step] @ later
        variance = (chances[step] * (later - mean[..., None]) ** 2).sum(axis=-1)
        q[step] = rewards[step].reshape(S, -1) + future(step, mean, variance)
        later = q[step].max(axis=1)
    return q


def chosen(q, actions):
    return np.take_along_axis(q, actions[..., None].astype(int), axis=-1)[..., 0]


@pytest.mark.parametrize("pool_steps", [False, True])
@pytest.mark.parametrize("n_choices", [1, A])
@pytest.mark.parametrize("optimism", [Optimism(0), Optimism(1, 0.4, 0.3), Optimism(1, 2, 0.1, known=2)])
def test_the_sweep_matches_its_formula(pool_steps, n_choices, optimism):
    rng = np.random.default_rng(0)
    estimate, chances, visits = thin_estimate(rng, pool_steps)
    rewards = rng.random((H, S * n_choices))
    ceilings = np.array([rewards[step + 1 :].max(axis=1, initial=0).sum() for step in range(H)])
    np.testing.assert_allclose(most_to_come(rewards), ceilings, atol=1e-12)

    def future(step, mean, variance):
        n, top = np.maximum(visits[step], 1), ceilings[step]
        raised = mean + optimism.spread * np.sqrt(variance / n) + optimism.surprise * (top - mean) / n
        return (
            np.where(visits[step] < optimism.known, top, np.minimum(raised, top)) if optimism.share else mean
        )

    q, actions = plain_q(chances, rewards, future), np.zeros((H, S), np.uint8)
    for start in range(S):
        value = optimistic_policy(estimate, start, rewards, ceilings, optimism, rng, actions)
        assert value == pytest.approx(q[0, start].max(), abs=1e-6)
        np.testing.assert_allclose(chosen(q, actions)[:, start], q[:, start].max(axis=1), atol=1e-6)


def test_caution_hopes_nothing_of_an_untried_pair():
    rng = np.random.default_rng(1)
    estimate, chances, visits = thin_estimate(rng, False)
    rewards, actions = rng.random((H, S * A)), np.zeros((H, S), np.uint8)
    trusted = (visits > 0) | (visits.sum(axis=-1, keepdims=True) == 0)
    q = plain_q(chances, rewards, lambda step, mean, _: mean * trusted[step])
    cautious_policy(estimate, rewards, rng, actions)
    assert not trusted.all()
    np.testing.assert_allclose(chosen(q, actions), q.max(axis=-1))


def test_hope_and_ties_fall_at_random():
    """In one state, action 0 pays a little now; the untried ones win only where hope applies."""
    steps = 6000
    counts = Counts(Sizes(1, steps, 1, A), True, True)
    counts.add_keys(counts.keys_of(np.zeros((2, 1), int), np.zeros((1, 1), int)))
    rewards, actions = np.tile([0.01, 0, 0], (steps, 1)), np.zeros((steps, 1), np.uint8)
    ceilings = np.arange(steps, 0.0, -1)
    optimistic_policy(
        counts.estimate(0), 0, rewards, ceilings, Optimism(0.3), np.random.default_rng(2), actions
    )
    shares = np.bincount(actions.ravel()) / steps
    assert shares[0] == pytest.approx(0.7, abs=0.02)
    assert shares[1:].min() > 0.08
