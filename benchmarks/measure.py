"""Timing, peak memory and printing."""

from __future__ import annotations

import argparse
import ctypes
import gc
import statistics
import threading
import tracemalloc
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from marls_agents.search.clock import Clock

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class Measured(NamedTuple):
    answer: Any
    seconds: float
    megabytes: float


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The answer and the seconds taken, less numba's compiling, which some peers redo at every call."""
    clock = Clock(None)
    answer = work()
    return answer, clock.elapsed


def with_peak(work: Callable[[], Any], trace: bool = True) -> tuple[Any, float]:
    """The answer and the peak in MB: the larger of traced allocations and the growth of resident memory."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    process, finished = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.005):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    if trace:
        tracemalloc.start()
    try:
        answer = work()
        traced = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        finished.set()
        watcher.join()
    return answer, max(traced, max(sizes) - sizes[0]) / 1e6


def side_by_side(
    *sides: Callable[[], Any], repeats: int, agree: Callable[..., None] | None = None
) -> list[Measured]:
    """Warm each side, check their answers, then time them in turns and take medians."""
    answers = [side() for side in sides]
    if agree:
        agree(*answers)
    seconds = [[timed(side)[1] for side in sides] for _ in range(repeats)]
    return [
        Measured(answer, statistics.median(times), with_peak(side)[1])
        for side, answer, times in zip(sides, answers, zip(*seconds, strict=True), strict=True)
    ]


def duration(seconds: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*titles: str) -> None:
    print()
    row(titles)
    row(["---"] * len(titles))


def chosen_parts(description: str | None, parts: Mapping[str, Any]) -> tuple[list[Any], Path]:
    """The parts named on the command line, or all; and the folder of public data sets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--data", type=Path, default=DATA, help="a folder with movingai/, orlib/ and spopt/")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    return [parts[name] for name in arguments.parts or parts], arguments.data


def present(path: Path) -> bool:
    if not path.exists():
        print(f"skipped: {path} is missing", flush=True)
    return path.exists()
