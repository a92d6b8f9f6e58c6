"""Problems on which a learner that stops exploring stays poor, and briefings that are wrong."""

import math
import warnings

import numpy as np
import pytest

from benchmarks.learning import combination_lock
from marls_agents import UCBGVI, evaluate, gpo
from marls_agents.learners.ucb_gvi.sharing import strongest_contradiction
from marls_envs import Coverage, TeamEnv, TeamMDP, make, make_mdp


def solved(mdp, seed, episodes, **options):
    policy = UCBGVI(TeamEnv(mdp, **options), seed).learn(episodes).policy
    return evaluate(mdp, policy).value > 0.95 * gpo(mdp).value


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_lock_takes_about_an_episode_for_each_pair(cumulative):
    assert all(solved(combination_lock(12, 5, seed, cumulative=cumulative), seed, 120) for seed in range(10))


@pytest.mark.parametrize(
    ("lock", "episodes", "options"),
    [
        ({"length": 60, "n_actions": 3}, 300, {}),
        ({"length": 5, "n_actions": 50}, 500, {}),
        ({"length": 10, "n_actions": 4, "n_agents": 3}, 100, {}),
        ({"length": 10, "n_actions": 4, "n_agents": 2}, 200, {"declare_shared": False}),
        ({"length": 10, "n_actions": 4, "failure": 0.1}, 1000, {}),
    ],
)
@pytest.mark.slow
def test_other_locks(lock, episodes, options):
    assert solved(combination_lock(**lock), 0, episodes, **options)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_each_agent_opens_a_lock_of_its_own(seed):
    moves = [combination_lock(10, 4, 3 * seed + agent).dynamics.matrix(0, 0) for agent in range(3)]
    reward = Coverage(np.eye(12)[:, 10:] / 2, [1, 0.002], cumulative=True)
    assert solved(TeamMDP(moves, [0] * 3, 12, reward), seed, 300)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_shot_is_tried_until_it_shows_its_worth(seed):
    """Action 0 wins 0.05 for sure, and action 1 wins 1 one time in five."""
    moves = np.repeat(np.eye(4)[:, None], 2, axis=1)
    moves[0] = [0, 1, 0, 0], [0, 0, 0.2, 0.8]
    mdp = TeamMDP(moves, [0], 2, Coverage(np.eye(4)[:, 1:3], [0.05, 1], cumulative=True))
    learner = UCBGVI(TeamEnv(mdp), seed).learn(1500)
    assert learner.counts.estimate(0).visits[:2].min() > 50
    assert evaluate(mdp, learner.policy).value == pytest.approx(0.2 / 1.05)


def declared_shared(mdp):
    env = TeamEnv(mdp)
    env.briefing = env.briefing._replace(same_for_all_agents=True, same_at_all_steps=True)
    return env


def test_agents_that_slip_differently_contradict_the_briefing_once():
    env = declared_shared(make_mdp("DroneCoverage-v0", size=5, n_agents=2, slip=[0, 0.4]))
    with pytest.warns(UserWarning, match="share their dynamics.* same_for_all_agents=False") as caught:
        UCBGVI(env).learn(400)
    assert len(caught) == 1


def test_logs_of_a_door_that_opens_at_one_step_contradict_the_briefing():
    mdp = TeamMDP(np.full((2, 1, 2), 0.5), [0], 4, Coverage(np.eye(2)))
    states = np.tile([[0], [0], [1], [1]], (80, 1, 1))
    with pytest.warns(UserWarning, match="action 0 in state 0 has had other outcomes at step [12]"):
        UCBGVI(TeamEnv(mdp).briefing).observe(states, np.zeros((80, 3, 1), int), step=1)


@pytest.mark.parametrize("slip", [0.3, [0, 0.4]])
def test_a_true_briefing_raises_no_alarm(slip):
    with warnings.catch_warnings(action="error"):
        assert UCBGVI(make("DroneCoverage-v0", size=3, n_agents=2, slip=slip)).learn(400).episodes == 400


def test_the_evidence_is_that_of_predicting_each_successor_in_turn():
    rng, n_states = np.random.default_rng(0), 4
    rows, groups = rng.integers(3, size=200), rng.integers(3, size=200)
    successors = rng.integers(2 + (groups == 1) * 2)

    def predicted(seen):
        return sum(math.log(((seen[:n] == s).sum() + 1 / n_states) / (n + 1)) for n, s in enumerate(seen))

    def evidence(row, group):
        seen, own = successors[rows == row], groups[rows == row] == group
        return predicted(seen[own]) + predicted(seen[~own]) - sum(math.log((seen == s).mean()) for s in seen)

    found = strongest_contradiction(rows * 4 + successors, groups, n_states)
    assert found == pytest.approx(max((evidence(*test), *test) for test in np.ndindex(3, 3)))
