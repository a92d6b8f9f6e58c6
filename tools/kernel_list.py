"""Writes `marls_agents/search/kernels.json`: `python -m tools.kernel_list`, which takes a few minutes.

It runs the sample jobs of `marls compile` on an empty cache, and notes each kernel that they call.
"""

from __future__ import annotations

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from marls_agents.cli.compile import JOBS, write_inputs
from marls_agents.cli.main import main as marls
from marls_agents.search import precompiler

ROOT = Path(__file__).resolve().parents[1]
# A comparison runs in processes of its own, which have no helpers.
SAMPLES = [job for part in JOBS.values() for job in part if not job.startswith("compare")]


def calls_of(job: str, **settings: str) -> dict[str, float]:
    """The calls that a job makes from Python, and the seconds that it took to compile or load each."""
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        words = [sys.executable, "-m", __spec__.name, *shlex.split(job)]
        settings |= {"PYTHONPATH": str(ROOT), "LOKY_MAX_CPU_COUNT": "1"}
        subprocess.run(words, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
        return dict(json.loads(Path(folder, "calls.json").read_text()))


def _record(words: list[str]) -> None:
    from numba.core.dispatcher import Dispatcher

    calls, compile_ = {}, Dispatcher.compile

    def noting(kernel: Any, arguments: Any) -> Any:
        began, nested = time.perf_counter(), bool(kernel.typingctx.callstack)
        compiled = compile_(kernel, arguments)
        if not nested and kernel.py_func.__module__.startswith("marls_"):
            calls[precompiler.call_of(kernel, arguments)] = time.perf_counter() - began
        return compiled

    Dispatcher.compile = noting  # type: ignore[method-assign, assignment]
    marls.main(words, standalone_mode=False)
    Path("calls.json").write_text(json.dumps(calls))


def _write() -> None:
    users: dict[str, list[int]] = defaultdict(list)
    seconds: dict[str, float] = defaultdict(float)
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(os.cpu_count()) as pool:
        for number, calls in enumerate(pool.map(lambda job: calls_of(job, NUMBA_CACHE_DIR=cache), SAMPLES)):
            for call, taken in calls.items():
                users[call].append(number)
                seconds[call] = max(seconds[call], taken)
    rows = [f"[{users[call]}, {call}]" for call in sorted(users, key=lambda call: -seconds[call])]
    (ROOT / "marls_agents/search/kernels.json").write_text("[\n" + ",\n".join(rows) + "\n]\n")


if __name__ == "__main__":
    _record(sys.argv[1:]) if sys.argv[1:] else _write()
