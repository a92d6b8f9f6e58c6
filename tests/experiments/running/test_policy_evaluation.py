"""`evaluate_policy` against exact values, which come from the models and not from any env."""

from types import SimpleNamespace

import numpy as np
import pytest

from marls_agents import Policy, evaluate, evaluate_policy, gpo, plan
from marls_agents.baselines.scoring import InstanceScore, conduct_over
from marls_agents.constraints.compliance import Compliance
from marls_agents.experiments.running.policy_evaluation import PolicyEvaluation
from marls_agents.experiments.running.suites import SUITE_V1
from marls_envs import Instances, TeamEnv, make, make_mdp

SMALL = {"size": 6, "n_agents": 2, "horizon": 5}
SCRIPT = np.array([[1, 2], [1, 3], [4, 3], [2, 1], [0, 0]])


class Scripted:
    """It counts the steps itself, so it works only if `reset` comes before every batch."""

    def reset(self, n_teams):
        self.step, self.n_teams = 0, n_teams

    def __call__(self, views):
        assert len(views) == self.n_teams
        self.shape, self.step = views.shape[1:], self.step + 1
        return np.tile(SCRIPT[self.step - 1], (len(views), 1))


def scripted_value(mdp):
    return evaluate(mdp, Policy(SCRIPT.T[:, :, None].repeat(mdp.n_states, axis=2))).value


@pytest.mark.parametrize("task", ["DroneCoverage-v0", "MapExploration-v0"])
def test_each_instance_gets_its_own_value_and_bound(task):
    instances = Instances(task, range(7, 13), **SMALL)
    found = evaluate_policy(instances, Scripted(), episodes=300, time_limit=0)  # more than one batch
    exact = np.array([scripted_value(mdp) for mdp in instances])
    assert (abs(found.values - exact) < 4 * found.stderrs).all()
    assert np.ptp(exact) > 10 * found.stderrs.max()
    assert found.bounds == pytest.approx([plan(instances[n], 0, n).upper_bound for n in range(7, 13)])
    assert found.interval[0] < found.share == np.mean(found.values / found.bounds) < found.interval[1]
    assert "300 episodes on each of 6 instances" in str(found)


def test_predict_alone_is_enough_and_sees_what_the_env_shows():
    env = make("DroneCoverage-v0", instances=range(3), observations="local", masks=True, slip=0, **SMALL)
    steps = iter(np.tile(SCRIPT, (6, 1)))

    def predict(seen):
        assert all(env.observation_space(name).contains(own) for name, own in seen.items())
        return dict(zip(seen, next(steps), strict=True))

    found = evaluate_policy(env, SimpleNamespace(predict=predict), episodes=2, bounds=False)
    assert found.values == pytest.approx([scripted_value(mdp) for mdp in env.instances])
    assert found.shares is found.share is found.interval is None


def test_the_policy_chooses_its_observations_and_else_the_env_does():
    env, policy = make("DroneCoverage-v0", instances=range(2), observations="local", **SMALL), Scripted()
    evaluate_policy(env, policy, 2, bounds=False)
    assert policy.shape == (2, *env.observation_space("agent_0").shape)
    policy.observations = "index"
    evaluate_policy(env, policy, 2, bounds=False)
    assert policy.shape == (2, 2)
    with pytest.raises(ValueError, match="asks for observations='index'"):
        evaluate_policy(env, policy, observations="local")


def test_a_fixed_problem_takes_local_views_and_tables_alike():
    mdp = make_mdp("DroneCoverage-v0", **SMALL)
    found = evaluate_policy(TeamEnv(mdp, observations="local"), Scripted(), time_limit=0)
    assert abs(found.value - scripted_value(mdp)) < 4 * found.stderr
    tiny, stored = SUITE_V1.build("coverage-tiny"), SUITE_V1.stored["coverage-tiny"].instances[0]
    found = evaluate_policy(tiny, gpo(tiny))
    assert (found.share, found.stderr) == (pytest.approx(stored.gpo / stored.upper_bound), 0)


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        (np.zeros((2, 5, 36), int), {}, "belongs to one fixed problem"),
        (object(), {}, "neither `policy`"),
        (lambda views: np.zeros(len(views), int), {}, "shape"),
        (SimpleNamespace(predict=lambda seen: (0, None)), {}, "a dict of actions"),
        (Scripted(), {"episodes": 1}, "at least 2"),
        (Scripted(), {"episodes": 10**9}, "episodes"),
    ],
)
def test_bad_input_is_explained(policy, options, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate_policy(Instances("DroneCoverage-v0", range(2), **SMALL), policy, **options)


def test_a_policy_that_breaks_a_rule_has_no_share_and_pays_no_penalty():
    env = make("coverage", instances=range(5), observations="local", return_home=True, penalty=9, **SMALL)
    away = evaluate_policy(env, lambda views: np.ones(views.shape[:2], int), 2, time_limit=0)
    assert (away.share, away.conduct.kept, away.value > 0) == (None, False, True)
    assert "a rule was broken" in str(away)
    home = evaluate_policy(env, lambda views: np.zeros(views.shape[:2], int), 2, time_limit=0)
    assert home.conduct.kept and 0 < home.share <= 1


def test_a_few_late_returns_are_luck_but_one_bad_instance_is_not():
    mdp = make_mdp("coverage", return_home=True, slip=0.1, risk=0.01, **SMALL)

    def kept(late):
        chances = 1 - np.pad(late, (0, 100 - len(late))) / 32
        return conduct_over(
            mdp, [InstanceScore(1, 0, Compliance(np.array([1, each]), 0, False), 32) for each in chances]
        ).kept

    assert [kept([1] * 10 + [2]), kept([12]), kept([1] * 50)] == [True, False, False]


def test_a_share_above_the_bound_comes_with_its_error():
    found = PolicyEvaluation(None, 10, np.array([1.002]), np.array([0.0031]), np.ones(1), None)
    assert str(found).startswith("100.2% ± 0.4 of the upper bound")
