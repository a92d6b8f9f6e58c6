"""Where runs are done: in this process, in local workers, or on a Dask cluster.

Each function yields (job, outcome) as soon as a job ends. A job that kills its worker fails alone.
"""

from __future__ import annotations

import signal
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import loky

from marls_agents.experiments.runs import Failure, Job, RunRecord, execute

Outcomes = Generator[tuple[Job, RunRecord | Failure], None, None]

CONNECT_SECONDS = 10
_IDLE_SECONDS = 30
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def in_this_process(jobs: Sequence[Job]) -> Outcomes:
    for job in jobs:
        yield job, execute(job)


def in_local_workers(jobs: Sequence[Job], workers: int | None) -> Outcomes:
    """Each worker is a pool of its own: in a shared pool, one crash would fail every run in flight."""
    waiting = deque(jobs)
    idle = [_new_worker() for _ in range(min(workers or loky.cpu_count(), len(jobs)))]
    busy: dict[Future, tuple[Job, Any]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                job = waiting.popleft()
                future = idle[-1].submit(execute, job)
                busy[future] = job, idle.pop()
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                job, worker = busy.pop(future)
                if future.exception() is not None:
                    worker.shutdown(kill_workers=True)
                    worker = _new_worker()
                idle.append(worker)
                yield job, _outcome(future)
    finally:
        for worker in [*idle, *(worker for _, worker in busy.values())]:
            worker.shutdown(kill_workers=True)


def on_cluster(jobs: Sequence[Job], address: str) -> Outcomes:
    """Each job carries its problem, so Dask can give the job of a lost worker to another."""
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
        futures = {client.submit(execute, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], _outcome(future)


def _new_worker() -> Any:
    """It leaves Ctrl-C to this process, and ends by itself if this process is killed."""
    deafen = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=_ONE_THREAD, **deafen)


def _outcome(future: Any) -> RunRecord | Failure:
    try:
        return future.result()
    except loky.BrokenProcessPool as error:
        return Failure("its worker process died: it crashed, or ran out of memory", Failure.of(error).details)
    except Exception as error:
        return Failure.of(error)
