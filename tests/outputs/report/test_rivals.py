"""The headline's rival: it must be the real baseline, be held to the same job, and be allowed to win."""

import math
from dataclasses import replace

import numpy as np
import pytest

from marls_agents import Plan, Policy, evaluate, gpo, solve
from marls_agents.baselines import rivals
from marls_agents.baselines.lawnmower import lawnmower
from marls_agents.outputs.report.measures import least_time_text, time_text
from marls_agents.outputs.report.standing import Standing
from marls_agents.results.result import Rival, RivalScores
from marls_envs.tasks import map_exploration
from tests.render.scenes import planned, survey

CORRIDOR = {"map": ["." * 21], "starts": [(0, 0)], "agents": 1, "radius": 0.4}


def amounts(made):
    return {rival.name: rival.amount for rival in made.rivals().rivals}


def test_the_lawnmower_is_the_baseline_of_that_name_and_the_best_rival_comes_first():
    made = gpo(map_exploration(size=14, n_agents=2, horizon=25, slip=0, seed=1))
    found = amounts(made)
    assert found.keys() == {"a lawnmower", "frontier explorers", "greedy routes"}
    assert found["a lawnmower"] == pytest.approx(lawnmower(made.mdp).score.value)
    assert list(found.values()) == sorted(found.values(), reverse=True)


@pytest.mark.parametrize("options", [{"slip": 0}, {"slip": 0.1}, {"slip": 0, "cumulative": False}])
def test_rivals_must_come_home_too(options):
    weights = None if options.get("cumulative", True) else np.arange(21.0)
    task = {"targets": [(x, 0) for x in range(21)], "weights": weights, "cumulative": True, "detection": 1}
    made = solve("coverage", **CORRIDOR, **task | options, horizon=15, return_home=True, method="gpo")
    most = 8 if weights is None else 49  # seven cells out, and back
    assert all(0.5 * most < amount <= most + 1e-6 for amount in amounts(made).values())


def test_rivals_keep_to_each_agents_duration():
    assert max(amounts(survey()).values()) <= survey().score.bound


@pytest.mark.parametrize(("until", "home", "steps"), [(1, False, 21), (1, True, 41), (0.5, True, 21)])
def test_a_goal_is_compared_in_the_steps_that_it_takes(until, home, steps, headline):
    made = solve("exploration", **CORRIDOR, until=until, return_home=home)
    assert list(amounts(made).values()) == [steps] * 3
    assert f"in {steps} steps: as quick as the best simple rival" in headline(made)


def test_a_rival_that_wins_is_said_to(headline):
    mdp = solve("exploration", **CORRIDOR, horizon=10, slip=0, method="gpo").mdp
    idle = Policy(np.zeros((1, 10, 21), int))
    worth = evaluate(mdp, idle)
    assert "90% less than the best simple rival" in headline(
        Plan(idle, worth.value, 1, worth.contributions, mdp)
    )


def test_a_rival_is_said_to_ignore_the_separation(headline, tmp_path):
    made = solve("exploration", map=["....."] * 5, agents=2, radius=1, until=1, separation=2, speed=0.01)
    assert ", ignoring the separation)" in headline(made)
    assert "They ignore the separation" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"in {(made.mdp.horizon - 1) * 100 / 60:.1f}".removesuffix(".0") + " min:" in headline(made)


@pytest.mark.parametrize(
    ("seconds", "rival", "verdict"),
    [
        (None, 14, "50% fewer steps than"),
        (2.0, 13, "50% less time than"),
        (2.0, 6, "20% more time than"),
        (None, math.inf, "does not reach the goal"),
    ],
)
def test_a_race_is_put_in_words(seconds, rival, verdict):
    summary = replace(planned("in view only").summary(), horizon=7, seconds_per_step=seconds)
    assert verdict in Standing(summary, RivalScores([Rival("a lawnmower", rival)], True, False)).verdict()


def test_a_gap_that_sampling_could_explain_is_not_claimed():
    summary = planned("in view only").summary()
    near = RivalScores([Rival("one-step greedy", summary.score.value - 1, stderr=0.6)], False, False)
    assert Standing(summary, near).verdict().startswith("within sampling error of")


def test_a_lower_bound_in_minutes_is_rounded_down():
    summary = replace(planned("in view only").summary(), seconds_per_step=1.0)
    assert (time_text(summary, 180), least_time_text(summary, 180)) == ("3 min", "2.9 min")


def test_a_page_with_no_affordable_rival_says_so(headline, monkeypatch, tmp_path):
    monkeypatch.setattr(rivals, "_SECONDS", 1e-9)
    assert "rival" not in headline(planned("moving targets"))
    assert "No simple rival was run" in (tmp_path / "report.html").read_text(encoding="utf-8")
