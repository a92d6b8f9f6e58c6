import numpy as np
import pytest

from benchmarks import regret as benchmark
from marls_agents import UCBGVI, evaluate, exact, gpo
from marls_agents.learners.regret import RegretLog, optimum_interval
from marls_envs import TeamEnv, make_mdp
from marls_envs.model.reward import Sizes
from marls_envs.tasks.corridor import corridor
from marls_envs.tasks.greedy_trap import greedy_trap


def test_the_logged_values_are_those_of_the_episodes():
    mdp = corridor(4, horizon=8)
    log, values, returns = RegretLog(mdp), [], []

    def record(learner):
        log(learner)
        values.append(evaluate(mdp, learner.played).value)
        returns.append(learner.last_return)

    UCBGVI(TeamEnv(mdp)).learn(400, record)
    assert log.values == values
    errors = np.subtract(returns, values)
    assert abs(errors.mean()) < 4 * errors.std() / 20
    best = exact(mdp).value
    assert log.regret() == pytest.approx((400 * best - sum(values),) * 2)
    assert log.regret(0.5) == pytest.approx((200 * best - sum(values),) * 2)
    assert log.regret(0.5).high < 0 < log.regret().low


def test_without_the_joint_optimum_regret_is_an_interval():
    mdp = make_mdp("DroneCoverage-v0", horizon=12)
    known = gpo(mdp)
    ends = optimum_interval(mdp, known)
    assert ends == (known.value, known.upper_bound)
    log = RegretLog(mdp, ends)
    UCBGVI(TeamEnv(mdp)).learn(10, log)
    assert log.regret() == pytest.approx([10 * end - sum(log.values) for end in ends])


def test_greedy_gets_half_in_the_trap():
    mdp = greedy_trap(horizon=5, margin=0.02)
    assert exact(mdp).value == pytest.approx(4)
    assert gpo(mdp).value == pytest.approx(4 * 1.02 / 2.02)
    log = RegretLog(mdp)
    learner = UCBGVI(TeamEnv(mdp)).learn(300, log)
    assert np.median(log.values) == pytest.approx(gpo(mdp).value)
    assert abs(log.regret(0.5).low) < 0.1 * log.regret().low
    assert evaluate(mdp, learner.policy).value == pytest.approx(4)


@pytest.mark.slow
def test_bad_luck_does_not_hide_the_best_action_for_good():
    problems = [benchmark.random_problem(Sizes(1, 2, 2, 2), seed) for seed in range(100, 130)]
    for seed, mdp in enumerate(problems, 100):
        learner = UCBGVI(TeamEnv(mdp, declare_shared=False), seed).learn(500)
        assert evaluate(mdp, learner.policy).value > exact(mdp).value - 0.03


def test_the_fit_recovers_a_known_exponent():
    levels = np.array([10, 100, 1000])
    assert benchmark.exponent(levels, np.outer([1, 2, 4], levels**0.5)) == "0.50 (0.50 to 0.50)"


@pytest.mark.parametrize(
    ("make_it", "cause"),
    [
        (lambda: greedy_trap(horizon=1), "horizon"),
        (lambda: greedy_trap(margin=0), "margin"),
        (lambda: corridor(1), "length"),
        (lambda: corridor(current=2), "current"),
        (lambda: RegretLog(greedy_trap()).regret(0), "alpha"),
    ],
)
def test_bad_arguments_are_named(make_it, cause):
    with pytest.raises(ValueError, match=cause):
        make_it()


def test_a_played_policy_that_disproves_the_optimum_is_not_hidden():
    env = TeamEnv(make_mdp("DroneCoverage-v0", size=4, n_agents=1, horizon=3))
    log = RegretLog(env.mdp, optimum=(0.0, 1e-6))
    UCBGVI(env, seed=0).learn(3, callback=log)
    with pytest.raises(ValueError, match="the optimum is not at most 1e-06"):
        log.regret()
