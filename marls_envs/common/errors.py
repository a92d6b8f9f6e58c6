"""Errors that name the place, and warnings."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from marls_envs.common.files import PathLike

_RECORDS: ContextVar[tuple[list[str], ...] | None] = ContextVar("records", default=())


class InputWarning(UserWarning):
    """The input was usable, but something in it was left out or had to be assumed."""


class Label(str):
    """The name of an input whose parts are not counted in lines, but in rows or features."""

    unit: str

    def __new__(cls, name: object, unit: str = "row") -> Label:
        label = super().__new__(cls, name)
        label.unit = unit
        return label


def unit_of(path: PathLike) -> str:
    return path.unit if isinstance(path, Label) else "line"


def place(path: PathLike, line: int | None) -> str:
    return f"{path}, {unit_of(path)} {line}" if line else str(path)


class InputError(ValueError):
    """A fault in a file, with its line where there is one."""

    @classmethod
    def at(cls, path: PathLike, line: int | None, cause: str) -> InputError:
        return cls(f"{place(path, line)}: {cause}")


def warn(message: str) -> None:
    """Give an `InputWarning`, which is also saved with any plan that is being made."""
    if (records := _RECORDS.get()) is not None:
        for record in records:
            record += [] if message in record else [message]
        warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def recorded_warnings(muted: bool = False) -> Iterator[list[str]]:
    """A list of what this thread passes to `warn`, whatever Python's filters show. `muted` drops it all."""
    record, outer = list[str](), _RECORDS.get()
    token = _RECORDS.set(None if muted or outer is None else (*outer, record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


class UnknownOptionError(ValueError, TypeError):
    """A keyword that an environment does not take."""


class SettingError(ValueError):
    """A fault in one option. `place`, its name and any indices in it, leads a file's reader to the line."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message, *place)
        self.place = place

    def __str__(self) -> str:
        return str(self.args[0])
