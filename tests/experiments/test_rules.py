"""Comparisons under rules: what breaks them is never measured by the bound that holds within them."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest

from marls_agents import Method, compare
from marls_agents.experiments.running.fingerprint import identify
from marls_envs import Coverage, Rules, TeamMDP
from marls_envs.scenarios.scenario import Scenario

MOVES = np.eye(3)[np.clip(np.arange(3)[:, None] + [0, -1, 1], 0, 2)]
ERRAND = TeamMDP(MOVES, [0], 4, Coverage([[0.0], [1.0], [0.0]]), rules=Rules(ends=[0]))
"""To stay away earns 3, and the best that comes home earns 2."""


def deserter(env, seed):
    return SimpleNamespace(policy=np.tile([2, 0, 0], (1, 4, 1)))


def controlled_deserter(env, seed):
    return SimpleNamespace(act=lambda states, step: 2 * (states == 0))


class Reformed:
    """It comes home only from its fifth episode on, and with seed 1 never."""

    def __init__(self, env, seed):
        self.policy, self.episodes, self.seed = deserter(env, seed).policy, 0, seed

    def learn(self, episodes):
        self.episodes += episodes
        self.policy[0, 2, 1] = self.episodes >= 5 and self.seed != 1


METHODS = ["plan", *(Method(each, name=each.__name__) for each in (deserter, controlled_deserter, Reformed))]


def test_a_method_that_breaks_a_rule_has_no_share_in_any_output(tmp_path):
    result = compare(METHODS, {"errand": ERRAND, "free": ERRAND.replace(rules=Rules())}, 3, 6, workers=0)
    rows = {(row.task, row.method): row for row in result.rows()}
    assert result.references["errand"].upper_bound == pytest.approx(2)
    assert rows["errand", "plan"].share_of_bound.centre == pytest.approx(1)
    assert (rows["errand", "plan"].broke_rules, rows["errand", "plan"].home_chance) == (0, 1)
    for method, runs in ("deserter", 3), ("controlled_deserter", 3), ("Reformed", 1):
        for row in rows["errand", method], rows[None, method]:
            assert (row.broke_rules, row.home_chance) == (runs, 0)
            assert row.share_of_bound is None and row.share_of_gpo is None
        assert rows["free", method].broke_rules is None and rows["free", method].share_of_bound
    assert rows["errand", "deserter"].value.centre == 3
    assert rows["errand", "Reformed"].reach[95][:2] == (2, 5)
    assert not result.kept_along("errand", "Reformed").any() and result.kept_along("free", "Reformed").all()

    result.write(tmp_path)
    result.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for text in str(result), result.to_markdown(), page:
        assert "broke a rule in 1 of 3 runs" in text and "150.0%" not in text
    assert "plan earns 100.0% of the upper bound" in page and "deserter, controlled_deserter" in page
    listed = json.loads(json.dumps(result.to_dict()))["rows"][1]
    assert (listed["broke_rules"], listed["share_of_bound"], listed["meetings"]) == (3, None, 0)
    for point in csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()):
        assert (point["share_of_bound"] == "") == (point["kept"] == "False")


def test_stored_runs_keep_their_conduct_and_one_without_it_is_made_again(tmp_path):
    def run():
        return compare(["greedy"], {"errand": ERRAND}, 1, folder=tmp_path, workers=0)

    first, second = run(), run()
    assert second.done == 0 and second.runs == first.runs and second.has_rules()
    for damage in {}, {"conduct": []}, {"conduct": [{"home_chance": 7, "meetings": 0, "kept": True}]}:
        for path in (tmp_path / "runs").iterdir():
            record = json.loads(path.read_text())
            del record["conduct"]
            path.write_text(json.dumps(record | damage))
        assert run().reused == 0


def test_every_rule_tells_problems_apart():
    pair = TeamMDP(MOVES, [0, 0], 4, Coverage(np.eye(3)))
    variants = [
        {},
        {"ends": [0, 0]},
        {"ends": [0, 1]},
        {"ends": [0, 0], "risk": 0.02},
        {"deadlines": [0, 1]},
        {"deadlines": [1, 0]},
        {"separation": 0},
        {"separation": 0, "depots": [0, 1]},
    ]
    identities = [identify(pair.replace(rules=Rules(**each))) for each in variants]
    assert len({each.digest for each in identities}) == len({each.fingerprint for each in identities}) == 8


def test_every_built_in_method_keeps_the_rules_of_a_scenario():
    job = Scenario("exploration", size=6, agents=3, horizon=10, return_home=True, separation=1.5)
    result = compare(["plan,gpo,ucb-gvi,greedy,alone,lawnmower,random"], [job], 1, 30, workers=0)
    assert [(row.broke_rules, row.meetings) for row in result.rows()] == [(0, 0)] * 7
    with pytest.raises(ValueError, match="until cannot be compared"):
        compare(["gpo"], [Scenario("exploration", until="90%")])
