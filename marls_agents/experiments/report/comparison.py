"""The report on a comparison of methods."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from marls_agents.experiments.report.charts import chart, line
from marls_agents.experiments.report.numerals import figure
from marls_agents.experiments.report.page import write_page
from marls_agents.experiments.report.tables import Table
from marls_envs.files import PathLike

Curve = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]
"""Episodes, and at each the centre, the low end and the high end of the value."""


def comparison_report(
    path: PathLike,
    *,
    headline: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    curves: Mapping[str, Mapping[str, Curve]],
    references: Mapping[str, Mapping[str, float]],
    notes: Sequence[str],
    command: str,
) -> None:
    """A table, and for each task its methods' `curves` against its `gpo` and `upper_bound`."""
    for row in rows:
        if len(row) != len(columns):
            raise ValueError(f"a row has {len(row)} cells, but there are {len(columns)} columns")
    methods = list(dict.fromkeys(method for by_method in curves.values() for method in by_method))
    charts = {}
    for index, (task, by_method) in enumerate(curves.items()):
        lines = [line(method, *curve, colour=methods.index(method)) for method, curve in by_method.items()]
        known = references.get(task, {})
        levels = {"GPO, with the model known": known.get("gpo"), "Upper bound": known.get("upper_bound")}
        if any(each["points"] for each in lines):
            charts[f"task{index}"] = chart(str(task), ("Episodes", "Value"), lines, levels, log_x=True)
    write_page(
        path,
        "comparison.html",
        {"charts": charts},
        title="Comparison of methods",
        headline=headline,
        results=Table(list(columns), [[_cell(value) for value in row] for row in rows]),
        details={"notes": list(notes), "command": command},
    )


def _cell(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return figure(float(value)) if math.isfinite(value) else "-"
    return "-" if value is None else str(value)
