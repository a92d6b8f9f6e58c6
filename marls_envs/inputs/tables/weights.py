"""Reading the weights of places that are known by id: a graph's nodes, or a distance table's points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from marls_envs.common.errors import InputError
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.tables.columns import (
    WEIGHT,
    Columns,
    Names,
    describe,
    find_columns,
    named_columns,
    parse_columns,
)
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.numerals import NumberColumn
from marls_envs.inputs.tables.table import Source, check_not_negative


def read_weights(
    path: Source, ids: Sequence[str], columns: Columns = None, *, name: str = "the weights"
) -> tuple[np.ndarray, str]:
    """The weight (N,) of each of `ids`, from a table of ids and weights, and a note on what was read.

    An id that is not listed weighs 0, and one that is listed again adds up.
    """
    given = parse_columns(columns)
    wanted = {role: name for role, name in given.items() if role in ("id", "weight")}
    usual = {"weight": WEIGHT, "id": Names("id node point vertex", "id node point", "name")}

    def is_header(cells: list[str]) -> bool:
        named = {name.casefold() for name in wanted.values() if not name.isdigit()}
        return any(cell.casefold() in named for cell in cells) or bool(WEIGHT.candidates(cells))

    table = open_table(path, is_header, name)
    path = table.path
    with table.blaming_header():
        roles = find_columns(table.header, named_columns(table.header, wanted), usual)
        if "id" not in roles and table.index is not None:
            roles["id"] = table.index
        if "id" not in roles:
            raise ValueError("no column holds the ids of the points: name it with --columns id=HEADER")
    lines, cells = table.collect(roles)
    weights = np.ones(len(lines))
    if "weight" in roles:
        [weights] = table.numbers([NumberColumn(table.header[roles["weight"]], cells["weight"])], lines)
        check_not_negative(weights, "weight", path, lines)
    known = {name: index for index, name in enumerate(ids)}
    rows = table.indices(cells["id"], known, lines)
    if len(known) > len(ids):
        row = int(np.argmax(rows >= len(ids)))
        raise InputError.at(
            path,
            lines[row],
            f"{quoted(cells['id'][row])} in column {quoted(table.header[roles['id']])} is none of the known "
            f"ids, {listed([quoted(name) for name in ids[:3]])} and so on; see --columns id=...",
        )
    unlisted = len(ids) - len(np.unique(rows))
    note = f"{path}: {describe(table.header, roles)}" + f"; {unlisted:,} not listed weigh 0" * bool(unlisted)
    return np.bincount(rows, weights, len(ids)), note
