"""suite-v3, its tests of transfer, and the raw scores that other tools read."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from marls_agents import Method, compare, evaluate_policy, suite_values
from marls_agents.baselines.hidden.methods import CONTROLLERS
from marls_agents.experiments.running.choices import BuiltTasks, build_tasks
from marls_agents.experiments.running.compared_task import ComparedTask
from marls_agents.experiments.running.fingerprint import fingerprint
from marls_agents.experiments.running.suites import DATA_VARIABLE, SUITE_V3
from marls_envs import Instances, make
from marls_envs.common.errors import InputWarning

DATA = Path(__file__).parents[3] / "shared" / "data"
TINY = {"n_agents": 2, "horizon": 4, "size": 6}
LEARNED = []


class Counted:
    """A learner whose best action is the number of episodes that it has played, up to 4."""

    given = "samples"

    def __init__(self, env, seed):
        self.episodes = 0

    def learn(self, episodes):
        self.episodes += episodes
        LEARNED.append(episodes)

    def policy(self, views):
        return np.full(views.shape[:2], min(self.episodes, 4))


def with_transfer():
    base = ComparedTask.of(Instances("MapExploration-v0", range(5), **TINY), score_on=range(10, 15))
    larger = Instances("MapExploration-v0", range(10, 15), n_agents=4, horizon=4, size=9)
    base = replace(base, scoring=3)
    return BuiltTasks({"base": base, "larger": replace(base, testing=larger, transfers=True)}, [])


@pytest.mark.parametrize("name", SUITE_V3.problems)
def test_the_stored_values_are_of_the_problems_that_this_machine_builds(name, monkeypatch):
    monkeypatch.setenv(DATA_VARIABLE, str(DATA))
    if missing := SUITE_V3.problems[name].missing:
        pytest.skip(f"the public maps are not here: {missing}")
    test, stored = SUITE_V3.build(name, "test"), SUITE_V3.stored[name].instances
    assert len(test) == len(stored) and fingerprint(test[0]) == stored[0].fingerprint
    assert all(0 < each.gpo <= each.best + 1e-7 and each.best <= each.upper_bound for each in stored)


def test_a_test_of_transfer_trains_on_the_medium_set_and_is_scored_on_its_own():
    tasks = build_tasks(["mapping-v3", "mapping-v3-large", "mapping-v3-team score_on=1000:1005"]).problems
    base, large, team = tasks.values()
    assert base.training == large.training == team.training and not base.transfers
    assert (large.testing.n_agents, large.testing.n_places, len(large.testing)) == (16, 4 * 32**2, 16)
    assert (team.testing.n_agents, team.testing.numbers, team.testing.name) == (16, range(1000, 1005), None)


def test_without_the_public_maps_their_sets_are_listed_but_left_out(monkeypatch):
    monkeypatch.delenv(DATA_VARIABLE, raising=False)
    with pytest.raises(ValueError, match=r"put den312d\.map in a folder, and set MARLS_SUITE_DATA"):
        build_tasks(["mapping-v3-real"])
    with pytest.warns(InputWarning, match="5 sets of suite-v3 on public maps are left out"):
        assert len(build_tasks(["suite-v3"]).problems) == 15
    assert "mapping-v3-real" in str(suite_values("mapping-v3-real"))


def test_a_learner_is_trained_once_for_all_its_tests_and_scores_as_it_would_alone():
    LEARNED.clear()
    tasks = with_transfer()
    both = compare([Counted], tasks, seeds=1, episodes=20, workers=0)
    assert sum(LEARNED) == 20 and not both.failures
    alone = compare([Counted], BuiltTasks({"larger": tasks.problems["larger"]}, []), 1, 20, workers=0)
    (together,), (apart,) = (each.runs["larger", each.methods[0]].values() for each in (both, alone))
    assert together.values.tolist() == apart.values.tolist() and len(together.curve) == 1
    assert [point.episodes for point in both.runs["base", both.methods[0]][0].curve] == [1, 3, 10, 20]


def test_mappo_acts_in_a_team_of_twice_the_size_and_a_failed_test_fails_alone(tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
    tasks, mappo = with_transfer(), Method("mappo", {"rollout": 4, "width": 8}, "mappo")
    odd = Instances("MapExploration-v0", range(10, 15), **TINY | {"n_agents": 3})
    tasks.problems["odd"] = replace(tasks.problems["larger"], testing=odd)
    result = compare([mappo], tasks, 1, 4, tmp_path, workers=0)
    assert set(result.runs) == {("base", "mappo"), ("larger", "mappo")} and list(result.failures) == [
        ("odd", "mappo", 0)
    ]
    del tasks.problems["odd"]
    assert compare([mappo], tasks, 1, 4, tmp_path, workers=0).done == 0


def test_the_raw_scores_are_every_runs_shares_on_one_grid(tmp_path):
    tasks = [
        f"{task} agents=2 horizon=4 size=6 instances=0:5 score_on=10:15"
        for task in ("coverage", "exploration")
    ]
    result = compare(["scripted", Method(Counted, name="counted")], tasks, 5, 3, workers=0)
    result.write(tmp_path)
    (group,) = json.loads((tmp_path / "rliable.json").read_text())["groups"].values()
    assert group["tasks"] == result.tasks
    assert {method: np.shape(each) for method, each in group["scores"].items()} == {
        "scripted": (1, 2),
        "counted": (5, 2),
    }
    rows = {(row.task, row.method): row.share_of_bound.centre for row in result.rows()}
    assert group["scores"]["scripted"][0] == pytest.approx([rows[task, "scripted"] for task in result.tasks])
    by_method = json.loads((tmp_path / "marl-eval.json").read_text())["marls"][result.tasks[1]]
    for method, runs in by_method.items():
        assert list(runs) == [f"run_{seed}" for seed in range(1, 6)]
        *steps, last = runs["run_1"].values()
        assert [step["step_count"] for step in steps] == [1, 2, 3] and len(last["share"]) == 5
        assert np.mean(last["share"]) == pytest.approx(group["scores"][method][0][1])
    assert "fewer than 10 seeds" in result.overview() and "fewer than 10 seeds" in str(result)


def test_greedy_mappers_see_more_than_chance_and_less_than_a_search():
    env = make("UnknownMapping-v0", preset="small", instances=range(6))
    names = "random", "greedy", "receding"
    values = [evaluate_policy(env, CONTROLLERS["walls"][name](env), 2, bounds=False).value for name in names]
    assert values[0] < values[1] < values[2]
