"""The outcome of a comparison. Runs hold raw values: every share is worked out here, when it is asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from marls_agents.experiments.runs import Failure, RunRecord
from marls_agents.experiments.statistics import Estimate, bootstrap
from marls_agents.experiments.suite import Reference

LEVELS = 90, 95  # per cent of GPO

Place = tuple[str, str, int]
"""Task, method, seed."""


class Milestone(NamedTuple):
    """How many seeds reached a level, and the medians over all seeds: None unless most of them did."""

    seeds: int
    episodes: float | None
    seconds: float | None
    cpu_seconds: float | None


class Row(NamedTuple):
    """One method on one task, at the end of its runs; or with `task` None, on all tasks together.

    Shares are None where the task has no reference. `reach` has an entry for each of `LEVELS`.
    """

    task: str | None
    method: str
    given: str
    runs: int
    episodes: int
    value: Estimate | None
    share_of_bound: Estimate | None
    share_of_gpo: Estimate | None
    seconds: float
    reach: dict[int, Milestone]


class Curve(NamedTuple):
    """Interquartile means of the value, with their intervals. A method that does not learn has one point."""

    episodes: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass
class Comparison:
    """`done` and `reused` count the runs that were made now, and those that were found in the folder."""

    tasks: list[str]
    methods: list[str]
    done: int = 0
    reused: int = 0
    runs: dict[tuple[str, str], dict[int, RunRecord]] = field(default_factory=dict, repr=False)
    failures: dict[Place, Failure] = field(default_factory=dict, repr=False)
    references: dict[str, Reference] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list)

    def add(self, place: Place, outcome: RunRecord | Failure) -> None:
        if isinstance(outcome, Failure):
            self.failures[place] = outcome
        else:
            self.runs.setdefault(place[:2], {})[place[2]] = outcome

    def measure_by(
        self, task: str, fingerprint: str, gpo: RunRecord | Failure, plan: RunRecord | Failure
    ) -> None:
        """Take a task's reference from runs of the two planners."""
        for name, outcome in ("gpo", gpo), ("plan", plan):
            if isinstance(outcome, Failure):
                self.failures[task, name, 0] = outcome
        if isinstance(gpo, RunRecord):
            best = plan if isinstance(plan, RunRecord) else gpo
            values = gpo.curve[-1].value, best.curve[-1].value
            self.references[task] = Reference(fingerprint, *values, best.upper_bound or 0.0)

    def note_edition(self, method: str, current: str) -> None:
        editions = [run.edition for task in self.tasks for run in self.runs.get((task, method), {}).values()]
        if older := sum(edition != current for edition in editions):
            self.notes.append(
                f"{older} of the runs of {method} were made by other code: --redo replaces them"
            )

    def rows(self) -> list[Row]:
        """Task by task; then, if there are several, over all of them for the methods that ran on all."""
        pairs = [(task, method) for task in self.tasks for method in self.methods]
        rows = [self._row([task], method) for task, method in pairs if (task, method) in self.runs]
        if len(self.tasks) > 1:
            complete = [
                each for each in self.methods if all((task, each) in self.runs for task in self.tasks)
            ]
            rows += [self._row(self.tasks, method) for method in complete]
        return rows

    def curve(self, task: str, method: str) -> Curve:
        curves = [np.array(run.curve)[:, :2].T for run in self.runs[task, method].values()]
        marks = np.unique(np.concatenate([episodes for episodes, _ in curves]))
        marks = marks[marks >= max(episodes[0] for episodes, _ in curves)]
        latest = np.array(
            [values[np.searchsorted(episodes, marks, "right") - 1] for episodes, values in curves]
        )
        return Curve(marks, *np.array([bootstrap([values]) for values in latest.T]).T)

    def _row(self, tasks: list[str], method: str) -> Row:
        by_task = [list(self.runs[task, method].values()) for task in tasks]
        finals = [np.array([run.curve[-1].value for run in runs]) for runs in by_task]
        every = [run for runs in by_task for run in runs]

        def share_of(yardstick: str) -> Estimate | None:
            wholes = [getattr(self.references.get(task), yardstick, 0.0) for task in tasks]
            return (
                bootstrap([np.divide(*pair) for pair in zip(finals, wholes, strict=True)])
                if all(wholes)
                else None
            )

        task = tasks[0] if len(tasks) == 1 else None
        episodes = max(run.curve[-1].episodes for run in every)
        reference = None if task is None or not episodes else self.references.get(task)
        return Row(
            task=task,
            method=method,
            given=every[0].given,
            runs=len(every),
            episodes=episodes,
            value=None if task is None else bootstrap(finals),
            share_of_bound=share_of("upper_bound"),
            share_of_gpo=share_of("gpo"),
            seconds=float(np.median([run.curve[-1].seconds for run in every])),
            reach={level: reach(every, reference.gpo * level / 100) for level in LEVELS} if reference else {},
        )


def reach(runs: list[RunRecord], value: float) -> Milestone:
    """From each run's first checkpoint at or above `value`. A run that has none counts as infinitely slow."""
    costs = np.full((len(runs), 3), np.inf)
    for cost, run in zip(costs, runs, strict=True):
        if first := next((point for point in run.curve if point.value >= value), None):
            cost[:] = first.episodes, first.seconds, first.cpu_seconds
    medians = [median if median < np.inf else None for median in np.median(costs, axis=0).tolist()]
    return Milestone(int(np.isfinite(costs[:, 0]).sum()), *medians)
