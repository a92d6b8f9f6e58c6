"""Writing CSV that spreadsheets and programs read alike."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from marls_envs.common.files import PathLike, atomic_write

# A signed number is harmless. Leading apostrophes count, so that the escape can always be undone.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


def as_spreadsheet_text(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def write_csv(path: PathLike, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Atomically. `columns` are our own plain names, and a cell is a number, text, or None for empty."""
    text = "\n".join([",".join(columns), *(",".join(map(_cell, row)) for row in rows)]) + "\n"
    with atomic_write(path) as stream:  # Excel reads UTF-8 only after its mark
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    # Quoting all text keeps a name with a semicolon whole where spreadsheets split on those.
    return '"' + as_spreadsheet_text(value).replace('"', '""') + '"'
