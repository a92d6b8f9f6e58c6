"""Running methods x tasks x seeds, doing only the runs that a folder does not already hold."""

from __future__ import annotations

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from marls_agents.experiments.analysis.results import Comparison
from marls_agents.experiments.analysis.rows import RunLabel
from marls_agents.experiments.running.choices import BuiltTasks, build_methods, build_tasks
from marls_agents.experiments.running.isolation import output_to_stderr
from marls_agents.experiments.running.methods import KNOWN, YARDSTICK, Method, hides
from marls_agents.experiments.running.runs import Failure, Job, RunRecord
from marls_agents.experiments.running.store import RunStore
from marls_agents.experiments.running.suites import every_sample
from marls_agents.experiments.running.workers import outcomes_of
from marls_agents.experiments.schedule import (
    Pairs,
    identified,
    jobs_of,
    paired,
    supplied_by_suite,
    with_followers,
)
from marls_agents.search import Progress
from marls_envs import Instances, TeamEnv
from marls_envs.common.files import PathLike
from marls_envs.common.limits import checked_count
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion

MOST_RUNS = 100_000


def compare(
    methods: Sequence[Method | str | Callable[..., Any]],
    tasks: Mapping[str, Any] | Sequence[Any],
    seeds: int | Sequence[int] = 5,
    episodes: int = 1000,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    redo: Collection[str] = (),
    progress: Progress | None = None,
) -> Comparison:
    """Run every method on every task with every seed. A run that fails is reported, and the rest go on.

    methods: each is a `Method`, a callable, or text as on the command line: "ippo width=32".
    tasks: a list, or a dict by label. Each is a suite problem, a registered task, a scenario file, a
        `Scenario`, an `Instances`, a pair of one of these and its options, or in a dict also a `TeamMDP`.
        With instances, as in "coverage instances=train", learners are scored on the unseen test set.
    seeds: how many, or which.
    folder: keeps each run as it ends, and supplies those that were done before.
    workers: local processes; by default one a core, and with 0 this process alone.
    scheduler: the address of a Dask cluster, to use in their place.
    redo: the labels of methods whose stored runs are to be replaced.
    """
    if workers is not None:
        checked_count(workers, "workers", 4096, least=0)
        if scheduler:
            raise ValueError("give workers or a scheduler, not both: a cluster has workers of its own")
    seeds, redo = _seeds(seeds), [redo] if isinstance(redo, str) else redo
    with output_to_stderr():  # this runs the user's code too
        compared = _checked(methods, redo)
        problems, inputs = tasks if isinstance(tasks, BuiltTasks) else build_tasks(tasks)
        labels = list(dict.fromkeys(method.label for method in compared))
        result = Comparison(list(problems), labels, inputs=inputs)
        pairs = paired(compared, problems, result)
        checked_count(len(pairs) * len(seeds), "the number of runs", MOST_RUNS, "use fewer seeds")
        identities, known = identified(problems)
        jobs = jobs_of(pairs, problems, identities, seeds, episodes)
        unknown = [task for task in problems if task not in known]
        hidden = [task for task in problems if hides(problems[task].sample) != KNOWN]
        planners = {
            (task, name): Method(YARDSTICK, {"in_set": problems[task].unseen})
            if task in hidden
            else Method(name)
            for task in unknown
            for name in ("gpo", "plan")
        }
        reference_jobs = jobs_of(planners, problems, identities, [0], 1)

    wanted = {job.key: job for job in itertools.chain(reference_jobs.values(), jobs.values())}
    stale = {job.key for (_, label, _), job in jobs.items() if label in redo}
    store = RunStore(folder)
    outcomes: dict[str, RunRecord | Failure] = {**store.found(wanted[key] for key in wanted.keys() - stale)}
    supplied = supplied_by_suite(jobs, known, stale | outcomes.keys(), result)
    outcomes |= supplied
    missing = [job for key, job in wanted.items() if key not in outcomes]
    with contextlib.closing(outcomes_of(with_followers(missing), workers, scheduler)) as finishing:
        for count, (job, outcome) in enumerate(itertools.chain.from_iterable(map(_each_run, finishing)), 1):
            store.keep(job, outcome)
            outcomes[job.key] = outcome
            if progress:
                progress("comparing", count / len(missing), f"{count} of {len(missing)} runs")

    result.done, result.reused = len(missing), len(wanted) - len(missing)
    for run, job in jobs.items():
        result.add(run, outcomes[job.key])
        if job.runs_once:
            result.run_once.add(run[:2])
        elif job.seedless:
            result.seedless.add(run[:2])
    for task, problem in problems.items():
        if isinstance(problem.testing, Instances):
            result.sets[task] = problem.testing
        if task not in known:
            planned = (outcomes[reference_jobs[task, name, 0].key] for name in ("gpo", "plan"))
            result.measure_by(task, identities[task].fingerprint, *planned)
        elif problem.unseen:
            result.references[task] = known[task].mean
            result.instance_references[task] = known[task].instances
        else:
            result.references[task] = known[task].instances[0]
    if hidden:
        result.notes.append(
            "where something is hidden, GPO's value is that of receding; and for targets that pay at every "
            "step, the bound has 99% confidence"
        )
    result.notes += _notes_on_editions(result, pairs)
    if folder is not None:
        result.notes += _notes_on_obstacles(jobs)
    return result


def _each_run(finished: tuple[Job, RunRecord | Failure]) -> list[tuple[Job, RunRecord | Failure]]:
    """A job's outcome, and those of its followers, which fail with it."""
    job, outcome = finished
    outcomes = outcome.followers if isinstance(outcome, RunRecord) else [outcome] * len(job.followers)
    return [finished, *zip(job.followers, outcomes, strict=True)]


def _notes_on_editions(result: Comparison, pairs: Pairs) -> list[str]:
    older: Counter[tuple[str, str]] = Counter()
    for (task, label), method in pairs.items():
        if (current := method.edition()) != "unknown":
            when = "by another version of marls" if method.built_in else "before its file last changed"
            editions = [run.edition for run in result.runs.get((task, label), {}).values()]
            older[label, when] += sum(edition not in (current, "unknown") for edition in editions)
    return [
        f"{count} of the runs of {label} were made {when}: {option('redo')} replaces them"
        for (label, when), count in older.items()
        if count
    ]


def _notes_on_obstacles(jobs: dict[RunLabel, Job]) -> list[str]:
    obstacles = {f"of {label}": job.method_identity.obstacle for (_, label, _), job in jobs.items()}
    obstacles |= {f"on {task}": job.problem_identity.obstacle for (task, _, _), job in jobs.items()}
    return [
        f"the runs {which} are not kept, since a change in its code could not be noticed: {obstacle}"
        for which, obstacle in obstacles.items()
        if obstacle
    ]


def _checked(methods: Sequence[Any], redo: Collection[str]) -> list[Method]:
    compared = build_methods(methods)
    for method in compared:
        method.check(TeamEnv(next(each for each in every_sample() if method.suits(each))))
    labels = [method.label for method in compared]
    for label in redo:
        if label not in labels:
            advice = suggestion(label, labels)
            raise ValueError(f"cannot redo {quoted(label)}, which is not being compared: {advice}")
    return compared


def _seeds(seeds: int | Sequence[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        return list(range(checked_count(seeds, "seeds", MOST_RUNS)))
    chosen = [checked_count(seed, "a seed", 2**32 - 1, least=0) for seed in seeds]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("seeds must list at least one seed, and none twice")
    return chosen
