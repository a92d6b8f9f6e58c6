import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from marls_agents import UCBGVI, Method, Policy, compare, evaluate, gpo, suite_values
from marls_agents.experiments.running.execution import scoring_marks
from marls_agents.experiments.running.fingerprint import fingerprint
from marls_agents.experiments.running.suites import SUITE_V1
from marls_envs import SetFunction, TeamEnv, TeamMDP, make_mdp

TINY = ["coverage-tiny"]


def values(result):
    return {
        (*pair, seed): [point[:3] for point in run.curve]
        for pair, runs in result.runs.items()
        for seed, run in runs.items()
    }


def test_a_run_is_the_learner_itself_scored_exactly():
    mdp = SUITE_V1.build("coverage-tiny")
    result = compare(["ucb-gvi", "gpo", "random"], TINY, [4], episodes=11, workers=0)
    curve = result.runs["coverage-tiny", "ucb-gvi"][4].curve
    assert [point.episodes for point in curve] == [1, 2, 3, 4, 5, 6, 8, 10, 11]
    assert curve[-1].value == evaluate(mdp, UCBGVI(TeamEnv(mdp), seed=4).learn(11).policy).value
    assert [row.given for row in result.rows()] == ["oracle", "model", "nothing"]
    assert result.rows()[1].share_of_gpo.centre == pytest.approx(1)


def test_a_problem_outside_the_suite_gets_its_own_reference():
    mdp = make_mdp("DroneCoverage-v0", size=5, n_agents=2, horizon=4)
    result = compare(["gpo"], {"mine": mdp}, 1, workers=0)
    reference = result.references["mine"]
    assert reference.gpo == gpo(mdp).value <= reference.best <= reference.upper_bound
    assert result.done == 2  # one run of GPO serves as both entrant and yardstick


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_and_a_crash_loses_only_its_run(users_methods):
    methods = [Method("users_methods:fragile", {"how": "die"}, "mine"), "users_methods:Dice", "random"]
    crashed = compare(methods, TINY, 3, episodes=3, workers=2)
    assert list(crashed.failures) == [("coverage-tiny", "mine", 1)]
    assert "died" in crashed.failures["coverage-tiny", "mine", 1].cause
    methods[0] = Method("users_methods:fragile", {"how": "raise"}, "mine")
    assert values(crashed) == values(compare(methods, TINY, 3, episodes=3, workers=0))
    assert len(values(crashed)) == 8


@pytest.mark.parametrize(("how", "cause"), [("raise", "ZeroDivisionError"), ("quit", "SystemExit")])
def test_a_failed_run_is_reported_and_tried_again(users_methods, tmp_path, how, cause, monkeypatch):
    monkeypatch.setattr("sys.stdin", None)  # exit() closes it
    arguments = [Method("users_methods:fragile", {"how": how})], TINY, 3, 2, tmp_path, 0
    first = compare(*arguments)
    assert [failure.cause.split(":")[0] for failure in first.failures.values()] == [cause]
    assert "in fragile" in next(tmp_path.glob("runs/*.log")).read_text()
    again = compare(*arguments)
    assert (again.done, again.reused, again.rows()[0].runs) == (1, 2, 2)


def test_each_run_is_saved_at_once_and_a_rerun_does_only_what_is_missing(tmp_path):
    def interrupt(stage, share, status):
        if status.startswith("2 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(["random"], TINY, 4, folder=tmp_path, workers=0, progress=interrupt)
    resumed = compare([Method("random", name="renamed")], TINY, 4, episodes=7, folder=tmp_path, workers=0)
    assert (resumed.done, resumed.reused) == (2, 2)
    damaged = next(tmp_path.glob("runs/*.json"))
    damaged.write_text(damaged.read_text()[:40])
    healed = compare(["random"], TINY, 4, folder=tmp_path, workers=0)
    assert healed.done == 1
    assert values(healed) == values(compare(["random"], TINY, 4, workers=0))


def test_a_plan_cut_short_by_ctrl_c_is_not_stored(tmp_path, monkeypatch):
    def cut_short(mdp, *arguments, **options):
        return replace(gpo(mdp), details={"stopped": "interrupted"})

    monkeypatch.setattr("marls_agents.planners.plan.plan", cut_short)
    monkeypatch.setattr("marls_agents.experiments.running.suites.plan", cut_short)
    with pytest.raises(KeyboardInterrupt):
        compare(["plan"], TINY, 1, folder=tmp_path, workers=0)
    assert not list(tmp_path.glob("runs/*"))
    with pytest.raises(KeyboardInterrupt):
        suite_values(TINY, recompute=True)


@pytest.mark.parametrize("form", [Policy, np.array, np.ndarray.tolist])
def test_a_method_may_return_its_table_alone(form):
    mdp = SUITE_V1.build("coverage-tiny")
    table = np.random.default_rng(0).integers(mdp.n_actions, size=mdp.sizes[:3])
    result = compare([Method(lambda env, seed: form(table), name="bare")], TINY, 1, workers=0)
    assert result.errors() == []
    assert result.rows()[0].value.centre == evaluate(mdp, table).value


def test_a_run_from_a_newer_format_is_never_overwritten(tmp_path):
    compare(["random"], TINY, 1, folder=tmp_path, workers=0)
    path = next(tmp_path.glob("runs/*.json"))
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": 3}))
    with pytest.raises(ValueError, match="newer marls"):
        compare(["random"], TINY, 1, folder=tmp_path, workers=0)


def test_runs_of_edited_code_are_pointed_out_until_they_are_redone(users_methods, tmp_path):
    arguments = ["users_methods:Dice"], TINY, 2, 1, tmp_path, 0
    assert compare(*arguments).notes == []
    users_methods.write_text(users_methods.read_text() + "\nCHANGED = True\n")
    assert "2 of the runs" in compare(*arguments).notes[0]
    redone = compare(*arguments, redo=["users_methods:Dice"])
    assert (redone.done, redone.notes) == (2, [])


def test_a_learner_that_plays_more_than_it_is_asked_to_is_charged_for_it():
    class Batched:
        def __init__(self, env, seed):
            self.episodes, self.policy = 0, np.zeros(env.briefing.sizes[:3], int)

        def learn(self, episodes):
            self.episodes += 8

    run = compare([Method(Batched, name="b")], TINY, 1, episodes=20, workers=0).runs["coverage-tiny", "b"][0]
    assert ([point.episodes for point in run.curve], run.given) == ([8, 16, 24], "undeclared")


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        ({}, "neither `policy` nor `act"),
        ({"policy": np.zeros((1, 1, 1), int)}, "the policy has shape"),
        ({"act": lambda states, step: states * 0 + 9}, "an action is 9"),
        ({"given": "hints"}, "`given` must be"),
    ],
)
def test_a_method_that_breaks_the_protocol_is_told_how(made, cause):
    result = compare([lambda env, seed: SimpleNamespace(**made)], TINY, 1, workers=0)
    assert cause in next(iter(result.failures.values())).cause


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(users_methods, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs marls[cluster]")
    stalling = Method("users_methods:stalls_once", {"folder": str(tmp_path)}, "mine")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        running = pool.submit(compare, [stalling, "random"], TINY, 3, 3, scheduler=cluster.scheduler_address)
        while not (tmp_path / "pid").exists() and not running.done():
            time.sleep(0.05)
        os.kill(int((tmp_path / "pid").read_text()), getattr(signal, "SIGKILL", signal.SIGTERM))
        result = running.result()
    assert not result.failures
    assert values(result) == values(compare([stalling, "random"], TINY, 3, 3, workers=0))


def test_fingerprints_follow_the_content():
    changes = [{}, {"seed": 1}, {"slip": 0.2}, {"detection": 0.8}, {"horizon": 19}, {"starts": (0, 0)}]
    prints = [fingerprint(make_mdp("DroneCoverage-v0", **change)) for change in changes]
    assert len(set(prints)) == len(changes)
    assert prints[0] == fingerprint(make_mdp("DroneCoverage-v0", n_agents=4))
    coded = [
        fingerprint(TeamMDP(np.ones((1, 3, 1)), [0, 0], 2, SetFunction(lambda pairs, n=n: len(pairs) / n)))
        for n in (2, 2, 3)
    ]
    assert coded[0] == coded[1] != coded[2]


def test_scoring_marks_are_round_and_end_at_the_budget():
    assert scoring_marks(1) == [1]
    assert scoring_marks(30_000)[-6:] == [10_000, 12_000, 15_000, 20_000, 25_000, 30_000]
