"""A comparison as tables: tidy records for programs, and cells for people."""

from __future__ import annotations

import math
import re
from itertools import groupby, zip_longest
from typing import Any

from marls_agents.dp.conduct import Conduct
from marls_agents.experiments.methods import GIVEN
from marls_agents.experiments.rows import LEVELS, ComparisonRow, Milestone, RunResults
from marls_agents.experiments.runs import CurvePoint
from marls_agents.experiments.statistics import LEAST_SEEDS
from marls_envs.common.csv_files import write_csv
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import aligned, counted, listed, printable

VERSION = 1
ALL_TASKS = "all tasks"
_RULE_LEGEND = [
    "Home is the least chance of any agent, in any run, to be back in time. Meetings are per episode.",
    "The upper bound is only for policies that keep the rules, so a method that broke one has no share.",
]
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
_RULE_COLUMNS = ["home_chance", "meetings", "broke_rules"]
_RULE_HEADINGS, _AFTER_VALUE = ["home", "meetings"], HEADINGS.index("value") + 1


def curve_columns(result: RunResults) -> list[str]:
    return CURVE_COLUMNS + list(Conduct._fields) * result.has_rules()


def summary_columns(result: RunResults) -> list[str]:
    return SUMMARY_COLUMNS + _RULE_COLUMNS * result.has_rules()


def curve_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each point of each run's curve."""
    records, columns = [], curve_columns(result)
    for (task, method), runs in result.runs.items():
        reference = result.references.get(task)
        wholes = (reference.upper_bound, reference.gpo) if reference else (0.0, 0.0)
        for seed, run in runs.items():
            for at, point in enumerate(run.curve):
                shares = [point.value / whole if whole and run.kept(at) else None for whole in wholes]
                conduct = run.conduct[at] if run.conduct else ()
                cells = task, method, run.given, seed, *point, *shares, *conduct
                records.append(dict(zip_longest(columns, cells)))
    return records


def summary_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each of `result.rows()`. Those over all tasks have no `task`."""
    records, ruled = [], result.has_rules()
    for row in result.rows():
        cells: list[Any] = [row.task, row.method, row.given, row.runs, row.episodes, row.seconds]
        for name in _INTERVALS:
            found = getattr(row, name)
            cells += found if found and found.has_interval else [found and found.centre, None, None]
        for level in LEVELS:
            cells += row.reach.get(level) or [None] * len(Milestone._fields)
        conduct = {name: getattr(row, name) for name in _RULE_COLUMNS if ruled}
        records.append(dict(zip(SUMMARY_COLUMNS, cells, strict=True)) | conduct)
    return records


def write_records(path: PathLike, columns: list[str], records: list[dict[str, Any]]) -> None:
    rows = ([*(record[column] for column in columns), VERSION] for record in records)
    write_csv(path, [*columns, "format_version"], rows)


def table(result: RunResults) -> list[list[str]]:
    """The headings, and then the cells of each row. Where there are rules, their columns follow the value."""
    ruled = result.has_rules()
    rows = [(HEADINGS, _RULE_HEADINGS), *((_cells(row), _rule_cells(row)) for row in result.rows())]
    return [usual[:_AFTER_VALUE] + extra * ruled + usual[_AFTER_VALUE:] for usual, extra in rows]


def _rule_cells(row: ComparisonRow) -> list[str]:
    return [
        "" if row.home_chance is None else percent(row.home_chance, math.floor),
        "" if row.meetings is None else figure(row.meetings),
    ]


def _cells(row: ComparisonRow) -> list[str]:
    """Under `HEADINGS`."""
    bound, gpo = row.share_of_bound, row.share_of_gpo
    spread = f" [{_share(bound.low)[:-1]}, {_share(bound.high)[:-1]}]" if bound and bound.has_interval else ""
    broken = f"broke a rule in {row.broke_rules} of {counted(row.runs, 'run')}" if row.broke_rules else ""
    return [
        row.task or ALL_TASKS,
        row.method,
        row.given,
        str(row.runs),
        f"{row.episodes:,}" if row.episodes else "",
        figure(row.value.centre) if row.value else "",
        _share(bound.centre) + spread if bound else broken,
        _share(gpo.centre) if gpo else "",
        *(_reach_cell(row.reach[level], row.runs) if row.reach else "" for level in LEVELS),
    ]


def as_text(result: RunResults) -> str:
    """A table for each task is narrower than one with a column of their names."""
    lines, (headings, *cells) = [], table(result)
    for task, rows in groupby(zip(result.rows(), cells, strict=True), lambda each: each[0].task):
        title = task or ALL_TASKS
        if task is not None and (reference := result.references.get(task)):
            title += f": GPO {figure(reference.gpo)}, upper bound {figure(reference.upper_bound, math.ceil)}"
        block = [headings[1:], *(own[1:] for _, own in rows)]
        filled = [column for column in zip(*block, strict=True) if any(column[1:])]
        lines += [printable(title), *aligned(list(zip(*filled, strict=True)), left=(0, 1)), ""]
    failed = [f"{counted(len(result.failures), 'run')} failed."] if result.failures else []
    return "\n".join([*lines, *(legend(result) if lines else []), *failed])


def as_markdown(result: RunResults) -> str:
    rows = table(result)
    rows.insert(1, ["---"] * len(rows[0]))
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
        *_RULE_LEGEND * result.has_rules(),
    ]


def headline(result: RunResults) -> str:
    """The leading method overall, and the leading learner if that is another."""
    rows = [row for row in result.rows() if row.task is None or len(result.tasks) == 1]
    ranked = sorted(
        ((row.share_of_bound.centre, row) for row in rows if row.share_of_bound), key=lambda each: -each[0]
    )
    breakers = [row.method for row in rows if row.broke_rules]
    if not ranked:
        return "No method finished every task" + " within the rules" * bool(breakers)
    (share, best), learners = ranked[0], [each for each in ranked if each[1].episodes]
    text = f"{best.method} earns {_share(share)} of the upper bound"
    if learners and learners[0][1] is not best:
        text += f"; the best learner, {learners[0][1].method}, earns {_share(learners[0][0])}"
    return text + (f"; {listed(breakers, 3)} broke a rule" if breakers else "")


def failure_lines(result: RunResults) -> list[str]:
    """One for each cause of failure of a method on a task."""
    seeds: dict[tuple[str, str, str], list[str]] = {}
    for (task, method, seed), failure in result.failures.items():
        seeds.setdefault((task, method, failure.cause), []).append(str(seed))
    return [
        f"{method} failed on {task} (seed {', '.join(which)}): {cause}"
        for (task, method, cause), which in seeds.items()
    ]
