"""The column that marks which sites are open already."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.cells import is_missing
from marls_envs.inputs.tables.columns import Headers, choose, quoted_list
from marls_envs.inputs.tables.table import Table, TableRows

_OPEN = "existing exists open required built fixed"
_NOT_OPEN = "candidate proposed potential planned new closed"
_YES = f"true t yes y 1 1,0 x \u2713 \u2714 ja j oui si sí sim wahr vrai verdadero {_OPEN}"
_NO = f"false f no n 0 0,0 nein non não falsch faux falso {_NOT_OPEN}"
_MEANINGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_USUAL = Headers(
    "~existing ~exists? ~predefined ~preselected ~required ~mandatory "
    "(is|already|must|keep)?(open|opened|built) (is)?(fixed|existing|current) facilitytype"
)


def _meaning(cell: str) -> bool | None:
    word = cell.strip().casefold()
    if word.replace(".", "", 1).isdecimal():
        word = f"{float(word):g}"
    return _MEANINGS.get(word, False if is_missing(cell) else None)


def parse_marks(records: TableRows) -> np.ndarray | None:
    """Which rows (N,) are open, if a column has the role `existing`. An empty cell is not."""
    if "existing" not in records.roles:
        return None
    path, header, cells = records.table.path, quoted(records.heading("existing")), records.cells["existing"]
    meanings = {cell: _meaning(cell) for cell in dict.fromkeys(cells)}
    marks = [meanings[cell] for cell in cells]
    if None in marks:
        row = marks.index(None)
        cause = f"{quoted(cells[row])} in column {header} does not say whether the site exists"
        raise records.error(row, f"{cause}: write yes or no, true or false, or 1 or 0")
    if not any(marks):
        warn(f"{path}: column {header} marks no site as existing")
    return np.array(marks, dtype=bool)


def mark_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The other columns that plainly mark sites: by their header, or by words such as `existing`."""
    found = []
    for index, name in enumerate(table.header):
        words = {cell.strip().casefold() for cell in table.first_cells(index)}
        by_header = _USUAL.fits(name) and all(_meaning(word) is not None for word in words)
        if name and index not in taken and (by_header or words & {"existing", "candidate", "proposed"}):
            found.append(index)
    return found


def warn_of_marks(path: PathLike, names: Sequence[str]) -> None:
    if names:
        warn(
            f"{path}: {quoted_list(names)} seems to mark sites that are open already, and is not used. "
            f"Use it with {choose(f'existing={names[0]}')}, or confirm with {choose('existing=none')}"
        )
