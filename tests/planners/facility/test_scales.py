"""Certificates against exact arithmetic, with distances and weights from 1e-9 to 1e20."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, example, given

from marls_agents import evaluate, evaluate_controller, exact, gpo, plan, plan_by_team_size
from marls_agents.baselines.frontier import nearest_frontier
from marls_agents.planners import evaluation
from marls_agents.planners.certificate import certified_plan
from marls_envs import Coverage, FacilityLocation, InformationGain, SetFunction, TeamMDP
from marls_envs.tasks import facility_placement
from tests.effort import examples
from tests.problems import half_trap, random_moves, seeds

ROUNDING = Fraction(1, 10**11)
exactly = np.vectorize(Fraction, otypes=[object])


def spread(rng, shape):
    """Numbers of one size, of all sizes, or ordinary with a few that are extreme."""
    usual = rng.integers(1, 50, shape) * 1.0 if rng.random() < 0.4 else rng.uniform(0.1, 10, shape)
    kind = rng.integers(4)
    if kind == 0:
        return usual * 10.0 ** rng.integers(-9, 19)
    if kind == 1:
        return 10 ** rng.uniform(-9, 20, shape)
    extreme = rng.choice([1e-9, 1e9, 1e15, 2.0**63, 1e20], shape if kind == 2 else None)
    return np.where(rng.random(shape) < rng.choice([0, 0.05, 0.4]), extreme, usual)


def weights_for(rng, shape):
    weights = spread(rng, shape) * (rng.random(shape) > 0.15)
    weights.flat[0] = weights.flat[0] or 1.0
    return weights


def distances_for(rng, n_sites, n_points):
    """Every point has a route to some site."""
    table = spread(rng, (n_sites, n_points)) * (rng.random((n_sites, n_points)) > 0.05)
    cut = rng.random(table.shape) < rng.choice([0, 0, 0.1, 0.6])
    cut[rng.integers(n_sites, size=n_points), np.arange(n_points)] = False
    return np.where(cut, np.inf, table)


def amount_at(table, weights, sites, radius=None):
    nearest = table[list(sites)].min(axis=0)[weights > 0]
    if radius is not None:
        return sum(exactly(weights[weights > 0]) * (nearest <= radius))
    return math.inf if np.isinf(nearest).any() else sum(exactly(nearest) * exactly(weights[weights > 0]))


def close(found, truth, share=ROUNDING):
    return found == truth or abs(Fraction(found) - truth) <= share * truth


@pytest.mark.parametrize("objective", ["median", "cover"])
@examples(60)
@given(seeds)
def test_sites_are_optimal_and_proved_for_every_team_size(objective, seed):
    rng = np.random.default_rng(seed)
    n_sites, n_points, existing = int(rng.integers(5, 10)), int(rng.integers(1, 14)), [0] * (seed % 4 == 0)
    table, weights = distances_for(rng, n_sites, n_points), weights_for(rng, n_points)
    radius = float(rng.choice(table[np.isfinite(table)])) if objective == "cover" else None
    assume(radius is None or amount_at(table, weights, range(n_sites), radius))
    mdp = facility_placement(
        distances=table, weights=weights, n_agents=4, existing=existing, objective=objective, radius=radius
    )
    for count, result in plan_by_team_size(mdp).items():
        choices = itertools.combinations(range(n_sites), count)
        best = (max if radius is not None else min)(
            amount_at(table, weights, [*sites, *existing], radius) for sites in choices
        )
        found = amount_at(table, weights, [*result.policy.actions[:, 0, 0], *existing], radius)
        assert close(result.score.value, found) and close(found, best) and close(result.score.bound, best)
        assert result.details["stopped"] == "optimal"
        team = mdp.subteam(range(count))
        greedy = gpo(team)
        if radius is None:
            assert greedy.score.bound <= best * (1 + ROUNDING)
        else:
            assert greedy.score.bound >= best * (1 - ROUNDING)
        assert min(result.upper_bound, greedy.upper_bound) >= exact(team).value - 1e-14
        assert result.value == pytest.approx(evaluate(team, result.policy).value, abs=1e-14)


@pytest.mark.parametrize("huge", [1e12, 1e20, 3.4e38, np.finfo(float).max, np.inf])
def test_one_huge_cell_does_not_hide_the_best_site(huge):
    mdp = facility_placement(distances=[[70, 80, 90], [huge, 5, 5], [2, 3, 4]], n_agents=1)
    for result in gpo(mdp), plan(mdp):
        assert (result.policy.act(0, 0, 0), result.score.value) == (2, 9)
    assert plan(mdp).score.bound == 9
    moving = plan(facility_placement(distances=mdp.scene.distance, n_agents=1, horizon=2, starts=[0]))
    assert moving.score[:2] == pytest.approx((240 + 9, 240 + 9))


def test_the_lightest_point_gets_its_route():
    mdp = facility_placement(distances=[[1, np.inf], [90, 7]], weights=[4e8, 1], n_agents=1)
    assert plan(mdp).score[:2] == (90 * 4e8 + 7, 90 * 4e8 + 7)


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_way_to_give_everyone_a_route_is_found(seed):
    rng = np.random.default_rng(seed)
    routes = rng.random((70, 80)) < 0.16
    routes[:8] = np.arange(80) % 8 == np.arange(8)[:, None]  # the smallest sites, but they fit together
    table = np.where(routes, rng.uniform(1, 9, routes.shape), np.inf)
    assert plan(facility_placement(distances=table, n_agents=8)).score.value < np.inf
    assert plan(facility_placement(distances=table, n_agents=4)).score.bound == np.inf
    assert gpo(facility_placement(distances=table, n_agents=8)).score.bound < np.inf


def joint_value(mdp, pay, best, policy=None, memory=()):
    """By recursion in fractions. pay(step, states, memory) -> (amount, memory)."""
    agents, n_actions = range(mdp.n_agents), mdp.n_actions

    @functools.cache
    def outcomes(agent, step, state, action):
        row = mdp.dynamics.matrix(agent, step)[[state * n_actions + action]]
        return list(zip(row.indices.tolist(), exactly(row.data) / sum(exactly(row.data)), strict=True))

    @functools.cache
    def value(step, states, memory):
        now, memory = pay(step, states, memory)
        if step == mdp.horizon - 1:
            return now
        choices = itertools.product(range(n_actions), repeat=mdp.n_agents)
        return now + best(
            sum(
                math.prod(chance for _, chance in joint)
                * value(step + 1, tuple(to for to, _ in joint), memory)
                for joint in itertools.product(*(outcomes(i, step, states[i], actions[i]) for i in agents))
            )
            for actions in (choices if policy is None else [policy[agents, step, states].tolist()])
        )

    return value(0, tuple(mdp.starts.tolist()), memory)


def relocation(seed):
    rng = np.random.default_rng(seed)
    table, weights = distances_for(rng, 4, 5), weights_for(rng, (3, 5) if seed % 3 == 0 else 5)
    mdp = facility_placement(
        distances=table,
        weights=weights,
        n_agents=2,
        horizon=3,
        starts=rng.integers(4, size=2),
        slip=rng.choice([0, 0, 0.2]),
        neighbours=int(rng.integers(1, 4)),
        existing=[0] * (seed % 5 == 0),
    )
    weights, capped = exactly(mdp.reward.item_weights()), exactly(np.minimum(table, mdp.scene.distance_cap))
    return mdp, lambda step, states, _: (
        capped[[*states, *mdp.scene.existing]].min(axis=0) @ weights[step],
        (),
    )


@given(seeds)
@example(1008)  # the best plan wins by one part in 1e10
def test_relocation_claims_only_what_is_true(seed):
    mdp, pay = relocation(seed)
    best = joint_value(mdp, pay, min)
    for result in gpo(mdp), plan(mdp):
        found = joint_value(mdp, pay, min, result.policy.actions)
        assert close(result.score.value, found, 100 * ROUNDING)
        assert result.score.bound <= best * (1 + ROUNDING)
        assert result.upper_bound >= exact(mdp).value - 1e-14


@pytest.mark.parametrize("huge", [1e9, 1e20, np.inf])
def test_relocation_plans_as_well_with_a_huge_cell_as_without(huge):
    rng = np.random.default_rng(0)
    sites, points, weights = rng.random((25, 2)), rng.random((40, 2)), rng.integers(1, 10**5, (6, 40))
    table = np.linalg.norm(sites[:, None] - points, axis=2)
    options = {"sites": sites, "weights": weights, "n_agents": 3, "starts": [0], "neighbours": 4}
    usual = plan(facility_placement(distances=table, **options)).score
    table[1:][table[1:] > 0.9] = huge
    score = plan(facility_placement(distances=table, **options)).score
    assert score.value < 1.02 * usual.value and score.certified > usual.certified - 0.03


def over_items(seed, family):
    """Some items are out of reach or all but so, and some sensors all but blind."""
    rng = np.random.default_rng(seed)
    n_agents, n_states, n_items, horizon = int(rng.integers(1, 3)), 5, int(rng.integers(1, 7)), 3
    moves = random_moves(rng, n_agents, horizon, n_states, 2, most=int(rng.integers(1, 3))).copy()
    moves[..., 0] += moves[..., -1]
    moves[..., -1] = rng.choice([0, 0, 1e-7, 1e-16, 1e-24])
    table = rng.choice([[0, 1], [0, 0, 0.6, 1], [0, 0, 1e-18, 1e-9, 0.3]][seed % 3], (n_states, n_items))
    table[:-1, 0] = 0
    weights = weights_for(rng, (horizon, n_items) if rng.random() < 0.4 else n_items)
    reward = (
        FacilityLocation(table, weights)
        if family == "facility"
        else Coverage(table, weights, family == "once")
    )
    mdp = TeamMDP(moves, rng.integers(n_states - 1, size=n_agents), horizon, reward)
    table, weights = exactly(table), exactly(reward.item_weights()) / Fraction(reward.scale)

    def pay(step, states, unseen):
        if family == "facility":
            return table[list(states)].max(axis=0) @ weights[step], unseen
        left = np.array(unseen) * (1 - table[list(states)]).prod(axis=0)
        return (unseen - left) @ weights[step], tuple(left) if family == "once" else unseen

    return mdp, functools.partial(joint_value, mdp, pay, max, memory=(1,) * n_items)


@pytest.mark.parametrize("family", ["coverage", "once", "facility"])
@examples(30)
@given(seeds)
def test_values_and_bounds_over_items_are_accurate_however_small(family, seed):
    mdp, value_of = over_items(seed, family)
    best = value_of()
    assert close(exact(mdp).value, best)
    for result in gpo(mdp), plan(mdp):
        assert close(result.value, value_of(result.policy.actions), 100 * ROUNDING)
        assert result.upper_bound >= min(best, mdp.horizon)  # `scale` is itself a rounded sum
        assert result.certified * best <= result.value * (1 + 3e-9)


@pytest.mark.parametrize("heavy", [1, 1e10, 1e20])
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_heavy_item_out_of_reach_changes_nothing(heavy, cumulative):
    moves = np.zeros((6, 2, 6))
    moves[:5, :, :5], moves[5, :, 5] = half_trap().dynamics.matrix(0, 0).toarray().reshape(5, 2, 5), 1
    mdp = TeamMDP(moves, [0, 1], 2, Coverage(np.eye(6)[:, [2, 3, 5]], [0.002, 0.001, heavy], cumulative))
    assert gpo(mdp).certified < 0.7
    assert plan(mdp).score[:2] == pytest.approx((0.003, 0.003), rel=1e-6)


@pytest.mark.parametrize("heavy", [1e3, 1e13, 1e20])
def test_wide_views_do_not_let_a_heavy_item_drown_the_rest(heavy):
    """The sensors are wide enough for running sums, which pass the heavy item on their way."""
    places = np.arange(80)
    moves = np.eye(80)[(places[:, None] + [0, 1, -1]).clip(0, 79)]
    view, weights = 0.7 * (np.abs(places[:, None] - places) <= 12), np.random.default_rng(0).uniform(1, 2, 80)
    weights[[3, 9]] = heavy, heavy / 3
    mdp = TeamMDP(moves, [55, 60], 6, Coverage(view, weights))
    assert mdp.reward.sensors.by_item(0).differenced
    best, result = exact(mdp).value, plan(mdp)
    assert best * 0.999 <= result.value <= best * (1 + 1e-11) and best <= result.upper_bound <= 1.02 * best


@pytest.mark.parametrize(("kind", "noise"), [(np.float32, 1e-9), (float, 1e-12), (float, 1e18)])
def test_information_bounds_hold_at_any_noise(kind, noise):
    x, moves = np.linspace(0, 1, 9), np.eye(9)[(np.arange(9)[:, None] + [0, 1, -1]).clip(0, 8)]
    covariance = np.exp(-((x[:, None] - x) ** 2) / 90).astype(kind)
    mdp = TeamMDP(moves, [0, 0, 4, 4], 3, InformationGain(covariance, noise))
    result = plan(mdp)
    assert result.upper_bound >= exact(mdp).value * (1 - 1e-14) and result.value > 0.5


def test_a_bound_below_the_value_is_shown_or_refused_but_never_raised():
    mdp = half_trap()
    actions = gpo(mdp).policy.compact()
    worth = evaluate(mdp, actions)
    assert certified_plan(mdp, actions, worth, worth.value * (1 - 1e-9), "", {}).upper_bound < worth.value
    tiny = evaluation.Evaluation.of_prefixes([1e-12, 2e-12])
    with pytest.raises(ValueError, match="exceeds the bound"):
        certified_plan(mdp, actions, tiny, 1e-12, "", {})


def test_samples_that_all_agree_still_have_an_error(monkeypatch):
    monkeypatch.setattr(evaluation, "_MOST_LISTED_TEAMS", 0)
    moves = np.array([[[1 - 1e-6, 1e-6]], [[0, 1]]])
    mdp = TeamMDP(moves, [0], 5, SetFunction(lambda pairs: float((0, 0) in pairs)))
    result = gpo(mdp, seed=0)
    assert result.stderr >= 5 / 2000 and not result.optimal and result.value <= result.upper_bound < 5
    assert evaluate_controller(mdp, lambda states, step: 0 * states, deterministic=True).stderr >= 5 / 2000
    assert nearest_frontier(mdp.replace(reward=Coverage(np.eye(2), cumulative=True)), 20).stderr >= 1 / 20


def test_a_run_without_chance_is_exact():
    mdp = TeamMDP(np.eye(3)[[[1], [2], [2]]], [0], 2, Coverage(np.eye(3), cumulative=True))
    controlled = evaluate_controller(mdp, lambda states, step: 0 * states, deterministic=True)
    for worth in controlled, nearest_frontier(mdp, 5), evaluate(mdp, np.zeros((1, 2, 3), int)):
        assert (worth.value, worth.stderr) == (pytest.approx(2 / 3), 0)
