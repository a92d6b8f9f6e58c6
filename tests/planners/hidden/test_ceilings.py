"""The ceilings, against the exact optima of tiny belief MDPs."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import ceiling, simulate, solve
from marls_agents.planners.hidden.ceilings import upper_limit
from marls_agents.results.runs import likeliest_run
from marls_envs import make_mdp
from marls_envs.model.hidden.maps import move_table
from tests.effort import examples
from tests.planners.hidden.belief_mdp import chance_found, optimum

MAPS = ".....", "...\n.#.", "..\n..\n#."
TINY = st.fixed_dictionaries(
    {
        "map": st.sampled_from(MAPS).map(lambda text: text + "\n"),
        "starts": st.just((0, 0)),
        "agents": st.integers(1, 2),
        "horizon": st.integers(1, 4),
        "radius": st.sampled_from([0, 1]),
        "detection": st.sampled_from([1, 0.85, 0.6, 0.2]),
        "target_speed": st.sampled_from([0, 0.3, 1]),
    },
    optional={"inertia": st.just(0.7), "drift": st.just((0.5, 0)), "return_home": st.just(True)},
)
TARGETS = st.sampled_from([{"n_targets": 1}, {"n_targets": 2}, {"targets": [(1, 0), (1, 0)]}])


@examples(40)
@given(TINY, TARGETS, st.booleans())
def test_no_controller_passes_the_ceiling_on_hidden_targets(options, targets, cumulative):
    problem = make_mdp("tracking", cumulative=cumulative, **options, **targets)
    assert optimum(problem) <= ceiling(problem, effort=0.25).bound + 1e-12


def test_the_sampled_ceiling_is_well_below_that_of_targets_always_in_view():
    problem = make_mdp("tracking", map=".......\n", starts=(0, 0), agents=1, horizon=5, radius=0, n_targets=1)
    found = ceiling(problem)
    assert found.samples == 400
    assert optimum(problem) < found.bound < 0.4 * 0.85 * problem.horizon


@examples(25)
@given(TINY, TARGETS)
def test_a_search_has_its_true_value_and_a_bound_above_every_walk(options, targets):
    with warnings.catch_warnings(action="ignore"):
        made = solve("tracking", cumulative=True, **options, **targets)
    problem = make_mdp("tracking", cumulative=True, **options, **targets)
    cells = problem.cell_of[likeliest_run(made).states]
    assert made.value == pytest.approx(chance_found(problem, cells))
    assert made.value <= optimum(problem) + 1e-9
    assert made.value <= made.upper_bound + 1e-12
    if len(problem.targets.priors) == 1:
        assert optimum(problem) <= made.upper_bound + 1e-9
        assert made.value >= 0.9 * optimum(problem)
    assert "return_home" not in options or (cells[-1] == problem.starts).all()


@examples(15)
@given(st.integers(0, 999), st.sampled_from([1, 1.5]), st.sampled_from([1, 0.5]))
def test_no_walk_on_a_hidden_map_passes_its_ceiling(seed, radius, detection):
    free = np.random.default_rng(seed).random((4, 5)) < 0.8
    free[0, 0] = True
    problem = make_mdp(
        "mapping", map=free, starts=(0, 0), agents=1, horizon=5, radius=radius, detection=detection
    )
    moves, views, most = move_table(problem.flags), problem.stencil.table(problem.flags, 0), 0
    for actions in itertools.product(range(1, 5), repeat=4):
        walk = list(itertools.accumulate(actions, lambda cell, action: moves[cell, action], initial=0))
        most = max(most, len(set(views[walk].ravel()) - {-1}))
    found = ceiling(problem)
    assert found.revealed * free.size <= most + 1e-9 <= found.bound * free.size + 2e-9


def test_the_mean_of_many_episodes_is_near_the_exact_optimum_and_not_above_it():
    options = {"map": ".....\n", "starts": (0, 0), "agents": 1, "horizon": 5, "radius": 0, "n_targets": 1}
    played, best = simulate("tracking", episodes=1500, **options), optimum(make_mdp("tracking", **options))
    assert 0.9 * best < played.value < best + 3 * played.stderr


@pytest.mark.parametrize(("chance", "count"), [(0.001, 50), (0.05, 5), (0.05, 100), (0.5, 20), (0.97, 30)])
@pytest.mark.parametrize("parts", [1, 40])
def test_the_upper_limit_fails_at_most_once_in_a_hundred_even_for_rare_events(chance, count, parts):
    draws = np.random.default_rng(0).binomial(parts, chance, (400, count))
    limits = np.array([upper_limit(each, parts, 1.0) for each in draws])
    assert np.mean(limits < parts * chance) <= 0.01
    assert limits.mean() < parts * min(chance + 3 / count**0.5 / parts**0.5, 1) + 1e-9
