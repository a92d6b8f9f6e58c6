"""Placement without a table of all pairs, against brute force and against the table."""

import itertools
import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from pyproj import Geod

from marls_agents import evaluate, gpo, load, plan, plan_by_team_size, solve
from marls_agents.planners.facility.fewest import fewest_sites
from marls_agents.planners.facility.large.crossover import crossed
from marls_agents.planners.facility.large.search import LargeSearch, LargeSearchParams
from marls_agents.planners.facility.near.swaps import Assignment
from marls_agents.planners.site_plan import site_problem
from marls_agents.search import highs
from marls_agents.search.clock import Clock
from marls_envs import make_mdp
from marls_envs.common.limits import TooLargeError
from marls_envs.geo.lines import StraightLines
from marls_envs.model.facility.service import service_of
from marls_envs.tasks.placement import straight_lines
from marls_envs.tasks.placement.region import Region
from marls_envs.tasks.placement.service import service_reward
from tests.effort import examples
from tests.problems import seeds


def scattered(rng, count, shape):
    if shape == "lattice":  # ties, and shared positions
        return rng.integers(0, 7, (count, 2)) * 1.0
    if shape == "clusters":
        return rng.integers(0, 3, (count, 2)) * 10.0 ** rng.integers(1, 9) + rng.random((count, 2))
    if shape == "city":
        return rng.random((count, 2)) * 0.2 + (179.7, 60)
    if shape == "globe":
        return rng.uniform((-180, -90), (180, 90), (count, 2))
    return rng.random((count, 2)) * (1000 if shape == "plain" else 10.0 ** rng.integers(-30, 30))


def table_of(sites, points, geodesic):
    if not geodesic:
        return np.hypot(*(sites[:, None] - points).T).T
    pairs = np.hstack([sites.repeat(len(points), axis=0), np.tile(points, (len(sites), 1))])
    return Geod(ellps="WGS84").inv(*pairs.T)[2].reshape(len(sites), -1)


def both_ways(seed, n_sites=11, n_points=70, most=5):
    """One problem, from coordinates and from a table that is made without the code under test."""
    rng = np.random.default_rng(seed)
    shape = rng.choice(["lattice", "clusters", "city", "globe", "plain", "any scale"])
    sites, points = np.split(scattered(rng, n_sites + int(rng.integers(5, n_points)), shape), [n_sites])
    geodesic, rounded = shape in ("city", "globe"), shape != "any scale" and rng.random() < 0.4
    table = table_of(sites, points, geodesic)
    table = np.floor(table) if rounded else table
    weights = [np.ones(len(points)), rng.integers(0, 9, len(points)), 10 ** rng.uniform(-6, 6, len(points))]
    weights = weights[rng.integers(3)] + (np.arange(len(points)) == 0)
    limit = float(np.quantile(table, rng.uniform(0.05, 0.5), method="lower")) or 1.0
    cover = {"objective": "cover", "radius": max(limit, table[:, 0].min())}
    options = [{}, {}, {"far": limit}, cover][rng.integers(4)]
    existing, count = [0, 3][: rng.choice([0, 0, 1, 2])], int(rng.integers(1, most + 1))
    dense = make_mdp(
        "FacilityPlacement-v0", distances=table, weights=weights, n_agents=count, existing=existing, **options
    )
    lines, scene = StraightLines(sites, points, geodesic, rounded), dense.scene
    region = Region(lines, weights, existing=existing)
    reward, far = service_reward(region, options.get("radius"), options.get("far"))
    return dense.replace(reward=reward, scene=replace(scene, distance=lines, far=far)), dense


def amount(dense, chosen):
    scene = dense.scene
    nearest = scene.distance[[*chosen, *scene.existing]].min(axis=0)
    return dense.reward.weights @ (
        np.minimum(nearest, scene.distance_cap) if scene.distance_cap else nearest <= scene.radius[0]
    )


def best_amount(dense):
    free = np.setdiff1d(np.arange(dense.n_actions), dense.scene.existing)
    amounts = [amount(dense, chosen) for chosen in itertools.combinations(free, dense.n_agents)]
    return min(amounts) if dense.scene.distance_cap else max(amounts)


def sites_of(result):
    return result.policy.compact()[:, 0, 0].astype(int)


def check(result, dense, best):
    score, chosen = result.score, sites_of(result)
    assert len(set(chosen) - set(dense.scene.existing)) == dense.n_agents
    assert score.value == pytest.approx(amount(dense, chosen), rel=1e-11, abs=0)
    assert score.bound <= best * (1 + 1e-11) if score.minimise else score.bound >= best * (1 - 1e-11)


@pytest.mark.parametrize("options", [{}, {"objective": "cover", "radius": 80}])
def test_gpo_is_as_greedy_without_a_table_as_with_one(options):
    rng = np.random.default_rng(0)
    job = {"demand": rng.random((1100, 2)) * 1000, "weights": rng.random(1100), "agents": 12, **options}
    lazy, tabled = solve("placement", method="gpo", **job), gpo(make_mdp("FacilityPlacement-v0", **job))
    assert isinstance(lazy.mdp.scene.distance, StraightLines)
    assert sites_of(lazy).tolist() == sites_of(tabled).tolist()
    assert lazy.score[:2] == pytest.approx(tabled.score[:2])


@examples(120)
@given(seeds)
def test_plans_are_optimal_and_proved(seed):
    mdp, dense = both_ways(seed)
    best, result = best_amount(dense), plan(mdp)
    check(gpo(mdp), dense, best)
    check(result, dense, best)
    assert result.optimal and result.score.value == pytest.approx(best, rel=1e-9, abs=0)
    assert result.value == pytest.approx(evaluate(mdp, result.policy).value, abs=1e-12)


@pytest.mark.parametrize("branched", [0, 30])
@examples(100)
@given(seeds)
def test_the_bound_holds_at_every_pause_even_with_no_swaps_to_find_the_optimum(branched, seed):
    mdp, _ = both_ways(seed)
    problem = site_problem(mdp)
    best = min(map(problem.loss, itertools.combinations(problem.candidates, problem.count)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LargeSearch, "params", LargeSearchParams(most_branched_sites=branched))
        for name in "_polish", "_explore", "_merge":
            patch.setattr(LargeSearch, name, lambda *_: iter(()))
        start = problem.candidates[: problem.count]
        found = LargeSearch(problem, start, Clock(None), np.random.default_rng(seed))
        for _ in itertools.islice(found.steps(), 1500):
            assert found.bound <= best * (1 + 1e-13)
    assert found.bound <= best * (1 + 1e-13)
    assert found.loss <= best * (1 + 1e-7)


@pytest.mark.parametrize("branched", [0, 30])
@examples(20)
@given(seeds)
def test_it_agrees_with_the_search_on_a_table(branched, seed):
    mdp, dense = both_ways(seed, n_sites=70, n_points=500, most=12)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LargeSearch, "params", LargeSearchParams(most_branched_sites=branched))
        result, known = plan(mdp), plan(dense)
    check(result, dense, known.score.value)
    assert result.score.value == pytest.approx(known.score.value, rel=1e-8, abs=0)


@given(seeds)
def test_swaps_end_where_no_swap_gains_and_crossing_never_loses(seed):
    problem = site_problem(both_ways(seed, n_sites=20, n_points=300, most=8)[0])
    rng = np.random.default_rng(seed)
    one, other = (Assignment(problem, rng.permutation(problem.candidates)[: problem.count]) for _ in range(2))
    if (mixed := crossed(one, other, problem.weights)) is not None:
        assert len(set(mixed)) == problem.count == len(mixed)
        assert Assignment(problem, mixed).loss <= min(one.loss, other.loss) * (1 + 1e-12)
    list(one.descend(problem.candidates))
    assert one.loss == Assignment(problem, one.chosen).loss <= problem.loss(one.chosen) * (1 + 1e-14)
    for slot, site in itertools.product(range(problem.count), problem.candidates):
        swapped = Assignment(problem, np.append(np.delete(one.chosen, slot), site))
        assert swapped.loss >= one.loss - 1e-9 * (problem.weights @ one.ranking.second)


@given(seeds)
def test_coordinates_answer_as_their_table_does(seed):
    mdp, dense = both_ways(seed)
    lines, table = mdp.scene.distance, dense.scene.distance
    chosen = np.random.default_rng(seed).integers(len(table), size=6)
    for index in 2, chosen, slice(1, 4), (chosen, chosen % 5), (slice(None), 1), (chosen, slice(2)):
        np.testing.assert_array_equal(lines[index], table[index], strict=True)
    assert table.max() <= lines.span
    for sites in chosen, np.append(chosen, [0] * 400):  # so many are searched in a tree
        np.testing.assert_equal(service_of(mdp.scene, sites), service_of(dense.scene, sites))
    np.testing.assert_allclose(mdp.objective.amounts_at(chosen)[1:], dense.objective.amounts_at(chosen)[1:])
    if mdp.scene.distance_cap == dense.scene.distance_cap:
        teams = np.array([chosen[: mdp.n_agents], [-1] * mdp.n_agents])
        for ask in (
            (lambda f: f.values(0, teams)),
            (lambda f: f.mean_gains(0, 0, teams, np.array([0.3, 0.7]))),
        ):
            np.testing.assert_allclose(ask(mdp.reward), ask(dense.reward), atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"objective": "cover", "radius": 1500}])
@pytest.mark.parametrize("columns", ["x,y", "lon,lat"])
def test_a_job_gives_the_same_answer_on_either_side_of_the_threshold(tmp_path, monkeypatch, options, columns):
    rng = np.random.default_rng(0)
    rows = rng.random((150, 3)) * ((1e4, 1e4, 9) if columns == "x,y" else (0.1, 0.1, 9))
    np.savetxt(tmp_path / "homes.csv", rows, "%.8f", ",", header=f"{columns},weight", comments="")
    job = {"demand": tmp_path / "homes.csv", "agents": 4, "existing": ["7"], **options}
    small = solve("placement", **job)
    monkeypatch.setattr(straight_lines, "MOST_TABLED_PAIRS", 0)
    large = solve("placement", **job)
    large.save(tmp_path / "large.plan")
    loaded = load(tmp_path / "large.plan")
    assert isinstance(loaded.mdp.scene.distance, StraightLines)
    assert large.optimal and large.score[:2] == pytest.approx(small.score[:2], rel=1e-9)
    assert (str(loaded), loaded.assignments) == (str(large), large.assignments)
    assert plan(loaded.mdp).score == large.score
    for count, result in plan_by_team_size(large.mdp).items():
        assert result.score.value == pytest.approx(plan(small.mdp.subteam(range(count))).score.value)
    if options:
        assert len(fewest_sites(large.mdp, 0.8).sites) == len(fewest_sites(small.mdp, 0.8).sites)


def test_released_ids_and_relocation_keep_their_tables(monkeypatch):
    monkeypatch.setattr(straight_lines, "MOST_TABLED_PAIRS", 0)
    homes = np.random.default_rng(0).random((20, 2))
    released = make_mdp("FacilityPlacement-v0", demand=homes, n_agents=2)
    moving = solve("placement", demand=homes, agents=2, horizon=2, time_limit=0).mdp
    assert type(released.scene.distance) is type(moving.scene.distance) is np.ndarray


def test_many_points_need_little_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.2")
    homes = np.random.default_rng(0).random((20_000, 2))
    solve("placement", demand=homes[:1100], agents=5, time_limit=0.1)  # compiling takes memory too
    tracemalloc.start()
    result = solve("placement", demand=homes, agents=50, time_limit=0.5)
    result.save(tmp_path / "homes.plan")
    assert len(result.assignments) == len(homes) and "weighted distance" in str(result).lower()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # a table would take 3.2 GB
    with pytest.raises(TooLargeError, match="20,000 sites to 20,000 points"):
        np.asarray(result.mdp.scene.distance)


@pytest.fixture
def in_a_worker(monkeypatch):
    """A problem whose proof needs HiGHS, and the processes that are started for it."""
    workers, start = [], subprocess.Popen
    monkeypatch.setattr(straight_lines, "MOST_TABLED_PAIRS", 0)
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", 0)
    homes = np.argwhere(np.ones((9, 9))) + np.random.default_rng(0).random((81, 2)) / 50
    mdp = solve("placement", demand=homes, agents=12, time_limit=0).mdp
    monkeypatch.setattr(LargeSearch, "params", LargeSearchParams(most_branched_sites=0))
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: workers.append(start(*a, **k)) or workers[-1])
    return mdp, workers


@pytest.mark.slow
def test_one_seed_gives_one_plan_wherever_the_solver_runs(in_a_worker, monkeypatch):
    mdp, workers = in_a_worker
    first = plan(mdp, seed=1)
    assert workers and first.optimal
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", 10**9)
    assert sites_of(plan(mdp, seed=1)).tolist() == sites_of(first).tolist()


def test_ctrl_c_stops_the_solver_and_keeps_the_plan(in_a_worker):
    mdp, workers = in_a_worker

    def interrupt(*_):
        if workers:
            raise KeyboardInterrupt

    result = plan(mdp, progress=interrupt)
    assert result.details["stopped"] == "interrupted" and 0.9 < result.score.certified < 1
    assert workers[0].returncode is not None
