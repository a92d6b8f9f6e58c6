"""Saying why a first run is slow."""

import logging
import multiprocessing
import weakref
from typing import Any

from numba.core import event

NOWHERE_TO_KEEP = "set NUMBA_CACHE_DIR to a writable folder to keep the result"


class CompileNotice(event.Listener):
    """Logs once, when one of `kernels` is compiled. Loading one from the cache raises no such event."""

    def __init__(self) -> None:
        self.kernels: weakref.WeakSet[Any] = weakref.WeakSet()
        self._said = False

    def on_start(self, started: event.Event) -> None:
        compiled = started.data["dispatcher"]
        # Each worker of a pool would say it again.
        if self._said or compiled not in self.kernels or multiprocessing.parent_process():
            return
        self._said = True
        later = "later runs reuse the result"
        if compiled.stats.cache_path is None:
            later = NOWHERE_TO_KEEP
        # Python shows no lower level unless it is asked to.
        logging.getLogger("marls").warning("marls is compiling, which can take a minute; %s", later)

    def on_end(self, ended: event.Event) -> None:
        pass
