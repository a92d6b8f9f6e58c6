"""Distances as a matrix, with ids along its edges or without."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import check_memory
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.amounts import check_not_negative, with_plain_weight
from marls_envs.inputs.tables.columns import WEIGHT, WEIGHT_IN_FULL, choose, quoted_list
from marls_envs.inputs.tables.gaps import without_markers
from marls_envs.inputs.tables.ids import unify_spelling
from marls_envs.inputs.tables.matrix_margins import (
    POINT_CORNER,
    SITE_CORNER,
    id_column,
    other_columns,
    settle_header,
)
from marls_envs.inputs.tables.numerals import looks_numeric
from marls_envs.inputs.tables.table import Table, clean_id
from marls_envs.inputs.tables.totals import are_totals, is_extreme_label, is_total_label


class RawDistances(NamedTuple):
    """Distances as a table gives them, before any gaps are filled.

    matrix: (sites, points). layout: how it was read, in words. unused: headers that could be a weight.
    """

    matrix: np.ndarray
    sites: list[str]
    points: list[str]
    weights: np.ndarray
    roles: Mapping[str, int]
    layout: str
    unused: tuple[str, ...] = ()


def check_matrix_size(n_sites: int, n_points: int, advice: str) -> None:
    """Refuse a matrix too large for planning, which holds it as utilities, by site and by point."""
    what = f"the distances from {n_sites:,} sites to {n_points:,} points"
    check_memory(48.0 * n_sites * n_points, what, advice)


def read_matrix(table: Table) -> RawDistances:
    """Read a matrix. Its rows are the sites, unless the user, the corner or a weight says otherwise."""
    settle_header(table)
    path, header = table.path, table.header
    roles = table.named(("site", "point", "weight"))
    margins = {"weight": roles["weight"]} if "weight" in roles else {}
    if (label := id_column(table, roles)) is not None:
        margins["id"] = label
    lettered = sum(len(name) == 1 and name.isalpha() for name in header) > 1  # then W is a place too
    margins = table.find(margins, {"weight": WEIGHT_IN_FULL if lettered else WEIGHT})
    corner = "" if label is None else header[label]
    by_site, by_point = "site" in roles, "point" in roles
    if not (by_site or by_point):
        by_site, by_point = SITE_CORNER.fits(corner), POINT_CORNER.fits(corner)
    if by_point or not by_site:
        margins = with_plain_weight(table, margins)
    elif "weight" in margins:
        raise table.error("the rows are sites, which take no weight")
    aside, attributes = other_columns(table, margins.values())
    matrix, row_ids, column_ids, weights = _read_cells(table, margins, aside)
    if attributes:
        advice = f"Confirm that with {choose('ignore=' + '+'.join(attributes))}"
        if not by_site and weights is None:
            advice += f", or name a weight with {choose('weight=HEADER')}"
        warn(f"{path}: left out {quoted_list(attributes)}, which cannot be distances to a place. {advice}")

    if weights is not None:
        roles["weight"] = margins["weight"]
        layout = f"a row for each point, weight = {quoted(header[roles['weight']])}"
        return RawDistances(matrix.T.copy(), column_ids, row_ids, weights, roles, layout)
    if by_point and not by_site:
        weights = np.ones(len(row_ids))
        return RawDistances(matrix.T.copy(), column_ids, row_ids, weights, roles, "a row for each point")
    if by_site == by_point and not (row_ids == column_ids and _is_symmetric(matrix)):
        number, named = 1, ""
        if label is not None and label != table.index:
            number, named = label + 1, f", with their ids in column {label + 1},"
        confirm, turned = choose(f"site={number}"), choose(f"point={number}")
        advice = f"Confirm that with {confirm}, or turn it round with {turned}"
        if label == 0 and corner and looks_numeric(row_ids[0]):
            advice += f". If that column holds distances, use {choose('site=1,id=none')}"
        warn(f"{path}: the rows are read as sites{named} and the columns as demand points. {advice}")
    return RawDistances(matrix, row_ids, column_ids, np.ones(len(column_ids)), roles, "a row for each site")


def _read_cells(
    table: Table, margins: dict[str, int], aside: Sequence[int]
) -> tuple[np.ndarray, list[str], list[str], np.ndarray | None]:
    """The distances (rows, columns), the ids of the rows and of the columns, and any weights (rows,)."""
    path, header = table.path, table.header
    columns = {str(at): at for at in range(len(header)) if at not in (*margins.values(), *aside)}
    records = table.records(margins | columns)
    lines, cells = records.lines, records.cells
    columns = {key: at for key, at in columns.items() if header[at] or any(map(str.strip, cells[key]))}
    columns = _without_totals(table, columns, cells)
    if not columns:
        raise table.error("there are no columns of distances")
    check_matrix_size(len(lines), len(columns), "keep fewer sites or merge points")
    values = records.numbers({"weight", *columns}, may_be_missing=columns)
    matrix = without_markers(np.column_stack([values[key] for key in columns]), path, table.settings)
    check_not_negative(matrix.min(axis=1), "distance", path, lines)
    column_ids = list(table.headings(columns.values()))
    if "id" in margins:
        row_ids, column_ids = unify_spelling(list(map(clean_id, cells["id"])), column_ids)
    elif len(lines) == len(columns) and not matrix.diagonal().any():
        row_ids = column_ids
    else:
        row_ids = [str(number) for number in range(1, len(lines) + 1)]
    _check_labels(column_ids, [table.header_line] * len(columns), path)
    _check_labels(row_ids, lines, path)
    if "weight" in values:
        check_not_negative(values["weight"], "weight", path, lines)
    return matrix, row_ids, column_ids, values.get("weight")


def _is_symmetric(matrix: np.ndarray) -> bool:
    """Whether the matrix is symmetric, or is a triangle that stands for such a matrix."""
    given = np.isfinite(matrix) & (matrix != 0)
    return np.array_equal(matrix, matrix.T) or (len(matrix) > 2 and not (given & given.T).any())


def _without_totals(
    table: Table, columns: dict[str, int], cells: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    """The columns, but for those that sum up each row."""
    names = {key: table.header[index] for key, index in columns.items()}
    labelled = [key for key, name in names.items() if is_total_label(name) or is_extreme_label(name)]
    if len(labelled) == len(columns):
        return columns
    parts = [cells[key] for key in columns if key not in labelled]
    kept = dict(columns)
    for key in labelled:
        rows = ((cell, [part[row] for part in parts]) for row, cell in enumerate(cells[key][:20]))
        if are_totals(names[key], rows):
            warn(f"{table.path}: left out the column {quoted(names[key])}, which holds totals")
            del kept[key]
    return kept


def _check_labels(ids: Sequence[str], lines: Sequence[int], path: PathLike) -> None:
    seen = set()
    for name, line in zip(ids, lines, strict=True):
        if not name or name in seen:
            fault = f"has the id {quoted(name)} twice" if name else "lacks an id"
            advice = f"If it is a long table, use {choose('site=...,point=...,distance=...')}"
            source = "file" if unit_of(path) == "line" else "table"
            raise InputError.at(path, line, f"read as a matrix, the {source} {fault}. {advice}")
        seen.add(name)
