"""UCB-GVI under rules, judged with the true model that it never sees."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import UCBGVI, Policy, evaluate, exact, gpo, learn, plan
from marls_agents.cli.main import main
from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.learners.curve import LearningCurve
from marls_agents.learners.regret import RegretLog
from marls_envs import Coverage, Rules, TeamEnv, TeamMDP, make
from tests.effort import examples
from tests.problems import FAMILIES, random_problem, seeds

SMALL = {"size": 6, "horizon": 10, "agents": 3}


def conduct_of(learner, mdp):
    return ComplianceSummary.of_table(mdp, learner.policy.compact(mdp))


@pytest.mark.parametrize("task", ["coverage", "exploration"])
@pytest.mark.parametrize("shared", [True, False])
def test_without_slip_it_learns_to_come_home_and_keep_apart(task, shared):
    env = make(task, **SMALL, return_home=True, separation=1.5, declare_shared=shared)
    learner = UCBGVI(env).learn(60)
    assert conduct_of(learner, env.mdp) == (1, 0, True)
    assert evaluate(env.mdp, learner.policy).value > 0.9 * gpo(env.mdp).value


@pytest.mark.parametrize("task", ["coverage", "exploration"])
def test_under_slip_it_keeps_to_the_risk(task):
    env = make(task, **SMALL, return_home=True, slip=0.1, risk=0.05)
    learner = UCBGVI(env).learn(200)
    assert 0.95 <= conduct_of(learner, env.mdp).home_chance < 1
    assert evaluate(env.mdp, learner.policy).value > 0.8 * gpo(env.mdp).value


def test_a_rest_is_not_counted_as_a_move():
    ring = np.eye(3)[[[1], [2], [0]]]
    mdp = TeamMDP(ring, [0, 0], 5, Coverage(np.eye(3)), rules=Rules(deadlines=np.array([1, 9])))
    counts = UCBGVI(TeamEnv(mdp)).learn(60).counts  # past the first test of shared dynamics
    assert dict(zip(counts.keys.tolist(), counts.times.tolist(), strict=True)) == {1: 180, 5: 60, 6: 60}


@examples(25)
@given(seeds, st.sampled_from(FAMILIES), st.booleans())
def test_it_bears_any_rules_even_those_that_cannot_be_kept(seed, family, sure):
    problem, rng = random_problem(seed, family), np.random.default_rng(seed)
    n_agents, horizon, n_states, _ = problem.mdp.sizes
    rules = Rules(
        ends=rng.integers(n_states, size=n_agents) if rng.random() < 0.7 else None,
        deadlines=rng.integers(horizon, size=n_agents),
        risk=rng.choice([0.0, 0.1]),
        separation=0.0 if rng.random() < 0.5 else None,
    )
    moves = np.eye(n_states)[problem.moves.argmax(axis=-1)] if sure else problem.moves
    mdp = problem.mdp.replace(transitions=moves, rules=rules)
    learner = UCBGVI(TeamEnv(mdp), seed).learn(8)
    unruled = exact(mdp.replace(rules=Rules(deadlines=rules.deadlines))).value
    assert evaluate(mdp, learner.policy).at_least(horizon) <= unruled + 1e-9


def test_what_has_no_meaning_under_rules_is_refused():
    env = make("coverage", **SMALL, separation=0)
    with pytest.raises(ValueError, match="paper mode knows no homes"):
        UCBGVI(env, mode="paper")
    with pytest.raises(ValueError, match="regret has no meaning"):
        RegretLog(env.mdp)
    with pytest.raises(ValueError, match="cannot take `until`"):
        learn("exploration", until="100%")


def test_a_policy_that_breaks_a_rule_is_not_measured_by_the_bound_within_it():
    told = []
    result = learn("coverage", return_home=True, slip=0.1, episodes=10, tell=told.append)
    assert result.summary().rules_kept is False and "breaks a rule" in told[-1]
    assert result.upper_bound >= gpo(result.mdp.replace(rules=Rules())).value > plan(result.mdp).upper_bound


def test_to_see_everything_by_breaking_a_rule_is_not_optimal():
    one_way = np.eye(3)[[[0, 1], [2, 2], [2, 2]]]
    mdp = TeamMDP(one_way, [0], 3, Coverage(np.eye(3), cumulative=True), rules=Rules(ends=[0]))
    deserter = SimpleNamespace(
        policy=Policy(np.ones((1, 3, 3), int)), episodes=1, seed=0, mode="practical", reward="known"
    )
    result = LearningCurve(mdp).finish(deserter)
    assert result.value == pytest.approx(1) and not result.summary().optimal


def test_the_command_resumes_under_the_same_rules_only(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        job = "learn coverage --size 6 --horizon 10 --agents 3 --return-home --json"
        return CliRunner().invoke(main, [*job.split(), *flags])

    whole = json.loads(run("--separation", "1.5", "--episodes", "30", "--out", "whole.plan").stdout)
    assert (whole["home_chance"], whole["meetings"], whole["rules_kept"]) == ([1, 1, 1], 0, True)
    run("--separation", "1.5", "--episodes", "7")
    assert "another run" in run("--separation", "2", "--episodes", "30", "--resume").stderr
    assert json.loads(run("--separation", "1.5", "--episodes", "30", "--resume").stdout) == whole
    curve = (tmp_path / "learned.curve.csv").read_text()
    assert curve == (tmp_path / "whole.curve.csv").read_text()
    assert list(csv.DictReader(curve.splitlines()))[-1]["kept"] == "True"
