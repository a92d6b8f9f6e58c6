"""A comparison that is yet to be run, as a YAML file or the command line describes it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marls_agents.experiments.analysis.results import Comparison, outputs_in
from marls_agents.experiments.comparison import compare
from marls_agents.experiments.running.choices import (
    LABELS,
    NameWithOptions,
    build_methods,
    build_tasks,
    is_scenario_file,
    option_value,
    task_of,
)
from marls_agents.experiments.running.isolation import output_to_stderr
from marls_agents.experiments.running.methods import is_import_path
from marls_envs.common.files import PathLike, check_outputs
from marls_envs.common.spelling import option
from marls_envs.inputs.yaml_file import Entry, read_yaml

VERSION = 1
USUAL_METHODS = "plan", "gpo", "ucb-gvi", "greedy", "alone", "random"


@dataclass
class Study:
    """The first four are as for `compare`. `source` is the file that it was read from."""

    methods: Sequence[Any] = USUAL_METHODS
    tasks: Mapping[str, Any] | Sequence[Any] = ("coverage-small",)
    seeds: int | Sequence[int] = 5
    episodes: int = 1000
    source: PathLike | None = None

    def run(
        self, folder: PathLike, report: PathLike | None = None, command: str = "", **running: Any
    ) -> Comparison:
        """All that `marls compare` does: check the outputs, `compare` with `running`, and write."""
        with output_to_stderr():
            tasks = build_tasks(self.tasks)
        tasks.inputs.extend([Path(self.source)] if self.source else [])
        check_outputs([*outputs_in(folder), report], tasks.inputs)
        methods = self.methods
        if methods is USUAL_METHODS and all(task.unseen for task in tasks.problems.values()):
            methods = [method for method in build_methods(methods) if not method.needs_fixed_problem]
        result = compare(methods, tasks, self.seeds, self.episodes, folder, **running)
        result.write(folder)
        if report:
            result.write_report(report, command)
        return result


def read_study(path: PathLike, allow_import: Collection[str] = ()) -> Study:
    """Importing runs code, so a file may name a method by import path only in the `allow_import` modules."""
    root = read_yaml(path)
    if "version" in root.mapping() and (version := root.mapping()["version"]).whole() != VERSION:
        raise version.error(f"this marls reads version {VERSION} of the format, not {version.whole()}")
    entries = root.mapping(("version", "methods", "tasks", "seeds", "episodes"))
    study, allowed = Study(source=path), [allow_import] if isinstance(allow_import, str) else allow_import
    if "methods" in entries:
        study.methods = [_method(entry, allowed) for entry in entries["methods"].items()] or study.methods
    if "tasks" in entries:
        study.tasks = [_task(entry, Path(path).parent) for entry in entries["tasks"].items()] or study.tasks
    if seeds := entries.get("seeds"):
        study.seeds = (
            [seed.whole() for seed in seeds.value] if isinstance(seeds.value, list) else seeds.whole()
        )
    if episodes := entries.get("episodes"):
        study.episodes = episodes.whole()
    return study


def _method(entry: Entry, allowed: Collection[str]) -> NameWithOptions:
    source, options = _choice(entry, "method")
    if is_import_path(source) and (module := source.partition(":")[0]) not in allowed:
        raise entry.error(
            f"importing {module} runs its code: if you trust it, add {option('allow_import', module)}"
        )
    return source, options


def _task(entry: Entry, folder: Path) -> NameWithOptions:
    source, options = _choice(entry, "task")
    if task := task_of(source):
        for key, value in options.items():
            if isinstance(value, str) and key in task.keywords:
                try:
                    checked = task.checked({key: value}, folder, beside=options)
                except ValueError as error:
                    raise entry.error(str(error)) from None
                if task.files(checked):  # a path, which starts at the file's folder
                    (options[key],) = checked.values()
    return str(folder / source) if is_scenario_file(source) else source, options


def _choice(entry: Entry, kind: str) -> NameWithOptions:
    if not isinstance(entry.value, dict):
        return entry.text(), {}
    if kind not in entry.value:
        raise entry.error(f"this entry needs a `{kind}:` key")
    source = entry.value[kind].text()
    given = {key: value for key, value in entry.value.items() if key != kind}
    return source, {
        key: _labels(key, value) if key in LABELS else _plain(source, value) for key, value in given.items()
    }


def _labels(key: str, entry: Entry) -> str | list[str]:
    several = key == "only_on" and isinstance(entry.value, list)
    return [each.text() for each in entry.items()] if several else entry.text()


def _plain(source: str, entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {key: _plain(source, value) for key, value in entry.value.items()}
    if isinstance(entry.value, list):
        return [_plain(source, value) for value in entry.value]
    return None if entry.value is None else option_value(source, entry.value)
