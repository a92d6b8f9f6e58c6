"""A comparison's shares of the bound, run by run, as rliable and marl-eval read them.

Both want every method on every task, with as many runs on each. So the tasks are put in groups that have
the same methods. A method that broke a rule on a task, or a task without a bound, is left out there.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from marls_agents.experiments.analysis.rows import RunResults
from marls_agents.experiments.running.runs import RunRecord
from marls_envs.common.files import PathLike, atomic_write

FORMAT, VERSION = "marls scores", 1


def for_rliable(result: RunResults) -> dict[str, Any]:
    """For each group: its tasks, and by method the final shares (runs, tasks)."""
    groups = {}
    for name, (tasks, methods) in _groups(result).items():
        scores = {}
        for method in methods:
            by_task = [
                [_shares(result, task, run)[-1].mean() for run in _runs(result, task, method)]
                for task in tasks
            ]
            scores[method] = [list(row) for row in zip(*by_task, strict=False)]
        groups[name] = {"tasks": tasks, "scores": scores}
    return {"format": FORMAT, "version": VERSION, "groups": groups}


def for_marl_eval(result: RunResults) -> dict[str, Any]:
    """By group, task, method, run and step, a `share` for each instance. `step_count` counts episodes.

    All get the same steps, with the latest score at each. A method that needs only one run repeats it.
    """
    data: dict[str, Any] = {}
    for name, (tasks, methods) in _groups(result).items():
        runs = {(task, method): _runs(result, task, method) for task in tasks for method in methods}
        n_runs = min((len(own) for pair, own in runs.items() if pair not in result.run_once), default=1)
        curves = [[point.episodes for point in run.curve] for own in runs.values() for run in own]
        first = max(curve[0] for curve in curves)
        marks = sorted({mark for curve in curves for mark in curve if mark >= first})
        for (task, method), own in runs.items():
            data.setdefault(name, {}).setdefault(task, {})[method] = {
                f"run_{index + 1}": _steps(
                    own[index % len(own)], _shares(result, task, own[index % len(own)]), marks
                )
                for index in range(n_runs)
            }
    return data


def write_json(path: PathLike, data: dict[str, Any]) -> None:
    with atomic_write(path) as stream:
        stream.write(json.dumps(data, allow_nan=False).encode() + b"\n")


def _steps(run: RunRecord, shares: np.ndarray, marks: list[int]) -> dict[str, Any]:
    latest = np.searchsorted([point.episodes for point in run.curve], marks, "right") - 1
    steps: dict[str, Any] = {
        f"step_{index + 1}": {"step_count": mark, "share": shares[at].round(6).tolist()}
        for index, (mark, at) in enumerate(zip(marks, latest, strict=True))
    }
    return steps | {"absolute_metrics": {"share": shares[-1].tolist()}}


def _groups(result: RunResults) -> dict[str, tuple[list[str], list[str]]]:
    """By name, tasks and their methods. Tasks that are scored only at the end are kept from the others."""
    groups: dict[tuple[tuple[str, ...], bool], list[str]] = {}
    for task in result.tasks:
        runs = {method: _runs(result, task, method) for method in result.methods_on(task)}
        methods = tuple(method for method, own in runs.items() if all(run.kept() for run in own))
        if methods and result.wholes(task) is not None:
            groups.setdefault(
                (methods, any(len(runs[method][0].curve) > 1 for method in methods)), []
            ).append(task)
    return {
        f"marls-{index + 1}" if index else "marls": (tasks, list(methods))
        for index, ((methods, _), tasks) in enumerate(groups.items())
    }


def _runs(result: RunResults, task: str, method: str) -> list[RunRecord]:
    return [run for _, run in sorted(result.runs[task, method].items())]


def _shares(result: RunResults, task: str, run: RunRecord) -> np.ndarray:
    """(points, instances)."""
    return run.values / result.wholes(task)
