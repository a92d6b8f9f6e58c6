"""One option of a task: its keyword, its flag, its key in a scenario file, its check and its help."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from marls_envs.common.spelling import option
from marls_envs.options.types import Kind

Given = Mapping[str, Any]
"""The options that the user gave, by name."""

Condition = Callable[[Given], str | None]
"""Why an option would have no effect beside the others; None if it has one."""


@dataclass(frozen=True)
class Option:
    """An option of a task.

    default: its value where it is not given. `otherwise` describes a default that the builder works out.
    assumed: how a note names the default, with `{}` for its value. Without it the default goes unremarked.
    section: its heading in `--help`. aliases: other keywords for it in Python.
    excludes: options that contradict it. only_if: when it has an effect.
    implies: the defaults that it gives to other options, where a task has them.
    """

    name: str
    kind: Kind
    help: str
    default: Any = None
    otherwise: str = ""
    assumed: str = ""
    section: str = ""
    aliases: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()
    only_if: Condition | None = None
    implies: Mapping[str, Any] = field(default_factory=dict)

    def but(self, **changes: Any) -> Option:
        """The same option, as one task has it."""
        return replace(self, **changes)

    @property
    def default_text(self) -> str:
        if self.otherwise or self.default is None:
            return self.otherwise
        return ("on" if self.default else "off") if isinstance(self.default, bool) else str(self.default)


def with_any(*keys: str) -> Condition:
    def condition(given: Given) -> str | None:
        return None if given.keys() & set(keys) else f"without {' or '.join(map(option, keys))}"

    return condition


def without(*keys: str) -> Condition:
    def condition(given: Given) -> str | None:
        return next((f"beside {option(key)}" for key in keys if key in given), None)

    return condition
