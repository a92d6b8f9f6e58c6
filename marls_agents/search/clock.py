"""Time limits."""

from __future__ import annotations

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from marls_envs.common.validation import checked_number

MOST_EFFORT = 5.0
"""Without a time limit, effort is counted in estimated seconds: a clock would not be repeatable."""


class _Compiling(event.Listener):
    """Stops time while any thread compiles. Numba compiles one kernel at a time, with those that it calls."""

    def __init__(self) -> None:
        self._depth = 0
        self._state: tuple[float, float | None] = 0.0, None
        """The seconds spent compiling, and when the present spell began. Other threads read them as one."""

    def other_time(self) -> float:
        seconds, since = self._state
        return (time.perf_counter() if since is None else since) - seconds

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            self._state = self._state[0], time.perf_counter()

    def on_end(self, ended: event.Event) -> None:
        self._depth = max(self._depth - 1, 0)
        if self._depth == 0:
            self._state = time.perf_counter() - self.other_time(), None


class Clock:
    """Counts down a time limit, if there is one. Compiling, which happens once an install, is not counted."""

    def __init__(self, limit: float | None) -> None:
        self.limit = None if limit in (None, float("inf")) else checked_number(limit, "time_limit", low=0)
        self.reserve = 0.0
        """Seconds to keep back for finishing."""
        self._charged = 0.0
        self._compiling = _Compiling()
        self._began = self._compiling.other_time()

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compile", self._compiling):
            yield

    @property
    def elapsed(self) -> float:
        return self._compiling.other_time() - self._began

    @property
    def spent(self) -> float:
        """`elapsed` under a limit. Without one it is the estimates that were charged, which repeat."""
        return self._charged if self.limit is None else self.elapsed

    def until(self, deadline: float) -> Clock:
        """A clock for part of the work, which starts now. It has no limit if this one has none."""
        part = copy.copy(self)
        part._began += self.elapsed
        part.limit = None if self.limit is None else max(deadline - self.elapsed, 0.0)
        return part

    @contextmanager
    def forked(self, count: int) -> Iterator[list[Clock]]:
        """A clock for each of some jobs that run side by side. What they charge is added up at the end."""
        before, forks = self._charged, [copy.copy(self) for _ in range(count)]
        yield forks
        self._charged += sum(fork._charged - before for fork in forks)

    def charge(self, seconds: float) -> None:
        """Count work that is estimated to take this long."""
        self._charged += seconds

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether work of this length would end in time."""
        return self.limit is None or self.elapsed + seconds + self.reserve < self.limit
