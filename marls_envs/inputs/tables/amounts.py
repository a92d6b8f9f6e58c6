"""Columns of amounts: which are plainly a weight or a length, which go unused, and what they may hold."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.inputs.tables.cells import is_duration, is_missing
from marls_envs.inputs.tables.columns import (
    HEAD_COUNT,
    PLAIN_WEIGHT,
    STEP,
    WEIGHT,
    Headers,
    choose,
    quoted_list,
)
from marls_envs.inputs.tables.numerals import looks_numeric, readings
from marls_envs.inputs.tables.table import Table

# Far past any real length or weight, and far enough below overflow to square and sum.
_LARGEST = 1e100
# Headers of lengths and times, for a tier after a reader's own. ArcGIS adds `Shape_Length` to every line.
LENGTH_WORDS = (
    "traveltime drivetime duration ~time ~duration ~minutes ~mins ~seconds ~secs ~hours ~impedance "
    "~km ~kilomet(er|re)s ~miles ~met(er|re)s ~feet ~len ~distances ~durations"
)
_WITH_UNIT = re.compile(r"[$€£]\s?[\d.,]+|[\d.,]+\s?(%|[$€£]|k?m|mi|ft|s|mins?|h)")
_NO_AMOUNT = Headers(
    r"~id ~ids ~fid ~oid ~index ~key ~code ~no ~nr ~rank ~year ~date ~zip ~postcode ~fips ~phone ~unnamed "
    r"~lat ~lon ~lng ~latitude ~longitude ~[xyz]\d? ~easting ~northing ~elevation ~altitude ~alt ~ele "
    r"~heading (object|geo|osm|g|u|mote|node|edge|poly|row|site|cell|zone)id\d* "
    r"(state|county|place)(fp|ns)?\d* (tract|blkgrp|block)(ce)?\d* zipcode plz ansicode field1 level\d "
    r"(aland|awater)(sqmi)?\d* shape(area|leng|length) yaw theta"
)


def holds_numbers(table: Table, index: int) -> bool:
    """Whether half of the column's first cells are amounts. A few faulty cells must not hide the column."""
    cells = [cell for cell in table.first_cells(index) if not is_missing(cell) and cell[:1] != "#"]
    amounts = sum(
        looks_numeric(cell) or is_duration(cell) or bool(_WITH_UNIT.fullmatch(cell)) for cell in cells
    )
    return amounts >= len(cells) / 2 > 0


def counts_rows(table: Table, index: int) -> bool:
    """Whether this is the unnamed column in which pandas or R number the rows."""
    name, cells = table.header[index], [cell.strip() for cell in table.first_cells(index)]
    return (not name or name.startswith("Unnamed: ")) and all(map(str.isdigit, cells))


def spare_amounts(table: Table, taken: Collection[int]) -> list[int]:
    """The other columns of numbers, but for ids, codes and coordinates."""
    return [
        index
        for index, name in enumerate(table.header)
        if name
        and index not in taken
        and not _NO_AMOUNT.fits(name)
        and holds_numbers(table, index)
        and {cell.strip() for cell in table.first_cells(index)} != {"1"}
    ]


def z_as_amount(table: Table, taken: Collection[int]) -> list[int]:
    """The column `z`, if it may be no height: it is skewed, or alone, as in a raster saved as text."""
    for index in table.called("z"):
        values = readings(table.first_cells(index), ".")
        values = values[np.isfinite(values)]
        if index not in taken and len(values):
            is_skewed = values.max() > 5 * np.median(abs(values))
            return [index] if is_skewed or len(table.header) == 3 else []
    return []


def with_plain_weight(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """`roles`, with a weight such as `total_pop` or `POP2020` if there is none yet, and just one such."""
    if "weight" not in roles and "weight" not in table.settings:
        found = PLAIN_WEIGHT.candidates(table.header, roles.values())
        if len(found) == 1 and all(map(looks_numeric, table.first_cells(found[0]))):
            return {**roles, "weight": found[0]}
    return dict(roles)


def with_weight_and_step(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """`roles`, with the columns that have the usual headers of a weight and a step."""
    return with_plain_weight(table, table.find(roles, {"weight": WEIGHT, "step": STEP}))


def warn_of_unused(path: PathLike, names: Sequence[str], role: str, default: str) -> None:
    """Say that `default` holds although these columns could play the role."""
    if names:
        best = next((name for name in names if HEAD_COUNT.fits(name)), names[0])
        warn(
            f"{path}: {default}, and the numbers in {quoted_list(names, 6)} are not used. "
            f"Choose a column, as in {choose(f'{role}={best}')}, or confirm with {choose(f'{role}=none')}"
        )


def refuse_any(
    bad: np.ndarray, values: np.ndarray, complaint: str, path: PathLike, lines: Sequence[int]
) -> None:
    """Stop at the first `bad` row, whose value fills the braces in the complaint."""
    if bad.any():
        raise InputError.at(path, lines[int(bad.argmax())], complaint.format(values[bad.argmax()]))


def check_not_negative(values: np.ndarray, what: str, path: PathLike, lines: Sequence[int]) -> None:
    refuse_any(values < 0, values, f"the {what} {{:g}} is negative", path, lines)


def check_amounts(values: Mapping[str, np.ndarray], path: PathLike, lines: Sequence[int]) -> None:
    """Check the numbers (N,) of each role."""
    for column in values.values():
        refuse_any(abs(column) > _LARGEST, column, "the number {:g} is too large", path, lines)
    if "weight" in values:
        check_not_negative(values["weight"], "weight", path, lines)
    if "step" in values:
        steps = values["step"]
        bad = (steps < 0) | (steps > MAX_HORIZON) | (steps != np.round(steps))
        complaint = f"the step {{:g}} is not a whole number from 0 to {MAX_HORIZON:,}"
        refuse_any(bad, steps, complaint, path, lines)
