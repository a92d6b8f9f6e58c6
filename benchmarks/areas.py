"""How far the reported share of an area is from the share that the legs sweep, as shapely measures it."""

from __future__ import annotations

import warnings

import numpy as np
import shapely
from shapely import affinity

from marls_agents import solve
from marls_agents.results.runs import likeliest_run

RANGE = 30.0
PARTS = 0.15, 0.5, 0.8, 1.0, None
"""The time that the team has, as a share of what perfect lanes would take. None plans until all is swept."""


def field(rng: np.random.Generator, kind: int) -> shapely.Geometry:
    """A star with a hole, a rectangle, a winding strip or some islands, from 3 to 50 ranges across."""
    angles, lengths = np.linspace(0, 2 * np.pi, 12, endpoint=False), rng.uniform(0.4, 1, 12)
    star = shapely.Polygon(lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    shape = [
        star - shapely.Point(0.1, 0.1).buffer(0.15),
        shapely.box(-1, 0, 1, rng.uniform(0.3, 1.5)),
        shapely.LineString(rng.uniform(-1, 1, (4, 2))).buffer(0.1),
        shapely.MultiPoint(rng.uniform(-1, 1, (4, 2))).buffer(0.35),
    ][kind]
    size = RANGE * np.exp(rng.uniform(np.log(1.5), np.log(25)))
    return affinity.scale(affinity.rotate(shape, rng.uniform(0, 180)), size, size)


def shares(seed: int, cells: tuple[float, float] | None) -> tuple[float, float]:
    """The share that is reported, and the share that is swept. `cells` bounds their size, in ranges."""
    rng = np.random.default_rng(seed)
    area, agents, part = field(rng, seed % 4), int(rng.integers(1, 5)), PARTS[seed % len(PARTS)]
    mission = {"speed": 1, "duration": part * area.area / (2 * RANGE * agents)} if part else {"until": 1}
    ground = {"area": area, "frame": "metres", "cell_size": RANGE * rng.uniform(*cells) if cells else None}
    team = {"radius": RANGE, "agents": agents, "return_home": bool(seed % 2)}
    plan = solve("coverage", **ground, **team, **mission, time_limit=0.3)
    places = plan.problem.scene.place_xy[likeliest_run(plan).states]
    legs = np.stack([places, np.vstack([places[1:], places[-1:]])], axis=2).reshape(-1, 2, 2)
    swept = shapely.union_all(
        shapely.buffer(shapely.linestrings(np.unique(legs, axis=0)), RANGE, quad_segs=32)
    )
    return plan.value, (swept & area).area / area.area


def main() -> None:
    warnings.filterwarnings("ignore", "cells of size")
    for cells, count in (None, 60), ((0.3, 1.0), 30), ((1.0, 2.0), 45):
        reported, swept = 100 * np.array([shares(seed, cells) for seed in range(count)]).T
        errors, whole = reported - swept, swept[PARTS.index(None) :: len(PARTS)]
        print(
            f"cells of {cells or 'the default'}: {count} plans, {errors.min():+.2f} to {errors.max():+.2f} "
            f"points; until 100% sweeps at least {whole.min():.2f}%"
        )


if __name__ == "__main__":
    main()
