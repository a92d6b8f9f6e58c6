"""How messages name an option: as the flag or as the keyword, whichever the user typed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@contextmanager
def spelled_as_flags() -> Iterator[None]:
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def option(key: str, value: object = None) -> str:
    """For errors and warnings: `--cell-size 0.5` on the command line, and `cell_size=0.5` in Python."""
    if _ON_COMMAND_LINE.get():
        return flag(key, value)
    return f"`{key}`" if value is None else f"{key}={value!r}"


def flag(key: str, value: object = None) -> str:
    """For notes, which are saved with a plan, and so read the same wherever it was made."""
    name = "--" + key.replace("_", "-")
    if value is None or value is True:
        return name
    return f"{name} {value!r}" if isinstance(value, str) and " " in value else f"{name} {value}"
