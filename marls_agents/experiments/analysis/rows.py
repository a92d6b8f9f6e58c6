"""A comparison's runs, summed up. They hold raw values: every share is worked out when it is asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marls_agents.baselines.scoring import error_of_mean
from marls_agents.experiments.running.references import Reference
from marls_agents.experiments.running.runs import Failure, RunRecord
from marls_agents.experiments.statistics import LEAST_SEEDS, Estimate, bootstrap, probability_of_improvement
from marls_envs import Instances
from marls_envs.common.wording import quoted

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
    share_stderr: of `share_of_bound`, from simulation alone; 0 where every value is exact.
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
    share_stderr: float | None = None


class MeanCurve(NamedTuple):
    """Interquartile means of the value, with intervals or NaN. A method that does not learn has one point."""

    episodes: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass
class RunResults:
    """The runs of a comparison by task and method, and the statistics of them.

    done, reused: how many runs were made now, and how many were found in the folder.
    seedless: the (task, method) pairs whose value cannot depend on the seed.
    run_once: those that need one run, in which each instance has another seed.
    unsuited: those that were left out, since the method learns one fixed problem and the task is a set.
    from_suite: those whose values are stored with a suite, and the seconds that each search had.
    sets: the instances that a task is scored on. Its `references` are the means of its `instance_references`.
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
    run_once: set[tuple[str, str]] = field(default_factory=set, repr=False)
    unsuited: set[tuple[str, str]] = field(default_factory=set, repr=False)
    from_suite: dict[tuple[str, str], float] = field(default_factory=dict, repr=False)
    sets: dict[str, Instances] = field(default_factory=dict, repr=False)
    instance_references: dict[str, list[Reference]] = field(default_factory=dict, repr=False)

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
            if best.by_instance:
                bounds = best.by_instance.upper_bounds or [0.0] * len(best.stderrs)
                columns = zip(gpo.values[-1].tolist(), best.values[-1].tolist(), bounds, strict=True)
                self.instance_references[task] = [Reference("", *each) for each in columns]

    def wholes(self, task: str, yardstick: str = "upper_bound") -> np.ndarray | None:
        """(instances,): what shares are taken of, `upper_bound` or `gpo`. None if one is unknown, or 0."""
        references = self.instance_references.get(task, [self.references.get(task)])
        wholes = np.array([getattr(each, yardstick, 0.0) for each in references])
        return wholes if wholes.all() else None

    def methods_on(self, task: str) -> list[str]:
        """The methods that finished a run on a task."""
        return [method for method in self.methods if (task, method) in self.runs]

    def rows(self) -> list[ComparisonRow]:
        """A row for each task and method; then, of several tasks, one for each method that ran on all."""
        rows = [self._row([task], method) for task in self.tasks for method in self.methods_on(task)]
        if len(self.tasks) > 1:
            for method in self.methods:
                if all((task, method) in self.runs for task in self.tasks):
                    rows.append(self._row(self.tasks, method))
        return rows

    def has_rules(self, task: str | None = None) -> bool:
        """Whether that task has rules, or without one, whether any has."""
        chosen = (runs for (own, _), runs in self.runs.items() if task in (None, own))
        return any(run.conduct for runs in chosen for run in runs.values())

    def kept_along(self, task: str, method: str) -> np.ndarray:
        """For each point of `curve`: whether every run kept the rules there."""
        kept = [list(map(run.kept, range(len(run.curve)))) for run in self.runs[task, method].values()]
        return self._aligned(task, method, kept)[1].min(axis=0)

    def curve(self, task: str, method: str, shares: bool = False) -> MeanCurve:
        """The mean learning curve: of the value, or with `shares`, of its share of any upper bound."""
        marks, latest = self._aligned(task, method, [run.values for run in self.runs[task, method].values()])
        wholes = self.wholes(task) if shares else None
        scale = None if wholes is None else [wholes]
        found = [self._estimate([task], method, [values], scale) for values in latest.swapaxes(0, 1)]
        return MeanCurve(marks, *np.array(found).T)

    def probability(self, method: str, rival: str, task: str | None = None) -> Estimate | None:
        """The chance that a run of `method` ends above one of `rival`, on `task` or else on a random one.

        None unless both finished there within the rules.
        """
        for label, known in (method, self.methods), (rival, self.methods), (task, [None, *self.tasks]):
            if label not in known:
                raise ValueError(f"this comparison has no {quoted(label)}")
        tasks, both = self.tasks if task is None else [task], (method, rival)
        found = [self.runs.get((each, label), {}).values() for each in tasks for label in both]
        if method == rival or not all(runs and all(run.kept() for run in runs) for runs in found):
            return None
        first, second = ([self._finals(each, label) for each in tasks] for label in both)
        least = [
            [self._least_seeds(each, method, ours), self._least_seeds(each, rival, theirs)]
            for each, ours, theirs in zip(tasks, first, second, strict=True)
        ]
        return probability_of_improvement(first, second, least)

    def _finals(self, task: str, method: str) -> np.ndarray:
        """(runs, instances): the last value of each run."""
        return np.array([run.values[-1] for run in self.runs[task, method].values()])

    def _least_seeds(self, task: str, method: str, values: np.ndarray) -> int:
        if (task, method) in self.run_once:
            return 1
        if np.ptp(values):
            return LEAST_SEEDS
        # A planner that gave one exact value for every seed counts like one that takes no seed.
        runs = self.runs[task, method].values()
        is_settled = len(runs) >= LEAST_SEEDS and not any(
            run.curve[-1].episodes or run.stderrs.any() for run in runs
        )
        return 2 if is_settled or (task, method) in self.seedless else LEAST_SEEDS

    def _aligned(self, task: str, method: str, entries: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The episodes (n,) at which any run was scored, and each run's latest entry then, (runs, n, ...)."""
        scored = [np.array(run.curve)[:, 0] for run in self.runs[task, method].values()]
        marks = np.unique(np.concatenate(scored))
        marks = marks[marks >= max(episodes[0] for episodes in scored)]
        places = [np.searchsorted(episodes, marks, "right") - 1 for episodes in scored]
        return marks, np.array([np.take(*each, axis=0) for each in zip(entries, places, strict=True)])

    def _estimate(
        self, tasks: list[str], method: str, values: list[np.ndarray], wholes: list[Any] | None = None
    ) -> Estimate:
        """From each task's `values` (runs, instances) over its `wholes`, cut at 0 and at the bound."""
        shares, least, ends = [], [], [0.0]
        for task, own, whole in zip(tasks, values, wholes or [1.0] * len(tasks), strict=True):
            shares.append(own / whole)
            least.append(self._least_seeds(task, method, own))
            bounds = self.wholes(task)
            # A value past the bound stays in view.
            ends += [np.inf if bounds is None else np.mean(bounds / whole), *shares[-1].mean(axis=1)]
        found = bootstrap(shares, least)
        return Estimate(found.centre, *np.clip(found[1:], min(ends), max(ends)).tolist())

    def _share_stderr(self, tasks: list[str], method: str) -> float:
        """The simulation error of the share, as if of a mean over the middle half of the runs."""
        errors = [
            error_of_mean(run.stderrs / self.wholes(task))
            for task in tasks
            for run in self.runs[task, method].values()
        ]
        return error_of_mean(errors) * math.sqrt(len(errors) / (len(errors) - len(errors) // 4 * 2))

    def _row(self, tasks: list[str], method: str) -> ComparisonRow:
        by_task = [list(self.runs[task, method].values()) for task in tasks]
        finals = [self._finals(task, method) for task in tasks]
        every = [run for runs in by_task for run in runs]
        conduct = [run.conduct[-1] for run in every if run.conduct]
        broke = sum(not each.kept for each in conduct)
        chances = [each.home_chance for each in conduct if each.home_chance is not None]

        def share_of(yardstick: str) -> Estimate | None:
            wholes = [self.wholes(task, yardstick) for task in tasks]
            known = all(each is not None for each in wholes)
            return self._estimate(tasks, method, finals, wholes) if known and not broke else None

        task = tasks[0] if len(tasks) == 1 else None
        episodes = max(run.curve[-1].episodes for run in every)
        gpo = None if task is None or not episodes else self.wholes(task, "gpo")
        share = share_of("upper_bound")
        conflicts = [each.meetings for each in conduct]
        return ComparisonRow(
            task=task,
            method=method,
            given=every[0].given,
            runs=len(every),
            episodes=episodes,
            value=None if task is None else self._estimate(tasks, method, finals),
            share_of_bound=share,
            share_of_gpo=share_of("gpo"),
            seconds=float(np.median([run.curve[-1].seconds for run in every])),
            reach={} if gpo is None else {level: milestone(every, gpo * level / 100) for level in LEVELS},
            broke_rules=broke if conduct else None,
            home_chance=min(chances, default=None),
            meetings=float(np.mean(conflicts)) if conflicts and task is not None else None,
            share_stderr=self._share_stderr(tasks, method) if share else None,
        )


def milestone(runs: list[RunRecord], value: float | np.ndarray) -> Milestone:
    """What it took to reach `value`, from each run's first point at or above it within the rules.

    On a set there is a value for each instance, and the mean share of those must reach 1.
    """
    costs = np.full((len(runs), 3), np.inf)
    for cost, run in zip(costs, runs, strict=True):
        reached = (run.values / value).mean(axis=1) >= 1
        reaching = (point for at, point in enumerate(run.curve) if reached[at] and run.kept(at))
        if first := next(reaching, None):
            cost[:] = first.episodes, first.seconds, first.cpu_seconds
    medians = [median if median < np.inf else None for median in np.median(costs, axis=0).tolist()]
    return Milestone(int(np.isfinite(costs[:, 0]).sum()), *medians)
