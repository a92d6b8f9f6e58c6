"""Capacities, opening costs, centers and set covers on published instances, beside HiGHS.

HiGHS gets the textbook model, for as long as marls took, and at least 10 s. The tables come from marls's
readers, and each plan is scored again here.

python -m benchmarks.siting [PART ...]
"""

from __future__ import annotations

import csv
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.measure import chosen_parts, duration, header, present, row, timed, with_peak
from marls_agents import Plan, SitingPlan, solve
from marls_agents.search.highs import Program, milp
from marls_envs.inputs import Scenario
from marls_envs.model.siting import Openings, SitingProblem

MOST_PAIRS = 600_000
LEAST_PEER_SECONDS = 10.0


def options_for(folder: Path, listed: dict[str, str]) -> dict[str, Any]:
    name, _, sites = listed["instance"].partition(" with ")
    place, kind = folder / listed["family"] / name, listed["problem"]
    files = {key: place / f"{key}.csv" for key in ("demand", "sites", "distances")}
    files |= {"graph": place if place.is_file() else place / "edges.csv"}
    files |= {"sites": place / sites} if sites else {}
    options: dict[str, Any] = {key: str(path) for key, path in files.items() if path.is_file()}
    options |= {"agents": int(listed["p"])} if listed["p"] else {}
    options |= {"capacity": "capacity"} if "capacitated" in kind else {}
    options |= {"load": "load"} if "capacitated" in kind and listed["family"] != "uflp" else {}
    options |= {"opening_cost": "cost"} if "charge" in kind or "cheapest" in kind else {}
    options |= {"objective": "center"} if kind == "center" else {}
    return options | ({"objective": "cover", "radius": 1, "until": 1} if "cover" in kind else {})


def as_siting(plan: Plan) -> SitingPlan:
    """The fewest sites, as a cheapest cover in which each costs 1."""
    scene, chosen = plan.mdp.scene, plan.policy.compact()[:, 0, 0]
    sites, ones = np.arange(len(scene.distance)), np.ones(scene.distance.shape[1])
    openings = Openings(sites < 0, np.ones(len(sites)))
    problem = SitingProblem(scene, ones, ones, openings, "cover", 1.0, share=1.0, has_costs=True)
    allocation = problem.allocation(np.isin(sites, chosen), None)
    return SitingPlan(problem, allocation, None, plan.summary().least_possible)


def rescored(plan: SitingPlan) -> float:
    problem, now = plan.problem, plan.allocation
    table, price = np.asarray(problem.scene.distance), problem.openings.price[now.is_open].sum()
    assert problem.openings.count in (None, now.is_open.sum())
    nearest = table[now.is_open].min(axis=0)
    if problem.objective == "center":
        return nearest.max()
    if problem.objective == "cover":
        assert nearest.max() <= 1
        return price
    assert sorted(now.points) == list(range(len(nearest)))
    assert now.is_open[now.sites].all()
    if problem.capacity is not None:
        assert (np.bincount(now.sites, problem.load[now.points], len(table)) <= problem.capacity).all()
    return price + problem.weights[now.points] @ table[now.sites, now.points]


def textbook(problem: SitingProblem) -> tuple[Program, float]:
    """The program over open sites, assignments and the longest trip, and the unit of its objective."""
    table, openings = np.asarray(problem.scene.distance), problem.openings
    n_sites, n_points = table.shape
    if problem.objective == "cover":
        covers, ones = sparse.csr_array(table.T <= 1, dtype=float), np.ones(n_points)
        return Program(openings.price, np.ones(n_sites), covers, ones, ones * np.inf), 1.0
    of_site = sparse.kron(sparse.eye_array(n_sites), np.ones((1, n_points)), "csr")
    of_point = sparse.kron(np.ones((1, n_sites)), sparse.eye_array(n_points), "csr")
    trips = of_point * (table / table.max()).ravel()
    blocks = [
        ([None, of_point, None], 1, 1),
        ([-of_site.T, sparse.eye_array(table.size), sparse.csr_array((table.size, 1))], -np.inf, 0),
    ]
    if openings.count is not None:
        blocks.append(([sparse.csr_array(np.ones((1, n_sites))), None, None], openings.count, openings.count))
    if problem.capacity is not None:
        loads = of_site * np.tile(problem.load, n_sites)
        blocks.append(([-sparse.diags_array(problem.capacity), loads, None], -np.inf, 0))
    costs, unit = np.r_[openings.price, (table * problem.weights).ravel(), 0], 1.0
    if problem.objective == "center":
        blocks.append(([None, trips, sparse.csr_array(-np.ones((n_points, 1)))], -np.inf, 0))
        costs, unit = np.r_[np.zeros(len(costs) - 1), 1], table.max()
    heights = [next(part for part in parts if part is not None).shape[0] for parts, _, _ in blocks]
    lower, upper = (np.repeat([block[side] for block in blocks], heights) * 1.0 for side in (1, 2))
    whole = np.r_[np.ones(n_sites), np.full(table.size, problem.capacity is not None), 0]
    return Program(costs, whole, sparse.block_array([parts for parts, _, _ in blocks]), lower, upper), unit


def peer(problem: SitingProblem, seconds: float, best: float) -> list[str]:
    if np.prod(problem.scene.distance.shape) > MOST_PAIRS and problem.objective != "cover":
        return ["too large", ""]
    program, unit = textbook(problem)
    work = milp(program, max(seconds, LEAST_PEER_SECONDS))
    try:
        while True:
            next(work)
    except StopIteration as end:
        solved = end.value
    if solved.x is None:
        return ["no plan", ""]
    value = program.costs @ solved.x * unit
    return [f"{value / best - 1:+.3%}", f"{max(solved.bound * unit, 0) / value:.2%}"]


def family(pattern: str, seconds: float, data: Path) -> None:
    folder = data / "location"
    if not present(folder / "optima.csv"):
        return
    header("instance", "p", "above the best", "certified", "time", "MB", "HiGHS: above", "certified")
    with (folder / "optima.csv").open(newline="") as file:
        listings = [
            each for each in csv.DictReader(file) if re.search(pattern, " ".join([*each.values()][:3]))
        ]
    for listed in listings:
        scenario, best = Scenario("placement", **options_for(folder, listed)), float(listed["best"])
        work = partial(solve, scenario, time_limit=seconds)
        (plan, took), megabytes = with_peak(partial(timed, work), trace=False)
        plan = plan if isinstance(plan, SitingPlan) else as_siting(plan)
        score, theirs = plan.score, peer(plan.problem, took, best)
        value = rescored(plan)
        assert np.isclose(value, score.value, rtol=1e-12)
        assert score.bound <= best * (1 + 1e-5) or round(score.bound) == best
        ours = [f"{value / best - 1:+.3%}", "optimal" if score.optimal else f"{score.certified:.2%}"]
        row([Path(listed["instance"]).name, listed["p"], *ours, duration(took), f"{megabytes:.0f}", *theirs])


PARTS = {
    "small": partial(family, r"pmedcap|holmberg|uflp", 10),
    "graphs": partial(family, r"pcenter .*pmed", 10),
    "sjc": partial(family, "sjc", 60),
    "yang": partial(family, "yang", 60),
    "large": partial(family, "cpmp-large", 120),
    "points": partial(family, r"pcenter (pr|u)\d", 60),
    "covers": partial(family, "setcover", 60),
}


def main() -> None:
    parts, data = chosen_parts(__doc__, PARTS)
    warnings.simplefilter("ignore")
    for options in {"capacity": 13}, {"objective": "center"}:
        solve("placement", demand=np.random.default_rng(0).random((60, 2)), agents=5, **options)  # compiles
    for part in parts:
        part(data)


if __name__ == "__main__":
    main()
