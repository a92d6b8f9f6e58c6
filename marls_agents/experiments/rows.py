"""A comparison's runs, summed up. They hold raw values: every share is worked out when it is asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marls_agents.experiments.runs import Failure, RunRecord
from marls_agents.experiments.statistics import LEAST_SEEDS, Estimate, bootstrap
from marls_agents.experiments.suite import Reference

LEVELS = 90, 95  # per cent of GPO

RunLabel = tuple[str, str, int]
"""Task, method, seed."""


class Milestone(NamedTuple):
    """How many seeds reached a level, and the medians over all seeds: None unless most of them did."""

    seeds: int
    episodes: float | None
    seconds: float | None
    cpu_seconds: float | None


class ComparisonRow(NamedTuple):
    """One method on one task, at the end of its runs; or with `task` None, on all tasks together.

    Shares are None where the task has no reference, or a run broke a rule: the bound is only for policies
    that keep them. `reach` has an entry for each of `LEVELS`.

    broke_rules: how many of the runs did. It is None, like the next two, without rules.
    home_chance: the least of any agent in any run.  meetings: expected in an episode, the mean over the runs.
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
    broke_rules: int | None = None
    home_chance: float | None = None
    meetings: float | None = None


class MeanCurve(NamedTuple):
    """Interquartile means of the value, with intervals or NaN. A method that does not learn has one point."""

    episodes: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass
class RunResults:
    """`done` and `reused` count the runs that were made now, and those that were found in the folder.

    seedless: the (task, method) pairs whose value cannot depend on the seed.
    inputs: the files that the tasks were read from.
    """

    tasks: list[str]
    methods: list[str]
    done: int = 0
    reused: int = 0
    runs: dict[tuple[str, str], dict[int, RunRecord]] = field(default_factory=dict, repr=False)
    failures: dict[RunLabel, Failure] = field(default_factory=dict, repr=False)
    references: dict[str, Reference] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list)
    seedless: set[tuple[str, str]] = field(default_factory=set, repr=False)
    inputs: list[Path] = field(default_factory=list, repr=False)

    def add(self, run: RunLabel, outcome: RunRecord | Failure) -> None:
        if isinstance(outcome, Failure):
            self.failures[run] = outcome
        else:
            self.runs.setdefault(run[:2], {})[run[2]] = outcome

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

    def rows(self) -> list[ComparisonRow]:
        """Task by task; then, if there are several, over all of them for the methods that ran on all."""
        pairs = [(task, method) for task in self.tasks for method in self.methods]
        rows = [self._row([task], method) for task, method in pairs if (task, method) in self.runs]
        if len(self.tasks) > 1:
            complete = [
                each for each in self.methods if all((task, each) in self.runs for task in self.tasks)
            ]
            rows += [self._row(self.tasks, method) for method in complete]
        return rows

    def has_rules(self, task: str | None = None) -> bool:
        """Whether that task has, or else any."""
        chosen = (runs for (own, _), runs in self.runs.items() if task in (None, own))
        return any(run.conduct for runs in chosen for run in runs.values())

    def kept_along(self, task: str, method: str) -> np.ndarray:
        """For each point of `curve`: whether every run kept the rules there."""
        kept = [list(map(run.kept, range(len(run.curve)))) for run in self.runs[task, method].values()]
        return self._aligned(task, method, kept)[1].min(axis=0)

    def curve(self, task: str, method: str) -> MeanCurve:
        values = [[point.value for point in run.curve] for run in self.runs[task, method].values()]
        marks, latest = self._aligned(task, method, values)
        return MeanCurve(
            marks, *np.array([self._estimate([task], method, [values]) for values in latest.T]).T
        )

    def _aligned(self, task: str, method: str, entries: list[list[Any]]) -> tuple[np.ndarray, np.ndarray]:
        """The episodes (n,) at which any run was scored, and each run's latest entry then, (runs, n)."""
        scored = [np.array(run.curve)[:, 0] for run in self.runs[task, method].values()]
        marks = np.unique(np.concatenate(scored))
        marks = marks[marks >= max(episodes[0] for episodes in scored)]
        places = [np.searchsorted(episodes, marks, "right") - 1 for episodes in scored]
        return marks, np.array([np.take(*each) for each in zip(entries, places, strict=True)])

    def _estimate(
        self, tasks: list[str], method: str, values: list[np.ndarray], wholes: list[float] | None = None
    ) -> Estimate:
        """Of each task's `values` over its whole. The interval stays between 0 and the upper bound."""
        wholes = wholes or [1.0] * len(tasks)
        seedless = all(
            (task, method) in self.seedless and not np.ptp(own)
            for task, own in zip(tasks, values, strict=True)
        )
        shares = [own / whole for own, whole in zip(values, wholes, strict=True)]
        found = bootstrap(shares, 2 if seedless else LEAST_SEEDS)
        bounds = [getattr(self.references.get(task), "upper_bound", 0.0) or np.inf for task in tasks]
        # A value past the bound stays in view.
        most = max(*np.divide(bounds, wholes), *map(np.max, shares))
        low, high = np.clip(found[1:], min(0, *map(np.min, shares)), most).tolist()
        return Estimate(found.centre, low, high)

    def _row(self, tasks: list[str], method: str) -> ComparisonRow:
        by_task = [list(self.runs[task, method].values()) for task in tasks]
        finals = [np.array([run.curve[-1].value for run in runs]) for runs in by_task]
        every = [run for runs in by_task for run in runs]
        conduct = [run.conduct[-1] for run in every if run.conduct]
        broke = sum(not each.kept for each in conduct)
        chances = [each.home_chance for each in conduct if each.home_chance is not None]

        def share_of(yardstick: str) -> Estimate | None:
            wholes = [getattr(self.references.get(task), yardstick, 0.0) for task in tasks]
            return self._estimate(tasks, method, finals, wholes) if all(wholes) and not broke else None

        task = tasks[0] if len(tasks) == 1 else None
        episodes = max(run.curve[-1].episodes for run in every)
        reference = None if task is None or not episodes else self.references.get(task)
        return ComparisonRow(
            task=task,
            method=method,
            given=every[0].given,
            runs=len(every),
            episodes=episodes,
            value=None if task is None else self._estimate(tasks, method, finals),
            share_of_bound=share_of("upper_bound"),
            share_of_gpo=share_of("gpo"),
            seconds=float(np.median([run.curve[-1].seconds for run in every])),
            reach={level: milestone(every, reference.gpo * level / 100) for level in LEVELS}
            if reference
            else {},
            broke_rules=broke if conduct else None,
            home_chance=min(chances, default=None),
            meetings=float(np.mean([each.meetings for each in conduct]))
            if conduct and task is not None
            else None,
        )


def milestone(runs: list[RunRecord], value: float) -> Milestone:
    """From each run's first point at or above `value` within the rules, if it has one."""
    costs = np.full((len(runs), 3), np.inf)
    for cost, run in zip(costs, runs, strict=True):
        reaching = (point for at, point in enumerate(run.curve) if point.value >= value and run.kept(at))
        if first := next(reaching, None):
            cost[:] = first.episodes, first.seconds, first.cpu_seconds
    medians = [median if median < np.inf else None for median in np.median(costs, axis=0).tolist()]
    return Milestone(int(np.isfinite(costs[:, 0]).sum()), *medians)
