"""Work on several cores, in threads: kernels and NumPy's long loops release the interpreter's lock.

A job writes only to state of its own, which includes its random stream and its clock. Without a time limit,
work is cut into the same jobs however many threads there are, and their results are merged in a fixed order
once all have ended. A seed then gives one plan on any number of cores.
"""

from __future__ import annotations

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

from marls_agents.search.precompiler import precompiling
from marls_envs.common.limits import checked_count
from marls_envs.common.spelling import option

Answer = TypeVar("Answer")

MOST_WORKERS = 4096
_PAUSE_SECONDS = 0.05


class _ThreadPool:
    """The caller's thread and `size - 1` more. A small problem pays neither to count nor to start them."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._pool: ThreadPoolExecutor | None = None
        self._busy, self._lock = 1, threading.Lock()
        self.dismissed = False

    @cached_property
    def size(self) -> int:
        if self._workers is not None:
            return self._workers
        import loky  # slow to import; it knows the process's affinity and its container's quota

        return int(loky.cpu_count())

    def hire(self, work: Callable[[], None]) -> Future[None] | None:
        """Start `work` in an idle thread, if there is one."""
        with self._lock:
            if self._busy >= self.size or self.dismissed:
                return None
            self._busy += 1
            self._pool = self._pool or ThreadPoolExecutor(self.size - 1, "marls")
            return self._pool.submit(contextvars.copy_context().run, self._employed, work)

    def _employed(self, work: Callable[[], None]) -> None:
        try:
            work()
        finally:
            with self._lock:
                self._busy -= 1

    def dismiss(self) -> None:
        self.dismissed = True
        if self._pool:
            self._pool.shutdown()


_CREW: contextvars.ContextVar[_ThreadPool | None] = contextvars.ContextVar("crew", default=None)


def checked_workers(workers: int | None) -> int | None:
    """0 is allowed because `compare` takes it for "this process alone". Here that is one thread."""
    return None if workers is None else checked_count(workers, option("workers"), MOST_WORKERS, least=0) or 1


@contextmanager
def using(workers: int | None) -> Iterator[None]:
    """Planners in this block use that many threads: by default an outer block's, or else one a core."""
    workers = checked_workers(workers)
    if workers is None and _CREW.get() is not None:
        yield
        return
    token = _CREW.set(crew := _ThreadPool(workers))
    try:
        with precompiling(workers):
            yield
    finally:
        _CREW.reset(token)
        crew.dismiss()


def threads() -> int:
    """How many jobs can run at once, here."""
    crew = _CREW.get()
    return 1 if crew is None else crew.size


def side_by_side(jobs: Sequence[Iterator[None]], threaded: bool = True) -> Generator[None, None, None]:
    """Run jobs that pause often to their ends, the first in this thread and the rest in any that are idle.

    It pauses often too, but other threads then work on. Closing it stops them at their next pause.

    threaded: False for work that is too fine to gain from threads, or is not safe in them.
    """
    crew, waiting, stop = _CREW.get(), deque(jobs[1:]), threading.Event()
    helpers: list[Future[None]] = []

    def work(job: Iterator[None] | None) -> Iterator[None]:
        while job is not None and not stop.is_set():
            for _ in job:
                if stop.is_set() or (crew and crew.dismissed):
                    return
                yield
            job = _take(waiting)

    def help_out() -> None:
        try:
            deque(work(_take(waiting)), 0)
        except BaseException:
            stop.set()
            raise

    try:
        while threaded and crew and len(helpers) < len(jobs) - 1 and (helper := crew.hire(help_out)):
            helpers.append(helper)
        yield from work(jobs[0] if jobs else None)
        while helpers and wait(helpers, _PAUSE_SECONDS).not_done:
            yield
    finally:
        stop.set()
        wait(helpers)
    for helper in helpers:
        helper.result()


def gather(calls: Sequence[Callable[[], Answer]], threaded: bool = True) -> list[Answer]:
    """The answers in order. Each call must be brief, because Ctrl-C waits for those that have begun."""
    answers: dict[int, Answer] = {}

    def job(index: int) -> Iterator[None]:
        answers[index] = calls[index]()
        yield

    deque(side_by_side([job(index) for index in range(len(calls))], threaded), 0)
    return [answers[index] for index in range(len(calls))]


def _take(waiting: deque[Answer]) -> Answer | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
