"""Running methods x tasks x seeds, doing only the runs that a folder does not already hold."""

from __future__ import annotations

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from marls_agents.experiments import suite
from marls_agents.experiments.choices import BuiltTasks, build_methods, build_tasks
from marls_agents.experiments.fingerprint import ProblemIdentity, identify
from marls_agents.experiments.isolation import output_to_stderr
from marls_agents.experiments.methods import Method
from marls_agents.experiments.results import Comparison
from marls_agents.experiments.rows import RunLabel
from marls_agents.experiments.runs import Failure, Job, RunRecord
from marls_agents.experiments.store import RunStore
from marls_agents.experiments.workers import outcomes_of
from marls_agents.planners.gpo import Progress
from marls_envs import TeamEnv, TeamMDP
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
        `Scenario`, a pair of a name and its options, or in a dict also a `TeamMDP`.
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
        entrants = _by_label(methods, redo)
        problems, inputs = tasks if isinstance(tasks, BuiltTasks) else build_tasks(tasks)
        checked_count(
            len(entrants) * len(problems) * len(seeds), "the number of runs", MOST_RUNS, "use fewer seeds"
        )
        identities = _identities(problems)
        known = {task: suite.reference_for(identity) for task, identity in identities.items()}
        jobs = _jobs(entrants, problems, identities, seeds, episodes)
        unknown = {task: mdp for task, mdp in problems.items() if known[task] is None}
        yardsticks = _jobs({name: Method(name) for name in ("gpo", "plan")}, unknown, identities, [0], 1)

    wanted = {job.key: job for job in itertools.chain(yardsticks.values(), jobs.values())}
    stale = {job.key for (_, label, _), job in jobs.items() if label in redo}
    store = RunStore(folder)
    outcomes: dict[str, RunRecord | Failure] = {**store.found(wanted[key] for key in wanted.keys() - stale)}
    missing = [job for key, job in wanted.items() if key not in outcomes]
    with contextlib.closing(outcomes_of(missing, workers, scheduler)) as finishing:
        for count, (job, outcome) in enumerate(finishing, 1):
            store.keep(job, outcome)
            outcomes[job.key] = outcome
            if progress:
                progress("comparing", count / len(missing), f"{count} of {len(missing)} runs")

    result = Comparison(
        list(problems), list(entrants), len(missing), len(wanted) - len(missing), inputs=inputs
    )
    for run, job in jobs.items():
        result.add(run, outcomes[job.key])
    for task, reference in known.items():
        if reference is None:
            measures = (outcomes[yardsticks[task, name, 0].key] for name in ("gpo", "plan"))
            result.measure_by(task, identities[task].fingerprint, *measures)
        else:
            result.references[task] = reference
    seedless = [label for label, method in entrants.items() if method.built_in and method.built_in.seedless]
    exact = [task for task, mdp in problems.items() if seedless and mdp.reward.marginals() is not None]
    result.seedless = set(itertools.product(exact, seedless))
    result.notes = _notes_on_editions(result, entrants) + (
        [] if folder is None else _notes_on_obstacles(jobs)
    )
    return result


def _identities(problems: dict[str, TeamMDP]) -> dict[str, ProblemIdentity]:
    """Problems that share a rounded fingerprint, but differ, cannot be known by it."""
    identities = {task: identify(mdp) for task, mdp in problems.items()}
    sharers = Counter(identity.fingerprint for identity in set(identities.values()))
    return {
        task: each._replace(rounded=each.rounded and sharers[each.fingerprint] == 1)
        for task, each in identities.items()
    }


def _jobs(
    methods: dict[str, Method], problems: dict[str, TeamMDP], identities: dict[str, ProblemIdentity],
    seeds: list[int], episodes: int,
) -> dict[RunLabel, Job]:  # fmt: skip
    """Seed by seed, so that an interrupted comparison has something of everything."""
    patterns = {}
    for label, method in methods.items():
        budget = checked_count(episodes if method.episodes is None else method.episodes, "episodes", 10**12)
        identity = method.identify()
        for task, mdp in problems.items():
            job = Job(method, identity, mdp, identities[task], 0, budget)
            patterns[task, label] = replace(job, code=job.users_code())
    return {
        (task, label, seed): replace(patterns[task, label], seed=seed)
        for seed, task, label in itertools.product(seeds, problems, methods)
    }


def _notes_on_editions(result: Comparison, methods: dict[str, Method]) -> list[str]:
    notes = []
    for label, method in methods.items():
        current = method.edition()
        runs = [run for task in result.tasks for run in result.runs.get((task, label), {}).values()]
        if current != "unknown" and (older := sum(run.edition not in (current, "unknown") for run in runs)):
            when = "by another version of marls" if method.built_in else "before its file last changed"
            notes.append(f"{older} of the runs of {label} were made {when}: {option('redo')} replaces them")
    return notes


def _notes_on_obstacles(jobs: dict[RunLabel, Job]) -> list[str]:
    obstacles = {f"of {label}": job.method_identity.obstacle for (_, label, _), job in jobs.items()}
    obstacles |= {f"on {task}": job.problem_identity.obstacle for (task, _, _), job in jobs.items()}
    return [
        f"the runs {which} are not kept, since a change in its code could not be noticed: {obstacle}"
        for which, obstacle in obstacles.items()
        if obstacle
    ]


def _by_label(methods: Sequence[Any], redo: Collection[str]) -> dict[str, Method]:
    entrants: dict[str, Method] = {}
    trial = TeamEnv(suite.samples()[0])
    for method in build_methods(methods):
        if method.label in entrants:
            raise ValueError(f"two methods are called {quoted(method.label)}: give one of them a name")
        method.check(trial)
        entrants[method.label] = method
    for label in set(redo) - entrants.keys():
        raise ValueError(
            f"cannot redo {quoted(label)}, which is not being compared: {suggestion(label, entrants)}"
        )
    return entrants


def _seeds(seeds: int | Sequence[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        return list(range(checked_count(seeds, "seeds", MOST_RUNS)))
    chosen = [checked_count(seed, "a seed", 2**32 - 1, least=0) for seed in seeds]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("seeds must list at least one seed, and none twice")
    return chosen
