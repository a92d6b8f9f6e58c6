"""Files that a release wrote, or read, open with the same content."""

import csv
import dataclasses
import io
import json
import re
import shutil
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

import marls_agents
from marls_agents import UCBGVI, Demonstrations, evaluate, export, gpo, load, replan
from marls_agents.summary import summarise
from marls_envs import SetFunction, TeamMDP, make
from marls_envs.inputs import load_scenario
from tests.released.digests import digest, mission_digest, model_digest
from tests.released.pinning import faults, plain

TESTS = Path(__file__).parents[1]
HOMES = "placement --demand homes.csv --sites lots.geojson"
PLANS = {
    "patrol.plan": "plan patrol.yaml --horizon 6",
    "roads.plan": "plan coverage --graph roads.csv --targets villages.csv --agents 1..2 --cumulative",
    "median.plan": f"plan {HOMES} --agents 1..3",
    "median-gpo.plan": "plan placement --graph roads.csv --agents 3 --existing Mill --method gpo",
    "cover.plan": "plan clinics.yaml",
    "relocation.plan": f"plan {HOMES} --agents 2 --horizon 3 --slip 0.2 --neighbours 2",
    "learned.plan": "learn coverage --graph roads.csv --agents 2 --horizon 3 --episodes 5 --regret",
}
OFFICE = "exploration --map office.txt --starts '1,7;4,2' --radius 2 --horizon 6 --return-home"
SECOND_PLANS = {
    "rules-v2.plan": f"plan {OFFICE} --separation 2 --speed 2",
    "risk-v2.plan": "plan coverage --size 4 --agents 2 --horizon 4 --return-home --slip 0.1 --risk 0.3",
    "until-v2.plan": "plan exploration --size 4 --agents 2 --until 100%",
    "area-v2.plan": "plan coverage --area plot.geojson --no-fly mast.geojson --agents 2 --radius 20 "
    "--cell-size 20 --horizon 6 --speed 10 --altitude 40",
    "streets-v2.plan": f"plan {HOMES} --graph streets.geojson --travel time --agents 1..3",
    "fewest-v2.plan": f"plan {HOMES} --radius 1500 --until 80% --existing Harbour",
    "tracts-v2.plan": "plan placement --demand tracts.csv --crs EPSG:32625 --agents 2",
    "many-points-v2.plan": "plan placement --demand row.csv --agents 2 --method gpo",
    "learned-v2.plan": "learn coverage --graph roads.csv --agents 2 --horizon 3 --episodes 5 --regret",
}
UNFINISHED = {
    "team.checkpoint": "patrol.yaml --horizon 5",
    "flags.checkpoint": "coverage --map office.txt --targets visits.csv --columns weight=callers "
    "--starts '1,7;4,2' --radius 2 --wind up --per-step --seed 3 --exploration 2 --regret",
    "paper.checkpoint": f"{HOMES} --agents 2 --horizon 3 --existing Mill --mode paper --epsilon 1",
    "team-v2.checkpoint": "patrol.yaml --horizon 4 --regret",
    "rules-v2.checkpoint": "exploration --size 4 --agents 2 --horizon 4 --return-home --separation 1",
    "unknown-v3.checkpoint": "coverage --size 4 --agents 2 --horizon 3 --reward unknown",
}
NETWORKS = {
    "ippo.checkpoint": ("IPPO", {}),
    "ippo-shared.checkpoint": ("IPPO", {"shared": True, "difference_rewards": True, "activation": "tanh"}),
    "central-ppo.checkpoint": ("CentralPPO", {"encoding": "one_hot"}),
    "ippo-v2.checkpoint": ("IPPO", {"shared": True}),
    "central-ppo-v2.checkpoint": ("CentralPPO", {}),
}
SHARED_NETWORKS = {
    "mappo-v1.checkpoint": ("MAPPO", "stable_baselines3", {"observations": "local", "window": 3}),
    "vdn-v1.checkpoint": ("VDN", "torchrl", {}),
    "qmix-v1.checkpoint": ("QMIX", "torchrl", {}),
}


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return [{key: as_number(cell) for key, cell in row.items()} for row in csv.DictReader(stream)]


def as_number(cell):
    try:
        return json.loads(cell)
    except ValueError:
        return cell


def archive_of(path):
    """The header, with each array in its place, read as docs/reference/outputs.md says."""
    with zipfile.ZipFile(path) as archive:

        def with_array(node):
            return np.load(io.BytesIO(archive.read(node["$array"]))) if "$array" in node else node

        return plain(json.loads(archive.read("header.json"), object_hook=with_array))


def assert_nothing_lost(original, saved_again):
    old, new = archive_of(original), archive_of(saved_again)
    if named := re.search(r"-v(\d)\.", Path(original).name):
        assert old["version"] == int(named[1])
    assert new["format"] == old["format"] and new["version"] >= old["version"]
    if new["version"] == old["version"]:
        assert not list(faults(old, new))


def check_plan(path, pin, marls):
    plan, summary = load(path), json.loads(marls(f"show {path.name} --json"))
    found = {name: getattr(plan, name) for name in ("value", "stderr", "upper_bound", "certified", "method")}
    found |= {"contributions": plan.contributions, "details": plan.details, "json": summary}
    found["actions"] = digest(plan.policy.actions)
    if plan.mdp is not None:
        export(plan, "out.csv")
        rows = rows_of("out.csv")
        found |= {"model": model_digest(plan.mdp), "export": [len(rows), rows[0], rows[-1]]}
        assert plan.stderr or evaluate(plan.mdp, plan.policy).value == pytest.approx(plan.value)
    pin(path.name, found)
    pin(path.name, found | {"json": summarise(plan)})
    plan.save("again")
    assert_nothing_lost(path, "again")


@pytest.mark.parametrize("name", PLANS)
def test_plan_of_a_command(name, pin, stored, marls):
    check_plan(stored(name, lambda: marls(f"{PLANS[name]} --out {name}")), pin, marls)


@pytest.mark.parametrize("name", SECOND_PLANS)
def test_plan_of_version_2(name, pin, stored, marls):
    Path("row.csv").write_text("x,y\n" + "".join(f"{x},0\n" for x in range(1001)))
    path = stored(name, lambda: marls(f"{SECOND_PLANS[name]} --out {name}"))
    check_plan(path, pin, marls)
    plan = load(path)
    found = {"score": plan.score._asdict(), "sites": plan.sites, "optimal": plan.optimal}
    found |= {"routes": plan.routes[-2:], "assignments": plan.assignments[-2:]}
    pin(f"mission of {name}", found | mission_digest(plan.mdp))
    if plan.mdp.horizon > 1:
        rest = replan(path, 1, time_limit=None)
        assert rest.mdp.horizon == plan.mdp.horizon - 1 and bool(rest.mdp.rules) == bool(plan.mdp.rules)


@pytest.mark.parametrize("name", ["coverage", "exploration", "information", "placement"])
def test_plan_from_python(name, pin, marls):
    check_plan(Path(shutil.copy(TESTS / "storage" / "version-1" / f"{name}.plan", ".")), pin, marls)


def test_plan_whose_reward_was_code(pin, stored, marls):
    mdp = TeamMDP(np.full((2, 2, 2), 0.5), [0, 1], 3, SetFunction(lambda pairs: len(pairs) / 4))
    check_plan(stored("code.plan", lambda: gpo(mdp, seed=0).save("code.plan")), pin, marls)


def check_learner(path, pin):
    learner = UCBGVI.load(path)
    names = "mode", "settings", "seed", "episodes", "last_return", "starts"
    found = {name: getattr(learner, name) for name in names}
    pin(path.name, found | {"played": digest(learner.played.actions), "model": model_digest(learner.env.mdp)})
    learner.save("again", learner.env.mdp)
    assert_nothing_lost(path, "again")
    assert learner.learn(2).episodes == found["episodes"] + 2


def test_checkpoint_from_python(pin):
    check_learner(TESTS / "learners" / "version-1.checkpoint", pin)


@pytest.mark.parametrize("name", UNFINISHED)
def test_unfinished_learning_is_resumed(name, pin, stored, marls):
    line = f"learn {UNFINISHED[name]} --checkpoint {name} --curve curve.csv"

    def stop_at_6_of_12():
        marls(f"{line} --episodes 5")
        marls(f"{line} --episodes 12 --resume --time-limit 0")

    check_learner(stored(name, stop_at_6_of_12), pin)
    assert json.loads(marls(f"{line} --resume --json"))["episodes"] == 12
    curve = rows_of("curve.csv")
    assert [row["episode"] for row in curve] == list(range(1, 13))
    columns = [column for column in ("return", "value", "played_value") if column in curve[0]]
    pin(f"curve of {name}", {column: [row[column] for row in curve[:6]] for column in columns})


@pytest.mark.parametrize("name", NETWORKS)
def test_ppo_checkpoint(name, pin, stored):
    pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
    kind, options = getattr(marls_agents, NETWORKS[name][0]), NETWORKS[name][1]
    env = make("DroneCoverage-v0", size=4, n_agents=2, horizon=3, n_targets=5)
    path = stored(name, lambda: kind(env, 1, width=4, rollout=4, **options).learn(10).save(name, env.mdp))
    teams = np.indices([env.mdp.n_states] * 2).reshape(2, -1).T
    for learner in kind.load(path), kind.load(path, env):
        found = {
            "seed": learner.seed,
            "episodes": learner.episodes,
            "given": learner.given,
            "settings": dataclasses.asdict(learner.settings),
            "actions": digest([learner.act(teams, step) for step in range(3)]),
            "model": model_digest(learner.env.mdp),
        }
        pin(name, found)
    learner.save("again", env.mdp)
    assert_nothing_lost(path, "again")
    assert learner.learn(6).episodes == 16


@pytest.mark.parametrize("name", SHARED_NETWORKS)
def test_shared_network(name, pin, stored):
    kind, library, view = SHARED_NETWORKS[name]
    pytest.importorskip(library, reason="needs marls[baselines]")
    kind, env = getattr(marls_agents, kind), make("DroneCoverage-v0", size=4, n_agents=2, horizon=3, **view)
    path = stored(name, lambda: kind(env, 1, width=4, rollout=4).learn(10).save(name, env.mdp))
    learner = kind.load(path, env)
    found = {member: getattr(learner, member) for member in ("seed", "episodes", "observations")}
    found |= {
        "settings": dataclasses.asdict(learner.settings),
        "first": learner.predict(env.reset(seed=0)[0]),
    }
    pin(name, found | ({} if view else {"actions": digest(kind.load(path).policy.actions)}))
    learner.save("again", env.mdp)
    assert_nothing_lost(path, "again")
    assert learner.learn(6).episodes == 16


def test_demonstrations(pin, stored, marls):
    name, line = "demonstrations-v1.npz", "demonstrate coverage --agents 2 --horizon 3 --instances 0..1"
    found = Demonstrations.load(stored(name, lambda: marls(f"{line} --window 3 --workers 0 --out {name}")))
    found.save("again.npz")
    with np.load(name) as old, np.load("again.npz") as new:
        assert old["version"] == 1
        for key in set(old) - {"format", "version"}:
            assert np.array_equal(old[key], getattr(found, key)) and np.array_equal(old[key], new[key])
    pin(name, found.to_dict())


def check_comparison(folder, line, pin, stored, marls):
    def run():
        return json.loads(marls(f"compare {line} --out {folder} --workers 0 --json"))

    def keep_runs():
        run()
        for name in "summary.csv", "curves.csv", "curves.png":
            Path(folder, name).unlink()

    def contents():
        return {path.name: path.read_bytes() for path in Path(folder, "runs").iterdir()}

    stored(folder, keep_runs)
    before, printed = contents(), run()
    assert (printed["done"], printed["reused"]) == (0, len(before))
    assert contents() == before
    # Shares and intervals are left out: the suite's bounds may tighten, and the resampling may change.
    kept = "task", "method", "given", "runs", "episodes", "value", "seconds"
    pin(folder, [[row[key] for key in kept] for row in printed["rows"]])
    return printed


def test_comparison_is_reused(pin, stored, marls):
    printed = check_comparison("study", "study.yaml", pin, stored, marls)
    pin("references of study", {task: printed["references"][task] for task in ("windy", "clinics")})


def test_comparison_of_ppo_is_reused(pin, stored, marls):
    pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
    methods = "--method 'ippo,ippo-shared,ippo-difference,central-ppo width=4 rollout=2'"
    check_comparison("ppo", f"{methods} --task coverage-tiny --seeds 1 --episodes 2", pin, stored, marls)


def test_comparison_on_the_whole_suite_is_reused(pin, stored, marls):
    """A run is found by its problem's fingerprint, so this holds all twelve."""
    check_comparison("whole-suite", "--method random --task suite-v1 --seeds 1", pin, stored, marls)
    listed = json.loads(marls("suite --json"))
    pin(listed["suite"], {name: entry["fingerprint"] for name, entry in listed["problems"].items()})


def test_suite_file(stored, marls):
    """Only marls's own copy is ever read, so the test is that the same file is still written."""
    line = "suite coverage-tiny --recompute --time-limit 0 --out"
    old = json.loads(stored("suite.json", lambda: marls(f"{line} suite.json")).read_text())
    marls(f"{line} again.json")
    new = json.loads(Path("again.json").read_text())
    for record in old, new:
        assert record["problems"]["coverage-tiny"].pop("best") > 0  # it may improve
    assert not list(faults(old, new))


def test_suite_file_of_version_2(pin, stored):
    """The values may improve, and the instances stay."""

    def fingerprints(record):
        sets = record["problems"]
        return record | {"problems": {name: [row[0] for row in sets[name]["instances"]] for name in sets}}

    save = marls_agents.suite_values("placement-small-unseen").save
    old = json.loads(stored("suite-v2.json", lambda: save("suite-v2.json")).read_text())
    save("again.json")
    new = json.loads(Path("again.json").read_text())
    assert not list(faults(fingerprints(old), fingerprints(new)))
    assert (
        new["problems"]["placement-small-unseen"].keys() >= old["problems"]["placement-small-unseen"].keys()
    )
    marls_agents.suite_values("suite-v2").save("all.json")
    sets = fingerprints(json.loads(Path("all.json").read_text()))["problems"]
    pin("suite-v2", {name: [len(each), zlib.crc32(" ".join(each).encode())] for name, each in sets.items()})


@pytest.mark.parametrize("name", ["coverage", "exploration", "graph", "placement", "distances"])
def test_scenario_file(name, pin):
    """Between them, these files have every key."""
    scenario = load_scenario(f"scenarios/{name}.yaml")
    found = dataclasses.asdict(scenario) | {"files": sorted(scenario.files())}
    pin(f"{name}.yaml", found | {"n_agents": scenario.n_agents, "on_grid": scenario.on_grid})
