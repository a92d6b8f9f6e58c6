"""The targets' filter against Bayes' rule over whole paths."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_envs import make, make_mdp
from marls_envs.api.hidden.tracking import TrackingSimulator
from tests.effort import examples

ONE = np.ones(1, bool)


def posterior(chain, prior, likelihoods):
    """The chance of each last state, summed over every path. likelihoods: (steps, states)."""
    paths = np.array(list(itertools.product(np.flatnonzero(chain.sum(axis=1)), repeat=len(likelihoods))))
    weights = prior[paths[:, 0]] * chain[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= likelihoods[np.arange(len(likelihoods)), paths].prod(axis=1)
    return np.bincount(paths[:, -1], weights, len(prior)) / weights.sum()


def forward(chain, prior, likelihoods):
    belief = prior * likelihoods[0]
    for likelihood in likelihoods[1:]:
        belief = (belief / belief.sum()) @ chain * likelihood
    return belief / belief.sum()


def check_episode(options, seed, oracle):
    """Each group's belief is the oracle's, given just the readings that could have reached it."""
    rng, problem = np.random.default_rng(seed), make_mdp("tracking", **options)
    simulator, targets, n_agents = TrackingSimulator(problem), problem.targets, problem.n_agents
    chain, spots = targets.chain.toarray(), problem.briefing.place_xy
    cell_of = np.arange(len(chain)) % len(spots)
    simulator.keys[:] = seed
    readings, heard, update = {}, [set() for _ in range(n_agents)], simulator.filter.update

    def recording(steps, groups, visible, hits, bands):
        readings.update({(steps.item(), agent): hits[0, agent].copy() for agent in range(n_agents)})
        update(steps, groups, visible, hits, bands)

    simulator.filter.update = recording
    simulator.restart(ONE)
    where, reach = [], {"team": np.inf, "none": -1}.get(options["communication"], options["communication"])
    for step in range(problem.horizon):
        where.append(here := spots[simulator.states[0]])
        for agent in range(n_agents):
            heard[agent].add((step, agent))
        for _, one, other in itertools.product(range(n_agents), repeat=3):
            if np.hypot(*(here[one] - here[other])) <= reach:
                heard[one] |= heard[other]
        for situation in simulator.situations()[0]:
            for target in range(targets.count):
                likelihoods, last = np.ones((step + 1, len(chain))), (-1, -1)
                for when, agent in heard[situation.agents[-1]]:
                    in_range = (
                        np.hypot(*(spots[cell_of] - where[when][agent]).T) <= problem.scene.radius[agent]
                    )
                    chance, hit = in_range * problem.detection[agent], readings[when, agent][target]
                    likelihoods[when] *= 1 - chance if hit < 0 else chance * (cell_of == hit)
                    last = max(last, (when, hit)) if hit >= 0 else last
                prior = targets.priors[target % len(targets.priors)][cell_of]
                expected = oracle(chain, prior, likelihoods) * (not targets.cumulative or last[0] < 0)
                np.testing.assert_allclose(situation.chances[target].ravel(), expected, atol=2e-6)
                assert (situation.last_steps[target], situation.last_cells[target]) == last
        simulator.advance(ONE, rng.integers(5, size=(1, n_agents)))


COMMUNICATION = st.sampled_from(["team", "none", 0, 1, 2.5])


@examples(40)
@given(st.integers(0, 999), COMMUNICATION, st.booleans(), st.sampled_from([1, 2]))
def test_any_chain_against_the_sum_over_all_paths(seed, communication, cumulative, n_layers):
    motion = np.random.default_rng(seed).dirichlet(np.full(5 * n_layers, 0.4), 5 * n_layers)
    options = {"map": ["...", ".#."], "starts": [(0, 1), (2, 1), (1, 0)], "radius": [0, 1, 0], "n_targets": 3}
    options |= {"horizon": 6 - n_layers, "detection": [0.6, 0.3, 1], "motion": motion}
    check_episode(options | {"communication": communication, "cumulative": cumulative}, seed, posterior)


@examples(20)
@given(
    st.integers(0, 999), COMMUNICATION, st.sampled_from([0, 0.7]), st.sampled_from([None, [(0, 0), (4, 4)]])
)
def test_long_episodes_on_a_map_of_several_bands(seed, communication, inertia, points):
    options = {"size": 13, "seed": seed, "agents": 3, "horizon": 14, "n_targets": 2, "targets": points}
    options |= {"inertia": inertia, "drift": (0.3, -1.2), "radius": 2.5, "slip": 0.2}
    check_episode(options | {"communication": communication}, seed, forward)


@pytest.mark.parametrize("motion", [{"inertia": 0.8}, {"drift": (0.4, 0)}], ids=str)
def test_beliefs_are_calibrated_against_the_simulated_targets(motion):
    """The mean belief is the law of the truth, and the believed chance of a detection is its frequency."""
    prior = np.arange(12.0).reshape(3, 4) * [[1], [0], [1]]
    options = {"map": ["....", ".#..", "...."], "prior": prior, "agents": 1, "radius": 1, "detection": 0.6}
    simulator = TrackingSimulator(make_mdp("tracking", horizon=6, **options, **motion), count := 8000)
    simulator.keys[:], teams = np.arange(count), np.ones(count, bool)
    simulator.restart(teams)
    for _ in range(5):
        truth, believed = simulator.true_weights(), simulator.weights()[:, 0]
        np.testing.assert_allclose(truth.mean(axis=0), believed.mean(axis=0), atol=0.02)
        assert (truth * believed).sum() / count == pytest.approx((believed**2).sum() / count, abs=0.015)
        simulator.advance(teams, believed.argmax(axis=1)[:, None] % 5)


def test_a_long_episode_keeps_its_beliefs_whole():
    env = make("tracking", horizon=1500, size=8, agents=1, radius=5, detection=1, target_speed=0.01)
    env.reset(seed=0)
    while env.agents:
        env.step({"agent_0": 0})
    np.testing.assert_allclose(env.situations()[0].chances.sum(axis=(1, 2, 3)), 1, atol=1e-5)
