"""The margins of a matrix: which row and columns hold ids or attributes, and no distances."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from itertools import takewhile

import numpy as np

from marls_envs.common.errors import place, warn
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.amounts import counts_rows
from marls_envs.inputs.tables.cells import is_duration, is_missing
from marls_envs.inputs.tables.columns import PLAIN_WEIGHT, Headers, choose, is_declined
from marls_envs.inputs.tables.numerals import looks_numeric, readings
from marls_envs.inputs.tables.table import Table
from marls_envs.inputs.tables.text_table import TextTable

_SITES = "site sites facility facilities store stores depot depots candidate candidates"
_POINTS = "point points demand customer customers client clients"
SITE_CORNER, POINT_CORNER = (
    Headers(" ".join(f"~{word}" for word in words.split())) for words in (_SITES, _POINTS)
)
_CORNERS = (*_SITES.split(), *_POINTS.split(), "id")
# These head the ids of the rows without saying what the rows are.
_OTHER_CORNER = Headers(
    "(origin|from|source|destination|to)s?(id|to|destination)? "
    "(site|facility|store|point|customer|demand)(id|name) rowlabels zeilenbeschriftungen name node zone "
    "inputid geoid"
)
_ATTRIBUTE = Headers(
    "lat lon lng latitude longitude easting northing capacity (fixed|opening)?cost households employees jobs "
    r"orders visits calls volume zip zipcode objectid oid fid index pop(ulation)?\d{4}"
)


def is_corner(cells: list[str], wanted: Mapping[str, str]) -> bool:
    """Whether this row heads a matrix. Its ids may be numbers, so only the corner can show it."""
    corner = cells[0].casefold()
    named = corner in (name.casefold() for name in wanted.values() if not name.isdigit())
    if named or corner in _CORNERS:
        return any(cells[1:])
    # Notes above a table begin with such words too, as in `Source,Census`, but do not fill the row.
    return _OTHER_CORNER.fits(cells[0]) and all(cells[1:]) and (len(cells) > 2 or looks_numeric(cells[1]))


def settle_header(table: Table) -> None:
    """Mend what only a matrix can show: a header without its corner, or one that is all numbers."""
    if not isinstance(table, TextTable) or not table.sample:
        return
    widths = [len(row) for row in table.sample]
    table.ragged = len(widths) > 2 and bool((np.diff(widths) == 1).all())
    if table.headed:
        _restore_corner(table)
    else:
        _find_numeric_header(table)


def _restore_corner(table: TextTable) -> None:
    first = table.sample[0]
    if table.separator in (" ", "\t") and len(first) == len(table.header) + 1 and first[-1].strip():
        table.header.insert(0, "")  # white space cannot show an empty corner, and R writes none
    name, *others = first
    is_lone_name = (name.casefold() in _CORNERS or _OTHER_CORNER.fits(name)) and not "".join(others).strip()
    if is_lone_name and len(SITE_CORNER.candidates([name, table.header[0]])) < 2:
        # pandas names the columns in the corner, and the rows on a line of their own.
        header = [name, *table.header[1:]]
        table.promote_first_row()
        table.header = header


def _find_numeric_header(table: TextTable) -> None:
    first, *rest = ([cell.strip() for cell in row] for row in table.sample)
    if not looks_numeric(first[0]) and not is_missing(first[0]):
        raise table.error(
            f"the first row could be ids or distances. If it is the header, say what {quoted(first[0])} "
            f"heads with {choose(f'site={first[0]}')} or {choose(f'point={first[0]}')}; if not, add a header"
        )
    if not rest or not all(map(str.isdigit, first)) or len(set(first)) < len(first):
        return
    if _zero_diagonal([first, *rest]) and (len(rest) + 1 == len(first) or len(rest) >= 50):
        return
    start = next((start for start in (0, 1) if first == [str(start + at) for at in range(len(first))]), None)
    fractions = np.mean([not cell.isdigit() and looks_numeric(cell) for row in rest for cell in row]) > 0.5
    square = len(first) > 2 and _zero_diagonal(rest) and (len(rest) == len(first) or len(rest) >= 50)
    if square or (start == 0 and fractions):
        table.promote_first_row()
    elif (start == 0 and len(first) > 2) or (start == 1 and len(first) > (2 if fractions else 4)):
        table.promote_first_row()
        warn(
            f"{place(table.path, table.header_line)}: this row counts the columns, so it is read as their "
            "ids. If it holds distances, add a header above it"
        )


def _zero_diagonal(rows: list[list[str]]) -> bool:
    return not readings([row[at] for at, row in enumerate(rows) if at < len(row)], ".").any()


def id_column(table: Table, roles: Mapping[str, int]) -> int | None:
    """The column with the ids of the rows, if there is one. `site=1` may only say that they are sites."""
    header = table.header
    if not table.headed or is_declined("id", table.settings):
        return None
    role = next((role for role in ("site", "point") if role in roles), None)
    if role and table.settings[role] != "1":
        return roles[role]
    corners = [at for at, name in enumerate(header) if name.casefold() in _CORNERS]
    # Past the first column, such a word may also be the name of a place, or head the weights.
    if corners := [at for at in corners if at == 0 or _holds_text(table, at) or _is_outer_id(table, at)]:
        return 0 if role and not counts_rows(table, 0) and table.index is None else corners[0]
    if len(header) > 2 and counts_rows(table, 0) and _is_all_words(table, 1):
        return 1
    if _holds_text(table, 0):
        return 0
    if table.index is not None:
        return table.index
    return None if _holds_distances(table) else 0


def _is_outer_id(table: Table, index: int) -> bool:
    """Whether a column of numbers past the first holds the ids of the rows."""
    name = table.header[index].casefold()
    if name in ("id", "site", "point") or index == table.index:
        return True
    at_edge = index == len(table.header) - 1 or counts_rows(table, 0)
    return name != "demand" and at_edge and not _holds_text(table, 0)


def _holds_text(table: Table, index: int) -> bool:
    return not all(
        looks_numeric(cell) or is_missing(cell) or is_duration(cell) for cell in table.first_cells(index)
    )


def _holds_distances(table: Table) -> bool:
    """Whether a first column of numbers is like the others, as when row names were not written."""
    header, rows = table.header, table.sample
    if not header[0] or header[0].startswith("Unnamed: ") or _OTHER_CORNER.fits(header[0]) or not rows:
        return False
    if len({re.sub(r"\d+", "0", name) for name in header}) == 1 or (len(rows) > 1 and _zero_diagonal(rows)):
        return True
    cells = table.first_cells(0)
    own, others = readings(cells, "."), readings([cell for row in rows for cell in row[1:50]], ".")
    like_ids = any(re.match(r"\s*0\d", cell) for cell in cells) or not (own > np.floor(own)).any()
    return not like_ids and bool(np.nanmax(own, initial=0) <= 3 * np.nanmax(others, initial=0))


def other_columns(table: Table, taken: Collection[int]) -> tuple[list[int], list[str]]:
    """The columns that hold no distances, and the headers of those that the user may have meant to count."""
    header = table.header
    free = [at for at in range(len(header)) if at not in taken]
    if not table.headed:
        return [], []
    quiet = [
        at for at in free if at in table.ignored or at == table.index or (at == 0 and counts_rows(table, at))
    ]
    free = [at for at in free if at not in quiet]
    named = [at for at in free if _ATTRIBUTE.fits(header[at])]
    if len(plain := PLAIN_WEIGHT.candidates(header, taken)) < len(free) / 2:
        named += plain
    if sorted(header[at].casefold() for at in free if len(header[at]) == 1) == ["x", "y"] and len(free) > 3:
        named += [at for at in free if len(header[at]) == 1]
    words = [at for at in free if header[at] and _is_all_words(table, at)]
    # Names and addresses stand beside the ids. Further in, words may have been meant as distances.
    quiet += [at for at in takewhile(lambda at: at in (*named, *words), free) if at in words]
    named = sorted({*named, *words} - set(quiet))
    return quiet + named, [header[at] for at in named]


def _is_all_words(table: Table, index: int) -> bool:
    cells = (cell for cell in table.first_cells(index) if not is_missing(cell))
    first = next(cells, "").strip()
    return first[:1].isalpha() and len(table.sample) > 1 and not any(map(looks_numeric, cells))
