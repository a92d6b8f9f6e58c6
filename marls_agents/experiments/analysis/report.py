"""The report on a comparison of methods."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_agents.outputs.report.charts import bound, chart, level, line
from marls_agents.outputs.report.page import write_page
from marls_agents.outputs.report.plan_page import write_report
from marls_agents.outputs.report.tables import Listing
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import figure
from marls_envs.render.palette import agent_colours

__all__ = ["comparison_report", "write_report"]  # the second was released here

CurveArrays = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]
"""Episodes, and at each the centre, the low end and the high end of the value."""


def comparison_report(
    path: PathLike,
    *,
    headline: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    curves: Mapping[str, Mapping[str, CurveArrays]],
    references: Mapping[str, Mapping[str, float]],
    notes: Sequence[str],
    command: str,
    with_rules: Collection[str] = (),
    broke_rules: Collection[tuple[str, str]] = (),
    in_shares: Collection[str] = (),
    overview: Sequence[list[str]] = (),
    probabilities: Mapping[str, Sequence[list[str]]] | None = None,
) -> None:
    """Write a page with a table, and each task's `curves` against its `gpo` and `upper_bound`.

    with_rules: the tasks that have some.  broke_rules: the (task, method) pairs that ended by breaking one.
    in_shares: the tasks whose curves and references are shares of the bound, and not values.
    overview, probabilities: further tables, each with its headings first.
    """
    for row in rows:
        if len(row) != len(columns):
            raise ValueError(f"a row has {len(row)} cells, but there are {len(columns)} columns")
    # Learners come first, so that they get the clearest colours.
    entries = [entry for by_method in curves.values() for entry in by_method.items()]
    entries.sort(key=lambda entry: _fixed(entry[1]))
    methods = list(dict.fromkeys(method for method, _ in entries))
    colours = dict(zip(methods, agent_colours(len(methods)), strict=True))
    charts, bands = {}, {}
    for index, (task, by_method) in enumerate(curves.items()):
        known, lines, levels = references.get(task, {}), [], []
        for method, curve in by_method.items():
            name = f"{method} (broke a rule)" if (task, method) in broke_rules else method
            if not _fixed(curve):
                lines.append(line(name, *curve, colour=colours[method]))
            elif method != "gpo" or "gpo" not in known:
                levels += level(name, np.ravel(curve[1])[0], colours[method])
        bound_name = "Upper bound within the rules" if task in with_rules else "Upper bound"
        levels += level("GPO, with the model known", known.get("gpo"))
        levels += bound(bound_name, known.get("upper_bound"))
        if any(each["points"] for each in lines):
            bands[f"task{index}"] = "seeds and unseen instances" if task in in_shares else "seeds"
            measure = "Share of the upper bound" if task in in_shares else "Value"
            charts[f"task{index}"] = chart(str(task), ("Episodes", measure), lines, levels, log_x=True)
    write_page(
        path,
        "comparison.html",
        {"charts": charts},
        title="Comparison of methods",
        headline=headline,
        results=_grouped(list(columns), [[_cell(value) for value in row] for row in rows]),
        overview=Listing(overview[0], list(overview[1:])) if overview else None,
        probabilities={
            title: Listing(cells[0], list(cells[1:])) for title, cells in (probabilities or {}).items()
        },
        bands=bands,
        details={"notes": list(notes), "command": command},
    )


def _fixed(curve: CurveArrays) -> bool:
    """Whether it is the curve of a method that needs no episodes: one value, at episode 0."""
    return np.ravel(curve[0]).tolist() == [0]


def _grouped(columns: list[str], rows: list[list[str]]) -> list[tuple[str, Listing]]:
    """Rows that share their first cell make a table of their own, with it as the title."""
    runs = [(title, [row[1:] for row in run]) for title, run in groupby(rows, lambda row: row[0])]
    if len(runs) == len(rows):
        return [("", _filled(columns, rows))]
    return [(title, _filled(columns[1:], run)) for title, run in runs]


def _filled(columns: list[str], rows: list[list[str]]) -> Listing:
    """A table without its empty columns, which would push the others off a small screen."""
    kept = [at for at in range(len(columns)) if not at or not rows or any(row[at] for row in rows)]
    return Listing([columns[at] for at in kept], [[row[at] for at in kept] for row in rows])


def _cell(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return figure(float(value)) if math.isfinite(value) else "-"
    return "-" if value is None else str(value)
