"""Methods and tasks as users name them: in words with options, or as Python objects."""

from __future__ import annotations

import json
import os
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.experiments import suite
from marls_agents.experiments.methods import Method
from marls_envs import TeamMDP, make_mdp
from marls_envs.common.wording import quoted, suggestion
from marls_envs.scenarios.problem import build_problem
from marls_envs.scenarios.scenario import Scenario
from marls_envs.scenarios.scenario_file import as_scenario
from marls_envs.tasks.registry import BY_NAME, TASKS
from marls_envs.tasks.task import Task

NameWithOptions = tuple[str, dict[str, Any]]
"""A method or a task, and its options."""


class BuiltTasks(NamedTuple):
    """Problems by label, and the files that they were read from."""

    problems: dict[str, TeamMDP]
    inputs: list[Path]


def parse_choices(text: str) -> list[NameWithOptions]:
    """`ippo width=32 name=Narrow` is one choice with options; `gpo,ippo` is two without."""
    if is_scenario_file(text) and Path(text).is_file():
        return [(text, {})]
    try:
        first, *words = shlex.split(text) or [""]
    except ValueError as error:
        raise ValueError(f"cannot read {quoted(text)}: {error}") from None
    options = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            raise ValueError(f"in {quoted(text)}, {quoted(word)} is not of the form option=value")
        options[key] = value
    return [
        (
            source,
            {key: text if key == "name" else option_value(source, text) for key, text in options.items()},
        )
        for source in first.split(",")
    ]


def option_value(source: str, text: str) -> Any:
    """A task that is given by name reads its own text, as from a flag, so that the id 007 stays one."""
    return text if source in BY_NAME and not text.startswith("[") else _literal(text)


def task_of(source: str) -> Task | None:
    """The registered task with this name or id."""
    return next((task for task in BY_NAME.values() if source in (task.name, task.id)), None)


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
    """In a choice, `name` and `episodes` belong to the comparison. The other options go to the method."""
    if isinstance(given, str) or not isinstance(given, Collection) or not given:
        raise ValueError(f"methods must be a list of at least one method, not {given!r}")
    methods = []
    for entry in given:
        for source, options in _choices(entry):
            name, episodes = options.pop("name", None), options.pop("episodes", None)
            methods.append(source if isinstance(source, Method) else Method(source, options, name, episodes))
    return methods


def build_tasks(given: Mapping[str, Any] | Sequence[Any]) -> BuiltTasks:
    if isinstance(given, str) or not isinstance(given, Collection) or not given:
        raise ValueError(f"tasks must be a list or a dict of at least one task, not {given!r}")
    tasks = BuiltTasks({}, [])
    for key, entry in given.items() if isinstance(given, Mapping) else [(None, entry) for entry in given]:
        for chosen, options in _choices(entry):
            name = options.pop("name", None)
            for source in suite.PROBLEMS if isinstance(chosen, str) and chosen == suite.NAME else [chosen]:
                label = (name or _label(source, options)) if key is None else key
                if label in tasks.problems:
                    raise ValueError(f"two tasks are called {quoted(label)}: give one of them a name")
                tasks.problems[label] = _problem(source, options, tasks.inputs)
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
    if not isinstance(source, str):
        raise ValueError(
            f"a task in a list is a name or a Scenario, not {source!r}; give problems as a dict by label"
        )
    words = (f"{key}={value}" for key, value in options.items())
    return " ".join([Path(source).stem if is_scenario_file(source) else source, *words])


def _problem(source: Any, options: dict[str, Any], inputs: list[Path]) -> TeamMDP:
    if isinstance(source, str) and source not in suite.PROBLEMS and (task := task_of(source)):
        try:
            mdp = make_mdp(source, **options)
        except (TypeError, AttributeError) as error:  # text where a builder expects an object
            raise ValueError(f"{source} cannot take {quoted(options)}: {error}") from error
        inputs += task.files(task.checked(options))
        return mdp
    known = [*BY_NAME, *TASKS, suite.NAME, *suite.PROBLEMS]
    if isinstance(source, str) and source not in known and not is_scenario_file(source):
        raise ValueError(f"there is no task {quoted(source)}: {suggestion(source, known)}")
    if options:
        raise ValueError(f"{quoted(source)} takes no options; only {', '.join([*BY_NAME, *TASKS])} do")
    if isinstance(source, TeamMDP):
        return source
    if isinstance(source, str) and source in suite.PROBLEMS:
        return suite.build(source)
    if not isinstance(source, str | Scenario):
        raise ValueError(f"a task must be a name, a Scenario or a TeamMDP, such as env.mdp, not {source!r}")
    scenario = as_scenario(source)
    if scenario.until:
        raise ValueError(
            "a task with until cannot be compared: all methods must have the same agents and steps"
        )
    problem = build_problem(scenario)
    inputs += problem.inputs
    return problem.mdp
