"""Comparisons that train on one set of instances and score on another."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from marls_agents import Method, Policy, compare, evaluate, gpo, plan, read_study
from marls_agents.experiments.analysis.results import Comparison
from marls_agents.experiments.running.references import Reference
from marls_agents.experiments.running.runs import CurvePoint, InstanceScores, RunRecord
from marls_envs import Instances, make_mdp

OPTIONS = {"size": 5, "agents": 2, "horizon": 3}
WORDS = "coverage size=5 agents=2 horizon=3"
TASK = f"{WORDS} instances=0:8 score_on=8:13 name=t"
SCORED = Instances("coverage", range(8, 13), **OPTIONS)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def quick_plans(monkeypatch):
    """The yardsticks need to be valid here, not tight."""
    monkeypatch.setattr("marls_agents.planners.plan.plan", lambda mdp, seed: plan(mdp, 0, seed))


def heading(mdp, action):
    return evaluate(mdp, Policy(np.full(mdp.sizes[:3], action))).value


class Heading:
    """All agents take one action, which depends on the seed."""

    given = "samples"

    def __init__(self, env, seed):
        self.action, self.shape = seed % 5, env.observation_space("agent_0").shape

    def learn(self, episodes):
        pass

    def policy(self, views):
        assert views.shape[2:] == self.shape
        return np.full(views.shape[:2], self.action)


class Predicting:
    def __init__(self, env, seed):
        self.action = seed % 5

    def learn(self, episodes):
        pass

    def predict(self, seen):
        return dict.fromkeys(seen, self.action)


def test_each_instance_is_measured_by_its_own_bound():
    methods = [Method(Heading, name="h"), Method(Predicting, name="p"), "gpo"]
    result = compare(methods, [f"{TASK} slip=0"], 5, episodes=4, workers=0)
    models = list(Instances("coverage", range(8, 13), slip=0, **OPTIONS))
    bounds = np.array([plan(mdp, 0, number).upper_bound for number, mdp in enumerate(models, 8)])
    shares = np.array([[heading(mdp, action) for mdp in models] for action in range(5)]) / bounds
    best = np.array([gpo(mdp).value for mdp in models]) / bounds
    learned, predicted, planned = result.rows()
    assert learned.share_of_bound.centre == pytest.approx(np.sort(shares.mean(axis=1))[1:4].mean())
    assert predicted.share_of_bound == pytest.approx(learned.share_of_bound)
    assert result.curve("t", "h", shares=True).centre[-1] == pytest.approx(learned.share_of_bound.centre)
    assert (planned.runs, planned.share_of_gpo.centre, result.done) == (1, 1, 5 + 5 + 2)
    assert planned.share_of_bound.low < best.mean() == pytest.approx(planned.share_of_bound.centre)
    assert result.probability("h", "p", "t").centre == 0.5
    assert result.probability("gpo", "h").centre == pytest.approx(
        np.mean(np.sign(np.round(best - shares, 6)) / 2 + 0.5)
    )


def test_no_learner_is_handed_what_it_is_scored_on():
    handed = {}

    def watched(kind, given):
        def build(env, seed):
            handed.setdefault((kind.__name__, given), []).append((env.instances, env.mdp))
            built = kind(env, seed)
            built.given = given
            return built

        return Method(build, name=f"{kind.__name__} {given}")

    class Table:
        def __init__(self, env, seed):
            self.policy = np.ones(env.briefing.sizes[:3], int)

    class LearnedTable(Table):
        learn = Heading.learn

    class Trained(Heading):
        learns = False

    kinds = [(Heading, "model"), (LearnedTable, "model"), (Table, "samples"), (Trained, "undeclared")]
    planners = [(Table, "undeclared"), (Trained, "model")]
    result = compare([watched(*each) for each in kinds + planners], [TASK], 1, 2, workers=0)
    for kind, given in kinds:
        assert [instances for instances, _ in handed[kind.__name__, given]] == [SCORED.of(range(8))]
    for kind, given in planners:
        assert [mdp.starts.tolist() for _, mdp in handed[kind.__name__, given][1:]] == [
            mdp.starts.tolist() for mdp in SCORED
        ]
    assert [method for _, method, _ in result.failures] == ["LearnedTable model", "Table samples"]
    assert all("belongs to one fixed problem" in each.cause for each in result.failures.values())
    assert result.runs["t", "Table undeclared"][0].values[-1] == pytest.approx(
        [heading(mdp, 1) for mdp in SCORED]
    )


@pytest.mark.parametrize(
    ("method", "task", "cause"),
    [
        ("random", f"{WORDS} instances=test", "train on the test set"),
        ("random", SCORED.of("test"), "train on the test set"),
        ("random", "coverage-small-unseen instances=test", "train on the test set"),
        ("random", f"{WORDS} instances=train score_on=990:1010", "outside 0 to 999"),
        ("random", f"{WORDS} instances=train score_on=train", "trained on"),
        ("random", f"{WORDS} instances=train score_on=1000:9000000", "number of instances"),
        ("random", f"{WORDS} instances=100", "such as 1000:1100"),
        ("random", f"{WORDS} score_on=test", "no other instances"),
        ("random", "coverage-tiny instances=train", "no other instances"),
        ("random", f"{TASK} observations=lokal", "observations must be"),
        ("random", f"{TASK} agnets=3", "did you mean"),
        ("random", f"{TASK} episodes=0", "at least 1"),
        ("ucb-gvi", TASK, "learns one fixed problem"),
        ("random only_on=u", TASK, "the tasks are 't'"),
    ],
)
def test_what_cannot_be_run_is_refused_at_once(method, task, cause):
    with pytest.raises(ValueError, match=cause):
        compare([method], [task], workers=0)


def test_runs_are_reused_only_for_the_same_sets_and_views():
    def done(task):
        return compare([Method(Heading, name="h"), "random"], [task], 1, 2, "out", workers=0).done

    first = compare([Method(Heading, name="h"), "random"], [TASK], 1, 2, "out", workers=0)
    again = compare([Method(Heading, name="h"), "random"], [TASK], 1, 2, "out", workers=0)
    assert (first.done, again.done, again.to_dict()["rows"]) == (4, 0, first.to_dict()["rows"])
    assert done((SCORED.of(range(8)), {"score_on": range(8, 13)})) == 0
    changes = "instances=0:7", "observations=features", "window=3", "score_on=8:14"
    assert [done(f"{TASK} {change}") for change in changes] == [1, 1, 1, 4]


@pytest.mark.parametrize(
    "damage", [{"stderrs": [0.0]}, {"values": []}, {"values": [[1.0]], "stderrs": [0.0]}, None]
)
def test_a_run_without_every_instance_is_done_again(damage):
    compare(["random"], [TASK], folder="out", workers=0)
    (path,) = (each for each in Path("out/runs").iterdir() if '"random"' in each.read_text())
    record = json.loads(path.read_text())
    assert (record["version"], record["scored_on"]) == (2, {"set": "8:13", "version": SCORED.version})
    scores = record.pop("by_instance")
    path.write_text(json.dumps(record | ({"by_instance": scores | damage} if damage else {})))
    assert compare(["random"], [TASK], folder="out", workers=0).done == 1


@pytest.mark.filterwarnings("error:runs of")
@pytest.mark.slow
def test_workers_give_the_same_values():
    def uphill(env, seed):
        return lambda views: views[..., 49:54].argmax(axis=-1)

    here, there = (compare([uphill, "random"], [TASK], 1, 2, workers=count) for count in (0, 1))
    assert len(there.runs) == 2
    for pair, runs in here.runs.items():
        assert there.runs[pair][0].by_instance == runs[0].by_instance


def test_the_deep_baselines_learn_on_sets():
    pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
    pytest.importorskip("torchrl", reason="needs marls[baselines]")
    result = compare(["mappo,vdn,qmix", "mappo observations=features"], [TASK], 1, 1, workers=0)
    assert result.errors() == []
    assert all(0 < row.share_of_bound.centre < 1 for row in result.rows())


def test_rules_are_judged_on_sets():
    result = compare([Method(Heading, name="h"), "gpo"], [f"{TASK} return_home=true"], [0, 1], 1, workers=0)
    away, home = result.rows()
    assert (away.broke_rules, away.share_of_bound, home.broke_rules, home.home_chance) == (1, None, 0, 1)
    assert result.probability("gpo", "h") is None
    result.write("out")


def test_local_views_of_a_fixed_problem_are_scored():
    tasks = [f"{WORDS} observations=local name=t"]
    result = compare([Method(Heading, name="h"), Predicting, "ucb-gvi"], tasks, [1], 2, workers=0)
    exact = heading(make_mdp("coverage", **OPTIONS), 1)
    assert not result.failures
    for row in result.rows()[:2]:
        assert abs(row.value.centre - exact) < 4 * result.runs["t", row.method][1].curve[-1].stderr


def test_a_study_mixes_fixed_problems_with_sets(module_of):
    module_of("mine", f"from {__name__} import Heading")
    Path("study.yaml").write_text(
        """
        episodes: 2
        tasks:
          - coverage-tiny
          - {task: coverage, name: new, size: 5, agents: 2, horizon: 3,
             instances: "0:8", score_on: "8:13", episodes: 3}
        methods:
          - gpo
          - ucb-gvi
          - {method: "mine:Heading", name: mine}
          - {method: random, name: other, only_on: "*-tiny"}
          - {method: "mine:Heading", name: other, only_on: [new], episodes: 1}
          - {method: alone, only_on: old}
        """
    )
    result = read_study("study.yaml", "mine").run("out", "page.html", workers=0)
    assert {row[:2]: row.episodes for row in result.rows() if row.task and row.episodes} == {
        ("coverage-tiny", "ucb-gvi"): 2,
        ("coverage-tiny", "mine"): 2,
        ("new", "mine"): 3,
        ("new", "other"): 1,
    }
    assert (result.failures, result.notes) == ({}, ["alone was not run: no task matches only_on=old"])
    lines = result.overview(markdown=True).splitlines()
    assert lines[0] == "| method | given | coverage-tiny | new |"
    assert lines[3].endswith("] | - |") and lines[5].endswith("(1 ep) |") and lines[-3].endswith("| 2 | 3 |")
    chance = result.probability("gpo", "mine", "new")
    with open("out/probabilities.csv") as pairs, open("out/instances.csv") as instances:
        assert ["new", "gpo", "mine", *map(str, chance), "1"] in csv.reader(pairs)
        assert [row["instance"] for row in csv.DictReader(instances)][:6] == ["8", "9", "10", "11", "12", "8"]
    cell = f"{chance.centre:.0%} <br><small>[{100 * chance.low:.0f}, "
    assert cell in Path("page.html").read_text()
    assert "gpo beats " in str(result) and "not run on unseen instances: ucb-gvi" in str(result)


def test_a_share_above_the_bound_is_never_shown_without_its_error():
    result = Comparison(
        ["t"], ["m"], instance_references={"t": [Reference("", 1, 1, 1), Reference("", 2, 2, 2)]}
    )
    scores = InstanceScores([[1.0, 2.008]], [0.006, 0.016], None)
    result.add(
        ("t", "m", 0), RunRecord("samples", "", None, [CurvePoint(9, 1.504, 0.01, 0, 0)], None, scores)
    )
    result.write_report("page.html")
    for text in str(result), result.to_markdown(), result.overview(), Path("page.html").read_text():
        assert "100.2% ± 0.5" in text
    assert result.to_dict()["rows"][0]["share_stderr"] == pytest.approx(0.005)
