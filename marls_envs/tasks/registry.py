"""The tasks by name: ours, which are the folders beside this file, and those that users register."""

from __future__ import annotations

import importlib
import pkgutil
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from marls_envs.common.wording import quoted, suggestion
from marls_envs.model.wording import register_wording
from marls_envs.tasks.builder import builder_of
from marls_envs.tasks.task import Task

if TYPE_CHECKING:
    from marls_envs.model.mdp import TeamMDP

BY_NAME: dict[str, Task] = {}
TASKS: dict[str, Callable[..., TeamMDP]] = {}
"""By versioned id, a function from options to the model."""


def add(task: Task) -> None:
    """Register a task. One that is defined again, as in a notebook, replaces itself, unless it is ours."""
    if not isinstance(task, Task):
        raise ValueError(f"a task must be a Task, not {task!r}")
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", task.name):
        raise ValueError(f"a task's name is one word in lower case, not {quoted(task.name)}")
    if task.id is not None and not re.fullmatch(r"\w+-v[0-9]+", task.id):
        raise ValueError(f"a task's id ends in its version, as in 'Sensors-v0'; not {quoted(task.id)}")
    for other in BY_NAME.values():
        takes_name = other.name == task.name and is_built_in(other)
        takes_id = other.name != task.name and task.id is not None and other.id == task.id
        if takes_name or takes_id:
            raise ValueError(f"the name or id of {task.name} is taken by the task {other.name}")
    if len(task.by_name) < len(task.options) or not all(map(str.isidentifier, task.keywords)):
        raise ValueError(f"the options of {task.name} need names that differ, and can be Python keywords")
    BY_NAME[task.name] = task
    register_wording(task.name, task.wording)
    if task.id:
        TASKS[task.id] = builder_of(task, versioned=True)


def task_named(name: object) -> Task:
    if not isinstance(name, str) or (task := BY_NAME.get(name.strip().casefold())) is None:
        raise ValueError(f"there is no task {quoted(name)}: {suggestion(str(name), BY_NAME)}")
    return task


def bare_id(name: str) -> str:
    """A versioned id without what Gymnasium puts before it. Any other name stays as it is."""
    return re.sub(r"^(marls_envs:)?marls/(?=\w+-v[0-9]+$)", "", name)


def task_of_model(name: object) -> tuple[Task, bool]:
    """The task with this name or versioned id, and whether it is the id."""
    for task in BY_NAME.values():
        if isinstance(name, str) and bare_id(name) in (task.name, task.id):
            return task, name != task.name
    raise ValueError(f"there is no task {name!r}; the tasks are {', '.join([*TASKS, *BY_NAME])}")


def is_built_in(task: Task) -> bool:
    return task in _BUILT_IN


def _ours() -> list[Task]:
    folders = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.ispkg]
    packages = [importlib.import_module(f"{__package__}.{name}") for name in folders]
    return [package.TASK for package in packages if hasattr(package, "TASK")]


_BUILT_IN = _ours()
for _task in _BUILT_IN:
    add(_task)
