"""Reading lists of places that are known by id, such as a graph's nodes, and their weights."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.tables.amounts import (
    check_amounts,
    holds_numbers,
    spare_amounts,
    warn_of_unused,
    with_plain_weight,
)
from marls_envs.inputs.tables.cells import chosen_cells
from marls_envs.inputs.tables.columns import (
    PLAIN_WEIGHT,
    STEP,
    WEIGHT,
    Columns,
    Names,
    choose,
    describe,
    find_columns,
    named_columns,
    parse_columns,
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
    Names("id node point vertex", "~id ~node ~point", "name"),
    Names(r"~name ~site ~code (geo|osm|object)id\d*"),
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
    wanted = {
        role: header
        for role, header in given.items()
        if role == "id" or (weighted and role in ("weight", "step")) or (as_sites and role == "existing")
    }
    known = {whole_id(each): index for index, each in enumerate(ids)} | {
        each: index for index, each in enumerate(ids)
    }

    def is_header(cells: list[str]) -> bool:
        named = {header.casefold() for header in wanted.values() if not header.isdigit()}
        usual = any(names.candidates(cells) for names in (WEIGHT, PLAIN_WEIGHT)) or "id" in map(
            str.casefold, cells
        )
        return any(cell.casefold() in named for cell in cells) or usual

    table = open_table(path, is_header, name, given)
    if (
        isinstance(table, TextTable)
        and table.headed
        and table.header[0] in known
        and not is_header(table.header)
        and not _IDS[0].candidates(table.header)
    ):
        table.demote_header()
    with table.blaming_header():
        roles = _roles(
            table, named_columns(table.header, wanted, optional), wanted, known, weighted, as_sites
        )
    lines, cells = table.collect(roles)
    if "kind" in roles:
        rows = exported_rows(cells.pop("kind"), weighted, table.path)
        lines, cells = [lines[row] for row in rows], {role: chosen_cells(cells[role], rows) for role in cells}
    values = table.amounts(roles, cells, lines, numeric=("weight", "step"))
    check_amounts(values, table.path, lines)
    names, rows = numbered(cells["id"], table.path, lines)
    places = np.array([known.get(each, known.get(whole_id(each), -1)) for each in names])[rows]
    if places.min() < 0:
        row = int(places.argmin())
        raise InputError.at(
            table.path, lines[row], _unknown(names[rows[row]], table.header[roles["id"]], ids)
        )
    unlisted = len(ids) - len(np.unique(places))
    note = f"{table.path}: {describe(table.header, roles)}"
    if weighted:
        note += "; each row weighs 1" * ("weight" not in roles) + f"; {unlisted:,} not listed weigh 0" * bool(
            unlisted
        )
    steps = values["step"].astype(np.int64) if "step" in values else None
    marks = None
    if "existing" in roles:
        marks = parse_marks(cells["existing"], table.header[roles["existing"]], table.path, lines)
    return Weights(places, values.get("weight", np.ones(len(lines))), steps, note, marks)


def _roles(
    table: Table,
    roles: dict[str, int],
    wanted: Mapping[str, str],
    known: Mapping[str, int],
    weighted: bool,
    as_sites: bool,
) -> dict[str, int]:
    header = table.header
    if weighted:
        roles = with_plain_weight(
            table, find_columns(header, roles, {"weight": WEIGHT, "step": STEP}, wanted), wanted
        )
    if "id" not in roles:
        roles["id"] = _id_column(table, roles, known)
    if is_own_export(header):
        return roles | {"kind": header.index("kind")}
    marks = mark_columns(table, roles.values()) if as_sites else []
    if "existing" not in wanted:
        warn_of_marks(table.path, [header[index] for index in marks])
    taken = [*roles.values(), *marks]
    if not weighted:
        warn_of_constraints(table.path, [header[index] for index in constraint_columns(table, taken)])
    elif "weight" not in roles and "weight" not in wanted:
        spare = spare_amounts(table, taken)
        if len(spare) != 1:
            warn_of_unused(table.path, [header[index] for index in spare], "weight", "each row weighs 1")
            return roles
        roles["weight"] = spare[0]  # the table was given for its weights
        if not table.headed or sum(map(bool, header)) > len(roles):
            name = header[spare[0]]
            warn(
                f"{table.path}: column {quoted(name)} is read as the weight. Confirm that with "
                f"{choose(f'weight={name}')}, or count each row once with {choose('weight=none')}"
            )
    return roles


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
            both = " and ".join(quoted(table.header[index]) for index in found[:6])
            raise ValueError(f"{both} could each be the id: choose one with {choose('id=HEADER')}")
        if found:
            return found[0]
    if usual or named or table.index is not None:
        return [*usual, *named, table.index or 0][0]
    raise ValueError(f"no column holds the ids of the points: name it with {choose('id=HEADER')}")


def _unknown(name: str, header: str, ids: Sequence[str]) -> str:
    cause = f"{quoted(name)} in column {quoted(header)} is none of the known ids"
    bare = re.compile(r"^0+|\.0+$")
    alike = next(
        (each for each in ids if bare.sub("", each).casefold() == bare.sub("", name).casefold()), None
    )
    if alike is not None:
        return f"{cause}, though {quoted(alike)} is: ids are text, so write them alike in both tables"
    return f"{cause}, {listed([quoted(each) for each in ids[:3]])} and so on; see {choose('id=HEADER')}"
