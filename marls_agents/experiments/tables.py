"""A comparison as tables: tidy records for programs, and cells for people."""

from __future__ import annotations

import math
import re
from itertools import groupby
from typing import Any

from marls_agents.experiments.methods import GIVEN
from marls_agents.experiments.rows import LEVELS, ComparisonRow, Milestone, RunResults
from marls_agents.experiments.runs import CurvePoint
from marls_agents.experiments.statistics import LEAST_SEEDS
from marls_envs.common.csv_files import write_csv
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import aligned, counted, printable

VERSION = 1
ALL_TASKS = "all tasks"
_MARKUP = re.compile(r"[|\\<`*]|(?<=\])\(")
_INTERVALS = "value", "share_of_bound", "share_of_gpo"
CURVE_COLUMNS = ["task", "method", "given", "seed", *CurvePoint._fields, "share_of_bound", "share_of_gpo"]
SUMMARY_COLUMNS = [
    *("task", "method", "given", "runs", "episodes", "seconds"),
    *(name + end for name in _INTERVALS for end in ("", "_low", "_high")),
    *(f"{name}_to_{level}" for level in LEVELS for name in Milestone._fields),
]
HEADINGS = [
    *("task", "method", "given", "runs", "episodes", "value", "of bound [95% CI]", "of GPO"),
    *(f"to {level}% of GPO" for level in LEVELS),
]


def curve_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each point of each run's curve."""
    records = []
    for (task, method), runs in result.runs.items():
        reference = result.references.get(task)
        wholes = (reference.upper_bound, reference.gpo) if reference else (0.0, 0.0)
        for seed, run in runs.items():
            for point in run.curve:
                shares = [point.value / whole if whole else None for whole in wholes]
                cells = task, method, run.given, seed, *point, *shares
                records.append(dict(zip(CURVE_COLUMNS, cells, strict=True)))
    return records


def summary_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each of `result.rows()`. Those over all tasks have no `task`."""
    records = []
    for row in result.rows():
        cells: list[Any] = [row.task, row.method, row.given, row.runs, row.episodes, row.seconds]
        for name in _INTERVALS:
            found = getattr(row, name)
            cells += found if found and found.has_interval else [found and found.centre, None, None]
        for level in LEVELS:
            cells += row.reach.get(level) or [None] * len(Milestone._fields)
        records.append(dict(zip(SUMMARY_COLUMNS, cells, strict=True)))
    return records


def write_records(path: PathLike, columns: list[str], records: list[dict[str, Any]]) -> None:
    rows = ([*(record[column] for column in columns), VERSION] for record in records)
    write_csv(path, [*columns, "format_version"], rows)


def cells(row: ComparisonRow) -> list[str]:
    """Under `HEADINGS`."""
    bound, gpo = row.share_of_bound, row.share_of_gpo
    spread = f" [{_share(bound.low)[:-1]}, {_share(bound.high)[:-1]}]" if bound and bound.has_interval else ""
    return [
        row.task or ALL_TASKS,
        row.method,
        row.given,
        str(row.runs),
        f"{row.episodes:,}" if row.episodes else "",
        figure(row.value.centre) if row.value else "",
        _share(bound.centre) + spread if bound else "",
        _share(gpo.centre) if gpo else "",
        *(_reach_cell(row.reach[level], row.runs) if row.reach else "" for level in LEVELS),
    ]


def as_text(result: RunResults) -> str:
    """A table for each task is narrower than one with a column of their names."""
    lines = []
    for task, rows in groupby(result.rows(), lambda row: row.task):
        title = task or ALL_TASKS
        if task is not None and (reference := result.references.get(task)):
            title += f": GPO {figure(reference.gpo)}, upper bound {figure(reference.upper_bound, math.ceil)}"
        block = [HEADINGS[1:], *(cells(row)[1:] for row in rows)]
        filled = [column for column in zip(*block, strict=True) if any(column[1:])]
        lines += [printable(title), *aligned(list(zip(*filled, strict=True)), left=(0, 1)), ""]
    failed = [f"{counted(len(result.failures), 'run')} failed."] if result.failures else []
    return "\n".join([*lines, *(legend(result) if lines else []), *failed])


def as_markdown(result: RunResults) -> str:
    rows = HEADINGS, ["---"] * len(HEADINGS), *map(cells, result.rows())
    return "\n".join(
        "| " + " | ".join(_MARKUP.sub(r"\\\g<0>", printable(cell)) for cell in row) + " |" for row in rows
    )


def _share(share: float) -> str:
    return percent(share, decimals=1)


def _reach_cell(reach: Milestone, runs: int) -> str:
    if reach.episodes is None or reach.seconds is None:
        return f"{reach.seeds} of {runs} runs"
    seconds = f"{reach.seconds:,.0f}" if reach.seconds >= 10 else f"{reach.seconds:.2g}"
    return f"{reach.episodes:,.0f} ep, {seconds} s" + (
        f" ({reach.seeds} of {runs})" if reach.seeds < runs else ""
    )


def legend(result: RunResults) -> list[str]:
    """How to read the table."""
    kinds = {run.given for runs in result.runs.values() for run in runs.values()}
    return [
        f"Values and shares are interquartile means over the seeds; intervals need {LEAST_SEEDS} seeds.",
        "Episodes (ep) and wall seconds to a share of GPO are medians, given if most runs got there.",
        "Given: "
        + "; ".join(f"{kind} = {meaning}" for kind, meaning in GIVEN.items() if kind in kinds)
        + ".",
    ]


def headline(result: RunResults) -> str:
    """The leading method overall, and the leading learner if that is another."""
    rows = [row for row in result.rows() if row.task is None or len(result.tasks) == 1]
    ranked = sorted(
        ((row.share_of_bound.centre, row) for row in rows if row.share_of_bound), key=lambda each: -each[0]
    )
    if not ranked:
        return "No method finished every task"
    (share, best), learners = ranked[0], [each for each in ranked if each[1].episodes]
    text = f"{best.method} earns {_share(share)} of the upper bound"
    if learners and learners[0][1] is not best:
        text += f"; the best learner, {learners[0][1].method}, earns {_share(learners[0][0])}"
    return text


def failure_lines(result: RunResults) -> list[str]:
    """One for each cause of failure of a method on a task."""
    seeds: dict[tuple[str, str, str], list[str]] = {}
    for (task, method, seed), failure in result.failures.items():
        seeds.setdefault((task, method, failure.cause), []).append(str(seed))
    return [
        f"{method} failed on {task} (seed {', '.join(which)}): {cause}"
        for (task, method, cause), which in seeds.items()
    ]
