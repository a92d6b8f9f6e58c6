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


class Clock:
    """Counts down a time limit, if there is one. Compiling, which happens once an install, is not counted."""

    def __init__(self, limit: float | None) -> None:
        self.limit = None if limit in (None, float("inf")) else checked_number(limit, "time_limit", low=0)
        self.reserve = 0.0
        """Seconds to keep back for finishing."""
        self._charged = 0.0
        self._compiling = event.TimingListener()
        self._began = time.perf_counter()

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compile", self._compiling):
            yield

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began - (self._compiling.duration if self._compiling.done else 0.0)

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

    def charge(self, seconds: float) -> None:
        """Count work that is estimated to take this long."""
        self._charged += seconds

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether work of this length would end in time."""
        return self.limit is None or self.elapsed + seconds + self.reserve < self.limit
