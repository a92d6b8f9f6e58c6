"""How long a command takes with an empty cache: on all cores, on one, and then again with the cache full."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

JOBS = [
    "plan placement --demand examples/data/homes.csv --sites examples/data/lots.geojson --agents 3",
    "plan coverage",
    "plan exploration",
    "simulate mapping",
    "simulate tracking --episodes 20",
]
REPEATS = 3


def seconds(job: str, cache: str, *flags: str) -> float:
    began, words = time.perf_counter(), [sys.executable, "-m", "marls_agents", *job.split(), *flags]
    subprocess.run(words, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    print("| command | first run | on one core | later runs |\n|---|---|---|---|")
    for job in JOBS:
        runs = []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
                runs.append([seconds(job, cache), seconds(job, other, "--workers", "1"), seconds(job, cache)])
        medians = [f"{statistics.median(column):.1f} s" for column in zip(*runs, strict=True)]
        print(f"| `{job}` |", " | ".join(medians), "|", flush=True)


if __name__ == "__main__":
    main()
