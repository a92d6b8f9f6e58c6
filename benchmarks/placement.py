"""Placement from coordinates at scale, beside published optima, `kmedoids`' FasterPAM and spopt.

python -m benchmarks.placement [PART ...]
"""

from __future__ import annotations

import csv
import multiprocessing
import resource
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.measure import chosen_parts, duration, header, present, row, timed
from marls_agents import Plan, plan, solve
from marls_envs import TeamMDP
from marls_envs.geo.lines import StraightLines
from marls_envs.model.scene import Scene
from marls_envs.tasks.placement.region import Region
from marls_envs.tasks.placement.service import service_reward

MIDDLING = [(name, count) for name in ("pcb3038", "rl5934") for count in (50, 500)]
SEEDS = range(5)


def coordinates(data: Path, name: str) -> np.ndarray:
    text = (data / "tsplib" / f"{name}.tsp").read_text().partition("NODE_COORD_SECTION")[2]
    return np.array(text.replace("EOF", "").split(), float).reshape(-1, 3)[:, 1:]


def published(data: Path) -> dict[tuple[str, int], float]:
    with (data / "tsplib" / "pmedian_floor.csv").open(newline="") as file:
        return {(each["instance"], int(each["p"])): float(each["best"]) for each in csv.DictReader(file)}


def rounded_down(points: np.ndarray, count: int) -> TeamMDP:
    """What `solve` builds from coordinates, but with the whole distances that the published values use."""
    lines = StraightLines(points, points, rounded_down=True)
    reward, far = service_reward(Region(lines))
    scene = Scene("placement", objective="median", one_shot=True, far=far, distance=lines)
    return TeamMDP(np.ones((1, len(points), 1)), np.zeros(count, int), 1, reward, scene)


def total(points: np.ndarray, sites: np.ndarray) -> float:
    """Both sides' answers are scored here, by neither side's code."""
    return float(np.floor(cdist(points[sites], points)).min(axis=0).sum())


def checked(points: np.ndarray, result: Plan) -> float:
    value = total(points, result.policy.compact()[:, 0, 0])
    assert value == result.score.value, (value, result.score)
    return value


def fasterpam(points: np.ndarray, count: int) -> tuple[float, float, float]:
    """Its median total and seconds on one thread, and the seconds to make its table."""
    import kmedoids

    def tabled() -> np.ndarray:
        table = np.empty((len(points),) * 2, np.float32)
        for first in range(0, len(points), 100):
            table[first : first + 100] = np.floor(cdist(points[first : first + 100], points))
        return table.T  # the same table, in the order that FasterPAM reads five times as fast

    table, making = timed(tabled)
    runs = [timed(lambda s=seed: kmedoids.fasterpam(table, count, random_state=s, n_cpu=1)) for seed in SEEDS]
    totals = [total(points, found.medoids) for found, _ in runs]
    return statistics.median(totals), statistics.median(seconds for _, seconds in runs), making


def alone(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The answer from a fresh process, and its peak of resident MB added to that of any that it starts."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_resident_peak, work, *arguments).result()


def _with_resident_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    answer = work(*arguments)
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return answer, peak / (1e6 if sys.platform == "darwin" else 1e3)


def planned(points: np.ndarray, count: int, limit: float) -> tuple[float, float, float]:
    result, seconds = timed(lambda: plan(rounded_down(points, count), limit))
    return checked(points, result), result.score.certified, seconds


def certificate(share: float) -> str:
    return "optimal" if share == 1 else f"{np.floor(share * 1e5) / 1e3:.3f}%"


def against_published(data: Path, cases: list[tuple[str, int]], limit: float) -> None:
    if not present(data / "tsplib"):
        return
    columns = f"marls, {limit:g} s", "above", "certified", "time", "memory"
    header("instance", "sites", "published", *columns, "FasterPAM, above", "its time")
    for name, count in cases:
        points, best = coordinates(data, name), published(data)[name, count]
        (value, certified, seconds), megabytes = alone(planned, points, count, limit)
        theirs, their_seconds, _ = fasterpam(points, count)
        ours = f"{value:,.0f}", f"{value / best - 1:.4%}", certificate(certified), duration(seconds)
        peer = f"{theirs / best - 1:.2%}", duration(their_seconds)
        row([name, count, f"{best:,.0f}", *ours, f"{megabytes:.0f} MB", *peer])


def country(data: Path) -> None:
    against_published(data, [("usa13509", 100)], 60)


def proofs(data: Path) -> None:
    against_published(data, [("rl1304", count) for count in (5, 10, 20, 50, 100, 200, 300, 400, 500)], 20)


def middling(data: Path) -> None:
    against_published(data, MIDDLING, 60)


def time_to_match(points: np.ndarray, count: int, wanted: float, seed: int) -> float:
    """The seconds from coordinates to a finished plan, under the first time limit that is enough."""
    for limit in 0.005 * 1.3 ** np.arange(27):
        result, seconds = timed(lambda limit=limit: plan(rounded_down(points, count), limit, seed))
        if checked(points, result) <= wanted:
            return seconds
    return np.inf


def race(data: Path) -> None:
    if not present(data / "tsplib"):
        return
    header("instance", "sites", "FasterPAM's median", "its time", "and its table's", "marls matches it in")
    for name, count in [*MIDDLING, *(("rl1304", count) for count in (10, 100, 500)), ("usa13509", 100)]:
        points = coordinates(data, name)
        theirs, seconds, making = fasterpam(points, count)
        ours = statistics.median(time_to_match(points, count, theirs, seed) for seed in SEEDS)
        row([name, count, f"{theirs:,.0f}", duration(seconds), duration(making), duration(ours)])


def solved(points: np.ndarray, weights: np.ndarray, options: dict[str, Any]) -> tuple[float, float]:
    result, seconds = timed(lambda: solve("placement", demand=points, weights=weights, **options))
    return result.score.certified, seconds


def tenfold(data: Path) -> None:
    """Ten weighted points about each town of usa13509, through `solve`."""
    if not present(data / "tsplib"):
        return
    rng, towns = np.random.default_rng(0), coordinates(data, "usa13509")
    points = towns.repeat(10, axis=0) + rng.normal(0, 1000, (10 * len(towns), 2))
    weights = np.ceil(rng.lognormal(5, 1, len(points)))
    header("points", "objective", "sites", "certified", "time", "memory")
    for options in {"objective": "median"}, {"objective": "cover", "radius": 5000}:
        job = {"agents": 100, "time_limit": 45, **options}
        (certified, seconds), megabytes = alone(solved, points, weights, job)
        figures = certificate(certified), duration(seconds), f"{megabytes:.0f} MB"
        row([f"{len(points):,}", options["objective"], 100, *figures])


def real_files(data: Path) -> list[tuple[Path, dict[str, str], np.ndarray, np.ndarray]]:
    """Each with its columns, and its positions and weights, which are read here for spopt."""
    cars, tracts = data / "points/carshare.csv", data / "spopt/SF_demand_205_centroid_uniform_weight.csv"
    files = []
    for path, names in (
        (cars, ("centroid_lon", "centroid_lat", "car_hours")),
        (tracts, ("long", "lat", "POP2000")),
    ):
        if present(path):
            with path.open(newline="") as file:
                table = np.array([[each[name] for name in names] for each in csv.DictReader(file)], float)
            files.append(
                (path, dict(zip(("lon", "lat", "weight"), names, strict=True)), table[:, :2], table[:, 2])
            )
    return files


def with_spopt(data: Path) -> None:
    """These files are small enough for a table, so each is also solved as if it were not."""
    import pulp
    from pyproj import Geod
    from spopt.locate import MCLP, PMedian

    header("file", "objective", "sites", "spopt", "marls", "without a table", "spopt's time", "marls's")
    for path, columns, lonlat, weights in real_files(data):
        pairs = np.hstack([lonlat.repeat(len(lonlat), axis=0), np.tile(lonlat, (len(lonlat), 1))])
        table = Geod(ellps="WGS84").inv(*pairs.T)[2].reshape(len(lonlat), -1)
        for objective, radius in ("median", None), ("cover", 1200.0):
            family, extra = (PMedian, ()) if radius is None else (MCLP, (radius,))
            model, their_seconds = timed(
                lambda f=family, given=(table, weights, *extra): f.from_cost_matrix(
                    *given, p_facilities=8
                ).solve(pulp.PULP_CBC_CMD(msg=False), results=False)
            )
            nearest = table[:, [site.value() > 0.5 for site in model.fac_vars]].min(axis=1)
            theirs = weights @ (nearest if radius is None else nearest <= radius)
            job = {"demand": path, "columns": columns, "agents": 8, "objective": objective}
            job |= {} if radius is None else {"radius": radius}
            ours, seconds = timed(lambda job=job: solve("placement", **job))
            lines = StraightLines(lonlat, lonlat, geodesic=True)
            reward, far = service_reward(Region(lines, weights), radius)
            lazy = plan(
                ours.mdp.replace(reward=reward, scene=replace(ours.mdp.scene, distance=lines, far=far))
            )
            values = [f"{value:,.2f}" for value in (theirs, ours.score.value, lazy.score.value)]
            row([path.name, objective, 8, *values, duration(their_seconds), duration(seconds)])


PARTS = {
    "country": country,
    "proofs": proofs,
    "middling": middling,
    "race": race,
    "tenfold": tenfold,
    "spopt": with_spopt,
}


def main() -> None:
    parts, data = chosen_parts(__doc__, PARTS)
    plan(rounded_down(np.random.default_rng(0).random((400, 2)) * 1000, 40))  # compiles, and imports
    for part in parts:
        part(data)


if __name__ == "__main__":
    main()
