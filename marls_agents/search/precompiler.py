"""Compiling on the idle cores, while a first run compiles what it needs next.

`kernels.json` lists the kernels of each sample job of `marls compile`, with their types, slowest first. Each
kernel that is missing from the cache narrows down which samples this job resembles. Helper processes put what
those have in common into the cache. A wrong guess or a stale list costs time, and never changes a result.
"""

from __future__ import annotations

import json
import os
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any

from numba import types
from numba.core import event, registry

from marls_envs.common.kernel_cache import before_compiling
from marls_envs.common.limits import memory_budget

MOST_HELPERS = 3
"""More would only wait for the slowest kernel."""
_PROCESS_BYTES = 400_000_000
_PIPES: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
_SERVE = f"""
import gc, sys
gc.disable()  # it would take a tenth of the time of a process that does not live long
sys.path[:], sys.stdout = sys.argv[1:], sys.stderr
from {__name__} import serve
serve()
"""

if hasattr(os, "register_at_fork"):  # a forked child would wait for helpers that are not its own
    os.register_at_fork(after_in_child=before_compiling.clear)


def call_of(kernel: Any, arguments: Any) -> str:
    """A kernel and the numba types of its arguments, as a line of JSON."""
    return json.dumps([_name_of(kernel.py_func), *map(_written, arguments)])


def _name_of(defined: Any) -> str:
    return f"{defined.__module__}:{defined.__qualname__}"


def _written(kind: Any) -> Any:
    members = [_written(member) for member in getattr(kind, "types", ())]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}{'' if kind.mutable else ' readonly'}"
    if named := getattr(kind, "instance_class", None):
        return {_name_of(named): members}
    return members if isinstance(kind, types.BaseTuple) else str(kind)


def _read(written: Any) -> Any:
    if isinstance(written, dict):
        ((name, members),) = written.items()
        return types.BaseTuple.from_types(list(map(_read, members)), pkgutil.resolve_name(name))
    if isinstance(written, list):
        return types.BaseTuple.from_types(list(map(_read, written)))
    name, *shape = written.split()
    kind = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(kind, int(shape[0]), shape[1], readonly="readonly" in shape) if shape else kind


def kernel_of(call: str) -> tuple[Any, tuple[Any, ...]]:
    """The reverse of `call_of`."""
    name, *arguments = json.loads(call)
    return pkgutil.resolve_name(name), tuple(map(_read, arguments))


def listed_calls() -> dict[str, set[int]]:
    """Each call in `kernels.json`, with the numbers of the sample jobs that make it."""
    rows = json.loads(resources.files(__package__).joinpath("kernels.json").read_text("utf-8"))
    return {json.dumps(call): set(jobs) for jobs, call in rows}


def _compile(call: str) -> None:
    with suppress(Exception):  # if the job does make this call, it will meet the error itself
        kernel, arguments = kernel_of(call)
        kernel.compile(arguments)


def serve() -> None:
    """A helper's life: it prints a line whenever it is free, and compiles the call that it is sent."""
    registry.cpu_target.target_context.refresh()  # slow, and the job should not be kept waiting for it
    print(file=sys.__stdout__, flush=True)
    for call in sys.stdin:
        _compile(call)
        print(file=sys.__stdout__, flush=True)


class _Precompiler:
    def __init__(self, workers: int | None) -> None:
        self._workers, self._closed = workers, False
        self._listed: dict[str, set[int]] = {}
        self._like: set[int] = set()
        self._begun: set[str] = set()
        self._elsewhere: set[str] = set()
        self._helpers: list[subprocess.Popen[str]] = []
        self._changed = threading.Condition()

    def missing(self, kernel: Any, arguments: Any) -> None:
        """Guess again. If a helper is at work on this very call, compile others until it has ended."""
        if not self._begun:
            self._start()
        call = call_of(kernel, arguments)
        with self._changed:
            if call not in self._begun and call in self._listed:
                self._like = self._like & self._listed[call] or self._listed[call]
            self._begun.add(call)
            self._changed.notify_all()
        # The event stops the clock of a time limit, as any compiling does.
        with event.trigger_event("numba:compile", data={"dispatcher": kernel, "args": arguments}):
            while other := self._meanwhile(call, nested=bool(kernel.typingctx.callstack)):
                _compile(other)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for helper in self._helpers:
            helper.kill()  # numba writes its cache atomically
            helper.wait()

    def _start(self) -> None:
        import loky

        self._listed = listed_calls()
        processes = min(
            self._workers or sys.maxsize, loky.cpu_count(), int(memory_budget() // _PROCESS_BYTES)
        )
        words = [sys.executable, "-P", "-c", _SERVE, *sys.path]
        with suppress(OSError):
            for _ in range(min(processes - 1, MOST_HELPERS)):
                self._helpers.append(subprocess.Popen(words, text=True, bufsize=1, **_PIPES))
                threading.Thread(target=self._feed, args=self._helpers[-1:], daemon=True).start()

    def _expected(self) -> list[str]:
        likely = (call for call, jobs in self._listed.items() if self._like and self._like <= jobs)
        return [call for call in likely if call not in self._begun]

    def _meanwhile(self, awaited: str, nested: bool) -> str | None:
        """A quicker call to compile, or None once no helper has `awaited`."""
        with self._changed:
            while awaited in self._elsewhere:
                ranks = list(self._listed)
                quicker = [call for call in self._expected() if ranks.index(call) > ranks.index(awaited)]
                if quicker and not nested:  # where it would take on the options of the kernel in hand
                    self._begun.add(quicker[0])
                    return quicker[0]
                self._changed.wait(0.1)
        return None

    def _feed(self, helper: Any) -> None:
        with suppress(OSError), helper:
            alive = helper.stdout.readline()
            while alive:
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._expected())
                    if self._closed:
                        return
                    self._begun.add(call := self._expected()[0])
                    self._elsewhere.add(call)
                try:
                    helper.stdin.write(call + "\n")
                    alive = helper.stdout.readline()
                finally:
                    with self._changed:
                        self._elsewhere.remove(call)
                        self._changed.notify_all()


@contextmanager
def precompiling(workers: int | None) -> Iterator[None]:
    """In this block, compiling uses that many cores, or all. With a full cache it starts no process."""
    # A program that embeds Python, or freezes it, would start itself as a helper.
    if before_compiling or workers == 1 or not Path(sys.executable or "").name.lower().startswith("python"):
        yield
        return
    precompiler = _Precompiler(workers)
    before_compiling.append(precompiler.missing)
    try:
        yield
    finally:
        before_compiling.clear()
        precompiler.close()
