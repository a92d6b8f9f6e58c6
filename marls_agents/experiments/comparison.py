"""Running methods x tasks x seeds, doing only the runs that a folder does not already hold."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from marls_agents.experiments import suite
from marls_agents.experiments import workers as places
from marls_agents.experiments.fingerprint import fingerprint
from marls_agents.experiments.methods import Method
from marls_agents.experiments.results import Comparison
from marls_agents.experiments.runs import Failure, Job, RunRecord, small_env
from marls_agents.experiments.specification import build_tasks
from marls_agents.planners.gpo import Progress
from marls_envs import TeamMDP
from marls_envs.common.files import PathLike, atomic_write, check_outputs
from marls_envs.common.limits import checked_count
from marls_envs.common.wording import quoted, suggestion

MOST_RUNS = 100_000


def compare(
    methods: Sequence[Method | str | Callable[..., Any]],
    tasks: Mapping[str, TeamMDP] | Sequence[str],
    seeds: int | Sequence[int] = 5,
    episodes: int = 1000,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    redo: Collection[str] = (),
    progress: Progress | None = None,
) -> Comparison:
    """Run every method on every task with every seed. A run that fails is reported, and the rest go on.

    tasks: problems by label, or the names of tasks, of suite problems or of scenario files.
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
    entrants = _by_label(methods, redo)
    problems = _problems(tasks)
    seeds = _seeds(seeds)
    checked_count(
        len(entrants) * len(problems) * len(seeds), "the number of runs", MOST_RUNS, "use fewer seeds"
    )
    prints = {task: fingerprint(mdp) for task, mdp in problems.items()}

    def job(task: str, method: Method, seed: int) -> Job:
        budget = checked_count(episodes if method.episodes is None else method.episodes, "episodes", 10**12)
        return Job(method, problems[task], prints[task], seed, budget)

    # Seed by seed, so that an interrupted comparison has something of everything.
    jobs = {
        (task, label, seed): job(task, entrants[label], seed)
        for seed, task, label in itertools.product(seeds, problems, entrants)
    }
    known = {reference.fingerprint: reference for reference in suite.stored_references().values()}
    yardsticks = {
        task: [job(task, Method(name), 0) for name in ("gpo", "plan")]
        for task in problems
        if prints[task] not in known
    }
    wanted = {each.key: each for each in itertools.chain(*yardsticks.values(), jobs.values())}
    stale = {each.key for (_, label, _), each in jobs.items() if label in redo}
    store = _Store(folder)
    outcomes: dict[str, RunRecord | Failure] = dict(store.found(wanted.keys() - stale))
    missing = [each for key, each in wanted.items() if key not in outcomes]
    with contextlib.closing(_start(missing, workers, scheduler)) as finishing:
        for count, (done, outcome) in enumerate(finishing, 1):
            store.keep(done, outcome)
            outcomes[done.key] = outcome
            if progress:
                progress("comparing", count / len(missing), f"{count} of {len(missing)} runs")

    result = Comparison(list(problems), list(entrants), done=len(missing), reused=len(wanted) - len(missing))
    for place, each in jobs.items():
        result.add(place, outcomes[each.key])
    for task in problems:
        if task in yardsticks:
            result.measure_by(task, prints[task], *(outcomes[each.key] for each in yardsticks[task]))
        else:
            result.references[task] = known[prints[task]]
    for label, method in entrants.items():
        result.note_edition(label, method.edition())
    return result


class _Store:
    """`folder/runs/KEY.json` for each finished run, and `KEY.log` for each that failed."""

    def __init__(self, folder: PathLike | None) -> None:
        self._runs = None if folder is None else Path(folder) / "runs"
        if self._runs:
            make_folder(self._runs)
            check_outputs([self._runs / "run.json"])

    def found(self, keys: Iterable[str]) -> dict[str, RunRecord]:
        return {
            key: run for key in keys if self._runs and (run := RunRecord.load(self._runs / f"{key}.json"))
        }

    def keep(self, job: Job, outcome: RunRecord | Failure) -> None:
        if self._runs is None:
            return
        log = self._runs / f"{job.key}.log"
        if isinstance(outcome, RunRecord):
            outcome.save(log.with_suffix(".json"), job)
            log.unlink(missing_ok=True)
        else:
            with atomic_write(log) as stream:
                stream.write(f"{job.identity}\n{outcome.details}".encode(errors="replace"))


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {path}: {error.strerror}") from None


def _start(jobs: list[Job], workers: int | None, scheduler: str | None) -> places.Outcomes:
    if not jobs or workers == 0:
        return places.in_this_process(jobs)
    return places.on_cluster(jobs, scheduler) if scheduler else places.in_local_workers(jobs, workers)


def _by_label(methods: Sequence[Any], redo: Collection[str]) -> dict[str, Method]:
    if isinstance(methods, str) or not methods:
        raise ValueError(f"methods must be a list of at least one method, not {methods!r}")
    entrants: dict[str, Method] = {}
    trial = small_env()
    for given in methods:
        method = given if isinstance(given, Method) else Method(given)
        if method.label in entrants:
            raise ValueError(f"two methods are called {quoted(method.label)}: give one of them a name")
        method.check(trial)
        entrants[method.label] = method
    for label in set(redo) - entrants.keys():
        raise ValueError(
            f"cannot redo {quoted(label)}, which is not being compared: {suggestion(label, entrants)}"
        )
    return entrants


def _problems(tasks: Mapping[str, TeamMDP] | Sequence[str]) -> dict[str, TeamMDP]:
    if isinstance(tasks, str) or not tasks:
        raise ValueError(f"tasks must be a list or a dict of at least one task, not {tasks!r}")
    problems = (
        dict(tasks) if isinstance(tasks, Mapping) else build_tasks((name, {}) for name in tasks).problems
    )
    for label, mdp in problems.items():
        if not isinstance(mdp, TeamMDP):
            raise ValueError(f"task {quoted(label)} must be a TeamMDP, such as env.mdp, not {mdp!r}")
    return problems


def _seeds(seeds: int | Sequence[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        return list(range(checked_count(seeds, "seeds", MOST_RUNS)))
    chosen = [checked_count(seed, "a seed", 2**32 - 1, least=0) for seed in seeds]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("seeds must list at least one seed, and none twice")
    return chosen
