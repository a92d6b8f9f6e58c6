import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from marls_agents.learners.ucb_gvi.basis import item_basis
from marls_agents.learners.ucb_gvi.regression import Moments, Posterior, Prior, likeliest_prior
from marls_agents.learners.ucb_gvi.weights import without_negatives
from marls_envs import Sensing, make_mdp
from tests.effort import examples


def fitted(features, rewards, n_knots):
    moments = Moments(features.shape[1], n_knots, features.shape[2])
    for run, paid in zip(features, rewards, strict=True):
        moments.add(0, run[:2], paid[:2])
        moments.add(2, run[2:], paid[2:])
    return moments


def dense(features, rewards, n_knots, prior):
    """The mean, the covariance and the evidence of the same Gaussian process, by its textbook formulas."""
    _, horizon, size = features.shape
    knots = np.arange(n_knots)
    shares = np.array(
        [np.interp(np.linspace(0, n_knots - 1, horizon), knots, row) for row in np.eye(n_knots)]
    )
    design = np.einsum("jh,nhr->nhjr", shares, features).reshape(rewards.size, -1)
    before = np.kron(
        np.exp(-abs(knots[:, None] - knots) / max(n_knots - 1, 1) / prior.duration), np.eye(size)
    )
    gram = design @ before @ design.T + prior.noise * (features**2).sum(axis=2).mean() * np.eye(rewards.size)
    gain, paid = before @ design.T @ np.linalg.inv(gram), rewards.ravel()
    evidence = multivariate_normal(cov=gram * (paid @ np.linalg.solve(gram, paid)) / paid.size).logpdf(paid)
    return gain @ paid, before - gain @ design @ before, evidence


@examples(25)
@given(st.integers(0, 2**32), st.integers(1, 6))
def test_the_posterior_is_the_textbook_one(seed, n_knots):
    rng = np.random.default_rng(seed)
    features, rewards = rng.normal(size=(3, 6, 4)), rng.normal(size=(3, 6))
    gaps = []
    for prior in Prior(0.3, 0.1), Prior(3.0, 1.0):
        posterior = Posterior(fitted(features, rewards, n_knots), prior)
        mean, _, evidence = dense(features, rewards, n_knots, prior)
        np.testing.assert_allclose(posterior.mean().ravel(), mean, atol=1e-9)
        gaps.append(posterior.evidence - evidence)
    assert gaps[0] == pytest.approx(gaps[1])


def test_draws_have_the_textbook_covariance():
    rng, prior = np.random.default_rng(0), Prior(1.0, 1.0)
    features, rewards = rng.normal(size=(1, 4, 2)), rng.normal(size=(1, 4))
    posterior = Posterior(fitted(features, rewards, 3), prior)
    expected = dense(features, rewards, 3, prior)[1] * (rewards**2).sum() / (features**2).sum()
    draws = np.array([posterior.error(rng).ravel() for _ in range(3000)])
    np.testing.assert_allclose(draws.T @ draws / len(draws), expected, atol=0.08 * expected.max())


def test_the_prior_follows_the_data():
    rng = np.random.default_rng(0)
    features, drifting = rng.normal(size=(40, 8, 5)), rng.normal(size=(8, 5))
    still = features @ drifting[0]
    assert likeliest_prior(fitted(features, still, 8)) == Prior(1e4, 1e-4)
    assert likeliest_prior(fitted(features, (features * drifting).sum(axis=2), 8)).duration <= 0.1
    assert likeliest_prior(fitted(features, still + rng.normal(0, still.std(), still.shape), 8)).noise == 1


@pytest.mark.parametrize("placed", [True, False])
def test_a_full_basis_expresses_any_weights_and_a_thin_one_is_thin(placed):
    mdp = make_mdp("MapExploration-v0")
    sensing = Sensing.of(mdp.reward, mdp.scene if placed else None)
    full = item_basis(sensing, 1000)
    assert np.linalg.matrix_rank(full) == sensing.n_items
    np.testing.assert_allclose((full**2).sum(axis=1), 2)
    assert item_basis(sensing, 10).shape == (sensing.n_items, 11)


def test_ripples_around_a_peak_add_no_weight():
    mdp = make_mdp("DroneCoverage-v0", targets="everywhere", no_fly=0, radius=2)
    views, rng = mdp.reward.table(), np.random.default_rng(0)
    rippled = np.eye(100)[:, [44]] * 10 + rng.normal(0, 0.5, (100, 1))
    wanted, kept = np.maximum(views @ rippled, 0), without_negatives(rippled, views)
    assert kept.min() >= 0
    assert abs(views @ kept - wanted).sum() < abs(views @ rippled.clip(0) - wanted).sum() / 4
    np.testing.assert_allclose(without_negatives(abs(rippled), views), abs(rippled))
    assert not without_negatives(-abs(rippled), views).any()
