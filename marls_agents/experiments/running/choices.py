"""Methods and tasks as users name them: in words with options, or as Python objects."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from marls_agents.experiments.running.compared_task import SETTINGS, ComparedTask, set_name, which_set
from marls_agents.experiments.running.methods import Method
from marls_agents.experiments.running.suites import SUITE_OF, SUITES
from marls_envs import Instances, TeamMDP, make_mdp
from marls_envs.common.errors import warn
from marls_envs.common.wording import counted, quoted, split_words, suggestion
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.scenarios.problem import build_problem
from marls_envs.scenarios.scenario import Scenario
from marls_envs.scenarios.scenario_file import as_scenario
from marls_envs.tasks.registry import BY_NAME, TASKS, bare_id
from marls_envs.tasks.task import Task

NameWithOptions = tuple[str, dict[str, Any]]
"""A method or a task, and its options."""

LABELS = "name", "only_on"
"""The options that hold labels, which stay text whatever they look like."""


class BuiltTasks(NamedTuple):
    """Problems by label, and the files that they were read from."""

    problems: dict[str, ComparedTask]
    inputs: list[Path]


def parse_choices(text: str) -> list[NameWithOptions]:
    """Read `ippo width=32 name=Narrow` as one choice with options, and `gpo,ippo` as two without."""
    if is_scenario_file(text) and Path(text).is_file():
        return [(text, {})]
    try:
        first, *words = split_words(text) or [""]
    except ValueError as error:
        raise ValueError(f"cannot read {quoted(text)}: {error}") from None
    choices: list[NameWithOptions] = [(source, {}) for source in first.split(",")]
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            raise ValueError(f"in {quoted(text)}, {quoted(word)} is not of the form option=value")
        for source, options in choices:
            options[key] = value if key in LABELS else option_value(source, value)
    return choices


def option_value(source: str, text: str) -> Any:
    """An option's value. A task given by name parses its own text, so that the id 007 stays one."""
    return text if source in BY_NAME and not text.startswith("[") else _literal(text)


def task_of(source: str) -> Task | None:
    """The registered task with this name or id."""
    return next((task for task in BY_NAME.values() if bare_id(source) in (task.name, task.id)), None)


def _literal(text: str) -> Any:
    """A number, a truth value or a JSON list where the text is one, and otherwise the text."""
    for read in int, float, json.loads:
        try:
            return read(text.lower() if text.lower() in ("true", "false") else text)
        except (ValueError, RecursionError):
            continue
    return text


def is_scenario_file(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml"))


def build_methods(given: Sequence[Any]) -> list[Method]:
    """The methods in a list. `name`, `episodes` and `only_on` are not passed on as their options."""
    if isinstance(given, str) or not isinstance(given, Collection) or not given:
        raise ValueError(f"methods must be a list of at least one method, not {given!r}")
    methods = []
    for entry in given:
        for source, options in _choices(entry):
            ours = [options.pop(key, None) for key in ("name", "episodes", "only_on")]
            methods.append(source if isinstance(source, Method) else Method(source, options, *ours))
    return methods


def build_tasks(given: Mapping[str, Any] | Sequence[Any]) -> BuiltTasks:
    """The tasks in a list, or in a dict by label. A suite's name stands for all of its problems."""
    if isinstance(given, str) or not isinstance(given, Collection) or not given:
        raise ValueError(f"tasks must be a list or a dict of at least one task, not {given!r}")
    tasks = BuiltTasks({}, [])
    entries = given.items() if isinstance(given, Mapping) else [(None, entry) for entry in given]
    for key, entry in entries:
        for chosen, options in _choices(entry):
            name = options.pop("name", None)
            suite = SUITES.get(chosen) if isinstance(chosen, str) else None
            if suite and (absent := [each for each in suite.problems.values() if each.missing]):
                sets = f"{counted(len(absent), 'set')} of {chosen} on public maps"
                warn(f"{sets} are left out: {absent[0].missing}")
            for source in suite.at_hand() if suite else [chosen]:
                label = (name or _label(source, options)) if key is None else key
                if label in tasks.problems:
                    raise ValueError(f"two tasks are called {quoted(label)}: give one of them a name")
                tasks.problems[label] = _compared(source, dict(options), tasks.inputs)
    return tasks


def _choices(entry: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    if isinstance(entry, str):
        yield from parse_choices(entry)
    elif isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping):
        yield entry[0], dict(entry[1])
    else:
        yield os.fspath(entry) if isinstance(entry, os.PathLike) else entry, {}


def _label(source: Any, options: dict[str, Any]) -> str:
    if isinstance(source, Scenario):
        return Path(source.source).stem if source.source else source.task
    if isinstance(source, Instances):
        source, options = source.task, {**source.options, "instances": set_name(source), **options}
    if not isinstance(source, str):
        raise ValueError(
            f"a task in a list is a name, a Scenario or an Instances, not {source!r}; "
            "give problems as a dict by label"
        )
    words = (f"{key}={value}" for key, value in options.items() if key != "episodes")
    return " ".join([Path(source).stem if is_scenario_file(source) else source, *words])


def _compared(source: Any, options: dict[str, Any], inputs: list[Path]) -> ComparedTask:
    """Build one task, and add the files that it reads to `inputs`."""
    task = task_of(source) if isinstance(source, str) and source not in SUITE_OF else None
    settings = {}
    for key in SETTINGS:
        if key in options and not (task and key in task.keywords):  # a user's task may have such an option
            value = options.pop(key)
            settings[key] = _literal(value) if isinstance(value, str) else value
    if task is None:
        compared = ComparedTask.of(_ready_made(source, options, inputs), **settings)
        return _as_in_suite(compared, source) if isinstance(source, str) and source in SUITE_OF else compared
    which = None if settings.get("instances") is None else which_set(settings["instances"], "instances")
    try:
        problem = make_mdp(source, **options) if which is None else Instances(source, which, **options)
    except (TypeError, AttributeError) as error:  # text where a builder expects an object
        raise ValueError(f"{source} cannot take {quoted(options)}: {error}") from error
    inputs += task.files(task.checked(options))
    return ComparedTask.of(problem, **settings)


def _as_in_suite(compared: ComparedTask, name: str) -> ComparedTask:
    """With the suite's way of scoring, and for a test of transfer, its own instances to score on."""
    suite, scored = SUITE_OF[name], compared.testing
    if not suite.problems[name].trained_on or not isinstance(scored, Instances):
        return replace(compared, scoring=suite.scoring)
    own = suite.build(name, "test")
    own = own if scored.name == "test" else own.of(scored.numbers)
    return replace(compared, testing=own, scoring=suite.scoring, transfers=True)


def _ready_made(source: Any, options: dict[str, Any], inputs: list[Path]) -> TeamMDP | Instances:
    """A problem that takes no options: an object, a problem of a suite, or a scenario."""
    known = [*BY_NAME, *TASKS, *SUITES, *SUITE_OF]
    if isinstance(source, str) and source not in known and not is_scenario_file(source):
        raise ValueError(f"there is no task {quoted(source)}: {suggestion(source, known)}")
    if options:
        raise ValueError(
            f"{quoted(source)} takes no options for its model; only {', '.join([*BY_NAME, *TASKS])} do"
        )
    if isinstance(source, Instances) and (task := task_of(source.task)):
        inputs += task.files(task.checked(source.options))
    if isinstance(source, TeamMDP | Instances | HiddenProblem):
        return cast(TeamMDP | Instances, source)
    if isinstance(source, str) and source in SUITE_OF:
        return SUITE_OF[source].build(source)
    if not isinstance(source, str | Scenario):
        raise ValueError(f"a task must be a name, a Scenario, env.mdp or env.instances; not {source!r}")
    scenario = as_scenario(source)
    if scenario.until:
        raise ValueError(
            "a task with until cannot be compared: all methods must have the same agents and steps"
        )
    problem = build_problem(scenario)
    inputs += problem.inputs
    return problem.mdp
