"""What a second core gains: `python -m benchmarks.cores`. It needs two idle cores."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.instances import open_grid, street_map
from benchmarks.measure import chosen_parts, duration, header, present, row, timed
from marls_agents import plan
from marls_envs import TeamMDP, make_mdp

SWEEPS = ("den312d", 0, 4, 620), ("warehouse-10-20-10-2-1", 1.5, 6, 500), ("Berlin_1_256", 3, 8, 1000)
LIMIT = 30


def _problems(data: Path) -> Iterator[tuple[str, TeamMDP]]:
    yield "coverage, 32x32, 8 agents, 40 steps", open_grid(32, 8, 40, 500, 0)
    for seed, depot in enumerate(["middle", "corner"]):
        yield f"coverage, 64x64, 16 agents, 64 steps, {depot}", open_grid(64, 16, 64, 2000, seed)
    for name, radius, agents, steps in SWEEPS if present(data / "movingai") else ():
        options = street_map(data, name, radius=radius, n_agents=agents, horizon=steps)
        yield f"{name}, {agents} agents, {steps} steps", make_mdp("MapExploration-v0", **options)


def same_plan(data: Path) -> None:
    """Without a time limit, one thread and two end with one plan, and so with one certificate."""
    header("problem", "certified", "one thread", "two", "ratio")
    for name, mdp in _problems(data):
        plan(mdp, 1)
        runs = [timed(partial(plan, mdp, workers=workers)) for workers in (1, 2) * 3]
        [(_, certified)] = {(hash(each.policy.compact(mdp).tobytes()), each.certified) for each, _ in runs}
        one, two = (statistics.median(seconds for _, seconds in runs[first::2]) for first in (0, 1))
        row([name, f"{certified:.1%}", duration(one), duration(two), f"{one / two:.2f}x"])


def _seconds_to(level: float, mdp: TeamMDP, workers: int) -> float:
    def stop(stage: str, share: float, status: str) -> None:
        if stage == "refining" and float(status.split()[-1].rstrip("%")) >= 100 * level:
            raise KeyboardInterrupt

    return timed(lambda: plan(mdp, LIMIT, progress=stop, workers=workers))[1]


def to_a_certificate(data: Path) -> None:
    """Under a time limit, stop at the certificate that one thread has after a few seconds."""
    header("coverage, 64x64", "certified", "one thread", "two", "ratio")
    for seed in range(4):
        mdp = open_grid(64, 16, 64, 2000, seed)
        level = plan(mdp, 4, workers=1).certified
        runs = [_seconds_to(level, mdp, workers) for workers in (1, 2) * 3]
        one, two = statistics.median(runs[::2]), statistics.median(runs[1::2])
        row([f"seed {seed}", f"{level:.1%}", duration(one), duration(two), f"{one / two:.2f}x"])


if __name__ == "__main__":
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in (same_plan, to_a_certificate)})
    for part in parts:
        part(folder)
