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
_FOR_HIDDEN = "receding", "coordinated", "frontier", "peak", "chase"


@dataclass
class Study:
    """A comparison to run. The first four fields are arguments of `compare`; `source` is its file."""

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
        if self.source:
            tasks.inputs.append(Path(self.source))
        check_outputs([*outputs_in(folder), report], tasks.inputs)
        methods = self.methods
        if methods is USUAL_METHODS:
            problems = tasks.problems.values()
            methods = [
                method
                for method in build_methods([*methods, *_FOR_HIDDEN])
                if any(
                    method.suits(each.sample) and not (each.unseen and method.needs_fixed_problem)
                    for each in problems
                )
            ]
        result = compare(methods, tasks, self.seeds, self.episodes, folder, **running)
        result.write(folder)
        if report:
            result.write_report(report, command)
        return result


def read_study(path: PathLike, allow_import: Collection[str] = ()) -> Study:
    """Read a YAML study. Importing runs code, so its methods may come only from `allow_import` modules."""
    root = read_yaml(path)
    version = root.mapping().get("version")
    if version is not None and version.whole() != VERSION:
        raise version.error(f"this marls reads version {VERSION} of the format, not {version.whole()}")
    entries = root.mapping(("version", "methods", "tasks", "seeds", "episodes"))
    study, allowed = Study(source=path), [allow_import] if isinstance(allow_import, str) else allow_import
    if "methods" in entries:
        study.methods = [_method(entry, allowed) for entry in entries["methods"].items()] or study.methods
    if "tasks" in entries:
        study.tasks = [_task(entry, Path(path).parent) for entry in entries["tasks"].items()] or study.tasks
    if seeds := entries.get("seeds"):
        is_list = isinstance(seeds.value, list)
        study.seeds = [seed.whole() for seed in seeds.items()] if is_list else seeds.whole()
    if episodes := entries.get("episodes"):
        study.episodes = episodes.whole()
    return study


def _method(entry: Entry, allowed: Collection[str]) -> NameWithOptions:
    source, options = _choice(entry, "method")
    module = source.partition(":")[0]
    if is_import_path(source) and module not in allowed:
        flag = option("allow_import", module)
        raise entry.error(f"importing {module} runs its code: if you trust it, add {flag}")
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
    options: dict[str, Any] = {}
    for key, value in entry.value.items():
        if key == "only_on" and isinstance(value.value, list):
            options[key] = [label.text() for label in value.items()]
        elif key != kind:
            options[key] = value.text() if key in LABELS else _plain(source, value)
    return source, options


def _plain(source: str, entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {key: _plain(source, value) for key, value in entry.value.items()}
    if isinstance(entry.value, list):
        return [_plain(source, value) for value in entry.value]
    return None if entry.value is None else option_value(source, entry.value)
