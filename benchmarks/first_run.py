"""How long a command takes with an empty cache: on all cores, on one, and then again with the cache full."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measure import duration, header, row, timed

JOBS = [
    "plan placement --demand examples/data/homes.csv --sites examples/data/lots.geojson --agents 3",
    "plan coverage",
    "plan exploration",
    "simulate mapping",
    "simulate tracking --episodes 20",
]
REPEATS = 3


def seconds(job: str, cache: str, *flags: str) -> float:
    words = [sys.executable, "-m", "marls_agents", *job.split(), *flags]
    settings = os.environ | {"NUMBA_CACHE_DIR": cache}
    return timed(lambda: subprocess.run(words, env=settings, check=True, capture_output=True))[1]


def main() -> None:
    header("command", "first run", "on one core", "later runs")
    for job in JOBS:
        runs = []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
                runs.append([seconds(job, cache), seconds(job, other, "--workers", "1"), seconds(job, cache)])
        row([f"`{job}`", *(duration(statistics.median(column)) for column in zip(*runs, strict=True))])


if __name__ == "__main__":
    main()
