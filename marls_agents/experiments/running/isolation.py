"""Keeping a run apart from its process: from what ran there before, and from standard output."""

from __future__ import annotations

import ctypes
import os
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

import numpy as np

# Runs in threads of one process would share its output, its global generators and its CPU clock.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Send whatever Python, a C library or a subprocess prints to standard error."""
    with _ONE_AT_A_TIME, ExitStack() as undo:
        _flush()
        with suppress(OSError):  # a program without a console has neither stream
            saved = os.dup(1)
            undo.callback(os.close, saved)
            os.dup2(2, 1)
            undo.callback(os.dup2, saved, 1)
        undo.callback(_flush)
        with redirect_stdout(sys.stderr):
            yield


def _flush() -> None:
    for stream in sys.stdout, sys.__stdout__:
        if stream is not None and not getattr(stream, "closed", False):
            stream.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed every global generator for a while, so that a method that ignores its seed still repeats."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        undo.enter_context(_seeded_entropy(seed))
        if torch := sys.modules.get("torch"):
            undo.enter_context(torch.random.fork_rng(devices=[]))
            torch.manual_seed(seed)
        else:
            finder: Any = _TorchSeeder(seed)
            sys.meta_path.insert(0, finder)
            undo.callback(sys.meta_path.remove, finder)
        yield


@contextmanager
def _seeded_entropy(seed: int) -> Iterator[None]:
    """Replace `randbits`, which seeds NumPy's unseeded generators, as in every new env and space."""
    module: Any = np.random.bit_generator
    original = getattr(module, "randbits", None)
    process, stream = os.getpid(), random.Random(f"entropy {seed}")

    def randbits(count: int) -> int:
        # Forked children would all draw the same.
        return (stream if os.getpid() == process else random.SystemRandom()).getrandbits(count)

    module.randbits = randbits
    try:
        yield
    finally:
        module.randbits = original


class _TorchSeeder:
    """An import hook that seeds torch as soon as it is loaded."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name) if name == "torch" else None
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_and_seed(module: ModuleType) -> None:
            del spec.loader.exec_module
            load(module)
            module.manual_seed(self._seed)

        spec.loader.exec_module = load_and_seed
        return spec
