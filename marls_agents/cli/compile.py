"""`marls compile`. numba compiles for the types that it meets, so this runs a small job of each kind."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from marls_agents.cli.terminal import tell

_HOME = "--return-home --separation 1"
_ROOM = "{image: room.pgm, resolution: 0.1, origin: [0, 0, 0], occupied_thresh: 0.65, free_thresh: 0.2}"
JOBS = {
    "exploration": [
        "plan exploration --report page.html --out run.plan",
        "plan exploration --slip 0",
        f"plan exploration --slip 0 --until 100% {_HOME}",
        f"plan exploration --detection 0.8 {_HOME}",
        "plan exploration --map room.yaml --radius 1 --robot-radius 0.25 --until 90% --time-limit 1",
    ],
    "placement": [
        "plan placement --horizon 1 --report page.html",
        "plan placement --horizon 1 --agents 4 --capacity 100",
        "plan placement --horizon 1 --agents 4 --objective center",
        "plan placement --horizon 1 --objective cover --until 90%",
        "plan placement",
        "plan placement --demand many.csv --agents 30 --time-limit 2",
    ],
    "coverage": [
        "plan coverage --report page.html",
        f"plan coverage --slip 0 {_HOME}",
        f"plan coverage {_HOME}",
        "plan coverage --preset medium --time-limit 1",
    ],
    "mapping": [
        "simulate mapping --episodes 2",
        f"simulate mapping --episodes 2 --report page.html {_HOME}",
        "simulate mapping --size 32 --radius 3 --horizon 70 --episodes 2",
    ],
    "tracking": [
        "simulate tracking --episodes 2 --report page.html --time-limit 2",
        "plan tracking --cumulative --time-limit 1",
    ],
    "learning": [
        "learn coverage --episodes 3",
        "learn exploration --episodes 3",
        "compare --methods scripted,greedy --task 'coverage instances=0:2 score_on=2:4' --workers 0",
    ],
}


@click.command("compile")
@click.argument("parts", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Processes.  [default: all cores]")
def command(parts: tuple[str, ...], workers: int | None) -> None:
    """Compile now, so that later commands start at once: in a Dockerfile, say.

    By default it compiles every part. The result is for this kind of processor, and is kept in
    NUMBA_CACHE_DIR or else in your cache folder. A rare kind of job may still compile a little more.
    """
    import loky

    began, chosen = time.monotonic(), list(dict.fromkeys(parts or JOBS))
    with ThreadPoolExecutor(workers or loky.cpu_count()) as pool:
        for part in pool.map(_compiled, chosen):
            tell(f"compiled {part}, after {time.monotonic() - began:.0f} s")


def write_inputs(folder: Path) -> None:
    """The files that the jobs read."""
    (folder / "room.pgm").write_bytes(b"P5 40 40 255\n" + b"\xfe" * 810 + b"\0" * 20 + b"\xfe" * 770)
    (folder / "room.yaml").write_text(_ROOM)
    (folder / "many.csv").write_text("x,y\n" + "".join(f"{n},{n * n % 1511}\n" for n in range(1500)))


def _compiled(part: str) -> str:
    from marls_envs.common.compiling import NOWHERE_TO_KEEP

    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        for job in JOBS[part]:
            words = [sys.executable, "-m", "marls_agents", *shlex.split(job)]
            done = subprocess.run(words, cwd=folder, env=_environment(), capture_output=True, text=True)
            if NOWHERE_TO_KEEP in done.stderr:
                raise ValueError(f"nothing can be kept: {NOWHERE_TO_KEEP}")
            if done.returncode:
                raise ValueError(f"`marls {job}` failed: {done.stderr.strip()[-300:]}")
    return part


def _environment() -> dict[str, str]:
    """The jobs run in another folder, and need none of the user's modules."""
    kept = {name: value for name, value in os.environ.items() if name != "MARLS_IMPORT"}
    kept["LOKY_MAX_CPU_COUNT"] = "1"  # the parts already share out the cores
    return kept | {name: os.path.abspath(kept[name]) for name in ["NUMBA_CACHE_DIR"] if kept.get(name)}
