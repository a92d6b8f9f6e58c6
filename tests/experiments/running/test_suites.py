import json

import numpy as np
import pytest

from marls_agents import compare, evaluate_policy, gpo, plan, suite_values
from marls_agents.experiments.running.fingerprint import fingerprint, identify
from marls_agents.experiments.running.suites import SUITE_V1, SUITE_V2, stored_values
from marls_envs import Instances


@pytest.mark.parametrize("name", SUITE_V1.problems)
def test_the_problems_are_those_that_the_stored_values_belong_to(name):
    stored = SUITE_V1.stored[name].instances[0]
    assert fingerprint(SUITE_V1.build(name)) == stored.fingerprint
    assert 0 < stored.gpo <= stored.best + 1e-9 <= stored.upper_bound + 2e-9


@pytest.mark.parametrize("name", [name for name in SUITE_V1.problems if name.endswith("small")])
def test_the_stored_values_of_gpo_are_current(name):
    assert gpo(SUITE_V1.build(name), seed=0).value == pytest.approx(SUITE_V1.stored[name].instances[0].gpo)


@pytest.mark.parametrize("name", [name for name in SUITE_V1.problems if name.endswith("tiny")])
def test_the_stored_optima_are_recomputed(name):
    found, stored = suite_values([name], True, 0).references[name], SUITE_V1.stored[name].instances[0]
    assert found.exact and stored.exact
    assert (found.gpo, found.upper_bound) == pytest.approx((stored.gpo, stored.upper_bound))


@pytest.mark.parametrize("name", SUITE_V2.problems)
def test_stored_bounds_of_unseen_instances_hold_for_fresh_plans(name):
    stored, instances = SUITE_V2.stored[name].instances, SUITE_V2.build(name, "test")
    assert len(stored) == len(instances) == len({each.fingerprint for each in stored})
    assert all(each.gpo > 0 and max(each.gpo, each.best) <= each.upper_bound for each in stored)
    for number in (0, 41, 99) if "small" in name else (57,):
        mdp, known = instances[number], stored[number]
        assert fingerprint(mdp) == known.fingerprint
        assert gpo(mdp, seed=number).value == pytest.approx(known.gpo)
        fresh = plan(mdp, 0.1)
        assert fresh.value <= known.upper_bound and known.best <= fresh.upper_bound + 1e-7


@pytest.fixture(scope="module")
def identities():
    return [identify(mdp) for mdp in Instances("coverage", "test")]


def test_stored_values_serve_only_the_very_instances_of_the_suite(identities):
    assert stored_values(identities, unseen=True) is SUITE_V2.stored["coverage-small-unseen"]
    nearly = identify(Instances("coverage", "test", slip=0.1 + 1e-12)[0])
    assert nearly.fingerprint == identities[0].fingerprint  # which is how it survives another machine
    for others in [nearly, *identities[1:]], identities[::-1], identities[:-1]:
        assert stored_values(others, unseen=True) is None


def test_instances_that_are_not_those_stored_are_planned(monkeypatch):
    """As on a machine that builds one of them otherwise."""
    name, stored = "coverage-small-unseen", SUITE_V2.stored["coverage-small-unseen"]
    wrong = [each._replace(upper_bound=99.0) for each in stored.instances]
    wrong[60] = wrong[60]._replace(fingerprint="another")
    monkeypatch.setitem(SUITE_V2.stored, name, stored._replace(instances=wrong))
    monkeypatch.setattr("marls_agents.planners.plan.plan", lambda mdp, seed: gpo(mdp))
    result = compare(["plan"], [name], workers=0)
    assert (result.done, result.from_suite) == (2, {})
    assert all(each.best <= bound < 99 for each, bound in zip(wrong, result.wholes(name), strict=True))


def test_the_suite_supplies_the_bounds_and_the_run_of_plan(monkeypatch):
    name, stored = "coverage-small-unseen", SUITE_V2.stored["coverage-small-unseen"].instances
    result = compare(["plan", "gpo"], [name], workers=0)
    best, greedy = result.rows()
    assert best.share_of_bound.centre == pytest.approx(
        np.mean([each.best / each.upper_bound for each in stored])
    )
    assert (result.done, greedy.share_of_gpo.centre) == (1, pytest.approx(1))
    assert "plan are the suite's" in str(result)
    found = evaluate_policy(SUITE_V2.build(name, "test"), lambda views: np.zeros(views.shape[:2], int), 2)
    assert found.bounds.tolist() == [each.upper_bound for each in stored]
    monkeypatch.setattr("marls_agents.planners.plan.plan", lambda mdp, seed: gpo(mdp))
    redone = compare(["plan"], [name], workers=0, redo=["plan"])
    assert (redone.rows()[0].value, redone.from_suite) == (pytest.approx(greedy.value), {})


@pytest.mark.slow
def test_recomputed_values_are_saved_as_they_are_shipped(tmp_path):
    name = "placement-small-unseen"
    suite_values([name], recompute=True, time_limit=0).save(tmp_path / "values.json")
    found, shipped = (json.loads(path.read_text()) for path in (tmp_path / "values.json", SUITE_V2.file))
    assert found | {"problems": None} == shipped | {"problems": None}
    for fresh, known in zip(*(each["problems"][name]["instances"] for each in (found, shipped)), strict=True):
        assert fresh[:2] == [known[0], pytest.approx(known[1])]
        assert fresh[2] <= known[3] and known[2] <= fresh[3] + 1e-7
