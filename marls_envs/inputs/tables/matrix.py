"""Distances as a matrix, with ids along its edges or without."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marls_envs.common.errors import InputError, unit_of, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import check_memory
from marls_envs.common.wording import listed, quoted
from marls_envs.inputs.tables.amounts import check_not_negative, with_plain_weight
from marls_envs.inputs.tables.columns import WEIGHT, WEIGHT_IN_FULL, choose, find_columns, named_columns
from marls_envs.inputs.tables.gaps import without_markers
from marls_envs.inputs.tables.ids import in_one_spelling
from marls_envs.inputs.tables.matrix_margins import (
    POINT_CORNER,
    SITE_CORNER,
    attribute_columns,
    id_column,
    settle_header,
)
from marls_envs.inputs.tables.numerals import looks_numeric
from marls_envs.inputs.tables.table import Table, clean_id
from marls_envs.inputs.tables.totals import are_totals, is_extreme_label, is_total_label


class Reading(NamedTuple):
    """matrix: (sites, points). layout: how it was read, in words. unused: headers that could be a weight."""

    matrix: np.ndarray
    sites: list[str]
    points: list[str]
    weights: np.ndarray
    roles: Mapping[str, int]
    layout: str
    unused: tuple[str, ...]


def check_matrix_size(n_sites: int, n_points: int, advice: str) -> None:
    """Planning holds several copies of the matrix: as utilities, by site and by point."""
    what = f"the distances from {n_sites:,} sites to {n_points:,} points"
    check_memory(48.0 * n_sites * n_points, what, advice)


def read_matrix(table: Table, wanted: Mapping[str, str]) -> Reading:
    settle_header(table)
    path, header = table.path, table.header
    with table.blaming_header():
        roles = named_columns(header, wanted)
        label = id_column(table, roles, wanted)
        taken = {role: index for role, index in roles.items() if role == "weight"} | (
            {} if label is None else {"id": label}
        )
        lettered = sum(len(name) == 1 and name.isalpha() for name in header) > 1  # then W is a place too
        taken = find_columns(header, taken, {"weight": WEIGHT_IN_FULL if lettered else WEIGHT}, wanted)
    corner = "" if label is None else header[label]
    said = roles.keys() & {"site", "point"}
    by_site, by_point = (
        ("site" in said, "point" in said) if said else (SITE_CORNER.fits(corner), POINT_CORNER.fits(corner))
    )
    if by_point or not by_site:
        taken = with_plain_weight(table, taken, wanted)
    elif "weight" in taken:
        raise InputError.at(path, table.header_line, "the rows are sites, which take no weight")
    aside, attributes = attribute_columns(table, taken.values())
    columns = {str(index): index for index in range(len(header)) if index not in (*taken.values(), *aside)}
    lines, cells = table.collect(taken | columns)
    columns = {
        key: index for key, index in columns.items() if header[index] or any(map(str.strip, cells[key]))
    }
    columns = _without_totals(table, columns, cells)
    if not columns:
        raise InputError.at(path, table.header_line, "there are no columns of distances")
    check_matrix_size(len(lines), len(columns), "keep fewer sites or merge points")
    values = table.amounts(taken | columns, cells, lines, may_be_missing=columns)
    matrix = without_markers(np.column_stack([values[key] for key in columns]), path, table.settings)
    check_not_negative(matrix.min(axis=1), "distance", path, lines)
    column_ids = [header[index] for index in columns.values()]
    if label is not None:
        row_ids, column_ids = in_one_spelling(list(map(clean_id, cells["id"])), column_ids)
    elif len(lines) == len(columns) and not matrix.diagonal().any():
        row_ids = column_ids
    else:
        row_ids = [str(number) for number in range(1, len(lines) + 1)]
    _check_labels(column_ids, [table.header_line] * len(columns), path)
    _check_labels(row_ids, lines, path)
    if attributes:
        warn(
            f"{path}: left out {listed([quoted(name) for name in attributes])}, which cannot be distances to "
            f"a place. Confirm that with {choose('ignore=' + '+'.join(attributes))}"
            + f", or name a weight with {choose('weight=HEADER')}"
            * (not by_site and "weight" not in taken)
        )
    if "weight" in taken:
        check_not_negative(values["weight"], "weight", path, lines)
        layout = f"a row for each point, weight = {quoted(header[taken['weight']])}"
        roles["weight"] = taken["weight"]
        return Reading(matrix.T.copy(), column_ids, row_ids, values["weight"], roles, layout, ())
    if by_point and not by_site:
        return Reading(
            matrix.T.copy(), column_ids, row_ids, np.ones(len(lines)), roles, "a row for each point", ()
        )
    if by_site == by_point and not (row_ids == column_ids and _is_symmetric(matrix)):
        number = 1 if label is None or label == table.index else label + 1
        in_doubt = label == 0 and bool(corner) and looks_numeric(row_ids[0])
        named = "" if label is None or label == table.index else f", with their ids in column {number},"
        warn(
            f"{path}: the rows are read as sites{named} and the columns as demand points. "
            f"Confirm that with {choose(f'site={number}')}, or turn it round with {choose(f'point={number}')}"
            + f". If that column holds distances, use {choose('site=1,id=none')}"
            * in_doubt
        )
    return Reading(matrix, row_ids, column_ids, np.ones(len(columns)), roles, "a row for each site", ())


def _is_symmetric(matrix: np.ndarray) -> bool:
    """A triangle counts, since it stands for a symmetric matrix."""
    given = np.isfinite(matrix) & (matrix != 0)
    return np.array_equal(matrix, matrix.T) or (len(matrix) > 2 and not (given & given.T).any())


def _without_totals(
    table: Table, columns: dict[str, int], cells: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    labelled = [
        key
        for key, index in columns.items()
        if is_total_label(table.header[index]) or is_extreme_label(table.header[index])
    ]
    parts = [cells[key] for key in columns if key not in labelled]
    for key in labelled if parts else ():
        name = table.header[columns[key]]
        if are_totals(
            name, ((cell, [part[row] for part in parts]) for row, cell in enumerate(cells[key][:20]))
        ):
            warn(f"{table.path}: left out the column {quoted(name)}, which holds totals")
            columns = {other: index for other, index in columns.items() if other != key}
    return columns


def _check_labels(ids: Sequence[str], lines: Sequence[int], path: PathLike) -> None:
    seen = set()
    for name, line in zip(ids, lines, strict=True):
        if not name or name in seen:
            fault = f"has the id {quoted(name)} twice" if name else "lacks an id"
            advice = f"If it is a long table, use {choose('site=...,point=...,distance=...')}"
            source = "file" if unit_of(path) == "line" else "table"
            raise InputError.at(path, line, f"read as a matrix, the {source} {fault}. {advice}")
        seen.add(name)
