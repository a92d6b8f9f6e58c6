"""The baselines under rules, judged by playing them in the environment."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import EachAlone, OneStepGreedy, RandomTeam, plan
from marls_agents.baselines.frontier import nearest_frontier
from marls_agents.control.acting import evaluate_controller
from marls_envs import Coverage, Rules, TeamEnv, TeamMDP, make
from tests.effort import examples
from tests.problems import seeds

TEAM = [{"duration": 4}, {"duration": 8}, {}]


@examples(10)
@given(seeds, st.sampled_from(["coverage", "exploration"]), st.sampled_from([None, 0, 1.5]), st.booleans())
def test_without_slip_every_baseline_keeps_every_rule(seed, task, separation, home):
    rules = {"return_home": home, "separation": separation, "team": TEAM, "speed": 1, "duration": 11}
    env = make(task, size=7, slip=0, seed=seed, **rules)
    found = [
        evaluate_controller(env.mdp, each(env).act, 20) for each in (OneStepGreedy, RandomTeam, EachAlone)
    ]
    found += [nearest_frontier(env.mdp, 3)] if task == "exploration" else []
    bound = plan(env.mdp, 0.02).upper_bound
    for each in found:
        assert each.compliance.kept and each.value <= bound + 1e-9
        assert separation is None or each.compliance.meetings == 0
        assert not home or each.compliance.home_chance.tolist() == [1, 1, 1]


def test_under_slip_controllers_keep_to_the_risk_and_meet_less():
    def judged(**rules):
        env = make("exploration", slip=0.1, return_home=True, risk=0.1, **rules)
        found = [evaluate_controller(env.mdp, each(env).act, 300) for each in (OneStepGreedy, RandomTeam)]
        return [each.compliance for each in (*found, nearest_frontier(env.mdp, 100))]

    for careless, careful in zip(judged(), judged(separation=0), strict=True):
        assert careless.kept and careful.kept and 0.9 <= careful.home_chance.min() < 1
        assert careful.meetings < 0.6 * careless.meetings


@pytest.mark.parametrize(
    ("rules", "cells"),
    [({}, 7), ({"ends": [0]}, 4), ({"deadlines": [4]}, 5), ({"ends": [0], "deadlines": [4]}, 3)],
)
def test_in_a_corridor_they_go_as_far_as_the_rules_allow(rules, cells):
    moves = np.eye(9)[np.clip(np.arange(9)[:, None] + [0, -1, 1], 0, 8)]
    mdp = TeamMDP(moves, [0], 7, Coverage(np.eye(9), cumulative=True), rules=Rules(**rules))
    assert nearest_frontier(mdp).value == pytest.approx(cells / 9)
    assert evaluate_controller(mdp, OneStepGreedy(TeamEnv(mdp)).act, 10).value == pytest.approx(cells / 9)


def test_random_moves_say_when_they_use_the_model():
    assert RandomTeam(make("coverage")).given == "nothing"
    assert RandomTeam(make("coverage", return_home=True)).given == "model"


@pytest.mark.parametrize("name", ["IPPO", "CentralPPO"])
def test_a_penalty_teaches_ppo_to_come_home(name):
    pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
    import marls_agents

    moves = np.eye(3)[np.clip(np.arange(3)[:, None] + [0, -1, 1], 0, 2)]
    mdp = TeamMDP(moves, [0], 4, Coverage([[0.0], [1.0], [0.0]]), rules=Rules(ends=[0]))
    for env, options, value in (TeamEnv(mdp, penalty=3), {}, 2), (TeamEnv(mdp), {"penalty": 0}, 3):
        learner = getattr(marls_agents, name)(env, rollout=20, masks=False, **options).learn(300)
        found = evaluate_controller(mdp, learner.act, deterministic=True)
        assert (found.value, found.compliance.kept) == (value, value == 2)
