"""Errors that name the place, and warnings."""

from __future__ import annotations

import warnings

from marls_envs.common.files import PathLike


class InputWarning(UserWarning):
    """The input was usable, but something in it was left out or had to be assumed."""


class InputError(ValueError):
    """A fault in a file, with its line where there is one."""

    @classmethod
    def at(cls, path: PathLike, line: int | None, cause: str) -> InputError:
        return cls(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
