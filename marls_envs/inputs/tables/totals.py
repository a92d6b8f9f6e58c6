"""Telling a row or column of totals from a place that is called Total."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from marls_envs.inputs.tables.numerals import readings

_LABEL = re.compile(
    r"(grand )?totals?|total (general|général|geral|result)|totale|totaal|sum|summe|gesamt|insgesamt"
    r"|gesamtergebnis|(row|col|column) ?(total|sum|mean)s?|all|mean|average|avg",
    re.IGNORECASE,
)


def is_total_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell.strip().rstrip(":").replace("_", " ")))


def is_extreme_label(cell: str) -> bool:
    return cell.casefold() in ("min", "minimum", "max", "maximum")


def are_totals(label: str, totals: Iterable[tuple[str, Sequence[str]]]) -> bool:
    """Whether the cells under this label summarise the others: each comes with the cells that it would."""
    word = label.strip().casefold()
    if word.startswith(("grand", "gesamtergebnis")):
        return True
    fits: Counter[str] = Counter()
    for cell, parts in totals:
        found: set[str] = set()
        for mark in ".,":
            [total], values = readings([cell], mark), readings(parts, mark)
            if not np.isnan(total) and len(values := values[~np.isnan(values)]):
                found |= {"number", *_summaries(total, values, len(cell.strip().partition(mark)[2]))}
        fits.update(found)
    # A place may well lie at the least x and y, so only a label that can mean an extreme is taken for one.
    kinds = [word[:3]] if is_extreme_label(word) else ["sum", "mean"]
    if word == "all":
        kinds += ["min", "max"]
    return not fits["number"] or any(fits[kind] > fits["number"] / 2 for kind in kinds)


def _summaries(total: float, values: np.ndarray, decimals: int) -> list[str]:
    """Which of the sum, the mean, the least and the largest of `values` equal `total`, up to rounding."""
    rounding = 0.5 * 10.0 ** -min(decimals, 9)
    with np.errstate(all="ignore"):
        exact = {"sum": values.sum(), "mean": values.mean(), "min": values.min(), "max": values.max()}
        slack = {"sum": min(rounding * (len(values) + 1), 0.01 * abs(total))}
        return [
            kind
            for kind, value in exact.items()
            if abs(total - value) <= slack.get(kind, min(rounding, 0.01 * abs(total))) + 1e-9 * abs(total)
        ]
