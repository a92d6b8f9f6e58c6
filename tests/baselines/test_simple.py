import numpy as np
import pytest

from marls_agents import EachAlone, OneStepGreedy, RandomTeam, evaluate, evaluate_controller, exact, gpo
from marls_envs import Coverage, TeamEnv, TeamMDP, make
from tests.problems import KNOWN_TASKS

JUMP = np.eye(4)[None].repeat(4, axis=0)  # action a leads to state a


def jumpers(n_agents, horizon, weights, cumulative=False):
    return TeamEnv(TeamMDP(JUMP, [0] * n_agents, horizon, Coverage(np.eye(4), weights, cumulative)))


def worth(method, samples=50):
    return evaluate_controller(method.env.mdp, method.act, samples)


def test_random_agents_earn_the_closed_form():
    found = worth(RandomTeam(jumpers(2, 3, [1, 1, 1, 1])), 20_000)
    assert 0 < found.stderr < 0.002
    assert found.value == pytest.approx(1 / 4 + 2 * (1 - (3 / 4) ** 2), abs=4 * found.stderr)


def test_agents_that_plan_alone_crowd_the_best_place():
    alone = EachAlone(jumpers(3, 2, [0, 5, 3, 2]))
    assert evaluate(alone.env.mdp, alone.policy).value == pytest.approx(0.5)
    assert worth(alone).value == pytest.approx(0.5)


def test_one_agent_alone_is_optimal():
    env = make("DroneCoverage-v0", n_agents=1, horizon=8)
    assert evaluate(env.mdp, EachAlone(env).policy).value == pytest.approx(exact(env.mdp).value)


def test_greedy_agents_spread_out():
    assert worth(OneStepGreedy(jumpers(2, 3, [0, 5, 3, 2]))).value == pytest.approx(2 * 0.8)


def test_greedy_explorers_remember_what_they_have_seen():
    assert worth(OneStepGreedy(jumpers(1, 3, [4, 3, 2, 1], cumulative=True))).value == pytest.approx(0.9)


def test_greedy_weighs_the_chance_that_a_move_fails():
    moves = JUMP.copy()
    moves[0, 1] = [0.45, 0.55, 0, 0]
    env = TeamEnv(TeamMDP(moves, [0], 2, Coverage(np.eye(4), [0, 5, 3, 2])))
    assert worth(OneStepGreedy(env)).value == pytest.approx(0.3)


def test_greedy_placement_in_one_shot_is_gpo():
    env = make("FacilityPlacement-v0", horizon=1)
    assert worth(OneStepGreedy(env)).value == pytest.approx(gpo(env.mdp).value)


@pytest.mark.parametrize("task", KNOWN_TASKS)
@pytest.mark.parametrize("method", [RandomTeam, EachAlone, OneStepGreedy])
def test_every_baseline_plays_through_the_learners_interface(task, method):
    env = make(task, horizon=5)
    agent = method(env, seed=1).learn(10)
    seen, total = env.reset(seed=0)[0], 0.0
    while env.agents:
        seen, rewards, *_ = env.step(agent.predict(seen))
        total += rewards["agent_0"]
    assert total > 0
    assert agent.episodes == 0
