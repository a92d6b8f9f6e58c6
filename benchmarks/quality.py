"""How near the optimum `plan` comes, and how much of that it proves."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.instances import median_distance, open_grid, or_library
from benchmarks.measure import chosen_parts, duration, header, present, row, timed
from benchmarks.peers import highs_cover, highs_median
from marls_agents import exact, gpo, plan
from marls_envs import make_mdp
from marls_envs.inputs import read_distances


def spread(shares: list[float] | np.ndarray) -> str:
    return f"{np.mean(shares):.2%} (worst {np.min(shares):.2%})"


def small(data: Path) -> None:
    header("30 problems of 4x4 cells, share of the joint optimum", "GPO", "plan", "optimum / bound")
    for radius in 1, 0:
        shares = []
        for seed in range(30):
            mdp = open_grid(4, 2 + seed // 2 % 2, 8, 12, seed, radius=radius)
            best, refined = exact(mdp).value, plan(mdp)
            shares.append([gpo(mdp).value / best, refined.value / best, best / refined.upper_bound])
        row([f"radius {radius}", *map(spread, np.transpose(shares))])


def grids(data: Path) -> None:
    header(
        "grid, agents, steps, targets", "limit", "depot", "GPO / bound", "certified", "by seed", "longest run"
    )
    plan(open_grid(64, 2, 64, 2000, 0), 1)
    for sizes, limit, seeds in ((32, 8, 40, 500), 10, 10), ((64, 16, 64, 2000), 30, 10):
        for first, depot in enumerate(["middle", "corner"]):
            problems = [open_grid(*sizes, seed) for seed in range(first, seeds, 2)]
            plans, seconds = zip(
                *(timed(lambda mdp=mdp, limit=limit: plan(mdp, limit)) for mdp in problems), strict=True
            )
            greedy = np.mean([gpo(result.mdp).value / result.upper_bound for result in plans])
            shares = [result.certified for result in plans]
            each = ", ".join(f"{100 * share:.1f}" for share in shares)
            row(
                [
                    sizes,
                    f"{limit} s",
                    depot,
                    f"{greedy:.1%}",
                    f"{np.mean(shares):.1%}",
                    each,
                    duration(max(seconds)),
                ]
            )


def gap(data: Path) -> None:
    """Where `exact` still runs: is the uncertified part the plan's shortfall, or the bound's?"""
    header("12x12, 2 agents, 16 steps, 10 seeds", "plan / joint optimum", "joint optimum / bound")
    for slip in 0, 0.1:
        plans = [plan(open_grid(12, 2, 16, 80, seed, slip=slip, radius=1.5)) for seed in range(10)]
        value, best, bound = np.transpose(
            [(result.value, exact(result.mdp).value, result.upper_bound) for result in plans]
        )
        row([f"slip {slip}", spread(value / best), spread(best / bound)])


def placement(data: Path) -> None:
    if not present(data / "orlib"):
        return
    header("instance", "published", "plan", "bound", "time")
    for name, distances, count, best in or_library(data / "orlib"):
        mdp = make_mdp("FacilityPlacement-v0", distances=distances, n_agents=count)
        result, seconds = timed(lambda mdp=mdp: plan(mdp, 2))
        found = (f"{median_distance(mdp, value):.1f}" for value in (result.value, result.upper_bound))
        row([name, f"{best:.0f}", *found, duration(seconds)])
    header("San Francisco, 4 sites", "plan", "proved optimal", "time", "HiGHS", "time")
    table = read_distances(next((data / "spopt").glob("SF_network_distance*")))
    peers = {
        "median": lambda: highs_median(table.matrix, 4, table.weights),
        "cover": lambda: highs_cover(table.matrix <= 5000, 4, table.weights),
    }
    for objective, peer in peers.items():
        options = {
            "distances": table.matrix,
            "weights": table.weights,
            "objective": objective,
            "radius": 5000,
        }
        mdp = make_mdp("FacilityPlacement-v0", n_agents=4, **options)
        (result, seconds), (best, peer_seconds) = timed(lambda mdp=mdp: plan(mdp)), timed(peer)
        found = (
            median_distance(mdp, result.value) if objective == "median" else result.value * mdp.reward.scale
        )
        row(
            [
                objective,
                f"{found:,.2f}",
                result.certified == 1,
                duration(seconds),
                f"{best:,.2f}",
                duration(peer_seconds),
            ]
        )


if __name__ == "__main__":
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in (small, gap, grids, placement)})
    for part in parts:
        part(folder)
