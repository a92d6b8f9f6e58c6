"""What to compare, as users write it: in words on a command line, or in a YAML file."""

from __future__ import annotations

import json
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.experiments import suite
from marls_agents.experiments.methods import Method, is_import_path
from marls_envs import TeamMDP, make_mdp
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted, suggestion
from marls_envs.inputs.yaml_file import Entry, read_yaml
from marls_envs.tasks import TASKS

VERSION = 1
_SCENARIO_SUFFIXES = ".yaml", ".yml"

Choice = tuple[str, dict[str, Any]]
"""A method or a task, and its options."""


@dataclass
class Specification:
    methods: list[Choice] = field(default_factory=list)
    tasks: list[Choice] = field(default_factory=list)
    seeds: int | list[int] = 5
    episodes: int = 1000


class Tasks(NamedTuple):
    """Problems by label, and the files that they were read from."""

    problems: dict[str, TeamMDP]
    inputs: list[Path]


def parse_choices(text: str) -> list[Choice]:
    """`ippo width=32 name=Narrow` is one choice with options; `gpo,ippo` is two without."""
    if text.lower().endswith(_SCENARIO_SUFFIXES) and Path(text).is_file():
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
        options[key] = value if key == "name" else _literal(value)
    return [(name, dict(options)) for name in first.split(",")]


def read_specification(path: PathLike, allowed_imports: Collection[str] = ()) -> Specification:
    """Importing runs code, so a file may name a method by import path only in `allowed_imports` modules."""
    root = read_yaml(path)
    if "version" in root.mapping() and (version := root.mapping()["version"]).whole() != VERSION:
        raise version.error(f"this marls reads version {VERSION} of the format, not {version.whole()}")
    entries = root.mapping(("version", "methods", "tasks", "seeds", "episodes"))
    read = Specification()
    for entry in entries["methods"].items() if "methods" in entries else []:
        source, options = _choice(entry, "method")
        module = source.partition(":")[0]
        if is_import_path(source) and module not in allowed_imports:
            raise entry.error(
                f"importing {module} runs its code: if you trust it, add --allow-import {module}"
            )
        read.methods.append((source, options))
    for entry in entries["tasks"].items() if "tasks" in entries else []:
        source, options = _choice(entry, "task")
        folder = Path(path).parent
        if source.lower().endswith(_SCENARIO_SUFFIXES):
            source = str(folder / source)
        if isinstance(options.get("map"), str) and "\n" not in options["map"]:
            options["map"] = str(folder / options["map"])
        read.tasks.append((source, options))
    if seeds := entries.get("seeds"):
        read.seeds = (
            [seed.whole() for seed in seeds.value] if isinstance(seeds.value, list) else seeds.whole()
        )
    if episodes := entries.get("episodes"):
        read.episodes = episodes.whole()
    return read


def build_methods(choices: Iterable[Choice]) -> list[Method]:
    """`name` and `episodes` belong to the comparison. The other options go to the method."""
    return [
        Method(source, _without(options, "name", "episodes"), options.get("name"), options.get("episodes"))
        for source, options in choices
    ]


def build_tasks(choices: Iterable[Choice]) -> Tasks:
    """Each is a registered task with its options, a suite problem, the whole suite, or a scenario file."""
    tasks = Tasks({}, [])
    for source, given in choices:
        if not isinstance(source, str):
            raise ValueError(f"a task in a list is a name, not {source!r}; give problems as a dict by label")
        options = _without(given, "name")
        if options and source not in TASKS:
            raise ValueError(f"{quoted(source)} takes no options; only {', '.join(TASKS)} do")
        for name in suite.PROBLEMS if source == suite.NAME else [source]:
            short = Path(name).stem if name.lower().endswith(_SCENARIO_SUFFIXES) else name
            label = given.get("name") or " ".join(
                [short, *(f"{key}={value}" for key, value in options.items())]
            )
            if label in tasks.problems:
                raise ValueError(f"two tasks are called {quoted(label)}: give one of them a name")
            tasks.problems[label] = _problem(name, options, tasks.inputs)
    return tasks


def _problem(name: str, options: dict[str, Any], inputs: list[Path]) -> TeamMDP:
    if name in suite.PROBLEMS:
        return suite.build(name)
    if name in TASKS:
        if isinstance(options.get("map"), str) and "\n" not in options["map"]:
            inputs.append(Path(options["map"]))
        try:
            return make_mdp(name, **options)
        except (TypeError, AttributeError) as error:  # text where a builder expects an object
            raise ValueError(f"{name} cannot take {quoted(options)}: {error}") from error
    if name.lower().endswith(_SCENARIO_SUFFIXES):
        from marls_envs.inputs import load_scenario
        from marls_envs.scenarios.problem import build_problem

        problem = build_problem(load_scenario(name))
        inputs += [Path(name), *problem.inputs]
        return problem.mdp
    raise ValueError(
        f"there is no task {quoted(name)}: {suggestion(name, [*TASKS, suite.NAME, *suite.PROBLEMS])}"
    )


def _choice(entry: Entry, kind: str) -> Choice:
    if not isinstance(entry.value, dict):
        return entry.text(), {}
    if kind not in entry.value:
        raise entry.error(f"this entry needs a `{kind}:` key")
    options = {key: value.text() if key == "name" else _plain(value) for key, value in entry.value.items()}
    return entry.value[kind].text(), _without(options, kind)


def _plain(entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {key: _plain(value) for key, value in entry.value.items()}
    if isinstance(entry.value, list):
        return [_plain(value) for value in entry.value]
    return None if entry.value is None else _literal(entry.value)


def _literal(text: str) -> Any:
    """A number, a truth value or a JSON list where the text is one, and otherwise the text."""
    for read in int, float, json.loads:
        try:
            return read(text.lower() if text.lower() in ("true", "false") else text)
        except (ValueError, RecursionError):
            continue
    return text


def _without(options: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in keys}
