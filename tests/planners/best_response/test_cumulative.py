import numpy as np
import pytest
from hypothesis import given

from marls_agents import Policy, evaluate, exact, gpo, plan
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.planners.best_response.beam import BeamSearch
from marls_envs import Coverage, TeamMDP, make_mdp
from marls_envs.tasks.corridor import corridor
from tests.problems import random_problem, seeds


@given(seeds)
def test_ascent_never_loses_and_ends_where_no_single_change_gains(seed):
    problem = random_problem(seed, "cumulative", n_agents=1, horizon=4, n_states=4, n_actions=3)
    mdp, actions = problem.mdp, problem.random_policy(seed)[0].astype(np.uint8)
    detections = mdp.reward.detection_model()
    ascent, value = FirstDetection(mdp, detections, 0), problem.brute_force(actions[None])
    for _ in range(30):
        actions, before, previous = ascent.improve(actions, detections.weights, 0.0), value, actions
        value = problem.brute_force(actions[None])
        assert value >= before - 1e-12
        if (actions == previous).all():
            break
    for step, state, action in np.ndindex(4, 4, 3):
        changed = actions.copy()
        changed[step, state] = action
        assert evaluate(mdp, Policy(changed[None])).value <= value + 1e-9


@given(seeds)
def test_a_wide_beam_finds_the_best_short_route(seed):
    rng = np.random.default_rng(seed)
    moves = np.eye(6)[rng.integers(6, size=(6, 2))]
    mdp = TeamMDP(moves, [0], 4, Coverage(rng.random((6, 2, 9)) < 0.25, rng.random(9), cumulative=True))
    detections = mdp.reward.detection_model()
    route = BeamSearch(mdp, detections, 16).best(0, detections.weights, 200)
    actions = np.zeros((1, 4, 6), int)
    actions[0, np.arange(4), route.states] = route.actions
    assert evaluate(mdp, Policy(actions)).value == pytest.approx(exact(mdp).value)


def test_one_sweeper_covers_all_that_it_can_and_proves_it():
    square = [(0, 0), (0, 1), (1, 0), (1, 1)]
    mdp = make_mdp(
        "MapExploration-v0", map=np.ones((30, 30), bool), n_agents=1, horizon=80, slip=0, footprint=square
    )
    result = plan(mdp)
    assert result.value * 900 == pytest.approx(4 + 2 * 79)
    assert result.details["stopped"] == "optimal"


def test_a_way_that_needs_unlikely_outcomes_is_found():
    # Most attempts to swim upstream fail, so no route of likeliest moves leaves the entrance.
    mdp = corridor(length=5, n_agents=1, horizon=60, current=0.6, cumulative=True)
    upstream = mdp.dynamics.matrix(0, 0).toarray().reshape(5, 3, 5) @ np.arange(5)
    swim = evaluate(mdp, Policy(np.tile(upstream.argmax(axis=1), (1, 60, 1)))).value
    assert gpo(mdp).value >= swim - 1e-9 > 0.9
