import itertools
import math

import numpy as np
import pytest

from benchmarks.regret import random_problem, two_states
from marls_agents import UCBGVI, exact
from marls_agents.learners.regret import RegretLog
from marls_agents.learners.ucb_gvi.counts import Counts, PlanningInput
from marls_agents.learners.ucb_gvi.paper import PaperMode, bonus, log_term, sample_count
from marls_envs import SetFunction, TeamEnv, TeamMDP, make
from marls_envs.model.reward import Sizes

SIZES = K, H, S, A = Sizes(3, 3, 3, 2)


def test_the_constants_are_the_printed_ones():
    sizes = Sizes(n_agents=2, horizon=3, n_states=5, n_actions=7)
    assert sample_count(sizes, 0.5, 0.1) == math.ceil(72 * math.log(12_600)) == 680
    assert log_term(sizes, 11, 0.1) == pytest.approx(math.log(693_000))
    assert bonus(np.array([40]), sizes, iota=4.0) == pytest.approx(3 * 1 + 4.5)


def counts_and_table(mdp, tries, rng):
    """Counts after `tries` (K, H, S, A) of each pair, and the same as a dense table."""
    truth = [[mdp.dynamics.matrix(agent, step).toarray() for step in range(H)] for agent in range(K)]
    dense = rng.multinomial(tries, np.reshape(truth, (K, H, S, A, S)))
    counts = Counts(SIZES, False, False)
    counts.keys, counts.times = np.flatnonzero(dense), dense[dense > 0]
    return counts, dense


def marginal_rewards(mdp, step, positions):
    """(S, A): the gain over every combination of the earlier agents' pairs, with chances `positions`."""
    gains = np.zeros((S, A))
    for pairs in itertools.product(np.ndindex(S, A), repeat=len(positions)):
        chance = math.prod(where[step][pair] for where, pair in zip(positions, pairs, strict=True))
        rows = np.full((S * A + 1, K), -1)
        rows[:, : len(pairs)] = [mdp.reward.rows(*pair) for pair in pairs]
        rows[1:, len(pairs)] = [mdp.reward.rows(*pair) for pair in np.ndindex(S, A)]
        values = mdp.reward.values(step, rows)
        gains += chance * (values[1:] - values[0]).reshape(S, A)
    return gains


def positions_under(chances, actions):
    where, now = np.zeros((H, S, A)), np.eye(S)[0]
    for step in range(H):
        where[step, np.arange(S), actions[step]] = now
        now = np.einsum("sa,sat->t", where[step], chances[step])
    return where


@pytest.mark.parametrize("clip", [False, True])
@pytest.mark.parametrize("by_action", [False, True])
def test_planning_matches_a_dense_transcription(clip, by_action):
    rng, mdp = np.random.default_rng(0), random_problem(SIZES, 0)
    if by_action:
        reward = SetFunction(lambda pairs: math.sqrt(sum(1 + s + 2 * a for s, a in pairs) / 18))
        mdp = TeamMDP(mdp.dynamics, mdp.starts, H, reward)
    counts, dense = counts_and_table(mdp, rng.choice([0, 3, 10**4, 10**5, 10**5], (K, H, S, A)), rng)
    epsilon, delta, episodes = 0.09, 0.05, 1000
    given = PlanningInput(TeamEnv(mdp).briefing, counts, mdp.starts, 0, rng)
    mode = PaperMode(given.briefing, epsilon, delta, episodes, clip)
    iota, positions = math.log(6 * S**2 * A * episodes * H * K / delta), []
    for agent, (actions, values) in enumerate(mode.plan_agents(given)):
        n = np.maximum(dense[agent].sum(axis=-1), 1)
        tried = dense[agent].any(axis=-1)
        chances = np.where(tried[..., None], dense[agent] / n[..., None], np.eye(S)[:, None])
        for step in range(H):
            q = marginal_rewards(mdp, step, positions) + chances[step] @ values[step + 1] + epsilon / (K * H)
            q += H * np.sqrt(2 * S * iota / n[step]) + 3 * H * S * iota / n[step]
            q = np.where(tried[step], np.minimum(q, H) if clip else q, H)
            error = epsilon / (K * H) / 2 if agent else 1e-9
            np.testing.assert_allclose(values[step], q.max(axis=1), atol=error)
            np.testing.assert_allclose(values[step], q[np.arange(S), actions[step]], atol=error)
        positions.append(positions_under(chances, actions))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("tries", [1, 300, 10**7])
def test_the_values_are_optimistic(seed, tries):
    rng, mdp = np.random.default_rng(seed), random_problem(SIZES, seed)
    counts, _ = counts_and_table(mdp, np.full((K, H, S, A), tries), rng)
    given = PlanningInput(TeamEnv(mdp).briefing, counts, mdp.starts, 0, rng)
    planned = PaperMode(given.briefing, epsilon=0.2).plan_agents(given)
    hopes = [values[0, 0] for _, values in planned]
    alone = exact(mdp.subteam([0])).value
    assert hopes[0] >= alone
    assert sum(hopes) >= exact(mdp).value / 2
    if tries == 10**7:
        assert hopes[0] < alone + 0.11  # epsilon / K, and three small bonuses


@pytest.mark.slow
def test_it_learns_two_states_and_its_regret_flattens():
    mdp = two_states(1)
    log = RegretLog(mdp)
    UCBGVI(TeamEnv(mdp), mode="paper", planned_episodes=4000).learn(4000, log)
    regret = log.curves()[0]
    assert regret[499] == pytest.approx(500 * 0.9 * 0.8)
    assert regret[-1] - regret[1999] < 0.05 * regret[1999]
    assert log.values[-1] == pytest.approx(0.9 * 0.9)


def test_it_pools_nothing_and_keeps_to_its_first_action_for_long():
    learner = UCBGVI(make("DroneCoverage-v0", horizon=5), mode="paper").learn(20)
    assert learner.counts.shape == (4, 5)
    assert not learner.played.actions.any()
