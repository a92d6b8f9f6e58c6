import dataclasses
import inspect
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from marls_agents import evaluate, gpo, load
from marls_agents.results.plan import FORMAT, VERSION
from marls_envs import Frame, Rules, TeamMDP, Wording, make_mdp
from marls_envs.common.archive import write_archive
from marls_envs.common.files import atomic_write, check_outputs
from marls_envs.model.objective import Score
from marls_envs.scenarios.stored_problem import problem_to_data
from tests.effort import examples
from tests.problems import half_trap, random_problem, seeds
from tests.render.scenes import planned

KEPT = Path(__file__).parents[1] / "storage" / "version-1"


@pytest.fixture
def saved(tmp_path):
    gpo(half_trap()).save(tmp_path / "trap.plan")
    return tmp_path / "trap.plan"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("family", ["coverage", "cumulative", "facility", "information"])
@examples(12)
@given(seed=seeds)
def test_a_plan_comes_back_with_its_problem(family, seed, tmp_path):
    made = gpo(random_problem(seed, family, n_agents=3).mdp.subteam([0, 2]), seed=0)
    made.save(tmp_path / "a.plan")
    loaded = load(tmp_path / "a.plan")
    assert (loaded.value, loaded.upper_bound, loaded.method) == (made.value, made.upper_bound, "gpo")
    assert (loaded.policy.actions == made.policy.actions).all()
    assert evaluate(loaded.mdp, loaded.policy).value == pytest.approx(made.value, abs=1e-12)


def test_names_and_coordinates_survive(tmp_path):
    points = [(13.4, 52.5), (13.41, 52.51)]
    mdp = make_mdp(
        "FacilityPlacement-v0", demand=points, frame=Frame.around(points), site_ids=["007", "Ærø"], n_agents=1
    )
    gpo(mdp).save(tmp_path / "a.plan")
    scene = load(tmp_path / "a.plan").mdp.scene
    assert scene.place_ids == ("007", "Ærø")
    np.testing.assert_allclose(scene.position_of([0, 1]), points)


def test_a_function_is_not_stored_but_its_policy_is(tmp_path):
    made = gpo(random_problem(1, "function").mdp)
    made.save(tmp_path / "a.plan")
    loaded = load(tmp_path / "a.plan")
    assert loaded.mdp is None and loaded.value == made.value
    assert (loaded.policy.actions == made.policy.actions).all()


@pytest.mark.parametrize("name", ["coverage", "exploration", "placement", "information"])
def test_files_of_version_1_still_open(name):
    loaded = load(KEPT / f"{name}.plan")
    assert evaluate(loaded.mdp, loaded.policy).value == pytest.approx(loaded.value) and loaded.value > 0
    assert loaded.mdp.scene is None if name == "information" else loaded.mdp.scene.task == name


def test_files_of_version_1_get_their_tasks_words_and_no_rules():
    loaded = load(KEPT / "exploration.plan")
    assert loaded.objective.name == "cells seen" and not loaded.mdp.rules
    assert loaded.mdp.scene.grid.frame == loaded.mdp.scene.frame


def test_files_of_version_2_still_open():
    folder = Path(__file__).with_name("version-2")
    routes, sites = load(folder / "weeding.plan"), load(folder / "placement.plan")
    assert evaluate(routes.mdp, routes.policy).value == pytest.approx(routes.value)
    assert routes.mdp.rules.ends.tolist() == [0] and "3 weeds" in str(routes)
    assert sites.score == Score(3, 3, minimise=True) and sites.sites[0]["id"] == "near"
    with pytest.warns(UserWarning, match="'Pumping'"):
        assert "expected flow" in str(load(folder / "own-reward.plan"))


def assert_same(old, new):
    assert type(old) is type(new) or isinstance(old, float)
    if dataclasses.is_dataclass(old):
        for field in dataclasses.fields(old):
            assert_same(getattr(old, field.name), getattr(new, field.name))
    else:
        np.testing.assert_equal(old, new)


@pytest.mark.parametrize("name", ["rotated map", "open ground", "town in range", "graph"])
def test_every_field_of_the_scene_and_the_rules_is_kept(name, tmp_path):
    made = planned(name)
    scene = dataclasses.replace(made.mdp.scene, task="of my own", wording=Wording(item="weed"))
    mdp = made.mdp.replace(scene=scene, rules=Rules(ends=made.mdp.starts))
    dataclasses.replace(made, mdp=mdp).save(tmp_path / "a.plan")
    loaded = load(tmp_path / "a.plan").mdp
    assert_same(mdp.scene, loaded.scene)
    assert_same(mdp.rules, loaded.rules)


def test_every_argument_of_a_problem_is_stored():
    stored = {*problem_to_data(half_trap()), "horizon"}  # the shape of `which`
    assert stored >= set(inspect.signature(TeamMDP).parameters)


@pytest.mark.parametrize("score", [Score(7.0, 6.5, 0.1, True), Score(np.inf, np.inf, minimise=True)])
def test_a_planners_own_score_is_kept(score, tmp_path):
    dataclasses.replace(planned("town"), measured=score).save(tmp_path / "a.plan")
    assert load(tmp_path / "a.plan").score == score


def test_every_truncation_gets_a_clear_message(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 37):
        saved.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"trap\.plan is truncated, damaged"):
            load(saved)


def test_a_flipped_byte_is_refused_or_harmless(saved):
    whole, value, refused = saved.read_bytes(), load(saved).value, 0
    for place in range(0, len(whole), 7):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = load(saved)
        except ValueError:
            refused += 1
        else:
            assert loaded.value == value == pytest.approx(evaluate(loaded.mdp, loaded.policy).value)
    assert refused > 50


def test_other_versions_and_kinds_are_named(tmp_path):
    write_archive(tmp_path / "new", FORMAT, VERSION + 1, {})
    with pytest.raises(ValueError, match=r"newer marls.*upgrade"):
        load(tmp_path / "new")
    write_archive(tmp_path / "other", "marls checkpoint", 1, {})
    with pytest.raises(ValueError, match="is a 'marls checkpoint' file"):
        load(tmp_path / "other")
    with pytest.raises(ValueError, match=r"cannot read .*missing"):
        load(tmp_path / "missing")


def test_a_pickle_is_never_opened(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    stream = io.BytesIO()
    np.save(stream, np.array([Trap()]), allow_pickle=True)
    rewrite(saved, lambda members: members.update({"0.npy": stream.getvalue()}))
    with pytest.raises(ValueError, match="damaged"):
        load(saved)
    assert not (tmp_path / "ran").exists()


def test_an_array_that_claims_a_trillion_rows_is_not_allocated(saved):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    rewrite(saved, lambda members: members.update({"0.npy": stream.getvalue()}))
    with pytest.raises(ValueError, match="claims the shape"):
        load(saved)


def test_the_header_is_plain_json(saved):
    header = json.loads(zipfile.ZipFile(saved).read("header.json"))
    assert (header["format"], header["version"]) == ("marls plan", 2)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved):
    before = saved.read_bytes()
    with pytest.raises(KeyboardInterrupt), atomic_write(saved) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_outputs_are_checked_in_advance(saved, tmp_path):
    (tmp_path / "link").symlink_to(saved)
    cases = {
        "is an input": [tmp_path / "link"],
        "two outputs": [tmp_path / "a", tmp_path / "a"],
        "cannot write": [tmp_path / "nowhere" / "a"],
        "not an ordinary file": [tmp_path],
    }
    for message, outputs in cases.items():
        with pytest.raises(ValueError, match=message):
            check_outputs(outputs, [saved])
