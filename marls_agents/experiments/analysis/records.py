"""A comparison as tidy records, for JSON and CSV.

The CSV files have a column `format_version`, which is 1.

- `summary.csv` has a row for each task and method. Rows with no task are for all the tasks together. Under
  rules it has `home_chance`, the least of any agent in any run; `meetings`; and `broke_rules`, a count of
  runs.
- `curves.csv` has a row for each point of each run's curve, which `curves.png` draws.
- `probabilities.csv` has a row for each task and ordered pair of methods.
- `instances.csv` has a row for each unseen instance of each run.
- `rliable.json` has the `format` "marls scores" and the `version` 1. Its `groups["marls"]["scores"]` is
  rliable's dictionary, once each method's (runs, tasks) is an array.
- `marl-eval.json` is marl-eval's raw data, with the metric `share`. Its `step_count` counts episodes.
- `runs/KEY.json` is a finished run, and `runs/KEY.log` the traceback of one that failed.
"""

from __future__ import annotations

from itertools import permutations, zip_longest
from typing import Any

from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.experiments.analysis.rows import LEVELS, Milestone, RunResults
from marls_agents.experiments.running.runs import CurvePoint
from marls_agents.experiments.statistics import Estimate
from marls_envs.common.csv_files import write_csv
from marls_envs.common.files import PathLike

VERSION, _VERSION_COLUMN = 1, "format_version"
_INTERVALS = "value", "share_of_bound", "share_of_gpo"
_RULE_COLUMNS = ["home_chance", "meetings", "broke_rules"]
CURVE_COLUMNS = ["task", "method", "given", "seed", *CurvePoint._fields, "share_of_bound", "share_of_gpo"]
SUMMARY_COLUMNS = [
    *("task", "method", "given", "runs", "episodes", "seconds"),
    *(name + end for name in _INTERVALS for end in ("", "_low", "_high")),
    *(f"{name}_to_{level}" for level in LEVELS for name in Milestone._fields),
]
PROBABILITY_COLUMNS = ["task", "method", "rival", "probability", "probability_low", "probability_high"]
INSTANCE_COLUMNS = ["task", "method", "seed", "instance", "value", "stderr", "upper_bound", "share_of_bound"]


def curve_columns(result: RunResults) -> list[str]:
    return [*CURVE_COLUMNS, *ComplianceSummary._fields] if result.has_rules() else CURVE_COLUMNS


def summary_columns(result: RunResults) -> list[str]:
    rules = _RULE_COLUMNS if result.has_rules() else []
    return [*SUMMARY_COLUMNS, *rules, _VERSION_COLUMN, "share_stderr"]


def curve_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each point of each run's curve."""
    records, columns = [], curve_columns(result)
    for (task, method), runs in result.runs.items():
        wholes = result.wholes(task), result.wholes(task, "gpo")
        for seed, run in runs.items():
            for at, point in enumerate(run.curve):
                shares = [
                    None if whole is None or not run.kept(at) else float((run.values[at] / whole).mean())
                    for whole in wholes
                ]
                conduct = run.conduct[at] if run.conduct else ()
                cells = task, method, run.given, seed, *point, *shares, *conduct
                records.append(dict(zip_longest(columns, cells)))
    return records


def summary_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each of `result.rows()`. Those over all tasks have no `task`."""
    records = []
    columns = [column for column in summary_columns(result) if column != _VERSION_COLUMN]
    for row in result.rows():
        cells: list[Any] = [row.task, row.method, row.given, row.runs, row.episodes, row.seconds]
        for name in _INTERVALS:
            cells += _with_ends(getattr(row, name))
        for level in LEVELS:
            cells += row.reach.get(level) or [None] * len(Milestone._fields)
        cells += [getattr(row, name) for name in columns[len(SUMMARY_COLUMNS) :]]
        records.append(dict(zip(columns, cells, strict=True)))
    return records


def probability_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each ordered pair of methods on each task, and then on all tasks together."""
    tasks = [*result.tasks, None] if len(result.tasks) > 1 else [*result.tasks]
    return [
        dict(zip(PROBABILITY_COLUMNS, [task, *pair, *_with_ends(found)], strict=True))
        for task in tasks
        for pair in permutations(result.methods, 2)
        if (found := result.probability(*pair, task))
    ]


def instance_records(result: RunResults) -> list[dict[str, Any]]:
    """One for each instance at the end of each run on a set."""
    records = []
    for (task, method), runs in result.runs.items():
        if task not in result.sets:
            continue
        numbers, wholes = result.sets[task].numbers, result.wholes(task)
        bounds = [None] * len(numbers) if wholes is None else wholes.tolist()
        for seed, run in runs.items():
            scores = zip(numbers, run.values[-1].tolist(), run.stderrs.tolist(), bounds, strict=True)
            for number, value, stderr, bound in scores:
                share = value / bound if bound and run.kept() else None
                cells = task, method, seed, number, value, stderr, bound, share
                records.append(dict(zip(INSTANCE_COLUMNS, cells, strict=True)))
    return records


def _with_ends(found: Estimate | None) -> list[float | None]:
    return list(found) if found and found.has_interval else [found.centre if found else None, None, None]


def write_records(path: PathLike, columns: list[str], records: list[dict[str, Any]]) -> None:
    """Write a CSV file. The version comes last, unless `columns` puts newer ones after it."""
    if _VERSION_COLUMN not in columns:
        columns = [*columns, _VERSION_COLUMN]
    versioned = (record | {_VERSION_COLUMN: VERSION} for record in records)
    write_csv(path, columns, ([record[column] for column in columns] for record in versioned))
