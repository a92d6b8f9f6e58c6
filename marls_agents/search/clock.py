"""Time limits, and the repeatable count of effort that stands in for time when there is no limit."""

from __future__ import annotations

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar, Protocol

from numba.core import event

from marls_envs.common.validation import checked_number

MOST_EFFORT = 5.0
"""The estimated seconds that a search without a time limit usually takes at most."""


class TimeSource(Protocol):
    def now(self) -> float:
        """Seconds since some fixed moment."""

    def charge(self, seconds: float) -> None:
        """Work of about this length was done. Only simulated time needs to be told."""


class WallTime(event.Listener):
    """Real time, which stands still while any thread compiles, since that happens once an install."""

    def __init__(self) -> None:
        self._depth = 0  # numba compiles one kernel at a time, with those that it calls
        self._compiling: tuple[float, float | None] = 0.0, None
        """The seconds spent compiling, and when the present spell began. Other threads read them as one."""
        event.register("numba:compile", self)

    def now(self) -> float:
        seconds, since = self._compiling
        return (time.perf_counter() if since is None else since) - seconds

    def charge(self, seconds: float) -> None:
        pass

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            self._compiling = self._compiling[0], time.perf_counter()

    def on_end(self, ended: event.Event) -> None:
        self._depth = max(self._depth - 1, 0)
        if self._depth == 0:
            self._compiling = time.perf_counter() - self.now(), None


class Clock:
    """Counts down a limit in seconds, if there is one, by the time of its `source`."""

    default_source: ClassVar[TimeSource] = WallTime()

    def __init__(self, limit: float | None, source: TimeSource | None = None) -> None:
        self.limit = None if limit in (None, float("inf")) else checked_number(limit, "time_limit", low=0)
        self.reserve = 0.0
        """Seconds to keep back for finishing."""
        self._source = source or self.default_source
        self._began = self._source.now()
        self._charged = 0.0

    @property
    def elapsed(self) -> float:
        return self._source.now() - self._began

    @property
    def remaining(self) -> float | None:
        return None if self.limit is None else max(self.limit - self.elapsed, 0.0)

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
        self._source.charge(seconds)

    def overrun(self) -> list[str]:
        """A note for the user, if the work has taken over twice the limit, and long enough to be felt."""
        if self.limit is None or self.elapsed <= 2 * self.limit + 0.5:
            return []
        return [
            f"planning took {self.elapsed:.1f} s, with a time limit of {self.limit:g} s: a first plan "
            "that keeps the rules, its value and a first bound are never cut short"
        ]

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether work of this length would end in time."""
        return self.limit is None or self.elapsed + seconds + self.reserve < self.limit
