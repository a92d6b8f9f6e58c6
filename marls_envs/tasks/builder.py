"""A task as a function of keywords, with its signature and documentation."""

from __future__ import annotations

import inspect
import numbers
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from marls_envs.options.option import Option
from marls_envs.tasks.task import Task

if TYPE_CHECKING:
    from marls_envs.model.mdp import TeamMDP


def builder_of(task: Task, versioned: bool) -> Callable[..., TeamMDP]:
    """A function from the task's keywords to its model. A `versioned` one keeps its released defaults."""
    keys = sorted(task.keywords, key=lambda key: key != "preset")
    signature = inspect.Signature([_parameter(task, key) for key in keys])

    def build(*preset: Any, **options: Any) -> TeamMDP:
        given = given_for_model(task, signature.bind(*preset, **options).arguments)
        return task.mdp(task.setup(given, versioned))

    vars(build)["__signature__"] = signature
    build.__doc__ = _documentation(task)
    return build


def given_for_model(task: Task, options: dict[str, Any]) -> dict[str, Any]:
    """Python keywords as the checked options of one model."""
    if options.get("seed", 0) is None:  # as in NumPy
        options = options | {"seed": secrets.randbits(63)}
    given = task.checked(options)
    if isinstance(given.get("agents"), range):
        raise ValueError("a model has one team size, not a range")
    # Passing a default on, as wrappers do, must not count as asking for something.
    return {key: value for key, value in given.items() if not _is_idle_default(task.by_name[key], value)}


def _parameter(task: Task, key: str) -> inspect.Parameter:
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if key == "preset" else inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(key, kind, default=task.by_name[key].default if key in task.by_name else None)


def _is_idle_default(option: Option, value: Any) -> bool:
    return option.only_if is not None and isinstance(value, str | numbers.Real) and value == option.default


def _documentation(task: Task) -> str:
    rows = [
        f"| {', '.join(f'`{key}`' for key, named in task.keywords.items() if named is each)} "
        f"| {each.help} | {each.default_text} |"
        for each in task.options
    ]
    parts = [
        f"`{task.id or task.name}`: {task.summary}.",
        inspect.cleandoc(task.doc),
        "\n".join(["| option | meaning | default |", "|---|---|---|", *rows]),
        "\n".join(
            f"Preset `{name}`: {', '.join(f'{key} {value}' for key, value in values.items())}."
            for name, values in task.presets.items()
        ),
    ]
    return "\n\n".join(filter(None, parts))
