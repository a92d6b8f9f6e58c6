"""How much the bounds for pay-once rewards prove, and what they cost."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.measure import chosen_parts, duration, header, present, row, timed
from marls_agents import plan
from marls_agents.planners.bounds.least import least_steps
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_envs import TeamMDP, make_mdp
from marls_envs.inputs import read_scen
from marls_envs.model.rules import Rules

PUBLISHED_TOURS = {
    "floor_small": 64,
    "maze_small": 44,
    "floor_medium": 116,
    "maze_medium": 208,
    "maze_large": 364,
    "floor_large": 768,
}
"""The longest closed tour, in moves, of the best solutions stored by Tang and Ma."""


def mission(data: Path, name: str, depot: int, **options: object) -> TeamMDP:
    start = read_scen(data / "movingai" / f"{name}-random-1.scen").starts[depot]
    return make_mdp("MapExploration-v0", map=data / "movingai" / f"{name}.map", starts=start, **options)


def short(data: Path) -> None:
    if not present(data / "movingai"):
        return
    header("4 agents, 50 steps, range 1.5, 20 s", "slip", "cells", "bound", "certified", "by depot")
    for name in "room-32-32-4", "maze-32-32-2":
        for slip in 0, 0.1:
            options = {"n_agents": 4, "horizon": 50, "radius": 1.5, "slip": slip}
            scores = [plan(mission(data, name, depot, **options), 20).score for depot in range(4)]
            cells, bound, share = np.mean([(*score[:2], score.certified) for score in scores], axis=0)
            each = ", ".join(f"{100 * score.certified:.1f}" for score in scores)
            row([name, slip, f"{cells:.0f}", f"{bound:.0f}", f"{share:.1%}", each])


def long(data: Path) -> None:
    if not present(data / "movingai"):
        return
    header("map", "agents, steps, range, slip", "cells", "counting bound", "time")
    PayOnceBound(mission(data, "room-32-32-4", 0, slip=0.1))  # so that compiling is not measured
    for name, *sizes in (
        ("den312d", 4, 500, 0, 0.1),
        ("warehouse-10-20-10-2-1", 3, 500, 1.5, 0),
        ("Berlin_1_256", 8, 500, 3, 0),
    ):
        mdp = mission(
            data, name, 0, **dict(zip(("n_agents", "horizon", "radius", "slip"), sizes, strict=True))
        )
        found, seconds = timed(lambda mdp=mdp: PayOnceBound(mdp))
        row([name, tuple(sizes), mdp.n_states, f"{found.bound * mdp.reward.scale:.0f}", duration(seconds)])


def tours(data: Path) -> None:
    if not present(data / "sweeps"):
        return
    header("closed tours of every cell, in moves", "published", "least by counting", "with prices", "time")
    for name, published in PUBLISHED_TOURS.items():
        path = next((data / "sweeps").glob(f"{name}-*.map"))
        starts = np.loadtxt(path.with_suffix(".starts.csv"), delimiter=",", skiprows=1)
        mdp = make_mdp("MapExploration-v0", map=path, starts=starts, n_agents=len(starts), radius=0, slip=0)
        mdp = mdp.replace(rules=Rules(mdp.starts))
        counted, (priced, seconds) = least_steps(mdp, 1.0, 0), timed(lambda mdp=mdp: least_steps(mdp, 1.0))
        row([name, published, counted - 1, priced - 1, duration(seconds)])


if __name__ == "__main__":
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in (short, long, tours)})
    for part in parts:
        part(folder)
