"""Missions of hundreds and thousands of steps, beside frontier explorers, a lawnmower and PyVRP."""

from __future__ import annotations

from pathlib import Path

from benchmarks import routing
from benchmarks.certificates import PUBLISHED_TOURS
from benchmarks.instances import street_map
from benchmarks.measure import chosen_parts, duration, header, present, row, timed, with_peak
from marls_agents import Plan, lawnmower, solve
from marls_agents.baselines.frontier import nearest_frontier


def tours(data: Path) -> None:
    if not present(data / "sweeps"):
        return
    header("closed tours of every cell, in moves, 60 s", "published", "PyVRP", "plan", "least", "time")
    for name, published in PUBLISHED_TOURS.items():
        path = next((data / "sweeps").glob(f"{name}-*.map"))
        job = {"map": path, "starts": path.with_suffix(".starts.csv"), "radius": 0, "return_home": True}
        result, seconds = timed(lambda job=job: solve("exploration", until=1, time_limit=60, **job))
        least = result.details["least_possible"] - 1
        peer = routing.shortest_tours(result.mdp, least, 60)
        row([name, published, peer, result.mdp.horizon - 1, least, duration(seconds)])


def sweeps(data: Path) -> None:
    if not (present(data / "movingai") and present(data / "ros") and present(data / "search")):
        return
    depot = {"map": data / "ros/nav2_depot/depot.yaml", "starts": (2, 2), "radius": 0.3, "slip": 0}
    depot["cell_size"] = 0.3  # with a horizon, this counts cells, as the other maps do
    search = {"targets": data / "search/sarenv_1_medium.csv", "starts": (0, 0), "cell_size": 30, "slip": 0}
    search |= {"radius": 33.1, "detection": 1, "cumulative": True}
    header("map", "agents, steps", "limit", "frontier", "lawnmower", "PyVRP", "plan", "bound", "time")
    for name, task, agents, steps, limit, job in (
        ("den312d, own cell", "exploration", 4, 620, 20, street_map(data, "den312d", radius=0)),
        ("den312d, range 1.5", "exploration", 4, 200, 20, street_map(data, "den312d", radius=1.5)),
        ("warehouse", "exploration", 6, 500, 20, street_map(data, "warehouse-10-20-10-2-1", radius=1.5)),
        ("depot", "exploration", 3, 900, 20, depot),
        ("depot", "exploration", 3, 2000, 20, depot),
        ("depot, slip 0.1", "exploration", 3, 900, 20, depot | {"slip": 0.1}),
        ("search", "coverage", 5, 667, 30, search),
        ("Berlin, range 3", "exploration", 8, 1000, 30, street_map(data, "Berlin_1_256", radius=3)),
    ):
        job = job | {"agents": agents, "horizon": steps, "time_limit": limit}
        result, seconds = timed(lambda task=task, job=job: solve(task, **job))
        mdp = result.mdp
        frontier = max(nearest_frontier(mdp, 10, claims=claims).value for claims in (True, False))
        peer = routing.most_cells(mdp, limit) / mdp.n_states if job["radius"] == 0 else None
        values = frontier, lawnmower(mdp).value, peer, result.value, result.upper_bound
        row([name, (agents, steps), limit, *(_shown(result, value) for value in values), duration(seconds)])


def city(data: Path) -> None:
    if not present(data / "movingai"):
        return
    header("Berlin, 32 agents, range 3, 99%", "steps", "least", "time", "peak MB")
    job = street_map(data, "Berlin_1_256", agents=32, radius=3, until=0.99)
    scen = data / "movingai" / "Berlin_1_256-random-1.scen"
    for starts, changes in ("one depot", {}), ("own starts", {"starts": scen}):
        (result, seconds), peak = with_peak(
            lambda changes=changes: timed(lambda: solve("exploration", **job | changes)), trace=False
        )
        row([starts, result.mdp.horizon, result.details["least_possible"], duration(seconds), f"{peak:.0f}"])


def _shown(result: Plan, value: float | None) -> str:
    """Cells as a share of the map, and probabilities as they are."""
    if value is None:
        return ""
    return f"{value * result.mdp.reward.scale:.4f}" if result.mdp.reward.scale < 1 else f"{value:.1%}"


if __name__ == "__main__":
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in (tours, sweeps, city)})
    for part in parts:
        part(folder)
