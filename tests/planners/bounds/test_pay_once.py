"""The bounds for rewards that pay once, against `exact` and against searches over all walks."""

import functools
import itertools
import operator

import numpy as np
import pytest
from hypothesis import given

from marls_agents import exact, plan_by_team_size
from marls_agents.planners.bounds import counting, pay_once
from marls_agents.planners.bounds.dead_ends import wasted_moves
from marls_agents.planners.bounds.least import least_agents, least_steps
from marls_agents.planners.bounds.pay_once import MemorySearch, PayOnceBound
from marls_agents.planners.bounds.relaxed_problem import RelaxedProblem
from marls_envs import Coverage, TeamMDP, make_mdp
from marls_envs.model.rules import Rules
from tests.effort import examples
from tests.problems import random_problem, seeds


def on_links(links, view, starts, horizon, weights=None, ends=None, slip=0.0):
    """links: (S, S), true where a move leads. Spare actions repeat the moves."""
    ahead = np.array([np.resize(np.flatnonzero(row), links.sum(axis=1).max()) for row in links])
    moves = np.eye(len(links))[ahead]
    moves = (1 - slip) * moves + slip * moves.mean(axis=1, keepdims=True)
    return TeamMDP(moves, starts, horizon, Coverage(view, weights, cumulative=True), rules=Rules(ends))


def random_links(rng, n_states):
    """A tree with a few more links, some of them one-way. Most allow standing still."""
    links = np.eye(n_states, dtype=bool) & (rng.random() < 0.8)
    for state in range(1, n_states):
        other = rng.integers(max(state - 3, 0), state)
        links[state, other] = links[other, state] = True
    for one, other in rng.integers(n_states, size=(rng.integers(3), 2)):
        links[one, other] = True
        links[other, one] |= rng.random() < 0.7
    return links


def random_view(rng, links):
    own = np.eye(len(links))
    return [own, own, np.maximum(own, links), 1.0 * (rng.random((len(links), 7)) < 0.2)][rng.integers(4)]


def lowest_at_every_depth(mdp, seed):
    rng, problem = np.random.default_rng(seed), RelaxedProblem(mdp)
    search = MemorySearch(problem, mdp.horizon, 0.0)
    for _ in range(4):
        for _ in range(25):
            search.iterate()
        search._try(rng.choice([0, 0.4, 1], problem.n_items))
        search._deepen()
        search.bound = min(search.bound, search.counted(mdp.horizon))
    return min(search.bound, counting.by_looks(problem, mdp.horizon) * (1 + 1e-12))


@examples(80)
@given(seeds)
def test_every_bound_holds_on_users_own_matrices(seed):
    mdp = random_problem(seed, "cumulative", n_agents=1 + seed % 2, horizon=1 + seed % 7 % 5, n_actions=2).mdp
    assert lowest_at_every_depth(mdp, seed) >= exact(mdp).value * (1 - 1e-14)


@examples(60)
@given(seeds)
def test_every_bound_holds_on_maps_with_slip_and_sensors_that_miss(seed):
    rng = np.random.default_rng(seed)
    links, n_agents = random_links(rng, 7), int(rng.integers(1, 3))
    horizon, view = 7 if n_agents == 1 else 4, random_view(rng, links)
    views = [view * rng.choice([1, 1, 0.9, 0.4, 1e-6]) for _ in range(n_agents)]
    weights = rng.choice([0, 1, 1, 5], (horizon, view.shape[1]) if seed % 3 == 0 else view.shape[1])
    mdp = on_links(links, views, rng.integers(7, size=n_agents), horizon, weights, slip=rng.choice([0, 0.2]))
    assert lowest_at_every_depth(mdp, seed) >= exact(mdp).value * (1 - 1e-14)


def best_by_horizon(links, view, weights, starts, ends, longest):
    """For sure sensors and moves: the best value at each horizon from 1, or -1 if no plan keeps the ends."""
    masks = [sum(1 << item for item in np.flatnonzero(row).tolist()) for row in view]
    layers, best = [{(start, masks[start])} for start in starts], []
    for _ in range(longest):
        seen = {0}
        for agent, layer in enumerate(layers):
            own = {mask for state, mask in layer if ends is None or state == ends[agent]}
            seen = set(itertools.starmap(operator.or_, itertools.product(seen, own)))
        values = (sum(weight for item, weight in enumerate(weights) if mask >> item & 1) for mask in seen)
        best.append(max(values, default=-1) / weights.sum())
        layers = [
            {(to, mask | masks[to]) for state, mask in layer for to in np.flatnonzero(links[state])}
            for layer in layers
        ]
    return np.array(best)


def sure_problem(seed, n_agents):
    rng = np.random.default_rng(seed)
    links = random_links(rng, 9)
    view, starts = random_view(rng, links), rng.integers(rng.choice([1, 9]), size=n_agents)
    weights = rng.choice([[1], [1, 2, 9]][seed % 2], view.shape[1])
    ends = [None, starts, starts, rng.integers(9, size=n_agents)][rng.integers(4)]
    build = functools.partial(on_links, links, view, starts, weights=weights, ends=ends)
    return build, lambda count, longest: best_by_horizon(links, view, weights, starts[:count], ends, longest)


@examples(60)
@given(seeds)
def test_bounds_hold_where_agents_must_end_somewhere(seed):
    build, best = sure_problem(seed, 2)
    horizon = 1 + seed % 9
    assert lowest_at_every_depth(build(horizon), seed) >= best(2, horizon)[-1] * (1 - 1e-14)


@examples(60)
@given(seeds)
def test_no_fewer_steps_reach_the_goal(seed):
    count = 1 + seed % 3 // 2
    build, best = sure_problem(seed, count)
    values = best(count, 18)
    for goal in {values.max(), values[5]} - {value for value in values if value < 0}:
        assert least_steps(build(3), goal, budget=0.005) <= 1 + np.argmax(values >= goal)


@examples(50)
@given(seeds)
def test_no_fewer_agents_reach_the_goal(seed):
    build, best = sure_problem(seed, 3)
    values = np.array([best(count, 6)[-1] for count in (1, 2, 3)])
    for goal in set(values[values >= 0]):
        assert least_agents(build(6), goal, budget=0.005) <= 1 + np.argmax(values >= goal)


@given(seeds)
def test_the_least_steps_hold_under_slip_and_changing_weights(seed):
    mdp = random_problem(seed, "cumulative", n_agents=2, horizon=3).mdp
    assert least_steps(mdp, exact(mdp).value, budget=0.005) <= 3
    assert least_agents(mdp, exact(mdp.subteam([0])).value, budget=0.005) == 1


@given(seeds)
def test_a_tour_of_a_tree_takes_each_link_twice(seed):
    rng, links = np.random.default_rng(seed), np.eye(40, dtype=bool)
    for state in range(1, 40):
        other = 0 if state == 1 else rng.integers(max(state - 4, 1), state)
        links[state, other] = links[other, state] = True
    closed = on_links(links, np.eye(40), [0], 2, ends=np.array([0]))
    assert least_steps(closed, 1.0, budget=0) == 2 * 39 + 1
    free = closed.replace(rules=None)
    farthest = RelaxedProblem(free).first.max()
    assert least_steps(free, 1.0, budget=0) == 2 * 39 + 1 - farthest
    assert wasted_moves(RelaxedProblem(free), np.zeros(40, bool)) == 0


def test_goals_out_of_reach_and_already_met():
    mdp = on_links(np.eye(3, dtype=bool), np.eye(3), [0, 1], 4)
    assert (least_steps(mdp, 2 / 3), least_agents(mdp, 2 / 3)) == (1, 2)
    assert (least_steps(mdp, 0.7), least_agents(mdp, 0.7)) == (None, None)
    with pytest.raises(ValueError, match="pays for each item once"):
        least_steps(make_mdp("DroneCoverage-v0"), 0.5)


def test_a_larger_team_does_not_bound_a_smaller_one_if_early_finds_pay_less():
    moves = np.eye(3)[[[1, 0], [2, 1], [2, 2]]]
    mdp = TeamMDP(moves, [0, 2], 3, Coverage([[0], [0], [1]], [[1], [1], [4]], cumulative=True))
    plans = plan_by_team_size(mdp)
    assert plans[1].upper_bound >= 1 > 0.26 > plans[2].upper_bound
    assert least_agents(mdp, 1.0) == 1


def corridor_of(length):
    return np.abs(np.arange(length)[:, None] - np.arange(length)) <= 1


def test_items_that_nobody_can_see_are_in_no_bound():
    mdp = on_links(corridor_of(30), np.eye(30, 31), [0, 0], 10, [1] * 30 + [1e6])
    assert PayOnceBound(mdp).bound * mdp.reward.scale == pytest.approx(10)
    home = mdp.replace(rules=Rules(np.array([0, 0])))
    assert PayOnceBound(home).bound * mdp.reward.scale == pytest.approx(5)


def test_memory_stops_paying_for_steps_back_and_forth():
    weights = np.ones(41)
    weights[:10] = weights[-10:] = 3
    mdp = on_links(corridor_of(41), np.eye(41), [20], 16, weights)
    search = PayOnceBound(mdp, budget=0.5)
    counted = search.bound
    for _ in range(300):
        search.iterate()
    assert counted * mdp.reward.scale > 30 and search.bound * mdp.reward.scale == pytest.approx(26, rel=1e-3)


def test_a_bound_without_room_for_any_memory_still_counts(monkeypatch):
    monkeypatch.setattr(pay_once, "PARAMS", pay_once.MemoryParams(most_numbers=4))
    mdp = on_links(corridor_of(41), np.eye(41), [20], 16)
    search = PayOnceBound(mdp)
    assert search.done and search.bound * 41 == pytest.approx(16, rel=1e-4)
