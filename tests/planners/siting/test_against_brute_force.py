"""Every model of placement, alone and combined, against trying all the sites and all the assignments."""

import dataclasses
import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from marls_agents import solve
from marls_agents.planners.siting import center, exchanges, minimiser
from marls_agents.planners.siting.relaxation import _knapsack
from tests.effort import examples

A, M = 4, 5


def drawn(seed, scale=(1, 1, 1)):
    """The options of a random job. scale: of its distances, weights and loads."""
    rng = np.random.default_rng(seed)

    def amounts(low, high, size):
        return rng.integers(low, high, size) + (seed % 2) * rng.random(size).round(2)

    distances = amounts(0, 12, (A, M)) * scale[0]
    distances[rng.random((A, M)) < 0.08] = np.inf
    weights = amounts(1, 6, M) * scale[1] * (rng.random(M) > 0.1 * (np.arange(M) > 0))
    job = {"distances": distances, "weights": weights, "objective": rng.choice(["median", "cover", "center"])}
    job |= {"site_ids": [*"abcd"], "agents": int(rng.integers(1, 3))}
    if job["objective"] == "cover" or rng.random() < 0.25:
        job["radius"] = float(rng.integers(4, 11) * scale[0])
    if rng.random() < 0.4:
        job["existing"] = [*"ab"][: rng.integers(1, 3)]
        job |= {"close": 1} if rng.random() < 0.5 else {}
        job["agents"] = int(rng.integers(int(len(job["existing"]) == job.get("close")), 3))
    if rng.random() < 0.55:
        job |= {"capacity": amounts(5, 14, A) * scale[2], "load": amounts(1, 6, M) * scale[2]}
        job |= {"split": True} if rng.random() < 0.3 else {}
    if rng.random() < 0.25 and ("radius" in job or job["objective"] == "center") and "split" not in job:
        job["backup"] = 2
    if (
        job["objective"] != "median"
        and rng.random() < 0.3
        and not (job["objective"] == "center" and "split" in job)
    ):
        job["until"] = rng.choice([0.6, 1.0])
    is_goal = job["objective"] == "cover" and "until" in job
    if rng.random() < 0.45:
        job["opening_cost"] = amounts(0, 20, A) * scale[0] * scale[1]
        if rng.random() < 0.4 or (job["objective"] != "median" and not is_goal):
            job["budget"] = float(rng.integers(18, 40) * scale[0] * scale[1])
    if is_goal or ("opening_cost" in job and rng.random() < 0.6):
        del job["agents"]
    return job


def choices(job):
    old, price = (
        [ord(each) - ord("a") for each in job.get("existing", [])],
        job.get("opening_cost", np.zeros(A)),
    )
    free = sorted(set(range(A)) - set(old))
    for count in [job["agents"]] if "agents" in job else range(len(free) + 1):
        for new, kept in itertools.product(
            itertools.combinations(free, count), itertools.combinations(old, len(old) - job.get("close", 0))
        ):
            if price[list(new)].sum() <= job.get("budget", np.inf) * (1 + 1e-12):
                yield [*new, *kept], price[list(new)].sum() if "opening_cost" in job else count


def services(job, sites, radius):
    """For each way to serve the points from these sites: the served weight, and the weighted distance."""
    distances, weights, has_room = job["distances"], job["weights"], "capacity" in job
    wanted = (weights > 0) | has_room
    near = (distances[sites] <= radius) & np.isfinite(distances[sites])
    near &= near.sum(axis=0) >= job.get("backup", 1)
    if not has_room:
        trips = distances[sites].min(axis=0, initial=np.inf)
        yield near.any(axis=0) | ~wanted, weights[wanted] @ trips[wanted]
        return
    for chosen in itertools.product(*([*np.flatnonzero(column), -1] for column in near.T)):
        served, rows = np.array(chosen) >= 0, np.array([*sites, 0])[list(chosen)]
        if (np.bincount(rows, job["load"] * served, A) <= job["capacity"] * (1 + 1e-12)).all():
            yield served, weights[served] @ distances[rows, np.arange(M)][served]


def split_services(job, sites, radius, must):
    """The same by a linear program: the least distance if all `must` be served, or else the most weight."""
    rows, points = np.nonzero((job["distances"][sites] <= radius) & np.isfinite(job["distances"][sites]))
    if not len(rows):
        return [] if must else [(np.zeros(M), 0.0)]
    of_point = (points == np.arange(M)[:, None]).astype(float)
    of_site = (rows == np.arange(len(sites))[:, None]) * job["load"][points] / job["capacity"][sites, None]
    costs = job["weights"][points] * (job["distances"][sites][rows, points] if must else -1)
    limits = np.vstack([of_site, of_point])
    equal = {"A_eq": of_point, "b_eq": np.ones(M)} if must else {}
    found = linprog(costs / (abs(costs).max() or 1), limits, np.ones(len(limits)), **equal)
    return [] if found.x is None else [(of_point @ found.x, costs @ found.x)]


def best_by_brute_force(job):
    """The objective, and the least weighted distance among its equals. None if nothing keeps the rules."""
    distances, weights, kind, limit = (
        job["distances"],
        job["weights"],
        job["objective"],
        job.get("radius", np.inf),
    )
    within = ((distances <= limit) & np.isfinite(distances)).sum(axis=0) >= job.get("backup", 1)
    goal, found = job.get("until", 0) * weights[within].sum() * (1 - 1e-9), []
    must = "until" not in job and kind != "cover"
    if "until" in job and not goal:
        return None
    for sites, price in choices(job):
        for radius in np.unique(distances[distances <= limit]) if kind == "center" else [limit]:
            ways = (
                split_services(job, sites, radius, must) if "split" in job else services(job, sites, radius)
            )
            for served, trips in ways:
                if np.all(served > 1 - 1e-7) if must else weights @ served >= goal:
                    adds = price * ("opening_cost" in job and "budget" not in job)
                    amount = {
                        "median": trips + adds,
                        "center": radius,
                        "cover": price if goal else -weights @ served,
                    }
                    found.append((float(f"{amount[kind]:.10g}"), trips))
    return min(found, default=None)


def check(job):
    best = best_by_brute_force(job)
    try:
        with warnings.catch_warnings(action="ignore"):
            summary = solve("placement", **job).summary()
    except ValueError as error:
        is_idle = (
            job["objective"] == "cover"
            and (best is None or best[0] == 0 or "until" in job)
            and "capacity" not in job
        )
        assert best is None or (
            is_idle and ("no demand lies" in str(error) or "already cover" in str(error))
        ), error
        assert "found no plan" not in str(error)
        return
    assert best is not None
    if summary.least_possible is not None:  # the older planner of the fewest sites
        assert summary.agents == summary.least_possible == best[0]
        return
    assert summary.objective == pytest.approx(abs(best[0]), rel=1e-7, abs=0) and summary.optimal
    for site, load in summary.loads.items() if "capacity" in job else ():
        assert load <= job["capacity"][ord(site) - ord("a")] * (1 + 1e-7)
    is_plain = np.isfinite(job["distances"]).all() and not ("capacity" in job and job["objective"] == "cover")
    if job["objective"] != "median" and is_plain and not ("until" in job and "capacity" in job):
        assert summary.trips.mean * job["weights"].sum() == pytest.approx(best[1], rel=1e-7, abs=0)


@examples(240)
@given(st.integers(0, 10**6))
def test_the_optimum_is_found_and_proved(seed):
    check(drawn(seed))


@examples(120)
@given(st.integers(0, 10**6))
def test_the_starts_and_the_bounds_for_many_points(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(center, "_FEW_POINTS", 0)
        patch.setattr(exchanges, "_FEW_POINTS", 0)
        check(drawn(seed))


def test_a_crowd_beside_too_few_sites_is_sent_to_the_far_ones():
    rng = np.random.default_rng(0)
    sites = np.column_stack([np.arange(30.0) ** 2, np.zeros(30)])
    result = solve(
        "placement", demand=rng.random((1200, 2)), sites=sites, agents=30, capacity=40, time_limit=1
    )
    assert set(result.summary().loads.values()) == {40}


@examples(80)
@given(st.integers(0, 10**6), st.tuples(*[st.sampled_from([2.0**-40, 1e-3, 1, 1e9, 2.0**50])] * 3))
def test_at_extreme_scales(seed, scale):
    check(drawn(seed, scale))


@examples(40)
@given(st.integers(0, 10**6))
def test_with_a_tiny_weight_beside_huge_ones_no_bound_is_on_the_wrong_side(seed):
    job = drawn(seed)
    job["weights"] *= 10.0 ** np.random.default_rng(seed).integers(-7, 8, M)
    if job["objective"] == "median" and "split" not in job and (best := best_by_brute_force(job)):
        score = solve("placement", **job).score
        assert score.bound <= best[0] * (1 + 2e-9) and score.value == pytest.approx(best[0], rel=1e-6)


@pytest.mark.parametrize("alone", ["tree", "highs"])
@examples(60)
@given(st.integers(0, 10**6))
def test_each_prover_finds_the_optimum_from_a_poor_start(alone, seed):
    job = {key: value for key, value in drawn(seed).items() if key not in ("backup", "until", "split")}
    job |= {"objective": "median"} | ({} if "opening_cost" in job or "agents" in job else {"agents": 2})
    with pytest.MonkeyPatch.context() as patch:
        cool = minimiser.Minimiser._cool
        patch.setattr(minimiser.Minimiser, "_cool", lambda self, seconds, *sites: _once(self, cool, seconds))
        if alone == "highs":
            patch.setattr(minimiser.Minimiser, "_branch", lambda *_, **__: iter(()))
        elif best_by_brute_force(job):
            patch.setattr(minimiser, "PARAMS", dataclasses.replace(minimiser.PARAMS, cooling_per_point=1.0))
        check(job)


def _once(search, cool, seconds):
    """Local search for a moment, and only until there is any choice."""
    if search.best is None and search._search is None:
        yield from cool(search, 0.0)
    search._clock.charge(seconds)


@examples(100)
@given(st.integers(0, 10**6), st.integers(0, 9))
def test_the_knapsack_against_all_subsets(seed, count):
    rng = np.random.default_rng(seed)
    profits, loads, taken = rng.normal(1, 1, count), rng.integers(0, 9, count) * 1.0, np.zeros(count)
    subsets = np.array([*itertools.product([0, 1], repeat=count)]).reshape(2**count, count)
    most, _, linear = _knapsack(profits, loads, 12.0, True, taken)
    assert math.isclose(most, (subsets @ profits)[subsets @ loads <= 12].max(), abs_tol=1e-12)
    assert (
        taken @ loads <= 12 and math.isclose(taken @ profits, most, abs_tol=1e-12) and linear >= most - 1e-12
    )
