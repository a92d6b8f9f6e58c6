"""The types of options that name files, hold data, or say where things are."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marls_envs.common.wording import quoted
from marls_envs.geo.geometry import Frame
from marls_envs.inputs.tables.columns import parse_columns
from marls_envs.options.types import Chance, Choice, Context, Kind, as_numbers, is_list, shown

Place = tuple[float, float] | str
"""A position in the input's coordinates, or the id of a node or a site."""


class Data(Kind):
    """A file, or its content: an array, a data frame, or what a reader returns. Or one of `words`."""

    metavar = "FILE"

    def __init__(self, *words: str) -> None:
        self.words = words

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if context.folder is None:
            return value
        if is_list(value):
            return as_numbers(value, key)
        if not isinstance(value, str) or not value.strip():
            raise ValueError(f"{key} must be the name of a file, not {shown(value)}")
        path = resolve(value, context.folder)
        return value if value in self.words and not os.path.isfile(path) else path

    def files(self, value: Any) -> list[Path]:
        return [] if isinstance(value, str) and value in self.words else _table_files(value)


class MapData(Data):
    """A map: `Data`, or lines of text."""

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, list | tuple) and value and all(isinstance(line, str) for line in value):
            return "\n".join(value) + "\n"
        return value if isinstance(value, str) and "\n" in value else super().convert(value, key, context)

    def files(self, value: Any) -> list[Path]:
        from marls_envs.inputs.maps.formats import map_files

        return map_files(value) if is_path(value) else []


class Shapes(Data):
    """A file of polygons, or in Python the shapes themselves. With `share`, a number up to that instead."""

    def __init__(self, share: float | None = None) -> None:
        super().__init__()
        self._share = share
        self.metavar = "FILE" if share is None else "FILE|P"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if self._share is not None and is_number(value):
            return Chance(most=self._share).convert(value, key, context)
        return super().convert(value, key, context)


class Columns(Kind):
    metavar = "ROLE=HEADER,..."
    repeats = True

    def convert(self, value: Any, key: str, context: Context) -> Any:
        nested = isinstance(value, Mapping) and any(is_list(name) or name is None for name in value.values())
        if nested or not isinstance(value, str | Mapping):
            raise ValueError(f"{key} must pair each role with one header")
        return parse_columns(value) or None

    def from_flags(self, texts: tuple[str, ...]) -> Any:
        return ",".join(texts)

    def merged(self, old: Any, new: Any) -> Any:
        return {**old, **new}


class Positions(Kind):
    """(x, y) pairs, which as text have spaces or semicolons between them."""

    metavar = "X,Y;X,Y"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, str):
            return _parse_positions(value, key)
        if not isinstance(value, list | tuple):
            return value  # an array or a table, which the task checks
        if value and not any(is_list(part) or "," in str(part) for part in value):
            value = [value]  # a bare (x, y)
        positions: list[Any] = []
        for part in value:
            positions += _parse_positions(part, key) if isinstance(part, str) else [as_numbers(part, key)]
        if not all(is_list(position) and len(position) == 2 for position in positions):
            raise ValueError(f"a position in {key} must be [x, y]")
        return tuple(positions) or None


class Places(Positions):
    """A file or a table of points; else positions on a grid, and ids elsewhere."""

    metavar = "PLACES"
    repeats = True

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, str):
            from marls_envs.inputs.tables.table import source_file

            path = resolve(value, context.folder or Path())
            named_like_a_file = re.search(r"\.[A-Za-z]{3,}$", str(source_file(value)))
            if os.path.isfile(source_file(path)) or (named_like_a_file and context.folder is None):
                return value if context.folder is None else path
            if named_like_a_file and context.on_grid:
                raise ValueError(f"the file of {key}, {path}, does not exist")
        if context.on_grid:
            return super().convert(value, key, context)
        if isinstance(value, str | int):
            return (value,)
        if context.folder is not None and not (
            is_list(value) and all(isinstance(part, str) for part in value)
        ):
            raise ValueError(f"{key} must be a list of ids here, or the name of a file")
        return (tuple(value) or None) if isinstance(value, list | tuple | range | set) else value

    def files(self, value: Any) -> list[Path]:
        return _table_files(value)


class Frames(Choice):
    """The name of a kind of coordinates, or a `Frame`."""

    def __init__(self) -> None:
        super().__init__("cells", "metres", "plane", "lonlat")

    def convert(self, value: Any, key: str, context: Context) -> Any:
        return value if isinstance(value, Frame) else super().convert(value, key, context)


class System(Kind):
    """The code of a coordinate reference system."""

    metavar = "CODE"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        from marls_envs.inputs.gis.crs import system_of

        code = value.to_string() if hasattr(value, "to_epsg") else str(value).strip()
        system_of(code or "none")
        return code


def is_path(value: object) -> bool:
    """Whether this names a file. Text of several lines is a map."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and "\n" not in value)


def is_number(value: object) -> bool:
    """Whether this is a number, or the text of one."""
    try:
        return isinstance(float(value) if isinstance(value, str) else value, numbers.Real)
    except ValueError:
        return False


def resolve(text: str, folder: Path) -> Path:
    return folder / os.path.expanduser(text)


def _table_files(value: Any) -> list[Path]:
    from marls_envs.inputs.gis.files import files_of

    return files_of(value) if is_path(value) else []


def _parse_positions(text: str, key: str) -> tuple[tuple[float, float], ...]:
    pairs = re.sub(r"\s*,\s*", ",", re.sub(r"[;()\[\]]", " ", text)).split()
    try:
        positions = tuple((float(x), float(y)) for x, y in (pair.strip(",").split(",") for pair in pairs))
    except ValueError:
        positions = ()
    if not positions or not all(math.isfinite(value) for position in positions for value in position):
        raise ValueError(f"{key} must be x,y pairs such as '3,4;10,2', not {quoted(text)}")
    return positions
