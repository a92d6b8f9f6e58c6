"""Reading lists of places that are known by id, such as a graph's nodes, and their weights."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.amounts import (
    check_amounts,
    holds_numbers,
    spare_amounts,
    warn_of_unused,
    with_weight_and_step,
)
from marls_envs.inputs.tables.columns import (
    PLAIN_WEIGHT,
    WEIGHT,
    Columns,
    Headers,
    choose,
    parse_columns,
    quoted_list,
)
from marls_envs.inputs.tables.ids import numbered, whole_id
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.marks import mark_columns, parse_marks, warn_of_marks
from marls_envs.inputs.tables.point_columns import (
    constraint_columns,
    exported_rows,
    is_own_export,
    warn_of_constraints,
)
from marls_envs.inputs.tables.table import Source, Table, clean_id
from marls_envs.inputs.tables.text_table import TextTable

_IDS = (
    Headers("id node point vertex", "~id ~node ~point", "name"),
    Headers(r"~name ~site ~code (geo|osm|object)id\d*"),
)


class Weights(NamedTuple):
    """A table's R rows. places: (R,) indices of the known ids. weights: (R,). steps: (R,) or None.

    existing: (R,), which rows a column marks as open, or None.
    """

    places: np.ndarray
    weights: np.ndarray
    steps: np.ndarray | None
    note: str
    existing: np.ndarray | None = None


def read_weights(
    path: Source,
    ids: Sequence[str],
    columns: Columns = None,
    *,
    optional: Collection[str] = (),
    weighted: bool = True,
    name: str = "the weights",
    as_sites: bool = False,
) -> Weights:
    """Read a table that names some of `ids`. Sites are not `weighted`: they have no weights or steps.

    `as_sites`: the rows are the candidates, of which a column may mark those that are open.
    """
    given = parse_columns(columns)
    used = {"id": True, "weight": weighted, "step": weighted, "existing": as_sites}
    wanted = {role: header for role, header in given.items() if used.get(role)}
    known = {whole_id(each): index for index, each in enumerate(ids)}
    known |= {each: index for index, each in enumerate(ids)}
    table = _open(path, name, given, wanted, known)
    roles = table.named(wanted, optional)
    if weighted:
        roles = with_weight_and_step(table, roles)
    if "id" not in roles:
        roles["id"] = _id_column(table, roles, known)
    roles |= _other_roles(table, roles, weighted, as_sites)
    records = table.records(roles)
    if "kind" in roles:
        records = records.only(exported_rows(records, weighted))
    lines, values = records.lines, records.numbers(("weight", "step"))
    check_amounts(values, table.path, lines)
    names, rows = numbered(records.cells["id"], table.path, lines)
    places = np.array([known.get(each, known.get(whole_id(each), -1)) for each in names])[rows]
    if places.min() < 0:
        row = int(places.argmin())
        raise records.error(row, _unknown(names[rows[row]], records.heading("id"), ids))
    note = f"{table.path}: {table.describe(roles)}"
    if weighted and "weight" not in roles:
        note += "; each row weighs 1"
    if weighted and (unlisted := len(ids) - len(np.unique(places))):
        note += f"; {unlisted:,} not listed weigh 0"
    steps = values["step"].astype(np.int64) if "step" in values else None
    return Weights(places, values.get("weight", np.ones(len(lines))), steps, note, parse_marks(records))


def _open(
    path: Source, name: str, settings: Mapping[str, str], wanted: Mapping[str, str], known: Collection[str]
) -> Table:
    """Open the table, in which a first row that starts with a `known` id is no header."""
    named = {"id", *(header.casefold() for header in wanted.values() if not header.isdigit())}

    def is_header(cells: list[str]) -> bool:
        return any(cell.casefold() in named or WEIGHT.fits(cell) or PLAIN_WEIGHT.fits(cell) for cell in cells)

    table = open_table(path, is_header, name, settings)
    could_be_row = table.headed and table.header[0] in known and not _IDS[0].candidates(table.header)
    if isinstance(table, TextTable) and could_be_row and not is_header(table.header):
        table.demote_header()
    return table


def _other_roles(table: Table, roles: Mapping[str, int], weighted: bool, as_sites: bool) -> dict[str, int]:
    """The roles that the remaining columns can take, with a warning of those that go unused."""
    if is_own_export(table.header):
        return {"kind": table.header.index("kind")}
    marks = mark_columns(table, roles.values()) if as_sites else []
    if "existing" not in table.settings:
        warn_of_marks(table.path, table.headings(marks))
    taken = [*roles.values(), *marks]
    if not weighted:
        warn_of_constraints(table.path, table.headings(constraint_columns(table, taken)))
    if not weighted or "weight" in roles or "weight" in table.settings:
        return {}
    spare = spare_amounts(table, taken)
    if len(spare) != 1:
        warn_of_unused(table.path, table.headings(spare), "weight", "each row weighs 1")
        return {}
    if not table.headed or sum(map(bool, table.header)) > len(roles) + 1:
        name = table.header[spare[0]]
        warn(
            f"{table.path}: column {quoted(name)} is read as the weight. Confirm that with "
            f"{choose(f'weight={name}')}, or count each row once with {choose('weight=none')}"
        )
    return {"weight": spare[0]}  # the table was given for its weights


def _id_column(table: Table, roles: Mapping[str, int], known: Mapping[str, int]) -> int:
    """The column with a usual header, unless it is another that holds the known ids."""

    def matches(index: int) -> bool:
        cells = [clean_id(cell) for cell in table.first_cells(index)]
        return sum(cell in known or whole_id(cell) in known for cell in cells) > len(cells) / 2

    usual = _IDS[0].candidates(table.header, roles.values())
    if len(usual) == 1 and matches(usual[0]):
        return usual[0]
    free = [index for index in range(len(table.header)) if index not in (*roles.values(), *table.ignored)]
    named = [index for index in free if any(names.fits(table.header[index]) for names in _IDS)]
    # Other numbers, such as counts, may equal ids by chance.
    others = [
        index
        for index in free
        if not holds_numbers(table, index) or (index == 0 and table.header[0] and not usual)
    ]
    for choices in (usual, named, [] if table.index is None else [table.index], others):
        found = list(filter(matches, choices))
        if len(found) > 1 and table.first_cells(found[0]) != table.first_cells(found[1]):
            return table.only_column(found, "id")
        if found:
            return found[0]
    if usual or named or table.index is not None:
        return [*usual, *named, table.index or 0][0]
    raise table.error(f"no column holds the ids of the points: name it with {choose('id=HEADER')}")


def _unknown(name: str, header: str, ids: Sequence[str]) -> str:
    cause = f"{quoted(name)} in column {quoted(header)} is none of the known ids"
    bare = re.compile(r"^0+|\.0+$")
    alike = next(
        (each for each in ids if bare.sub("", each).casefold() == bare.sub("", name).casefold()), None
    )
    if alike is not None:
        return f"{cause}, though {quoted(alike)} is: ids are text, so write them alike in both tables"
    return f"{cause}, {quoted_list(ids[:3])} and so on; see {choose('id=HEADER')}"
