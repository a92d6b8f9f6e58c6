"""SciPy's HiGHS, run so that Ctrl-C and time limits can stop it: in a process of its own if it is slow."""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Generator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.search.clock import Clock

_MOST_ENTRIES_IN_PROCESS = 30_000
_SECONDS_IN_PROCESS = 0.5
"""A small program gets this long before a worker is started. Ctrl-C is not heard meanwhile."""

_SECONDS_TO_START = 1.0
_SHARE_TO_SOLVE = 0.9
"""Of a worker's time. HiGHS looks at its clock only now and then, and a late answer is lost."""

_SECONDS_PER_PAUSE = 0.02
_TIME_LIMIT, _INFEASIBLE = 1, 2  # SciPy's statuses
_WORKER = """
import pickle, sys
from scipy.optimize import milp
pickle.dump(dict(milp(**pickle.load(sys.stdin.buffer))), sys.stderr.buffer)
"""


class Program(NamedTuple):
    """Minimise costs @ x over x in [0, 1]^N with lower <= rows @ x <= upper, and whole where `integral`.

    most: upper bounds on x, in place of 1.
    """

    costs: np.ndarray
    integral: np.ndarray
    rows: sparse.sparray
    lower: np.ndarray
    upper: np.ndarray
    most: np.ndarray | float = 1.0


class Solved(NamedTuple):
    """The best solution that was found, a lower bound on the objective, and whether there is no solution."""

    x: np.ndarray | None = None
    bound: float = -np.inf
    infeasible: bool = False


def milp(
    program: Program,
    seconds: float | None = None,
    nodes: int | None = None,
    gap: float = 0.0,
    cutoff: float = np.inf,
) -> Generator[None, None, Solved]:
    """Solve to a relative `gap`, within `seconds` and `nodes`. It pauses often; closing it stops HiGHS.

    cutoff: the bound, and a verdict that there is no solution, are only for solutions below it.
    """
    from scipy import optimize  # slow to import

    clock, solved = Clock(seconds), Solved()
    options = {"mip_rel_gap": gap, "node_limit": nodes}
    if cutoff < np.inf:
        options["objective_bound"] = cutoff  # SciPy hands on what it does not know, with a warning
    arguments = {
        "c": program.costs,
        "integrality": program.integral,
        "bounds": (0, program.most),
        "constraints": (program.rows, program.lower, program.upper),
    }
    if program.rows.nnz <= _MOST_ENTRIES_IN_PROCESS:
        brief = _SECONDS_IN_PROCESS
        if seconds is not None and seconds <= 2 * (_SECONDS_IN_PROCESS + _SECONDS_TO_START):
            brief = _SHARE_TO_SOLVE * seconds  # a worker would have too little time
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")
            found = optimize.milp(**arguments, options=options | {"time_limit": brief})
        solved = _solved(found)
        if found.status != _TIME_LIMIT:
            return solved
        yield
    if clock.remaining is not None:
        options["time_limit"] = limit = _SHARE_TO_SOLVE * clock.remaining - _SECONDS_TO_START
        if limit <= 0:
            return solved
    answer = yield from _in_worker(arguments | {"options": options}, clock)
    return solved if answer is None else _solved(answer)


def _in_worker(arguments: dict[str, Any], clock: Clock) -> Generator[None, None, dict[str, Any] | None]:
    """SciPy's result, unless the worker fails or runs out of time.

    The files have no names, so nothing else can read or change them. HiGHS may print to stdout.
    """
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        pickle.dump(arguments, question)
        question.seek(0)
        command = [sys.executable, "-P", "-W", "ignore", "-c", _WORKER]
        worker = subprocess.Popen(command, stdin=question, stdout=subprocess.DEVNULL, stderr=answer)
        try:
            while worker.returncode is None and clock.allows():
                yield
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(_SECONDS_PER_PAUSE)
        finally:
            worker.kill()
            worker.wait()
        answer.seek(0)
        return None if worker.returncode else pickle.load(answer)


def _solved(found: dict[str, Any]) -> Solved:
    bound = found.get("mip_dual_bound")
    if bound is None or not np.isfinite(bound):
        bound = -np.inf
    return Solved(found.get("x"), bound, found["status"] == _INFEASIBLE)
