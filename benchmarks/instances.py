"""The problems that are measured."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from marls_envs import TeamMDP, make_mdp
from marls_envs.inputs import read_graph, read_scen


def open_grid(
    size: int, n_agents: int, horizon: int, n_targets: int, seed: int, **options: object
) -> TeamMDP:
    """Fixed clustered targets, slip 0.1, detection 0.9 within size / 12, and one depot.

    The depot is in the middle for even seeds and in a corner for odd ones.
    """
    settings = {
        "radius": size / 12,
        "starts": (0, 0) if seed % 2 else None,
        "moving": False,
        "no_fly": 0,
        **options,
    }
    sizes = {"size": size, "n_agents": n_agents, "horizon": horizon, "n_targets": n_targets}
    return make_mdp("DroneCoverage-v0", seed=seed, **sizes, **settings)


def street_map(data: Path, name: str, **options: Any) -> dict[str, Any]:
    """A MovingAI map, with one depot at the first start of its scenario file."""
    depot = read_scen(data / "movingai" / f"{name}-random-1.scen").starts[0]
    return {"map": data / "movingai" / f"{name}.map", "starts": depot, "slip": 0, **options}


def or_library(folder: Path) -> Iterator[tuple[str, np.ndarray, int, float]]:
    """pmed1 to pmed20: the name, shortest distances, p and the published optimum."""
    optima = dict(line.split() for line in (folder / "pmedopt.txt").read_text().splitlines() if line.strip())
    for name in (f"pmed{number}" for number in range(1, 21)):
        with warnings.catch_warnings(action="ignore"):  # every file repeats some edges
            graph = read_graph(folder / f"{name}.txt")
        yield name, graph.distances(), graph.p, float(optima[name])


def median_distance(mdp: TeamMDP, value: float) -> float:
    return (1 - value) * mdp.scene.distance_cap * mdp.reward.scale
