"""Names that a package offers without importing them until they are used."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Callable, Mapping
from typing import Any


def imported(path: str) -> Any:
    """What `module:attribute` names."""
    module, attributes = path.split(":")
    found: Any = importlib.import_module(module)
    for name in attributes.split("."):
        found = getattr(found, name)
    return found


def lazy_names(
    namespace: dict[str, Any], homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`, from its `globals()` and the module that holds each name."""

    def attribute(name: str) -> Any:
        if name in homes:
            return imported(f"{homes[name]}:{name}")
        if name.isidentifier() and importlib.util.find_spec(submodule := f"{namespace['__name__']}.{name}"):
            return importlib.import_module(submodule)
        raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")

    return attribute, lambda: sorted({*namespace, *homes})
