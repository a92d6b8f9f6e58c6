"""Tasks whose problem is not a `TeamMDP`."""

from dataclasses import dataclass, replace
from unittest.mock import patch

import pytest

from marls_envs import Frame, Instances, Scene, make, make_mdp
from marls_envs.inputs import Scenario, load_scenario
from marls_envs.inputs.problems import build_problem
from marls_envs.tasks import Option, Task, kinds, options, registry


@dataclass(frozen=True)
class Transect:
    length: float
    returns: bool
    scene: Scene


def build(setup):
    setup.note("one straight line")
    scene = Scene("transect", Frame(setup["frame"]))
    return Transect(setup["length"], setup.get("return_home", False), scene)


TRANSECT = Task(
    "transect",
    "fly along a line",
    build=build,
    id="Transect-v0",
    options=[
        Option("length", kinds.Length(), "How long it is.", default=100.0, assumed="a length of {:g}"),
        options.FRAME.but(default="metres"),
        options.RETURN_HOME,
    ],
)


@pytest.fixture(autouse=True)
def registered():
    with patch.dict(registry.BY_NAME), patch.dict(registry.TASKS):
        registry.add(TRANSECT)
        yield


def test_a_scenario_builds_it_with_its_notes():
    problem = build_problem(Scenario("transect"))
    assert isinstance(problem.mdp, Transect)
    assert problem.notes == ("one straight line", "assumed a length of 100 (--length)")


def test_a_scenario_file_builds_it(tmp_path):
    path = tmp_path / "line.yaml"
    path.write_text("task: transect\nlength: 2km\n")
    assert build_problem(load_scenario(path)).mdp.length == 2000


def test_its_units_are_checked_against_its_scene():
    with pytest.raises(ValueError, match="takes no unit"):
        build_problem(Scenario("transect", length="2km", frame="cells"))


def test_a_rule_is_left_to_a_task_that_lists_it_and_is_otherwise_refused():
    assert build_problem(Scenario("transect", return_home=True)).mdp.returns
    with pytest.raises(ValueError, match="`separation` has no effect on the task transect"):
        build_problem(Scenario("transect", separation=3))


@pytest.mark.parametrize("name", ["transect", "Transect-v0"])
@pytest.mark.parametrize("ask", [make, make_mdp, Instances])
def test_it_has_no_environment(ask, name):
    with pytest.raises(ValueError, match="transect has no environment: its problem is a Transect"):
        ask(name)


def test_a_builder_must_return_something_with_a_scene():
    registry.add(replace(TRANSECT, build=lambda setup: None))
    with pytest.raises(ValueError, match="must return a problem with a scene, not None"):
        build_problem(Scenario("transect"))
