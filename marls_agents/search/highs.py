"""SciPy's HiGHS, run so that Ctrl-C and time limits can stop it: in a process of its own if it is slow."""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

_SECONDS_IN_PROCESS = 0.5
_MOST_ENTRIES_IN_PROCESS = 30_000
_WORKER = """
import pickle, sys
from scipy.optimize import milp
pickle.dump(dict(milp(**pickle.load(sys.stdin.buffer))), sys.stderr.buffer)
"""


class Solved(NamedTuple):
    """The best solution that was found, if any, and a lower bound on the objective."""

    x: np.ndarray | None
    bound: float


def solve(program: dict[str, Any], seconds: float | None, nodes: int | None) -> Generator[None, None, Solved]:
    """`program` has the arguments of `milp`. It pauses often, and closing it stops the solver."""
    from scipy.optimize import milp  # slow to import

    options: dict[str, Any] = {"mip_rel_gap": 0.0} | ({} if nodes is None else {"node_limit": nodes})
    if program["constraints"][0].nnz <= _MOST_ENTRIES_IN_PROCESS:
        brief = _SECONDS_IN_PROCESS if seconds is None else min(seconds, _SECONDS_IN_PROCESS)
        found = milp(**program, options=options | {"time_limit": brief})
        if found.status == 0 or brief == seconds:
            return _solved(found)
        seconds = seconds and seconds - brief
        yield
    if seconds is not None:
        options["time_limit"] = max(0.9 * seconds - 1, 0.0)  # less the time to start
    return _solved((yield from _in_worker(program | {"options": options})))


def _in_worker(arguments: dict[str, Any]) -> Generator[None, None, dict[str, Any]]:
    """The files have no names, so nothing else can read or change them. HiGHS may print to stdout."""
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        pickle.dump(arguments, question)
        question.seek(0)
        command = [sys.executable, "-P", "-W", "ignore", "-c", _WORKER]
        worker = subprocess.Popen(command, stdin=question, stdout=subprocess.DEVNULL, stderr=answer)
        try:
            while True:
                try:
                    worker.wait(0.02)
                    break
                except subprocess.TimeoutExpired:
                    pass
                yield
        finally:
            worker.kill()
            worker.wait()
        answer.seek(0)
        return {} if worker.returncode else pickle.load(answer)


def _solved(found: dict[str, Any]) -> Solved:
    bound = found.get("mip_dual_bound")
    return Solved(found.get("x"), bound if bound is not None and np.isfinite(bound) else -np.inf)
