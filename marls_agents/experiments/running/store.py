"""A folder of runs: `runs/KEY.json` for each that finished, and `KEY.log` for each that failed."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from marls_agents.experiments.running.runs import Failure, Job, RunRecord
from marls_envs.common.files import PathLike, atomic_write, check_outputs, make_folder


class RunStore:
    """Finds and keeps runs in a folder. Without one it does neither."""

    def __init__(self, folder: PathLike | None) -> None:
        self._runs = None if folder is None else make_folder(Path(folder) / "runs")
        if self._runs:
            check_outputs([self._runs / "run.json"])

    def found(self, jobs: Iterable[Job]) -> dict[str, RunRecord]:
        """The jobs' stored runs, by key."""
        runs = ((job, self._load(job.key) or self._released(job)) for job in jobs)
        return {job.key: run for job, run in runs if run and _is_whole(run, job)}

    def keep(self, job: Job, outcome: RunRecord | Failure) -> None:
        if self._runs is None:
            return
        log = self._runs / f"{job.key}.log"
        if isinstance(outcome, Failure):
            with atomic_write(log) as stream:
                stream.write(f"{job.identity}\n{outcome.details}".encode(errors="replace"))
        elif job.can_be_found_again:
            outcome.save(log.with_suffix(".json"), job)
            log.unlink(missing_ok=True)

    def _released(self, job: Job) -> RunRecord | None:
        """A run of the first release, which knew a user's method by its name and a digest of its file."""
        run = self._load(job.released_key)
        if run and (job.method.built_in or run.edition == job.method_identity.edition != "unknown"):
            return run
        return None

    def _load(self, key: str | None) -> RunRecord | None:
        return RunRecord.load(self._runs / f"{key}.json") if self._runs and key else None


def _is_whole(run: RunRecord, job: Job) -> bool:
    """Whether it has a value for each instance and, under rules, says how they were kept."""
    task = job.task
    has = run.values.shape[1], bool(run.by_instance), bool(run.conduct)
    return has == (task.n_scored, task.unseen, bool(task.sample.rules))
