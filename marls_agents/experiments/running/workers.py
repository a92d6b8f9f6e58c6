"""Where runs are done: in this process, in local workers, or on a Dask cluster.

Each function yields (job, outcome) as soon as a job ends. A job that kills its worker fails alone.

A worker imports the user's modules afresh, and checks that it has the caller's code. If it has not, or if
something cannot be pickled, those runs are done in the calling process. Local workers have a session of their
own, so that a method's subprocesses end with them; Ctrl-Z therefore does not pause them.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
import loky

from marls_agents.experiments.running.execution import execute
from marls_agents.experiments.running.isolation import output_to_stderr
from marls_agents.experiments.running.runs import Failure, Job, RunRecord

CONNECT_SECONDS = 10
_POLL_SECONDS, _IDLE_SECONDS = 0.5, 30
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENVIRONMENT["PYTHONHASHSEED"] = "0"  # or the order of a set of words would differ by worker
_VERIFIED: set[str] = set()


class Untransferable(NamedTuple):
    """A job that another process cannot do as this one would."""

    reason: str


Outcomes = Generator[tuple[Job, RunRecord | Failure], None, None]
_Attempts = Generator[tuple[Job, RunRecord | Failure | Untransferable], None, None]


def outcomes_of(jobs: Sequence[Job], workers: int | None, scheduler: str | None) -> Outcomes:
    """Do the jobs. Those that cannot be done elsewhere are done in this process, last."""
    here = [] if workers != 0 else list(jobs)
    if jobs and not here:
        attempts = _on_cluster(jobs, scheduler) if scheduler else _in_local_workers(jobs, workers)
        reasons = set()
        try:
            for job, outcome in attempts:
                if not isinstance(outcome, Untransferable):
                    yield job, outcome
                    continue
                here.append(job)
                if outcome.reason not in reasons:
                    reasons.add(outcome.reason)
                    message = f"runs of {job.method.label} will be done in this process: {outcome.reason}"
                    warnings.warn(message, stacklevel=3)
        finally:
            attempts.close()
    for job in here:
        yield job, execute(job)


def _packed(job: Job) -> bytes | Untransferable:
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        cause = Failure.of(error).cause
        return Untransferable(f"the method or the reward cannot be sent to a worker ({cause})")


def _execute_packed(packed: bytes | Untransferable) -> RunRecord | Failure | Untransferable:
    """Do a job in a worker, if the user's modules, imported afresh, are as the caller has them."""
    if isinstance(packed, Untransferable):
        return packed
    with output_to_stderr():
        try:
            job = cloudpickle.loads(packed)
            job.method.factory()
        except Exception as error:
            cause = Failure.of(error).cause
            return Untransferable(f"a worker cannot load the method or the reward ({cause})")
        if job.code and job.code not in _VERIFIED:
            if job.users_code() != job.code:
                return Untransferable(
                    "the method or the reward is not the same in a worker, as when a module has been "
                    "edited, or one of its globals set, since it was imported"
                )
            _VERIFIED.add(job.code)
    return execute(job)


def _in_local_workers(jobs: Sequence[Job], workers: int | None) -> _Attempts:
    # loky takes the loading of torch for a leak, and harmlessly starts that worker again.
    warnings.filterwarnings("ignore", "A worker was restarted while some jobs", UserWarning)
    waiting = deque(jobs)
    idle = [_Worker() for _ in range(min(workers or loky.cpu_count(), len(jobs)))]
    busy: dict[Future, tuple[Job, _Worker]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                job = waiting.popleft()
                future = idle[-1].pool.submit(_execute_packed, _packed(job))
                busy[future] = job, idle.pop()
            for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
                job, worker = busy[future]
                if future.exception() is not None:
                    worker.stop()
                    worker = _Worker()
                idle.append(worker)
                del busy[future]
                yield job, _outcome(future)
            for _, worker in busy.values():
                worker.clear_up_if_dead()
    finally:
        for worker in idle + [worker for _, worker in busy.values()]:
            worker.stop()


def _on_cluster(jobs: Sequence[Job], address: str) -> _Attempts:
    """Do jobs with Dask. Each carries its problem, so that of a lost worker can go to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError("a scheduler needs Dask: run pip install 'marls[cluster]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the cluster at {address} has no workers yet: waiting for some", stacklevel=2)
        futures = {client.submit(_execute_packed, _packed(job), pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], _outcome(future)


class _Worker:
    """A pool of one process: in a shared pool, one crash would fail every run in flight.

    On POSIX it leads a process group, so that whatever a method starts ends with it.
    """

    def __init__(self) -> None:
        self.pool = loky.ProcessPoolExecutor(
            1,
            timeout=_IDLE_SECONDS if sys.platform == "win32" else None,
            env=_ENVIRONMENT,
            initializer=_set_up_worker,
            initargs=(os.getpid(),),
        )
        self._pid = self.pool.submit(os.getpid)

    def stop(self) -> None:
        self._kill_group()
        self.pool.shutdown(kill_workers=True)

    def clear_up_if_dead(self) -> None:
        """Kill a dead worker's children, which hold its pipes open and so hide its death."""
        if hasattr(os, "waitid") and (pid := self._known_pid()):
            with suppress(ChildProcessError):
                if os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                    self._kill_group()

    def _known_pid(self) -> int | None:
        return self._pid.result() if self._pid.done() and not self._pid.exception() else None

    def _kill_group(self) -> None:
        if sys.platform != "win32" and (pid := self._known_pid()):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)


def _set_up_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end this worker if the parent is killed."""
    multiprocessing.set_start_method(None, force=True)  # loky's own cannot start a method's subprocesses
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return
    os.setsid()

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except loky.BrokenProcessPool as error:
        return Failure("its worker process died: it crashed, or ran out of memory", Failure.of(error).details)
    except Exception as error:
        return Failure.of(error)
